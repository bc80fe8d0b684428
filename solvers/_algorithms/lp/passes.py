"""The vector work of an LP's iteration, in NumPy and in compiled loops.

A vector of the Newton system has the columns' part first, then the rows'.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.gain import Gain, is_dense
from ...arrays import Bools, Floats, Ints, Sparse, ranges, rows_of
from .standard import StandardLp


class Variables(NamedTuple):
    x: Floats
    y: Floats
    slacks: Floats
    duals: Floats


class Passes:
    """The columns that are not `kept` are eliminated, each with the weight d = 1 / theta."""

    def __init__(self, lp: StandardLp, kept: Bools) -> None:
        self.lp, self.kept, self.gone = lp, np.flatnonzero(kept), np.flatnonzero(~kept)

    @cached_property
    def pattern(self) -> Sparse:
        """The factored upper triangle: A D A', then each kept column's entries and -Q's."""
        lp, kept, (ends, rows) = self.lp, self.kept, self._normal_pattern()
        m, values = len(lp.b), np.zeros(len(rows))
        if len(kept):
            lengths = np.diff(lp.At.indptr)[kept]
            own, places = ranges(lp.At.indptr[kept], lengths), np.arange(len(kept))
            parts = [(np.repeat(places, lengths), lp.At.indices[own], lp.At.data[own])]
            if lp.Q is not None:
                block = sp.tril(lp.Q[kept][:, kept].sorted_indices(), -1)
                parts.append((block.row, m + block.col, -block.data))
            parts.append((places, m + places, np.zeros(len(kept))))
            owners, more, entries = (np.concatenate(side) for side in zip(*parts, strict=True))
            order = np.argsort(owners, kind="stable")
            ends = np.append(ends, len(rows) + np.cumsum(np.bincount(owners)))
            rows, values = np.append(rows, more[order]), np.append(values, entries[order])
        parts_of = values, rows.astype(np.int32), ends.astype(np.int32)
        return sp.csc_array(parts_of, (m + len(kept),) * 2)

    @cached_property
    def _gain(self) -> tuple[Gain, Floats]:
        gone = rows_of(self.lp.At, self.gone)
        return Gain(gone), gone.data

    def _normal_pattern(self) -> tuple[Ints, Ints]:
        return self._gain[0].pattern.indptr, self._gain[0].pattern.indices

    def fill_normal(self, d: Floats) -> None:
        """Write A D A' into `pattern`."""
        gain, entries = self._gain
        self.pattern.data[: gain.pattern.nnz] = gain.values(entries, d)

    def residuals(self, point: Variables, slope: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """(3.9) to (3.12): the dual and row residuals, the bounds', the products, and theta."""
        lp, bounds, (x, y, slacks, duals) = self.lp, self.lp.bounds, point
        both = np.concatenate([lp.At @ y + bounds.force(duals) - slope, lp.b - lp.A @ x])
        return both, slacks - bounds.slacks(x), slacks * duals, bounds.total(duals / slacks)

    def norms(self, values: Floats) -> tuple[float, float]:
        """The 1-norm and the infinity norm."""
        sizes = np.abs(values)
        return float(sizes.sum()), float(sizes.max(initial=0.0))

    def add_change(self, change: Floats, slacks: Floats, out: Floats) -> None:
        """Add to a right side what asks for this change in the products."""
        out[: len(self.lp.c)] += self.lp.bounds.force(change / slacks)

    def shares(
        self, dx: Floats, gaps: Floats, slacks: Floats, change: Floats, products: Floats
    ) -> tuple[Floats, Floats]:
        """The changes of the slacks and the duals, as shares of their values."""
        primal = (self.lp.bounds.along(dx) - gaps) / slacks
        return primal, change / products - primal

    def products_after(
        self, products: Floats, slacks: Floats, duals: Floats, primal: float, dual: float
    ) -> Floats:
        return products * (1 + primal * slacks) * (1 + dual * duals)

    def reduce(self, d: Floats, left: Floats) -> Floats:
        """The right side of the factored system: the rows, then the kept columns."""
        part = np.zeros(n := len(self.lp.c))
        part[self.gone] = d * left[self.gone]
        return np.concatenate([left[n:] - self.lp.A @ part, -left[self.kept]])

    def expand(self, d: Floats, theta: Floats, answer: Floats, left: Floats) -> Floats:
        """The whole step from that system's answer. What it solves is taken off `left`."""
        lp, (m, n) = self.lp, self.lp.A.shape
        left[:n] += lp.At @ answer[:m]
        step = np.empty(n + m)
        step[self.gone], step[self.kept], step[n:] = d * left[self.gone], answer[m:], answer[:m]
        left[:n] -= theta * step[:n]
        left[n:] -= lp.A @ step[:n]
        return step


class CompiledPasses(Passes):
    def __init__(self, lp: StandardLp, kept: Bools) -> None:
        from ..._kernels import lp as loops

        super().__init__(lp, kept)
        self._loops = loops
        pointers, rows, index, *self._split = (
            a.astype(np.uint32)
            for a in (lp.At.indptr, lp.At.indices, lp.bounds.index, self.gone, self.kept)
        )
        self._columns = pointers, rows, lp.At.data
        self._bounds = index, lp.bounds.sign, lp.bounds.value
        self._by_row = lp.A.indptr.astype(np.uint32), lp.A.indices.astype(np.uint32), lp.A.data
        self._is_kept, self._sums = kept, np.zeros(m := len(lp.b))
        self._is_dense = lp.A.nnz > m**0.5 * len(self.gone) and is_dense(lp.At[self.gone], m)

    def _normal_pattern(self) -> tuple[Ints, Ints]:
        if self._is_dense:  # BLAS does better
            return super()._normal_pattern()
        seen, ends = np.empty(m := len(self._sums), np.int32), np.zeros(m + 1, np.int64)
        walk = self._by_row, self._columns, self._is_kept, seen, ends
        self._loops.normal_pattern(*walk, seen[:0])
        self._loops.normal_pattern(*walk, rows := np.empty(ends[-1], np.int32))
        return ends, rows

    def fill_normal(self, d: Floats) -> None:
        if self._is_dense:
            return super().fill_normal(d)
        weights, pattern = np.zeros(len(self._is_kept)), self.pattern
        weights[self.gone] = d
        places = pattern.indptr, pattern.indices, self._sums, pattern.data
        self._loops.normal_values(self._by_row, self._columns, weights, *places)

    def residuals(self, point: Variables, slope: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        n, count, b = len(slope), len(point.slacks), self.lp.b
        out = np.empty(n + len(b)), np.empty(count), np.empty(count), np.empty(n)
        self._loops.residuals(self._columns, self._bounds, tuple(point), slope, b, out)
        return out

    def norms(self, values: Floats) -> tuple[float, float]:
        return self._loops.norms(values)

    def add_change(self, change: Floats, slacks: Floats, out: Floats) -> None:
        self._loops.add_change(self._bounds, change, slacks, out)

    def shares(
        self, dx: Floats, gaps: Floats, slacks: Floats, change: Floats, products: Floats
    ) -> tuple[Floats, Floats]:
        out = np.empty(len(slacks)), np.empty(len(slacks))
        self._loops.shares(self._bounds, dx, gaps, slacks, change, products, *out)
        return out

    def products_after(
        self, products: Floats, slacks: Floats, duals: Floats, primal: float, dual: float
    ) -> Floats:
        out = np.empty(len(products))
        self._loops.products_after(products, slacks, duals, primal, dual, out)
        return out

    def reduce(self, d: Floats, left: Floats) -> Floats:
        out = np.empty(len(left) - len(d))
        self._loops.reduce(self._columns, *self._split, d, left, out)
        return out

    def expand(self, d: Floats, theta: Floats, answer: Floats, left: Floats) -> Floats:
        step = np.empty(len(left))
        self._loops.expand(self._columns, *self._split, d, theta, answer, left, step)
        return step
