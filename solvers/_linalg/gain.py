"""The gain matrix J'DJ on a fixed pattern."""

import numpy as np
import scipy.sparse as sp

from .arrays import Floats, Ints, Sparse, entry_rows, locate, ranges, sparse, with_values


def product_count(jacobian: Sparse) -> int:
    """How many products one evaluation of the upper triangle of J'DJ takes."""
    lengths = np.diff(jacobian.indptr).astype(np.int64)
    return int((lengths * (lengths + 1) // 2).sum())


class Gain:
    """Fills the upper triangle of J'DJ through a map made once from J's CSR pattern."""

    def __init__(self, jacobian: Sparse) -> None:
        m, n = jacobian.shape
        self._jacobian = jacobian
        self._lengths = np.diff(jacobian.indptr)
        self._loaded: Floats | None = None
        # Once the map would outweigh a dense J, BLAS is smaller and faster.
        self._is_dense = product_count(jacobian) > 2 * m * n and n <= m
        if self._is_dense:
            rows, columns = np.triu_indices(n)
            self.pattern = sparse(1.0, rows, columns, (n, n)).tocsc()
            return
        self.pattern = _upper_pattern(jacobian)
        entries = np.arange(jacobian.nnz)
        partners = np.repeat(jacobian.indptr[1:], self._lengths) - entries
        self._right = ranges(entries, partners)
        targets = locate(
            self.pattern, np.repeat(jacobian.indices, partners), jacobian.indices[self._right]
        )
        pointers = np.zeros(jacobian.nnz + 1, np.int32 if len(targets) < 2**31 else np.int64)
        np.cumsum(partners, out=pointers[1:])
        self._map = sp.csc_array(
            (np.empty(len(targets)), targets, pointers), shape=(self.pattern.nnz, jacobian.nnz)
        )

    def values(self, entries: Floats, weights: Floats) -> Floats:
        """The stored values of J'DJ. Passing the same `entries` array again skips a gather."""
        fresh, self._loaded = entries is not self._loaded, entries
        if self._is_dense:
            if fresh:
                self._dense = with_values(self._jacobian, entries).toarray()
            full = (self._dense.T * weights) @ self._dense
            return full[self.pattern.indices, entry_rows(self.pattern)]
        if fresh:
            np.take(entries, self._right, out=self._map.data, mode="clip")
        return self._map @ (entries * np.repeat(weights, self._lengths))

    def locate(self, rows: Ints, columns: Ints) -> Ints:
        """Where entries of the upper triangle are stored."""
        return locate(self.pattern, rows, columns)


def _upper_pattern(jacobian: Sparse) -> Sparse:
    n = jacobian.shape[1]
    ones = with_values(jacobian, np.ones(jacobian.nnz, bool))
    full = ones.T.tocsr() @ ones + sp.eye_array(n, dtype=bool, format="csr")
    full.data[full.indices < entry_rows(full)] = False
    full.eliminate_zeros()
    return full.tocsc()
