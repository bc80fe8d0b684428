import pickle

import numpy as np
import pytest
from small_grids import linear

import pyomo_grid as pg
from helpers import benchmark, bus, case, edited, gen, line

days = benchmark("schedule_days")


def triangle(slack_max=200.0):
    buses = [bus(1, 3), bus(2, 2, 20), bus(3, 2, 100), bus(4, 1, 10)]
    units = [gen(1, p_min=5, p_max=slack_max), gen(2, p_max=200), gen(3, p_min=10, p_max=200)]
    lines = [line(1, 2, rate=80), line(2, 3, rate=80), line(1, 3, rate=80), line(3, 4)]
    return case(buses, units, lines, linear(30, 10, 50))


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
def test_the_loop_costs_what_all_outages_written_out_do(case30, solver):
    net = edited(case30, "branch", slice(None), 5, 75).replace(
        gencost=linear(9, 20, 40, 41, 42, 43)
    )
    given = days.inputs(net, 5)
    plan = pg.schedule(net, **given, contingencies="all", solver=solver)
    whole = pg.solve(pg.models.schedule(net, **given, contingencies="all"), "highs")
    assert plan.secure and plan.objective == pytest.approx(whole.objective, rel=1e-7)
    assert plan.objective > 1.01 * pg.schedule(net, **given).objective
    binding = [set(p.limits.query("limit == 'security'")["element"]) for p in (plan, whole)]
    assert binding[0] and binding[0] <= binding[1]
    assert (plan.contingencies["status"] == "binding").any()
    assert pickle.loads(pickle.dumps(plan)).secure


LISTS = {
    "tower": {"both": [("branch", 1), ("generator", 2)]},
    "load": {"town": ["load 3"], "line": [("branch", 2)]},
    "spur": {"spur": [("branch", 4), ("branch", 2)]},
}


@pytest.mark.parametrize("name", LISTS)
@pytest.mark.parametrize("window", [None, 1])
def test_untied_periods_are_secure_dispatches(name, window):
    net, totals = triangle(), [60, 100, 85]
    given = {"contingencies": LISTS[name], "shed_price": 500}
    net = edited(net, "gen", 0, 9, -40)
    plan = pg.schedule(net, loads=totals, window=window, **given)
    each = [
        pg.dispatch(edited(net, "bus", slice(None), 2, net.bus[:, 2] * total / 130), "dc", **given)
        for total in totals
    ]
    assert plan.secure and plan.objective > pg.schedule(net, loads=totals).objective + 1
    assert plan.periods["cost"].tolist() == pytest.approx([one.objective for one in each])


def test_what_cannot_be_secured_is_named():
    net = edited(triangle(), "gen", 2, 8, 10)
    plan = pg.schedule(net, loads=[50, 130], contingencies=[2])
    assert not plan.secure and "security of branch 3 without branch 2 by 20 MW at 1" in plan.status
    with pytest.warns(pg.InputWarning, match="not secure against east"):
        plan = pg.schedule(net, loads=[50, 130], contingencies={"east": [("branch", 2)]})
    assert plan.converged and not plan.secure and set(plan.violations["period"]) == {1}


def test_a_commitment_is_secure_too():
    net = triangle()
    plan = pg.schedule(net, loads=[60, 130], commit=True, contingencies="all")
    assert plan.secure and plan.on[3].tolist() == [False, True]
    with pytest.warns(pg.InputWarning, match="generator 1 makes up"):
        plan = pg.schedule(net, loads=[60, 70], commit=True, contingencies={"unit": ["gen 2"]})
    assert plan.secure and np.all(plan.on[1])
