"""The check of an answer, on the problem as it was given."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, dot, largest, magnitudes
from .problem import Problem, Residuals

# Times the objective's steepest slope. Beyond it a multiplier excuses no more rounding, or huge
# ones that cancel, as on repeated rows, would let any point pass.
_MOST_PULL = 1e3


def reduced_costs(problem: Problem, x: Floats, y: Floats) -> Floats:
    return problem.objective.gradient(x, np.ones(1))[0] - problem.rows.gradient(x, y)[0]


def check(problem: Problem, x: Floats, y: Floats, rounding: Any = 0.0) -> Residuals:
    """The optimality conditions at (x, y), from the problem as it was given.

    No point can bring a reduced cost closer to 0 than its `rounding`.
    """
    activity = problem.rows(x)
    slope, slope_size = problem.objective.gradient(x, np.ones(1))
    steepest = 1 + largest(slope)
    pull, pull_size = problem.rows.gradient(x, y, _MOST_PULL * steepest)
    # Rounding grows with a sum's terms; a small, capped share keeps a runaway point from passing.
    share = 1e-3 if problem.is_linear else 1.0
    row_size = np.minimum(1e-3 * (magnitudes(problem.rows.linear) @ np.abs(x)), 1e3)
    rows = _sides(activity, problem.row_lower, problem.row_upper, y, row_size)
    columns = _sides(x, problem.lower, problem.upper, slope - pull, 0.0)
    # A slope that is small only because its variable is large is not small.
    floor = 1.0 if problem.is_linear else 1 / np.maximum(np.abs(x), 1.0)
    dual = max(
        largest(rows.unsupported) / steepest,
        largest(
            np.maximum(np.abs(columns.unsupported) - rounding, 0.0)
            / (floor + slope_size + share * pull_size)
        ),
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
