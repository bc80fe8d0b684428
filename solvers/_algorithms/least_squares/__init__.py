"""Weighted least squares: Gauss-Newton, and Meng and DeMarco's optimal-multiplier algorithms."""

from ..monitor import Monitor
from ..options import LeastSquaresOptions
from ..problem import Problem, Solution
from ..workspace import Workspace
from .iteration import minimize_squares
from .structure import SumOfSquares


def solve_least_squares(
    problem: Problem, options: LeastSquaresOptions, monitor: Monitor, workspace: Workspace
) -> Solution:
    squares = SumOfSquares(problem)
    monitor.say(f"Least squares: {squares.rows.count} residuals, {len(squares.free)} unknowns")
    system = workspace.gain_system(squares.rows, squares.base, squares.free, monitor.work)
    status, x, residuals, multipliers = minimize_squares(squares, system, options, monitor)
    x, y = squares.recover(system.function.full(x), residuals, multipliers)
    return Solution(status, x, y, path="least squares")
