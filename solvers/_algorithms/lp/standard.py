"""The scaled standard form: minimise c'x + x'Qx / 2 with Ax = b and bounds on x."""

import numpy as np
import scipy.sparse as sp

from ...arrays import (
    Floats,
    Ints,
    Sparse,
    column_maxima,
    dot,
    entry_rows,
    largest,
    row_maxima,
    scaled,
    scatter,
)
from ..bounds import Bounds
from ..problem import Problem

_ROUNDING = 1e-9  # data below this may be what is left of a zero
_NEAR = 1e2  # times the largest right side: a bound that tells of the size of x
_FAR = 1e4  # times the usual size of the data: a bound that stands for "no limit"


def equilibrate(matrix: Sparse, negligible: float) -> tuple[Floats, Floats]:
    """Row and column factors, powers of 2: geometric means first, then Ruiz's maxima."""
    m, n = matrix.shape
    row, column = entry_rows(matrix).astype(np.intp), matrix.indices.astype(np.intp)
    logs = np.log2(np.maximum(np.abs(matrix.data), negligible * largest(matrix.data) + 1e-300))
    row_counts = np.maximum(np.diff(matrix.indptr), 1)
    column_counts = np.maximum(np.bincount(column, minlength=n), 1)
    rows, columns = np.zeros(m), np.zeros(n)
    for _ in range(3):
        rows = -scatter(row, logs + columns[column], m) / row_counts
        columns = -scatter(column, logs + rows[row], n) / column_counts
    rows, columns = 2.0**rows, 2.0**columns
    for _ in range(3):
        current = scaled(matrix, rows, columns)
        for factors, maxima in ((rows, row_maxima(current)), (columns, column_maxima(current))):
            factors /= np.sqrt(np.where(maxima > 0, maxima, 1.0))
    return 2.0 ** np.round(np.log2(rows)), 2.0 ** np.round(np.log2(columns))


def _typical(values: Floats) -> float:
    """A power of 2 near the geometric mean of the nonzero, moderate values."""
    sizes = np.abs(values)
    sizes = sizes[(sizes > _ROUNDING) & (sizes < 1e12)]
    return float(2.0 ** np.round(np.log2(sizes).mean())) if len(sizes) else 1.0


def _without_outliers(limits: Floats, b: Floats) -> Floats:
    """Users write 1e9 for "no limit", which says nothing of the solution's size."""
    if np.count_nonzero(np.abs(b) > _ROUNDING) <= 0.02 * len(b):
        return limits
    return limits[np.abs(limits) <= _NEAR * largest(b)]


def _with_slacks(matrix: Sparse, rows: Ints) -> Sparse:
    """With a further column for each of these rows, which has -1 there."""
    (m, n), ends = matrix.shape, matrix.indptr[rows + 1]
    pointers = matrix.indptr + np.searchsorted(rows, np.arange(m + 1)).astype(matrix.indptr.dtype)
    columns = np.insert(matrix.indices, ends, n + np.arange(len(rows)))
    return sp.csr_array((np.insert(matrix.data, ends, -1.0), columns, pointers), (m, n + len(rows)))


class StandardLp:
    """Each inequality row gets a bounded variable, as in (3.2) of Yan's thesis.

    `stretch` multiplies the unit of x.
    """

    def __init__(
        self, problem: Problem, scaling: bool, hessian: Sparse | None = None, stretch: float = 1.0
    ) -> None:
        matrix = problem.rows.linear
        m, self._size = matrix.shape
        self.ranged = ranged = np.flatnonzero(problem.row_lower != problem.row_upper)
        self._matrix = matrix
        # Tiny entries must not stretch a column that Q holds in any case.
        negligible = 1e-12 if hessian is None else 1e-6
        rows, columns = (
            equilibrate(matrix, negligible) if scaling else (np.ones(m), np.ones(self._size))
        )
        self.A = _with_slacks(scaled(matrix, rows, columns), ranged)
        self.At = self.A.T.tocsr()
        columns = np.concatenate([columns, 1 / rows[ranged]])
        b = rows * np.where(problem.row_lower == problem.row_upper, problem.row_lower, 0.0)
        c = columns * np.append(problem.cost, np.zeros(len(ranged)))
        lower = np.concatenate([problem.lower, problem.row_lower[ranged]]) / columns
        upper = np.concatenate([problem.upper, problem.row_upper[ranged]]) / columns
        sizes = _without_outliers(np.concatenate([b, lower, upper]), b)
        primal, slopes, self.Q = stretch * _typical(sizes) if scaling else 1.0, c, None
        if hessian is not None and hessian.nnz:
            self.Q = primal * scaled(hessian, columns[: self._size], columns[: self._size])
            self.Q.resize(len(c), len(c))
            slopes = np.maximum(np.abs(c), self.Q.diagonal())
        dual = _typical(slopes) if scaling else 1.0
        if self.Q is not None:
            self.Q.data /= dual
        self.b, self.c = b / primal, c / dual
        self.lower, self.upper = lower / primal, upper / primal
        self.bounds = Bounds(self.lower, self.upper)
        self.unheld = (self.lower < -_FAR) & (self.upper > _FAR)  # as good as free
        self._x_unit, self._y_unit = columns * primal, rows * dual
        self.objective_unit, self.offset = primal * dual, problem.offset

    @property
    def stretch_to_far_bounds(self) -> float:
        """The `stretch` at which no finite bound stands for "no limit"."""
        sizes = np.abs(self.bounds.value)
        return float(2.0 ** np.ceil(np.log2(sizes.max() / _NEAR))) if largest(sizes) > _FAR else 1.0

    def slope(self, x: Floats) -> Floats:
        return self.c if self.Q is None else self.c + self.Q @ x

    def objective(self, x: Floats) -> float:
        """In the problem's own units."""
        return dot(self.c + self.slope(x), x) / 2 * self.objective_unit + self.offset

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return (np.clip(x, self.lower, self.upper) * self._x_unit)[: self._size], y * self._y_unit

    def adopt(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The inverse of `restore`."""
        full = np.concatenate([x, (self._matrix @ x)[self.ranged]])
        return full / self._x_unit, y / self._y_unit
