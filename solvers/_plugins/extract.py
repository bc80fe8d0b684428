"""A Pyomo model as a `Problem`, and the map between the two."""

from collections.abc import Iterator
from operator import is_
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import LogicalConstraint, Objective, SOSConstraint
from pyomo.core.kernel.base import ICategorizedObject

from .._algorithms.problem import Problem
from .._calculus.rows import Rows, Terms, square, stack
from ..arrays import Bools, Floats, entry_rows, selection
from .numbering import Layout, active_rows
from .reading import Reading

_INFINITE = 1e20  # as in HiGHS
_UNSUPPORTED = {
    "Disjunction",
    "Complementarity",
    SOSConstraint.__name__,
    LogicalConstraint.__name__,
}


class Stack(NamedTuple):
    """The array blocks' rows as one function, with what they were made from."""

    sources: list[Rows]
    layout: list[Any]
    rows: Rows
    used: Bools


class Extraction:
    """Rows are the array blocks, the ordinary constraints, then the auxiliary variables' own.

    With `lift_squares`, each squared term of an ordinary objective gets such a variable. Without
    `as_arrays`, array components are read as plain ones. An `earlier` reading or `stacked`
    rows are used again if they can be.
    """

    def __init__(
        self,
        model: Any,
        lift_squares: bool = False,
        as_arrays: bool = True,
        earlier: Reading | None = None,
        stacked: Stack | None = None,
        deadline: float = np.inf,
        takes_integers: bool = False,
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
            earlier if earlier and self.is_reused else Reading(*parts, lift_squares, deadline)
        )
        self.columns = columns = reading.columns

        size = columns.size + reading.auxiliaries
        if array_row is not None:
            objective = array_row.moved(columns.of_arrays(self.objective), size)
            offset = self.objective._offset
        else:
            objective, (offset,) = reading.goal.rows(columns.size, size)
        if reading.squares:
            at, weights = np.array(reading.squares, float).T
            terms = Terms(square, columns.size + at.astype(int)[None], sp.csr_array(weights[None]))
            objective = Rows.of(size, terms)
        if self.sense < 0:
            objective = objective.times(-1.0)
        self.stacked = self._stack(size, stacked)
        self.problem = self._assemble(objective, self.sense * float(offset))
        if not takes_integers and self.problem.integers is not None:
            variable = [*columns.variables()][self.problem.integers[0]]
            raise IncompatibleModelError(
                f"Variable '{variable.name}' is integer; this solver takes continuous ones only. "
                "'highs' takes integers in linear models."
            )
        self._refuse_non_numbers()

    def constraints(self) -> Iterator[Any]:
        """The Pyomo constraints, in row order."""
        for block, places in self.blocks:
            rows = block.entries()
            yield from rows if places is None else (rows[p] for p in places)
        yield from self.scalar_rows

    def row_layout(self) -> Layout:
        sizes = [b._rows.count if p is None else len(p) for b, p in self.blocks]
        return Layout.of([block for block, _ in self.blocks], sizes, self.scalar_rows)

    def row_owner(self, row: int) -> Any:
        owners = [*(block for block, _ in self.blocks), *self.scalar_rows, self.objective]
        return owners[np.searchsorted(np.cumsum(self.row_layout().sizes), row, "right")]

    def may_be_linear(self) -> bool:
        """Whether every nonlinear term has a fixed argument, which Pyomo takes for a constant."""
        problem = self.problem
        fixed, terms = problem.lower == problem.upper, problem.rows.terms + problem.objective.terms
        return all(fixed[t.pruned().columns].any(axis=0).all() for t in terms)

    def _stack(self, size: int, earlier: Stack | None) -> Stack | None:
        if not self.blocks:
            return None
        sources, layout = [block._rows for block, _ in self.blocks], list[Any]([size])
        for block, places in self.blocks:
            layout += self.columns.spans_of(block), None if places is None else places.tobytes()
        if earlier and earlier.layout == layout and all(map(is_, earlier.sources, sources)):
            return earlier
        parts = []
        for block, places in self.blocks:
            part = block._rows.moved(self.columns.of_arrays(block), size)
            parts.append(part if places is None else part.take(places))
        return Stack(sources, layout, rows := stack(parts), rows.used_columns())

    def _assemble(self, objective: Rows, offset: float) -> Problem:
        reading, own, size = self.reading, self.columns.size, objective.size
        parts, limits, used = [], list[Any](), objective.used_columns()
        limits += [block._limits(places) for block, places in self.blocks]
        if self.scalar_rows or not self.blocks:
            rows, constants = reading.rows.rows(own, size)
            parts.append(rows)
            limits.append(np.array(reading.bounds, float).reshape(-1, 2).T - constants)
        if size > own:
            definitions, shifts = reading.definitions.rows(own, size)
            parts.append(definitions + Rows(selection(np.arange(own, size), size, -1.0)))
            limits.append((-shifts, -shifts))
        for part in parts:
            used |= part.used_columns()
        if self.stacked:
            parts, used = [self.stacked.rows, *parts], used | self.stacked.used
        rows = stack(parts)
        row_lower, row_upper = (np.concatenate(side) for side in zip(*limits, strict=True))
        start, lower, upper = self.columns.box(used)
        if size > own:
            start, lower, upper = (
                np.append(part, np.full(size - own, rest))
                for part, rest in ((start, 0.0), (lower, -np.inf), (upper, np.inf))
            )
        for bound in (row_lower, row_upper, lower, upper):
            np.multiply(bound, np.inf, out=bound, where=np.abs(bound) >= _INFINITE)
        if not np.isfinite(start).all():
            # Zero is a stationary point of products and squares, from which no step leads away.
            nudges = 1e-2 * (1 + np.arange(size) * 0.618 % 1) * bool(rows.terms or objective.terms)
            start = np.nan_to_num(np.where(np.isnan(start), nudges, start))
        if size > own:
            start = _settled(definitions, shifts, start, lower, upper)
        bounds = row_lower, row_upper, lower, upper
        return Problem(objective, offset, rows, *bounds, start, size - own, self.columns.integers())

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


def _settled(
    definitions: Rows, shifts: Floats, start: Floats, lower: Floats, upper: Floats
) -> Floats:
    """The start, with each auxiliary variable at the value that defines it."""
    own = len(start) - len(shifts)
    with np.errstate(all="ignore"):
        for _ in shifts:  # each pass settles one more level of definitions
            values = definitions(np.clip(start, lower, upper)) + shifts
            if np.array_equal(values, start[own:], equal_nan=True):
                break
            start[own:] = values
    return np.nan_to_num(start)


def _active_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True, descend_into=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise ValueError(f"Multiple active objectives found: {names}.")
    return objectives[0] if objectives else None


def _refuse_unsupported(model: Any) -> None:
    if isinstance(model, ICategorizedObject):
        raise IncompatibleModelError(
            "This solver does not take models of pyomo.kernel; write it with pyomo.environ."
        )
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
