"""Other readings to reject than a fit did, judged near each one on the linearised problem.

One solve finds the few rows that resist a rejected reading. Their covariances then give the exact
change of the sum of squares as any of them, or the forecast of any, is taken in or left out.
"""

from typing import Any, NamedTuple

import numpy as np

from .._meters.leverage import with_law_weights
from .._meters.loss import PRICES, TIE
from ..solvers.arrays import Bools, Floats, Ints
from ..solvers.calculus import cauchy_loss
from .fits import Fit

_NEAR = 24  # rows around each rejected reading
_SURPRISE = 3.0  # spreads, beyond which a forecast counts as left out
_TRACE = 1e-3  # of its weight, which a forecast that is left out keeps
_EXACT = 10.0  # times the usual weight, for an exact reading


class Exchange(NamedTuple):
    """Where to start a refit, and the readings that it is to use."""

    start: Any
    inside: Bools


class _Place:
    """A few items, each a reading or a forecast, that can be taken in or left out one by one."""

    def __init__(
        self,
        covariance: Floats,
        residual: Floats,
        step: Floats,
        price: Floats,
        sharp: Floats,
        least: Floats,
    ) -> None:
        """`step` is the weight that each item's change adds: negative if it is inside now.

        A reading that would be off by less than `least` does not stay out of a fit.
        """
        self.covariance, self.residual, self.step = covariance.copy(), residual.copy(), step.copy()
        self._price, self._sharp, self._least, self._squares = price, sharp, least, 0.0

    def _prices(self, residual: Floats) -> Floats:
        return self._price + cauchy_loss(residual, self._sharp)

    @property
    def cost(self) -> float:
        return self._squares + float(self._prices(self.residual)[self.step > 0].sum())

    def change(self, k: int) -> None:
        column = self.covariance[k] * (
            self.step[k] / max(1 + self.step[k] * self.covariance[k, k], 1e-9)
        )
        self._squares += (
            self.step[k] * self.residual[k] * (self.residual[k] - column[k] * self.residual[k])
        )
        self.residual -= column * self.residual[k]
        self.covariance -= column[:, None] * self.covariance[k]
        self.step[k] *= -1

    def settle(self, held: Any, changes: int) -> None:
        """Make the best change while one gains. The `held` items stay for that many `changes`."""
        for count in range(len(self.step)):
            after = self.residual / np.maximum(1 + self.step * self.covariance.diagonal(), 1e-9)
            is_out = self.step > 0
            prices = self._prices(np.where(is_out, self.residual, after))
            gains = np.where(is_out, prices, -prices) - self.step * self.residual * after
            gains[~is_out & (np.abs(after) < self._least)] = -np.inf
            if count < changes:
                gains[held] = -np.inf
            if not gains[k := int(np.argmax(gains))] > 0.5:
                return
            self.change(k)


def better_exchange(fit: Fit, seeds: Ints, may_release: Bools) -> Exchange | None:
    """Around the rejected readings `seeds`. Of the exact ones, only `may_release` can go."""
    assert fit.priors
    scan, priors, system = fit.scan, fit.priors, fit.solve.runner.solver._gain
    meters, x, count = scan.wide, fit.solve.outcome.x.copy(), len(scan.wide)
    free = system.function.free
    is_state = free < len(x)
    point = system.function.at(np.append(x[free[is_state]], system.function.base[free[~is_state]]))
    spare = np.zeros(len(point.values) - count)

    def response(pull: Floats) -> tuple[Floats, Floats]:
        step = system.factor.solve(point.pull(np.append(pull, spare)))
        return step, point.times(step)[:count]

    # The first row of each array is for the readings, and the second for the forecasts.
    is_exact = meters.is_read & (meters.sigma == 0)
    weight = np.where(is_exact, _EXACT / (meters._usual_power_sigma), priors.weight)
    full = np.array([weight, priors.sharpness]) ** 2
    residual = np.array([np.where(weight > 0, meters.value, 0.0), priors.mean]) - fit.solve.values
    inside = np.array(
        [~scan.widened(fit.rejected), np.abs(residual[1]) * priors.sharpness < _SURPRISE]
    )
    weights = full * np.where(inside, 1.0, [[0.0], [_TRACE]])
    factorizations = system.work.factorizations
    squares, equations = np.append(weights.sum(axis=0), spare), fit.solve.equations
    if laws := equations.laws.count:  # they follow the exact readings
        first = count + equations.is_hard[: equations.readings].sum()
        squares[: first + laws] = with_law_weights(point, squares[:first], laws)
    system.refactor(point, squares)
    fit.solve.equations.work.factorizations += system.work.factorizations - factorizations
    residual -= response((weights * residual).sum(axis=0))[1]
    pull = np.zeros(count)
    price = np.where(scan.widened(may_release), PRICES["zero injection"], priors.price)
    is_item = (full > 0) & np.array([~is_exact | scan.widened(may_release), np.ones(count, bool)])
    is_waiting, is_changed = np.isin(np.arange(count), seeds), np.zeros(count, bool)
    reach = (full * is_item).sum(axis=0)
    for seed in seeds[np.argsort(fit.errors[seeds])]:
        if not is_waiting[seed]:
            continue
        strain = response(1.0 * (np.arange(count) == seed))[1] ** 2 * reach
        strain[seed] = np.inf
        rows = np.argpartition(-strain, min(_NEAR, count) - 1)[:_NEAR]
        half, at = np.nonzero(is_item[:, rows])
        items = half, rows[at]
        start = (
            system.covariances(point, rows)[np.ix_(at, at)],
            residual[items],
            full[items] * np.where(inside[items], -1.0, 1.0) * (1 - _TRACE * half),
            price[rows[at]] * (half == 0),
            priors.sharpness[rows[at]] * half,
            np.where(
                (half == 0) & ~is_exact[rows[at]], priors.limit[rows[at]] / weight[rows[at]], 0.0
            ),
        )
        mine = np.flatnonzero(
            (half == 0)
            & is_waiting[rows[at]]
            & (strain[rows[at]] > 1e-3 * np.sort(strain[rows])[-2])
        )
        is_waiting[rows[at[mine]]] = False
        best = _best_place(start, mine)
        if best and not is_changed[rows[at]][changed := best.step != start[2]].any():
            moved = half[changed], rows[at[changed]]
            np.add.at(pull, moved[1], (start[2] * best.residual)[changed])
            inside[moved], is_changed[rows] = ~inside[moved], True
    if not is_changed.any():
        return None
    x[free[is_state]] += response(pull)[0][is_state]
    return Exchange(equations.state_at(x, fit.solve.near), inside[0])


def _best_place(start: tuple[Floats, ...], rejected: Ints) -> _Place | None:
    """Take in all the `rejected` readings, and each alone, and see what has to go instead."""
    present, is_reading = _Place(*start), start[4] == 0
    present.settle(is_reading, len(is_reading))
    best, least = None, present.cost - TIE
    for taken in [rejected, *rejected[: 4 * (len(rejected) > 1), None]]:
        place = _Place(*start)
        for k in taken:
            place.change(k)
        place.settle(taken, int(len(taken) == 1))
        if (place.step != start[2])[is_reading].any() and place.cost < least:
            best, least = place, place.cost
    return best
