"""The L1 simplex plug-in."""

from typing import Any

from pyomo.contrib.solver.common.util import IncompatibleModelError

from .._algorithms.l1.structure import find_l1
from .._algorithms.options import SimplexOptions
from .._algorithms.problem import Solution
from .._algorithms.vertex import solve_by_simplex
from .base import Job, Plugin, register


@register("barrodale_roberts", "Simplex with a reduced basis and vertex skipping, for L1 fits")
class BarrodaleRoberts(Plugin):
    """Minimises a weighted sum of absolute linear residuals, with any hard rows and bounds."""

    OPTIONS = SimplexOptions

    @classmethod
    def takes(cls, model: Any) -> bool:
        """Whether the model is a linear L1 fit."""
        try:
            return find_l1(cls()._extract(model).problem) is not None
        except (IncompatibleModelError, ValueError):
            return False

    def run(self, job: Job) -> Solution:
        return solve_by_simplex(job.problem, job.options, job.monitor, job.workspace)
