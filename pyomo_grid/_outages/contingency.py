"""A contingency is a name, and the elements that are lost together."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..solvers.arrays import Ints

# The word for an element of each table. A bus's own shunt is the Gs and Bs of a MATPOWER case.
KINDS = {
    "branches": "branch",
    "generators": "generator",
    "loads": "load",
    "shunts": "shunt",
    "bus_shunts": "shunt",
    "switches": "switch",
    "buses": "bus",
}


class Element(NamedTuple):
    table: str
    row: int  # from 0


class Contingency(NamedTuple):
    name: str
    elements: tuple[Element, ...]

    def rows(self, table: str) -> Ints:
        return np.array([one.row for one in self.elements if one.table == table], int)

    @property
    def kind(self) -> str:
        """That of its one element, or "multiple"."""
        return KINDS[self.elements[0].table] if len(self.elements) == 1 else "multiple"

    @property
    def row(self) -> int:
        """The 1-based row of its one element, or 0."""
        return self.elements[0].row + 1 if len(self.elements) == 1 else 0


@dataclass(frozen=True, repr=False)
class Contingencies:
    """A list for one network. `skipped` says why each of those that were left out was."""

    _items: tuple[Contingency, ...] = ()
    skipped: dict[str, str] = field(default_factory=dict)
    _ids: dict[Element, str] = field(default_factory=dict)  # to tell another network's rows

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[str]:
        return (one.name for one in self._items)

    def __repr__(self) -> str:
        return f"<{len(self)} contingencies, {len(self.skipped)} skipped>"
