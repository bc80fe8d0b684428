"""The search for what is wrong in a scan: propose, refit, and keep the fit whose score is lowest.

A hypothesis is another choice of readings to reject, or a change to the case. Both are ranked on
the linearised problem, and count only if a robust fit bears them out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .._errors import InputError, listed, unwarned, warn
from .._meters.loss import ODD, PRICES, TIE, Loss
from .._meters.measurements import Measurements, zero_injections
from .._meters.priors import Priors, Record
from .._network.edits.unknowns import NO_UNKNOWNS, Unknowns
from .._network.tables.case import Network
from ..solvers.arrays import Bools, Ints
from .changes import MOVES, Change, Finding
from .exchanges import better_exchange
from .fits import Fit, Scan
from .modelling import Proposer

_ROUNDS = 3  # of exchanges
_MOST_SEEDS = 2_000_000  # rejected readings times buses: each costs a solve
_HOPELESS = 0.25  # of the readings: with more rejected, the cause is not in single meters
_NUDGE = 0.02  # the blur of a refit that starts beside its answer
_MOST_ERRORS = 30


class Search:
    """`fit` is the best robust fit, `findings` are its changes to the case, and `work` the extras.

    `record_of` tells what is remembered of a scan's meters. `flipped` are the statuses that earlier
    scans corrected, each with whether it is its turn to prove itself again. With
    `suspects`, it looks for errors in the case.
    """

    def __init__(
        self,
        scan: Scan,
        forecast: Any,
        record_of: Callable[[Scan], Record],
        flipped: dict[Change, bool],
        suspects: Proposer | None,
    ) -> None:
        self._modelling, self.suspects = scan.fitter.modelling, suspects
        self._settings, self._record_of, self._scan = scan.fitter.settings, cache(record_of), scan
        self._loss, self.work = Loss("robust", self._settings.threshold), scan.work
        self.findings: list[Finding] = []
        priors = self._priors(scan, forecast)
        self.forecast = priors.forecast
        self.fit = self._refined(scan.robust_fit(self.forecast.state, priors))
        if self._is_lost(self.fit):
            # The forecast may have misled it.
            priors = self._priors(scan, self._modelling.other_forecast(scan)).blurred(1.0)
            forecast = priors.forecast
            rival = self._refined(scan.robust_fit(forecast.state, priors))
            if rival.score[0] < self.fit.score[0] - TIE:
                self.forecast, self.fit = forecast, rival
        for change, is_due in flipped.items():
            if is_due or (self.fit.rejected & (self._streaks(self.fit.scan) == 0)).any():
                # The given status is believed again once it suits the readings as well. The
                # forecast has no say, since it was learnt on the corrected case.
                trial = self._with(change)
                if trial and self._misfit(trial) < self._misfit(self.fit) + TIE:
                    self._take(trial)
        while suspects and len(self.findings) < _MOST_ERRORS and np.isfinite(self.fit.score[0]):
            if not any(
                self._corrected(changes)
                for changes in suspects.of(self.fit, self._is_due(self.fit.scan))
            ):
                break
        # Last, since it could smooth over the traces of a line that has opened.
        if self.forecast.is_sharp and self.fit.scan is scan:
            self.fit = self._as_event(self.fit, priors)

    def _priors(self, scan: Scan, forecast: Any) -> Priors:
        return self._modelling.priors(scan, forecast, self._loss, self._record_of(scan))

    def _as_event(self, fit: Fit, priors: Priors) -> Fit:
        """Meters fail one by one. Where neighbours seem to fail at once, doubt the forecast."""
        scan = fit.scan
        is_new = fit.rejected & (self._streaks(scan) == 0) & ~scan.impossible
        if not (crowd := is_new & scan.meters.have_company(is_new)).any():
            return fit
        is_near = np.isin(scan.wide.buses, scan.meters.buses[_beside(fit, crowd)])
        doubting = replace(priors, sharpness=np.where(is_near, priors.faint, priors.sharpness))
        rival = replace(scan.robust_fit(self.forecast.state, doubting), priors=priors)
        rival = self._refined(rival)
        return rival if sum(rival.score) < sum(fit.score) - TIE else fit

    @staticmethod
    def _is_lost(fit: Fit) -> bool:
        """Real telemetry has a few readings in a hundred wrong, and these do not stop a fit."""
        rejected = (fit.rejected & ~fit.scan.impossible).sum()
        return not np.isfinite(fit.score[0]) or rejected > 2 + 0.05 * fit.scan.is_judged.sum()

    def _streaks(self, scan: Scan) -> Ints:
        return np.broadcast_to(self._record_of(scan).streak, len(scan.wide))[: len(scan.meters)]

    def _is_due(self, scan: Scan) -> Bools:
        """A rejection is looked at when it is new, and again after 1, 2, 4, 8... scans."""
        streaks = self._streaks(scan)
        return streaks & (streaks - 1) == 0

    def _refined(self, fit: Fit, known: Bools | bool = False) -> Fit:
        """With the exchanges that lower the score, around rejections that are not `known`."""
        scan = fit.scan
        assert fit.priors
        # A lone rejection needs no look among many meters, or if the last estimate shows its kind.
        is_plain = (
            fit.priors.price[: len(scan.meters)] < self._loss.bar**2
        ) & self.forecast.is_recent
        is_plain |= scan.meters.are_plentiful
        is_alone = ~scan.meters.have_company(fit.rejected & (self._streaks(scan) == 0))
        known = known | ~self._is_due(scan) | (is_plain & is_alone)
        for _ in range(_ROUNDS):
            seeds = self._seeds(fit, fit.rejected & ~known & ~fit.unused)
            assumed = self._assumed_zeros(scan) if len(seeds) else scan.nothing
            if not (len(seeds) and (exchange := better_exchange(fit, seeds, assumed))):
                break
            assert fit.priors
            # A long move leaves the linearisation's error in the residuals, which annealing mends.
            off = (
                np.abs(scan.wide.value - fit.solve.equations.readings_at(exchange.start))
                * fit.priors.weight
            )
            is_off = (off > fit.priors.limit) & exchange.inside
            priors = fit.priors.blurred(_NUDGE * is_off.any(), exchange.inside)
            trial = scan.robust_fit(
                exchange.start, priors, assumed & ~exchange.inside[: len(assumed)]
            )
            if not sum(trial.score) < sum(fit.score) - TIE:
                break
            is_far = ~_beside(fit, trial.rejected != fit.rejected)
            fit, known = trial, is_far & fit.rejected
        return fit

    @staticmethod
    def _seeds(fit: Fit, marked: Bools) -> Ints:
        scan, seeds = fit.scan, np.flatnonzero(marked)
        if (
            not np.isfinite(fit.score[0])
            or fit.rejected.sum() > 2 + _HOPELESS * scan.is_judged.sum()
        ):
            return seeds[:0]
        if len(seeds) * scan.meters.grid.buses > _MOST_SEEDS:
            crowd = np.bincount(scan.meters.buses, fit.rejected)[scan.meters.buses[seeds]]
            seeds = seeds[np.lexsort((-fit.errors[seeds], -crowd))]
        return seeds[: _MOST_SEEDS // scan.meters.grid.buses]

    def _assumed_zeros(self, scan: Scan) -> Bools:
        if not self._settings.zero_injection:
            return scan.nothing
        exact = np.flatnonzero(scan.meters.is_read & ~scan.is_judged)
        names, out = set(zero_injections(scan.meters.net).ids), scan.nothing.copy()
        out[exact] = [name in names for name in scan.meters.table.ids[exact]]
        return out

    def _on(self, net: Network, unknowns: Unknowns, blur: float) -> Fit:
        """The scan's robust fit on another network. A stale status must not undo its correction."""
        fit, table = self.fit, self._scan.table._without_settings()
        scan = Scan.of(self._scan.fitter.on(net, unknowns), table)
        scan.solves = self._scan.solves
        is_alike = np.array_equal(net._grid.numbers, fit.scan.meters.grid.numbers)
        priors = self._priors(scan, replace(self.forecast, is_recent=False) if is_alike else None)
        is_near = is_alike and not priors.forecast.follows_readings
        start, blur = (fit.voltages, blur) if is_near else (priors.forecast.state, 1.0)
        trial = scan.robust_fit(start, priors.blurred(blur))
        ids = scan.meters.table.ids
        return self._refined(
            trial, np.isin(ids, fit.scan.meters.table.ids[fit.rejected]) & trial.rejected
        )

    def _with(self, change: Change) -> Fit | None:
        net, moves = self.fit.network, change.kind in MOVES
        try:
            with unwarned():
                changed = change.applied(net)
                fit = self._on(changed, change.unknowns() if moves else NO_UNKNOWNS, 1.0)
        except InputError:  # such as a network that cannot be built
            return None
        change = change._replace(guess=tuple(fit.parameters[:, 0])) if moves else change
        return fit if fit.solve.converged and change.is_credible(net) else None

    def _misfit(self, fit: Fit) -> float:
        """With the meters on dead equipment, which should read 0."""
        return fit.score[0] + self._loss.total(self._modelling.dead_readings(fit)[1])

    def _gain(self, change: Change, trial: Fit) -> float:
        """The forecast can speak for a status. A parameter could be bent to it."""
        by_forecast = (self.fit.score[1] - trial.score[1]) * _same_buses(self.fit, trial)
        by_forecast = min(by_forecast, 0.0) if change.guess else by_forecast
        price = PRICES[change.kind] * len(change.parts)
        credit = self.suspects.credit(change) if self.suspects else 0.0
        return self._misfit(self.fit) - self._misfit(trial) - price + by_forecast + credit

    def _corrected(self, changes: list[list[Change]]) -> bool:
        """Take the change that does best, if it gains. Those of one list have the same effect."""
        tried = [(same, trial) for same in changes if (trial := self._with(same[0]))]
        gains = np.array([self._gain(same[0], trial) for same, trial in tried])
        if not len(gains) or gains.max() < -TIE:
            return False
        order = np.argsort(-gains, kind="stable")
        ((change, *rivals), trial), best, net = tried[order[0]], gains.max(), self.fit.network
        left = set(_odd(trial))
        explains = [name for name in _odd(self.fit) if name not in left]
        if best <= 0:
            if change.kind == "status" and explains:
                warn(
                    f"in {net.name}, a wrong {change.words(net)} fits about as well as wrong "
                    f"values of reading {listed(explains, 5)}"
                )
            return False
        rivals += [other for k in order[1:] if gains[k] > best - TIE for other in tried[k][0]]
        others = [rival.words(net) for rival in rivals] + ["wrong readings alone"] * bool(
            best < 2 * TIE
        )
        self.fit = self._settled(trial, change)
        self.findings += [Finding(part, explains, others) for part in change.parts]
        return True

    def _take(self, fit: Fit) -> None:
        """The forecast goes with the fit, if that has other buses."""
        assert fit.priors
        if not _same_buses(fit, self.fit):
            self.forecast = fit.priors.forecast
        self.fit = fit

    def _settled(self, fit: Fit, latest: Change) -> Fit:
        """Fit all parameters found so far together, and go on from a network that has them."""
        self._take(fit)
        net = fit.network
        changes = [
            each for each in (*(f.change for f in self.findings), latest) if each.kind in MOVES
        ]
        changes = [each for each in changes if net._grid.branch_places[each.row] >= 0]
        if changes and changes != [latest]:
            named = {kind: [one.row + 1 for one in changes if one.kind == kind] for kind in MOVES}
            joint = self._on(net, Unknowns.of(net, named), _NUDGE)
            self.fit = joint if joint.solve.converged else fit
        return self._on(self.fit.network, NO_UNKNOWNS, _NUDGE) if changes else fit


def _same_buses(one: Fit, other: Fit) -> bool:
    return np.array_equal(one.scan.meters.grid.numbers, other.scan.meters.grid.numbers)


def _odd(fit: Fit) -> list[str]:
    dead, errors = fit.scan.fitter.modelling.dead_readings(fit)
    table: Measurements = fit.scan.meters.table
    return [*table.ids[fit.errors > ODD], *dead.ids[errors > ODD]]


def _beside(fit: Fit, marked: Bools) -> Bools:
    """The readings that share a bus with a marked one."""
    reading, bus = fit.scan.meters.touched_buses
    is_near = np.bincount(bus[marked[reading]], minlength=fit.scan.meters.grid.buses) > 0
    return np.bincount(reading[is_near[bus]], minlength=len(marked)) > 0
