import json
import sys
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pandapower.estimation import estimate

import pyomo_grid as pg

pytestmark = pytest.mark.filterwarnings("ignore")
SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


def substation():
    """Two three-winding transformers, a closed coupler, an open line end, and gapped indices."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in (
        (3, 110),
        (5, 110),
        (8, 110),
        (20, 20),
        (21, 10),
        (30, 20),
        (31, 10),
        (40, 20),
    ):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 3, 1.02)
    pp.create_line(net, 3, 5, 20, "149-AL1/24-ST1A 110.0", index=4)
    pp.create_switch(net, 5, 8, "b")
    for hv, mv, lv in ((5, 20, 21), (8, 30, 31)):
        pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    for a, b in ((20, 40), (30, 40)):
        last = pp.create_line(net, a, b, 3, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switch(net, 40, last, "l", closed=False)
    for at, p in ((5, 2), (8, 3), (20, 4), (21, 6), (30, 5), (31, 2), (40, 3)):
        pp.create_load(net, at, p, p / 3)
    return net


def measured(net):
    import pandas as pd

    pp.runpp(net, calculate_voltage_angles=True, numba=False, tolerance_mva=1e-10)
    shunts = net.res_shunt[["p_mw", "q_mvar"]].groupby(net.shunt["bus"]).sum()
    powers = net.res_bus[["p_mw", "q_mvar"]].sub(shunts, fill_value=0)
    rows = [("v", "bus", k, v, 0.004, None) for k, v in net.res_bus["vm_pu"].items()]
    for kind, unit in (("p", "mw"), ("q", "mvar")):
        rows += [(kind, "bus", k, v, 0.1, None) for k, v in powers[f"{kind}_{unit}"].items()]
        for element, sides in SIDES.items():
            for side in sides:
                rows += [
                    (kind, element, k, v, 0.1, side)
                    for k, v in net[f"res_{element}"][f"{kind}_{side}_{unit}"].items()
                ]
    table = pd.DataFrame(
        rows, columns=["measurement_type", "element_type", "element", "value", "std_dev", "side"]
    )
    table["value"] += table["std_dev"] * np.random.default_rng(0).normal(size=len(table))
    net.measurement = table.assign(name=None)
    return net


@pytest.mark.parametrize(
    "build", [networks.case14, networks.case118, networks.case1354pegase, substation]
)
def test_flow_and_wls_agree_with_pandapower(build):
    theirs = measured(build())
    net, meters = pg.from_pandapower(theirs)
    assert estimate(theirs, tolerance=1e-10)["success"]
    for ours, table in (
        (pg.power_flow(net), theirs.res_bus),
        (pg.estimate(net, meters, "wls"), theirs.res_bus_est),
    ):
        assert ours.converged
        assert ours.buses.loc[table.index, "vm"].to_numpy() == pytest.approx(
            table["vm_pu"], abs=1e-5
        )
        assert ours.buses.loc[table.index, "va"].to_numpy() == pytest.approx(
            table["va_degree"], abs=np.degrees(1e-5)
        )


def test_a_converted_network_survives_a_file(tmp_path):
    net, _ = pg.from_pandapower(substation())
    pg.write_case(net, tmp_path / "s.m")
    with warnings.catch_warnings(action="error"):
        buses = pg.power_flow(pg.read_case(tmp_path / "s.m")).buses
    assert buses.equals(pg.power_flow(net).buses[buses.columns])


def test_what_cannot_be_converted_is_named():
    net = substation()
    pp.create_measurement(net, "i", "load", 1, 0.1, 0)
    with pytest.raises(pg.InputError, match="'i' on load 0"):
        pg.from_pandapower(net)
    pp.create_impedance(net, 20, 30, 0.1, 0.1, 10, rtf_pu=0.2)
    with pytest.raises(pg.InputError, match="impedance 0"):
        pg.from_pandapower(net)


def feeder(count=3):
    net = pp.create_empty_network()
    pp.create_buses(net, count, 20.0)
    pp.create_ext_grid(net, 0, 1.02)
    for k in (1, 2):
        pp.create_line(net, k - 1, k, 4, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 2, 2.0, 0.5)
    return net


def read_at_buses(net, buses):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    for at, row in net.res_bus.loc[buses].iterrows():
        for kind, value in (("v", row.vm_pu), ("p", row.p_mw), ("q", row.q_mvar)):
            pp.create_measurement(net, kind, "bus", value, 0.003, at)


def assert_power_flow_state(theirs, tmp_path, **arguments):
    net, meters = pg.from_pandapower(theirs)
    pg.write_case(net, tmp_path / "net.m")
    found = pg.estimate(tmp_path / "net.m", meters, **arguments)
    assert (found.status, found.bad) == ("optimal", [])
    expected = theirs.res_bus["vm_pu"]
    assert found.buses["vm"][expected.index].to_numpy() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["wlav", "wls"])
def test_a_bus_meter_sees_the_whole_of_a_ward(method, tmp_path):
    net = feeder()
    pp.create_ward(net, 1, 0.3, 0.1, 0.4, 0.2)
    for at, on in ((1, False), (1, True), (2, True)):
        pp.create_xward(net, at, 0.2, 0.1, 0.1, 0.3, 1, 10, 1.03, in_service=on)
    read_at_buses(net, [0, 1, 2])
    assert_power_flow_state(net, tmp_path, method=method)


@pytest.mark.parametrize("create", [pp.create_sgen, pp.create_load])
def test_equipment_that_stands_at_zero_is_no_zero_injection(create, tmp_path):
    net = feeder()
    index = create(net, 1, 1.5)
    read_at_buses(net, [0, 1, 2])
    net["sgen" if create is pp.create_sgen else "load"].loc[index, "p_mw"] = 0.0
    assert_power_flow_state(net, tmp_path, zero_injection=True)


def test_a_meter_on_one_of_two_loaded_busbars_is_not_the_nodes(tmp_path):
    net = feeder(4)
    pp.create_switch(net, 2, 3, "b")
    pp.create_load(net, 3, 1.0, 0.2)
    read_at_buses(net, [0, 1, 3])
    with pytest.warns(pg.InputWarning, match="measurements 7, 8: closed switches"):
        assert_power_flow_state(net, tmp_path)


def test_limits_are_converted_and_what_is_dropped_is_named():
    net = feeder()
    net.bus["max_vm_pu"], net.ext_grid["max_q_mvar"] = 1.04, 9.0
    with warnings.catch_warnings(action="error", category=pg.InputWarning):
        ours = pg.from_pandapower(net)[0]
    assert (ours.bus[0, 11], *ours.gen[0, 3:5], ours.branch[0, 5]) == (1.04, 9, -np.inf, 0)
    pp.create_sgen(net, 1, 1.0, 0.5, max_q_mvar=0.2)
    pp.create_poly_cost(net, 0, "sgen", 3)
    with pytest.warns(pg.InputWarning, match="reactive limits.*sgen 0.*poly_cost 0"):
        pg.from_pandapower(net)


def test_own_meters_voltage_dependence_and_indices():
    theirs = substation()
    theirs.load.loc[3, ["const_z_p_percent", "const_i_q_percent"]] = 50, 100
    pp.create_sgen(theirs, 40, 1.0, 0.2, index=7)
    pp.runpp(theirs, numba=False, tolerance_mva=1e-10)
    pp.create_measurement(theirs, "v", "bus", 1.02, 0.003, 3)
    for element in ("load", "sgen", "ext_grid"):
        for index, row in theirs[f"res_{element}"].iterrows():
            for kind, value in (("p", row.p_mw), ("q", row.q_mvar)):
                pp.create_measurement(theirs, kind, element, value, 0.01, index)
    net, meters = pg.from_pandapower(theirs)
    for found in (pg.power_flow(net), pg.estimate(net, meters)):
        assert found.buses["vm"][theirs.bus.index].to_numpy() == pytest.approx(
            theirs.res_bus["vm_pu"], abs=1e-6
        )
        flows = found.branches.set_index("id")["p_from"]
        assert flows["line 4"] == pytest.approx(theirs.res_line["p_from_mw"][4], abs=1e-4)
        assert found.loads["p"]["load 3"] == pytest.approx(theirs.res_load["p_mw"][3], abs=1e-4)
        through = theirs.res_trafo3w["p_hv_mw"][1] + 3
        assert found.switches["p"]["switch 0"] == pytest.approx(through, abs=1e-4)


def test_costs_give_pandapowers_dispatch():
    theirs = networks.case9()
    pp.rundcopp(theirs)
    plan = pg.dispatch(pg.from_pandapower(theirs)[0], "dc")
    assert plan.objective == pytest.approx(theirs.res_cost, rel=1e-6)


def market():
    net = feeder()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.line["max_loading_percent"] = 60.0

    def limits(low, high):
        return {"min_p_mw": low, "max_p_mw": high, "min_q_mvar": -0.2, "max_q_mvar": 0.3}

    pp.create_load(net, 2, 1.0, controllable=True, **limits(0, 9))
    pp.create_sgen(net, 1, 0.1, controllable=True, **limits(0, 1))
    pp.create_storage(net, 0, 0.0, 5, controllable=True, **limits(-1, 2))
    net.ext_grid[list(limits(0, 0))] = -50.0, 50.0, -50.0, 50.0
    for index, kind, price in ((0, "ext_grid", 20), (1, "load", -50), (0, "sgen", 30)):
        pp.create_poly_cost(net, index, kind, price)
    pp.create_poly_cost(net, 0, "storage", -10)
    return net


def test_a_flexible_load_is_read_as_a_load():
    net = pg.from_pandapower(market())[0]
    rows = pd.DataFrame({"type": "p", "equipment": ["load 1", "sgen 0"], "value": 1.0, "sigma": 1})
    assert pg.read_measurements(rows, net).value.tolist() == [-1, 1]


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
def test_flexible_units_meet_a_current_limit_as_in_runopp(solver):
    theirs = market()
    plan = pg.dispatch(pg.from_pandapower(theirs)[0], "opf", solver=solver)
    pp.runopp(theirs, init="pf", numba=False)
    given = plan.generators.set_index("id")["p"]
    assert plan.objective == pytest.approx(theirs.res_cost, rel=1e-3)
    assert -given["load 1"] == pytest.approx(theirs.res_load["p_mw"][1], abs=5e-3)
    assert given["storage 0"] == pytest.approx(1, abs=1e-3)
    assert plan.buses["vm"][0] == pytest.approx(1.02)
    assert plan.branches["loading"].max() == pytest.approx(1, abs=1e-3)


def test_a_unit_that_is_not_controllable_keeps_its_setpoints():
    theirs = market()
    pp.create_gen(theirs, 1, 0.5, 1.015, min_p_mw=0, max_p_mw=9, controllable=False)
    net = pg.from_pandapower(theirs)[0]
    for case, p in ((net, 0.5), (net.edit(values={"gen 0": {"p": 0.8}}), 0.8)):
        unit = pg.dispatch(case, "opf").generators.set_index("id").loc["gen 0"]
        assert (unit["p"], unit["vm"]) == pytest.approx((p, 1.015))


def test_a_discrete_dispatch_takes_the_taps_own_steps():
    theirs = substation()
    theirs.trafo3w["tap_pos"] = 0
    plan = pg.dispatch(pg.from_pandapower(theirs)[0], "rpd", discrete=True)
    positions = (plan.branches.set_index("id")["tap"]["trafo3w 0 winding 1"] - 1) / 0.012
    assert plan.converged and round(positions) != 0
    assert positions == pytest.approx(round(positions), abs=1e-6) and abs(positions) < 10.01


def test_json_gives_the_same_network(tmp_path):
    for theirs in (substation(), market()):
        pp.to_json(theirs, str(tmp_path / "net.json"))
        read, converted = pg.read_case(tmp_path / "net.json"), pg.from_pandapower(theirs)[0]
        for table in ("bus", "gen", "branch"):
            assert np.allclose(getattr(read, table), getattr(converted, table), equal_nan=True)
    assert np.array_equal(read.gencost, converted.gencost)


def test_json_imports_nothing_that_it_names(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    content, thing = json.loads(pp.to_json(feeder())), {"_module": "planted", "_class": "Thing"}
    rows = {"columns": ["object"], "index": [0], "data": [[thing]]}
    content["_object"]["controller"]["_object"] = json.dumps(rows)
    content["_object"] |= {"extra": thing, "name": thing}
    content["_object"]["bus"]["_module"] = "planted"
    (path := tmp_path / "net.json").write_text(json.dumps(content))
    with pytest.warns(pg.InputWarning, match="table controller"):
        assert pg.power_flow(pg.read_case(path)).converged
    assert "planted" not in sys.modules
    content["_object"]["line"]["_object"] = '{"columns": ["a"], "index": [0], "data": [[1, 2]]}'
    for text, message in (
        (json.dumps(content), "table line: not a table"),
        ('{\n"a": }', "line 2: not valid JSON"),
        ("{}", "neither RAWX nor"),
    ):
        path.write_text(text)
        with pytest.raises(pg.InputError, match=message):
            pg.read_case(path)
