"""Presolve. Each rule works on all rows or columns at once, and is undone in reverse."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...arrays import Bools, Floats, Ints, Sparse, dot, entry_rows, positions, ranges, scatter
from ..problem import Problem

_TOLERANCE = 1e-9
_ROUNDS = 30
_PARALLEL = 1e-14  # by which the entries of two rows may differ from one ratio


class Infeasible(Exception):
    """A row cannot be met within the variables' bounds."""


class Presolve:
    """Reduces an LP. Without `full`, only fixed variables and empty or free rows go.

    With a `hessian` Q, the objective also has x'Qx / 2. `pause` is called between rounds.
    The entries still in play are `row`, `column` and `entry`, row by row. `low` and `high` are the
    rows' bounds less the fixed variables' share.
    """

    def __init__(
        self,
        problem: Problem,
        full: bool = True,
        hessian: Sparse | None = None,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        self.problem, self._hessian = problem, hessian
        self.matrix = matrix = problem.rows.linear.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self.row, self.column = entry_rows(matrix).astype(np.intp), matrix.indices.astype(np.intp)
        self.entry, self._count = matrix.data, matrix.shape[0]
        self.lower, self.upper = problem.lower.copy(), np.maximum(problem.upper, problem.lower)
        self.low = problem.row_lower.copy()
        self.high = np.maximum(problem.row_upper, problem.row_lower)
        self.kept = np.isfinite(self.low) | np.isfinite(self.high)
        self._slack = np.full(self._count, _TOLERANCE)
        self._undo: list[Callable[[Floats], None]] = []
        self._tidy()
        rules = [self._singleton_rows, self._forcing_rows, self._dominated_columns] * _ROUNDS
        idle = 0
        for rule in rules if full else ():
            pause()
            idle = 0 if self._applied(rule) else idle + 1
            if idle == 3:
                break
        if full:
            self._applied(self._parallel_rows)
        self.rows = np.flatnonzero(self.kept)
        self.columns = np.flatnonzero(self.lower != self.upper)

    def reduced(self) -> Problem:
        rows, columns, cost = self.rows, self.columns, self._slope(self._settled)
        pointers = np.append(0, np.cumsum(self.lengths[rows])).astype(np.int32)
        parts = self.entry, positions(columns, len(cost))[self.column], pointers
        return Problem.linear(
            cost[columns],
            sp.csr_array(parts, (len(rows), len(columns))),
            (self.low[rows], self.high[rows]),
            (self.lower[columns], self.upper[columns]),
            self.problem.offset + dot(cost + self.problem.cost, self._settled) / 2,
        )

    def reduced_hessian(self) -> Sparse | None:
        return None if self._hessian is None else self._hessian[self.columns][:, self.columns]

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The original problem's primal and dual values from the reduced problem's."""
        full_x, full_y = self._settled.copy(), np.zeros(self._count)
        full_x[self.columns], full_y[self.rows] = x, y
        self._cost = self._slope(full_x)
        for undo in reversed(self._undo):
            undo(full_y)
        return full_x, full_y

    def _slope(self, x: Floats) -> Floats:
        return self.problem.cost if self._hessian is None else self.problem.cost + self._hessian @ x

    @cached_property
    def _settled(self) -> Floats:
        return np.where(self.lower == self.upper, self.lower, 0.0)

    @cached_property
    def _transposed(self) -> Sparse:
        return self.matrix.T

    def _reduced_costs(self, y: Floats) -> Floats:
        return self._cost - self._transposed @ y

    def _applied(self, rule: Callable[[], bool]) -> bool:
        if changed := rule():
            self._tidy()
        return changed

    def _tidy(self) -> None:
        """Move fixed variables into the bounds, and drop the rows that are gone or empty."""
        fixed = (self.lower == self.upper)[self.column]
        if len(at := fixed.nonzero()[0]):
            parts = self.entry[at] * self.lower[self.column[at]]
            shift = scatter(self.row[at], parts, self._count)
            self.low, self.high = self.low - shift, self.high - shift
            self._slack += _TOLERANCE * scatter(self.row[at], np.abs(parts), self._count)
        live = self.kept[self.row] & ~fixed
        self.row, self.column, self.entry = self.row[live], self.column[live], self.entry[live]
        self.lengths = np.bincount(self.row, minlength=self._count)
        self._starts = np.cumsum(self.lengths) - self.lengths
        empty = (self.kept & (self.lengths == 0)).nonzero()[0]
        if (np.maximum(self.low[empty], -self.high[empty]) > 10 * self._slack[empty]).any():
            raise Infeasible
        self.kept[empty] = False

    def _singleton_rows(self) -> bool:
        """A row with one entry is a bound."""
        rows = (self.lengths == 1).nonzero()[0]
        if not len(rows):
            return False
        columns, a = self.column[self._starts[rows]], self.entry[self._starts[rows]]
        floor, ceiling = _divided(self.low[rows], self.high[rows], a)
        old_lower, old_upper = self.lower.copy(), self.upper.copy()
        owners = _tightened(self.lower, self.upper, columns, floor, ceiling)
        width = self.upper - self.lower
        size = np.minimum(np.abs(self.lower), np.abs(self.upper))
        tight = np.isfinite(width) & (width <= 1e-13 * size)
        self.lower[tight] = self.upper[tight] = np.clip(self.lower, old_lower, old_upper)[tight]
        # Crossed bounds leave their rows in place, to be judged as empty rows.
        self.kept[rows[~tight[columns]]] = False

        def undo(y: Floats) -> None:
            costs = self._reduced_costs(y)
            for owner, sign in zip(owners, (1, -1), strict=True):
                y[rows[owner]] += sign * np.maximum(sign * costs[columns[owner]], 0) / a[owner]

        self._undo.append(undo)
        return True

    def _forcing_rows(self) -> bool:
        """A row met only at the end of its range fixes its variables; one always met goes."""
        ends = self.entry * self.lower[self.column], self.entry * self.upper[self.column]
        least, most = (scatter(self.row, f(*ends), self._count) for f in (np.minimum, np.maximum))
        redundant = self.kept & (least >= self.low) & (most <= self.high)
        self.kept &= ~redundant
        for sign, excess in ((-1.0, least - self.high), (1.0, self.low - most)):
            forced = self.kept & (np.abs(excess) <= 1e-4 * self._slack)
            if forced.any():
                self._force(forced, sign)
                return True
        return bool(redundant.any())

    def _force(self, forced: Bools, sign: float) -> None:
        """Fix the variables that put these rows at their most (sign 1) or least (sign -1)."""
        # A variable that two rows pull apart makes one of them an empty row that is not met.
        at = forced[self.row]
        rows, columns, entries = self.row[at], self.column[at], self.entry[at]
        values = np.where(entries * sign > 0, self.upper[columns], self.lower[columns])
        self.lower[columns] = self.upper[columns] = values

        def undo(y: Floats) -> None:
            need = np.zeros(len(y))
            np.maximum.at(need, rows, sign * self._reduced_costs(y)[columns] / entries)
            y += sign * need

        self._undo.append(undo)

    def _dominated_columns(self) -> bool:
        """A variable that neither a row nor its cost holds back goes to its bound."""
        size, cost, rises = len(self.lower), self.problem.cost, self.entry > 0
        has_low, has_high = np.isfinite(self.low)[self.row], np.isfinite(self.high)[self.row]
        may_fall, may_rise = self.lower != self.upper, self.lower != self.upper
        may_fall[self.column[(rises & has_low) | (~rises & has_high)]] = False
        may_rise[self.column[(rises & has_high) | (~rises & has_low)]] = False
        idle = may_fall & may_rise & (cost == 0)
        falls = may_fall & ~idle & (cost >= 0) & (np.abs(self.lower) < 1e7)
        chosen = idle | falls | (may_rise & (cost <= 0) & (np.abs(self.upper) < 1e7))
        if self._hessian is not None:
            chosen &= np.diff(self._hessian.indptr) == 0
        if not chosen.any():
            return False
        values = np.where(falls, self.lower, self.upper)
        values = np.where(idle, np.clip(np.zeros(size), self.lower, self.upper), values)
        self.lower[chosen] = self.upper[chosen] = values[chosen]
        return True

    def _parallel_rows(self) -> bool:
        """Multiples of one row, such as a ramp's two limits, become one range."""
        rows, starts, lengths = self.kept.nonzero()[0], self._starts, self.lengths
        if not len(rows):
            return False
        unit = self.entry / self.entry[starts[self.row]]
        marks = np.sin(1.0 + self.column) * unit.astype(
            np.float32
        )  # rounded, so that alike is equal
        sums = scatter(self.row, marks, self._count)[rows]
        _, first, which = np.unique(sums, return_index=True, return_inverse=True)
        models = rows[first[which]]
        same = (models != rows) & (lengths[models] == lengths[rows])
        rows, models = rows[same], models[same]
        if not len(rows):
            return False
        own, other = ranges(starts[rows], lengths[rows]), ranges(starts[models], lengths[rows])
        differs = self.column[own] != self.column[other]
        differs |= np.abs(unit[own] - unit[other]) > _PARALLEL * np.abs(unit[own])
        same = ~np.isin(rows, self.row[own[differs]])
        ratios = self.entry[starts[rows]] / self.entry[starts[models]]
        floor, ceiling = _divided(self.low[rows], self.high[rows], ratios)
        # Rows that contradict each other, if only by rounding, are left to the iteration.
        low, high = self.low.copy(), self.high.copy()
        _tightened(low, high, models[same], floor[same], ceiling[same])
        same &= (low <= high)[models]
        rows, models, ratios = rows[same], models[same], ratios[same]
        owners = _tightened(self.low, self.high, models, floor[same], ceiling[same])
        self.kept[rows] = False

        def undo(y: Floats) -> None:
            for owner, sign in zip(owners, (1, -1), strict=True):
                active = owner[sign * y[models[owner]] > 0]
                y[rows[active]], y[models[active]] = y[models[active]] / ratios[active], 0.0

        self._undo.append(undo)
        return bool(len(rows))


def _divided(low: Floats, high: Floats, by: Floats) -> tuple[Floats, Floats]:
    return np.where(by > 0, low, high) / by, np.where(by > 0, high, low) / by


def _tightened(
    lower: Floats, upper: Floats, places: Ints, floor: Floats, ceiling: Floats
) -> list[Ints]:
    """Raise and lower the bounds at `places`. Returns, for each side, which limits now set them."""
    owners = []
    for bound, new, extreme in ((lower, floor, np.maximum), (upper, ceiling, np.minimum)):
        old = bound[places]
        extreme.at(bound, places, new)
        setting = ((new == bound[places]) & (new != old)).nonzero()[0]
        chosen = np.empty(len(bound), np.intp)
        chosen[places[setting]] = setting
        owners.append(setting[chosen[places[setting]] == setting])
    return owners
