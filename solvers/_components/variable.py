"""An indexed Pyomo variable held as arrays."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core import Reals
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.staleflag import StaleFlagManager

from ..arrays import Floats
from .lazy import LazyEntries


class ArrayVar(LazyEntries, IndexedVar):
    """A continuous variable over a Pyomo set. Each argument is one value or one per index."""

    def __init__(
        self,
        index: Any,
        *,
        value: Any = 0.0,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        fixed: Any = False,
    ) -> None:
        super().__init__(index)
        self._hold(self.index_set())
        size = len(self._labels)
        self._values, self._lower, self._upper = (
            np.array(np.broadcast_to(a, size), float) for a in (value, lower, upper)
        )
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
        return values, np.where(held, values, self._lower), np.where(held, values, self._upper)

    def _expand(self) -> list[Any]:
        entries = []
        flags = np.where(self._loaded, self._loaded_flag, 0)
        arrays = self._values, self._lower, self._upper, self._held, flags
        for label, value, lower, upper, held, flag in zip(
            self._labels, *(a.tolist() for a in arrays), strict=True
        ):
            entries.append(v := VarData(self))
            v._index, v._domain, v._fixed, v._stale = label, Reals, held, flag
            v._value = value if value == value else None
            v._lb = None if lower == -np.inf else lower
            v._ub = None if upper == np.inf else upper
        return entries


def read_box(variables: Iterable[Any]) -> tuple[Floats, Floats, Floats]:
    """Values, lower bounds and upper bounds of ordinary Pyomo variables."""
    table = []
    for v in variables:
        value = v.value
        table.append((value, value, value, 1) if v.fixed else (value, *v.bounds, 0))
    values, lower, upper, fixed = np.array(table, float).reshape(-1, 4).T
    return (
        values,
        np.where(np.isnan(lower) & (fixed == 0), -np.inf, lower),
        np.where(np.isnan(upper) & (fixed == 0), np.inf, upper),
    )


def load_values(variables: Iterable[Any], values: Floats) -> None:
    """Set the ordinary Pyomo variables that are not fixed."""
    for v, value in zip(variables, values.tolist(), strict=True):
        if not v.fixed:
            v.set_value(value, skip_validation=True)
