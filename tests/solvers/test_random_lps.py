import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from helpers import linear_model, optimum, solve

SOLVERS = ["pc_pdipa", "pdipa", "affine_scaling", "log_barrier"]
seeds = st.integers(0, 10**6)


def random_lp(seed, deficient=False, scaled=False):
    """A degenerate optimum is planted, among free, fixed, boxed and one-sided columns and rows."""
    random = np.random.default_rng(seed)
    m, n = random.integers(2, 12), random.integers(3, 16)
    matrix = random.integers(-4, 5, (m, n)) * (random.random((m, n)) < 0.5) * 1.0
    matrix[np.arange(m), random.integers(n, size=m)] = 1.0
    if deficient:
        matrix = np.vstack([matrix, matrix[0] + 9 * matrix[1], matrix[1]])

    def around(values):
        gaps = random.choice([0.0, 1.0, 3.0, np.inf], (2, len(values)))
        sides = (gaps[0] == 0) * 1.0 - (gaps[1] == 0)
        return values - gaps[0], values + gaps[1], sides * random.integers(0, 3, len(values))

    x = random.integers(-3, 4, n) * 1.0
    lower, upper, z = around(x)
    row_lower, row_upper, y = around(matrix @ x)
    cost = matrix.T @ y + z
    rows, columns = (
        2.0 ** random.integers(-10, 11, k) if scaled else np.ones(k) for k in matrix.shape
    )
    bounds = lower / columns, upper / columns
    return (
        cost * columns,
        rows[:, None] * matrix * columns,
        (row_lower * rows, row_upper * rows),
        bounds,
    ), cost @ x


def assert_optimality_conditions(model, tolerance):
    gradient = pyo.ComponentMap((v, 0.0) for v in model.x.values())
    for weight, expression in [
        (1, model.objective.expr),
        *((-model.dual[r], r.body) for r in model.rows.values()),
    ]:
        terms = pyo.expr.decompose_term(expression)[1]
        for coefficient, variable in terms:
            if variable is not None:
                gradient[variable] += weight * coefficient
    items = [(r, pyo.value(r.body), model.dual[r]) for r in model.rows.values()]
    items += [(v, v.value, model.rc[v]) for v in model.x.values() if v.value is not None]
    for item, value, multiplier in items:
        below = np.inf if item.lb is None else value - item.lb
        above = np.inf if item.ub is None else item.ub - value
        assert min(below, above) >= -tolerance
        assert abs(multiplier) * min(below if multiplier > 0 else above, 1.0) <= tolerance
    for variable, cost in model.rc.items():
        assert cost == pytest.approx(gradient[variable], abs=tolerance)


@pytest.mark.parametrize("solver", SOLVERS)
@given(seed=seeds, deficient=st.booleans(), scaled=st.booleans(), presolve=st.booleans())
def test_planted_optimum_is_found(solver, seed, deficient, scaled, presolve):
    data, best = random_lp(seed, deficient, scaled)
    model = linear_model(*data)
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    ended = solve(model, solver, presolve=presolve).termination_condition.name
    assert ended == "convergenceCriteriaSatisfied"
    assert pyo.value(model.objective) == pytest.approx(best, rel=1e-6, abs=1e-6)
    if not scaled:
        assert_optimality_conditions(model, 1e-5)
        assert optimum(model, "highs") == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
@given(seed=seeds, scaled=st.booleans())
@example(seed=394456, scaled=False)  # affine scaling runs away to 1e14
def test_contradictory_rows_are_infeasible(solver, seed, scaled):
    (cost, matrix, (low, high), bounds), _ = random_lp(seed, scaled=scaled)
    extra = np.abs(matrix).sum(axis=0) + 1
    matrix = np.vstack([matrix, extra, 2 * extra])
    model = linear_model(
        cost,
        matrix,
        (np.append(low, [1, -np.inf]), np.append(high, [np.inf, -extra.max()])),
        bounds,
    )
    assert solve(model, solver).termination_condition.name == "provenInfeasible"


@pytest.mark.parametrize("solver", SOLVERS)
@given(seed=seeds)
def test_a_planted_ray_is_unbounded(solver, seed):
    (cost, matrix, rows, (lower, upper)), _ = random_lp(seed)
    column = matrix[:, :2].sum(axis=1, keepdims=True)
    bounds = np.append(lower, [0, 0]), np.append(upper, [np.inf, np.inf])
    model = linear_model(
        np.append(cost, [1, -2]), np.hstack([matrix, column, -column]), rows, bounds
    )
    assert solve(model, solver).termination_condition.name == "unbounded"


@pytest.mark.parametrize(
    ("solver", "options"),
    [(name, {"preset": preset}) for name in SOLVERS[:2] for preset in ("paper", "baseline")]
    + [("pc_pdipa", {"linear_system": form}) for form in ("normal", "augmented")]
    + [
        ("pc_pdipa", {"correctors": 3, "gondzio": 0}),
        ("pdipa", {"separate_steps": False, "start": "lustig", "xi_3": 0.1}),
    ],
)
def test_presets_and_options_reach_the_optimum(solver, options):
    random = np.random.default_rng(3)
    matrix = random.normal(size=(15, 40))
    rhs = matrix @ random.uniform(-0.5, 0.5, 40)
    model = linear_model(random.normal(size=40), matrix, (rhs, rhs), (-np.ones(40), np.ones(40)))
    assert optimum(model, solver, **options) == pytest.approx(optimum(model, "highs"), rel=1e-6)


@given(seed=seeds)
def test_parallel_rows_become_one_and_keep_their_duals(seed):
    (cost, matrix, (low, high), bounds), best = random_lp(seed)
    none = np.full(len(low), np.inf)
    sides = np.concatenate([low, -3 * high, low - 1]), np.concatenate([none, none, none])
    model = linear_model(cost, np.vstack([matrix, -3 * matrix, matrix]), sides, bounds)
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    results = solve(model)
    assert int(results.solver_log.split()[2]) <= len(low)
    assert pyo.value(model.objective) == pytest.approx(best, abs=1e-6)
    assert_optimality_conditions(model, 1e-5)


@given(seed=seeds)
def test_warm_start_gives_the_cold_answer(seed):
    model = linear_model(*random_lp(seed)[0])
    best = optimum(model)
    assert optimum(model, warm_start=True) == pytest.approx(best, abs=1e-6)
    model.extra = pyo.Constraint(expr=sum(model.x.values()) <= 1e3)
    assert optimum(model, warm_start=True) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("leverage", [1.0, 1e4])
@given(st.integers(0, 10**6))
def test_l1_regression_with_far_targets_matches_highs(leverage, seed):
    """At a leverage point a far target is the one that gets fitted."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(60, 3))
    target = matrix @ [1.0, 2, 3] + random.normal(size=60)
    matrix[:2] *= leverage
    target[:4] += 10.0 ** random.uniform(3, 7, 4) * random.choice([-1, 1], 4)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3))
    model.over, model.under = (pyo.Var(range(60), bounds=(0, None)) for _ in range(2))
    model.fit = pyo.Constraint(
        range(60),
        rule=lambda m, i: (
            sum(matrix[i, j] * m.x[j] for j in range(3)) + m.over[i] - m.under[i] == target[i]
        ),
    )
    model.objective = pyo.Objective(expr=sum(model.over.values()) + sum(model.under.values()))
    expected = solve(model, "highs").incumbent_objective
    results = solve(model)
    assert results.extra_info.path == "l1 primal"
    assert results.incumbent_objective == pytest.approx(expected, rel=1e-8)
    assert results.extra_info.history[-1].primal_objective == pytest.approx(expected, rel=1e-8)
