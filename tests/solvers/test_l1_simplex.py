import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.contrib.solver.common.util import IncompatibleModelError
from scipy.optimize import linprog

import pyomo_grid as pg
from pyomo_grid.solvers.running import Runner

NAME = "barrodale_roberts"


def regression(points):
    model = pyo.ConcreteModel()
    model.rows = pyo.RangeSet(0, len(points) - 1)
    model.y = pyo.Param(model.rows, initialize=dict(enumerate(points)), mutable=True)
    model.level, model.slope, model.t = pyo.Var(), pyo.Var(), pyo.Var(model.rows)

    def miss(m, k):
        return m.level + m.slope * k - m.y[k]

    model.over = pyo.Constraint(model.rows, rule=lambda m, k: miss(m, k) <= m.t[k])
    model.under = pyo.Constraint(model.rows, rule=lambda m, k: -m.t[k] <= miss(m, k))
    model.objective = pyo.Objective(expr=sum(model.t.values()))
    return model


def test_a_users_regression_ignores_its_outliers():
    model = regression([3 + 2 * k + 50 * (k in (4, 11)) for k in range(20)])
    results = pyo.SolverFactory(NAME).solve(model)
    assert pyo.check_optimal_termination(results)
    assert (model.level.value, model.slope.value) == pytest.approx((3, 2), abs=1e-12)
    assert NAME in pg.compare(model).index


def test_other_models_are_refused_by_name():
    model = pg.models.sced_lp(pg.read_case("case14"))
    with pytest.raises(IncompatibleModelError, match=f"{NAME} cannot take .* not an L1 fit"):
        pyo.SolverFactory(NAME).solve(model)
    assert NAME not in pg.compare(model).index
    net = pg.read_case("case14")
    with pytest.raises(IncompatibleModelError, match=f"nonlinear, and {NAME}"):
        pyo.SolverFactory(NAME).solve(pg.models.wlav(net, pg.simulate(net)))


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_random_fits_against_highs(seed, whole, scaling):
    """Whole numbers make ties and degenerate vertices; some fits have no answer."""
    random = np.random.default_rng(seed)
    n, m, hard = random.integers(1, 12), random.integers(12, 90), random.integers(0, 4)
    draw = (lambda *s: random.integers(-2, 3, s) * 1.0) if whole else random.standard_normal
    a = draw(*[m + hard, n] if whole else [(m + hard, n)]) * (random.random((m + hard, n)) < 0.5)
    z = a @ draw(n) + draw(m + hard) * (random.random(m + hard) < random.random())
    if not whole:
        a, z = (a * 10 ** random.uniform(-2, 2, n), z * 10.0 ** random.integers(-2, 4))
    slacks = np.eye(m + hard, m)
    matrix = np.hstack([a, slacks, -slacks])
    cost = np.append(draw(n) * random.choice([0, 0, 1, 9]), random.integers(0, 4, 2 * m))
    lower = np.append(np.where(random.random(n) < 0.3, -1, -np.inf), np.zeros(2 * m))
    upper = np.append(np.where(random.random(n) < 0.3, 1, np.inf), np.full(2 * m, np.inf))
    model = pyo.ConcreteModel()
    model.x = pg.solvers.ArrayVar(list(range(len(cost))), lower=lower, upper=upper)
    model.rows = pg.solvers.ArrayConstraint(
        list(range(len(z))), [model.x], matrix, lower=z, upper=z
    )
    model.objective = pg.solvers.ArrayObjective([model.x], cost)
    run = Runner(NAME, {"scaling": scaling}).run(model)
    bounds = np.column_stack([lower, upper])
    peer = linprog(cost, A_eq=matrix, b_eq=z, bounds=bounds, options={"presolve": False})
    assert run.status == {0: "optimal", 2: "infeasible", 3: "unbounded"}[peer.status]
    if peer.status == 0:
        assert pyo.value(model.objective) == pytest.approx(peer.fun, rel=1e-8, abs=1e-7)


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("noise", [0, 1])
def test_estimation_lps_take_fewer_pivots_than_highs(form, noise):
    net = pg.read_case("case57")
    meters = pg.simulate(net, noise=noise, bad=0.02, seed=1)
    lp = pg.models.wlav_lp(net, meters, at=pg.power_flow(net), form=form, zero_injection=True)
    table = pg.compare(lp, [NAME, "highs_primal"])
    assert (table["status"] == "optimal").all() and table["gap"].max() < 1e-8
    assert form == "dual" or table["iterations"].idxmin() == NAME


def test_a_limit_stops_it_and_a_warm_start_goes_on():
    model = regression(np.random.default_rng(0).standard_normal(200))
    whole = Runner(NAME).run(model)
    best, runner = pyo.value(model.objective), Runner(NAME)
    cut = runner.run(model, extra={"max_iterations": 3})
    assert cut.status == "iteration limit" and cut.iterations == 3
    assert pyo.value(model.objective) > best
    assert runner.run(model, warm=True).iterations == whole.iterations - 3
    assert pyo.value(model.objective) == pytest.approx(best)
    assert runner.run(model, warm=True).iterations == 0


@pytest.mark.parametrize("arguments", [{}, {"zero_injection": True}, {"lp_iterations": (70, 5)}])
def test_estimates_reach_the_interior_points_optimum(arguments):
    net = pg.read_case("case_ieee30")
    meters = pg.simulate(net, bad=0.02, seed=4)
    found = pg.estimate(net, meters, solver=NAME, start="flat", **arguments)
    usual = pg.estimate(net, meters, zero_injection="zero_injection" in arguments)
    assert found.converged and found.objective == pytest.approx(usual.objective, rel=1e-6)
    assert found.lp_iterations[-1] < found.lp_iterations[0] / 10


def test_the_last_vertex_serves_while_errors_last_and_no_longer():
    net, scans = pg.read_case("case14"), []
    for level, seed in ((1.0, 1), (1.002, 1), (1.004, 1), (1.004, 2)):
        bus = net.bus.copy()
        bus[:, 2:4] *= level
        scans.append(pg.simulate(net.replace(bus=bus), bad=0.02, seed=seed))
    quick = list(pg.estimate_many(net, scans, options={"last_vertex": True}))
    assert [not scan.history for scan in quick] == [False, True, True, False]
    for one, full in zip(quick, pg.estimate_many(net, scans), strict=True):
        assert one.converged and one.objective == pytest.approx(full.objective, rel=1e-6)
    with pytest.raises(pg.InputError, match="last_vertex"):
        pg.dispatch(net, options={"last_vertex": True})
