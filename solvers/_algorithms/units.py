"""An objective without its constant, and of a size at which the tolerances mean what they say."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, dot
from .problem import Problem

# Tolerances are relative to 1 + a size. With typical slopes below 1 they would pass anything, and
# with all slopes above this they would ask for less than the rounding.
_STEEP = 2.0**14
_STEEPEST = 1e6  # a few large slopes end the raising of many small ones
_MOST_RAISED = 1e12  # times a typical coefficient; a start on a plateau has slopes of any smallness


@dataclass(frozen=True)
class ObjectiveUnit:
    """The user's objective is `factor` times the algorithm's, plus `constant`."""

    factor: float = 1.0
    constant: float = 0.0

    def __call__(self, value: float) -> float:
        return self.factor * value + self.constant


def normalized(problem: Problem) -> tuple[Problem, ObjectiveUnit]:
    """The problem that algorithms and their checks see. Scaling by a power of 2 rounds nothing."""
    fixed = np.flatnonzero(problem.lower == problem.upper)
    settled = dot(problem.cost[fixed], problem.lower[fixed])
    factor = 2.0 ** round(np.log2(_size(problem)))
    objective = problem.objective if factor == 1 else problem.objective.times(1 / factor)
    unit = ObjectiveUnit(factor, problem.offset + settled)
    if factor == 1 and problem.offset == settled == 0:
        return problem, unit
    return replace(problem, objective=objective, offset=-settled / factor), unit


def _size(problem: Problem) -> float:
    objective, free = problem.objective, problem.lower != problem.upper
    weights = [problem.cost[free], *(t.weights.data for t in objective.terms)]
    coefficients = slopes = _positive(np.concatenate(weights))
    if objective.terms and not problem.is_robust:  # whose losses are in sigmas
        # A factor may hide inside a term. The start itself may be stationary, so look beside it.
        x = problem.start_in_bounds()
        aside = np.clip(x + 0.1 * (1 + np.abs(x)), problem.lower, problem.upper)
        slopes = _positive(np.fmax(objective.slope_sizes(x), objective.slope_sizes(aside))[free])
    if not (len(coefficients) and len(slopes)):
        return 1.0
    if (least := min(coefficients.min(), slopes.min())) > _STEEP:
        return float(least / _STEEP)
    if all(2 * np.count_nonzero(sizes < 1) < len(sizes) for sizes in (coefficients, slopes)):
        return 1.0
    usual = _lower_median(coefficients)
    typical = usual if slopes is coefficients else min(usual, _lower_median(slopes))
    top = min(slopes.max(), coefficients.max())
    return float(min(max(typical, top / _STEEPEST, usual / _MOST_RAISED), 1.0))


def _positive(values: Floats) -> Floats:
    return np.abs(values[np.isfinite(values) & (values != 0)])


def _lower_median(values: Floats) -> float:
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])
