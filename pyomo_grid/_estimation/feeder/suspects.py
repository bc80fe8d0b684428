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
from ...solvers.arrays import Bools, Floats, positions, scatter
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
        # A fit may have bent the loads to suit an error, so those as read are looked at too.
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
        is_bent = (fit.rejected & (meters.layout.owner >= 0)).any()
        now = _evidence(fit, [state, as_read][: 1 + int(is_bent)], phasing, before[0])
        sums = before + now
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


def _evidence(fit: Fit, states: list[FeederState], phasing: Phasing, before: Floats) -> Floats:
    """One scan's part of each change's sums. A customer gains from the best of the `states`."""
    meters: Any = fit.scan.meters
    bar, row = Loss("robust", fit.scan.fitter.settings.threshold).bar, phasing.row
    weight = np.where(fit.scan.is_judged & ~fit.scan.impossible, meters.weight, 0.0)
    count, value, is_angle = len(phasing.changes), meters.value, IS_ANGLE[meters.table.kind]
    is_voltmeter = meters.of_kind("vm") & (weight > 0) & (meters.usual_vm > 0.5)

    def errors(estimates: Any, rows: Any = slice(None)) -> Floats:
        left = np.nan_to_num(value[rows] - estimates)
        if is_angle.any():
            left = np.where(is_angle[rows], wrapped(left), left)
        return left * weight[rows]

    def loss(sigmas: Floats) -> Floats:
        return np.minimum(sigmas**2, bar**2)

    now = errors(fit.estimates)
    shifted = fit.estimates[row] + phasing.own_shifts(states[0], fit.estimates)
    gains = scatter(phasing.change, loss(now[row]) - loss(errors(shifted, row)), count)
    chosen = np.argsort(-(before + gains)[: phasing.customers])[:_CLOSE_LOOKS]
    column = positions(chosen, count)[phasing.change]
    gains[chosen] = -np.inf
    for state in states if len(chosen) else ():
        estimates = fit.estimates if state is states[0] else meters.layout.read(state)
        moved, after = phasing.shifts(state, chosen)
        own = phasing.own_shifts(state, estimates, after)
        moved[row[column >= 0], column[column >= 0]] = own[column >= 0]
        left = errors(estimates + moved.T)
        if is_voltmeter.any():  # the source's voltage is free to suit each change
            volts, sharp = left[:, is_voltmeter], weight[is_voltmeter]
            volts -= np.median(volts / sharp, axis=1, keepdims=True) * sharp
            inside = (np.abs(volts) < bar) * sharp
            level = (volts * inside).sum(axis=1) / np.maximum(inside @ sharp, 1e-9)
            left[:, is_voltmeter] = volts - level[:, None] * sharp
        gains[chosen] = np.fmax(gains[chosen], loss(now).sum() - loss(left).sum(axis=1))
    read = scatter(phasing.change, is_voltmeter[row] * 1.0, count)
    mean = scatter(phasing.change, (is_voltmeter * now)[row], count) / np.sqrt(np.maximum(read, 1))
    return np.array([gains, read > 0, mean, mean**2, loss(mean)])
