"""The slow part of extraction, which a solver keeps until the model's structure changes."""

from operator import attrgetter, is_
from time import perf_counter
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.expr import EqualityExpression, InequalityExpression

from .._algorithms.monitor import OutOfTime
from .collector import RowCollector
from .expressions import Form, Reader
from .numbering import Columns
from .shapes import Tree
from .varying import Number

_BATCH = 2048  # rows between looks at the clock


class Reading:
    """Ordinary constraints, an ordinary objective, and the auxiliary variables that they need.

    `users` are the array components. With `lift_squares`, the objective must be a sum of squares;
    `squares` then has the auxiliary column and the weight of each.
    """

    def __init__(
        self,
        users: list[Any],
        rows: list[Any],
        objective: Any,
        lift_squares: bool,
        deadline: float = np.inf,
    ) -> None:
        self.columns = Columns(users)
        self._reader = reader = Reader(self.columns.of_variable)
        self.rows, self.goal, self.definitions = (
            RowCollector(reader, self.columns.known) for _ in range(3)
        )
        self.bounds: list[Number] = []
        self.squares: list[tuple[int, Number]] = []
        for start in range(0, len(rows), _BATCH):
            if start and perf_counter() > deadline:
                raise OutOfTime
            for row in rows[start : start + _BATCH]:
                self._add(row)
        if objective is not None and lift_squares:
            self._lift(objective)
        else:
            self.goal.add(objective, 0 if objective is None else objective.expr)
        reader.drop_unreached(-1 - column for column, _ in self.squares)
        for form in reader.definitions:
            self.definitions.add_forms(form)
        self.auxiliaries = len(reader.definitions)
        reader.forget_nodes()
        self._sources = _sources(users, rows, objective)

    def serves(self, users: list[Any], rows: list[Any], objective: Any) -> bool:
        """Whether these are what was read, apart from numbers, which are brought up to date."""
        sources = _sources(users, rows, objective)
        is_same = len(sources) == len(self._sources) and all(map(is_, sources, self._sources))
        return is_same and self._reader.is_current()

    def _add(self, row: Any) -> None:
        kind = (relation := row.expr).__class__
        if kind is EqualityExpression or kind is InequalityExpression:
            # As `to_bounded_expression` has it, which would build the difference of the sides.
            left, right = relation.args
            if _varies(right) and _varies(left):
                self.rows.add(row, left, right)
                self.bounds += (0.0 if kind is EqualityExpression else -np.inf), 0.0
                return
        lower, body, upper = row.to_bounded_expression()
        self.rows.add(row, body)
        for bound, far in ((lower, -np.inf), (upper, np.inf)):
            if bound.__class__ is not float and bound.__class__ is not int:
                bound = far if bound is None else self._reader.read(bound, row).constant
            self.bounds.append(bound)

    def _lift(self, objective: Any) -> None:
        form = self._reader.read(objective.expr, objective)
        for term, weight in form.parts.items():
            if getattr(term, "base", None) is not None:
                self.squares.append((-1 - self._reader.lifted(term.base), weight))
            elif not self._reader.tape.is_zero(weight):
                kind = f"'{term.operation}'" if isinstance(term, Tree) else "linear"
                raise IncompatibleModelError(
                    f"Objective '{objective.name}' is not a sum of squares: it has a {kind} term."
                )
        self.goal.add_forms(Form(form.constant, {}))


def _varies(side: Any) -> bool:
    return side.__class__ not in native_types and side.is_potentially_variable()


def _sources(users: list[Any], rows: list[Any], objective: Any) -> list[Any]:
    goal = [] if objective is None else [objective, objective.arg(0)]
    return [*users, None, *goal, None, *rows, *map(attrgetter("expr"), rows)]
