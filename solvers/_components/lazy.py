"""The mechanics of making a component's entries on first use."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from pyomo.core import SetOf


class _Labels(list[Any]):
    """A list with fast membership, so that a Pyomo set can wrap it without copying."""

    @cached_property
    def _members(self) -> frozenset[Any]:
        return frozenset(self)

    def __contains__(self, label: object) -> bool:
        return label in self._members


def index_set(labels: Iterable[Any]) -> Any:
    """An ordered Pyomo set of distinct labels, without Pyomo's check of each member."""
    return SetOf(_Labels(labels.tolist() if hasattr(labels, "tolist") else labels))


class LazyEntries:
    """Mixin for indexed components, which Pyomo reaches only through `_data`."""

    _entries: dict[Any, Any] | None = None
    _labels: list[Any]
    _made: list[Any]  # by place; unlike `_entries`, no edit of the component changes it

    def _hold(self, index: Any) -> None:
        """Start as arrays over the labels that the index set has now."""
        own = getattr(index, "_ref", None)
        self._entries, self._labels = None, own if isinstance(own, _Labels) else list(index)

    def entries(self) -> list[Any]:
        """The Pyomo objects, in the order of the arrays."""
        _ = self._data
        return self._made

    @property
    def expanded(self) -> bool:
        """Whether the Pyomo objects exist."""
        return self._entries is not None

    @property
    def _data(self) -> dict[Any, Any]:
        if self._entries is None:
            self._made = self._expand()
            self._entries = dict(zip(self._labels, self._made, strict=True))
        return self._entries

    @_data.setter
    def _data(self, entries: dict[Any, Any]) -> None:
        if "_labels" in vars(self):
            _ = self._data  # rows that hold these entries outlive `clear`
        self._entries = entries

    def _expand(self) -> list[Any]:
        raise NotImplementedError

    def construct(self, data: Any = None) -> None:
        self._constructed = True
        for anonymous in getattr(self, "_anonymous_sets", None) or ():
            anonymous.construct()
