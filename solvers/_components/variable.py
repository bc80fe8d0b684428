"""An indexed Pyomo variable held as arrays."""

from collections.abc import Iterable
from itertools import compress
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core import Binary, Reals
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.staleflag import StaleFlagManager

from ..arrays import Bools, Floats
from .lazy import LazyEntries
from .parameter import ParamBound, bound_entry, bound_values

_PLAIN = {float, int, np.float64, np.int64, type(None)}


class ArrayVar(LazyEntries, IndexedVar):
    """A variable over a Pyomo set. Each argument but `binary` is one value or one per index."""

    def __init__(
        self,
        index: Any,
        *,
        value: Any = 0.0,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        fixed: Any = False,
        binary: bool = False,
    ) -> None:
        super().__init__(index)
        self._hold(self.index_set())
        size = len(self._labels)
        self._values = np.array(np.broadcast_to(value, size), float)
        # A bound that all entries share is stored once.
        if binary:
            lower, upper = np.maximum(lower, 0.0), np.minimum(upper, 1.0)
        self._lower, self._upper = (
            a if isinstance(a, ParamBound) else np.broadcast_to(np.array(a, float), size)
            for a in (lower, upper)
        )
        self._is_binary = binary
        self._held = np.array(np.broadcast_to(fixed, size), bool)
        self._loaded, self._loaded_flag = np.zeros(size, bool), 0

    @property
    def size(self) -> int:
        return len(self._values)

    def to_array(self) -> Floats:
        """The values in index order; NaN where there is none."""
        if not self.expanded:
            return self._values.copy()
        return np.array([v.value for v in self.entries()], float)

    def from_array(self, values: Floats, where: Any = True) -> None:
        """Set the values of the entries that are not fixed, among those that `where` marks."""
        where = np.broadcast_to(where, self.size)
        if self.expanded:
            load_values(compress(self.entries(), where), np.asarray(values)[where])
        else:
            self._loaded = where & ~self._held
            self._values = np.where(self._loaded, values, self._values)
            self._loaded_flag = StaleFlagManager.get_flag(self._loaded_flag)

    def to_box(self) -> tuple[Floats, Floats, Floats]:
        """Values, lower bounds and upper bounds; a fixed entry's bounds are its value."""
        if self.expanded:
            return read_box(self.entries())
        held, values = self._held, self._values
        lower, upper = bound_values(self._lower), bound_values(self._upper)
        return values, np.where(held, values, lower), np.where(held, values, upper)

    def _expand(self) -> list[Any]:
        entries = []
        flags = np.where(self._loaded, self._loaded_flag, 0)
        domain, arrays = Binary if self._is_binary else Reals, (self._values, self._held, flags)
        for k, (label, value, held, flag) in enumerate(
            zip(self._labels, *(a.tolist() for a in arrays), strict=True)
        ):
            entries.append(v := VarData(self))
            v._index, v._domain, v._fixed, v._stale = label, domain, held, flag
            v._value = value if value == value else None
            v._lb, v._ub = bound_entry(self._lower, k, -np.inf), bound_entry(self._upper, k, np.inf)
        return entries


def read_box(variables: Iterable[Any]) -> tuple[Floats, Floats, Floats]:
    """Values, lower bounds and upper bounds of ordinary Pyomo variables."""
    listed = list(variables)
    values, fixed = (
        np.array(list(map(attrgetter(name), listed)), kind)
        for name, kind in (("_value", float), ("_fixed", bool))
    )
    domains = list(map(attrgetter("_domain"), listed))
    _, first, which = np.unique(
        np.fromiter(map(id, domains), np.int64), return_index=True, return_inverse=True
    )
    floor, ceiling = np.array([domains[k].bounds() for k in first], float).reshape(-1, 2).T
    lower = np.fmax(_own_bounds(listed, fixed, "lb", -np.inf), floor[which])
    upper = np.fmin(_own_bounds(listed, fixed, "ub", np.inf), ceiling[which])
    return values, np.where(fixed, values, lower), np.where(fixed, values, upper)


def _own_bounds(variables: list[Any], fixed: Bools, side: str, far: float) -> Floats:
    """Plain numbers are read as stored, ten times faster. Pyomo evaluates or refuses the rest."""
    stored = list(map(attrgetter("_" + side), variables))
    if not set(map(type, stored)) <= _PLAIN:
        stored = [bound if bound.__class__ in _PLAIN else np.nan for bound in stored]
    bounds = np.array([far if bound is None else bound for bound in stored], float)
    for k in np.flatnonzero((np.isnan(bounds) | (bounds == -far)) & ~fixed).tolist():
        bound = getattr(variables[k], side)
        bounds[k] = far if bound is None else bound
    return bounds


def load_values(variables: Iterable[Any], values: Floats) -> None:
    """Set the ordinary Pyomo variables that are not fixed."""
    for v, value in zip(variables, values.tolist(), strict=True):
        if not v.fixed:
            v.set_value(value, skip_validation=True)
