"""Reading Pyomo expressions: their values, their cost, and reading them only once."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.contrib.solver.common.factory import SolverFactory

from helpers import optimum, solve
from pyomo_grid.solvers._plugins.extract import Extraction
from pyomo_grid.solvers.calculus import Evaluator

OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: pyo.tanh(a * b),
    lambda a, b: 3 * a / (2 + b**2),
    lambda a, b: pyo.sin(a) ** 2 - b,
    lambda a, b: abs(a - 0.123) * pyo.cos(b),
    lambda a, b: pyo.Expr_if(a <= b + 0.0123, pyo.cos(a), b / 2),
    lambda a, b: pyo.Expr_if(pyo.inequality(0.11, a, 0.87), 1, 2) * b,
    lambda a, b: (1.5 + pyo.sin(a)) ** pyo.cos(b),
]


@given(
    st.lists(st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 99), st.booleans()), max_size=9)
)
def test_random_expressions_match_pyomos_values_and_finite_differences(steps):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize=lambda _, k: 0.3 + 0.21 * k)
    model.p, model.named = pyo.Param(initialize=0.7, mutable=True), pyo.Expression(pyo.Any)
    model.x[2].fix()
    pool = [model.p * model.x[2], model.x[1], model.x[0]]
    for operation, other, is_named in steps:
        pool.append(operation(pool[-1], pool[other % len(pool)]))
        if is_named:
            model.named[len(pool)] = pool[-1]
            pool[-1] = model.named[len(pool)]
    model.objective = pyo.Objective(expr=pool[-1] + model.x[0] * model.x[1])
    first = Extraction(model)
    model.p, model.x[2] = -0.4, 0.9
    problem = Extraction(model, earlier=first.reading).problem
    x = problem.start
    assert problem.value(x) == pytest.approx(pyo.value(model.objective))
    assert problem.rows(x) == pytest.approx(problem.row_lower, abs=1e-9)
    function, shifts = Evaluator(problem.objective, x), 1e-6 * np.eye(len(x))
    point, hessian = function.at(x, second=True), np.zeros((len(x), len(x)))
    np.add.at(hessian, function.hessian_pattern, point.hessian(np.ones(1)))
    slopes = [(function.values(x + h) - function.values(x - h))[0] / 2e-6 for h in shifts]
    bends = [
        (function.at(x + h).jacobian - function.at(x - h).jacobian).toarray()[0] for h in shifts
    ]
    assert point.jacobian.toarray()[0] == pytest.approx(slopes, rel=1e-5, abs=1e-6)
    assert hessian == pytest.approx(np.triu(bends) / 2e-6, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("solver", ["pc_pdipa", "cyipopt_direct"])
def test_an_external_function_with_a_constant_argument(solver):
    def fgh(arguments, fgh, fixed):
        a, p, b = arguments
        return (
            (a - p) ** 2 + (a - b) ** 2,
            [4 * a - 2 * p - 2 * b, 2 * (p - a), 2 * (b - a)],
            [4, -2, 2, -2, 0, 2],
        )

    model = pyo.ConcreteModel()
    model.x, model.f = pyo.Var([1, 2], initialize=1), pyo.ExternalFunction(fgh=fgh)
    model.objective = pyo.Objective(expr=model.f(model.x[1], 4, model.x[2] ** 2))
    assert optimum(model, solver) == pytest.approx(0, abs=1e-10)
    assert [v.value for v in model.x.values()] == pytest.approx([4, 2])


@pytest.mark.parametrize("solver", ["pc_pdipa", "least_squares"])
def test_a_long_chain_of_shared_expressions(solver):
    model = pyo.ConcreteModel()
    model.x, model.state = pyo.Var(initialize=0.3), pyo.Expression(range(300))
    state = model.x
    for k in range(300):  # 2^300 nodes, if sharing were ignored
        model.state[k] = state + 0.002 * pyo.sin(state)
        state = model.state[k]
    model.objective = pyo.Objective(expr=(state - 1) ** 2)
    assert solve(model, solver).solution_status.name == "optimal"
    value = model.x.value
    for _ in range(300):
        value += 0.002 * np.sin(value)
    assert value == pytest.approx(1)


def test_long_sums_add_entries_in_proportion():
    model, n = pyo.ConcreteModel(), 400
    model.x = pyo.Var(range(n), initialize=0)
    model.norm = pyo.Expression(expr=sum(v**2 for v in model.x.values()))
    model.rows = pyo.Constraint(range(n), rule=lambda m, k: m.norm + m.x[k] <= 9)
    own = sum((v - 1) ** 2 for v in model.x.values())
    model.objective = pyo.Objective(expr=own + sum(model.x.values()) ** 2)
    problem = Extraction(model).problem
    assert Evaluator(problem.rows, problem.start).pattern.nnz < 10 * n
    assert len(Evaluator(problem.objective, problem.start).hessian_pattern[0]) < 2 * n
    assert optimum(model) == pytest.approx(n**2 / (n + 1))


def test_numbers_are_taken_without_reading_again_and_structure_is_read():
    m, solver = pyo.ConcreteModel(), SolverFactory("pc_pdipa")
    m.p = pyo.Param([1, 2, 3], initialize={1: 1.0, 2: 0.0, 3: 2.0}, mutable=True)
    m.x, m.z = pyo.Var([1, 2], bounds=(0.1, 4 * m.p[1]), initialize=1), pyo.Var(initialize=2)
    m.z.fix()
    m.part = pyo.Expression(expr=m.p[1] * m.x[1] + m.z * m.x[2])
    m.row = pyo.Constraint(expr=(m.p[1], m.part + m.p[2] * m.x[1] ** 2, 5))
    m.objective = pyo.Objective(expr=(m.x[1] - 5 * m.p[1]) ** 2 + m.x[2] ** m.p[3] - 3 * m.x[2])
    solver.solve(m)
    for change, is_structural in [
        (lambda: m.p[1].set_value(1.5), False),
        (lambda: m.p[2].set_value(0.1), True),  # a nonlinear term comes into being
        (lambda: m.p[2].set_value(0.3), False),
        (lambda: m.x[2].setlb(0.5), False),
        (lambda: m.z.fix(3), False),
        (lambda: m.p[3].set_value(4), True),
        (lambda: m.part.set_value(m.x[1] + m.x[2]), True),
        (lambda: m.x[2].fix(1), True),
        (lambda: m.row.set_value(m.x[1] <= 2), True),
        (lambda: m.row.deactivate(), True),
        (lambda: m.objective.set_value(m.x[1] ** 3), True),
    ]:
        change()
        results = solver.solve(m)
        assert ("only its numbers were read" in results.solver_log) != is_structural
        expected = optimum(m.clone(), "cyipopt_direct")
        assert results.incumbent_objective == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_a_start_without_a_value_is_an_error():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=-1)
    model.objective = pyo.Objective(expr=model.x - pyo.log(model.x))
    assert solve(model).termination_condition.name == "error"


@pytest.mark.parametrize("name", ["pc_pdipa", "cyipopt_direct"])
@pytest.mark.parametrize(
    "term",
    [
        lambda m, v: pyo.sqrt(m.p * v[0]),
        lambda m, v: (m.off * v[0] + m.p * v[1]) ** 0.5,
        lambda m, v: m.p * sum(x**2.5 for x in v) ** 2,
        lambda m, v: pyo.Expr_if(m.p >= 1, sum(x**2.5 for x in v) ** 2, 0),
        lambda m, v: pyo.Expr_if(v[0] >= 0.9, sum(pyo.log(x) ** 2 for x in v), 0),
    ],
)
def test_a_switched_off_term_leaves_no_trace(name, term):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(20), bounds=(-1, 1), initialize=0.5)
    m.p, m.off = pyo.Param(initialize=0, mutable=True), pyo.Var()
    m.off.fix(0)
    v = list(m.v.values())
    m.cost = pyo.Objective(expr=sum((x + 0.5) ** 2 for x in v) + term(m, v))
    solve(m, name)
    assert [x.value for x in v] == pytest.approx([-0.5] * 20, abs=1e-6)


def test_a_term_is_switched_on_and_off_between_solves():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(0, 9), initialize=3), pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=(m.x - 4) ** 2 - pyo.sqrt(m.p * m.x))
    solver = pyo.SolverFactory("pc_pdipa")
    for p in (1, 0, 4, 9):
        m.p = p
        solver.solve(m)
        assert 2 * (m.x.value - 4) == pytest.approx(0.5 * (p / m.x.value) ** 0.5, abs=1e-6)


@pytest.mark.parametrize("name", ["pc_pdipa", "cyipopt_direct"])
def test_no_slope_at_the_start_is_an_error(name):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + m.y)
    m.norm = pyo.Constraint(expr=pyo.sqrt(m.x**2 + m.y**2) <= 3)
    result = pyo.SolverFactory(name).solve(m, load_solutions=False)
    assert result.solver.termination_condition == pyo.TerminationCondition.error


def test_a_deep_minimum_is_not_called_unbounded():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None), initialize=1)
    m.cost = pyo.Objective(expr=-(m.x**3) + 1e-6 * m.x**4)
    solve(m, "pc_pdipa")
    assert m.x.value == pytest.approx(750_000)
