"""The gain system in 2 by 2 blocks. Importing this needs Numba."""

from functools import cached_property

import numpy as np

from .._calculus.block_evaluator import BlockEvaluator, BlockPoint
from .._calculus.rows import Rows
from .._kernels.inverse import whitened_rows
from .._kernels.ldl import raise_diagonal
from .._linalg.blocks import BlockLdl
from .._linalg.factor import Factor, Work
from ..arrays import Floats, Ints
from .gain import GainSystem


class _Factor(Factor):
    def __init__(self, blocks: BlockLdl, work: Work) -> None:
        super().__init__(len(blocks.pattern.slots), work)
        self._blocks = blocks

    def decompose(self) -> None:
        self.work.compiled += 1
        self._blocks.decompose(self.work.threads)

    def substitute(self, rhs: Floats) -> Floats:
        return self._blocks.solve(rhs)

    def pivots(self) -> Floats:
        return self._blocks.pivots()

    def _flip(self, negative: Ints) -> bool:
        self._blocks.flip(negative)
        return True


class BlockGain(GainSystem):
    function: BlockEvaluator
    is_compiled = True

    def __init__(self, rows: Rows, base: Floats, free: Ints, work: Work) -> None:
        super().__init__(work)
        self.function = BlockEvaluator(rows, base, free)
        self._blocks = BlockLdl(self.function.pattern.order)
        self.factor = _Factor(self._blocks, work)

    def refactor(
        self, point: BlockPoint, weights: Floats, y: Floats | None = None, damping: float = 1e-14
    ) -> None:
        pattern, lower = self.function.pattern, self._blocks.lower
        pattern.gain(point.blocks, weights, lower)
        if y is not None:
            point.add_curvature(y, lower)
        raise_diagonal(pattern.order.pointers, lower, damping)
        self.factor.refactor()

    def variances(self, point: BlockPoint, weights: Floats) -> tuple[Floats, Floats]:
        self.refactor(point, weights, damping=1e-15)
        pattern, inverse = self.function.pattern, self._blocks.inverse()
        slots = pattern.order.slots
        diagonal = 4 * pattern.order.pointers[slots >> 1].astype(np.intp) + 3 * (slots & 1)
        return inverse[diagonal], pattern.fitted_variances(point.blocks, inverse)

    def covariances(self, point: BlockPoint, rows: Ints) -> Floats:
        pattern, blocks = self.function.pattern, self._blocks
        order, halves = pattern.order, self._halves[rows]
        factor = order.pointers, order.rows, blocks.lower, blocks.pivots()
        roots = whitened_rows(*pattern.layout[1:], point.blocks, halves, *factor)
        return roots.T @ roots

    @cached_property
    def _halves(self) -> Ints:
        """For each row, twice its site plus its half."""
        sites = self.function.pattern.sites
        out = np.empty(self.function.rows.count, np.int64)
        out[sites[:, 1]], out[sites[:, 0]] = 2 * np.arange(len(sites)) + [[1], [0]]
        return out
