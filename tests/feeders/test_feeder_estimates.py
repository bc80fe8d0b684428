import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from random_feeders import OpenDss, random_feeder

import pyomo_grid as pg
from pyomo_grid._feeder.formulas import size, size_twin
from pyomo_grid.solvers._calculus.tables import by_jets
from pyomo_grid.solvers.calculus import Terms

pytestmark = pytest.mark.filterwarnings("error::pyomo_grid.InputWarning")
ROUTES = [{"method": "robust"}, {}, {"refit": True}, {"method": "wls", "remove_bad": True}]


def scan(feeder, seed, wrong=0.02, noise=1.0, **shape):
    path, net = feeder(seed, **shape)
    random = np.random.default_rng(seed)
    theirs = OpenDss(path).scale_loads(random)
    return net, theirs, *theirs.readings(random, wrong, noise)


@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_wrong_voltmeters_are_flagged(feeder, seed, route):
    net, theirs, table, wrong = scan(feeder, seed, is_grounded=seed != 3)
    found = pg.estimate(net, table, **route)
    assert found.converged and sorted(found.bad) == wrong and theirs.error(found) < 0.005


def test_a_long_feeder_without_a_ground_converges_in_a_few_steps(tmp_path):
    text = re.sub(r"kw=(\S+)", r"kw=(\1 0.08 *)", random_feeder(3, 300, is_grounded=False))
    (path := tmp_path / "master.dss").write_text(text)
    theirs, random = OpenDss(path), np.random.default_rng(0)
    table, wrong = theirs.scale_loads(random).readings(random, 0.02)
    found = pg.estimate(path, table, "robust")
    assert found.converged and found.factorizations < 15 and sorted(found.bad) == wrong


def test_other_solvers_reach_the_same_optimum(feeder):
    net, _, table, _ = scan(feeder, 2, buses=16)
    for method, solvers in (("wlav", ["highs", "cyipopt_direct"]), ("wls", ["pc_pdipa"])):
        ours = pg.estimate(net, table, method)
        for solver in solvers:
            other = pg.estimate(net, table, method, solver)
            assert other.objective == pytest.approx(ours.objective, rel=2e-3), solver


def test_the_models_are_pyomo_models(feeder):
    net, _, table, wrong = scan(feeder, 2, buses=16)
    readings = pg.read_measurements(table, net)
    model = pg.models.wlav(net, readings)
    pyo.assert_optimal_termination(pyo.SolverFactory("pc_pdipa").solve(model))
    assert model.eta[wrong[0]].value == pytest.approx(0.08, abs=0.01)
    assert max(abs(pyo.value(row.body)) for row in model.hard.values()) < 1e-6
    model = pg.models.robust(net, readings)
    pyo.assert_optimal_termination(pyo.SolverFactory("least_squares").solve(model))
    assert model.vr["source"].value == pytest.approx(1, abs=0.002)


def test_every_kind_of_reading_is_what_opendss_has(feeder, compiled):
    net, theirs, table, _ = scan(feeder, 1, wrong=0, noise=0)
    volts, rows = theirs.voltages(), []

    def add(kind, value, sigma, **site):
        rows.append({"type": kind, "value": value, "sigma": sigma} | site)

    for name, side, first in (
        ("Line.l6", "from", 0),
        ("Transformer.sub", "to", 4),
        ("Capacitor.c3", None, 0),
        ("Load.d2", None, 0),
        ("Load.y3", None, 0),
        ("Vsource.source", None, 0),
    ):
        powers = theirs.powers(name)[first : first + 3] * (-1 if name[0] == "V" else 1)
        currents = np.array(theirs.dss.CktElement.Currents()).view(complex)[first : first + 3]
        site = {"equipment": name, "side": side}
        add("p", powers.real.sum(), 1e-3, **site)
        for phase, power, current in zip("abc", powers, currents, strict=True):
            add("q", 1e3 * power.imag, 1, phase=phase, unit="kvar", **site)
            if abs(current) > 0.1:
                add("i", abs(current), 0.1, phase=phase, unit="A", **site)
                add("ia", np.angle(current, deg=True), 0.1, phase=phase, **site)
    between = volts["b5", 1] - volts["b5", 2]
    add("vm", abs(between) / 3**0.5, 1e-3, bus="B5", phase="ab")
    add("vm", abs(between) * 12.47 / 3**0.5, 1e-2, bus="b5.1.2", unit="kV")
    add("va", np.angle(volts["b5", 3], deg=True), 0.01, bus="b5", phase=3)
    add("vm", abs(volts["s7", 1] - volts["s7", 2]) / 2, 1e-3, equipment="Load.b7")
    add("vm", abs(volts["n11", 2] - volts["n11", 4]), 1e-3, bus="n11", phase="bn")
    add("p", -theirs.powers("Load.y3")[1].real, 1e-3, bus="b3", phase=2)
    add("p", theirs.powers("Line.l3")[0].real, 1e-3, bus="b2", to_bus="b3", phase=1)
    readings = pg.read_measurements(pd.concat([table, pd.DataFrame(rows)]).fillna({"id": ""}), net)
    for method in ("robust", "wls", "wlav"):
        found = pg.estimate(net, readings, method)
        errors = found.measurements["residual"].abs() / found.measurements["sigma"]
        assert found.converged and errors.max() < 0.3 and theirs.error(found) < 2e-4, method
    again = pg.read_measurements(readings.to_frame(), net)
    assert again.to_frame().equals(readings.to_frame())


@pytest.mark.parametrize("method", ["robust", "wlav", "wls"])
def test_thin_metering_says_what_is_unchecked(feeder, method):
    net, theirs, table, _ = scan(feeder, 0, wrong=0)
    table = pd.concat([table[table.index // 3 % 10 == 0], theirs.head("Line.head")])
    with pytest.raises(pg.UnobservableError, match="pseudo=True"):
        pg.estimate(net, table, method)
    found = pg.estimate(net, table, method, pseudo=True)
    assert found.converged and not found.bad and theirs.error(found) < 0.02
    guessed = found.loads[found.loads["pseudo"]]
    assert set(found.loads.index) - set(guessed.index) <= set(table["equipment"])
    assert set(guessed.index) <= set(found.suggested["equipment"])
    assert (found.buses.loc[guessed["bus"], "rests_on"] == "forecast").mean() > 0.9
    errors = (found.nodes["vm"] - theirs.voltages().abs())[found.nodes["checked"]]
    assert (errors.abs() < 0.005).all()


def test_the_head_alone_scales_the_loads_of_the_file(feeder):
    path, net = feeder(0)
    theirs = OpenDss(path).scale_loads(np.random.default_rng(0), 0.3, 0.3)
    found = pg.estimate(net, theirs.head("Line.head"), "robust", pseudo=True)
    assert found.converged and not found.bad
    assert theirs.error(found) < theirs.error(pg.power_flow(net)) / 3


@pytest.mark.parametrize("factor", [1e3, -1e6])
def test_a_power_in_the_wrong_unit_is_flagged(feeder, factor):
    net, theirs, table, _ = scan(feeder, 0, wrong=0)
    table.loc[table["id"] == "p Load.y3", "value"] *= factor
    for route in ROUTES:
        found = pg.estimate(net, table, **route)
        assert found.bad == ["p Load.y3"] and theirs.error(found) < 0.005, route


def test_all_powers_in_kilowatts_are_doubted(feeder):
    net, _, table, _ = scan(feeder, 0, wrong=0)
    table.loc[table["type"] != "vm", ["value", "sigma"]] *= 1e3
    with pytest.warns(pg.InputWarning, match="look like kW|doubtful") as caught:
        assert not pg.estimate(net, table).converged
    assert "look like kW" in str(caught[0].message)


def test_readings_set_taps_and_switches(feeder):
    path, net = feeder(1)
    random = np.random.default_rng(0)
    theirs = OpenDss(path).run("transformer.reg2.taps=[1 .975]", "open capacitor.c3 1")
    table, _ = theirs.run("close line.tie 2").scale_loads(random).readings(random)
    settings = {"equipment": ["reg2", "Capacitor.c3", "tie"], "value": [-4, "open", "closed"]}
    settings = pd.DataFrame(settings | {"type": ["tap", "status", "status"], "id": list("abc")})
    found = pg.estimate(net, pd.concat([table, settings]))
    assert found.converged and not found.bad and theirs.error(found) < 0.003


def test_a_wrong_tap_is_found(feeder):
    path, net = feeder(1)
    random, true = np.random.default_rng(0), net.taps["tap"].iloc[0] - 3 * 0.00625
    theirs = OpenDss(path).run(f"transformer.reg1.taps=[1 {true}]").scale_loads(random)
    table, wrong = theirs.readings(random, 0.02)
    table = pd.concat([table, theirs.head("Line.head")])
    found = pg.estimate(net, table, "robust", check_model=True)
    (error,) = found.model_errors.itertuples()
    assert (error.name, error.kind) == ("Transformer.reg1", "tap")
    assert error.estimated == pytest.approx(true) and sorted(found.bad) == wrong


def test_swapped_labels_are_found(feeder):
    net, theirs, table, _ = scan(feeder, 1, wrong=0)
    head = theirs.head("Line.head").replace({"phase": {1: 3, 3: 1}})
    found = pg.estimate(net, pd.concat([table, head]), "robust", check_model=True)
    errors = found.model_errors[["name", "kind", "given", "estimated"]].to_numpy().tolist()
    assert errors == [["Line.head", "meter phase", 1, 3], ["Line.head", "meter phase", 3, 1]]
    assert not found.bad


def test_a_day_names_a_customer_but_not_a_biased_meter(feeder, tmp_path):
    path, net = feeder(1)
    random = np.random.default_rng(0)
    flow = pg.power_flow(net)
    (was,), vm = flow.branches.loc["Transformer.t35"].index, flow.nodes.loc["b35", "vm"]
    true = (vm - vm[was]).abs().idxmax()
    (tmp_path / "true.dss").write_text(path.read_text().replace(f"[b35.{was} ", f"[b35.{true} "))
    theirs = OpenDss(tmp_path / "true.dss")
    scans = [theirs.scale_loads(random, 0.2, 1.6).readings(random)[0] for _ in range(14)]
    for table in scans:
        table.loc[table["id"] == "v Load.w29", "value"] += 0.008
    meters = scans[0].drop(columns="value")
    live = pg.Estimator(net, meters, check_model=True)
    for k, table in enumerate(scans):
        found = live.update(table["value"].to_numpy())
        if k % 5 == 1:
            live.save(tmp_path / "memory.json")
            (live := pg.Estimator(net, meters, check_model=True)).restore(tmp_path / "memory.json")
    errors = found.model_errors[["name", "kind", "given", "estimated"]].to_numpy().tolist()
    assert errors == [["Transformer.t35", "phase", was, true]]


def test_an_export_of_interval_energies_is_tracked(feeder, tmp_path):
    path, net = feeder(2, buses=16)
    random, theirs, rows, truths = np.random.default_rng(0), OpenDss(path), [], []
    for time in pd.date_range("2024-05-01", periods=5, freq="15min"):
        table, _ = theirs.scale_loads(random).readings(random)
        is_power = table["type"] != "vm"
        table.loc[is_power, ["value", "sigma"]] *= 250
        table.loc[table["id"] == "v Load.y3", "value"] += 0.05
        rows.append(table.assign(time=time))
        truths.append(theirs.voltages().abs())
    units = table["type"].map({"p": "kWh", "q": "kvarh"})
    meters = table.drop(columns="value").assign(unit=units, sigma=2 * table["sigma"])
    pd.concat(rows)[["time", "id", "value"]].to_csv(tmp_path / "export.csv", index=False)
    with pytest.raises(pg.InputError, match="needs a column 'interval'"):
        pg.read_scans(tmp_path / "export.csv", net, meters=meters)
    scans = list(
        pg.read_scans(tmp_path / "export.csv", net, meters=meters.assign(interval="15min"))
    )
    with ThreadPoolExecutor(1) as pool:
        day = list(pg.estimate_many(net, scans, pool, track=True))
    for found, truth in zip(day, truths, strict=True):
        assert (found.nodes["vm"] - truth).abs().max() < 0.005
    assert pg.meter_health(day).loc["v Load.y3", "fault"] == "offset"
    assert pickle.loads(pickle.dumps(day[0])).nodes.equals(day[0].nodes)
    for result in (day, day[0], pg.power_flow(net)):
        pg.write_report(result, tmp_path / "report.html")
    assert "Voltage against distance" in (tmp_path / "report.html").read_text()
    ax = pg.plots.voltage_profile(day[0])
    assert ax.dataLim.x1 == pytest.approx(day[0].nodes["distance"].max())


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        ({"type": "vm", "bus": "b1"}, "needs a phase"),
        ({"type": "vm", "bus": "b1", "phase": "x"}, "phase 'x' is none of"),
        ({"type": "vm", "bus": "s7", "phase": 3}, "has no phase 3, only 1, 2"),
        ({"type": "p", "bus": "nowhere"}, "has no bus 'nowhere'"),
        ({"type": "p", "equipment": "Line.head"}, "needs a side"),
        ({"type": "tap", "equipment": "Line.head"}, "has no tap"),
    ],
)
def test_a_bad_row_is_named(feeder, site, cause):
    with pytest.raises(pg.InputError, match=f"row 1: .*{cause}"):
        pg.read_measurements(pd.DataFrame([site | {"value": 1, "sigma": 1}]), feeder(1)[1])


def test_a_balanced_network_refuses_phases(case14):
    table = pd.DataFrame([{"type": "vm", "bus": 1, "phase": "a", "value": 1, "sigma": 0.01}])
    with pytest.raises(pg.InputError, match="the column 'phase' needs a three-phase feeder"):
        pg.estimate(case14, table)


def test_the_compiled_size_is_the_formula():
    x, rounding = np.random.default_rng(0).normal(size=6), np.array([1e-9, 0.1, 2.0])
    terms, found = Terms(size, np.arange(6).reshape(2, 3), None, (rounding,)), []
    for twin in (size_twin(), by_jets(terms)):
        given = x, np.ascontiguousarray(terms.columns.T, np.uint32), rounding
        outputs, slopes, bends = np.zeros((3, 2)), np.zeros((3, 2, 2)), np.zeros((3, 3))
        twin.slopes(*given, outputs, slopes)
        twin.bends(*given, outputs, np.full((3, 2), 0.7), bends)
        found.append(np.concatenate([outputs.ravel(), slopes.ravel(), bends.ravel()]))
    assert found[0] == pytest.approx(found[1])
