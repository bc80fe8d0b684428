"""One LU factorisation for many right sides."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Sparse
from ..compiling import kernels_pay


def diagonal_lu(matrix: Sparse) -> Any:
    """SuperLU, with pivots on the diagonal where it can. A singular matrix is a RuntimeError."""
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})


class ManySolves:
    """`count` is about how many solves will be asked for. Threads may share one."""

    def __init__(self, matrix: Sparse, count: int) -> None:
        self._lu, self._sweeps = (lu := diagonal_lu(matrix)), []
        # A solve costs a fiftieth of an estimate with as many nonzeros.
        if kernels_pay(matrix.nnz * count // 50):
            rows = np.arange(lu.shape[0], dtype=np.uint32)
            for part, diagonal, order in (
                (sp.tril(lu.L, -1, "csr"), lu.L.diagonal(), rows),
                (sp.triu(lu.U, 1, "csr"), lu.U.diagonal(), rows[::-1].copy()),
            ):
                pattern = part.indptr.astype(np.uint32), part.indices.astype(np.uint32)
                self._sweeps.append((*pattern, part.data, 1 / diagonal, order))
            self._rows, self._columns = np.argsort(lu.perm_r), lu.perm_c.astype(np.intp)

    def solve(self, sides: Floats) -> Floats:
        """One right side in each column."""
        if not self._sweeps:
            return np.ascontiguousarray(self._lu.solve(sides))
        from .._kernels.lu import sweep

        x = sides.take(self._rows, axis=0)
        for arguments in self._sweeps:
            sweep(*arguments, x)
        return x.take(self._columns, axis=0)
