"""Factorisers of a symmetric matrix with a fixed pattern, given by its upper triangle."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arrays import Floats, Sparse, largest


@dataclass
class Work:
    """What one solve spent inside factorisers."""

    factorizations: int = 0
    supernodal: int = 0  # of those
    seconds: float = 0.0

    @contextmanager
    def timed(self) -> Iterator[None]:
        start = perf_counter()
        try:
            yield
        finally:
            self.seconds += perf_counter() - start


class Factorizer(ABC):
    """`pattern` is the upper triangle in canonical CSC, with every diagonal entry stored."""

    def __init__(self, pattern: Sparse, work: Work | None = None) -> None:
        self.work = work or Work()
        self.size = pattern.shape[0]
        self.diagonal = pattern.indptr[1:] - 1
        self.upper = sp.csc_matrix(
            (np.zeros(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape
        )

    def factor(self, values: Floats) -> None:
        """Factor the matrix with these stored values. A breakdown shows in what `solve` gives."""
        self.upper.data = values
        self.work.factorizations += 1
        if self.size:
            with self.work.timed():
                self._factor()

    def solve(self, rhs: Floats) -> Floats:
        if not self.size:
            return rhs
        with self.work.timed():
            return self._solve(rhs)

    def multiply(self, x: Floats) -> Floats:
        """The full symmetric matrix times x."""
        return self.upper @ x + self.upper.T @ x - self.upper.data[self.diagonal] * x

    @abstractmethod
    def _factor(self) -> None: ...

    @abstractmethod
    def _solve(self, rhs: Floats) -> Floats: ...


class PivotedLu(Factorizer):
    """SuperLU with threshold pivoting: slower, and stable where a fixed order is not."""

    _lu: Any = None

    def _factor(self) -> None:
        from scipy.sparse.linalg import splu

        full = (self.upper + sp.triu(self.upper, 1).T).tocsc()
        try:
            self._lu = splu(full, diag_pivot_thresh=0.1)
        except RuntimeError:
            self._lu = None

    def _solve(self, rhs: Floats) -> Floats:
        return np.full(self.size, np.nan) if self._lu is None else self._lu.solve(rhs)


def refine(
    solve: Callable[[Floats], Floats],
    multiply: Callable[[Floats], Floats],
    rhs: Floats,
    tolerance: float = 1e-10,
    steps: int = 4,
) -> tuple[Floats, float]:
    """Iterative refinement of an approximate `solve`. Returns x and its relative residual."""
    scale = largest(rhs) or 1.0
    x = solve(rhs)
    residual = rhs - multiply(x)
    error = largest(residual) / scale
    for _ in range(steps):
        if not error > tolerance:
            break
        better = x + solve(residual)
        residual = rhs - multiply(better)
        previous, error = error, largest(residual) / scale
        if not error < previous:
            return x, previous
        x = better
        if error > 0.7 * previous:
            break
    return x, error if np.isfinite(error) else np.inf
