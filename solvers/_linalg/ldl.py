"""LDL' without pivoting: by qdldl, and by supernodes where those pay."""

from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..arrays import Floats, Ints, Sparse
from ..compiling import kernels_allowed
from .factor import Factorizer, Work
from .simplicial import Simplicial

if TYPE_CHECKING:
    from .ordering import Ordering

# Below this, ordering again and loading Numba cost a solve more than they save.
_HEAVY = 1e8  # operations in one factorisation
_LARGE = 1_000_000  # entries of a matrix that is not given to qdldl even once
_PIVOTING_BUDGET = 2e8  # the same; beyond that LU is too slow


class _Backend(Protocol):
    def refactor(self, upper: Sparse) -> None: ...

    def solve(self, rhs: Floats) -> Floats: ...

    def pivots(self) -> Floats: ...

    def column_counts(self) -> Ints: ...

    def flip(self, negative: Ints) -> None:
        """Change the sign of these pivots."""


class Ldl(Factorizer):
    """For definite and quasi-definite matrices, in one order: the `ordering` given, or its own."""

    _backend: _Backend
    _finished = 0  # an interrupted factorisation may have left no back end

    def __init__(
        self, pattern: Sparse, work: Work | None = None, ordering: "Ordering | None" = None
    ) -> None:
        super().__init__(pattern, work)
        self._ordering = ordering

    def decompose(self) -> None:
        if self._finished == 0:
            if self._ordering or (self.upper.nnz >= _LARGE and kernels_allowed()):
                self._backend = self._supernodal()
            else:
                self._backend, self._finished = Simplicial(self.upper), 1
                return
        elif self._finished == 1 and not self._ordering and kernels_allowed(self._is_heavy):
            self._backend = self._supernodal()
        self.work.compiled += not isinstance(self._backend, Simplicial)
        self._backend.refactor(self.upper)
        self._finished += 1

    def substitute(self, rhs: Floats) -> Floats:
        return self._backend.solve(rhs)

    def pivots(self) -> Floats:
        return self._backend.pivots()

    @property
    def _is_heavy(self) -> bool:
        """The first factor shows whether supernodes would pay for the later ones."""
        return self.size**3 >= 3 * _HEAVY and self.operations >= _HEAVY

    def _supernodal(self) -> _Backend:
        from .ordering import Graph, improved, minimum_degree
        from .supernodal import Supernodal

        self._ordering = self._ordering or improved(minimum_degree(Graph(self.upper)))
        return Supernodal(self.upper, self._ordering, self.work.threads)

    @cached_property
    def operations(self) -> float:
        """About how many operations a factorisation takes. Known after the first."""
        return float(np.square(self._backend.column_counts(), dtype=float).sum())

    @property
    def allows_pivoting(self) -> bool:
        """Whether a pivoted factorisation of this matrix would take a bearable time."""
        return self.operations <= _PIVOTING_BUDGET

    def _flip(self, negative: Ints) -> bool:
        self._backend.flip(negative)
        return True


def chosen_factorizer(pattern: Sparse, work: Work) -> Factorizer:
    """Of the kind that the user chose for this solve; by default `Ldl`."""
    return (work.factorizer or Ldl)(pattern, work)
