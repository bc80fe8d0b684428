"""An LP from start to finish: presolve, scale, iterate, check, and prove a failure."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Floats
from ..engine.rules import predictor_corrector
from ..monitor import Monitor
from ..optimality import check
from ..options import LpOptions, PcPdipaOptions
from ..problem import LIMITS, Guess, Problem, Residuals, Solution, Status
from ..workspace import Workspace
from .forms import choose_form
from .iterate import Judge, Outcome, solve_primal_dual
from .newton import NewtonSystem
from .presolve import Infeasible, Presolve
from .proofs import diagnose
from .quadratic import Quadratic
from .standard import StandardLp

Method = Callable[[NewtonSystem, Judge, Monitor, Guess], Outcome]
_LIGHT = 1e-4  # of the usual regularisation, which caps the steps of a badly scaled problem


def solve_lp(
    problem: Problem,
    method: Method,
    options: LpOptions,
    monitor: Monitor,
    guess: Guess = None,
    workspace: Workspace | None = None,
    quadratic: Quadratic | None = None,
    prove: bool = True,
) -> Solution:
    linear, hessian, duals = quadratic or Quadratic(problem)
    workspace, path = workspace or Workspace(), "qp" if quadratic else "lp"
    try:
        presolve = Presolve(linear, options.presolve, hessian, monitor.check_time)
    except Infeasible:
        return Solution(Status.INFEASIBLE, message="A row cannot be met within the bounds.")
    monitor.check_time()
    reduced, hessian = presolve.reduced(), presolve.reduced_hessian()
    lp = StandardLp(reduced, options.scaling, hessian)
    monitor.say("Standard form: {} rows, {} columns, {} entries".format(*lp.A.shape, lp.A.nnz))
    count, size = problem.rows.linear.shape
    columns = count + presolve.columns, count + size + presolve.rows[lp.ranged]
    labels = np.concatenate([presolve.rows, *columns])
    form = choose_form(lp, options.linear_system, monitor, workspace, labels)
    monitor.check_time()

    def restored(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        x, y = presolve.restore(*lp.restore(x, y))
        return x, duals(x, y)

    def judge(x: Floats, y: Floats) -> Residuals:
        return check(problem, *restored(x, y))

    def attempt(start: Guess, strength: float = 1.0) -> Solution:
        system = NewtonSystem(lp, form, monitor.work, strength)
        status, x, y = method(system, judge, monitor, start)
        return Solution(status, *restored(x, y), path=path)

    if guess is not None:
        solution = attempt(lp.adopt(guess[0][presolve.columns], guess[1][presolve.rows]))
        if solution.status != Status.STALLED:
            return solution
        monitor.say("The warm start stalled; starting cold")
    solution = attempt(None)
    if solution.status != Status.STALLED:
        return solution
    if prove:
        scaled = lp if options.scaling else StandardLp(reduced, True, hessian)
        if verdict := diagnose(scaled, partial(_side_problem, monitor)):
            if verdict.x is not None and verdict.y is not None:
                verdict.x, verdict.y = presolve.restore(*scaled.restore(verdict.x, verdict.y))
            return replace(solution, status=verdict.status) if verdict.status in LIMITS else verdict
    if options.scaling and (stretch := lp.stretch_to_far_bounds) > 1:
        monitor.say("Starting again in units of the largest bounds")
        usual, lp = (lp, form), StandardLp(reduced, True, hessian, stretch)
        form = choose_form(lp, options.linear_system, monitor, Workspace(), labels)
        if (solution := attempt(None)).status != Status.STALLED:
            return solution
        lp, form = usual
    if pivoted := form.pivoting(lp, monitor.work):
        monitor.say("Starting again with pivoted factorisations")
        form = pivoted
        return attempt(None)
    monitor.say("Starting again with less regularisation")
    form = choose_form(lp, options.linear_system, monitor, Workspace(), labels, steadiest=True)
    solution = attempt(None, _LIGHT)
    # One pivoted factorisation could outlast a time limit, and a QP has the nonlinear path left.
    may_wait = prove and not quadratic and monitor.seconds_left() in (None, np.inf)
    if solution.status == Status.STALLED and may_wait:
        if not (pivoted := form.pivoting(lp, monitor.work, is_last=True)):
            return solution
        monitor.say("Starting again with pivoted factorisations")
        form = pivoted
        return attempt(None)
    return solution


def _side_problem(monitor: Monitor, problem: Problem, title: str) -> Solution:
    options = PcPdipaOptions(tolerance=1e-11, scaling=False)
    method = partial(solve_primal_dual, predictor_corrector(options), options)
    with monitor.phase(title):
        return solve_lp(problem, method, options, monitor, prove=False)
