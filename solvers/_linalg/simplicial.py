"""LDL' one column at a time, by qdldl."""

import numpy as np
import qdldl

from ..arrays import Floats, Ints, Sparse, with_values


class Simplicial:
    """Orders and factors `upper`. qdldl's `update` stops at a zero pivot, and leaves it in D."""

    def __init__(self, upper: Sparse) -> None:
        self._flips: Floats | None = None
        self._factors: tuple[Sparse, Floats, Ints] | None = None
        try:
            self._solver = qdldl.Solver(upper, upper=True)
        except RuntimeError:
            # qdldl keeps no analysis after a zero pivot, so analyse the identity.
            self._solver = qdldl.Solver(identity_on(upper), upper=True)
            self.refactor(upper)

    def refactor(self, upper: Sparse) -> None:
        self._flips = self._factors = None
        self._solver.update(upper, upper=True)

    def solve(self, rhs: Floats) -> Floats:
        x = self._solver.solve(rhs)
        return x if self._flips is None else x + (self._flips @ rhs) @ self._flips

    def factors(self) -> tuple[Sparse, Floats, Ints]:
        """The strict lower triangle of L in CSC, the pivots, and the order."""
        if self._factors is None:
            self._factors = self._solver.factors()
        return self._factors

    def pivots(self) -> Floats:
        return self.factors()[1]

    def column_counts(self) -> Ints:
        return np.diff(self.factors()[0].indptr)

    def flip(self, negative: Ints) -> None:
        # The inverse changes by 2 v v' / |d| for each such pivot, where L'v is a unit vector.
        lower, pivots, order = self.factors()
        flips = np.empty((len(negative), len(order)))
        for flip, k in zip(flips, negative, strict=True):
            column, span = np.zeros(len(order)), slice(lower.indptr[k], lower.indptr[k + 1])
            column[order[lower.indices[span]]], column[order[k]] = lower.data[span], 1.0
            flip[:] = self.solve(column) * np.sqrt(-2 * pivots[k])
        self._flips = flips


def identity_on(upper: Sparse) -> Sparse:
    """The identity, stored on the pattern of `upper`."""
    values = np.zeros(upper.nnz)
    values[upper.indptr[1:] - 1] = 1.0
    return with_values(upper, values)
