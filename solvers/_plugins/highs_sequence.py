"""HiGHS on a sequence of LPs or MILPs. Pyomo's own interface would take longer to read each than
HiGHS takes to solve it, so these go over as arrays, to one instance that keeps its basis.
"""

from typing import Any

import numpy as np

from .._algorithms.optimality import check
from .._algorithms.options import Options
from .._algorithms.problem import Residuals, Solution, Status
from ..arrays import Floats
from .base import Job, Plugin
from .highs import highs_lp, quiet_highs

_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kTimeLimit": Status.TIME_LIMIT,
    "kIterationLimit": Status.ITERATION_LIMIT,
}
_CHOOSE, _DEVEX = -1, 1
_ACCEPTED = 1e-4  # by our check of its answer; HiGHS's own tolerances are for its scaled LP


class HighsSequence(Plugin):
    _TAKES_INTEGERS = True

    def __init__(self) -> None:
        super().__init__(name="highs")
        self._highs, self._basis = quiet_highs(), None
        self._own_limit = np.inf  # HiGHS's option, in seconds on its own clock

    def _parse(self, given: dict[str, Any]) -> Options:
        # From a kept basis, exact steepest-edge weights would cost far more than the few pivots.
        pricing = {"simplex_dual_edge_weight_strategy": _CHOOSE if self._basis is None else _DEVEX}
        self._highs.resetOptions()
        for name, value in ({"log_to_console": False} | pricing | given).items():
            self._highs.setOptionValue(name, value)
        self._own_limit = self._highs.getOptionValue("time_limit")[1]
        return Options(acceptable_tolerance=_ACCEPTED)

    def run(self, job: Job) -> Solution:
        highs = self._highs
        highs.passModel(highs_lp(job.problem))
        if has_integers := job.problem.integers is not None:
            self._prepare_search(job)
        elif self._basis is not None:
            highs.setBasis(self._fitted(self._basis))
        if (left := job.monitor.seconds_left()) is not None:
            # HiGHS's clock goes on from the earlier LPs.
            highs.setOptionValue("time_limit", min(self._own_limit, highs.getRunTime() + left))
        ending = highs.run()
        highs.cbLogging.clear()
        if ending.name == "kError":
            self._basis = None
            return Solution(Status.ERROR, message=f"HiGHS failed: {highs.getModelStatus().name}.")
        info, found = highs.getInfo(), highs.getSolution()
        status = _STATUSES.get(highs.getModelStatus().name, Status.STALLED)
        counts = info.simplex_iteration_count, info.ipm_iteration_count
        job.monitor.iterations = sum(max(count, 0) for count in counts)
        job.monitor.say(f"HiGHS took {job.monitor.iterations} iterations")
        if has_integers and found.value_valid:
            x = np.array(found.col_value)
            bound = info.mip_dual_bound - job.unit.constant / job.unit.factor
            return Solution(status, x, residuals=Residuals(_missed(job, x), 0.0, 0.0), bound=bound)
        basis = highs.getBasis()
        self._basis = basis if status == Status.OPTIMAL and basis.valid else None
        if status != Status.OPTIMAL:
            said = highs.modelStatusToString(highs.getModelStatus())
            return Solution(status, message=f"HiGHS says: {said}." * (status == Status.STALLED))
        return Solution(status, np.array(found.col_value), np.array(found.row_dual))

    def _prepare_search(self, job: Job) -> None:
        """The gap is relative to the whole objective. Feasible values are the first incumbent."""
        highs, problem, unit = self._highs, job.problem, job.unit
        self._basis = None  # with the integers fixed, presolve gains more than a basis would
        highs.changeObjectiveOffset(problem.offset + unit.constant / unit.factor)
        if np.isfinite(target := highs.getOptionValue("objective_target")[1]):
            highs.setOptionValue("objective_target", target / unit.factor)
        highs.cbLogging.subscribe(lambda event: job.monitor.say(event.message.rstrip()))
        if _missed(job, problem.start) <= _ACCEPTED:
            highs.setSolution(
                len(problem.start), np.arange(len(problem.start), dtype=np.int32), problem.start
            )

    def _fitted(self, basis: Any) -> Any:
        """Rows added since the kept basis start basic; HiGHS mends whatever else does not fit."""
        import highspy

        kinds, offered = highspy.HighsBasisStatus, highspy.HighsBasis()
        rows, columns = self._highs.getNumRow(), self._highs.getNumCol()
        offered.col_status = (basis.col_status + [kinds.kLower] * columns)[:columns]
        offered.row_status = (basis.row_status + [kinds.kBasic] * rows)[:rows]
        offered.valid = offered.alien = True
        return offered


def _missed(job: Job, x: Floats) -> float:
    return check(job.problem, x, np.zeros(job.problem.rows.count)).primal
