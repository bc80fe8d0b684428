"""Each column of a case is honoured as MATPOWER does, or named."""

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf, runopf

import pyomo_grid as pg
from helpers import bus, case, edited, gen, line, pypower_case, rebased

COSTS = [[2, 0, 0, 3, 0.01, 10, 0], [2, 0, 0, 3, 0.01, 50, 0], [2, 0, 0, 3, 0, 70, 0]]
ROUTES = pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])


def town(*gens, costs=COSTS, **branch):
    rows = [np.pad(row, (0, 21 - len(row))) for row in gens or (gen(1), gen(2))]
    lines = [line(1, 2, **{"rate": 900} | branch)]
    return case([bus(1, 3), bus(2, 2, 100, 30)], rows, lines, costs[: len(rows)])


def by_pypower(net, run=runopf):
    result = run(pypower_case(net), ppoption(VERBOSE=0, OUT_ALL=0))
    assert result["success"]
    return result["f"]


@ROUTES
def test_angle_limits_in_the_dc_model(solver):
    plan = pg.dispatch(town(angles=(-3, 3), shift=-1), "dc", solver)
    assert plan.generators["p"][1] == pytest.approx(100 * np.radians(4) / 0.1)
    assert "angle_limit" in plan.limits["limit"].tolist()


def test_every_reference_bus_holds_its_angle_in_the_dc_model():
    net = edited(town(), "bus", 1, [1, 8], [3, -2])
    assert pg.dispatch(net, "dc").generators["p"][1] == pytest.approx(100 * np.radians(2) / 0.1)


@ROUTES
@pytest.mark.parametrize("load", [30, -50])
def test_capability_curves(solver, load):
    curved = [*gen(1, q_max=60), 0, 100, -60, 60, -10, 10]
    net = edited(town(curved, gen(2, q_max=0)), "bus", 1, 3, load)
    plan = pg.dispatch(net, "opf", solver)
    p, q = plan.generators.loc[1, ["p", "q"]]
    assert abs(q) == pytest.approx(60 - 0.5 * p, abs=1e-3)
    assert "capability" in plan.limits["limit"].tolist()
    straight = pg.dispatch(edited(net, "gen", 0, slice(10, 16), 0), "opf")
    assert plan.objective > straight.objective + 100
    assert plan.objective == pytest.approx(
        pg.dispatch(net, "opf", "cyipopt_direct").objective, rel=1e-4
    )


@ROUTES
@pytest.mark.parametrize("problem", ["opf", "sced", "rpd"])
def test_a_dispatchable_load_keeps_its_power_factor(solver, problem):
    load = [2, -20, -10, 0, -20, 1, 100, 1, 0, -40]
    plan = pg.dispatch(town(gen(1), gen(2), load), problem, solver)
    assert plan.converged
    p, q = plan.generators.loc[3, ["p", "q"]]
    assert (p, q) == pytest.approx((-20, -10) if problem == "rpd" else (-40, -20), abs=1e-3)


def test_a_negative_unit_with_reactive_range_on_both_sides_is_free():
    plan = pg.dispatch(town(gen(1), gen(2, q_max=0), gen(2, p_min=-40, p_max=0)), "opf")
    assert plan.generators.loc[3, "p"] == pytest.approx(-40, abs=1e-3)
    assert plan.generators.loc[3, "q"] > 10


@pytest.mark.parametrize(
    ("net", "problem", "words"),
    [
        (town(angles=(30, -30)), "opf", "branch row 1: the minimum angle"),
        (town(angles=(30, -30)), "dc", "branch row 1: the minimum angle"),
        (town([*gen(1), 100, 50, -60, 60, -10, 10], gen(2)), "opf", "gen row 1: .* PC1 below"),
    ],
)
def test_limits_that_make_no_sense_are_named(net, problem, words):
    with pytest.raises(pg.InputError, match=words):
        pg.dispatch(net, problem)


def test_what_is_not_honoured_is_named():
    with pytest.warns(pg.InputWarning, match="ramp rates of gen 2"):
        pg.dispatch(edited(town(), "gen", 1, 17, 5), "opf")
    with pytest.warns(pg.InputWarning, match="rates B and C"):
        pg.dispatch(edited(town(), "branch", 0, 7, 990), "dc", contingencies="all")
    with pytest.warns(pg.InputWarning, match="bus 2 have different voltage setpoints"):
        assert pg.power_flow(town(gen(1), gen(2), gen(2, v=1.05))).buses["vm"][2] == 1.05
    with pytest.warns(pg.InputWarning, match="bus column 18"):
        case([[*bus(1, 3), 0, 0, 0, 0, 7]], [gen(1)], [])
    with pytest.warns(pg.InputWarning, match="branch row 1: a negative rate A"):
        town(rate=-5)


def test_results_in_a_version_1_case_are_not_angle_limits():
    fields = pypower_case(town(angles=(1, 2))) | {"version": "1"}
    assert pg.dispatch(fields, "dc").objective == pytest.approx(by_pypower(town(), rundcopf))


def test_a_dc_dispatch_without_enough_plant_is_plainly_infeasible():
    assert pg.dispatch(edited(town(), "bus", 1, 2, 700), "dc").status.startswith("infeasible")


@pytest.mark.filterwarnings("ignore:.*takes over")
@pytest.mark.parametrize("problem", ["opf", "sced", "dc"])
def test_a_bus_alone_with_its_generator_is_served(problem):
    assert pg.dispatch(town(on=0), problem).objective == pytest.approx(50 * 100 + 100, rel=1e-6)


def test_a_dispatched_case_has_no_stale_results():
    net = town()
    solved = {
        name: np.pad(getattr(net, name), ((0, 0), (0, 4)), constant_values=7)
        for name in ("bus", "gen", "branch")
    }
    after = pg.dispatch(net.replace(**solved), "opf").dispatched
    assert (after.bus.shape[1], after.gen.shape[1], after.branch.shape[1]) == (13, 21, 13)


@pytest.mark.parametrize("base", [1e-3, 1, 1e6])
@pytest.mark.parametrize(
    ("problem", "solver"),
    [("opf", "pc_pdipa"), ("sced", "highs"), ("rpd", "highs"), ("dc", "highs")],
)
def test_the_base_does_not_matter(case14, base, problem, solver):
    net = rebased(case14, base)
    plan, usual = (pg.dispatch(n, problem, solver) for n in (net, case14))
    assert plan.converged and plan.network is net
    assert plan.objective == pytest.approx(usual.objective, rel=1e-4)
    assert pg.power_flow(plan.dispatched).losses_mw == pytest.approx(
        pg.power_flow(usual.dispatched).losses_mw, rel=1e-3
    )
