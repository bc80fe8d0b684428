"""Which wrong phases and taps of a feeder are worth a whole fit.

One scan seldom tells two phases apart by enough, so what each scan says of a change is summed, as
in Wald's sequential test. That is judged without a refit, which can only understate it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._feeder.results import FeederState
from ..._meters.feeder.layout import IS_ANGLE
from ..._meters.loss import PRICES, TIE, Loss
from ..._network.physics.states import wrapped
from ...solvers.arrays import Bools, Floats, scatter
from ..fits import Fit
from .phasing import Phasing
from .regulators import likely_taps

_CLOSE_LOOKS = 128  # customers whose effect on all other meters is worked out, at a solve each
_MOST_TRIALS = 3  # places that are proposed in one round
_NEEDED = PRICES["phase"] + 2 * TIE  # so that wrong readings alone are no rival


class FeederSuspects:
    """`evidence` has by key of a change: its gain over the scans so far, and the count, the sum,
    the squares and the loss of its own meters' mean residuals.
    """

    def __init__(self, evidence: dict[str, list[float]]) -> None:
        self._before, self.evidence = evidence, evidence
        self._credits: dict[Any, float] = {}
        self._tried: set[Any] = set()
        self._net: Any = None

    def credit(self, change: Any) -> float:
        return self._credits.get(change, 0.0)

    def of(self, fit: Fit, is_due: Bools) -> Iterator[list[list[Any]]]:
        meters: Any = fit.scan.meters
        if self._net not in (None, meters.net):
            self._before = {}  # it was gathered on a feeder that has since been corrected
        self._net, self.evidence = meters.net, self._before
        assert fit.priors
        physics, start = meters.layout.physics, fit.priors.forecast.start(fit.scan.wide)
        # A fit may have bent the loads to suit a wrong tap, so those as read are looked at too.
        state, as_read = map(
            physics.state, (fit.solve.x, physics.vector(start._replace(physics=None)))
        )
        found = dict.fromkeys(likely_taps(fit, each) for each in (as_read, state))
        if taps := [[each] for each in found if each and each not in self._tried]:
            yield taps
            self._tried.update(found)
        if "phasing" not in vars(meters.layout):
            meters.layout.phasing = Phasing(meters)
        phasing = meters.layout.phasing
        if not phasing.changes:
            return
        before = np.array([self._before.get(key, [0.0] * 5) for key in phasing.keys]).T
        sums = before + (now := _evidence(fit, state, phasing, before[0]))
        # What speaks against a change is forgotten beyond a point, so that a rewiring is found.
        sums[:, sums[0] < -_NEEDED] = [[-_NEEDED], [0], [0], [0], [0]]
        self.evidence = dict(zip(phasing.keys, sums.T.tolist(), strict=True))

        # A meter with a constant offset may happen to suit another phase, but no better than that.
        gain, count, total, squares, loss = sums
        by_offset = loss - (squares - total**2 / np.maximum(count, 1)) - Loss().bar ** 2
        worth = gain - np.maximum(by_offset, 0.0)
        rows = np.array([change.parts[0].row for change in phasing.changes])
        rows[phasing.customers :] = -1 - rows[phasing.customers :] // 3
        # Whatever is likelier comes first, even if it is not sure yet: the others may be its echo.
        for best in np.argsort(-gain, kind="stable")[:_MOST_TRIALS].tolist():
            change, mine = phasing.changes[best], np.flatnonzero(rows == rows[best])
            close = mine[gain[mine] > gain[best] - 2 * TIE]
            is_open = len(close) > 1 and gain[best] < 2 * _NEEDED and now[0, best] < _NEEDED
            if gain[best] < max(_NEEDED, gain.max() / 2):
                return
            if worth[best] >= _NEEDED and not is_open and change not in self._tried:
                self._tried.add(change)
                self._credits |= {phasing.changes[k]: worth[k] - now[0, k] for k in close}
                yield [[phasing.changes[k]] for k in close]


def _evidence(fit: Fit, state: FeederState, phasing: Phasing, before: Floats) -> Floats:
    """One scan's part of each change's sums."""
    meters, count = fit.scan.meters, len(phasing.changes)
    bar, row = Loss("robust", fit.scan.fitter.settings.threshold).bar, phasing.row
    weight = np.where(fit.scan.is_judged & ~fit.scan.impossible, meters.weight, 0.0)
    residual = np.nan_to_num(meters.value - fit.estimates)

    def loss(rows: Any, shifts: Any) -> Floats:
        left = residual[rows] - shifts
        if (is_angle := IS_ANGLE[meters.table.kind[rows]]).any():
            left = np.where(is_angle, wrapped(left), left)
        return np.minimum((left * weight[rows]) ** 2, bar**2)

    def own_gains(shifts: Floats) -> Floats:
        return scatter(phasing.change, loss(row, 0.0) - loss(row, shifts), count)

    shifts, others = phasing.own_shifts(state, fit.estimates), np.zeros(count)
    chosen = np.argsort(-(before + own_gains(shifts))[: phasing.customers])[:_CLOSE_LOOKS]
    if len(chosen):
        moved, after = phasing.shifts(state, chosen)
        every = np.arange(len(meters))[:, None]
        gains = loss(every, 0.0) - loss(every, moved)
        column = np.full(count, -1)
        column[chosen] = np.arange(len(chosen))
        is_chosen = column[phasing.change] >= 0
        gains[row[is_chosen], column[phasing.change[is_chosen]]] = 0.0
        others[chosen], shifts = gains.sum(axis=0), phasing.own_shifts(state, fit.estimates, after)
    is_voltmeter = meters.of_kind("vm")[row] & (weight[row] > 0)
    read = scatter(phasing.change, is_voltmeter * 1.0, count)
    mean = scatter(phasing.change, is_voltmeter * (residual * weight)[row], count) / np.sqrt(
        np.maximum(read, 1)
    )
    return np.array(
        [own_gains(shifts) + others, read > 0, mean, mean**2, np.minimum(mean**2, bar**2)]
    )
