import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import pyomo_grid as pg
from helpers import EXAMPLES
from pyomo_grid._cli import main

VALLEY = EXAMPLES / "valley.raw"


@pytest.fixture(scope="module")
def valley():
    return pg.read_case(VALLEY)


def test_a_matpower_case_is_edited_in_its_tables():
    net = pg.read_case("case14")
    values = {"load 3": {"p": 60}, "gen 2": {"setpoint": 1.03, "max_q": np.inf}, "7": {"q": 4}}
    other = net.edit(open=["2-4-1", "gen 3", "load 4"], values=values)
    bus, gen, branch = net.bus.copy(), net.gen.copy(), net.branch.copy()
    bus[2, 2], bus[3, 2:4], bus[6, 3], bus[1, 7] = 60, 0, 4, 1.03
    gen[2, 7], gen[1, [3, 5]], branch[3, 10] = 0, (np.inf, 1.03), 0
    assert other.equipment is None and net.branch[3, 10] == 1
    for ours, right in ((other.bus, bus), (other.gen, gen), (other.branch, branch)):
        assert np.allclose(ours, right)


@pytest.mark.filterwarnings("ignore::pyomo_grid.InputWarning")
@pytest.mark.parametrize("table", ["switches", "branches", "loads", "shunts"])
def test_closing_undoes_opening(valley, table):
    before = pg.power_flow(valley).buses["vm"]
    frame = getattr(valley.equipment, table)
    for name in frame["id"][frame.get("closed", frame["id"] != "")][:4]:
        after = pg.power_flow(valley.edit(open=[name]).edit(close=[name])).buses["vm"]
        assert after[before.index].to_numpy() == pytest.approx(before, abs=1e-8), name


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"open": ["laod 105-1"]}, "has no 'laod 105-1'.*is it 'load 105-1'"),
        ({"open": [3]}, "must be text"),
        ({"open": ["load 105-1"], "close": ["load 105-1"]}, "both opened and closed"),
        ({"values": {"load 105-1": {"x": 1}}}, "no 'x' to set, only p, q"),
        ({"values": {"load 105-1": {"p": np.nan}}}, "must be a finite number"),
        ({"values": {"load 105-1": 60}}, "must be a mapping"),
        ({"values": {"102-103-1": {"step": 99}}}, "no step 99; it has 1 to"),
    ],
)
def test_a_bad_edit_is_refused(valley, edit, message):
    with pytest.raises(pg.InputError, match=message):
        valley.edit(**edit)


def test_an_output_that_a_flow_decides_is_named():
    for name, column, role in (("gen 1", "p", "is the slack"), ("gen 2", "q", "holds a voltage")):
        with pytest.warns(pg.InputWarning, match=f"'{name}' {role}"):
            pg.read_case("case14").edit(values={name: {column: 5}})


def test_equipment_cannot_be_changed_in_place(valley):
    for net in (valley, pickle.loads(pickle.dumps(valley)), valley.edit(open=["load 105-1"])):
        loads = net.equipment.loads
        for change in (
            lambda t: t.loc.__setitem__((0, "p"), 1.0),
            lambda t: t.iat.__setitem__((0, 0), "x"),
            lambda t: t.__setitem__("p", 1.0),
            lambda t: setattr(t, "p", 1.0),
            lambda t: t.drop(0, inplace=True),
        ):
            with pytest.raises(pg.InputError, match=r"net\.edit"):
                change(loads)
        with pytest.raises(ValueError, match="read-only"):
            loads["p"].to_numpy()[0] = 1.0
        (copy := loads.copy()).loc[0, "p"] = 1.0
        assert copy["p"][0] == 1 != loads["p"][0]


def test_tables_and_equipment_follow_each_other(valley):
    equipment, bus = valley.equipment, valley.bus.copy()
    bus[:, 2:4] *= 1.1
    heavy = valley.replace(bus=bus)
    assert heavy.equipment.loads[["p", "yq"]].sum().to_numpy() == pytest.approx(
        1.1 * equipment.loads[["p", "yq"]].sum()
    )
    assert valley.replace(equipment=heavy.equipment).bus == pytest.approx(bus)
    name = equipment.switches["id"][0]
    switches = equipment.switches.assign(closed=lambda t: t["closed"] & (t["id"] != name))
    replaced = valley.replace(equipment=replace(equipment, switches=switches))
    assert np.array_equal(replaced.branch, valley.edit(open=[name]).branch)
    with pytest.raises(pg.InputError, match="branches were moved"):
        valley.replace(equipment=replace(equipment, branches=equipment.branches[1:]))


def test_two_swapped_branches_among_many_drop_the_names():
    net = pg.read_case("case118")
    net = net.replace(equipment=net._equipment)
    with pytest.warns(pg.InputWarning, match="reordered"):
        assert net.replace(branch=net.branch[[1, 0, *range(2, 186)]]).equipment is None


def test_the_command_line_edits(valley, capsys):
    line = valley.equipment.branches["id"][0]
    with pytest.raises(SystemExit) as end:
        main(["flow", str(VALLEY), "--open", line, "--set", "load 105-1.p=40", "--json"])
    right = pg.power_flow(valley.edit(open=[line], values={"load 105-1": {"p": 40}}))
    assert (
        not end.value.code and json.loads(capsys.readouterr().out)["losses_mw"] == right.losses_mw
    )
    for command in ("demo", "outages", "dispatch", "compare"):
        with pytest.raises(SystemExit) as end:
            main([command, "case14", "--set", "load 3=40"])
        assert end.value.code == 2 and "NAME.COLUMN=NUMBER" in capsys.readouterr().err
