"""Convex QPs on the LP engine, against planted optima and HiGHS."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from test_random_lps import random_lp, seeds

from helpers import linear_model, optimum, solve


def with_squares(model, roots, centre):
    x = list(model.x.values())
    for root in roots:
        model.objective.expr += (
            sum(float(a) * (v - c) for a, v, c in zip(root, x, centre, strict=True) if a) ** 2
        )
    return model


@given(seeds, st.booleans(), st.booleans(), st.sampled_from(["auto", "normal", "augmented"]))
def test_a_planted_optimum_is_found(compiled, seed, deficient, scaled, form):
    """Squares that vanish at an optimum of the LP leave its value as it is."""
    data, best = random_lp(seed, deficient, scaled)
    model = linear_model(*data)
    optimum(model, "highs")
    centre = np.clip([v.value or 0.0 for v in model.x.values()], *data[3]).tolist()
    random = np.random.default_rng(seed)
    roots = random.integers(-2, 3, (3, len(centre))) * (random.random((3, len(centre))) < 0.4)
    roots[0, 0] = 1
    roots = roots * np.abs(data[1]).max(axis=0).clip(1e-3) ** scaled
    results = solve(with_squares(model, roots, centre), linear_system=form)
    assert (results.solution_status.name, results.extra_info.path) == ("optimal", "qp")
    assert pyo.value(model.objective) == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", [10000267, 10001390, 10002870, 10003155])
def test_a_slow_end_is_not_taken_for_an_optimum(seed):
    """Squares of very unlike weights, written out, so that their constant hides the optimum."""
    data, best = random_lp(seed, seed & 1, seed & 2)
    optimum(model := linear_model(*data), l1_path=False)
    weights, constant = np.abs(data[1]).max(axis=0).clip(1e-3) ** 2, 0.0
    for j in range(0, len(weights), 2):
        x, weight = model.x[j], float(weights[j])
        centre = float(np.clip(x.value or 0.0, data[3][0][j], data[3][1][j]))
        model.objective.expr += weight * x**2 - 2 * weight * centre * x
        constant += weight * centre**2
    assert optimum(model) + constant == pytest.approx(best, abs=1e-9 * constant)


@pytest.mark.parametrize("sense", [1, -1])
@given(seeds)
def test_duals_and_reduced_costs_match_highs(compiled, sense, seed):
    random = np.random.default_rng(seed)
    matrix, inside = random.normal(size=(4, 9)), random.uniform(-0.5, 0.5, 9)
    matrix[3, 1:] = 0  # a row that presolve makes a bound
    rows = matrix @ inside - [0, 0.1, np.inf, 0.1], matrix @ inside + [0, 0.1, 0.1, 0.1]
    model = linear_model(3 * random.normal(size=9), matrix, rows, (-np.ones(9), np.ones(9)))
    with_squares(model, np.eye(9) + np.eye(9, k=1) / 2, np.zeros(9))
    model.objective.expr *= sense
    model.objective.sense = sense
    model.x[8].fix(inside[8])
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    found = []
    assume(solve(model, "highs").solution_status.name == "optimal")  # its QP solver can fail
    for solver in ("highs", "pc_pdipa"):
        value = optimum(model, solver)
        costs = [model.rc[model.x[j]] for j in range(8)]
        found.append([value, *map(model.dual.get, model.rows.values()), *costs])
    assert found[1] == pytest.approx(found[0], abs=1e-4)


def box():
    model = pyo.ConcreteModel()
    model.x, model.y = (pyo.Var(bounds=(-1, 2), initialize=0.5) for _ in range(2))
    model.row = pyo.Constraint(expr=model.x + model.y >= 0.5)
    return model


@pytest.mark.parametrize(
    ("objective", "path"),
    [
        (lambda x, y: (x - y) ** 2 + x / 3, "qp"),
        (lambda x, y: x * x + x * y + y * y, "qp"),
        (lambda x, y: x * x + 2.001 * x * y + y * y, "nlp"),
        (lambda x, y: x * y, "nlp"),
        (lambda x, y: x * x - y * y, "nlp"),
        (lambda x, y: x * x * y + 9 * x * x + y * y, "nlp"),
        (lambda x, y: abs(x + 3) * x + y * y, "nlp"),
        (lambda x, y: x * x / (y + 3) + y * y, "nlp"),
        (lambda x, y: pyo.Expr_if(x >= -3, x * x, x) + y * y, "nlp"),
        (lambda x, y: 2**x + y * y, "nlp"),
    ],
)
def test_only_convex_quadratics_take_the_path(objective, path):
    model = box()
    model.objective = pyo.Objective(expr=objective(model.x, model.y))
    results = solve(model)
    assert (results.solution_status.name, results.extra_info.path) == ("optimal", path)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_variable_times_a_long_sum_is_written_out(sign):
    random, model = np.random.default_rng(0), pyo.ConcreteModel()
    risk = np.cov(random.normal(size=(20, 40)))
    model.x = pyo.Var(range(20), bounds=(0, 1))
    model.whole = pyo.Constraint(expr=sum(model.x.values()) == 1)
    pulls = [
        sum(float(a) * x for a, x in zip(r, model.x.values(), strict=True)) + r[0] for r in risk
    ]
    model.objective = pyo.Objective(expr=sign * sum(model.x[j] * pulls[j] for j in range(20)))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(model)
    assert results.extra_info.path == ("qp" if sign > 0 else "nlp")
    if sign > 0:
        found = results.incumbent_objective, model.dual[model.whole]
        assert found == pytest.approx((optimum(model, "highs"), model.dual[model.whole]), abs=1e-6)


def test_convexity_is_judged_again_after_an_edit():
    model, solver = box(), pyo.SolverFactory("pc_pdipa")
    model.bend = pyo.Param(initialize=1.0, mutable=True)
    model.objective = pyo.Objective(expr=model.x**2 + model.bend * model.y**2)
    for bend, path, value in ((1, "qp", 0.125), (-1, "nlp", -4), (3, "qp", 0.1875)):
        model.bend = bend
        assert solver.solve(model).extra_info["path"] == path
        assert pyo.value(model.objective) == pytest.approx(value, abs=1e-6)


def test_infeasible_and_unbounded_qps_are_proved():
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = (pyo.Var(bounds=(0, None)) for _ in range(3))
    model.row = pyo.Constraint(expr=model.x + model.y - model.z >= 1)
    model.objective = pyo.Objective(expr=(model.x - model.y) ** 2 - model.x + model.z)
    assert solve(model).termination_condition.name == "unbounded"
    model.objective.expr += 1e-6 * model.y**2  # the ray of the linear part is now curved
    assert optimum(model) == pytest.approx(-250000.25, rel=1e-7)
    model.other = pyo.Constraint(expr=2 * model.x + 2 * model.y - 2 * model.z <= 1)
    assert solve(model).termination_condition.name == "provenInfeasible"
