"""The ways in which a solve can end."""

from enum import StrEnum

__all__ = ["Status"]


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    LOCALLY_INFEASIBLE = "locally infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    ERROR = "error"
    SETTLED = "settled"  # by a method's own rule, short of an optimum
    DOUBTFUL = "doubtful"  # an optimum that the caller has reason not to believe
