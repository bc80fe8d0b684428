"""LDL' without pivoting: by qdldl, and by the supernodal kernels where those pay."""

import os
from collections.abc import Callable
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Protocol
from warnings import warn

import numpy as np

from ..arrays import Floats, Ints, Sparse, positions
from .factor import Factorizer, Work
from .simplicial import Simplicial, identity_on
from .twins import symmetric_twins

SWITCH = "PYOMO_GRID_SUPERNODAL"
# Below both of these, loading Numba costs a solve more than it saves.
_LARGE = 400_000  # entries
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
        if self._finished == 0 and not self._order_by_twins():
            self._backend = Simplicial(self.upper)
        else:
            if self._finished == 1:
                self._weigh_fill()
            self.work.supernodal += not isinstance(self._backend, Simplicial)
            self._backend.refactor(self.upper)
        self._finished += 1

    def substitute(self, rhs: Floats) -> Floats:
        return self._backend.solve(rhs)

    def pivots(self) -> Floats:
        return self._backend.pivots()

    def _order_by_twins(self) -> bool:
        """Where unknowns come in pairs (a bus's two), ordering the pairs is far cheaper."""
        if not _wants_supernodes(lambda: self.upper.nnz >= _LARGE):
            return False
        models, group = symmetric_twins(self.upper)
        if 3 * len(models) > 2 * self.size:
            return False
        from .supernodal import Supernodal

        lower, _, order = Simplicial(identity_on(self.upper[:, models][models])).factors()
        self._backend = Supernodal(self.upper, lower, positions(order, len(order))[group])
        return True

    def _weigh_fill(self) -> None:
        """The first factor shows whether supernodes would pay for the later ones."""
        may_be_heavy = self.size**3 >= 3 * _HEAVY
        if isinstance(first := self._backend, Simplicial) and _wants_supernodes(
            lambda: may_be_heavy and self.operations >= _HEAVY
        ):
            from .supernodal import Supernodal

            lower, _, order = first.factors()
            self._backend = Supernodal(self.upper, lower, positions(order, self.size))

    @cached_property
    def operations(self) -> float:
        """About how many operations a factorisation takes. Known after the first."""
        return float(np.square(self._backend.column_counts(), dtype=float).sum())

    @property
    def allows_pivoting(self) -> bool:
        """Whether a pivoted factorisation of this matrix would take a bearable time."""
        return self.operations <= _PIVOTING_BUDGET

    def make_definite(self, most: int) -> bool:
        """Let `solve` use L|D|L'."""
        if (count := self.negative_pivots()) is None or count > most:
            return False
        if count and self._negative is not None:
            with self.work.timed():
                self._backend.flip(self._negative)
        return True


def chosen_factorizer(pattern: Sparse, work: Work) -> Factorizer:
    """Of the kind that the user chose for this solve; by default `Ldl`."""
    return (work.factorizer or Ldl)(pattern, work)


def _wants_supernodes(would_pay: Callable[[], bool]) -> bool:
    choice = os.environ.get(SWITCH, "").lower() or "auto"
    if choice not in ("auto", "always", "never"):
        _warn_once(f"{SWITCH} must be auto, always or never, not {choice!r}; using auto")
    if choice == "never" or not (choice == "always" or (_has_numba() and would_pay())):
        return False
    try:
        import_module("numba")
    except ImportError as error:  # Numba also refuses a NumPy that is newer than itself
        _warn_once(f"Numba cannot be loaded, so qdldl does the factorisations: {error}")
        return False
    return True


@cache
def _has_numba() -> bool:
    return find_spec("numba") is not None


@cache
def _warn_once(message: str) -> None:
    warn(message, stacklevel=1)
