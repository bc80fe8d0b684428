"""Factorisers of a symmetric matrix with a fixed pattern, given by its upper triangle."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints, Sparse, largest


@dataclass
class Work:
    """What one solve spent inside factorisers, and the kind that its user chose, if any."""

    factorizations: int = 0
    compiled: int = 0  # of those, by the kernels
    seconds: float = 0.0
    factorizer: Any = None
    threads: int = 1  # the most that may be used
    deadline: float = float("inf")  # on the clock of `perf_counter`

    @property
    def is_late(self) -> bool:
        return perf_counter() >= self.deadline

    def timed(self) -> "Work":
        """A context whose time is added to `seconds`."""
        return self

    def __enter__(self) -> None:
        self.seconds -= perf_counter()

    def __exit__(self, *_: Any) -> None:
        self.seconds += perf_counter()


class Factor(ABC):
    """A symmetric matrix's factor. After a breakdown `solve` gives NaN, on any back end."""

    def __init__(self, size: int, work: Work | None = None) -> None:
        self.size, self.work = size, work or Work()
        self._negative: Ints | None = np.zeros(0, int)
        self._is_broken = False

    @abstractmethod
    def decompose(self) -> None:
        """Factor the matrix. A singular one may raise `numpy.linalg.LinAlgError`."""

    @abstractmethod
    def substitute(self, rhs: Floats) -> Floats: ...

    def pivots(self) -> Floats | None:
        """Numbers with the signs of the matrix's eigenvalues, or None if they are not known."""
        return None

    def refactor(self) -> None:
        self.work.factorizations += 1
        if not self.size:
            return
        with self.work.timed():
            try:
                self.decompose()
                pivots = self.pivots()
            except np.linalg.LinAlgError:
                pivots = np.zeros(1)
            # qdldl stops at a zero pivot without a word, and keeps the last matrix's factor.
            self._is_broken = pivots is not None and not (
                np.isfinite(pivots).all() and pivots.all()
            )
            self._negative = None if pivots is None else np.flatnonzero(pivots < 0)

    def solve(self, rhs: Floats) -> Floats:
        if self._is_broken or not self.size:
            return np.full(self.size, np.nan)
        with self.work.timed():
            return self.substitute(rhs)

    def negative_pivots(self) -> int | None:
        """The number of negative eigenvalues, or None after a breakdown."""
        if self._negative is None:
            raise NotImplementedError(f"{type(self).__name__} needs pivots() for nonlinear models.")
        return None if self._is_broken else len(self._negative)

    def make_definite(self, most: int) -> bool:
        """Whether `solve` now is that of a definite matrix, which may differ in `most` pivots."""
        if (count := self.negative_pivots()) is None or count > most or self._negative is None:
            return False
        with self.work.timed():
            return not count or self._flip(self._negative)

    def _flip(self, negative: Ints) -> bool:
        """Change the sign of these pivots, if that can be done."""
        return False


class Factorizer(Factor):
    """A subclass implements `decompose` and `substitute`, and for nonlinear models `pivots`.

    `upper` is the matrix's upper triangle in canonical CSC, with every diagonal entry stored. Its
    pattern never changes.
    """

    def __init__(self, pattern: Sparse, work: Work | None = None) -> None:
        super().__init__(pattern.shape[0], work)
        self.diagonal = pattern.indptr[1:] - 1
        self.upper = sp.csc_matrix(
            (np.zeros(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape
        )

    def factor(self, values: Floats) -> None:
        """Factor the matrix with these stored values."""
        self.upper.data = values
        self.refactor()

    def multiply(self, x: Floats) -> Floats:
        """The full symmetric matrix times x."""
        return self.upper @ x + self.upper.T @ x - self.upper.data[self.diagonal] * x


class PivotedLu(Factorizer):
    """SuperLU with threshold pivoting: slower, and stable where a fixed order is not."""

    def decompose(self) -> None:
        from scipy.sparse.linalg import splu

        full = (self.upper + sp.triu(self.upper, 1).T).tocsc()
        try:
            self._lu = splu(full, diag_pivot_thresh=0.1)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None

    def substitute(self, rhs: Floats) -> Floats:
        return self._lu.solve(rhs)


def refine(
    solve: Callable[[Floats], Floats],
    multiply: Callable[[Floats], Floats],
    rhs: Floats,
    tolerance: float = 1e-10,
    steps: int = 4,
) -> tuple[Floats, Floats]:
    """Iterative refinement of an approximate `solve`. Returns x and what it leaves of `rhs`."""
    wanted, x = tolerance * largest(rhs), solve(rhs)
    error = largest(residual := rhs - multiply(x))
    for _ in range(steps):
        if not error > wanted:
            break
        better = x + solve(residual)
        previous, error = error, largest(left := rhs - multiply(better))
        if error < previous:
            x, residual = better, left
        if not error <= 0.7 * previous:
            break
    return x, residual
