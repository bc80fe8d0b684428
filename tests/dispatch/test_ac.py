import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_grid as pg
from helpers import awkward, bus, case, confirm_dispatch, edited, gen, line, optimum, pypower_case

ROUTES = [{}, {"solver": "cyipopt_direct"}, {"solver": "highs"}, {"algorithm": "slp"}]
PROBLEMS = ["sced", "rpd", "opf"]


@pytest.fixture(scope="module")
def congested():
    return edited(
        edited(awkward(), "branch", slice(None), 5, [60, 39, 40, 75, 60, 60]), "gen", 2, 9, -10
    )


@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("name", ["congested", "case30"])
def test_routes_agree_and_pypower_confirms(request, name, problem, route):
    net = request.getfixturevalue(name)
    plan = pg.dispatch(net, problem, **route)
    reference = pg.dispatch(net, problem, "cyipopt_direct")
    assert plan.converged
    exact = route in ROUTES[:2]
    assert plan.objective == pytest.approx(
        reference.objective, rel=1e-6 if exact else 3e-3 if problem == "rpd" else 1e-4
    )
    assert len(plan.history) > 0
    confirm_dispatch(net, plan)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("case5_pjm", 17552),
        ("case30_ieee", 8208.5),
        ("case14_ieee__sad", 2776.8),
        ("case118_ieee__api", 249610),
    ],
)
def test_opf_matches_pglib(name, published):
    assert pg.dispatch(f"pglib_opf_{name}", "opf").objective == pytest.approx(published, rel=1e-4)


@pytest.mark.parametrize("problem", [*PROBLEMS, "dc"])
def test_prices_match_finite_differences(congested, problem):
    plan = pg.dispatch(congested, problem)
    for row, number in enumerate(congested.bus_numbers):
        up, down = (
            pg.dispatch(
                edited(congested, "bus", row, 2, congested.bus[row, 2] + h), problem
            ).objective
            for h in (0.05, -0.05)
        )
        assert plan.buses.loc[number, "price"] == pytest.approx(
            (up - down) / 0.1, rel=1e-3, abs=1e-5
        )


@pytest.mark.parametrize("solver", ["pc_pdipa", "cyipopt_direct"])
def test_a_users_nonlinear_constraint(case14, solver):
    model = pg.models.sced(case14)
    free = optimum(model, solver)
    model.emissions = pyo.Constraint(expr=pyo.exp(model.pg[1]) + model.pg[2] ** 2 <= 4)
    assert optimum(model, solver) > free + 10
    assert pyo.value(model.emissions.body) == pytest.approx(4, abs=1e-6)


@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("problem", [*PROBLEMS, "dc"])
def test_an_infeasible_dispatch_names_its_limits(problem, route):
    net = case(
        [bus(1, 3), bus(2, 1, 50)],
        [gen(1)],
        [line(1, 2, 0.001, 0.01, rate=40)],
        [[2, 0, 0, 2, 10, 0]],
    )
    plan = pg.dispatch(net, problem, **route)
    assert not plan.converged
    assert "infeasible" in plan.status
    assert "rating of branch 1" in plan.status
    assert plan.violations["violation"].max() == pytest.approx(10, abs=0.1)


def two_generators(costs, **branch):
    return case(
        [bus(1, 3), bus(2, 2, 100, 30)],
        [gen(1), gen(2, p_min=-20)],
        [line(1, 2, 0, 0.1, **branch)],
        costs,
    )


LINEAR = [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0]]


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
@pytest.mark.parametrize("problem", ["sced", "opf", "dc"])
@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ([2, 0, 0, 2, 10, 7, 99, 99, 99, 99], 607),
        ([2, 0, 0, 4, 0, 0.25, 0, 0, 0, 0], 2100),
        ([2, 0, 0, 4, 0.004, 0, 0, 0, 0, 0], 2000),
        ([2, 0, 0, 1, 5, 0, 0, 0, 0, 0], -595),
        ([1, 0, 0, 2, 0, 50, 100, 1050, 0, 0], 650),
        ([1, 0, 0, 3, 0, 0, 40, 400, 200, 8400], 2200),
    ],
)
def test_cost_curves(first, expected, problem, solver):
    plan = pg.dispatch(two_generators([first, [2, 0, 0, 2, 30, 0, 0, 0, 0, 0]]), problem, solver)
    assert plan.converged
    assert plan.objective == pytest.approx(expected, rel=1e-4 if solver == "highs" else 1e-7)


def test_reactive_costs_count():
    costs = [[*row, 0] for row in LINEAR] + [[2, 0, 0, 3, 0.1, 0, 4]] * 2
    plan = pg.dispatch(two_generators(costs), "opf")
    assert plan.objective == pytest.approx(608 + 0.1 * (plan.generators["q"] ** 2).sum())
    assert plan.generators["q"][1] == pytest.approx(plan.generators["q"][2], rel=0.1)


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ([[1, 0, 0, 3, 0, 0, 40, 900, 200, 1000]] * 2, "generator 1 is not convex"),
        ([[2, 0, 0, 5, 1, 1]] * 2, "5 terms"),
        (None, "needs a gencost"),
    ],
)
def test_unusable_costs_are_named(costs, message):
    with pytest.raises(pg.InputError, match=message):
        pg.dispatch(two_generators(costs))


@pytest.mark.parametrize(
    ("angles", "sent"),
    [((0, 0), 120), ((-360, 360), 120), ((-30, 0), 0), ((0, 3), 1000 * np.sin(np.radians(3)))],
)
def test_angle_limits(angles, sent):
    assert pg.dispatch(two_generators(LINEAR, angles=angles)).generators["p"][1] == pytest.approx(
        sent, abs=1e-4
    )


def test_users_choose_the_taps_and_shunts(case14):
    default, frozen = pg.dispatch(case14, "rpd"), pg.dispatch(case14, "rpd", taps=[], shunts=[])
    assert frozen.objective > default.objective
    assert frozen.branches["tap"][8] == 0.978
    chosen = pg.dispatch(case14, "rpd", taps={9: (1.0, 1.01)}, shunts={14: (2, 3)})
    assert chosen.branches["tap"][8] == 0.978
    assert 1.0 <= chosen.branches["tap"][9] <= 1.01
    assert 2 <= chosen.buses["shunt"][14] <= 3
    confirm_dispatch(case14, chosen)
    with pytest.raises(pg.InputError, match="branch 99"):
        pg.dispatch(case14, "rpd", taps=[99])


def test_sced_then_rpd_and_the_written_case(case30, tmp_path):
    plan = pg.dispatch(case30, "sced+rpd")
    assert plan.converged
    assert plan.losses_mw < plan.previous.losses_mw
    assert plan.generators["p"][1:].tolist() == pytest.approx(
        plan.previous.generators["p"][1:].tolist()
    )
    pg.write_case(plan.dispatched, tmp_path / "plan.m")
    assert pg.power_flow(pg.read_case(tmp_path / "plan.m")).losses_mw == pytest.approx(
        plan.objective
    )


@pytest.mark.parametrize("problem", ["sced", "rpd"])
def test_the_thesis_rules_come_close_and_say_so(case118, problem):
    paper, best = pg.dispatch(case118, problem, preset="paper"), pg.dispatch(case118, problem)
    assert paper.objective == pytest.approx(best.objective, rel=0.03)
    assert (paper.converged, paper.termination) == (False, pg.solvers.Status.SETTLED)
    assert "short of an optimum" in paper.status


def test_optimal_losses_do_not_hide_a_cost_short_of_its_optimum():
    plan = pg.dispatch("case9", "sced+rpd", "highs", preset="paper", delta=0.01)
    assert plan.previous.objective > 1.001 * pg.dispatch("case9", "sced").objective
    assert (plan.converged, plan.termination) == (False, pg.solvers.Status.SETTLED)
    assert plan.status == "sced settled within delta, short of an optimum"


@pytest.mark.parametrize(
    ("builder", "arguments"), [("sced_lp", {}), ("sced_lp", {"form": "coupled"}), ("rpd_lp", {})]
)
def test_an_lp_at_the_optimum_promises_nothing(congested, builder, arguments):
    plan = pg.dispatch(congested, builder[:-3])
    for increments in (False, True):
        model = getattr(pg.models, builder)(congested, at=plan, increments=increments, **arguments)
        assert optimum(model) == pytest.approx(optimum(model, "highs"), rel=1e-7)
        assert pyo.value(model.objective) == pytest.approx(
            plan.objective, rel=1e-5 if arguments or builder == "rpd_lp" else 1e-2
        )


def test_dc_matches_pypower(congested):
    from pypower.api import ppoption, rundcopf

    theirs = rundcopf(pypower_case(congested), ppoption(VERBOSE=0, OUT_ALL=0))
    for solver in ("pc_pdipa", "highs"):
        plan = pg.dispatch(congested, "dc", solver)
        assert plan.objective == pytest.approx(theirs["f"], rel=1e-6)
        assert plan.branches["p_from"].to_numpy() == pytest.approx(
            theirs["branch"][:, 13], abs=1e-2
        )
