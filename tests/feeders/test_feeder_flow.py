import pickle

import numpy as np
import pandas as pd
import pytest
from random_feeders import HEAD, OpenDss

import pyomo_grid as pg

pytestmark = pytest.mark.filterwarnings("error::pyomo_grid.InputWarning")
END = "\nset voltagebases=[69 12.47 .48]\ncalcv\n"


def written(folder, text):
    (path := folder / "master.dss").write_text(HEAD.format(pu=1.0, conn="wye") + text + END)
    return path


@pytest.mark.parametrize("seed", range(5))
def test_flow_is_that_of_opendss(feeder, seed):
    path, net = feeder(seed, is_grounded=seed != 3)
    flow, theirs = pg.power_flow(net), OpenDss(path)
    assert flow.converged and theirs.error(flow) < 1e-6
    assert flow.losses_mw == pytest.approx(theirs.dss.Circuit.Losses()[0] / 1e6, rel=1e-4)
    for name in ("Line.head", "Line.l9", "Transformer.sub"):
        ours, powers = flow.branches.loc[name], theirs.powers(name)
        assert (ours["p_from"] + 1j * ours["q_from"]).to_numpy() == pytest.approx(
            powers[: len(ours)], abs=1e-6
        )
        assert (ours["p_from"] + ours["p_to"]).sum() == pytest.approx(powers.real.sum(), abs=1e-6)
    drawn = [theirs.powers(name).sum().real for name in flow.loads.index]
    assert flow.loads["p"].to_numpy() == pytest.approx(drawn, abs=1e-7)


@pytest.mark.parametrize("share", [0.2, 4.0])
def test_every_load_model_holds_far_from_the_solution_of_the_file(feeder, share):
    path, net = feeder(1)
    theirs, values = OpenDss(path), {}
    factor = theirs.dss.Solution.LoadMult()
    for name, kw, kvar, model in [
        (k.Name(), k.kW(), k.kvar(), k.Model()) for k in theirs.dss.Loads
    ]:
        theirs.run(f"edit load.{name} kw={kw * share} kvar={kvar * share}")
        q = kvar * (1 if model in (6, 7) else factor)
        values[f"Load.{name}"] = {"p": kw * factor * share / 1e3, "q": q * share / 1e3}
    flow = pg.power_flow(net.edit(values=values))
    assert flow.converged and theirs.run("solve").error(flow) < 1e-5


@pytest.mark.parametrize(
    "conductor",
    [
        "wiredata.w {wire}\nnew linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m",
        "cndata.w {wire} epsr=2.3 inslayer=.22 diains=1.06 diacable=1.29 k=13 diastrand=.064 "
        "gmrstrand=.025 rstrand=15\n"
        "new linegeometry.g nconds=1 nphases=1 cond=1 cncable=w x=0 h=-1 units=m",
        "linecode.c nphases=1 r1=.4 x1=.4 normamps=-1",
    ],
)
def test_a_conductor_needs_no_rating(tmp_path, conductor):
    wire = "runits=mi radunits=in gmrunits=in rac=.41 diam=.57 gmrac=.2"
    kind = "linecode=c" if conductor.startswith("linecode") else "geometry=g"
    text = f"new {conductor.format(wire=wire)}\n"
    text += f"new line.x phases=1 bus1=b1.1 bus2=b2.1 {kind} length=1 units=km\n"
    path = written(tmp_path, text + "new load.a phases=1 bus1=b2.1 kv=7.2 kw=300")
    flow = pg.power_flow(pg.read_case(path))
    assert OpenDss(path).error(flow) < 1e-6
    assert flow.branches.loc["Line.x", "loading"].isna().tolist() == [True]


def test_loads_can_all_be_admittances(tmp_path):
    path = written(tmp_path, "new load.a bus1=b1 kv=12.47 kw=3000\nset loadmodel=admittance")
    flow = pg.power_flow(pg.read_case(path).edit(values={"Load.a": {"p": 6.0, "q": 2.0}}))
    assert OpenDss(path).run("edit load.a kw=6000 kvar=2000").run("solve").error(flow) < 1e-6


def test_a_positive_sequence_model_says_that_its_powers_are_of_one_phase(tmp_path):
    path = written(tmp_path, "new load.a bus1=b1 kv=12.47 kw=900\nsolve\nmakeposseq")
    with pytest.warns(pg.InputWarning, match="a third of what OpenDSS reports"):
        flow = pg.power_flow(pg.read_case(path))
    assert 3 * flow.loads["p"].sum() == pytest.approx(OpenDss(path).powers("Load.a").sum().real)


def test_a_source_of_another_frequency_is_explained(tmp_path):
    with pytest.raises(pg.InputError, match="DefaultBaseFrequency=50 before New Circuit"):
        pg.read_case(written(tmp_path, "set basefrequency=50"))


def test_switches_capacitors_and_taps_can_be_changed(feeder):
    path, net = feeder(1)
    other = net.edit(open=["Capacitor.c3"], close=["tie"], values={"reg2": {"tap": 0.975}})
    theirs = OpenDss(path).run(
        "open capacitor.c3 1", "close line.tie 2", "transformer.reg2.taps=[1 .975]", "solve"
    )
    assert theirs.error(pg.power_flow(other)) < 1e-5 < theirs.error(pg.power_flow(net))
    assert other.taps.loc["Transformer.reg2", "step"] == -4


def test_what_is_open_in_the_file_is_dead_and_can_be_closed(tmp_path):
    path = written(
        tmp_path,
        """new line.a bus1=b1 bus2=b2 linecode=c3 length=2 units=km
        new line.b bus1=b2 bus2=b3 switch=yes
        new line.c bus1=b1 bus2=b2 linecode=c3 length=1 units=km enabled=no
        new capacitor.c bus1=b2 kv=12.47 kvar=900 states=[0]
        new load.a bus1=b2 kv=12.47 kw=900
        new load.b bus1=b3 kv=12.47 kw=700
        open line.b 1""",
    )
    net, theirs = pg.read_case(path), OpenDss(path)
    flow = pg.power_flow(net)
    assert theirs.error(flow) < 1e-6 and not flow.nodes.loc["b3", "energized"].any()
    assert flow.loads.loc["Load.b", "p"] == 0 and not flow.switches["closed"].any()
    assert flow.buses.loc["b2", "distance"] == pytest.approx(2.3)
    theirs.run("close line.b 1", "enable line.c", "capacitor.c.states=[1]", "solve")
    assert theirs.error(pg.power_flow(net.edit(close=["Line.b", "Line.c", "Capacitor.c"]))) < 1e-6


def test_other_sources_and_connections(tmp_path):
    path = written(
        tmp_path,
        """new vsource.far bus1=b2 basekv=12.47 pu=1.01 mvasc3=30 mvasc1=30
        new wiredata.w gmrac=.0244 diam=.721 rac=.306 runits=mi gmrunits=ft radunits=in
        new linegeometry.g nconds=4 nphases=3 units=ft cond=1 wire=w x=-4 h=28
        ~ cond=2 wire=w x=-1.5 h=28 units=ft cond=3 wire=w x=3 h=28 units=ft
        ~ cond=4 wire=w x=0 h=24 units=ft reduce=yes
        new line.a bus1=b1 bus2=b2 geometry=g length=2 units=mi
        new load.floating bus1=b2.1.2.3.4 kv=12.47 kw=500 rneut=-1
        new reactor.r bus1=b2 bus2=b3 r=.1 x=1
        new transformer.oa phases=1 buses=[b3.1 s.1.2] kvs=[7.2 .48] kvas=[300 300]
        new transformer.ob phases=1 buses=[b3.2 s.2.3] kvs=[7.2 .48] kvas=[300 300]
        new load.open bus1=s phases=2 conn=delta kv=.48 kw=200
        new autotrans.a buses=[b3 b4] kvs=[12.47 11.5] kvas=[2000 2000] xhx=2
        new load.allocated bus1=b4 kv=11.5 xfkva=500 allocationfactor=.7
        new xycurve.vv npts=4 xarray=[.5 .97 1.03 1.5] yarray=[1 1 -1 -1]
        new pvsystem.pv bus1=b3.3 phases=1 kv=7.2 kva=300 pmpp=200
        new invcontrol.i mode=voltvar vvc_curve1=vv""",
    )
    assert OpenDss(path).error(pg.power_flow(pg.read_case(path))) < 1e-6


def test_a_model_that_is_not_built_is_named_and_keeps_its_power(tmp_path):
    path = written(
        tmp_path,
        """new generator.pv bus1=b1 kv=12.47 kw=300 model=3 vpu=1 maxkvar=90 minkvar=-90
        new isource.i bus1=b1 amps=5 angle=10""",
    )
    with pytest.warns(pg.InputWarning, match="Generator.pv, Isource.i is not built"):
        net = pg.read_case(path)
    assert OpenDss(path).error(pg.power_flow(net)) < 1e-6


def test_unbalance_and_violations(feeder):
    path, net = feeder(3, is_grounded=False)
    flow, theirs = pg.power_flow(pickle.loads(pickle.dumps(net))), OpenDss(path)
    theirs.dss.Circuit.SetActiveBus("b30")
    _, positive, negative = theirs.dss.Bus.SeqVoltages()
    assert flow.buses.loc["b30", "unbalance"] == pytest.approx(negative / positive, rel=1e-4)
    sizes = theirs.voltages().abs()
    outside = sizes[(sizes < 0.95) | (sizes > 1.05)]
    assert len(outside) and set(flow.violations.index) == set(outside.index)


def test_a_flow_that_cannot_be_solved_says_so(tmp_path):
    net = pg.read_case(written(tmp_path, "new load.a bus1=b1 kv=12.47 kw=9 vminpu=0 vlowpu=0"))
    flow = pg.power_flow(net.edit(values={"Load.a": {"p": 500}}))
    assert not flow.converged and "no solution" in flow.status
    assert np.isfinite(pg.power_flow(net).losses_mw)


def test_what_is_not_built_for_feeders_says_so(feeder, tmp_path):
    path, net = feeder(0)
    calls = [pg.dispatch, pg.contingency_analysis, lambda net: pg.generate_network(net, 100)]
    calls += [lambda net: pg.write_case(net, tmp_path / "a.m"), pg.models.opf, pg.models.dc_opf]
    calls += [lambda net: pg.schedule(net, loads=pd.DataFrame({1: [1.0]}))]
    for call in (*calls, lambda net: pg.dispatch(path), lambda n: pg.power_flow(n, controls=True)):
        with pytest.raises(pg.InputError, match=r"^random is a three-phase feeder, [^\n]*$"):
            call(net)
