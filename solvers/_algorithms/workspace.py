"""Patterns and orderings that one solver object keeps from solve to solve."""

from functools import cached_property

import numpy as np

from .._calculus.evaluator import Evaluator, Point
from .._calculus.rows import Rows
from .._linalg.factor import Work
from .._linalg.gain import Gain
from .._linalg.ldl import chosen_factorizer
from ..arrays import Floats, Ints


class GainSystem:
    """A function with the factorisation of its gain matrix, J'DJ plus curvature."""

    def __init__(self, function: Evaluator, work: Work) -> None:
        self.function = function
        self.gain = Gain(function.pattern)
        self.factor = chosen_factorizer(self.gain.pattern, work)

    @cached_property
    def _curvature_places(self) -> Ints:
        return self.gain.locate(*self.function.hessian_pattern).astype(np.intp)

    def with_curvature(self, values: Floats, point: Point, y: Floats) -> Floats:
        """Adds the Hessian of y'f to the stored values of a gain matrix, in place."""
        np.add.at(values, self._curvature_places, point.hessian(y))
        return values

    def refactor(self, values: Floats, damping: float = 1e-14) -> None:
        """Factor, with each diagonal entry raised by its own rounding error or by `damping`."""
        diagonal = values[self.factor.diagonal]
        values[self.factor.diagonal] = diagonal + np.where(
            diagonal == 0, 1.0, damping * np.abs(diagonal)
        )
        self.factor.factor(values)


class Workspace:
    def __init__(self) -> None:
        self._system: GainSystem | None = None

    def gain_system(self, rows: Rows, base: Floats, free: Ints, work: Work) -> GainSystem:
        """The last system if it was built for the same function, else a new one."""
        old = self._system
        old = old if old and old.factor.work.factorizer is work.factorizer else None
        if old and np.array_equal(old.function.free, free) and old.function.rows.same_as(rows):
            old.function.base = base.copy()
            system = old
        else:
            system = self._system = GainSystem(Evaluator(rows, base, free), work)
        system.factor.work = work
        return system
