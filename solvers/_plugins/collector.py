"""Expressions gathered one at a time into `Rows`, where terms of one shape share a formula."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression, SumExpression

from .._calculus.rows import Rows, Terms
from ..arrays import Floats, Ints, sparse
from .expressions import Form, Reader
from .shapes import Shape, Tree
from .varying import Number


@dataclass
class _Group:
    rows: list[int] = field(default_factory=list)
    weights: list[Number] = field(default_factory=list)
    columns: list[list[int]] = field(default_factory=list)
    constants: list[list[Number]] = field(default_factory=list)


class RowCollector:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._columns: list[int] = []
        self._entries: list[Number] = []
        self._ends, self._constants = [0], list[Number]()
        self._groups: dict[Shape, _Group] = defaultdict(_Group)

    def add(self, expression: Any, owner: Any) -> None:
        """Append a row. `owner` is named in errors."""
        reader, forms = self._reader, []
        is_sum = expression.__class__ in (LinearExpression, SumExpression)
        for part in expression.args if is_sum else (expression,):
            # Nearly all of a linear model goes this short way.
            if part.__class__ is MonomialTermExpression:
                factor, variable = part.args
                self._entries.append(factor if factor.__class__ is float else reader.number(factor))
                self._columns.append(reader.column(variable))
            elif getattr(part, "is_variable_type", bool)():
                self._entries.append(1.0)
                self._columns.append(reader.column(part))
            else:
                forms.append(reader.read(part, owner))
        self.add_forms(*forms)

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
