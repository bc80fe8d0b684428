"""As many equations as unknowns, for Newton's method. Row k belongs to unknown k."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._calculus.evaluator import Evaluator, Function
from .._calculus.rows import Rows
from .._linalg.many import diagonal_lu
from ..arrays import Floats, Ints
from ..compiling import kernels_pay

Solve = Callable[[Floats], Floats]


class SquareSystem:
    """`rows` as a function of the `free` variables, with the LU factors of its Jacobian."""

    function: Function
    is_compiled = False

    def __init__(self, rows: Rows, base: Floats, free: Ints) -> None:
        self.function = Evaluator(rows, base, free)

    @staticmethod
    def of(
        rows: Rows, base: Floats, free: Ints, earlier: SquareSystem | None = None
    ) -> SquareSystem:
        """An `earlier` system serves if it can."""
        compiled = len(free) > 0 and kernels_pay(rows.slopes)
        if (
            earlier
            and earlier.is_compiled == compiled
            and earlier.function.take_over(rows, base, free)
        ):
            return earlier
        if compiled:
            from .block_square import BlockSquare

            return BlockSquare(rows, base, free)
        return SquareSystem(rows, base, free)

    def factor(self, point: Any) -> Solve:
        """Solves with the Jacobian there, until the next call. A singular one gives NaN."""
        try:
            lu = diagonal_lu(point.jacobian)
        except RuntimeError:
            return lambda rhs: np.full(len(rhs), np.nan)
        return lu.solve
