"""What an algorithm is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._calculus.losses import redescending
from .._calculus.rows import Rows
from ..arrays import Floats, Ints, Sparse
from ..status import Status as Status

Guess = tuple[Floats, Floats] | None  # an earlier answer (x, y) to start from
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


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
    auxiliaries: int = 0  # this many last rows each define one of the last variables, with a -1
    integers: Ints | None = None  # the variables that must be whole, if any

    @staticmethod
    def linear(
        cost: Floats,
        matrix: Sparse,
        row_bounds: tuple[Floats, Floats],
        bounds: tuple[Floats, Floats],
        offset: float = 0.0,
    ) -> Problem:
        used = np.flatnonzero(cost)
        objective = Rows(sp.csr_array((cost[used], used, [0, len(used)]), (1, len(cost))))
        rows = Rows(matrix if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix))
        return Problem(objective, offset, rows, *row_bounds, *bounds, np.zeros(len(cost)))

    @property
    def is_robust(self) -> bool:
        return any(t.formula is redescending for t in self.objective.terms)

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

    def start_in_bounds(self) -> Floats:
        """A new array, with each fixed variable at its value."""
        return np.clip(self.start, self.lower, self.upper)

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
        return max(self) if isfinite(sum(self)) else np.inf


@dataclass
class Solution:
    """`y` holds the objective's derivative by each row's active bound."""

    status: Status
    x: Floats | None = None
    y: Floats | None = None
    message: str = ""
    path: str = ""
    residuals: Residuals | None = None
    bound: float | None = None  # on the objective, where there are integers
