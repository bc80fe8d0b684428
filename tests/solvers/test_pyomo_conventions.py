import inspect
import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import (
    IncompatibleModelError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
)

import pyomo_grid as pg
from helpers import linear_model, optimum, solve

every_solver = pytest.mark.parametrize(
    "name", ["pc_pdipa", "pdipa", "affine_scaling", "log_barrier"]
)


def diet():
    m = pyo.ConcreteModel()
    m.price = pyo.Param(initialize=3.0, mutable=True)
    m.x = pyo.Var([1, 2, 3], bounds=(0, 10))
    m.first = pyo.Constraint(expr=m.x[1] + 2 * m.x[2] + m.x[3] >= 8)
    m.second = pyo.Constraint(expr=(1, 3 * m.x[1] - m.x[2] + 2 * m.x[3], 7))
    m.objective = pyo.Objective(expr=m.price * m.x[1] + 2 * m.x[2] + 4 * m.x[3])
    return m


def dense(seed=0, change=0.0):
    random = np.random.default_rng(seed)
    matrix = random.random((30, 60))
    rhs = matrix.sum(axis=1)
    return linear_model(
        random.random(60) + change, matrix, (rhs, rhs), (np.zeros(60), np.full(60, np.inf))
    )


@every_solver
def test_each_change_gives_the_answer_of_a_fresh_model(name):
    model, solver = diet(), pyo.SolverFactory(name)
    changes = [
        lambda: None,
        lambda: model.x[1].fix(2),
        model.x[1].unfix,
        model.second.deactivate,
        lambda: model.price.set_value(0.5),
        lambda: model.x[1].setub(1),
        lambda: model.objective.set_sense(pyo.maximize),
    ]
    for change in changes:
        change()
        assert pyo.check_optimal_termination(solver.solve(model, warmstart=True))
        assert pyo.value(model.objective) == pytest.approx(
            optimum(model.clone(), "highs"), abs=1e-5
        )


@every_solver
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_and_reduced_costs_match_highs(name, sense):
    found = []
    for solver in (name, "highs"):
        model = diet()
        model.objective.set_sense(sense)
        model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        model.solutions.load_from(pyo.SolverFactory(solver).solve(model, load_solutions=False))
        found.append(
            [
                model.dual[model.first],
                model.dual[model.second],
                *(model.rc[v] for v in model.x.values()),
            ]
        )
    assert found[0] == pytest.approx(found[1], abs=1e-5)


@every_solver
@pytest.mark.parametrize("fault", ["infeasible", "unbounded"])
def test_failures_look_like_those_of_highs(name, fault):
    model = diet()
    if fault == "infeasible":
        model.third = pyo.Constraint(expr=sum(model.x.values()) <= 1)
    else:
        model.x[2].setub(None)
        model.second.deactivate()
        model.objective.set_sense(pyo.maximize)
    ended = [
        pyo.SolverFactory(s).solve(model, load_solutions=False).solver.termination_condition
        for s in (name, "highs")
    ]
    assert ended[0] == ended[1] == fault
    with pytest.raises(NoOptimalSolutionError):
        SolverFactory(name).solve(model)
    if fault == "infeasible":
        with pytest.raises(NoFeasibleSolutionError):
            pyo.SolverFactory(name).solve(model)


@every_solver
def test_limits_are_never_success_and_do_not_linger(name):
    solver, model = pyo.SolverFactory(name), dense()
    assert (
        solver.solve(
            model, options={"max_iterations": 2}, load_solutions=False
        ).solver.termination_condition
        == "maxIterations"
    )
    assert (
        solver.solve(model, timelimit=0, load_solutions=False).solver.termination_condition
        == "maxTimeLimit"
    )
    assert pyo.check_optimal_termination(solver.solve(model))


class Watcher(io.TextIOBase):
    """Presses Ctrl-C on seeing the line of iteration 2."""

    def write(self, text):
        if text.split()[0] == "2":
            raise KeyboardInterrupt
        return len(text)


@every_solver
def test_the_log_is_live_and_ctrl_c_interrupts(name):
    results = SolverFactory(name).solve(
        dense(), tee=Watcher(), load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert results.termination_condition.name == "interrupted"
    assert results.extra_info.iterations == 2


def test_history_has_every_iteration():
    model = dense()
    info = solve(model).extra_info
    assert [line.iteration for line in info.history] == list(range(info.iterations + 1))
    assert info.history[-1].dual_objective == pytest.approx(pyo.value(model.objective), rel=1e-7)
    assert info.residuals.worst < 1e-8
    assert pyo.SolverFactory("pc_pdipa").solve(model).extra_info["history"] == info.history


def test_warm_start_saves_iterations():
    model = dense()
    solve(model)
    model.objective.set_value(model.objective.expr + 1e-3 * model.x[0])
    assert (
        solve(model, warm_start=True).extra_info.iterations
        < 0.7 * solve(model).extra_info.iterations
    )


def test_crossover_gives_a_vertex():
    model = linear_model([1, 1], [[1, 1]], ([1], [np.inf]), ([0, 0], [2, 2]))
    solve(model)
    assert model.x[0].value == pytest.approx(0.5)
    assert "HiGHS" in solve(model, crossover=True).extra_info.message
    assert sorted(v.value for v in model.x.values()) == [0, 1]


@every_solver
def test_what_cannot_be_solved_is_refused_by_name(name):
    model = diet()
    model.x[2].domain = pyo.Integers
    with pytest.raises(IncompatibleModelError, match=r"x\[2\].*integer"):
        solve(model, name)
    model.x[2].fix(1)
    model.bent = pyo.Constraint(expr=pyo.floor(model.x[1]) * model.x[3] <= 4)
    with pytest.raises(IncompatibleModelError, match="bent"):
        solve(model, name)
    model.bent.set_value(model.x[1] * model.x[3] <= 4)
    if name != "pc_pdipa":
        with pytest.raises(IncompatibleModelError, match="'bent' is nonlinear"):
            solve(model, name)
    model.bent.deactivate()
    model.choice = pyo.SOSConstraint(var=model.x, sos=1)
    with pytest.raises(IncompatibleModelError, match="choice"):
        solve(model, name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerence": 1}, "Known: .*tolerance"),
        ({"preset": "x"}, "paper"),
        ({"gondzio": 1.5}, "whole"),
        ({"step_factor": 2}, "between"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(pg.solvers.OptionError, match=message):
        solve(diet(), **options)


def test_pyomo_solve_command(tmp_path):
    (tmp_path / "m.py").write_text(
        f"import pyomo.environ as pyo\n{inspect.getsource(diet)}model = diet()\n"
    )
    command = [Path(sys.executable).with_name("pyomo"), "solve", "--solver=pc_pdipa", "m.py"]
    command += ["--solver-options=preset=paper", "--show-results"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Termination condition: optimal" in done.stdout
    assert "x[2]:\n      Value: " in done.stdout
    reported = float(done.stdout.split("Upper bound:")[1].split()[0])
    assert reported == pytest.approx(optimum(diet(), "highs"))


def array_model():
    m = pyo.ConcreteModel()
    m.x = pg.solvers.ArrayVar(["a", "b", "c"], lower=0, upper=[4, 4, np.inf])
    m.rows = pg.solvers.ArrayConstraint(
        [1, 2], [m.x], np.array([[1, 1, 1], [1, -1, 0]]), lower=[6, -1], upper=[np.inf, 1]
    )
    m.objective = pg.solvers.ArrayObjective([m.x], [1, 2, 5], offset=1)
    return m


def test_our_solvers_make_no_pyomo_objects():
    model = array_model()
    assert pyo.check_optimal_termination(pyo.SolverFactory("pc_pdipa").solve(model))
    assert pyo.value(model.objective) == pytest.approx(9.5)
    assert not model.x.expanded
    assert not model.rows.expanded
    assert model.x["a"].value == pytest.approx(3.5)
    assert not model.x["a"].stale


@pytest.mark.parametrize(
    "copy", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda m: None, 9.5),
        (lambda m: m.x["a"].fix(1), 21),
        (lambda m: m.x["c"].setlb(1), 13),
        (lambda m: m.rows[2].deactivate(), 9),
        (lambda m: m.rows.deactivate(), 1),
        (lambda m: m.rows[2].set_value(m.x["a"] <= 2), 11),
        (lambda m: m.rows.__delitem__(2), 9),
        (lambda m: m.rows.set_bounds([4, -1], [np.inf, 1]), 6.5),
        (lambda m: m.objective.set_value(m.x["c"] - m.x["a"]), -4),
        (lambda m: m.add_component("own", pyo.Constraint(expr=m.x["b"] >= 3.5)), 10.5),
    ],
)
def test_edits_of_array_components_reach_every_solver(copy, edit, expected):
    model = copy(array_model())
    edit(model)
    assert optimum(model) == pytest.approx(expected)
    assert optimum(copy(model)) == pytest.approx(expected)
    assert solve(model, "highs").incumbent_objective == pytest.approx(expected)


@pytest.mark.parametrize("name", ["highs", "pc_pdipa", "pdipa", "affine_scaling", "log_barrier"])
def test_an_unbounded_lp_is_a_result_and_a_fixed_variable_has_no_reduced_cost(name):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.row = pyo.Constraint(expr=model.x + model.y <= 4)
    model.objective = pyo.Objective(expr=3 * model.x + 2 * model.y, sense=pyo.maximize)
    assert pyo.SolverFactory(name).solve(model).solver.termination_condition == "unbounded"
    model.x.fix(1)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory(name).solve(model)
    assert model.rc.get(model.x, 0) == 0


def test_an_abstract_model_is_refused():
    with pytest.raises(IncompatibleModelError, match="create_instance"):
        solve(pyo.AbstractModel())


def test_the_old_interface_honours_config_and_forgets_arguments():
    solver, model = pyo.SolverFactory("pc_pdipa"), diet()
    solver.config.load_solutions = False
    solver.solve(model, load_solutions=True)
    assert model.x[2].value > 1
    solver.solve(model := diet())
    assert model.x[2].value is None


@pytest.mark.parametrize(
    ("options", "start", "ending"),
    [
        ({"max_cpu_time": 60, "tol": "1e-8", "mu_init": np.int64(1)}, 5, "optimal"),
        ({"max_iter": np.int64(1), "warm_start_init_point": False}, 5, "maxIterations"),
        ({"max_wall_time": 1e-9}, 5, "maxTimeLimit"),
        ({}, -1, "error"),
    ],
)
def test_ipopts_options_and_statuses(options, start, ending):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=start)
    model.objective = pyo.Objective(expr=model.x - pyo.log(model.x))
    solver = pyo.SolverFactory("cyipopt_direct")
    results = solver.solve(model, options=options, load_solutions=False)
    assert results.solver.termination_condition == ending
