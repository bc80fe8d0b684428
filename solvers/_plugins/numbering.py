"""One column for each variable and one row for each constraint, however a model reaches them.

An entry of an array component is its array's column or row, whether it is met through the array,
in an expression or through a `Reference`, and whenever its Pyomo object came to be made.
"""

from collections.abc import Iterator
from itertools import chain, compress
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint

from .._components.constraint import ArrayConstraint
from .._components.variable import ArrayVar, load_values, read_box
from ..arrays import Bools, Floats, Ints

Block = tuple[ArrayConstraint, Ints | None]  # with the places of its active rows, or None for all


class Layout(NamedTuple):
    """The ids of the components that own a vector's entries, and how many each owns."""

    ids: Ints
    sizes: Ints

    @staticmethod
    def of(arrays: list[Any], sizes: list[int], scalars: list[Any]) -> "Layout":
        ids = np.fromiter(map(id, chain(arrays, scalars)), np.int64)
        counts = np.ones(len(ids), np.int32)
        counts[: len(sizes)] = sizes
        return Layout(ids, counts)


def active_rows(model: Any, as_arrays: bool = True) -> tuple[list[Block], list[Any]]:
    """The active constraints, each once: those that arrays describe, and the others."""
    arrays: dict[int, ArrayConstraint] = {}
    others: dict[int, Any] = {}
    for component in model.component_objects(Constraint, active=True, descend_into=True):
        if as_arrays and isinstance(component, ArrayConstraint):
            arrays[id(component)] = component
        else:
            rows = [row for row in _entries(component) if row.active]
            others.update(zip(map(id, rows), rows, strict=True))
    blocks = []
    for array in arrays.values():
        places, edited = array._split()
        if array.expanded:
            for row in array._data.values():
                others.pop(id(row), None)
        others.update((id(row), row) for row in edited)
        if places is None or len(places):
            blocks.append((array, places))
    return blocks, list(others.values())


def _entries(component: Any) -> Any:
    """`values()` walks the index set, which costs more than reading the rows."""
    data = getattr(component, "_data", None)
    return data.values() if data.__class__ is dict else component.values()


class Columns:
    """The arrays that `users` are functions of come first, then other variables as they are met.

    `used` says which columns some row or the objective holds. Pyomo leaves the others alone.
    `known` has, by id, the column of each variable that `of_variable` has been asked for.
    """

    used: Bools

    def __init__(self, users: list[Any]) -> None:
        self._arrays: dict[int, tuple[ArrayVar, slice]] = {}
        self._scalars: list[Any] = []
        self.known: dict[int, int] = {}
        self._numbers: dict[int, int] = {}  # of the arrays' entries
        self._met: list[int] = []
        self._first_scalar = 0
        for array in (array for user in users for array in user._variables):
            if id(array) not in self._arrays:
                span = slice(self._first_scalar, self._first_scalar + array.size)
                self._arrays[id(array)], self._first_scalar = (array, span), span.stop
        self._unlisted = dict(self._arrays)
        for key in [key for key, (array, _) in self._arrays.items() if array.expanded]:
            self._list_entries(key)

    @property
    def size(self) -> int:
        return self._first_scalar + len(self._scalars)

    def spans_of(self, user: Any) -> list[slice]:
        return [self._arrays[id(array)][1] for array in user._variables]

    def of_arrays(self, user: Any) -> Ints:
        """The columns of a block's or an objective's variables."""
        return np.concatenate([np.arange(span.start, span.stop) for span in self.spans_of(user)])

    def of_variable(self, variable: Any) -> int:
        if (number := self.known.get(key := id(variable))) is not None:
            return number
        # Reading an expression may have made an array's entries only just now.
        if self._unlisted and (owner := id(variable.parent_component())) in self._unlisted:
            self._list_entries(owner)
        if key in self._numbers:
            self._met.append(number := self._numbers[key])
        else:
            number = self._first_scalar + len(self._scalars)
            self._scalars.append(variable)
        self.known[key] = number
        return number

    def box(self, in_rows: Bools) -> tuple[Floats, Floats, Floats]:
        """Values and bounds, once all is read. Unused columns are held at 0."""
        self.used = in_rows[: self.size].copy()
        self.used[self._met] = self.used[self._first_scalar :] = True
        boxes = [array.to_box() for array, _ in self._arrays.values()]
        if self._scalars or not boxes:
            boxes.append(read_box(self._scalars))
        start, lower, upper = (np.concatenate(parts) for parts in zip(*boxes, strict=True))
        unused = np.flatnonzero(~self.used)
        start[unused] = lower[unused] = upper[unused] = 0.0
        if np.isnan(lower).any():
            unset = [*self.variables()][np.argmax(np.isnan(lower))]
            raise ValueError(f"Variable '{unset.name}' is fixed but has no value.")
        return start, lower, upper

    def integers(self) -> Ints | None:
        """The used columns that are integer and not fixed, if there are any."""
        marks = [
            _are_integers(array.entries()) if array.expanded else ~array._held & array._is_binary
            for array, _ in self._arrays.values()
        ]
        found = np.flatnonzero(np.concatenate([*marks, _are_integers(self._scalars)]) & self.used)
        return found if len(found) else None

    def items(self, values: Floats) -> Iterator[tuple[Any, float]]:
        """Each used Pyomo variable with its column's value."""
        kept = values[: self.size][self.used].tolist()
        return zip(compress(self.variables(), self.used), kept, strict=True)

    def layout(self) -> Layout:
        arrays = [array for array, _ in self._arrays.values()]
        return Layout.of(arrays, [array.size for array in arrays], self._scalars)

    def load(self, x: Floats) -> None:
        for array, span in self._arrays.values():
            array.from_array(x[span], self.used[span])
        load_values(self._scalars, x[self._first_scalar : self.size])

    def variables(self) -> Iterator[Any]:
        for array, _ in self._arrays.values():
            yield from array.entries()
        yield from self._scalars

    def _list_entries(self, key: int) -> None:
        array, span = self._unlisted.pop(key)
        numbers = range(span.start, span.stop)
        self._numbers.update(zip(map(id, array.entries()), numbers, strict=True))


def _are_integers(variables: list[Any]) -> Bools:
    samples = dict(zip(map(id, map(attrgetter("_domain"), variables)), variables, strict=True))
    if all(variable.is_continuous() for variable in samples.values()):
        return np.zeros(len(variables), bool)
    return np.array([not (v.is_continuous() or v.fixed) for v in variables])
