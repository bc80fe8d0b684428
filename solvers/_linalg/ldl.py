"""LDL' without pivoting: by qdldl, and by the supernodal kernels where those pay."""

import os
from functools import cached_property
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np
import qdldl
import scipy.sparse as sp

from .arrays import Floats, Ints, Sparse
from .factor import Factorizer

SWITCH = "PYOMO_GRID_SUPERNODAL"
# Operations in one factorisation. Below this, loading Numba costs a solve more than it saves.
_SUPERNODAL_FROM = 1e8


class _Backend(Protocol):
    def refactor(self, upper: Sparse) -> None: ...

    def solve(self, rhs: Floats) -> Floats: ...

    def pivots(self) -> Floats: ...

    def flip(self, negative: Ints) -> None:
        """Change the sign of these pivots."""


class _Qdldl:
    """Orders and factors `upper`. qdldl's `update` stops at a zero pivot, and leaves it in D."""

    def __init__(self, upper: Sparse) -> None:
        self._flips: Floats | None = None
        self._factors: tuple[Sparse, Floats, Ints] | None = None
        try:
            self._solver = qdldl.Solver(upper, upper=True)
        except RuntimeError:
            # qdldl keeps no analysis after a zero pivot, so analyse the identity.
            identity = upper.copy()
            identity.data[:] = 0.0
            identity.data[upper.indptr[1:] - 1] = 1.0
            self._solver = qdldl.Solver(identity, upper=True)
            self.refactor(upper)

    def refactor(self, upper: Sparse) -> None:
        self._flips = self._factors = None
        self._solver.update(upper, upper=True)

    def solve(self, rhs: Floats) -> Floats:
        x = self._solver.solve(rhs)
        return x if self._flips is None else x + (self._flips @ rhs) @ self._flips

    def factors(self) -> tuple[Sparse, Floats, Ints]:
        if self._factors is None:
            self._factors = self._solver.factors()
        return self._factors

    def pivots(self) -> Floats:
        return self.factors()[1]

    def flip(self, negative: Ints) -> None:
        # The inverse changes by 2 v v' / |d| for each such pivot, where L'v is a unit vector.
        lower, pivots, order = self.factors()
        flips = np.empty((len(negative), len(order)))
        for flip, k in zip(flips, negative, strict=True):
            column, span = np.zeros(len(order)), slice(lower.indptr[k], lower.indptr[k + 1])
            column[order[lower.indices[span]]], column[order[k]] = lower.data[span], 1.0
            flip[:] = self.solve(column) * np.sqrt(-2 * pivots[k])
        self._flips = flips


class Ldl(Factorizer):
    """For definite and quasi-definite matrices, in one AMD order.

    The first factorisation is qdldl's, and its fill decides who does the later ones.
    """

    _backend: _Backend
    _count = 0

    def _factor(self) -> None:
        self._count += 1
        if self._count == 1:
            self._backend = _Qdldl(self.upper)
            return
        if self._count == 2:
            self._backend = self._supernodal() or self._backend
        self.work.supernodal += not isinstance(self._backend, _Qdldl)
        self._backend.refactor(self.upper)

    def _solve(self, rhs: Floats) -> Floats:
        return self._backend.solve(rhs)

    def _supernodal(self) -> _Backend | None:
        choice = os.environ.get(SWITCH, "").lower() or "auto"
        if choice not in ("auto", "always", "never"):
            raise ValueError(f"{SWITCH} must be auto, always or never, not {choice!r}")
        if choice == "never" or (choice == "auto" and not self._is_worth_numba()):
            return None
        try:
            from .supernodal import Supernodal
        except ImportError:  # Numba refuses a NumPy that is newer than itself
            if choice == "always":
                raise
            return None
        lower, _, order = self.factors()
        _ = self.operations  # while qdldl can still tell
        return Supernodal(self.upper, lower, order)

    def _is_worth_numba(self) -> bool:
        may_be_large = self.size**3 >= 3 * _SUPERNODAL_FROM
        return bool(may_be_large and find_spec("numba") and self.operations >= _SUPERNODAL_FROM)

    def factors(self) -> tuple[Sparse, Floats, Any]:
        """The strict lower triangle of L, the pivots, and the order, of a first factorisation."""
        assert isinstance(self._backend, _Qdldl)
        lower, pivots, order = self._backend.factors()
        return sp.csc_array(lower), pivots, order

    @cached_property
    def operations(self) -> float:
        """About how many operations a factorisation takes. Known after the first."""
        return float(np.square(np.diff(self.factors()[0].indptr), dtype=float).sum())

    def make_definite(self, most: int) -> bool:
        """Let `solve` use L|D|L', if no more than `most` pivots are negative and none is zero."""
        negative = self._negative()
        if negative is None or len(negative) > most:
            return False
        if len(negative):
            with self.work.timed():
                self._backend.flip(negative)
        return True

    def negative_pivots(self) -> int | None:
        """The number of negative eigenvalues, or None after a breakdown."""
        negative = self._negative()
        return None if negative is None else len(negative)

    def _negative(self) -> Ints | None:
        if not self.size:
            return np.zeros(0, int)
        with self.work.timed():
            pivots = self._backend.pivots()
        return np.flatnonzero(pivots < 0) if np.isfinite(pivots).all() and pivots.all() else None
