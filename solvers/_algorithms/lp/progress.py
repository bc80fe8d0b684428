"""When an LP method stops, and which iterate it returns."""

from collections.abc import Callable

import numpy as np

from ..._linalg.arrays import Floats
from ..monitor import Monitor
from ..options import Options
from ..problem import Residuals, Status

# The residuals of a standard-form point on the user's own problem.
Judge = Callable[[Floats, Floats], Residuals]
Outcome = tuple[Status, Floats, Floats]


class Progress:
    """Only `judge` can make a point optimal; a method's own estimate says when to ask it."""

    def __init__(self, judge: Judge, options: Options, monitor: Monitor, patience: int) -> None:
        self._judge, self._options, self._monitor = judge, options, monitor
        self._patience = patience
        self._records = np.full(3, np.inf)
        self._best_error = np.inf
        self._best: tuple[Floats, Floats] | None = None
        self._idle = self._unimproved = 0

    def verdict(
        self, x: Floats, y: Floats, estimate: Residuals, enough: bool = False
    ) -> Outcome | None:
        """None to go on. `enough` says that the method's own stopping tests are met."""
        options = self._options
        improved = (np.array(estimate) < 0.9 * self._records) & (
            self._records > 1e-3 * estimate.worst
        )
        self._records = np.where(improved, estimate, self._records)
        self._idle = 0 if improved.any() else self._idle + 1
        if enough or estimate.worst < max(1e3 * options.tolerance, 1e-5):
            error = self._judge(x, y).worst
            if error <= (
                max(options.accepted, 100 * options.tolerance) if enough else options.tolerance
            ):
                return Status.OPTIMAL, x, y
            self._unimproved = 0 if error < 0.7 * self._best_error else self._unimproved + 1
            if error < self._best_error:
                self._best_error, self._best = error, (x, y)
        else:
            self._unimproved += 1
        stalled = self._idle >= self._patience or estimate.worst == np.inf
        settled = stalled or self._unimproved >= self._patience // 5
        if settled and self._best and self._best_error <= options.accepted:
            return Status.OPTIMAL, *self._best
        status = Status.STALLED if stalled else self._monitor.step()
        return (status, x, y) if status else None
