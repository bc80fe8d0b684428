"""Weighted least squares: Gauss-Newton, and Meng and DeMarco's optimal-multiplier algorithms."""

from dataclasses import replace

from ..monitor import Monitor
from ..options import LeastSquaresOptions, OptionError, Options
from ..problem import Problem, Solution, Status
from ..workspace import Workspace
from .iteration import minimize_squares
from .robust import minimize_losses
from .robust_structure import SumOfLosses
from .structure import SumOfSquares


def solve_robust(
    problem: Problem, options: Options, monitor: Monitor, workspace: Workspace
) -> Solution:
    losses = SumOfLosses(problem)
    fit = losses.fit
    monitor.say(f"Redescending losses: {fit.rows.count} rows, {len(fit.free)} unknowns")
    system = workspace.gain_system(fit.rows, fit.base, fit.free, monitor.work)
    return minimize_losses(losses, system, options, monitor)


def solve_least_squares(
    problem: Problem, options: LeastSquaresOptions, monitor: Monitor, workspace: Workspace
) -> Solution:
    if problem.is_robust:
        for name in sorted(options._set & {"algorithm", "linear_system", "reuse_factor"}):
            raise OptionError(f"Option {name!r} is for sums of squares, and this is not one.")
        return solve_robust(problem, options, monitor, workspace)
    squares = SumOfSquares(problem)
    monitor.say(f"Least squares: {squares.rows.count} residuals, {len(squares.free)} unknowns")
    system = workspace.gain_system(squares.rows, squares.base, squares.free, monitor.work)
    solution = minimize_squares(squares, system, options, monitor)
    if solution.status == Status.STALLED and options.may_use_tableau:
        monitor.say("The gain matrix is too ill-conditioned; starting again with Hachtel's tableau")
        return minimize_squares(squares, system, replace(options, linear_system="hachtel"), monitor)
    return solution
