"""One way to call any Pyomo solver, and to judge what it left in a model."""

from ._plugins.highs import quiet_highs
from ._plugins.runner import Run, Runner, SolverUnavailable
from ._plugins.violation import largest_violation

__all__ = ["Run", "Runner", "SolverUnavailable", "largest_violation", "quiet_highs"]
