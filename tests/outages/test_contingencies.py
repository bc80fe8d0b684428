"""Contingencies of several elements, what follows them, and what is said when nothing does."""

import numpy as np
import pytest
import random_grids as grids
from hypothesis import given, settings
from hypothesis import strategies as st
from outage_peers import errors_against_openloadflow, voltages

import pyomo_grid as pg
from helpers import EXAMPLES, awkward, bus, case, edited, gen, line, pypower_flow, rebased

pytestmark = pytest.mark.filterwarnings("ignore")
EVERY_VOLTAGE = {"vm_limits": (1.8, 1.9)}


def elements(net):
    equipment = net._equipment
    tables = {"branch": "branches", "generator": "generators", "load": "loads", "shunt": "shunts"}
    tables |= {"switch": "switches", "dc_link": "dc_links"}
    found = [
        (kind, own) for kind, table in tables.items() for own in getattr(equipment, table)["id"]
    ]
    return found + [("bus", number) for number in net.bus_numbers.tolist()]


def network(seed):
    if seed % 4 == 0:
        return pg.from_pandapower(grids.pandapower_grid(seed))[0]
    if seed % 4 == 1:
        return pg.from_powsybl(grids.powsybl_grid(seed, devices=True))
    return rebased(awkward(), 7.0) if seed % 4 == 2 else pg.read_case(EXAMPLES / "valley.raw")


@settings(max_examples=6)
@given(st.integers(0, 99), st.booleans(), st.sampled_from(["single", "distributed"]))
def test_each_is_the_flow_of_the_network_that_it_leaves(compiled, seed, q_limits, slack):
    net, random = network(seed), np.random.default_rng(seed)
    pool = elements(net)
    listed = {k: [pool[j] for j in random.choice(len(pool), 1 + k % 3)] for k in range(8)}
    study = pg.contingency_analysis(
        net, contingencies=listed, q_limits=q_limits, slack=slack, **EVERY_VOLTAGE
    )
    found = voltages(study)
    for row in study.outages.query("converged").itertuples():
        flow = study.flow(row.contingency)
        if len(flow.buses) == len(net.bus):
            mine = found.loc[row.contingency].dropna()
            assert mine.to_numpy() == pytest.approx(flow.buses["vm"][mine.index], abs=1e-6)
        assert row.min_vm == pytest.approx(flow.buses["vm"].min(), abs=0.02)
        served = [
            one.loads.query("kind == 'load'")["p"].clip(lower=0)
            for one in (pg.power_flow(net), flow)
        ]
        assert (
            row.lost_mw
            >= 0.8 * served[0][served[1].reindex(served[0].index, fill_value=0) == 0].sum() - 1e-9
        )
    assert study.outages["converged"].sum() >= 5


@pytest.mark.parametrize(("q_limits", "slack"), [(False, "distributed"), (True, "single")])
def test_voltages_agree_with_openloadflow(q_limits, slack):
    errors, missed = errors_against_openloadflow(30, 12, q_limits, slack)
    assert len(errors) >= 10 and errors.max() < 1e-6 and not missed


def test_a_tower_a_unit_a_load_and_a_shunt_agree_with_pypower(case118):
    listed = {"all": [("branch", 12), 13, "gen 5", ("load", 59), ("shunt", 34)]}
    study = pg.contingency_analysis(case118, contingencies=listed, **EVERY_VOLTAGE)
    net = edited(edited(case118, "branch", [11, 12], 10, 0), "gen", 4, 7, 0)
    net = edited(edited(net, "bus", 58, [2, 3], 0), "bus", 33, 5, 0)
    assert voltages(study).iloc[0].to_numpy() == pytest.approx(
        pypower_flow(net)["bus"][:, 7], abs=1e-8
    )
    row = study.outages.iloc[0]
    assert (row["kind"], row["lost_mw"], row["lost_generation_mw"]) == ("multiple", 277, 450)


def test_a_breaker_parts_a_bus_and_a_busbar_takes_its_feeders():
    net = pg.read_case(EXAMPLES / "valley.raw")
    listed = {"coupler": "RIDGE COUPLER", "bar": "RIDGE BAR B", "bus": ("bus", 106)}
    table = pg.contingency_analysis(net, contingencies=listed).outages.set_index("contingency")
    parted = pg.power_flow(net.edit(open=["RIDGE COUPLER"]))
    assert table.at["coupler", "max_loading"] == pytest.approx(parted.branches["loading"].max())
    assert table.at["coupler", "min_vm"] == pytest.approx(parted.buses["vm"].min())
    assert table["lost_mw"].tolist() == [0, 30, 25]


def test_taps_and_shunts_act_after_an_outage():
    net = pg.read_case(EXAMPLES / "valley.raw")
    still, acting = (
        pg.contingency_analysis(net, ["RIDGE-HARBOUR"], controls=on) for on in (False, True)
    )
    base = pg.power_flow(net, controls=True).network
    right = pg.power_flow(base.edit(open=["RIDGE-HARBOUR"]), controls=True)
    assert acting.outages["min_vm"][0] == pytest.approx(right.buses["vm"].min())
    assert acting.outages["min_vm"][0] > still.outages["min_vm"][0] + 0.01


def spur(plant=5.0, most=300.0):
    buses = [bus(1, 3), bus(2, 2, 10), bus(3, 1, 40), bus(4, 2, 20, 5)]
    units = [gen(1, p_max=60), gen(2, 50, p_max=55), gen(4, plant, p_max=most)]
    return case(buses, units, [line(1, 2), line(2, 3), line(1, 3), line(3, 4)])


def test_an_island_is_lost_or_carries_itself():
    def after(net, islands):
        row = pg.contingency_analysis(net, [4], islands=islands).outages.iloc[0]
        return row["lost_mw"], row["lost_generation_mw"]

    assert after(spur(), "lost") == after(spur(most=15), "solved") == (20, 5)
    assert after(spur(), "solved") == (0, 0)


def test_units_share_by_their_size_up_to_their_limits():
    net = spur(10, 20)
    before = pg.power_flow(net, slack="distributed").generators["p"]
    assert ((before - [0, 50, 10]) / [60, 55, 20]).to_numpy() == pytest.approx(before[1] / 60)
    study = pg.contingency_analysis(net, [], [3], slack="distributed")
    after = study.flow("gen 3").generators["p"]
    assert after[2] == pytest.approx(55) and after[1] > before[1] + 10 and study.violations.empty


@pytest.mark.parametrize("slack", ["single", "distributed"])
def test_a_slack_beyond_its_units_is_a_violation(slack):
    net = edited(spur(0, 0), "gen", 0, 8, 30)
    (row,) = pg.contingency_analysis(net, [], [2], slack=slack).violations.itertuples()
    assert (row.limit, row.element, row.bound, row.change) == (
        "pg",
        1,
        30,
        "new",
    ) and row.value > 70


def test_a_compensator_is_no_slack():
    units = [gen(1), gen(3, p_max=0)]
    net = case([bus(1, 3), bus(2, 1, 60), bus(3, 2, 30)], units, [line(1, 2), line(2, 3)])
    assert pg.contingency_analysis(net, [1]).outages["lost_mw"][0] == 90


def test_a_slack_too_weak_for_a_loss_is_no_collapse():
    buses = [bus(1, 3), bus(2, 2, 400), bus(3, 2), bus(4, 2)]
    units = [gen(1, p_max=50), gen(2, p_max=900), gen(3, 200), gen(4, 200)]
    net = case(buses, units, [line(1, 2, x=0.8), line(2, 3), line(2, 4)])
    (row,) = pg.contingency_analysis(net, [], [3]).outages.itertuples()
    assert row.converged and "all units share" in row.note


def test_without_a_solution_the_nose_of_the_curve_is_found():
    # A lossless line feeds a real load with at most 1 / (2 x) per unit.
    lines = [line(1, 2), line(2, 3), line(1, 3, r=0, x=0.5), line(1, 4)]
    net = case([bus(1, 3), bus(2), bus(3, 1, 160), bus(4, 1, 50)], [gen(1)], lines)
    (row,) = pg.contingency_analysis(net, [2]).outages.itertuples()
    assert not row.converged and row.collapse_bus == 3
    assert row.loadability == pytest.approx(100 / 160, abs=0.006)


def test_reactive_limits_are_kept_or_their_excess_is_shown(case14):
    free, held = (
        pg.contingency_analysis(case14, [3], q_limits=on).outages.iloc[0] for on in (False, True)
    )
    right = pg.power_flow(edited(case14, "branch", 2, 10, 0), q_limits=True)
    assert held["min_vm"] == pytest.approx(right.buses["vm"].min()) and held["beyond_mvar"] < 1e-3
    assert free["beyond_mvar"] > 20 and free["min_vm"] > held["min_vm"] + 0.02


def test_violations_are_new_worse_or_as_before(case14):
    net = edited(case14, "branch", [0, 1], 5, [150, 100])
    found = pg.contingency_analysis(net, [2, 3, 20], vm_limits=(0.5, 1.5)).violations
    changes = found.set_index(["row", "element"])["change"]
    assert [changes[2, 1], changes[20, 1]] == ["worse", "base"]
    assert found.query("element == 1")["base_value"].to_numpy() == pytest.approx(158.2, abs=0.1)
    assert pg.contingency_analysis(net, [1]).violations.query("element == 2")[
        "change"
    ].tolist() == ["new"]


def test_voltage_drops_and_interfaces(case14):
    north = {"north": {"branches": [1, 3], "reversed": [2], "limit": 100}}
    study = pg.contingency_analysis(case14, [7, 17], max_drop=0.02, interfaces=north)
    base, flow = pg.power_flow(case14), study.flow("9-14-1")
    sent = flow.branches["p_from"][[1, 3]].sum() + flow.branches["p_to"][2]
    assert study.interfaces.at["9-14-1", "north"] == pytest.approx(sent)
    found = study.violations.query("row == 17").set_index("limit")
    assert (
        found.at["interface", "value"] == pytest.approx(sent)
        and found.at["interface", "bound"] == 100
    )
    drop = flow.buses["vm"][14] - base.buses["vm"][14]
    assert (found.at["vm_change", "element"], found.at["vm_change", "value"]) == (
        14,
        pytest.approx(drop),
    )


def test_distribution_factors_agree_with_pypower(case118):
    from pypower.api import ext2int, makeLODF, makePTDF

    from helpers import pypower_case

    tables = ext2int(pypower_case(case118))
    right = makePTDF(100, tables["bus"], tables["branch"])
    assert pg.ptdf(case118).to_numpy() == pytest.approx(right, abs=1e-10)
    with np.errstate(all="ignore"):
        shares = makeLODF(tables["branch"], right)
    ours = pg.lodf(case118, ["1-2-1", 8], [8, 9, "4-5-1"])
    assert ours[[8, "4-5-1"]].to_numpy() == pytest.approx(shares[np.ix_([0, 7], [7, 2])], abs=1e-10)
    assert ours[9].isna().all() and list(ours.index) == ["1-2-1", 8]
    weights = np.bincount(case118.gen[:, 0].astype(int) - 1, case118.gen[:, 8], 118)
    shared = right - (right @ weights / weights.sum())[:, None]
    assert pg.ptdf(case118, [8], [5, 9], slack="distributed").to_numpy()[0] == pytest.approx(
        shared[7, [4, 8]]
    )
    assert pg.ptdf(case118, [8], [5], slack=9).iloc[0, 0] == pytest.approx(
        right[7, 4] - right[7, 8]
    )
