"""An LP from start to finish: presolve, scale, iterate, check, and prove a failure."""

from collections.abc import Callable
from functools import partial

from ...arrays import Floats
from ..engine.rules import predictor_corrector
from ..monitor import Monitor
from ..optimality import check
from ..options import LpOptions, PcPdipaOptions
from ..problem import Guess, Problem, Residuals, Solution, Status
from .iterate import Judge, Outcome, solve_primal_dual
from .newton import NewtonSystem
from .presolve import Infeasible, Presolve
from .proofs import diagnose
from .standard import StandardLp

Method = Callable[[NewtonSystem, Judge, Monitor, Guess], Outcome]


def solve_lp(
    problem: Problem,
    method: Method,
    options: LpOptions,
    monitor: Monitor,
    guess: Guess = None,
    prove: bool = True,
) -> Solution:
    try:
        presolve = Presolve(problem, options.presolve)
    except Infeasible:
        return Solution(Status.INFEASIBLE, message="A row cannot be met within the bounds.")
    lp = StandardLp(presolve.reduced(), options.scaling)
    monitor.say("Standard form: {} rows, {} columns, {} entries".format(*lp.A.shape, lp.A.nnz))

    def judge(x: Floats, y: Floats) -> Residuals:
        return check(problem, *presolve.restore(*lp.restore(x, y)))

    def attempt(start: Guess, pivoted: bool = False) -> Solution:
        system = NewtonSystem(lp, options.linear_system, monitor.work, pivoted)
        status, x, y = method(system, judge, monitor, start)
        return Solution(status, *presolve.restore(*lp.restore(x, y)), path="lp")

    if guess is not None:
        solution = attempt(lp.adopt(guess[0][presolve.columns], guess[1][presolve.rows]))
        if solution.status != Status.STALLED:
            return solution
        monitor.say("The warm start stalled; starting cold")
    solution = attempt(None)
    if solution.status != Status.STALLED:
        return solution
    if prove:
        scaled = lp if options.scaling else StandardLp(presolve.reduced(), scaling=True)
        if verdict := diagnose(scaled, partial(_side_problem, monitor)):
            if verdict.x is not None and verdict.y is not None:
                verdict.x, verdict.y = presolve.restore(*scaled.restore(verdict.x, verdict.y))
            return verdict
    monitor.say("Starting again with pivoted factorisations")
    return attempt(None, pivoted=True)


def _side_problem(monitor: Monitor, problem: Problem, title: str) -> Solution:
    options = PcPdipaOptions(tolerance=1e-11, scaling=False)
    method = partial(solve_primal_dual, predictor_corrector(options), options)
    with monitor.phase(title):
        return solve_lp(problem, method, options, monitor, prove=False)
