"""Factorisers of a symmetric matrix with a fixed pattern, given by its upper triangle."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from .arrays import Floats, Sparse, largest


@dataclass
class Work:
    """What one solve spent inside factorisers."""

    factorizations: int = 0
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


class Ldl(Factorizer):
    """LDL' without pivoting in one AMD order, for definite and quasi-definite matrices."""

    _solver: Any = None
    _flips: Floats | None = None

    def _factor(self) -> None:
        self._flips = None
        if self._solver is None:
            try:
                self._solver = qdldl.Solver(self.upper, upper=True)
                return
            except RuntimeError:
                # qdldl keeps no analysis after a zero pivot, so analyse the identity.
                identity = self.upper.copy()
                identity.data[:] = 0.0
                identity.data[self.diagonal] = 1.0
                self._solver = qdldl.Solver(identity, upper=True)
        self._solver.update(self.upper, upper=True)

    def _solve(self, rhs: Floats) -> Floats:
        x = self._solver.solve(rhs)
        return x if self._flips is None else x + (self._flips @ rhs) @ self._flips

    def factors(self) -> tuple[Sparse, Floats, Any]:
        """The strict lower triangle of L, the pivots, and the order."""
        with self.work.timed():
            lower, pivots, order = self._solver.factors()
        return sp.csc_array(lower), pivots, order

    @cached_property
    def operations(self) -> float:
        """About how many multiplications a factorisation takes. Known after the first."""
        return float(np.square(np.diff(self.factors()[0].indptr), dtype=float).sum())

    def make_definite(self, most: int) -> bool:
        """Let `solve` use L|D|L', if no more than `most` pivots are negative and none is zero."""
        if not self.size:
            return True
        lower, pivots, order = self.factors()
        negative = np.flatnonzero(pivots < 0)
        if len(negative) > most or not (np.isfinite(pivots).all() and pivots.all()):
            return False
        # The inverse changes by 2 v v' / |d| for each such pivot, where L'v is a unit vector.
        flips = np.empty((len(negative), self.size))
        for flip, k in zip(flips, negative, strict=True):
            column, span = np.zeros(self.size), slice(lower.indptr[k], lower.indptr[k + 1])
            column[order[lower.indices[span]]], column[order[k]] = lower.data[span], 1.0
            flip[:] = self.solve(column) * np.sqrt(-2 * pivots[k])
        self._flips = flips if len(flips) else None
        return True

    def negative_pivots(self) -> int | None:
        """The number of negative eigenvalues, or None after a breakdown.

        qdldl's `update` stops silently at a zero pivot, and leaves that zero in D.
        """
        if not self.size:
            return 0
        pivots = self.factors()[1]
        if not (np.isfinite(pivots).all() and pivots.all()):
            return None
        return int(np.count_nonzero(pivots < 0))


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
