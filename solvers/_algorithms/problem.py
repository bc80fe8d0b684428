"""What an algorithm is given, what it returns, and how its answer is checked."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._calculus.rows import Rows
from .._linalg.arrays import Floats, Ints, Sparse, dot, largest, magnitudes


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


class UnsupportedProblem(ValueError):
    """The problem is not of the kind that the algorithm takes."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise objective(x) + offset, with row_lower <= rows(x) <= row_upper and bounds on x."""

    objective: Rows
    offset: float
    rows: Rows
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    start: Floats

    @staticmethod
    def linear(
        cost: Floats,
        matrix: Sparse,
        row_bounds: tuple[Floats, Floats],
        bounds: tuple[Floats, Floats],
        offset: float = 0.0,
    ) -> Problem:
        objective, rows = Rows(sp.csr_array(cost[None])), Rows(sp.csr_array(matrix))
        return Problem(objective, offset, rows, *row_bounds, *bounds, np.zeros(len(cost)))

    @property
    def is_linear(self) -> bool:
        return not (self.objective.terms or self.rows.terms)

    @cached_property
    def cost(self) -> Floats:
        """The linear part of the objective."""
        return self.objective.linear.toarray()[0]

    @cached_property
    def free(self) -> Ints:
        """The variables that are not fixed."""
        return np.flatnonzero(self.lower != self.upper)

    def value(self, x: Floats) -> float:
        return float(self.objective(x)[0]) + self.offset

    def has_crossed_bounds(self) -> bool:
        return _crossed(self.lower, self.upper) or _crossed(self.row_lower, self.row_upper)


def _crossed(lower: Floats, upper: Floats) -> bool:
    return bool((lower > upper + 1e-9 * (1 + np.minimum(np.abs(upper), 1e300))).any())


class Residuals(NamedTuple):
    """Relative errors in the optimality conditions."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        return max(self) if np.isfinite(self).all() else np.inf


@dataclass
class Solution:
    """`y` holds the objective's derivative by each row's active bound."""

    status: Status
    x: Floats | None = None
    y: Floats | None = None
    message: str = ""
    path: str = ""
    residuals: Residuals | None = None
    memory: Any = None  # what a warm start needs beyond x and y


def reduced_costs(problem: Problem, x: Floats, y: Floats) -> Floats:
    return problem.objective.gradient(x, np.ones(1))[0] - problem.rows.gradient(x, y)[0]


def check(problem: Problem, x: Floats, y: Floats) -> Residuals:
    """The optimality conditions at (x, y), from the problem as it was given."""
    activity = problem.rows(x)
    slope, slope_size = problem.objective.gradient(x, np.ones(1))
    pull, pull_size = problem.rows.gradient(x, y)
    # Rounding grows with a sum's terms; a small, capped share keeps a runaway point from passing.
    share = 1e-3 if problem.is_linear else 1.0
    row_size = np.minimum(1e-3 * (magnitudes(problem.rows.linear) @ np.abs(x)), 1e3)
    rows = _sides(activity, problem.row_lower, problem.row_upper, y, row_size)
    columns = _sides(x, problem.lower, problem.upper, slope - pull, 0.0)
    dual = max(
        largest(rows.unsupported) / (1 + largest(slope)),
        largest(columns.unsupported / (1 + slope_size + share * pull_size)),
    )
    gap = rows.gap + columns.gap
    if problem.is_linear:
        gap += abs(dot(rows.unsupported, activity) + dot(columns.unsupported, x))
    gap = max(gap - 2e-15 * dot(pull_size, np.abs(x)), 0.0)  # rounding in the rows
    primal = max(rows.violation, columns.violation)
    return Residuals(primal, dual, gap / (1 + abs(problem.value(x))))


class _Sides(NamedTuple):
    violation: float
    unsupported: Floats  # multipliers with no bound behind them
    gap: float


def _sides(value: Floats, lower: Floats, upper: Floats, multiplier: Floats, size: Any) -> _Sides:
    nearest = np.clip(value, lower, upper)
    violation = largest((value - nearest) / (1 + np.abs(nearest) + size))
    distance = np.abs(value - np.where(multiplier > 0, lower, upper))
    far = distance > 1e3 * (1 + np.abs(value))
    gap = dot(np.abs(multiplier), np.where(far, 0.0, distance))
    return _Sides(violation, np.where(far, multiplier, 0.0), gap)
