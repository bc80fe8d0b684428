"""A function with the factor of its gain matrix, J'DJ plus curvature."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._calculus.evaluator import Evaluator, Function, Point
from .._calculus.rows import Rows
from .._linalg.factor import Factor, Factorizer, Work
from .._linalg.gain import Gain, is_dense
from .._linalg.inverse import variances
from .._linalg.ldl import chosen_factorizer
from ..arrays import Floats, Ints
from ..compiling import kernels_pay


class GainSystem(ABC):
    """Its points are those of its own `function`."""

    function: Function
    factor: Factor
    is_compiled = False

    def __init__(self, work: Work) -> None:
        self.work = work

    @staticmethod
    def of(
        rows: Rows,
        base: Floats,
        free: Ints,
        work: Work | None = None,
        earlier: GainSystem | None = None,
    ) -> GainSystem:
        """`rows` as a function of the `free` variables. An `earlier` system serves if it can."""
        work = work or Work()
        is_open = work.factorizer is None and rows.count and len(free)
        compiled = is_open and not is_dense(rows.linear, len(free)) and kernels_pay(rows.slopes)
        fits = earlier and earlier.is_compiled == bool(compiled)
        fits = fits and earlier and earlier.work.factorizer is work.factorizer
        if earlier and fits and earlier.function.take_over(rows, base, free):
            earlier.work = earlier.factor.work = work
            return earlier
        if compiled:
            from .block_gain import BlockGain

            return BlockGain(rows, base, free, work)
        return PlainGain(rows, base, free, work)

    def plain(self) -> PlainGain:
        """The same, with points whose Jacobian is a SciPy matrix."""
        return PlainGain(self.function.rows, self.function.base, self.function.free, self.work)

    @abstractmethod
    def refactor(
        self, point: Any, weights: Floats, y: Floats | None = None, damping: float = 1e-14
    ) -> None:
        """Factor J'DJ plus the Hessian of y'f, with the diagonal raised by a share of itself."""

    @abstractmethod
    def variances(self, point: Any, weights: Floats) -> tuple[Floats, Floats]:
        """With G = J'DJ, the diagonals of inv(G) and of J inv(G) J'."""

    @abstractmethod
    def covariances(self, point: Any, rows: Ints) -> Floats:
        """These rows and columns of J inv(G) J', for the definite G that was last factored."""


class PlainGain(GainSystem):
    function: Evaluator

    def __init__(self, rows: Rows, base: Floats, free: Ints, work: Work) -> None:
        super().__init__(work)
        self.function = Evaluator(rows, base, free)

    def plain(self) -> PlainGain:
        return self

    @cached_property
    def _gain(self) -> Gain:
        return Gain(self.function.pattern)

    @cached_property
    def factor(self) -> Factorizer:  # type: ignore[override]
        return chosen_factorizer(self._gain.pattern, self.work)

    @cached_property
    def _curvature_places(self) -> Ints:
        return self._gain.locate(*self.function.hessian_pattern).astype(np.intp)

    def refactor(
        self, point: Point, weights: Floats, y: Floats | None = None, damping: float = 1e-14
    ) -> None:
        values = self._gain.values(point.jacobian.data, weights)
        if y is not None:
            np.add.at(values, self._curvature_places, point.hessian(y))
        diagonal = values[self.factor.diagonal]
        values[self.factor.diagonal] = diagonal + np.where(
            diagonal == 0, 1.0, damping * np.abs(diagonal)
        )
        self.factor.factor(values)

    def variances(self, point: Point, weights: Floats) -> tuple[Floats, Floats]:
        return variances(point.jacobian, weights)

    def covariances(self, point: Point, rows: Ints) -> Floats:
        chosen = point.jacobian[rows]
        return chosen @ np.array([self.factor.solve(row) for row in chosen.toarray()]).T
