"""From an interior optimum to a vertex, by HiGHS's simplex."""

import numpy as np

from .._algorithms.optimality import reduced_costs
from .._algorithms.problem import Problem
from ..arrays import Floats
from .highs import to_highs

_CLEAR = 1e3  # a bound is surely active if its multiplier is this many times its distance


def crossover(
    problem: Problem, x: Floats, y: Floats, seconds: float | None
) -> tuple[Floats, Floats] | None:
    """A basic optimal solution reached from (x, y), or None."""
    import highspy

    highs, optimal = to_highs(problem), highspy.HighsModelStatus.kOptimal
    highs.setOptionValue("solver", "simplex")
    if seconds is not None:
        highs.setOptionValue("time_limit", seconds)
    costs, activity = reduced_costs(problem, x, y), problem.rows(x)
    bounds = problem.lower, problem.upper, problem.row_lower, problem.row_upper
    face = _pinned(x, *bounds[:2], costs / _CLEAR) + _pinned(activity, *bounds[2:], y / _CLEAR)
    point = highspy.HighsSolution()
    point.col_value, point.row_value = np.clip(x, *face[:2]), np.clip(activity, *face[2:])
    point.col_dual, point.row_dual = costs * (face[0] == face[1]), y * (face[2] == face[3])
    point.value_valid = point.dual_valid = True
    highs.setSolution(point)
    highs.run()
    if highs.getModelStatus() != optimal:
        # The basis that the point suggests can be singular. Any vertex of the optimal face will
        # do instead, and from its basis the whole LP gives the duals.
        highs.clearSolver()
        columns, rows = (np.arange(len(values), dtype=np.int32) for values in (x, y))
        for box in (face, bounds):
            highs.changeColsBounds(len(columns), columns, *box[:2])
            highs.changeRowsBounds(len(rows), rows, *box[2:])
            highs.run()
    if highs.getModelStatus() != optimal:
        return None
    vertex = highs.getSolution()
    return np.array(vertex.col_value), np.array(vertex.row_dual)


def _pinned(values: Floats, lower: Floats, upper: Floats, duals: Floats) -> tuple[Floats, ...]:
    """The bounds, closed onto each side whose multiplier is larger than its distance."""
    bound = np.where(duals > 0, lower, upper)
    active = np.abs(values - bound) < np.abs(duals)
    return np.where(active, bound, lower), np.where(active, bound, upper)
