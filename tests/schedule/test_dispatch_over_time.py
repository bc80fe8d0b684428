import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from small_grids import linear, pair

import pyomo_grid as pg
from helpers import awkward, benchmark, bus, case, edited, gen, line, rebased

days = benchmark("schedule_days")
VALLEY = Path(__file__).parents[2] / "docs/examples/valley.raw"
STORE = {"bus": 2, "power": 30, "energy": 100, "initial": 0, "efficiency": 0.9}


def close(table, expected):
    assert_allclose(np.asarray(table, float), expected, atol=1e-4)


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
@pytest.mark.parametrize("seed", range(3))
def test_costs_and_prices_are_those_of_a_plain_lp(case30, solver, seed):
    random = np.random.default_rng(seed)
    net = edited(case30, "branch", slice(None), 5, random.uniform(45, 70, len(case30.branch)))
    net = edited(net, "branch", 10, 9, 2.0).replace(gencost=linear(*random.uniform(10, 60, 6)))
    given, hours = days.inputs(net, 12, seed), random.choice([0.25, 1, 3], 12)
    cost, prices = days.plain_lp(net, **given, hours=hours)
    given["loads"]["hours"] = hours
    plan = pg.schedule(rebased(net, [100, 1, 5000][seed]), **given, solver=solver)
    assert plan.converged and plan.objective == pytest.approx(cost, rel=1e-7)
    close(plan.prices, prices)
    assert "rating" in set(plan.limits["limit"]) and plan.violations.empty


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
@pytest.mark.parametrize("net", [awkward(), pg.read_case("case118")], ids=["awkward", "case118"])
def test_one_period_is_the_dc_dispatch(net, solver):
    loads = pd.DataFrame([net.bus[:, 2]], columns=net.bus_numbers)
    loads = loads.loc[:, net._grid.bus_places >= 0]
    plan, one = pg.schedule(net, loads=loads, solver=solver), pg.dispatch(net, "dc")
    assert plan.objective == pytest.approx(one.objective, rel=1e-7)
    assert_allclose(plan.prices.iloc[0], one.buses["price"], atol=2e-2)
    assert_allclose(plan.flows.iloc[0], one.branches["p_from"], atol=0.2)


def test_piecewise_costs_count_by_the_hour():
    net = pair().replace(
        gencost=[[1, 0, 0, 3, 0, 7, 50, 507, 100, 3507], [2, 0, 0, 2, 50, 3] + [0] * 4]
    )
    plan = pg.schedule(net, loads=pd.Series([40.0, 80.0], [0, 0.5]))
    assert plan.objective == pytest.approx((410 + 2010) / 2)
    close(plan.prices[2], [10, 50])


def test_a_ramp_spans_the_time_between_two_starts():
    loads = pd.Series([10.0, 100.0, 100.0], [0, 0.5, 2.5])
    close(pg.schedule(pair(), loads=loads, units={1: {"ramp": 20}}).outputs[1], [10, 20, 60])
    units = {1: {"ramp": 10, "initial": 0}}
    close(pg.schedule(pair(), loads=loads, units=units).outputs[1], [5, 10, 30])


def test_storage_carries_cheap_energy_forward():
    plan = pg.schedule(pair(), loads=[50, 150], storage=STORE)
    close(plan.storage[0], [-30, 24.3])
    close(plan.charge[0], [27, 0])
    assert plan.network_at(1).load_mw == pytest.approx(150 - 24.3)


def test_energy_that_is_wasted_in_a_store_is_named():
    net = pair().replace(gencost=linear(-10, 50))
    with pytest.warns(pg.InputWarning, match="charges and discharges at once"):
        pg.schedule(net, loads=[50, 50], storage=STORE | {"energy": 5})


def test_curtailment_budget_and_shedding():
    wind = pd.DataFrame({"1 (pu)": [0.8, 0.2]})
    units = {1: {"curtailment_cost": 5}, 2: {"energy": 30}}
    plan = pg.schedule(pair(), loads=[50, 100], availability=wind, units=units, shed_price=900)
    close(plan.curtailed[1], [30, 0])
    close(plan.shed[2], [0, 50])
    close(plan.prices[2], [5, 900])
    assert plan.objective == pytest.approx(700 + 150 + 1500 + 45000)
    assert plan.network_at(1).bus[1, 2:4] == pytest.approx([50, 10])


def test_a_price_never_passes_that_of_shedding():
    plan = pg.schedule(pair(), loads=[50], shed_price=4)
    close(plan.prices[2], [4])


def test_reserve_by_zone_holds_a_cheap_unit_back():
    units = {1: {"zone": "north"}, 2: {"reserve_cost": 2}}
    plan = pg.schedule(pair(), loads=[100, 40], units=units, reserve={"north": 30, "total": 80})
    close(plan.outputs[1], [70, 40])
    close(plan.reserves[2], [50, 20])
    close(plan.reserve_prices, [[38, 2], [0, 2]])


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
@pytest.mark.parametrize(
    ("net", "more", "limit", "period", "size"),
    [
        (pair(), {"loads": [50, 230, 50]}, "load", 1, 30),
        (pair(p_min=40), {"loads": [50, 50, 15]}, "surplus", 2, 25),
        (pair(rate=20), {"loads": [50, 150, 50]}, "rating", 1, 30),
        (pair(), {"loads": [50, 150], "units": {1: {"ramp": 9}, 2: {"max_p": 0}}}, "load", 1, 50),
        (pair(), {"loads": [20, 90], "units": {1: {"ramp": 9}, 2: {"max_p": 0}}}, "ramp_up", 1, 61),
        (pair(), {"loads": [50, 150], "reserve": 70}, "reserve", 1, 20),
        (pair(), {"loads": [150, 150], "units": {2: {"energy": 60}}}, "energy", 1, 40),
    ],
)
def test_an_infeasible_schedule_names_the_period_and_the_limit(
    net, more, limit, period, size, solver
):
    plan = pg.schedule(net, **more, solver=solver)
    row = plan.violations.set_index("limit").loc[limit]
    assert not plan.converged and plan.termination == "infeasible" and f"{limit} of" in plan.status
    assert (row["period"], row["violation"]) == (period, pytest.approx(size))


def test_islands_have_their_own_prices_and_a_unit_out_of_service_gives_nothing():
    buses = [bus(7, 3, 10), bus(3, 1, 10), bus(90, 3), bus(5, 1, 30), bus(6, 4, 9)]
    net = case(buses, [gen(7), gen(7, on=0), gen(90)], [line(7, 3), line(90, 5)])
    net = net.replace(gencost=linear(10, 1, 30))
    with pytest.warns(pg.InputWarning, match="generator 2 is out of service"):
        plan = pg.schedule(net, loads=[50, 100], units={"ramp": pd.Series(99, [1, 2, 3])})
    close(plan.outputs, [[20, 0, 30], [40, 0, 60]])
    close(plan.prices.iloc[0], [10, 10, 30, 30, np.nan])


def test_a_dc_link_moves_in_each_period():
    tables = {"baseMVA": 100, "bus": pair().bus, "gen": pair().gen, "gencost": linear(10, 50)}
    tables["branch"] = np.array([line(1, 2, rate=10)])
    tables["dcline"] = np.array([[1, 2, 1, 5, 0, 0, 0, 1, 1, 0, 40, -9, 9, -9, 9, 0, 0.1]])
    plan = pg.schedule(pg.read_case(tables, dc_lines=True), loads=[28, 100])
    close(plan.links.iloc[:, 0], [20, 40])
    close(pg.power_flow(plan.network_at(1)).branches["p_to"], [-10])


def test_a_case_with_names_and_no_costs():
    net = pg.read_case(VALLEY)
    dam, mill = net.equipment.generators["id"]
    with pytest.raises(pg.InputError, match="give generator 1, 2 a 'cost'"):
        pg.schedule(net)
    named = net.equipment.loads["id"][2]
    loads = pd.DataFrame({named: [5, 20], "quarry 110": [10, 30], "area 1": [90, 100]})
    plan = pg.schedule(net, loads=loads, units={dam: {"cost": 5}, mill: {"cost": 40}})
    close(plan.loads[[103, 105, 106]], [[30, 50, 10], [20, 50, 30]])
    close(plan.network_at(1).equipment.loads["p"], [20, 30, 20, 30])
    assert plan.objective == pytest.approx(5 * 190)


def test_a_plant_of_pandapower_follows_its_profile():
    pp = pytest.importorskip("pandapower")
    theirs = pp.create_empty_network()
    a, b = (pp.create_bus(theirs, 110, name=name) for name in "AB")
    pp.create_line(theirs, a, b, 10, "149-AL1/24-ST1A 110.0")
    pp.create_poly_cost(theirs, pp.create_ext_grid(theirs, a, name="grid"), "ext_grid", 30)
    pp.create_load(theirs, b, 40, name="town")
    pp.create_sgen(theirs, b, 5, name="roofs")
    pp.create_sgen(theirs, b, 0, name="wind", controllable=True, min_p_mw=0, max_p_mw=20)
    available = pd.DataFrame({"roofs": [0, 8], "wind": [15, 3]})
    with pytest.warns(pg.InputWarning, match="never curtailed"):
        plan = pg.schedule(
            pg.from_pandapower(theirs)[0],
            loads=pd.DataFrame({"town": [30, 50]}),
            availability=available,
        )
    assert plan.objective == pytest.approx(30 * (15 + 39))
    assert plan.check_ac().periods["converged"].all()


def test_the_ac_check_finds_what_the_dc_model_cannot_see():
    plan = pg.schedule(edited(pair(rate=80), "gen", 1, [3, 4], 0.0), loads=[20, 150])
    periods, broken = plan.check_ac()
    assert periods["converged"].all() and (periods["losses_mw"] > 0).all()
    flow = pg.power_flow(plan.network_at(1))
    over = broken.set_index(["period", "limit"])["violation"]
    assert over[1, "rating"] == pytest.approx(80 * (flow.branches["loading"][1] - 1))
    assert (0, "rating") not in over and (1, "qg") in over


def test_windows_that_see_the_end_lose_nothing(case30):
    given = days.inputs(case30, 12)
    given["units"].loc[1, "energy"] = 1500
    whole, rolled = (
        pg.schedule(case30, **given, **k) for k in ({}, {"window": "5h", "lookahead": 9})
    )
    assert rolled.objective == pytest.approx(whole.objective, rel=1e-7) and rolled.gap is None
    blind = pg.schedule(case30, **given, window=3)
    assert blind.converged and blind.objective > whole.objective and blind.violations.empty
    assert pickle.loads(pickle.dumps(blind)).outputs.equals(blind.outputs)


def test_a_window_that_fails_ends_the_run():
    plan = pg.schedule(pair(), loads=[50, 50, 50, 230, 50, 50], window=2)
    assert "window from 2" in plan.status and plan.violations["period"].tolist() == [3]
    assert len(plan.outputs) == 4
