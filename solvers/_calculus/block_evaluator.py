"""`Evaluator`'s compiled twin, with the Jacobian in 2 by 2 blocks. Importing this needs Numba."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels import terms as loops
from .._linalg.block_pattern import BlockPattern, csr_indices
from .._linalg.blocks import block_array, indices
from ..arrays import Floats, Ints, positions
from .evaluator import Function
from .rows import Rows, Terms
from .tables import by_jets


class BlockEvaluator(Function):
    def __init__(self, rows: Rows, base: Floats, free: Ints, square: bool = False) -> None:
        super().__init__(rows, base, free)
        place = positions(free, rows.size)
        columns = [np.ascontiguousarray(place[t.columns.T]) for t in self._terms]
        parts = [(t.weights, c) for t, c in zip(self._terms, columns, strict=True)]
        shape = rows.count, len(free)
        self.pattern = pattern = BlockPattern(
            [(rows.linear, place[:, None]), *parts], shape, square
        )
        slots = np.append(pattern.order.slots.view(np.int32), np.int32(-1))
        # Slopes by fixed variables land in one spare block at the end.
        linear = block_array(len(pattern.nodes) + 1)
        linear.fill(0.0)
        pattern.add(rows.linear, slots[place], linear)
        # Beside nonlinear terms, few of the blocks have a linear part.
        self._filled = np.flatnonzero(linear) if self._terms else slice(None)
        self._linear = linear[self._filled]
        self._groups = [
            _Group(t, c, slots, pattern) for t, c in zip(self._terms, columns, strict=True)
        ]

        # Fixed variables after the last that moves or bends, such as slacks, only add a constant.
        ends = [free.max(initial=-1), *(t.columns.max() for t in self._terms)]
        self._width = width = int(max(ends)) + 1
        self._head = rows.linear[:, :width] if width < rows.size else rows.linear
        self._constant = self._tail()

    def take_over(self, rows: Rows, base: Floats, free: Ints) -> bool:
        if is_same := super().take_over(rows, base, free):
            self._constant = self._tail()
        return is_same

    def values(self, x: Floats) -> Floats:
        return self._evaluate(self._leading(x), None)[0]

    def at(self, x: Floats, second: bool = False) -> BlockPoint:
        """Second derivatives are always to be had, and cost nothing until they are asked for."""
        full, blocks = self._leading(x), self._linear
        if self._groups:
            blocks = block_array(len(self.pattern.nodes) + 1)
            blocks.fill(0.0)
            blocks[self._filled] = self._linear
        return BlockPoint(*self._evaluate(full, blocks), blocks, full, self)

    def _tail(self) -> Floats | None:
        tail = self.base[self._width :]
        return self.rows.linear @ np.pad(tail, (self._width, 0)) if tail.any() else None

    def _leading(self, x: Floats) -> Floats:
        out = self.base[: self._width].copy()
        out[self.free] = x
        return out

    def _evaluate(self, full: Floats, blocks: Floats | None) -> tuple[Floats, list[Floats]]:
        values = self._head @ full
        if self._constant is not None:
            values += self._constant
        return values, [group.add(full, values, blocks) for group in self._groups]


class _Group:
    """One `Terms`, with the places of its derivatives."""

    def __init__(self, terms: Terms, columns: Ints, slots: Ints, pattern: BlockPattern) -> None:
        self._twin = terms.twin() if terms.twin else by_jets(terms)
        self._arguments = np.ascontiguousarray(terms.columns.T, np.uint32), *terms.data
        self._columns, self._order, matrix = columns, pattern.order, terms.weights
        count, width = columns.shape
        self._units = count * -(-matrix.shape[1] // (2 * count))
        placed = np.full((count, width + width % 2), -1, np.int32)
        placed[:, :width] = slots[columns]
        uses, weights = indices(matrix.nnz, 3), block_array(matrix.nnz)
        targets, scratch = indices(matrix.nnz, placed.shape[1]), indices(self._units)
        given = *csr_indices(matrix), np.asarray(matrix.data, float), placed
        size = loops.plan(
            *pattern.layout, *given, uses, weights, targets, pattern.order.place, scratch
        )
        self._uses = uses[:size].copy(), block_array(size)
        self._uses[1][:], self._targets = weights[: 4 * size], targets[:size].copy()
        self._slopes = np.zeros((self._units, placed.shape[1], 2))

    def add(self, x: Floats, values: Floats, blocks: Floats | None) -> Floats:
        """Add to the rows' values and the Jacobian. Returns the terms' own outputs."""
        outputs = np.zeros((self._units, 2))
        self._twin.slopes(x, *self._arguments, outputs, self._slopes)
        loops.add_values(*self._uses, outputs, values)
        if blocks is not None:
            loops.add_slopes(*self._uses, self._targets, self._slopes.ravel(), blocks)
        return outputs

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        a, b = np.array(self._twin.pairs, int).reshape(-1, 2).T
        these, those = self._columns[:, a], self._columns[:, b]
        # One variable in two arguments puts a mixed derivative on the diagonal twice.
        doubled = np.flatnonzero((these == those) & (a != b))
        return self._order.locate(these.ravel(), those.ravel()), doubled

    def add_curvature(self, x: Floats, outputs: Floats, y: Floats, lower: Floats) -> None:
        multipliers = np.zeros_like(outputs)
        loops.add_multipliers(*self._uses, y, multipliers)
        bends = np.empty((len(self._columns), len(self._twin.pairs)))
        self._twin.bends(x, *self._arguments, outputs, multipliers, bends)
        places, doubled = self._places
        bends.ravel()[doubled] *= 2
        loops.add_at(lower, places, bends.ravel())


@dataclass(frozen=True)
class BlockPoint:
    values: Floats
    _outputs: list[Floats]
    blocks: Floats
    x: Floats  # with the fixed variables among the free ones
    _evaluator: BlockEvaluator

    def times(self, dx: Floats) -> Floats:
        return self._evaluator.pattern.times(self.blocks, dx)

    def pull(self, y: Floats) -> Floats:
        return self._evaluator.pattern.transposed_times(self.blocks, y)

    def pull_size(self, y: Floats) -> Floats:
        return self._evaluator.pattern.transposed_times(self.blocks, y, sizes=True)

    def row_maxima(self) -> Floats:
        return self._evaluator.pattern.row_maxima(self.blocks)

    def add_curvature(self, y: Floats, lower: Floats) -> None:
        """Add the Hessian of y'f to a matrix in the storage of the gain's factor."""
        for group, outputs in zip(self._evaluator._groups, self._outputs, strict=True):
            group.add_curvature(self.x, outputs, y, lower)
