"""An indexed Pyomo variable held as arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import Reals
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.staleflag import StaleFlagManager

from .._linalg.arrays import Floats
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
        self._entries = None
        size = len(self.index_set())
        self._values, self._lower, self._upper = (
            np.array(np.broadcast_to(a, size), float) for a in (value, lower, upper)
        )
        self._held = np.array(np.broadcast_to(fixed, size), bool)
        self._loaded_flag = 0

    @property
    def size(self) -> int:
        return len(self._values)

    def entries(self) -> list[Any]:
        """The Pyomo variables, in index order."""
        return [self._data[label] for label in self.index_set()]

    def to_array(self) -> Floats:
        """The values in index order; NaN where there is none."""
        if not self.expanded:
            return self._values.copy()
        return np.array([v.value for v in self.entries()], float)

    def from_array(self, values: Floats) -> None:
        """Set the values of the entries that are not fixed."""
        if self.expanded:
            load_values(self.entries(), values)
        else:
            self._values = np.where(self._held, self._values, values)
            self._loaded_flag = StaleFlagManager.get_flag(self._loaded_flag)

    def to_box(self) -> tuple[Floats, Floats, Floats]:
        """Values, lower bounds and upper bounds; a fixed entry's bounds are its value."""
        if self.expanded:
            return read_box(self.entries())
        held, values = self._held, self._values
        return values, np.where(held, values, self._lower), np.where(held, values, self._upper)

    def _expand(self) -> dict[Any, Any]:
        entries = {}
        arrays = self._values, self._lower, self._upper, self._held
        for label, value, lower, upper, held in zip(
            self.index_set(), *(a.tolist() for a in arrays), strict=True
        ):
            v = entries[label] = VarData(self)
            v._index, v._domain, v._fixed, v._stale = label, Reals, held, self._loaded_flag
            v._value = value if value == value else None
            v._lb = None if lower == -np.inf else lower
            v._ub = None if upper == np.inf else upper
        return entries


def read_box(variables: Iterable[Any]) -> tuple[Floats, Floats, Floats]:
    """Values, lower bounds and upper bounds of ordinary Pyomo variables."""
    table = []
    for v in variables:
        value = v.value
        if v.fixed and value is None:
            raise ValueError(f"Variable '{v.name}' is fixed but has no value.")
        table.append((value, value, value) if v.fixed else (value, *v.bounds))
    values, lower, upper = np.array(table, float).reshape(-1, 3).T
    return (
        values,
        np.where(np.isnan(lower), -np.inf, lower),
        np.where(np.isnan(upper), np.inf, upper),
    )


def load_values(variables: Iterable[Any], values: Floats) -> None:
    """Set the ordinary Pyomo variables that are not fixed."""
    for v, value in zip(variables, values.tolist(), strict=True):
        if not v.fixed:
            v.set_value(value, skip_validation=True)
