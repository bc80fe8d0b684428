"""LDL' without pivoting: by qdldl, and by the block kernels where those pay."""

from functools import cached_property
from typing import Protocol

import numpy as np

from ..arrays import Floats, Ints, Sparse
from ..compiling import kernels_allowed
from .factor import Factorizer, Work
from .simplicial import Simplicial

# Below this, ordering again and loading Numba cost a solve more than they save.
_HEAVY = 1e8  # operations in one factorisation
_PIVOTING_BUDGET = 2e8  # the same; beyond that LU is too slow


class _Backend(Protocol):
    def refactor(self, upper: Sparse) -> None: ...

    def solve(self, rhs: Floats) -> Floats: ...

    def pivots(self) -> Floats: ...

    def column_counts(self) -> Ints: ...

    def flip(self, negative: Ints) -> None:
        """Change the sign of these pivots."""


class Ldl(Factorizer):
    """For definite and quasi-definite matrices, in one AMD order."""

    _backend: _Backend
    _finished = 0  # an interrupted factorisation may have left no back end

    def decompose(self) -> None:
        if self._finished == 0:
            self._backend = Simplicial(self.upper)
        else:
            if self._finished == 1:
                self._weigh_fill()
            self.work.compiled += not isinstance(self._backend, Simplicial)
            self._backend.refactor(self.upper)
        self._finished += 1

    def substitute(self, rhs: Floats) -> Floats:
        return self._backend.solve(rhs)

    def pivots(self) -> Floats:
        return self._backend.pivots()

    def _weigh_fill(self) -> None:
        """The first factor shows whether blocks would pay for the later ones."""
        is_heavy = self.size**3 >= 3 * _HEAVY and self.operations >= _HEAVY
        if isinstance(first := self._backend, Simplicial) and kernels_allowed(is_heavy):
            from .blocks import Paired

            lower, _, order = first.factors()
            self._backend = Paired(self.upper, _chained_mates(lower, order))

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


def _chained_mates(lower: Sparse, order: Ints) -> Ints:
    """Pair each pivot with the next, if that is its parent and so has all its later rows."""
    turns, has_parent = np.arange(len(order)), np.diff(lower.indptr) > 0
    leads = has_parent.copy()
    leads[has_parent] = lower.indices[lower.indptr[:-1][has_parent]] == turns[has_parent] + 1
    # From the top of each chain down, where the columns are most alike.
    top = np.minimum.accumulate(np.where(leads, len(order), turns)[::-1])[::-1]
    first, mates = np.flatnonzero((top - turns) % 2), turns.astype(np.uint32)
    mates[order[first]], mates[order[first + 1]] = order[first + 1], order[first]
    return mates
