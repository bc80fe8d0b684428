"""The square system in 2 by 2 blocks. Importing this needs Numba."""

from functools import cache, cached_property

import numpy as np

from .._calculus.block_evaluator import BlockEvaluator, BlockPoint
from .._calculus.rows import Rows
from .._linalg.blocks import BlockLu
from ..arrays import Floats, Ints, largest
from .square import Solve, SquareSystem

_ACCURATE = 1e-7  # of the right side: what a solve may leave of it, before pivoting takes over


class BlockSquare(SquareSystem):
    function: BlockEvaluator
    is_compiled = True

    def __init__(self, rows: Rows, base: Floats, free: Ints) -> None:
        self.function = BlockEvaluator(rows, base, free, square=True)
        pattern = self.function.pattern
        sites = np.repeat(pattern.order.slots[pattern.sites[:, 0]] >> 1, np.diff(pattern.pointers))
        self._lu = BlockLu(pattern.order, sites, pattern.nodes)

    @cached_property
    def _plain(self) -> SquareSystem:
        return SquareSystem(self.function.rows, self.function.base, self.function.free)

    def factor(self, point: BlockPoint) -> Solve:
        self._lu.factor(point.blocks)

        @cache
        def pivoted() -> Solve:
            function = self._plain.function
            function.base = self.function.base
            return self._plain.factor(function.at(point.x[function.free]))

        def solve(rhs: Floats) -> Floats:
            x = self._lu.solve(rhs)
            return (
                x if largest(point.times(x) - rhs) <= _ACCURATE * largest(rhs) else pivoted()(rhs)
            )

        return solve
