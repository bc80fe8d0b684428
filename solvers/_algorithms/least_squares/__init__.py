"""Weighted least squares: Gauss-Newton, and Meng and DeMarco's optimal-multiplier algorithms."""

from dataclasses import replace

from ..monitor import Monitor
from ..options import LeastSquaresOptions
from ..problem import Problem, Solution, Status
from ..workspace import Workspace
from .iteration import minimize_squares
from .structure import SumOfSquares


def solve_least_squares(
    problem: Problem, options: LeastSquaresOptions, monitor: Monitor, workspace: Workspace
) -> Solution:
    squares = SumOfSquares(problem)
    monitor.say(f"Least squares: {squares.rows.count} residuals, {len(squares.free)} unknowns")
    system = workspace.gain_system(squares.rows, squares.base, squares.free, monitor.work)
    solution = minimize_squares(squares, system, options, monitor)
    if solution.status == Status.STALLED and options.may_use_tableau:
        monitor.say("The gain matrix is too ill-conditioned; starting again with Hachtel's tableau")
        return minimize_squares(squares, system, replace(options, linear_system="hachtel"), monitor)
    return solution
