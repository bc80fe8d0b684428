"""A block of Pyomo constraints held as `Rows`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from .._calculus.rows import Rows
from ..arrays import Floats, Ints
from .lazy import LazyEntries
from .parameter import ParamBound, bound_entry, bound_values
from .symbolic import row_expression
from .variable import ArrayVar


class _Row(ConstraintData):
    """A row that writes its expression when asked. `_place` is None once it has been replaced."""

    __slots__ = ("_place",)
    _place: int | None

    @property
    def expr(self) -> Any:
        if self._expr is None:
            super().set_value(self.parent_component()._relation(self._place))
        return self._expr

    def to_bounded_expression(self, evaluate_bounds: bool = False) -> Any:
        _ = self.expr
        return super().to_bounded_expression(evaluate_bounds)

    def set_value(self, expr: Any) -> None:
        super().set_value(expr)
        self._place = None


class ArrayConstraint(LazyEntries, IndexedConstraint):
    """lower <= rows(x) <= upper, where x is `variables` laid end to end.

    `rows` is a sparse matrix for linear rows.
    """

    def __init__(
        self,
        index: Any,
        variables: Sequence[ArrayVar],
        rows: Any,
        *,
        lower: Any = -np.inf,
        upper: Any = np.inf,
    ) -> None:
        super().__init__(index)
        self._hold(self.index_set())
        self._variables = tuple(variables)
        self._rows = rows if isinstance(rows, Rows) else Rows(sp.csr_array(rows, dtype=float))
        shape = len(self._labels), sum(v.size for v in variables)
        if self._rows.linear.shape != shape:
            raise ValueError(f"The rows have shape {self._rows.linear.shape}; {shape} is needed.")
        self._scalars: list[Any] | None = None
        self.set_bounds(lower, upper)

    def set_bounds(self, lower: Any, upper: Any) -> None:
        """Replace the bounds of all rows."""
        self._lower = self._upper = self._own(lower)
        if upper is not lower:
            self._upper = self._own(upper)
        for row in (self._entries or {}).values():
            if _place(row) is not None:
                row._expr = None

    def to_bounds(self) -> tuple[Floats, Floats]:
        """Today's lower and upper bounds. A row that was deactivated or rewritten has none."""
        lower, upper = np.full((2, self._rows.count), [[-np.inf], [np.inf]])
        if self.active:
            at = slice(None) if (places := self._split()[0]) is None else places
            lower[at], upper[at] = self._limits(places)
        return lower, upper

    def _own(self, bound: Any) -> Any:
        if isinstance(bound, ParamBound):
            return bound
        return np.array(np.broadcast_to(bound, self._rows.count), float)

    def _limits(self, places: Ints | None) -> tuple[Floats, Floats]:
        """Today's bounds of these rows, or of all."""
        at = slice(None) if places is None else places
        return bound_values(self._lower)[at], bound_values(self._upper)[at]

    def _split(self) -> tuple[Ints | None, list[Any]]:
        """The active rows that the arrays still describe (None: all), and the other active rows."""
        if self._entries is None:
            return None, []
        active = [row for row in self._entries.values() if row.active]
        places = [_place(row) for row in active]
        others = [row for row, place in zip(active, places, strict=True) if place is None]
        return np.array([p for p in places if p is not None], int), others

    def _expand(self) -> list[Any]:
        entries = []
        for place, label in enumerate(self._labels):
            entries.append(row := _Row(component=self))
            row._index, row._place = label, place
        return entries

    def _relation(self, place: int) -> Any:
        if self._scalars is None:
            self._scalars = [entry for v in self._variables for entry in v.entries()]
        body = row_expression(self._rows, place, self._scalars)
        lower = bound_entry(self._lower, place, -np.inf)
        upper = bound_entry(self._upper, place, np.inf)
        if lower is None:
            return InequalityExpression((body, np.inf if upper is None else upper), False)
        are_numbers = lower.__class__ is upper.__class__ is float
        if self._lower is self._upper or (are_numbers and lower == upper):
            return EqualityExpression((body, upper))
        if upper is None:
            return InequalityExpression((lower, body), False)
        return RangedExpression((lower, body, upper), False)


def _place(row: Any) -> int | None:
    return getattr(row, "_place", None)
