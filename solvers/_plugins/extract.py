"""A Pyomo model as a `Problem`, and the map between the two."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import Constraint, LogicalConstraint, Objective, SOSConstraint

from .._algorithms.problem import Problem
from .._calculus.rows import Rows, Terms, square, stack
from .._components.constraint import ArrayConstraint
from .._components.objective import ArrayObjective
from .._components.variable import ArrayVar, load_values, read_box
from .._linalg.arrays import Floats, Ints, entry_rows, selection
from .expressions import RowCollector, squared, summands

_INFINITE = 1e20  # as in HiGHS
_UNSUPPORTED = {
    "Disjunction",
    "Complementarity",
    SOSConstraint.__name__,
    LogicalConstraint.__name__,
}


class Extraction:
    """Columns are the array variables, then the ordinary ones; rows likewise.

    With `lift_squares`, each squared term of an ordinary objective gets a residual variable and
    a row, after the model's own.
    """

    def __init__(self, model: Any, lift_squares: bool = False) -> None:
        _refuse_unsupported(model)
        self.objective = _active_objective(model)
        self.sense = 1.0 if self.objective is None else float(self.objective.sense)
        self.array_variables: list[tuple[ArrayVar, Ints]] = []
        self.scalar_variables: list[Any] = []
        self.blocks: list[tuple[ArrayConstraint, Ints | None]] = []
        self.scalar_rows: list[Any] = []
        self._array_size = 0
        self._numbers: dict[int, int] = {}
        self._sort_constraints(model)

        has_array_objective = isinstance(self.objective, ArrayObjective) and self.objective._row
        for user in [block for block, _ in self.blocks] + [self.objective] * bool(
            has_array_objective
        ):
            self._array_columns(user)
        collector, goal = RowCollector(self._number), RowCollector(self._number)
        bounds = [_collect(collector, row) for row in self.scalar_rows]
        squares: list[float] = []
        if has_array_objective:
            offset = self.objective._offset
        elif lift_squares and self.objective is not None:
            offset, squares = self._lift(collector, bounds)
        else:
            offset = goal.add(0 if self.objective is None else self.objective.expr, self.objective)

        size = self._array_size + len(self.scalar_variables) + len(squares)
        rows = collector.rows(size)
        if has_array_objective:
            objective = self.objective._row.moved(self._array_columns(self.objective), size)
        elif lift_squares:
            objective, rows = _with_residuals(rows, squares)
        else:
            objective = goal.rows(size)
        if self.sense < 0:
            objective = objective.times(-1.0)
        self.problem = self._assemble(objective, self.sense * offset, rows, bounds, len(squares))
        self._refuse_non_numbers()

    def variables(self) -> Iterator[Any]:
        """The Pyomo variables, in column order."""
        for variable, _ in self.array_variables:
            yield from variable.entries()
        yield from self.scalar_variables

    def constraints(self) -> Iterator[Any]:
        """The Pyomo constraints, in row order."""
        for block, places in self.blocks:
            labels = list(block.index_set())
            yield from (
                block[labels[p]] for p in (range(len(labels)) if places is None else places)
            )
        yield from self.scalar_rows

    def row_spans(self) -> Iterator[tuple[Any, slice]]:
        """Each array block or ordinary constraint, with its rows."""
        start = 0
        sizes = [(b, b._rows.count if p is None else len(p)) for b, p in self.blocks]
        for owner, size in sizes + [(row, 1) for row in self.scalar_rows]:
            yield owner, slice(start, start + size)
            start += size

    def column_spans(self) -> Iterator[tuple[Any, slice]]:
        start = 0
        sizes = [(v, v.size) for v, _ in self.array_variables]
        for owner, size in sizes + [(v, 1) for v in self.scalar_variables]:
            yield owner, slice(start, start + size)
            start += size

    def load(self, x: Floats) -> None:
        for variable, columns in self.array_variables:
            variable.from_array(x[columns])
        load_values(self.scalar_variables, x[self._array_size :][: len(self.scalar_variables)])

    def row_owner(self, row: int) -> Any:
        spans = (owner for owner, span in self.row_spans() if row < span.stop)
        return next(spans, self.objective)

    def _sort_constraints(self, model: Any) -> None:
        for component in model.component_objects(Constraint, active=True, descend_into=True):
            if isinstance(component, ArrayConstraint):
                places, others = component._split()
                if places is None or len(places):
                    self.blocks.append((component, places))
                self.scalar_rows += others
            else:
                self.scalar_rows += [row for row in component.values() if row.active]

    def _array_columns(self, user: Any) -> Ints:
        """The columns of a block's or an objective's variables, which are numbered on first use."""
        parts = []
        for variable in user._variables:
            columns = next((c for v, c in self.array_variables if v is variable), None)
            if columns is None:
                columns = np.arange(self._array_size, self._array_size + variable.size)
                self.array_variables.append((variable, columns))
                self._array_size += variable.size
                if variable.expanded:
                    entries = variable.entries()
                    _refuse_integers(entries)
                    self._numbers.update(zip(map(id, entries), columns.tolist(), strict=True))
            parts.append(columns)
        return np.concatenate(parts)

    def _number(self, variable: Any) -> int:
        number = self._numbers.get(id(variable))
        if number is None:
            number = self._numbers[id(variable)] = self._array_size + len(self.scalar_variables)
            self.scalar_variables.append(variable)
        return number

    def _lift(self, collector: RowCollector, bounds: list[Any]) -> tuple[float, list[float]]:
        offset, weights = 0.0, []
        for weight, term in summands(self.objective.expr):
            if term is None:
                offset += weight
                continue
            if (inner := squared(term)) is None:
                raise IncompatibleModelError(
                    f"Objective '{self.objective.name}' is not a sum of squares: it holds {term}."
                )
            constant = collector.add(inner, self.objective)
            bounds.append((-constant, -constant))
            weights.append(weight)
        return offset, weights

    def _assemble(
        self, objective: Rows, offset: float, rows: Rows, bounds: list[Any], lifted: int
    ) -> Problem:
        _refuse_integers(self.scalar_variables)
        boxes = [variable.to_box() for variable, _ in self.array_variables]
        boxes.append(read_box(self.scalar_variables))
        boxes.append((np.zeros(lifted), np.full(lifted, -np.inf), np.full(lifted, np.inf)))
        start, lower, upper = (np.concatenate(parts) for parts in zip(*boxes, strict=True))
        parts, limits = [], []
        for block, places in self.blocks:
            part = block._rows.moved(self._array_columns(block), rows.size)
            parts.append(part if places is None else part.take(places))
            limits.append(
                np.array([block._lower, block._upper])[:, slice(None) if places is None else places]
            )
        row_lower, row_upper = np.hstack([*limits, np.array(bounds, float).reshape(-1, 2).T])
        for bound in (row_lower, row_upper, lower, upper):
            bound[np.abs(bound) >= _INFINITE] *= np.inf
        rows = stack([*parts, rows])
        if rows.terms or objective.terms:
            # Zero is a stationary point of products and squares, from which no step leads away.
            nudges = 1e-2 * (1 + np.arange(len(start)) * 0.618 % 1)
            start = np.where(np.isnan(start), nudges, start)
        start = np.nan_to_num(start)
        return Problem(objective, offset, rows, row_lower, row_upper, lower, upper, start)

    def _refuse_non_numbers(self) -> None:
        problem = self.problem
        matrix = problem.rows.linear
        broken = np.flatnonzero(np.isnan(problem.row_lower) | np.isnan(problem.row_upper)).tolist()
        if not np.isfinite(matrix.data).all():
            broken += entry_rows(matrix)[~np.isfinite(matrix.data)].tolist()
        if not np.isfinite(problem.cost.sum() + problem.offset):
            broken.append(problem.rows.count)
        if broken:
            raise IncompatibleModelError(
                f"'{self.row_owner(broken[0]).name}' holds NaN or infinity."
            )


def _collect(collector: RowCollector, row: Any) -> tuple[float, float]:
    lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
    constant = collector.add(body, row)
    return (
        -np.inf if lower is None else lower - constant,
        np.inf if upper is None else upper - constant,
    )


def _with_residuals(rows: Rows, weights: list[float]) -> tuple[Rows, Rows]:
    """The objective over the last columns, and the rows with those columns in their last rows."""
    count = len(weights)
    columns = np.arange(rows.size - count, rows.size)
    residuals = sp.vstack(
        [sp.csr_array((rows.count - count, rows.size)), selection(columns, rows.size)], format="csr"
    )
    terms = Terms(square, columns[None], sp.csr_array(np.array([weights], float)))
    return Rows.of(rows.size, terms), rows + Rows(residuals)


def _active_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True, descend_into=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise ValueError(f"Multiple active objectives found: {names}.")
    return objectives[0] if objectives else None


def _refuse_unsupported(model: Any) -> None:
    for ctype in model.collect_ctypes():  # asking for active ones would expand the arrays
        if ctype.__name__ in _UNSUPPORTED:
            for component in model.component_data_objects(ctype, active=True, descend_into=True):
                raise IncompatibleModelError(
                    f"'{component.name}' is a {ctype.__name__}, which this solver does not take."
                )


def _refuse_integers(variables: list[Any]) -> None:
    for variable in variables:
        if not (variable.is_continuous() or variable.fixed):
            raise IncompatibleModelError(
                f"Variable '{variable.name}' is integer; this solver takes continuous ones only."
            )
