"""A Pyomo model as a `Problem`, and the map between the two."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import LogicalConstraint, Objective, SOSConstraint

from .._algorithms.problem import Problem
from .._calculus.rows import Rows, Terms, square, stack
from ..arrays import entry_rows, selection
from .numbering import active_rows
from .reading import Reading

_INFINITE = 1e20  # as in HiGHS
_UNSUPPORTED = {
    "Disjunction",
    "Complementarity",
    SOSConstraint.__name__,
    LogicalConstraint.__name__,
}


class Extraction:
    """Rows are the array blocks, the ordinary constraints, then the auxiliary variables' own.

    With `lift_squares`, each squared term of an ordinary objective gets such a variable. Without
    `as_arrays`, array components are read as plain ones. An `earlier` reading is used if it can be.
    """

    def __init__(
        self,
        model: Any,
        lift_squares: bool = False,
        as_arrays: bool = True,
        earlier: Reading | None = None,
    ) -> None:
        _refuse_unsupported(model)
        self.objective = _active_objective(model)
        self.sense = 1.0 if self.objective is None else float(self.objective.sense)
        self.blocks, self.scalar_rows = active_rows(model, as_arrays)
        array_row = getattr(self.objective, "_row", None) if as_arrays else None
        users = [block for block, _ in self.blocks] + [self.objective] * (array_row is not None)
        parts = users, self.scalar_rows, self.objective if array_row is None else None
        self.reads_expressions = bool(self.scalar_rows) or parts[2] is not None
        self.is_reused = earlier is not None and earlier.serves(*parts)
        self.reading = reading = (
            earlier if earlier and self.is_reused else Reading(*parts, lift_squares)
        )
        self.columns = columns = reading.columns

        size = columns.size + reading.auxiliaries
        objective, (offset,) = reading.goal.rows(columns.size, size)
        if array_row is not None:
            objective = array_row.moved(columns.of_arrays(self.objective), size)
            offset = self.objective._offset
        elif reading.squares:
            at, weights = np.array(reading.squares, float).T
            terms = Terms(square, columns.size + at.astype(int)[None], sp.csr_array(weights[None]))
            objective = Rows.of(size, terms)
        if self.sense < 0:
            objective = objective.times(-1.0)
        self.problem = self._assemble(objective, self.sense * float(offset))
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

    def _assemble(self, objective: Rows, offset: float) -> Problem:
        reading, own, size = self.reading, self.columns.size, objective.size
        parts, limits = [], []
        for block, places in self.blocks:
            part = block._rows.moved(self.columns.of_arrays(block), size)
            parts.append(part if places is None else part.take(places))
            at = slice(None) if places is None else places
            limits.append(np.array([block._lower[at], block._upper[at]]))
        rows, constants = reading.rows.rows(own, size)
        limits.append(np.array(reading.bounds, float).reshape(-1, 2).T - constants)
        definitions, shifts = reading.definitions.rows(own, size)
        auxiliaries = Rows(selection(np.arange(own, size), size, -1.0))
        rows = stack([*parts, rows, definitions + auxiliaries])
        row_lower, row_upper = np.hstack([*limits, np.array([-shifts, -shifts])])
        box = self.columns.box(rows.used_columns() | objective.used_columns())
        start, lower, upper = (
            np.append(part, np.full(size - own, rest))
            for part, rest in zip(box, (0.0, -np.inf, np.inf), strict=True)
        )
        for bound in (row_lower, row_upper, lower, upper):
            bound[np.abs(bound) >= _INFINITE] *= np.inf
        if rows.terms or objective.terms:
            # Zero is a stationary point of products and squares, from which no step leads away.
            nudges = 1e-2 * (1 + np.arange(len(start)) * 0.618 % 1)
            start = np.where(np.isnan(start), nudges, start)
        start = np.nan_to_num(start)
        with np.errstate(all="ignore"):
            for _ in range(size - own):  # each pass settles one more level of definitions
                values = definitions(np.clip(start, lower, upper)) + shifts
                if np.array_equal(values, start[own:], equal_nan=True):
                    break
                start[own:] = values
        return Problem(
            objective, offset, rows, row_lower, row_upper, lower, upper, np.nan_to_num(start)
        )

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
