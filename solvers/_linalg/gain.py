"""The gain matrix J'DJ on a fixed pattern."""

import numpy as np
import scipy.sparse as sp

from .arrays import Floats, Ints, Sparse, entry_rows, locate, ranges, selection, sparse, with_values


def _product_counts(jacobian: Sparse) -> Ints:
    lengths = np.diff(jacobian.indptr).astype(np.int64)
    return lengths * (lengths + 1) // 2


def product_count(jacobian: Sparse) -> int:
    """How many products one evaluation of the upper triangle of J'DJ takes."""
    return int(_product_counts(jacobian).sum())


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
        # Rows often repeat a pattern (a real and a reactive power), and then share their places.
        models, model_of = distinct_rows(jacobian)
        distinct = jacobian[models]
        counts = _product_counts(distinct)
        self.pattern, places = _places(distinct)
        targets = places[ranges((np.cumsum(counts) - counts)[model_of], counts[model_of])]
        partners, self._right = _pairs(jacobian)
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


def distinct_rows(matrix: Sparse) -> tuple[Ints, Ints]:
    """One row for each pattern, and for each row which of those it repeats."""
    # Sums of random 64-bit numbers: two patterns collide with a chance of 2^-64.
    marks = np.random.default_rng(0).integers(2**64, size=matrix.shape[1], dtype=np.uint64)
    sums = with_values(matrix, np.ones(matrix.nnz, np.uint64)) @ marks
    order = np.argsort(sums)
    is_first = np.ones(len(sums), bool)
    is_first[1:] = np.diff(sums[order]) != 0
    models = order[is_first]
    chosen = np.zeros(len(sums), bool)
    chosen[models] = True
    model_of = np.empty(len(sums), np.intp)
    model_of[order] = (np.cumsum(chosen) - 1)[models][np.cumsum(is_first) - 1]
    return np.flatnonzero(chosen), model_of


def _pairs(jacobian: Sparse) -> tuple[Ints, Ints]:
    """How many entries stand at or after each entry in its row, and those entries."""
    entries = np.arange(jacobian.nnz)
    partners = np.repeat(jacobian.indptr[1:], np.diff(jacobian.indptr)) - entries
    return partners, ranges(entries, partners)


def _places(jacobian: Sparse) -> tuple[Sparse, Ints]:
    """The gain matrix's pattern, and where each product of two entries goes in it."""
    pattern, (partners, right) = _upper_pattern(jacobian), _pairs(jacobian)
    return pattern, locate(pattern, np.repeat(jacobian.indices, partners), jacobian.indices[right])


def upper_triangle(symmetric: Sparse) -> Sparse:
    """Of a CSR matrix, which this uses up, as canonical CSC. Stored zeros go."""
    symmetric.data[symmetric.indices < entry_rows(symmetric)] = 0
    symmetric.eliminate_zeros()
    return symmetric.tocsc()


def _upper_pattern(jacobian: Sparse) -> Sparse:
    n = jacobian.shape[1]
    ones = sp.vstack([jacobian, selection(np.arange(n), n)], format="csr")
    ones.data[:] = 1.0
    return upper_triangle(ones.T.tocsr() @ ones)


def normal_matrix(matrix: Sparse, floor: float) -> Sparse:
    """The upper triangle of matrix'matrix + floor I, for a single factorisation."""
    n = matrix.shape[1]
    tall = sp.vstack([matrix, selection(np.arange(n), n, np.sqrt(floor))], format="csr")
    return upper_triangle(tall.T.tocsr() @ tall)
