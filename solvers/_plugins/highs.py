"""What we ask of HiGHS directly, through highspy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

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
    highs = quiet_highs()
    highs.passModel(highs_lp(problem))
    return highs


def highs_lp(problem: Problem) -> Any:
    import highspy

    matrix, lp = problem.rows.linear.tocsc(), highspy.HighsLp()
    matrix.sum_duplicates()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_ = problem.cost, problem.offset
    lp.col_lower_, lp.col_upper_ = problem.lower, problem.upper
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    if problem.integers is not None:
        kinds = np.full(lp.num_col_, highspy.HighsVarType.kContinuous)
        kinds[problem.integers] = highspy.HighsVarType.kInteger
        lp.integrality_ = kinds.tolist()
    return lp


class HighsSession:
    """What Pyomo's interface to HiGHS leaves out: bases, and whether options were taken."""

    def __init__(self, solver: Any) -> None:
        self._solver = solver

    @staticmethod
    def serves(solver: Any) -> bool:
        from pyomo.contrib.solver.solvers.highs import Highs

        return isinstance(solver, Highs)

    def check_options(self, options: Mapping[str, Any]) -> None:
        import highspy

        highs = quiet_highs()
        for name, value in options.items():
            highs.setOptionValue("output_flag", False)
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise OptionError(f"HiGHS does not accept the option {name}={value!r}")

    @staticmethod
    def release_threads() -> None:
        """HiGHS refuses to run with another number of threads than it began with."""
        import highspy

        highspy.Highs.resetGlobalScheduler(True)

    def option(self, name: str) -> Any:
        """As HiGHS had it in the last solve."""
        return self._solver._solver_model.getOptionValue(name)[1]

    def take_basis_nearby(self, model: Any, time_limit: float | None) -> None:
        """Start from the optimal basis after a seeded 1% change of the costs."""
        self._solver.set_instance(model)
        highs = self._solver._solver_model
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", np.inf if time_limit is None else float(time_limit))
        costs = np.array(highs.getLp().col_cost_)
        costs *= np.random.default_rng(0).uniform(0.99, 1.01, len(costs))
        highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        highs.run()
        basis = highs.getBasis()
        self._solver.set_instance(model)
        highs = self._solver._solver_model
        highs.setOptionValue("output_flag", False)
        highs.setBasis(basis)
        highs.setOptionValue("output_flag", True)
