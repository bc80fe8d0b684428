"""Array types and the small sparse-pattern helpers that every layer shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

__all__ = [
    "Bools",
    "Floats",
    "Ints",
    "Sparse",
    "column_maxima",
    "dot",
    "entry_rows",
    "largest",
    "locate",
    "magnitudes",
    "moderated",
    "positions",
    "ranges",
    "row_maxima",
    "rows_of",
    "scaled",
    "scatter",
    "selection",
    "sparse",
    "stacked",
    "with_values",
    "without_round_off",
]

Floats = NDArray[Any]  # of float64, which NumPy's stubs lose track of
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Sparse = Any  # a SciPy sparse array; SciPy ships no types


def largest(values: Floats) -> float:
    """The infinity norm; 0 when empty."""
    return float(np.abs(values).max(initial=0.0))


def dot(a: Floats, b: Floats) -> float:
    """Inner product outside BLAS, whose threads cost more to wake than they save here."""
    return float(np.einsum("i,i", a, b))


def sparse(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Sparse:
    """A CSR array from triplets. Repeats are summed; `values` may be one number."""
    rows, columns = np.asarray(rows, np.int32), np.asarray(columns, np.int32)
    values = np.broadcast_to(np.asarray(values, float), rows.shape)
    return sp.csr_array((values, (rows, columns)), shape=shape)


def selection(indices: Ints, size: int, values: Any = 1.0) -> Sparse:
    """The matrix whose row i picks entry `indices[i]` of a vector, times `values[i]`."""
    count = len(indices)
    data = np.array(np.broadcast_to(values, count), float)
    pointers = np.arange(count + 1, dtype=np.int32)
    return sp.csr_array((data, np.asarray(indices, np.int32), pointers), shape=(count, size))


def rows_of(matrix: Sparse, rows: Ints) -> Sparse:
    """matrix[rows] for CSR, which is quick where they follow each other or hold nothing."""
    rows = np.asarray(rows)
    if rows.dtype == bool or not len(rows):
        return matrix[rows]
    shape = len(rows), matrix.shape[1]
    if not matrix.nnz:
        return sp.csr_array(shape)
    if not (rows[0] >= 0 and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()):
        return matrix[rows]
    pointers = matrix.indptr[rows[0] : rows[-1] + 2]
    span = slice(pointers[0], pointers[-1])
    parts = matrix.data[span].copy(), matrix.indices[span].copy(), pointers - span.start
    return sp.csr_array(parts, shape)


def stacked(parts: Sequence[Sparse | int], columns: int) -> Sparse:
    """CSR matrices one below another. A number stands for that many empty rows."""
    lengths = [np.zeros(p, np.int32) if isinstance(p, int) else np.diff(p.indptr) for p in parts]
    matrices = [p for p in parts if not isinstance(p, int)]
    indices = np.concatenate([m.indices[: m.nnz] for m in matrices])
    kind = indices.dtype if len(indices) < 2**31 else np.int64
    pointers = np.cumsum(np.concatenate([[0], *lengths]), dtype=kind)
    values = np.concatenate([m.data[: m.nnz] for m in matrices])
    return sp.csr_array((values, indices, pointers), (len(pointers) - 1, columns))


def entry_rows(matrix: Sparse) -> Ints:
    """The row of each stored entry of a CSR matrix (the column, for CSC)."""
    counts = np.diff(matrix.indptr)
    return np.repeat(np.arange(len(counts), dtype=np.int32), counts)


def with_values(pattern: Sparse, values: Any) -> Sparse:
    """A matrix that shares the index arrays of `pattern`."""
    matrix = object.__new__(type(pattern))  # SciPy's constructor would check the pattern again
    vars(matrix).update(vars(pattern), data=values)
    return matrix


def magnitudes(matrix: Sparse) -> Sparse:
    """|matrix|. SciPy's abs would first sort the index arrays, which others may share."""
    return with_values(matrix, np.abs(matrix.data))


def scaled(matrix: Sparse, rows: Floats | None = None, columns: Floats | None = None) -> Sparse:
    """diag(rows) @ matrix @ diag(columns) for CSR, keeping the pattern."""
    values = matrix.data
    if rows is not None:
        values = values * np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        values = values * columns[matrix.indices]
    return with_values(matrix, values)


def row_maxima(matrix: Sparse) -> Floats:
    """The largest magnitude in each row of a CSR matrix."""
    out = np.zeros(matrix.shape[0])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    out[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
    return out


def column_maxima(matrix: Sparse) -> Floats:
    """The largest magnitude in each column of a CSR matrix."""
    out = np.zeros(matrix.shape[1])
    np.maximum.at(out, matrix.indices.astype(np.intp), np.abs(matrix.data))
    return out


def locate(pattern: Sparse, rows: Ints, columns: Ints) -> Ints:
    """Where each (row, column) is stored in a canonical CSR or CSC pattern."""
    if not len(rows):
        return np.zeros(0, np.int32)
    return with_values(pattern, np.arange(pattern.nnz, dtype=np.int32))[rows, columns]


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of arange(start, start + count) for each pair."""
    ends = np.cumsum(counts, dtype=np.int64)
    out = np.repeat(starts - (ends - counts), counts)
    out += np.arange(len(out))
    return out


def positions(chosen: Ints, size: int) -> Ints:
    """The inverse of an index list: each entry's place in `chosen`, or -1."""
    out = np.full(size, -1, np.int32)
    out[chosen] = np.arange(len(chosen))
    return out


def scatter(index: Ints, values: Floats, size: int) -> Floats:
    """Sum `values` into a new vector at `index`."""
    return np.bincount(index, values, size).astype(float, copy=False)


def without_round_off(matrix: Sparse) -> Sparse:
    """Without what cancellation left of a zero. Such entries wreck other solvers' scaling."""
    floor = np.repeat(1e-12 * row_maxima(matrix), np.diff(matrix.indptr))
    out = with_values(matrix, np.where(np.abs(matrix.data) <= floor, 0.0, matrix.data)).copy()
    out.eliminate_zeros()
    return out


def moderated(residual: Floats, reach: Floats | float = 0.0) -> Floats:
    """A copy, cut to 100 times what nine rows in ten stay within, if that halves its sum.

    No row is cut below its `reach`.
    """
    sizes = np.abs(residual)
    usual = np.quantile(sizes[:: 1 + len(sizes) // 1000], 0.9, method="lower")
    cap = np.maximum(100 * max(usual, 1.0), reach)
    cut = np.clip(residual, -cap, cap)
    return cut if sizes.sum() > 2 * np.abs(cut).sum() else residual.copy()
