"""Find and correct what is wrong in the case, one change at a time.

Residuals show where to look and the linearised problem ranks the changes, but a change counts only
if a whole WLAV fit of the changed network bears it out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._meters.kinds import ON_BRANCH
from .._meters.measurements import Measurements
from .._meters.witnesses import ODD, troubled_places
from .._network import columns as c
from .._network.case import Network
from .._network.changes import MOVES, Change, switchings
from .._network.errors import InputError, unwarned
from .._network.results import state_fields
from .._network.unknowns import NO_UNKNOWNS, Unknowns
from ..solvers.arrays import Ints
from .estimator import Estimator, Solve
from .fits import BAD, Fit, Scan
from .hypotheses import Linearized
from .result import error_table

# In the sum of the residuals' sizes, each cut at `BAD` sigmas: what each kind of change costs,
# what it must gain beyond that, and the difference below which two cannot be told apart.
_PRICES = {"status": 0.0, "switch": 0.0, "tap": 1.0, "x": 4.0, "impedance": 7.0}
_LEAST_GAIN, _TIE = 4.0, 2.0
_CLOSE = 10.0  # squared sigmas by which a rival on the linearised problem may trail
_MOST_ITERATIONS = 50  # a parameter that takes more is running away
_MOST_TRIALS, _MOST_ERRORS, _MOST_VAIN = 5, 30, 6


@dataclass(frozen=True, eq=False)
class Trial:
    """A network with its plain WLAV fit."""

    estimator: Estimator
    fit: Fit
    table: Measurements

    @property
    def net(self) -> Network:
        return self.fit.network

    @cached_property
    def _dead(self) -> Measurements:
        """The readings on dead equipment, which should all be 0."""
        table = self.table
        is_angle = table._of_kind("va") | table._of_kind("ia_flow")
        is_dead = (table._sites(self.estimator.net) < 0) & (table.sigma > 0)
        return table[is_dead & ~np.isnan(table.value) & ~is_angle]

    @cached_property
    def errors(self) -> np.ndarray:
        return np.append(self.fit.errors, np.abs(self._dead.value) / self._dead.sigma)

    @property
    def loss(self) -> float:
        return float(np.minimum(self.errors, BAD).sum())

    def odd(self) -> list[str]:
        return np.append(self.fit.scan.meters.table.ids, self._dead.ids)[self.errors > ODD].tolist()

    def troubled_places(self) -> list[Ints]:
        meters = self.fit.scan.meters
        return troubled_places(meters, meters.value - self.fit.estimates)

    def live_but_open(self) -> list[Change]:
        """Open branches with a flow of their own, which may feed buses that the case has dead."""
        dead = self._dead[ON_BRANCH[self._dead.kind] & ~self._dead.equipment.astype(bool)]
        rows = np.unique(dead.element[np.abs(dead.value) > BAD * dead.sigma] - 1)
        return [Change("status", row) for row in rows[self.net.branch[rows, c.BR_STATUS] <= 0]]


class Finding(NamedTuple):
    change: Change
    explains: list[str]
    rivals: list[Change]
    is_marginal: bool  # whether wrong readings alone do almost as well


class ModelCheck:
    """`trial` is that of the corrected network, and `solves` are all that were spent."""

    def __init__(self, estimator: Estimator, scan: Scan, table: Measurements, last: Any) -> None:
        self._given, self._settings = estimator.net, estimator.settings
        # A stale status must not undo its correction.
        self._table = table._without_settings()
        start = "readings" if last is None else last
        self.trial = Trial(estimator, scan.fit(estimator, start, scan.impossible), self._table)
        self.solves: list[Solve] = list(scan.solves)
        self._findings: list[Finding] = []
        self._vain: list[set[int]] = []
        self._tried: set[Change] = set()
        while len(self._findings) < _MOST_ERRORS and (found := self._next()):
            self.trial = found
            self._settle()

    def _fitted(self, net: Network, unknowns: Unknowns = NO_UNKNOWNS) -> Trial:
        most = _MOST_ITERATIONS if len(unknowns.rows) else None
        estimator = Estimator(net, replace(self._settings, max_iterations=most), unknowns)
        scan = Scan(net, self._table, self._settings.zero_injection)
        fit = scan.fit(estimator, "readings", scan.impossible)
        self.solves += scan.solves
        return Trial(estimator, fit, self._table)

    def _with(self, change: Change) -> Trial | None:
        unknowns = change.unknowns() if change.kind in MOVES else NO_UNKNOWNS
        try:
            with unwarned():
                trial = self._fitted(change.applied(self.trial.net), unknowns)
        except InputError:  # such as a network that the readings no longer cover
            return None
        if trial.fit.solve.converged and change.kind in MOVES:
            change = change._replace(guess=tuple(trial.fit.parameters[:, 0]))
        return trial if trial.fit.solve.converged and change.is_credible(self.trial.net) else None

    def _next(self) -> Trial | None:
        trial = self.trial
        if not np.isfinite(trial.fit.solve.x).all():
            return None
        numbers = trial.net._grid.numbers
        places = [
            place
            for place in trial.troubled_places()
            if not any(vain >= set(numbers[place]) for vain in self._vain)
        ]
        if places:
            linear = Linearized(trial.estimator, trial.fit, self._table, np.concatenate(places))
        for place in places[: max(_MOST_VAIN + len(self._findings) - len(self._vain), 0)]:
            branches, hidden = linear.shortlist(place)
            flips = self._switchings(np.union1d(place, linear.ends_of(branches)), place)
            if found := self._best(linear.ranked(place, branches, hidden), flips):
                return found
            self._vain.append(set(numbers[place]))
        # A coupler that is wrongly open may show in nothing but one bus's P and Q.
        twice = np.flatnonzero(np.bincount(trial.fit.scan.meters.buses, trial.fit.errors > BAD) > 1)
        closings = [same for same in self._switchings(twice, twice) if not same[0].value(trial.net)]
        closings += [[flip] for flip in trial.live_but_open()]
        for same in [same for same in closings if same[0] not in self._tried][:_MOST_VAIN]:
            if found := self._best([], [same]):
                return found
        return None

    def _switchings(self, buses: Ints, nearest: Ints) -> list[list[Change]]:
        net, solve = self.trial.net, self.trial.fit.solve
        has_switches = net.equipment and len(net.equipment.switches)
        if not (len(buses) and (has_switches or net._has_links)):
            return []
        state = state_fields(net, solve.equations.physics, solve.x, solve.near)["_state"]
        carried = np.abs(state.shares.links)
        found = [*switchings(net, nearest, carried), *switchings(net, buses, carried)]
        return list({same[0]: same for same in found}.values())

    def _best(self, ranked: list[tuple[float, Change]], flips: list[list[Change]]) -> Trial | None:
        """The trial of the change that does best, if one does well."""
        before, tried = self.trial, []

        def attempt(same: list[Change]) -> None:
            self._tried.update(same)
            if trial := self._with(same[0]):
                tried.append((before.loss - trial.loss - _PRICES[same[0].kind], same, trial))

        def is_settled() -> bool:
            gain, _, trial = max(tried, key=lambda t: t[0], default=(0.0, None, before))
            return gain > _LEAST_GAIN and len(trial.troubled_places()) < len(
                before.troubled_places()
            )

        for promise, change in ranked[:_MOST_TRIALS]:
            if promise >= ranked[0][0] - _CLOSE or not is_settled():
                attempt([change])
        for same in flips:
            attempt(same)
        tried.sort(key=lambda t: -t[0])
        if not tried or not tried[0][0] > _LEAST_GAIN:
            return None
        best, (change, *rivals), trial = tried[0]
        left = set(trial.odd())
        if len(explains := [name for name in before.odd() if name not in left]) < 2 + (
            change.reported_kind == "impedance"
        ):
            return None
        rivals += [other for gain, same, _ in tried[1:] if gain > best - _TIE for other in same]
        promises = [promise for promise, one in ranked if one == change]
        self._findings.append(
            Finding(change, explains, rivals, bool(min(promises, default=np.inf) < _CLOSE))
        )
        return trial

    def _settle(self) -> None:
        """Fit all parameters found so far together, and go on from a network that has them."""
        changes = [f.change for f in self._findings if f.change.kind in MOVES]
        changes = [one for one in changes if self.trial.net._grid.branch_places[one.row] >= 0]
        if changes and changes != [self._findings[-1].change]:
            named = {kind: [one.row + 1 for one in changes if one.kind == kind] for kind in MOVES}
            joint = self._fitted(self.trial.net, Unknowns.of(self.trial.net, named))
            self.trial = joint if joint.fit.solve.converged else self.trial
        if len(self.trial.estimator.unknowns.rows):
            self.trial = self._fitted(self.trial.net)

    def table(self) -> pd.DataFrame:
        """A change that later ones have undone is none."""
        given, net, rows = self._given, self.trial.net, {}
        for change, explains, rivals, is_marginal in self._findings:
            old, new, words = change.value(given), change.value(net), change.words(given)
            now = (
                (net._ratios[change.row], *net.branch[change.row, [c.BR_R, c.BR_X]])
                if change.guess
                else ()
            )
            if old != new and change._replace(guess=now).is_credible(given):
                others = [w for w in dict.fromkeys(r.words(given) for r in rivals) if w != words]
                others += ["wrong readings alone"] * is_marginal
                branch = pd.NA if change.kind == "switch" else change.row + 1
                rows[words] = (
                    branch,
                    change.name(given),
                    change.reported_kind,
                    old,
                    new,
                    explains,
                    others,
                )
        return error_table(list(rows.values()))
