"""The orderings, the supernodal factor, and LPs with the structure of a dispatch over time."""

import re
from itertools import count

import numpy as np
import pyomo.environ as pyo
import pytest
import qdldl
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_grid as pg
from helpers import optimum, solve
from pyomo_grid.solvers._linalg.blocks import BlockLdl, Elimination
from pyomo_grid.solvers._linalg.factor import Work
from pyomo_grid.solvers._linalg.ldl import Ldl
from pyomo_grid.solvers._linalg.ordering import Graph, improved, minimum_degree
from pyomo_grid.solvers.compiling import SWITCH


@pytest.fixture
def kernels(monkeypatch):
    monkeypatch.setenv(SWITCH, "always")


def lattice(*sides):
    matrix = sp.csr_array((1, 1))
    for side in sides:
        matrix = sp.kronsum(
            matrix, sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        )
    return sp.triu(matrix, format="csc")


@given(st.integers(0, 10**6), st.integers(1, 260), st.sampled_from([0.0, 0.005, 0.02, 0.5]))
def test_counts_and_solutions_match_dense_algebra(seed, size, density):
    random = np.random.default_rng(seed)
    dense = np.triu(random.normal(size=(size, size)) * (random.random((size, size)) < density), 1)
    dense[: seed % 3, 3:] = 1.0  # rows that are set apart as dense
    dense += dense.T
    dense += np.diag((1 + np.abs(dense).sum(axis=0)) * random.choice([-1, 1], size))
    upper, rhs = sp.csc_array(np.triu(dense)), random.normal(size=size)
    ordering = minimum_degree(Graph(upper))
    filled = dense[np.ix_(ordering.order, ordering.order)] != 0
    for j in range(size):
        filled[j + 1 :, j + 1 :] |= np.outer(filled[j + 1 :, j], filled[j + 1 :, j])
    assert ordering.counts.tolist() == np.tril(filled).sum(axis=0).tolist()
    factor = Ldl(upper, ordering=ordering)
    factor.factor(upper.data)
    assert factor.solve(rhs) == pytest.approx(np.linalg.solve(dense, rhs))
    assert factor.negative_pivots() == (dense.diagonal() < 0).sum()


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_share_a_large_factor(monkeypatch, threads):
    monkeypatch.setattr("pyomo_grid.solvers._linalg.supernodal._SHARED_SOLVE", 0)
    upper = lattice(250, 250)
    ordering, rhs = improved(minimum_degree(Graph(upper))), np.sin(np.arange(upper.shape[0]))
    alone, shared = (Ldl(upper, Work(threads=k), ordering) for k in (1, threads))
    for factor in (alone, shared):
        factor.factor(upper.data)
        assert np.abs(factor.multiply(factor.solve(rhs)) - rhs).max() < 1e-12
    assert len(shared._backend._parts) == threads and (alone.pivots() == shared.pivots()).all()


def test_threads_share_a_large_factor_in_blocks():
    graph = lattice(170, 170)
    pattern = Elimination(graph, np.arange(0, 2 * graph.shape[0], 2, dtype=np.uint32))
    factor, rhs = BlockLdl(pattern), np.sin(np.arange(graph.shape[0]))
    factor.lower.fill(0.0)
    factor.lower[pattern.locate(graph.indices, graph.tocoo().col)] = graph.data
    factor.lower[4 * pattern.pointers[:-1] + 3] = 1.0
    factor.decompose(threads=2)
    assert len(factor._splits[2][1]) == 2
    assert np.abs((graph + sp.triu(graph, 1).T) @ factor.solve(rhs) - rhs).max() < 1e-12


def test_minimum_degree_is_level_with_suitesparses():
    upper = lattice(70, 70)
    theirs = qdldl.Solver(upper, upper=True).factors()[0].nnz + upper.shape[0]
    assert minimum_degree(Graph(upper)).entries < 1.1 * theirs


def test_dissection_is_tried_only_where_it_pays_and_there_is_time():
    thin, solid = (minimum_degree(Graph(lattice(*sides))) for sides in ((3000, 3), (22, 22, 22)))
    assert improved(thin) is thin
    assert improved(solid).operations < 0.7 * solid.operations
    assert improved(solid, seconds=1e-3) is solid


def chain(sites=12, hours=120):
    """Sites on a line, with ramps, stores, and a capacity that each hour's output stays within."""
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.S, m.T = pyo.RangeSet(0, sites - 1), pyo.RangeSet(0, hours - 1)
    m.demand = pyo.Param(m.S, m.T, initialize=lambda *_: random.uniform(50, 150), mutable=True)
    m.size, m.angle = pyo.Var(m.S, bounds=(0, None)), pyo.Var(m.S, m.T)
    m.made, m.level = pyo.Var(m.S, m.T, bounds=(0, None)), pyo.Var(m.S, m.T, bounds=(0, 80))
    m.within = pyo.Constraint(m.S, m.T, rule=lambda m, s, t: m.made[s, t] <= m.size[s])
    m.ramp = pyo.Constraint(
        m.S,
        m.T,
        [-1, 1],
        rule=lambda m, s, t, k: k * (m.made[s, t] - m.made[s, m.T.prevw(t)]) <= 30,
    )
    m.line = pyo.Constraint(
        m.S - [0], m.T, rule=lambda m, s, t: (-0.1, m.angle[s, t] - m.angle[s - 1, t], 0.1)
    )

    @m.Constraint(m.S, m.T)
    def balance(m, s, t):
        sent = sum(400 * (m.angle[s, t] - m.angle[k, t]) for k in (s - 1, s + 1) if k in m.S)
        return (
            m.made[s, t] + 0.99 * m.level[s, m.T.prevw(t)] == m.demand[s, t] + sent + m.level[s, t]
        )

    running = sum((20 + 7 * (s % 5)) * x for (s, _), x in m.made.items())
    m.objective = pyo.Objective(expr=running + 900 * sum(m.size.values()))
    return m


def test_a_dispatch_over_time_matches_highs_on_both_paths(compiled):
    model = chain(6, 100)
    results = solve(model)
    assert results.incumbent_objective == pytest.approx(optimum(model, "highs"), rel=1e-8)
    assert "again" not in results.solver_log and results.extra_info.iterations < 30
    assert ("Newton system" in results.solver_log) == compiled


@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
def test_bounds_that_stand_for_no_limit_change_little(compiled, big):
    model = chain(6, 100)
    plain = solve(model)
    for variable in (model.size, model.made, model.angle):
        variable.setub(big)
    results = solve(model)
    assert results.incumbent_objective == pytest.approx(plain.incumbent_objective, rel=1e-8)
    assert results.extra_info.iterations <= 2 * plain.extra_info.iterations


def test_the_ordering_outlives_new_numbers_bounds_and_fixed_values(kernels):
    model, solver = chain(5, 60), SolverFactory("pc_pdipa")
    assert "as before" not in solver.solve(model).solver_log
    model.demand[2, 7], model.level[1, 3].bounds = 20, (0, 0)
    model.made[0, 9].fix(60)
    results = solver.solve(model)
    assert len(re.findall("(structure|ordering) is as before", results.solver_log)) == 2
    assert results.incumbent_objective == pytest.approx(optimum(model, "highs"), rel=1e-8)
    other = chain(30, 10)
    results = solver.solve(other)
    assert results.incumbent_objective == pytest.approx(optimum(other, "highs"), rel=1e-8)


@pytest.mark.parametrize("kind", ["lp", "infeasible", "nlp"])
def test_the_time_limit_holds_in_every_phase(monkeypatch, kind):
    """The clock counts factorisations."""
    model = pg.models.opf(pg.read_case("case57")) if kind == "nlp" else chain(3, 12)
    if kind == "infeasible":
        model.short = pyo.Constraint(expr=sum(model.size.values()) <= 100)
    total, now, decompose = solve(model, max_iter=500).extra_info.factorizations, [0], Ldl.decompose

    def counted(self):
        now[0] += 1
        decompose(self)

    monkeypatch.setattr(Ldl, "decompose", counted)
    for module in ("_plugins.base", "_algorithms.monitor", "_linalg.factor"):
        monkeypatch.setattr(f"pyomo_grid.solvers.{module}.perf_counter", lambda: now[0])
    for limit in range(0, total - 4, 2):
        model = pg.models.opf(pg.read_case("case57")) if kind == "nlp" else model
        results = solve(model, time_limit=limit)
        assert results.termination_condition.name == "maxTimeLimit"
        assert results.extra_info.factorizations <= limit + 1


def test_the_time_limit_ends_the_reading_of_a_large_model(monkeypatch):
    monkeypatch.setattr("pyomo_grid.solvers._plugins.reading.perf_counter", count(1e12).__next__)
    model = chain(5, 100)
    results = pyo.SolverFactory("pc_pdipa").solve(model, timelimit=60)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert model.size[0].value is None


@pytest.mark.parametrize("at_once", [True, False])
def test_the_last_iterate_is_loaded_at_a_limit(at_once):
    model = chain(3, 12)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("pc_pdipa").solve(
        model, load_solutions=at_once, options={"max_iter": 1}
    )
    if not at_once:
        model.solutions.load_from(results)
    assert results.solver.termination_condition == "maxIterations"
    last = results.extra_info["history"][-1]
    assert last.primal_infeasibility > 1e-5 and len(model.dual) > 0
    assert pyo.value(model.objective) == pytest.approx(last.primal_objective, rel=0.2)


def with_a_trade(most, margin, curvature):
    """A dispatch beside a purchase at 20 that is sold for `margin` more."""
    m = chain(4, 4)
    m.bought, m.sold = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, None))
    m.trade = pyo.Constraint(expr=m.bought == m.sold)
    if curvature:
        m.objective.expr += curvature * sum(x**2 for x in m.made.values())
    m.objective.expr += 20 * m.bought - (20 + margin) * m.sold
    return m


@pytest.mark.parametrize("curvature", [0, 0.05])
@pytest.mark.parametrize(("most", "margin"), [(1e9, 1), (1e9, 5), (1e10, 1e-3)])
def test_a_bound_that_stands_for_no_limit_may_be_reached(most, margin, curvature):
    without, model = with_a_trade(0, margin, curvature), with_a_trade(most, margin, curvature)
    for each in (without, model):
        assert pyo.check_optimal_termination(pyo.SolverFactory("pc_pdipa").solve(each))
    expected = pyo.value(without.objective) - margin * most
    assert pyo.value(model.objective) == pytest.approx(expected, rel=1e-6)


def test_the_nonlinear_path_cannot_overrule_a_better_point_of_a_qp():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Var([1, 2], bounds=(0, 100)), pyo.Var(range(3), bounds=(0, None))
    m.demand = pyo.Constraint(expr=m.p[1] + m.p[2] + m.x[0] == 90)
    m.trade = pyo.Constraint(expr=m.x[1] == m.x[2])
    cost = sum(20 * p + 0.05 * k * p**2 for k, p in m.p.items()) + 1e4 * m.x[0]
    m.objective = pyo.Objective(expr=cost + 20 * m.x[1] - (20 + 1e-6) * m.x[2])
    results = pyo.SolverFactory("pc_pdipa").solve(m, load_solutions=False)
    assert results.solver.termination_condition == "minStepLength"
