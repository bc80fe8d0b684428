"""When a method stops, and which of its points is the answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..monitor import Monitor
from ..options import Options
from ..problem import Residuals, Status

_NEAR = 1e-5  # a method's own error from which the exact check is worth its cost
_RECORD = 0.9  # of an error's lowest value so far: below that, it counts as progress
_BETTER = 0.7  # the same for the checked error, near the end
_NEGLIGIBLE = 1e-3  # of the worst error; progress in an error below that is no progress


@dataclass(frozen=True)
class Measure:
    """A method's account of its point. `check` gives the residuals on the user's own problem."""

    point: Any
    objective: float
    bound: float
    errors: Residuals
    check: Callable[[], Residuals] | None = None  # None: `errors` are those already
    progress: Residuals | None = None  # what shows progress, if not `errors`
    patience: float = np.inf  # iterations without progress
    is_near: bool = False  # enough to be checked, although `errors` do not show it
    is_enough: bool = False  # by the method's own test, which loosens ours 100 times
    trouble: Status | None = None


class Stopping:
    """A point is optimal within `tolerance`, or acceptable if `settling` more bring no better."""

    answer: Any = None
    residuals: Residuals | None = None  # of the answer, if it was checked

    def __init__(self, options: Options, monitor: Monitor, tolerance: float, settling: int) -> None:
        self.tolerance, self._accepted = tolerance, max(options.accepted, tolerance)
        self._monitor, self._settling = monitor, settling
        self._records = [np.inf] * 3
        self._best: tuple[Any, Residuals | None] | None = None
        self._best_error = np.inf
        self._idle = self._unimproved = 0

    def verdict(self, measure: Measure) -> Status | None:
        """None to go on."""
        errors, self.answer = measure.errors, measure.point
        self._monitor.record(measure.objective, measure.bound, errors.gap, *errors[:2])
        self._idle, worst = self._idle + 1, errors.worst
        for k, now in enumerate(measure.progress or errors):
            if now < _RECORD * self._records[k] and errors[k] > _NEGLIGIBLE * worst:
                self._records[k], self._idle = now, 0

        self.residuals = errors if measure.check is None else None
        is_near = measure.is_near or worst < max(1e3 * self.tolerance, _NEAR)
        if measure.check and (is_near or measure.is_enough):
            self.residuals = measure.check()
        error = self.residuals.worst if self.residuals else np.inf
        if error <= (
            max(self._accepted, 100 * self.tolerance) if measure.is_enough else self.tolerance
        ):
            return Status.OPTIMAL
        self._unimproved = 0 if error < _BETTER * self._best_error else self._unimproved + 1
        if error < self._best_error:
            self._best, self._best_error = (measure.point, self.residuals), error
        if self._unimproved >= self._settling and self._best_error <= self._accepted:
            return self.end(Status.OPTIMAL)
        stalled = self._idle >= measure.patience or worst == np.inf
        status = measure.trouble or (Status.STALLED if stalled else self._monitor.step())
        return status and self.end(status)

    def end(self, status: Status) -> Status:
        """The best point if it is acceptable, whatever ended the run; else the best or the last."""
        self.answer, self.residuals = self._best or (self.answer, self.residuals)
        if status == Status.STALLED and self._monitor.work.is_late:
            status = Status.TIME_LIMIT  # steps are given up at the limit
        return Status.OPTIMAL if self._best_error <= self._accepted else status
