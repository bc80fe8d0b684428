import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import EXAMPLES, by_equipment, edited, pypower_flow, state_error

pytestmark = pytest.mark.filterwarnings("ignore")
VALLEY = pg.read_case(EXAMPLES / "valley.raw")


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([2, 3, 5, 6, 10, 11, 12, 15, 16, 17, 18, 19]), min_size=1, max_size=2)
)
def test_links_are_the_limit_of_small_impedances(case14, rows):
    # Two voltage controls on one bus would fight.
    net = edited(case14, "bus", [2, 5], 1, 1)
    linked = edited(net, "branch", rows, slice(2, 4), 0)
    flow = pg.power_flow(linked)
    # PYPOWER needs a start with no voltage across the short lines.
    near = edited(linked, "bus", slice(None), slice(7, 9), flow.buses[["vm", "va"]].to_numpy())
    near = edited(near, "gen", [2, 3], 5, flow.buses["vm"][[3, 6]].to_numpy())
    expected = pypower_flow(edited(near, "branch", rows, 3, 1e-6), 1e-7)
    assert flow.buses["vm"].to_numpy() == pytest.approx(expected["bus"][:, 7], abs=1e-5)
    assert flow.branches["p_from"].to_numpy() == pytest.approx(expected["branch"][:, 13], abs=0.01)
    meter = (
        "link",
        "p_flow",
        None,
        rows[0] + 1,
        "to",
        flow.branches["p_to"][rows[0] + 1] + 30,
        1.0,
    )
    table = pd.DataFrame([meter], columns=["id", "type", "bus", "branch", "side", "value", "sigma"])
    meters = pg.simulate(linked, noise=0) + pg.read_measurements(table, linked)
    for method in ({}, {"method": "wls", "remove_bad": True}):
        found = pg.estimate(linked, meters, **method)
        assert found.bad == ["link"] and state_error(found, flow) < 1e-6
        assert found.measurements["residual"]["link"] == pytest.approx(30, abs=1e-3)
    assert state_error(pg.power_flow(found.estimated), found) < 1e-8
    plan = pg.dispatch(linked)
    assert plan.converged and state_error(pg.power_flow(plan.dispatched), plan) < 1e-6


def test_each_wrong_meter_of_a_station_is_named_or_grouped():
    flow = pg.power_flow(VALLEY)
    table = by_equipment(flow)
    for row in np.flatnonzero(table["type"] == "p"):
        spoiled = table.assign(value=table["value"] + 40 * (table.index == row))
        found = pg.estimate(VALLEY, spoiled)
        assert state_error(found, flow) < 1e-6
        assert found.bad == [f"m{row + 1}"], table.iloc[row]
    assert found.switches["p"].to_numpy() == pytest.approx(flow.switches["p"], abs=1e-3)


def test_a_meter_on_one_of_two_loads_is_not_its_buss():
    flow = pg.power_flow(VALLEY)
    table = by_equipment(flow).query("equipment != 'load 105-2'")
    table.loc[table["equipment"] == "load 105-1", "value"] += 5
    found = pg.estimate(VALLEY, table)
    assert found.bad == [] and state_error(found, flow) < 1e-6
    assert found.measurements.query("critical")["equipment"].tolist() == ["load 105-1"] * 2
    assert found.loads["p"]["load 105-2"] == pytest.approx(
        flow.loads["p"]["load 105-2"] - 5, abs=1e-3
    )


def test_switching_splits_and_joins_buses():
    def switched(net, **closed):
        rows = [("status", name.replace("_", " "), value) for name, value in closed.items()]
        table = pd.DataFrame(rows, columns=["type", "equipment", "value"])
        meters = pg.read_measurements(pd.concat([by_equipment(flow), table]), net)
        return pg.estimate(net, pg.simulate(net, meters, noise=0))

    flow = pg.power_flow(VALLEY)
    apart = switched(VALLEY, RIDGE_COUPLER=0)
    bus = np.vstack([VALLEY.bus, VALLEY.bus[2]])
    bus[6, 0], bus[2, 2:4] = 107, 0
    branch = VALLEY.branch.copy()
    branch[3, 0] = 107
    by_hand = pg.Network(
        "by hand",
        100,
        bus,
        VALLEY.gen,
        branch,
        extras={"bus_zip": VALLEY.extras["bus_zip"]},
    )
    assert state_error(apart, pg.power_flow(by_hand)) < 1e-6
    joined = switched(apart.network, RIDGE_COUPLER=1)
    assert joined.buses["vm"].to_numpy() == pytest.approx(flow.buses["vm"][[*range(101, 107), 103]])
    assert joined.switches["p"].to_numpy() == pytest.approx(flow.switches["p"], abs=1e-3)


def test_edits_of_the_tables_win_over_the_equipment():
    heavier = edited(VALLEY, "bus", 5, 2, 40)
    assert pg.power_flow(heavier).loads["p"]["load 106-1"] == pytest.approx(40)
    with pytest.warns(pg.InputWarning, match="names are dropped"):
        assert VALLEY.replace(branch=VALLEY.branch[1:]).equipment is None


def test_status_and_tap_readings_on_a_matpower_case(case14):
    real = edited(edited(case14, "branch", 6, 10, 0), "branch", 7, 8, 1.02)
    table = pd.DataFrame(
        {"type": ["status", "tap"], "equipment": ["4-5-1", "4-7-1"], "value": ["Open", 1.02]}
    )
    found = pg.estimate(case14, pg.simulate(real, noise=0) + pg.read_measurements(table, case14))
    assert found.bad == [] and state_error(found, pg.power_flow(real)) < 1e-6


def test_matpowers_dc_lines_count_on_request(case14):
    line = [[4, 13, 1, 10, 9, 0, 0, 1.02, 1.05, 0, 20, -50, 50, -50, 50, 0.5, 0.02]]
    case = {
        "baseMVA": 100,
        "bus": case14.bus,
        "gen": case14.gen,
        "branch": case14.branch,
        "dcline": line,
    }
    assert state_error(pg.power_flow(pg.read_case(case)), pg.power_flow(case14)) == 0
    buses = pg.power_flow(pg.read_case(case, dc_lines=True)).buses.loc[[4, 13]]
    assert buses[["vm", "p"]].to_numpy().ravel() == pytest.approx([1.02, -57.8, 1.05, -4.2])
