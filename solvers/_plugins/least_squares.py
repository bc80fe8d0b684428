"""The least-squares plug-in."""

from .._algorithms.least_squares import solve_least_squares
from .._algorithms.options import LeastSquaresOptions
from .._algorithms.problem import Solution
from .._systems.gain import GainSystem
from .base import Job, Plugin, register


@register("least_squares", "Gauss-Newton and optimal-multiplier methods, for sums of squares")
class LeastSquares(Plugin):
    """Minimises a weighted sum of squares under equations, or a sum of redescending losses."""

    OPTIONS = LeastSquaresOptions
    TAKES_NONLINEAR = True
    _LIFTS_SQUARES = True

    @property
    def _gain(self) -> GainSystem | None:
        """The function and the factor's pattern of the last solve, for work near its answer."""
        return self._workspace._system

    def run(self, job: Job) -> Solution:
        return solve_least_squares(job.problem, job.options, job.monitor, job.workspace)
