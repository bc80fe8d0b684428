"""HiGHS through highspy, printing nothing."""

from typing import Any

from .._algorithms.problem import Problem


def quiet_highs() -> Any:
    import highspy
    from pyomo.common.tee import capture_output

    # Some builds print a banner from C when an instance is made.
    with capture_output(capture_fd=True):
        highs = highspy.Highs()
        highs.setOptionValue("log_to_console", False)
    return highs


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
    highs = quiet_highs()
    highs.passModel(lp)
    return highs
