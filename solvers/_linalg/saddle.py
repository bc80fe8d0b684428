"""The symmetric saddle-point matrix [[P, J'], [J, -Q]] on a fixed pattern."""

import numpy as np

from ..arrays import Floats, Ints, Sparse, entry_rows, locate, scatter, sparse


class Saddle:
    """Assembles the upper triangle. P is a diagonal plus optional upper triplets; Q a diagonal."""

    def __init__(self, jacobian: Sparse, hessian: tuple[Ints, Ints] | None = None) -> None:
        m, n = jacobian.shape
        none = np.zeros(0, np.int32)
        h_rows, h_columns = hessian or (none, none)
        j_rows, j_columns = jacobian.indices, n + entry_rows(jacobian)
        diagonal = np.arange(n + m)
        self.pattern = sparse(
            1.0,
            np.concatenate([h_rows, j_rows, diagonal]),
            np.concatenate([h_columns, j_columns, diagonal]),
            (n + m, n + m),
        ).tocsc()
        self._hessian = locate(self.pattern, h_rows, h_columns).astype(np.intp)
        self._jacobian = locate(self.pattern, j_rows, j_columns).astype(np.intp)
        self._diagonal = self.pattern.indptr[1:] - 1

    def values(
        self, entries: Floats, top: Floats, bottom: Floats, hessian: Floats | None = None
    ) -> Floats:
        """Stored values from J's entries, the diagonals of P and Q, and P's triplets."""
        size = self.pattern.nnz
        out = np.zeros(size) if hessian is None else scatter(self._hessian, hessian, size)
        out[self._jacobian] = entries
        out[self._diagonal] += np.concatenate([top, -bottom])
        return out
