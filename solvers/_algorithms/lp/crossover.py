"""From an interior optimum to a vertex, by HiGHS's crossover."""

from typing import Any

import numpy as np

from ..._linalg.arrays import Floats
from ..problem import Problem, reduced_costs


def to_highs(problem: Problem) -> Any:
    """A silent HiGHS instance that holds the LP."""
    import highspy

    matrix, lp = problem.rows.linear.tocsc(), highspy.HighsLp()
    matrix.sum_duplicates()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_ = problem.cost, problem.offset
    lp.col_lower_, lp.col_upper_ = problem.lower, problem.upper
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(lp)
    return highs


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
