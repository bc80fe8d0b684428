"""One loop for three forms: options, step rules and factorisers mean the same on each."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

import pyomo_grid as pg
from helpers import optimum, solve
from pyomo_grid.solvers._algorithms.optimality import check
from pyomo_grid.solvers.linalg import Ldl

NET = pg.read_case("case_ieee30")
METERS = pg.simulate(NET, bad=0.02, seed=1)
FORMS = {
    "lp": lambda: pg.models.rpd_lp(NET),
    "l1 dual": lambda: pg.models.wlav_lp(NET, METERS),
    "l1 primal": lambda: pg.models.wlav(NET, METERS),
    "nlp": lambda: pg.models.opf(NET),
}
every_form = pytest.mark.parametrize("form", FORMS)


def halving(iterate):
    return iterate.direction(iterate.mu / 2 - iterate.products)


@every_form
@pytest.mark.parametrize(
    "options",
    [
        {"step_factor": 0.7},
        {"feasible_step_factor": 0.7},
        {"correctors": 0},
        {"correctors": 4},
        {"separate_steps": False},
        {"barrier": "complementarity"},
        {"step_rule": halving},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_option_changes_the_steps_and_not_the_optimum(form, options):
    usual, changed = solve(FORMS[form]()), solve(FORMS[form](), **options)
    assert usual.extra_info.path == changed.extra_info.path == form
    assert changed.solution_status.name == "optimal"
    assert changed.incumbent_objective == pytest.approx(usual.incumbent_objective, rel=1e-6)
    assert changed.extra_info.history != usual.extra_info.history


@every_form
def test_a_tolerance_is_taken_as_given(form):
    loose, tight = (solve(FORMS[form](), tol=tolerance).extra_info for tolerance in (1e-4, 1e-9))
    assert loose.iterations < tight.iterations
    assert tight.residuals.worst < 1e-8 < loose.residuals.worst < 1e-4


@pytest.mark.parametrize(
    "options", [{"start": "lustig"}, {"stopping": "thesis"}, {"linear_system": "normal"}], ids=str
)
def test_an_option_for_lps_takes_their_path_or_is_refused(options):
    assert solve(FORMS["l1 dual"](), **options).extra_info.path == "lp"
    for form in ("l1 primal", "nlp"):
        with pytest.raises(pg.solvers.OptionError, match=next(iter(options))):
            solve(FORMS[form](), **options)


def test_a_preset_on_a_nonlinear_model_names_what_does_not_apply():
    with pytest.warns(UserWarning, match="stopping, start, xi_3"):
        assert optimum(FORMS["nlp"](), preset="paper") == pytest.approx(optimum(FORMS["nlp"]()))


@pytest.mark.parametrize("problem", ["sced", "rpd"])
@pytest.mark.parametrize("correctors", [2, 5])
def test_further_correctors_do_not_break_the_thesis_preset(case118, problem, correctors):
    model = getattr(pg.models, f"{problem}_lp")(case118)
    found = optimum(model, preset="paper", correctors=correctors)
    assert found == pytest.approx(optimum(model, "highs"), rel=1e-6)


@every_form
def test_a_users_factorizer_does_the_work(form):
    calls = []

    class Counted(Ldl):
        def decompose(self):
            calls.append(self.size)
            super().decompose()

    results = solve(FORMS[form](), factorizer=Counted)
    assert results.incumbent_objective == pytest.approx(optimum(FORMS[form]()), rel=1e-6)
    assert len(calls) >= results.extra_info.iterations


def test_a_factorizer_never_solves_with_the_matrix_before_a_zero_pivot():
    factor = Ldl(sp.csc_array(np.triu(np.ones((2, 2)))))
    factor.factor(np.array([2.0, 1, 2]))
    factor.factor(np.array([1.0, 1, 1]))
    assert np.isnan(factor.solve(np.ones(2))).all()


def test_a_users_solver_gets_its_options():
    @dataclass(frozen=True)
    class Options(pg.solvers.Options):
        at: float = 0.0

    @pg.solvers.register("guess", "Returns the point that it is told")
    class Guess(pg.solvers.Plugin):
        OPTIONS, TAKES_NONLINEAR = Options, True

        def run(self, job):
            x = np.array([job.options.at])
            return pg.solvers.Solution(pg.solvers.Status.OPTIMAL, x, np.zeros(0))

    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.objective = pyo.Objective(expr=(model.x - 2) ** 2)
    assert optimum(model, "guess", at=2) == 0
    assert solve(model, "guess", at=1).termination_condition.name == "minStepLength"


def test_a_users_options_may_have_any_annotation():
    @dataclass(frozen=True)
    class Options(pg.solvers.Options):
        postponed: "float" = 1.0  # as under `from __future__ import annotations`
        cap: int | None = 5
        method: Literal["LU", "QR"] = "LU"
        pair: tuple[int, int] = (0, 0)

    found = Options.parse({"postponed": "2", "cap": "3", "method": "QR", "pair": (1, 2)})
    assert (found.postponed, found.cap, found.method, found.pair) == (2.0, 3, "QR", (1, 2))
    found = Options.parse({"cap": None, "method": "qr"})
    assert (found.cap, found.method) == (None, "QR")
    for name, value in (("postponed", "x"), ("cap", 1.5), ("method", "SVD")):
        with pytest.raises(pg.solvers.OptionError, match=name):
            Options.parse({name: value})


def test_huge_multipliers_on_repeated_rows_prove_nothing():
    ones, box = np.ones(2), (np.full(2, -np.inf), np.full(2, np.inf))
    problem = pg.solvers.Problem.linear(np.array([1.0, 2]), np.ones((2, 2)), (ones, ones), box)
    assert check(problem, ones / 2, np.array([1e15, -1e15])).worst > 1e-5


def test_a_log_file_and_bound_multipliers(tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], bounds=(1, 3))
    model.objective = pyo.Objective(expr=model.x[1] ** 2 + (model.x[2] - 5) ** 2)
    model.ipopt_zL_out, model.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in "LU")
    pyo.SolverFactory("pc_pdipa").solve(model, logfile=tmp_path / "log", options={"threads": 2})
    assert (tmp_path / "log").read_text().endswith("pc_pdipa: optimal.\n")
    found = [[z[v] for v in model.x.values()] for z in (model.ipopt_zL_out, model.ipopt_zU_out)]
    assert found == [pytest.approx([2, 0], abs=1e-6), pytest.approx([0, -4], abs=1e-6)]


@pytest.mark.parametrize("solver", ["affine_scaling", "log_barrier"])
@pytest.mark.parametrize("name", ["case9", "case14", "case39", "case57", "case118"])
def test_the_primal_methods_solve_a_dc_dispatch(solver, name):
    plan = pg.dispatch(name, "dc", solver)
    assert plan.converged
    assert plan.objective == pytest.approx(pg.dispatch(name, "dc").objective, rel=1e-6)


def test_affine_scaling_owes_case39_to_its_safeguards():
    guarded, bare = (
        pg.dispatch("case39", "dc", "affine_scaling", options={"safeguards": flag})
        for flag in (True, False)
    )
    assert guarded.converged and guarded.iterations < bare.iterations


def test_crossover_where_the_suggested_basis_is_singular(case118):
    model = pg.models.rpd_lp(pg.generate_network(case118, 2124, seed=1))
    assert optimum(model, crossover=True) == pytest.approx(optimum(model), rel=1e-7)
