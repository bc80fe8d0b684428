"""Expressions gathered one at a time into `Rows`, where terms of one shape share a formula."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)

from .._calculus.rows import Rows, Terms
from ..arrays import Floats, Ints, sparse
from .expressions import Form, Reader
from .shapes import Shape, Tree
from .varying import Number

_NUMBERS: set[Any] = {float, int, np.float64, np.int64}
_DEEPEST = 20  # of nested sums; the reader has no limit, and reads a shared one only once


@dataclass
class _Group:
    rows: list[int] = field(default_factory=list)
    weights: list[Number] = field(default_factory=list)
    columns: list[list[int]] = field(default_factory=list)
    constants: list[list[Number]] = field(default_factory=list)


class RowCollector:
    def __init__(self, reader: Reader, known: dict[int, int]) -> None:
        self._reader, self._known = reader, known
        self._columns: list[int] = []
        self._entries: list[Number] = []
        self._ends, self._constants = [0], list[Number]()
        self._groups: dict[Shape, _Group] = defaultdict(_Group)

    @property
    def count(self) -> int:
        return len(self._constants)

    def add(self, owner: Any, expression: Any, less: Any = None) -> None:
        """Append the row `expression - less`. `owner` is named in errors."""
        others: list[tuple[Any, float]] = []
        constant = self._add_linear(expression, 1.0, others, _DEEPEST)
        if less is not None:
            constant += self._add_linear(less, -1.0, others, _DEEPEST)
        if not others:
            self._ends.append(len(self._columns))
            self._constants.append(constant)
            return
        read = self._reader.read
        forms = (read(e, owner) if w == 1.0 else read(e, owner).times(w) for e, w in others)
        self.add_forms(Form(constant, {}), *forms)

    def _add_linear(
        self, node: Any, weight: float, others: list[tuple[Any, float]], depth: int
    ) -> float:
        """Nearly all of a linear model goes this short way. Returns the constant term."""
        kind, constant = node.__class__, 0.0
        known, columns, entries = self._known, self._columns, self._entries
        for part in node.args if kind is LinearExpression or kind is SumExpression else (node,):
            kind = part.__class__
            if kind is MonomialTermExpression:
                factor, part = part.args
                if factor.__class__ is not float:
                    factor = self._reader.number(factor)
                entries.append(factor * weight)
            elif kind is VarData or kind is ScalarVar:
                entries.append(weight)
            else:
                if kind in _NUMBERS:
                    constant += weight * float(part)
                elif depth and (inner := _multiple(part)):
                    # Only sums branch, and those of sums may be shared many times over.
                    left = depth // 2 if inner[0].__class__ is SumExpression else depth - 1
                    constant += self._add_linear(inner[0], weight * inner[1], others, left)
                else:
                    others.append((part, weight))
                continue
            column = known.get(id(part))
            columns.append(self._reader.column(part) if column is None else column)
        return constant

    def add_forms(self, *forms: Form) -> None:
        """Append their sum as a row."""
        constant: Number = 0.0
        for form in forms:
            constant = constant + form.constant
            for key, weight in form.parts.items():
                if isinstance(key, Tree):
                    shape, columns, constants = key.split()
                    group = self._groups[shape]
                    group.rows.append(len(self._constants))
                    group.weights.append(weight)
                    group.columns.append(columns)
                    group.constants.append(constants)
                else:
                    self._columns.append(key)
                    self._entries.append(weight)
        self._ends.append(len(self._columns))
        self._constants.append(constant)

    def rows(self, first_auxiliary: int, size: int) -> tuple[Rows, Floats]:
        """The rows with today's numbers, and their constant terms."""

        def placed(columns: Any) -> Ints:
            columns = np.array(columns, np.intp)
            return np.where(columns < 0, first_auxiliary - 1 - columns, columns)

        count, terms = len(self._constants), []
        for shape, group in self._groups.items():
            weights = sparse(
                np.array(group.weights, float),
                group.rows,
                range(len(group.rows)),
                (count, len(group.rows)),
            )
            weights.eliminate_zeros()
            if weights.nnz:
                data = tuple(np.array(group.constants, float).T)
                terms.append(Terms(shape, placed(group.columns).T, weights, data).pruned())
        row = np.repeat(np.arange(count), np.diff(self._ends))
        linear = sparse(np.array(self._entries, float), row, placed(self._columns), (count, size))
        return Rows(linear, tuple(terms)), np.array(self._constants, float)


def _multiple(node: Any) -> tuple[Any, float] | None:
    """An expression and the plain number, not 0, that `node` multiplies it by."""
    kind = node.__class__
    if kind is LinearExpression or kind is SumExpression:
        return node, 1.0
    if kind is NegationExpression:
        return node.args[0], -1.0
    if kind is ProductExpression or kind is DivisionExpression:
        a: Any = node.args[0]
        b: Any = node.args[1]
        if b.__class__ in _NUMBERS and b:
            return a, float(b) if kind is ProductExpression else 1 / float(b)
        if kind is ProductExpression and a.__class__ in _NUMBERS and a:
            return b, float(a)
    return None
