"""The rows that a vertex meets exactly, factored."""

import numpy as np

from ..._linalg.factor import Work
from ...arrays import Floats, Ints, Sparse

_UPDATES = 48  # between factorisations
_SINGULAR = 1e-12  # a pivot's share of its row's largest entry


class Basis:
    """A square choice of a matrix's rows: a sparse LU, and a rank-one term for each exchange."""

    def __init__(self, matrix: Sparse, norms: Floats, rows: Ints, work: Work) -> None:
        self.rows, self._matrix, self._norms, self._work = rows.copy(), matrix, norms, work
        # inv(B) = inv(LU) - left' right
        self._left, self._right = np.empty((2, _UPDATES, len(rows)))
        self.updates = 0

    @property
    def is_full(self) -> bool:
        return self.updates == _UPDATES

    def factor(self) -> bool:
        """False if the rows are dependent."""
        from scipy.sparse.linalg import splu

        self.updates = 0
        self._work.factorizations += 1
        with self._work.timed():
            try:
                # Supernodes only slow the solves of factors as thin as these.
                self._lu = splu(
                    self._matrix[self.rows].tocsc(), diag_pivot_thresh=0.1, relax=1, panel_size=1
                )
            except RuntimeError:
                return False
        pivots = np.abs(self._lu.U.diagonal())[self._lu.perm_r]
        return bool((pivots > _SINGULAR * self._norms[self.rows]).all())

    def solve(self, rhs: Floats) -> Floats:
        """x with B x = rhs."""
        return self._compensated(rhs, "N", self._left, self._right)

    def balance(self, rhs: Floats) -> Floats:
        """y with B'y = rhs."""
        return self._compensated(rhs, "T", self._right, self._left)

    def _compensated(self, rhs: Floats, trans: str, outer: Floats, inner: Floats) -> Floats:
        x, at = self._lu.solve(rhs, trans), rhs.nonzero()[0]
        shares = inner[: self.updates, at] @ rhs[at]
        # Most exchanges were in another part of a sparse problem.
        if len(felt := shares.nonzero()[0]):
            x -= shares[felt] @ outer[felt]
        return x

    def exchange(self, place: int, row: int, column: Floats, mix: Floats) -> None:
        """Put `row` at `place`. `column` is that of inv(B) there, and B'mix is the new row."""
        k = self.updates
        self._left[k], self._right[k] = column, mix / mix[place]
        self._right[k, place] -= 1 / mix[place]
        self.rows[place], self.updates = row, k + 1
