"""From an interior optimum to a vertex, by HiGHS's crossover."""

import numpy as np

from .._algorithms.optimality import reduced_costs
from .._algorithms.problem import Problem
from .._linalg.arrays import Floats
from .highs import to_highs


def crossover(
    problem: Problem, x: Floats, y: Floats, seconds: float | None
) -> tuple[Floats, Floats] | None:
    """A basic optimal solution reached from (x, y), or None."""
    import highspy

    highs = to_highs(problem)
    if seconds is not None:
        highs.setOptionValue("time_limit", seconds)
    x, costs = _complementary(x, problem.lower, problem.upper, reduced_costs(problem, x, y))
    activity, y = _complementary(problem.rows(x), problem.row_lower, problem.row_upper, y)
    point = highspy.HighsSolution()
    point.col_value, point.col_dual, point.row_value, point.row_dual = x, costs, activity, y
    point.value_valid = point.dual_valid = True
    # setSolution starts HiGHS's simplex from the basis that this point suggests.
    highs.setOptionValue("solver", "simplex")
    highs.setSolution(point)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    vertex = highs.getSolution()
    return np.array(vertex.col_value), np.array(vertex.row_dual)


def _complementary(
    values: Floats, lower: Floats, upper: Floats, duals: Floats
) -> tuple[Floats, Floats]:
    """Zero the smaller of each distance to a bound and its multiplier."""
    bound = np.where(duals > 0, lower, upper)
    active = np.abs(values - bound) < np.abs(duals)
    return np.where(active, bound, np.clip(values, lower, upper)), duals * active
