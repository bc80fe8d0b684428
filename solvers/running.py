"""One way to call any Pyomo solver, and to judge what it left in a model."""

from ._plugins.highs import quiet_highs
from ._plugins.integers import integers_fixed, open_integers
from ._plugins.judging import judged, objective_value
from ._plugins.runner import Run, Runner, SolverUnavailable
from ._plugins.violation import largest_violation

__all__ = [
    "Run",
    "Runner",
    "SolverUnavailable",
    "integers_fixed",
    "judged",
    "largest_violation",
    "objective_value",
    "open_integers",
    "quiet_highs",
]
