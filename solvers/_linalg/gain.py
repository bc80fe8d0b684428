"""The gain matrix J'DJ on a fixed pattern."""

import numpy as np
import scipy.sparse as sp

from ..arrays import (
    Floats,
    Ints,
    Sparse,
    entry_rows,
    locate,
    selection,
    sparse,
    stacked,
    with_values,
)
from .twins import twin_rows


def _product_counts(jacobian: Sparse) -> Ints:
    lengths = np.diff(jacobian.indptr).astype(np.int64)
    return lengths * (lengths + 1) // 2


def product_count(jacobian: Sparse) -> int:
    """How many products one evaluation of the upper triangle of J'DJ takes."""
    return int(_product_counts(jacobian).sum())


def is_dense(jacobian: Sparse, columns: int) -> bool:
    """Whether the products outweigh a dense J with these columns, so that BLAS does better."""
    rows = jacobian.shape[0]
    return columns <= rows and product_count(jacobian) > 2 * rows * columns


class Gain:
    """Fills the upper triangle of J'DJ through a map made once from J's CSR pattern."""

    def __init__(self, jacobian: Sparse) -> None:
        n = jacobian.shape[1]
        self._jacobian = jacobian
        self._lengths = np.diff(jacobian.indptr)
        self._loaded: Floats | None = None
        self._is_dense = is_dense(jacobian, n)
        if self._is_dense:
            rows, columns = np.triu_indices(n)
            self.pattern = sparse(1.0, rows, columns, (n, n)).tocsc()
            return
        # Rows often repeat a pattern (a real and a reactive power), and then share their places.
        models, model_of = twin_rows(jacobian)
        distinct = jacobian[models]
        counts = _product_counts(distinct)
        self.pattern, places = _places(distinct)
        pointers = np.append(0, np.cumsum(counts))
        targets = _gathered(places, pointers, model_of)
        pointers, self._right = _pairs(jacobian)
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


def _gathered(values: Ints, pointers: Ints, chosen: Ints) -> Ints:
    """The `chosen` runs of `values`, end to end. SciPy copies whole runs, which NumPy cannot."""
    shape = len(pointers) - 1, int(values.max(initial=0)) + 1
    runs = sp.csr_array((np.empty(len(values), bool), values, pointers.astype(values.dtype)), shape)
    return runs[chosen].indices


def _pairs(jacobian: Sparse) -> tuple[Ints, Ints]:
    """For each entry a run of those at or after it in its row: the runs' pointers, and the runs."""
    entries = np.arange(jacobian.nnz)
    ends = np.repeat(jacobian.indptr[1:], np.diff(jacobian.indptr))
    pointers = np.zeros(jacobian.nnz + 1, np.int64)
    np.cumsum(ends - entries, out=pointers[1:])
    # No run is empty, so one running sum lists them all, faster than `ranges`.
    steps = np.ones(pointers[-1], np.intp)
    steps[:1], steps[pointers[1:-1]] = 0, entries[1:] - ends[:-1] + 1
    return pointers.astype(np.int32 if len(steps) < 2**31 else np.int64), np.cumsum(
        steps, out=steps
    )


def _places(jacobian: Sparse) -> tuple[Sparse, Ints]:
    """The gain matrix's pattern, and where each product of two entries goes in it."""
    n = jacobian.shape[1]
    jacobian = sp.vstack([jacobian, selection(np.arange(n), n)], format="csr")
    pointers, right = _pairs(jacobian)
    numbers = np.arange(len(right), dtype=pointers.dtype)
    products = sp.csr_array((numbers, jacobian.indices[right], pointers), (jacobian.nnz, n))
    # Two transpositions sort the products by row and by column in linear time.
    by_column = with_values(jacobian, np.arange(jacobian.nnz, dtype=pointers.dtype)).tocsc()
    products = products[by_column.data]
    products = sp.csr_array(
        (products.data, products.indices, products.indptr[by_column.indptr]), (n, n)
    ).tocsc()
    is_new = np.ones(len(numbers) + 1, bool)
    is_new[1:-1] = products.indices[1:] != products.indices[:-1]
    is_new[products.indptr] = True
    count, places = np.cumsum(is_new, dtype=numbers.dtype), numbers
    count -= 1
    places[products.data.astype(np.intp)] = count[:-1]
    rows = products.indices[np.flatnonzero(is_new[:-1])]
    pattern = sp.csc_array((np.ones(len(rows)), rows, count[products.indptr]), (n, n))
    return pattern, places[: len(places) - n]


def normal_matrix(matrix: Sparse, floor: float) -> Sparse:
    """The upper triangle of matrix'matrix + floor I, for a single factorisation."""
    n = matrix.shape[1]
    tall = stacked([matrix, selection(np.arange(n), n, np.sqrt(floor))], n)
    full = tall.T.tocsr() @ tall
    full.data[full.indices < entry_rows(full)] = 0
    full.eliminate_zeros()
    return full.tocsc()
