"""A Pyomo model as a `Problem`, and the map between the two."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import LogicalConstraint, Objective, SOSConstraint

from .._algorithms.problem import Problem
from .._calculus.rows import Rows, Terms, square, stack
from .._linalg.arrays import entry_rows, selection
from .expressions import RowCollector, squared, summands
from .numbering import Columns, active_rows

_INFINITE = 1e20  # as in HiGHS
_UNSUPPORTED = {
    "Disjunction",
    "Complementarity",
    SOSConstraint.__name__,
    LogicalConstraint.__name__,
}


class Extraction:
    """Rows are the array blocks, then the ordinary constraints.

    With `lift_squares`, each squared term of an ordinary objective gets a residual variable and
    a row, after the model's own. Without `as_arrays`, array components are read as plain ones.
    """

    def __init__(self, model: Any, lift_squares: bool = False, as_arrays: bool = True) -> None:
        _refuse_unsupported(model)
        self.objective = _active_objective(model)
        self.sense = 1.0 if self.objective is None else float(self.objective.sense)
        self.blocks, self.scalar_rows = active_rows(model, as_arrays)
        array_row = getattr(self.objective, "_row", None) if as_arrays else None
        users = [block for block, _ in self.blocks] + [self.objective] * (array_row is not None)
        self.columns = columns = Columns(users)

        collector, goal = RowCollector(columns.of_variable), RowCollector(columns.of_variable)
        bounds = [_collect(collector, row) for row in self.scalar_rows]
        squares: list[float] = []
        if array_row is not None:
            offset = self.objective._offset
        elif lift_squares and self.objective is not None:
            offset, squares = self._lift(collector, bounds)
        else:
            offset = goal.add(0 if self.objective is None else self.objective.expr, self.objective)

        size = columns.size + len(squares)
        rows = collector.rows(size)
        if array_row is not None:
            objective = array_row.moved(columns.of_arrays(self.objective), size)
        elif lift_squares:
            objective, rows = _with_residuals(rows, squares)
        else:
            objective = goal.rows(size)
        if self.sense < 0:
            objective = objective.times(-1.0)
        self.problem = self._assemble(objective, self.sense * offset, rows, bounds)
        self._refuse_non_numbers()

    def constraints(self) -> Iterator[Any]:
        """The Pyomo constraints, in row order."""
        for block, places in self.blocks:
            rows = block.entries()
            yield from rows if places is None else (rows[p] for p in places)
        yield from self.scalar_rows

    def row_spans(self) -> Iterator[tuple[Any, slice]]:
        """Each array block or ordinary constraint, with its rows."""
        start = 0
        sizes = [(b, b._rows.count if p is None else len(p)) for b, p in self.blocks]
        for owner, size in sizes + [(row, 1) for row in self.scalar_rows]:
            yield owner, slice(start, start + size)
            start += size

    def row_owner(self, row: int) -> Any:
        spans = (owner for owner, span in self.row_spans() if row < span.stop)
        return next(spans, self.objective)

    def may_be_linear(self) -> bool:
        """Whether every nonlinear term has a fixed argument, which Pyomo takes for a constant."""
        problem = self.problem
        fixed, terms = problem.lower == problem.upper, problem.rows.terms + problem.objective.terms
        return all(fixed[t.pruned().columns].any(axis=0).all() for t in terms)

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

    def _assemble(self, objective: Rows, offset: float, rows: Rows, bounds: list[Any]) -> Problem:
        parts, limits = [], []
        for block, places in self.blocks:
            part = block._rows.moved(self.columns.of_arrays(block), rows.size)
            parts.append(part if places is None else part.take(places))
            limits.append(
                np.array([block._lower, block._upper])[:, slice(None) if places is None else places]
            )
        row_lower, row_upper = np.hstack([*limits, np.array(bounds, float).reshape(-1, 2).T])
        rows = stack([*parts, rows])
        box = self.columns.box(rows.used_columns() | objective.used_columns())
        start, lower, upper = (
            np.append(part, np.full(rows.size - self.columns.size, of_residuals))
            for part, of_residuals in zip(box, (0.0, -np.inf, np.inf), strict=True)
        )
        for bound in (row_lower, row_upper, lower, upper):
            bound[np.abs(bound) >= _INFINITE] *= np.inf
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
    if not model.parent_component().is_constructed():
        raise IncompatibleModelError(
            f"Model '{model.name}' is abstract; solve what its create_instance() returns."
        )
    for ctype in model.collect_ctypes():  # asking for active ones would expand the arrays
        if ctype.__name__ in _UNSUPPORTED:
            for component in model.component_data_objects(ctype, active=True, descend_into=True):
                raise IncompatibleModelError(
                    f"'{component.name}' is a {ctype.__name__}, which this solver does not take."
                )
