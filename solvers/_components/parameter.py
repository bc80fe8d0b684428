"""A mutable Pyomo parameter held as an array, and bounds that follow one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.param import IndexedParam, ParamData

from ..arrays import Floats, Ints
from .lazy import LazyEntries


class ArrayParam(LazyEntries, IndexedParam):
    """A mutable parameter over a Pyomo set. No entry may be set above its `ceiling`."""

    def __init__(self, index: Any, *, value: Any = 0.0, ceiling: Any = np.inf) -> None:
        super().__init__(index, mutable=True)
        self._hold(self.index_set())
        self._values = np.array(np.broadcast_to(value, len(self._labels)), float)
        self._ceiling = np.broadcast_to(np.array(ceiling, float), len(self._labels))

    def to_array(self) -> Floats:
        """The values in index order."""
        if not self.expanded:
            return self._values.copy()
        return np.array([entry.value for entry in self.entries()], float)

    def from_array(self, values: Any) -> None:
        """Set all values, in index order."""
        values = np.array(np.broadcast_to(np.ravel(values), len(self._labels)), float)
        if len(over := np.flatnonzero(values > self._ceiling)):
            self._refuse(int(over[0]))
        self._values = values
        for entry, value in zip(
            self.entries() if self.expanded else (), values.tolist(), strict=False
        ):
            entry._value = value

    def _validate_value(
        self, index: Any, value: Any, validate_domain: bool = True, data: Any = None
    ) -> None:
        if (place := getattr(data, "_place", None)) is not None and value > self._ceiling[place]:
            self._refuse(place)

    def _refuse(self, place: int) -> None:
        raise ValueError(
            f"{self.name} at {self._labels[place]} cannot be raised above "
            f"{self._ceiling[place]:.12g}, for which the model was built."
        )

    def _expand(self) -> list[Any]:
        entries = []
        for place, (label, value) in enumerate(
            zip(self._labels, self._values.tolist(), strict=True)
        ):
            entries.append(entry := _Entry(self))
            entry._index, entry._value, entry._place = label, value, place
        return entries


class _Entry(ParamData):
    __slots__ = ("_place",)
    _place: int


@dataclass(frozen=True, eq=False)
class ParamBound:
    """Bounds of constant + factor * parameter[place] ** power. A place of -1 is the constant."""

    parameter: ArrayParam
    places: Ints
    factor: Floats
    constant: Floats
    power: int = 1

    def to_array(self) -> Floats:
        values = np.append(self.parameter.to_array(), 0.0)[self.places]
        return self.constant + self.factor * values**self.power

    def expression(self, k: int) -> Any:
        factor, constant = float(self.factor[k]), float(self.constant[k])
        if self.places[k] < 0:
            return constant
        return constant + factor * self.parameter.entries()[self.places[k]] ** self.power


def bound_values(bound: Any) -> Floats:
    """Today's numbers of an array or a `ParamBound`."""
    return bound.to_array() if isinstance(bound, ParamBound) else bound


def bound_entry(bound: Any, k: int, far: float) -> Any:
    """One bound as Pyomo has it: a number, an expression of a parameter, or None if `far`."""
    entry = bound.expression(k) if isinstance(bound, ParamBound) else float(bound[k])
    return None if entry.__class__ is float and entry == far else entry
