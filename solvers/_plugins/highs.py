"""What we ask of HiGHS directly, through highspy."""

from collections.abc import Mapping
from typing import Any

from .._algorithms.options import OptionError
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


def check_highs_options(options: Mapping[str, Any]) -> None:
    """Pyomo's interface ignores an option that HiGHS refuses."""
    import highspy

    highs = quiet_highs()
    for name, value in options.items():
        highs.setOptionValue("output_flag", False)
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise OptionError(f"HiGHS does not accept the option {name}={value!r}")


def offer_basis(highs: Any, basis: Any) -> None:
    """Rows added since the last LP start basic; HiGHS mends whatever else does not fit."""
    import highspy

    kinds = highspy.HighsBasisStatus
    rows, columns = highs.getNumRow(), highs.getNumCol()
    offered = highspy.HighsBasis()
    offered.col_status = (list(basis.col_status) + [kinds.kLower] * columns)[:columns]
    offered.row_status = (list(basis.row_status) + [kinds.kBasic] * rows)[:rows]
    offered.valid = offered.alien = True
    highs.setBasis(offered)
