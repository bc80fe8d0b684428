import json
import shutil

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from small_grids import pair

import pyomo_grid as pg
from helpers import benchmark, bus, case, edited, gen

days = benchmark("schedule_days")


def fleet(seed, count=4, periods=7):
    random = np.random.default_rng(seed)
    low = random.uniform(10, 40, count)
    high, status = low + random.uniform(20, 60, count), random.choice([-4, -1, 1, 3], count)
    columns = {k: random.uniform(8, 50, count) for k in ("ramp_up", "ramp_down")}
    columns |= {k: random.choice([0, 1, 2, 3.5], count) for k in ("min_up", "min_down")}
    columns |= {k: random.uniform(low, high + 9) for k in ("startup_ramp", "shutdown_ramp")}
    columns |= {k: random.uniform(0, 200, count) for k in ("startup_cost", "shutdown_cost")}
    columns |= {"cold_startup_cost": random.uniform(200, 900, count), "initial_status": status}
    columns |= {"cold_after": random.choice([2, 3, 5], count)}
    columns["initial"] = random.uniform(low, high) * (status > 0)
    points = np.linspace(low, high, 3).T
    paid = np.cumsum(np.sort(random.uniform(5, 40, (count, 3))) * np.diff(points, prepend=0), 1)
    costs = np.c_[np.tile([1, 0, 0, 3], (count, 1)), np.dstack([points, paid]).reshape(count, -1)]
    units = [gen(1, p_min=a, p_max=b) for a, b in zip(low, high, strict=True)]
    # A last unit takes or gives what the others cannot.
    costs = np.vstack([costs, [1, 0, 0, 3, -500, 15000, 0, 0, 500, 40000]])
    net = case([bus(1, 3, 100)], [*units, gen(1, p_min=-500, p_max=500)], []).replace(gencost=costs)
    hours = random.choice([0.5, 1, 2], periods) if seed % 2 else np.ones(periods)
    loads = pd.DataFrame({1: random.uniform(0, 0.9, periods) * high.sum(), "hours": hours})
    units = pd.DataFrame(columns, range(1, count + 1)).reindex(range(1, count + 2))
    units.loc[count + 1, ["reserve", "reserve_cost"]] = 20, 15
    return net, loads, units


def loosely(net, loads, units, reserve):
    """The same rules with one binary variable, big numbers, and nothing tightened."""
    m, hours, big = pyo.ConcreteModel(), loads["hours"].tolist(), 1e3
    times, own, clock = range(len(hours)), list(units.index[:-1]), np.cumsum([0, *hours])
    m.on = pyo.Var(own, times, domain=pyo.Binary)
    m.p, m.cost = pyo.Var(units.index, times), pyo.Var(units.index, times)
    m.r, m.switch = (pyo.Var(units.index, times, bounds=(0, None)) for _ in range(2))
    m.rules = pyo.ConstraintList()
    add, last = m.rules.add, units.index[-1]
    for t in times:
        add(sum(m.p[:, t]) == loads[1][t])
        add(sum(m.r[:, t]) >= reserve)
        for price in (-30, 80):
            add(m.cost[last, t] >= price * m.p[last, t] + 15 * m.r[last, t])
    for g, u in units.iloc[:-1].iterrows():
        high, low = net.gen[g - 1, 8:10]
        on = {-1: int(u.initial_status > 0)} | {t: m.on[g, t] for t in times}
        p, r = (
            {-1: first} | {t: v[g, t] for t in times} for v, first in ((m.p, u.initial), (m.r, 0))
        )
        x, y = net.gencost[g - 1, 4:].reshape(-1, 2).T
        for t in times:
            step, change = hours[max(t - 1, 0)], on[t] - on[t - 1]
            add(low * on[t] <= p[t])
            add(p[t] + r[t] <= high * on[t])
            add(p[t] + r[t] - p[t - 1] - low * change <= u.ramp_up * step)
            add(p[t - 1] - p[t] + low * change <= u.ramp_down * step)
            add(p[t] + r[t] <= u.startup_ramp + big * on[t - 1])
            add(p[t - 1] + r[t - 1] <= u.shutdown_ramp + big * on[t])
            for k, slope in enumerate(np.diff(y) / np.diff(x)):
                add(m.cost[g, t] >= slope * p[t] + (y[k] - slope * x[k]) * on[t])
            for s in times[t:]:
                if clock[s] - clock[t] < u.min_up:
                    add(on[s] >= change)
                if clock[s] - clock[t] < u.min_down:
                    add(1 - on[s] >= -change)
            if clock[t] + abs(u.initial_status) < (u.min_up if on[-1] else u.min_down):
                add(on[t] == on[-1])
            add(m.switch[g, t] >= u.startup_cost * change)
            add(m.switch[g, t] >= -u.shutdown_cost * change)
            recent = sum(on[s] for s in times[:t] if clock[t] - clock[s + 1] < u.cold_after)
            recent += int(clock[t] + max(-u.initial_status, 0) < u.cold_after)
            add(m.switch[g, t] >= u.cold_startup_cost * (on[t] - recent))
    m.total = pyo.Objective(expr=sum(hours[t] * m.cost[g, t] + m.switch[g, t] for g, t in m.p))
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    return m.total()


@pytest.mark.parametrize("seed", range(16))
def test_the_tight_model_has_the_optimum_of_a_loose_one(seed):
    net, loads, units = fleet(seed)
    plan = pg.schedule(net, loads=loads, units=units, reserve=20, commit=True, gap=0)
    assert plan.converged and plan.violations.empty and plan.gap < 1e-6
    assert plan.objective == pytest.approx(loosely(net, loads, units, 20), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_windows_carry_the_units_state(seed):
    net, loads, units = fleet(seed)
    units["shutdown_ramp"] = np.inf
    given = {"loads": loads, "units": units.iloc[:-1], "commit": True, "gap": 0}
    rolled = pg.schedule(net, **given, window=2, lookahead=99)
    assert rolled.objective == pytest.approx(pg.schedule(net, **given).objective, rel=1e-6)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "cbc", "glpk"])
def test_prices_are_those_of_the_units_that_run(solver):
    if "highs" not in solver and not shutil.which({"glpk": "glpsol"}.get(solver, solver)):
        pytest.skip(f"{solver} is not installed")
    units = {2: {"min_up": 2, "startup_cost": 70, "initial": 0}}
    plan = pg.schedule(
        pair(80, p_min=30), loads=[50, 120, 60, 50], units=units, commit=True, solver=solver
    )
    assert plan.converged and plan.generators["starts"].tolist() == [0, 1]
    assert plan.objective == pytest.approx(10 * 210 + 50 * 70 + 70)
    assert plan.prices.to_numpy() == pytest.approx(
        np.array([[10, 10], [10, 50], [10, 10], [10, 10]])
    )
    assert plan.network_at(3).gen[:, 7].tolist() == [1, 0]


def test_curved_costs_are_met_to_the_gap(case14):
    net = edited(edited(case14, "gen", slice(None), 9, 15.0), "gencost", slice(None), 6, 90.0)
    plan = pg.schedule(net, loads=[120, 330], commit=True, gap=1e-4)
    assert plan.converged and plan.bound <= plan.objective and plan.gap <= 1e-4
    each = [pg.dispatch(plan.network_at(k), "dc") for k in range(2)]
    assert plan.objective == pytest.approx(sum(one.objective for one in each), rel=1e-7)
    assert plan.prices[1].tolist() == pytest.approx([one.buses["price"][1] for one in each], 1e-3)
    assert not plan.on.iloc[0].all()


def test_a_unit_stops_while_it_is_not_available():
    available = pd.DataFrame({2: [100, 10, 100]})
    given = {"loads": [150, 90, 150], "availability": available, "commit": True}
    assert pg.schedule(pair(p_min=30), **given).on[2].tolist() == [True, False, True]
    plan = pg.schedule(pair(p_min=30), **given, units={2: {"min_down": 2}})
    assert plan.termination == "infeasible" and "cannot be met" in plan.status


def test_our_solvers_are_refused():
    with pytest.raises(pg.InputError, match="pc_pdipa takes no on and off"):
        pg.schedule(pair(), commit=True, solver="pc_pdipa")


def day():
    def unit(low, high, price, on):
        limits = dict.fromkeys(("ramp_up_limit", "ramp_down_limit"), 40)
        limits |= dict.fromkeys(("ramp_startup_limit", "ramp_shutdown_limit"), low + 5)
        curve = [{"mw": p, "cost": 50 + price * p + p * p / 9} for p in sorted({low, high})]
        starts = [{"lag": 1, "cost": 10}, {"lag": 2, "cost": 40}, {"lag": 4, "cost": 90}]
        state = {"unit_on_t0": on, "power_output_t0": low * on, "must_run": 0}
        state |= {"time_up_t0": on, "time_down_t0": 2 - 2 * on}
        limits |= {"power_output_minimum": low, "power_output_maximum": high}
        limits |= {"time_up_minimum": 2, "time_down_minimum": 1}
        return limits | state | {"startup": starts, "piecewise_production": curve}

    wind = {"power_output_minimum": [1] * 6, "power_output_maximum": [9, 3, 1, 30, 20, 4]}
    return {
        "time_periods": 6,
        "demand": [60, 110, 150, 90, 60, 120],
        "reserves": [5] * 6,
        "thermal_generators": {
            "a": unit(30, 100, 9, 1),
            "b": unit(10, 60, 30, 0),
            "c": unit(20, 20, 12, 0),
        },
        "renewable_generators": {"wind": wind},
    }


def test_a_pglib_uc_file(tmp_path):
    (path := tmp_path / "day.json").write_text(json.dumps(day(), indent=1))
    plan = pg.schedule(path, gap=0)
    assert plan.converged and plan.objective == pytest.approx(days.checked_cost(day(), plan))
    assert plan.generators["starts"].sum() >= 2
    assert pg.compare(plan)["objective"].tolist() == pytest.approx([plan.objective], rel=1e-4)
    with pytest.raises(pg.InputError, match="has its own loads"):
        pg.schedule(path, loads=[1, 2])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d["demand"].pop(), "line 3: demand must be 6 numbers"),
        (lambda d: d["thermal_generators"]["a"].pop("must_run"), "line 20: a: must_run is missing"),
        (lambda d: d["thermal_generators"]["a"]["startup"].reverse(), "a: startup must rise"),
        (lambda d: d["thermal_generators"].update(a=3), "a: an object is needed"),
    ],
)
def test_a_fault_in_a_pglib_uc_file_is_named(tmp_path, change, words):
    change(content := day())
    (path := tmp_path / "day.json").write_text(json.dumps(content, indent=1))
    with pytest.raises(pg.InputError, match=words):
        pg.schedule(path)
