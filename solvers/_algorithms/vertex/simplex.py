"""Barrodale and Roberts's simplex for a linear L1 fit, on Abur and Celik's reduced basis.

A vertex meets as many rows exactly as there are unknowns. Each other row pulls with the weight of
its residual's side, and the vertex is optimal if the met rows can balance that within their own
weights. Otherwise one is released, and the step skips vertices for as long as the sum falls.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import (
    Floats,
    Ints,
    Sparse,
    column_maxima,
    dot,
    largest,
    magnitudes,
    ranges,
    row_maxima,
    scaled,
    scatter,
)
from ..monitor import Monitor
from ..problem import Status
from .basis import Basis

# As shares of a row's terms: a residual that is rounding, one that breaks a hard row, and the
# shift of targets that frees a degenerate vertex.
_ROUNDING, _BROKEN, _SHIFT = 1e-13, 1e-9, 1e-7
_STANDSTILL = 30  # pivots without a step, before the targets are shifted
_RESTARTS = 20


class LinearFit(NamedTuple):
    """Minimise cost'x + up'max(r, 0) + down'max(-r, 0), with r = target - matrix x."""

    matrix: Sparse
    target: Floats
    up: Floats
    down: Floats
    cost: Floats


class Simplex:
    """Row j < n holds unknown j at 0 and weighs nothing, so those rows are the first basis."""

    def __init__(
        self, fit: LinearFit, met: Ints | None, scaling: bool, tolerance: float, monitor: Monitor
    ) -> None:
        self.n = n = fit.matrix.shape[1]
        self.columns, rows = np.ones(n), np.ones(len(fit.target))
        if scaling:  # Celik and Abur's normalisation, with weights that keep the optimum
            self.columns = _inverse(column_maxima(fit.matrix))
            rows = _inverse(row_maxima(scaled(fit.matrix, columns=self.columns)))
        self.rows, nothing = rows, np.zeros(n)
        self.matrix = sp.vstack([sp.eye_array(n), scaled(fit.matrix, rows, self.columns)], "csr")
        self.norms = 1 / _inverse(row_maxima(self.matrix))
        self.given = self.target = np.append(nothing, fit.target * rows)
        self.weights = np.append(nothing, fit.up / rows), np.append(nothing, fit.down / rows)
        self.slope, self.y = fit.cost * self.columns, np.zeros(len(self.target))
        self.tolerance, self.monitor = tolerance, monitor
        self.basis = Basis(self.matrix, self.norms, np.arange(n), monitor.work)
        self.is_warm = met is not None and len(met) == n and met.max() < len(fit.target)
        if met is not None and self.is_warm:
            self.basis.rows = met + n
        self.is_warm &= self._factor()
        self._refresh()

    @property
    def met(self) -> Ints:
        """The basis, in the fit's rows. Negative numbers stand for unknowns that nothing sets."""
        return self.basis.rows - self.n

    def answer(self) -> tuple[Floats, Floats, Floats]:
        """x, the multipliers, and the residuals."""
        return self.x * self.columns, self.y[self.n :] * self.rows, self.r[self.n :] / self.rows

    def run(self, allow: Callable[[], Status | None], report: Callable[[float], None]) -> Status:
        """`allow` is asked before each pivot, and `report` hears of each factorisation's vertex."""
        random, standing, restarts = np.random.default_rng(0), 0, 0
        while restarts < _RESTARTS:
            if (place := self._leaving()) is None and self.basis.updates:
                restarts += not self._factor()
                self._refresh()
                continue
            if place is None and self.target is not self.given:
                self.target, restarts = self.given, restarts + 1
                self._refresh()
                continue
            if place is None:
                report(self._value())
                return Status.INFEASIBLE if self.is_repairing else Status.OPTIMAL
            if status := allow():
                self.target = self.given
                self._factor()
                self._refresh()
                report(self._value())
                return status
            if (length := self._pivot(place)) == np.inf and not self.basis.updates:
                return Status.STALLED if self.is_repairing else Status.UNBOUNDED
            standing = 0 if length > 0 else standing + 1
            if standing > _STANDSTILL:
                self._shift(random)
            if self.basis.is_full or length == np.inf or standing > _STANDSTILL:
                standing, restarts = standing % (_STANDSTILL + 1), restarts + (not self._factor())
                self._refresh()
                report(self._value())
        return Status.STALLED

    def _factor(self) -> bool:
        """A singular basis gives way to the first one."""
        if not (is_regular := self.basis.factor()):
            self.basis.rows = np.arange(self.n)
            self.basis.factor()
        return is_regular

    def _refresh(self) -> None:
        """Everything anew from the basis. While a hard row is broken, only hard rows weigh."""
        matrix, basis, rows = self.matrix, self.basis, self.basis.rows
        self.x = basis.solve(self.target[rows])
        self.x += basis.solve((self.target - matrix @ self.x)[rows])
        self.r = r = self.target - matrix @ self.x
        r[rows] = 0.0
        self.size = np.abs(self.target) + magnitudes(matrix) @ np.abs(self.x)
        self.size += 1e-3 * self.norms * _typical(self.size / self.norms)
        (up, down), cost = self.weights, self.slope
        is_hard = np.isinf(np.where(r > 0, up, down))
        r[np.abs(r) <= np.where(is_hard, _BROKEN, _ROUNDING) * self.size] = 0.0
        self.is_repairing = bool((is_hard & (r != 0)).any())
        if self.is_repairing:
            up, down, cost = np.isinf(up) / self.norms, np.isinf(down) / self.norms, 0 * cost
        self.up, self.down, self.cost = up, down, cost
        self.y = y = np.where(r > 0, up, np.where(r < 0, -down, self.y.clip(-down, up)))
        for _ in range(2):
            y[rows] += basis.balance(cost - y @ matrix)
        width = np.where(np.isfinite(up), up, 0.0) + np.where(np.isfinite(down), down, 0.0)
        usual = max(_typical(width * self.norms), 1e-3 * largest(cost))
        self.margin = self.tolerance * (width + 1e-2 * usual / self.norms)

    def _value(self) -> float:
        return np.nan if self.is_repairing else dot(self.cost, self.x) + dot(self.y, self.r)

    def _leaving(self) -> int | None:
        """The place with the most negative relative cost; the unknowns enter before all others."""
        rows = self.basis.rows
        y = self.y[rows]
        excess = np.maximum(y - self.up[rows], -self.down[rows] - y)
        excess[excess <= self.margin[rows]] = 0.0
        if (first := excess * (rows < self.n)).any():
            excess = first
        return place if excess[place := int(excess.argmax())] > 0 else None

    def _pivot(self, place: int) -> float:
        """Release one met row, and meet another. Returns the step's length."""
        basis, y, r = self.basis, self.y, self.r
        leaving, unit = basis.rows[place], np.zeros(self.n)
        unit[place] = 1.0
        bound = min(max(y[leaving], -self.down[leaving]), self.up[leaving])
        column = basis.solve(unit)
        direction = column * np.sign(bound - y[leaving])
        rates = self.matrix @ direction  # at which the residuals fall
        own, rates[basis.rows] = rates[leaving], 0.0
        moving = (np.abs(rates) > 1e-10 * largest(direction) * self.norms).nonzero()[0]
        if (passed := self._skipped(moving, rates[moving], abs(y[leaving] - bound))) is None:
            return np.inf
        crossed, entering = passed[:-1], passed[-1]
        length = max(r[entering] / rates[entering], 0.0)
        self.x += length * direction
        r[moving] -= length * rates[moving]
        r[entering], r[leaving] = 0.0, -length * own
        if len(crossed):
            turned = np.where(rates[crossed] > 0, -self.down[crossed], self.up[crossed])
            y[basis.rows] -= basis.balance(self._pull(crossed, turned - y[crossed]))
            y[crossed] = turned
        mix = basis.balance(self._pull(passed[-1:], np.ones(1)))
        share = (y[leaving] - bound) / mix[place]
        y[basis.rows] -= share * mix
        y[leaving], y[entering] = bound, y[entering] + share
        basis.exchange(place, entering, column, mix)
        return length

    def _skipped(self, rows: Ints, rates: Floats, descent: float) -> Ints | None:
        """The rows whose residuals reach zero, in turn, until the sum stops falling."""
        y = self.y[rows]
        bends = np.where(rates > 0, y + self.down[rows], self.up[rows] - y) * np.abs(rates)
        ahead = bends.nonzero()[0]
        reached = np.maximum(self.r[rows[ahead]] / rates[ahead], 0.0)
        order = ahead[np.argsort(reached)]
        last = np.cumsum(bends[order]).searchsorted(descent * (1 - 1e-9))
        if last == len(order):
            return None
        # Any earlier vertex is lower too, and may have a safer pivot.
        sizes = np.abs(rates[order[: last + 1]]) / self.norms[rows[order[: last + 1]]]
        return rows[order[: (sizes >= 1e-3 * sizes.max()).nonzero()[0][-1] + 1]]

    def _pull(self, rows: Ints, y: Floats) -> Floats:
        """matrix[rows]'y, without SciPy's costly slicing."""
        pointers = self.matrix.indptr
        at = ranges(pointers[rows], counts := pointers[rows + 1] - pointers[rows])
        return scatter(self.matrix.indices[at], self.matrix.data[at] * y.repeat(counts), self.n)

    def _shift(self, random: np.random.Generator) -> None:
        """Move the targets of rows that are met without being basic, each to its own side."""
        (up, down), count = self.weights, len(self.y)
        side = np.where(self.y == 0, random.choice([-1.0, 1.0], count), np.sign(self.y))
        side = np.where(np.isinf(up) | np.isinf(down), 1.0 * np.isinf(down) - np.isinf(up), side)
        side[self.basis.rows] = side[: self.n] = 0.0
        side *= np.abs(self.r) <= _BROKEN * self.size
        self.target = self.target + side * _SHIFT * self.size * random.uniform(1, 2, count)


def _inverse(sizes: Floats) -> Floats:
    return 1 / np.where(sizes > 0, sizes, 1.0)


def _typical(sizes: Floats) -> float:
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0
