"""The vector work of an LP's iteration, in NumPy and in compiled loops.

A vector of the Newton system has the columns' part first, then the rows'.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats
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
