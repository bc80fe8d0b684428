"""Presolve. Each rule works on all rows or columns at once, and is undone in reverse."""

from collections.abc import Callable

import numpy as np

from ...arrays import Floats, Ints, Sparse, dot, entry_rows, magnitudes, with_values
from ..problem import Problem

_TOLERANCE = 1e-9


class Infeasible(Exception):
    """A row cannot be met within the variables' bounds."""


class Presolve:
    """Reduces an LP. Without `full`, only fixed variables and empty or free rows go.

    With a `hessian` Q, the objective also has x'Qx / 2. `pause` is called between rounds.
    """

    def __init__(
        self,
        problem: Problem,
        full: bool = True,
        hessian: Sparse | None = None,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        self.problem, self._hessian = problem, hessian
        self.matrix = problem.rows.linear.copy()
        self.matrix.sum_duplicates()
        self.matrix.eliminate_zeros()
        self.lower, self.upper = problem.lower.copy(), np.maximum(problem.upper, problem.lower)
        self.row_lower = problem.row_lower
        self.row_upper = np.maximum(problem.row_upper, problem.row_lower)
        self.kept = np.isfinite(self.row_lower) | np.isfinite(self.row_upper)
        self._undo: list[Callable[[Floats], None]] = []
        rules = [self._empty_rows]
        if full:
            rules += [self._singleton_rows, self._forcing_rows, self._dominated_columns]
        for _ in range(30):
            pause()
            changes = [rule(*self._remaining()) for rule in rules]
            if not any(changes):
                break
        self._empty_rows(*self._remaining())
        self.rows = np.flatnonzero(self.kept)
        self.columns = np.flatnonzero(self.lower != self.upper)

    def reduced(self) -> Problem:
        matrix, low, high = self._remaining()
        rows, columns, cost = self.rows, self.columns, self._slope(settled := self._settled())
        return Problem.linear(
            cost[columns],
            matrix[rows][:, columns],
            (low[rows], high[rows]),
            (self.lower[columns], self.upper[columns]),
            self.problem.offset + dot(cost + self.problem.cost, settled) / 2,
        )

    def reduced_hessian(self) -> Sparse | None:
        return None if self._hessian is None else self._hessian[self.columns][:, self.columns]

    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The original problem's primal and dual values from the reduced problem's."""
        full_x, full_y = self._settled(), np.zeros(len(self.kept))
        full_x[self.columns], full_y[self.rows] = x, y
        self._cost = self._slope(full_x)
        for undo in reversed(self._undo):
            undo(full_y)
        return full_x, full_y

    def _slope(self, x: Floats) -> Floats:
        return self.problem.cost if self._hessian is None else self.problem.cost + self._hessian @ x

    def _settled(self) -> Floats:
        return np.where(self.lower == self.upper, self.lower, 0.0)

    def _remaining(self) -> tuple[Sparse, Floats, Floats]:
        """The entries still in play, and row bounds less the fixed variables' share."""
        a, settled = self.matrix, self._settled()
        live = (self.lower != self.upper)[a.indices] & np.repeat(self.kept, np.diff(a.indptr))
        matrix = with_values(a, a.data * live).copy()
        matrix.eliminate_zeros()
        shift = a @ settled
        self._slack = _TOLERANCE * (1 + magnitudes(a) @ np.abs(settled))
        return matrix, self.row_lower - shift, self.row_upper - shift

    def _reduced_costs(self, y: Floats) -> Floats:
        return self._cost - self.matrix.T @ y

    def _empty_rows(self, matrix: Sparse, low: Floats, high: Floats) -> bool:
        empty = self.kept & (np.diff(matrix.indptr) == 0)
        if (empty & ((low > 10 * self._slack) | (high < -10 * self._slack))).any():
            raise Infeasible
        self.kept &= ~empty
        return bool(empty.any())

    def _singleton_rows(self, matrix: Sparse, low: Floats, high: Floats) -> bool:
        """A row with one entry is a bound."""
        rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
        if not len(rows):
            return False
        columns, a = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        floor = np.where(a > 0, low[rows], high[rows]) / a
        ceiling = np.where(a > 0, high[rows], low[rows]) / a
        old_lower, old_upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(self.lower, columns, floor)
        np.minimum.at(self.upper, columns, ceiling)
        owners = [
            _one_per_column(columns, (new == bound[columns]) & (new != old[columns]))
            for new, bound, old in (
                (floor, self.lower, old_lower),
                (ceiling, self.upper, old_upper),
            )
        ]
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

    def _forcing_rows(self, matrix: Sparse, low: Floats, high: Floats) -> bool:
        """A row met only at the end of its range fixes its variables; one always met goes."""
        plus, minus = matrix.maximum(0), matrix.minimum(0)
        least = plus @ self.lower + minus @ self.upper
        most = plus @ self.upper + minus @ self.lower
        live = self.kept & (np.diff(matrix.indptr) > 0)
        redundant = live & (least >= low) & (most <= high)
        self.kept &= ~redundant
        for sign, excess in ((-1.0, least - high), (1.0, low - most)):
            rows = np.flatnonzero(live & ~redundant & (np.abs(excess) <= 1e-4 * self._slack))
            if len(rows):
                self._force(matrix[rows], rows, sign)
                return True
        return bool(redundant.any())

    def _force(self, block: Sparse, rows: Ints, sign: float) -> None:
        """Fix the variables that put `rows` at their most (sign 1) or least (sign -1)."""
        # A variable that two rows pull apart makes one of them an empty row that is not met.
        at_upper = block.data * sign > 0
        values = np.where(at_upper, self.upper[block.indices], self.lower[block.indices])
        self.lower[block.indices] = self.upper[block.indices] = values

        def undo(y: Floats) -> None:
            need = np.zeros(len(rows))
            ratios = sign * self._reduced_costs(y)[block.indices] / block.data
            np.maximum.at(need, entry_rows(block), ratios)
            y[rows] += sign * need

        self._undo.append(undo)

    def _dominated_columns(self, matrix: Sparse, low: Floats, high: Floats) -> bool:
        """A variable that neither a row nor its cost holds back goes to its bound."""
        row, size, cost = entry_rows(matrix), len(self.lower), self.problem.cost
        has_low, has_high = np.isfinite(low)[row], np.isfinite(high)[row]
        held_up = np.bincount(matrix.indices, np.where(matrix.data > 0, has_low, has_high), size)
        held_down = np.bincount(matrix.indices, np.where(matrix.data > 0, has_high, has_low), size)
        moving = self.lower != self.upper
        if self._hessian is not None:
            moving &= np.diff(self._hessian.indptr) == 0
        idle = moving & (held_up == 0) & (held_down == 0) & (cost == 0)
        idle &= np.bincount(matrix.indices, minlength=size) == 0
        falls = moving & ~idle & (held_up == 0) & (cost >= 0) & (np.abs(self.lower) < 1e7)
        rises = moving & ~idle & (held_down == 0) & (cost <= 0) & (np.abs(self.upper) < 1e7)
        values = np.select(
            [falls, rises], [self.lower, self.upper], np.clip(0, self.lower, self.upper)
        )
        chosen = idle | falls | rises
        self.lower[chosen] = self.upper[chosen] = values[chosen]
        return bool(chosen.any())


def _one_per_column(columns: Ints, among: np.ndarray) -> Ints:
    candidates = np.flatnonzero(among)
    return candidates[np.unique(columns[candidates], return_index=True)[1]]
