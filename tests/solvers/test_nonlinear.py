import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.util import IncompatibleModelError

from helpers import optimum, solve
from pyomo_grid.solvers._calculus.evaluator import Evaluator
from pyomo_grid.solvers._calculus.jets import FUNCTIONS
from pyomo_grid.solvers._plugins.extract import Extraction

both = pytest.mark.parametrize("name", ["pc_pdipa", "cyipopt_direct"])


def variables(*values, bounds=(None, None)):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(values)), initialize=dict(enumerate(values)), bounds=bounds)
    return model, *model.x.values()


@both
def test_hock_schittkowski_71(name):
    m, a, b, c, d = variables(1, 5, 5, 1, bounds=(1, 5))
    m.product = pyo.Constraint(expr=a * b * c * d >= 25)
    m.sphere = pyo.Constraint(expr=a**2 + b**2 + c**2 + d**2 == 40)
    m.objective = pyo.Objective(expr=a * d * (a + b + c) + c)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert optimum(m, name) == pytest.approx(17.014017, abs=1e-6)
    assert [m.dual[m.product], m.dual[m.sphere]] == pytest.approx([0.552294, -0.161469], abs=1e-5)


@both
@pytest.mark.parametrize(
    ("start", "build", "expected"),
    [
        ((-1.2, 1), lambda a, b: (100 * (b - a**2) ** 2 + (1 - a) ** 2, []), 0),
        ((2, 2), lambda a, b: (pyo.log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 == 4]), -(3**0.5)),
        ((-10, 10), lambda a, b: (a - b, [-3 * a**2 + 2 * a * b - b**2 + 1 >= 0]), -1),
        ((0.1, 0.2), lambda a, b: (-a * b, [a**2 + b**2 <= 2]), -1),
        ((5, 5), lambda a, b: (a - pyo.log(a) + pyo.exp(b) - b, []), 2),
        ((3, 3), lambda a, b: (a**2 + b**2, [a + b == 2, 2 * a + 2 * b == 4, a * b <= 5]), 2),
    ],
)
def test_known_optima(name, start, build, expected):
    m, *x = variables(*start)
    objective, rows = build(*x)
    m.objective = pyo.Objective(expr=objective)
    m.rows = pyo.ConstraintList(rule=rows) if rows else pyo.ConstraintList()
    assert optimum(m, name) == pytest.approx(expected, abs=1e-6)


@both
def test_disjoint_discs_are_locally_infeasible(name):
    m, a, b = variables(0, 1)
    m.rows = pyo.ConstraintList(rule=[a**2 + b**2 <= 1, (a - 3) ** 2 + b**2 <= 1])
    m.objective = pyo.Objective(expr=b, sense=pyo.maximize)
    assert solve(m, name).termination_condition.name == "locallyInfeasible"


@pytest.mark.parametrize("function", FUNCTIONS)
def test_derivatives_match_finite_differences(function):
    m, a, b = variables(0.4, 0.7)
    inner = a * b + (1 if function == "acosh" else 0)
    m.row = pyo.Constraint(
        expr=getattr(pyo, function)(inner) / (1 + b) + a**b - 2**a * a * a + (b - a) ** 3 <= 9
    )
    problem = Extraction(m).problem
    function, x, steps = Evaluator(problem.rows, problem.start), problem.start, 1e-6 * np.eye(2)
    point, hessian = function.at(x, second=True), np.zeros((2, 2))
    np.add.at(hessian, function.hessian_pattern, point.hessian(np.ones(1)))
    assert point.values[0] == pytest.approx(pyo.value(m.row.body))
    slopes = [(function.values(x + h) - function.values(x - h))[0] / 2e-6 for h in steps]
    bends = [
        (function.at(x + h).jacobian - function.at(x - h).jacobian).toarray()[0] / 2e-6
        for h in steps
    ]
    assert point.jacobian.toarray()[0] == pytest.approx(slopes, abs=1e-7)
    assert hessian == pytest.approx(np.triu(bends), abs=1e-6)


@pytest.mark.parametrize("form", ["split", "envelope"])
def test_a_users_l1_regression_takes_the_fast_path(form):
    random = np.random.default_rng(0)
    data = random.normal(size=(60, 4))
    observed = data @ [1, 2, 3, 4] + random.standard_cauchy(60)
    m, *x = variables(0, 0, 0, 0)
    m.u = pyo.Var(range(60), bounds=(0, None))
    m.v = pyo.Var(range(60), bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for i in range(60):
        error = sum(float(a) * v for a, v in zip(data[i], x, strict=True)) - float(observed[i])
        for row in (
            [error == m.u[i] - m.v[i]] if form == "split" else [error <= m.u[i], -m.u[i] <= error]
        ):
            m.rows.add(row)
    m.objective = pyo.Objective(
        expr=sum(m.u.values()) + (sum(m.v.values()) if form == "split" else 0)
    )
    results = solve(m)
    assert results.extra_info.path.startswith("l1")
    assert results.incumbent_objective == pytest.approx(optimum(m, "highs"), rel=1e-7)


def test_least_squares_takes_a_plain_sum_of_squares():
    from scipy.optimize import curve_fit

    t = np.linspace(0, 2, 15)
    y = 2 * np.exp(-1.3 * t) + 0.02 * np.sin(9 * t)
    m, a, b = variables(1, 0)
    m.objective = pyo.Objective(
        expr=sum((a * pyo.exp(b * p) - q) ** 2 for p, q in zip(t.tolist(), y.tolist(), strict=True))
    )
    solve(m, "least_squares")
    assert [a.value, b.value] == pytest.approx(
        curve_fit(lambda t, a, b: a * np.exp(b * t), t, y, [1, 0])[0], abs=1e-5
    )
    m.tie = pyo.Constraint(expr=a * b == -2)
    assert optimum(m, "least_squares") == pytest.approx(optimum(m, "cyipopt_direct"), rel=1e-6)
    a.setub(9)
    with pytest.raises(IncompatibleModelError, match="bounds or inequalities"):
        solve(m, "least_squares")
    m.objective.set_value(a**2 + b)
    with pytest.raises(IncompatibleModelError, match="not a sum of squares"):
        solve(m, "least_squares")


@both
def test_variables_without_values_do_not_start_on_a_saddle(name):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 2)
    model.objective = pyo.Objective(expr=model.x * model.y, sense=pyo.maximize)
    assert solve(model, name).incumbent_objective == pytest.approx(1, abs=1e-6)


def test_a_circle_is_found_without_a_start():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.circle = pyo.Constraint(expr=model.x**2 + model.y**2 == 2)
    solve(model)
    assert model.circle.body() == pytest.approx(2)
