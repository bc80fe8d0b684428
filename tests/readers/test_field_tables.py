"""Each format's table of fields against the format's own list, and against what it promises."""

import inspect
import re
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import random_grids as grids

import pyomo_grid as pg
from pyomo_grid._readers.ledger import defaults_in, names_in, read_in
from pyomo_grid._readers.pandapower import columns as panda
from pyomo_grid._readers.pandapower.tables import warn_of_dropped_data
from pyomo_grid._readers.powsybl import columns as powsybl


def said_by(read, theirs):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(theirs)
    return " ".join(str(w.message) for w in caught if w.category is pg.InputWarning)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_every_table_extension_and_column_of_pypowsybl_is_listed():
    from pypowsybl.network import create_empty, get_extensions_names

    net = create_empty()
    getters = {name[4:]: getattr(net, name) for name in dir(net) if name.startswith("get_")}
    tables = [k for k, get in getters.items() if "attributes" in inspect.signature(get).parameters]
    wholes = f"{powsybl.WARNED_TABLES} {powsybl.IDLE_TABLES}".split()
    assert sorted(tables) == sorted([*powsybl.TABLES, *wholes])
    wholes = f"{powsybl.WARNED_EXTENSIONS} {powsybl.IDLE_EXTENSIONS}".split()
    assert sorted(get_extensions_names()) == sorted([*powsybl.EXTENSIONS, *wholes])
    for kind, text in powsybl.TABLES.items():
        assert sorted(names_in(text)) == sorted(getters[kind](all_attributes=True)), kind
    for kind, text in powsybl.EXTENSIONS.items():
        assert sorted(names_in(text)) == sorted(net.get_extensions(kind)), kind
    texts = (powsybl.TABLES | powsybl.EXTENSIONS).values()
    assert {name for text in texts for name in defaults_in(text)} == set(powsybl.MEANINGS)


def test_what_pypowsybl_has_beyond_our_model_is_named():
    net = grids.powsybl_grid(2, devices=True)
    assert "not modelled" not in said_by(pg.from_powsybl, net)
    net.update_buses(id="V1_0", fictitious_p0=3.0)
    net.update_phase_tap_changers(id="P", regulating=False)
    net.update_phase_tap_changers(id="P", regulation_mode="CURRENT_LIMITER", regulation_value=90.0)
    net.update_phase_tap_changers(id="P", regulating=True)
    net.create_curve_reactive_limits(id=["G4"] * 2, p=[0.0, 90], min_q=[-9.0, -5], max_q=[9.0, 5])
    net.create_extensions("activePowerControl", id="F4", participate=False, droop=4.0)
    net.create_extensions(
        "measurements", element_id="D1", type="ACTIVE_POWER", value=1.0, valid=True, id="m"
    )
    voltages = {"low_voltage_threshold": 200.0, "low_voltage_setpoint": 210.0}
    voltages |= {"high_voltage_threshold": 240.0, "high_voltage_setpoint": 230.0}
    net.create_extensions("standbyAutomaton", id="SVC", standby=False, b0=1e-4, **voltages)
    said = said_by(pg.from_powsybl, net)
    for words in (
        "fictitious MW of V1_0",
        "current or remote MW control of P",
        "scheduled MW, of G4",
        "exemption from balancing of F4",
        "measurements of D1",
        "fixed susceptance of SVC",
    ):
        assert words in said


def test_every_table_and_column_of_pandapower_is_listed():
    import pandapower as pp

    net = pp.create_empty_network()
    tables = {k for k, v in net.items() if hasattr(v, "columns") and not k.startswith(("res", "_"))}
    others = *panda.WARNED_TABLES, *panda.REFUSED_TABLES, *panda.IDLE_TABLES
    assert tables == {*panda.TABLES, *others}
    for name, text in panda.TABLES.items():
        columns = set(net[name])
        if not name.endswith("_cost"):  # the others have optional columns too
            module = import_module(f"pandapower.network_schema.{name}")
            columns |= set(getattr(module, f"{name}_schema").columns)
        assert sorted(names_in(text)) == sorted(columns), name
    assert {k for text in panda.TABLES.values() for k in defaults_in(text)} == set(panda.MEANINGS)


def test_pandapowers_idle_columns_change_nothing_and_its_unmodelled_ones_are_named():
    import pandapower as pp

    net = grids.pandapower_grid(1)
    net.gen["in_service"] = net.shunt["in_service"] = True
    pp.create_poly_cost(net, 0, "gen", 3)
    before = pg.from_pandapower(net)[0]
    for name, text in panda.TABLES.items():
        for column in set(names_in(text)) - set(read_in(text)):
            net[name][column] = 0.37
    assert not said_by(pg.from_pandapower, net)
    after = pg.from_pandapower(net)[0]
    for table in ("bus", "gen", "branch", "gencost"):
        np.testing.assert_array_equal(getattr(before, table), getattr(after, table))
    assert max(grids.pandapower_errors(net, after)) < 1e-6
    for name, text in panda.TABLES.items():
        for column in defaults_in(text):
            kept = net[name]
            net[name] = kept.assign(**{column: True if "curve" in column else 0.7})
            said = said_by(lambda n: warn_of_dropped_data(n, ""), net)
            assert f"{panda.MEANINGS[column]}, of {name} 0" in said
            net[name] = kept


@pytest.mark.filterwarnings("ignore")
def test_a_pandapower_shunt_with_a_table_of_steps_can_be_opened():
    net = grids.pandapower_grid(1)
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-1.0, -5.0], "p_mw": [0.0, 0.1]}
    )
    columns = ["in_service", "step", "max_step", "step_dependency_table", "id_characteristic_table"]
    net.shunt.loc[0, columns] = True, 2, 2, True, 0
    ours = pg.from_pandapower(net)[0]
    assert max(grids.pandapower_errors(net, ours)) < 1e-6
    net.shunt["in_service"] = False
    assert max(grids.pandapower_errors(net, ours.edit(open=["shunt 0"]))) < 1e-6


def matpower_columns():
    """From the manual's table: each column of each of MATPOWER's tables, and its use."""
    text = (Path(__file__).parents[2] / "docs/files.md").read_text(encoding="utf-8")
    for cell, use in re.findall(r"^\| (.*?) \| (.*) \|$", text.split("\n### ")[1], re.M):
        for name, spans in re.findall(r"(bus|gen|branch|gencost) (\d[\d, to]*)", cell):
            for first, last in re.findall(r"(\d+)(?: to (\d+))?", spans):
                yield from ((name, k, use) for k in range(int(first) - 1, int(last or first)))


def test_every_column_of_matpower_is_in_the_manual_and_the_idle_ones_change_nothing():
    widths, uses = {"bus": 17, "gen": 25, "branch": 21, "gencost": 5}, list(matpower_columns())
    wanted = [(name, k) for name, width in widths.items() for k in range(width)]
    assert sorted(use[:2] for use in uses) == sorted(wanted)
    net = pg.read_case("case14")
    tables = {name: getattr(net, name) for name in widths}
    tables = {
        k: np.pad(t, ((0, 0), (0, max(widths[k] - t.shape[1], 0)))) for k, t in tables.items()
    }
    for name, column, use in uses:
        if use.startswith(("Kept", "An earlier")):
            tables[name][:, column] = 7
    with warnings.catch_warnings(action="error"):
        plans = [pg.dispatch(n, "opf") for n in (net, net.replace(**tables))]
    assert plans[0].objective == pytest.approx(plans[1].objective, rel=1e-9)
