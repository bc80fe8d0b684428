"""Where in the case to look for an error, and the changes that are worth a whole fit."""

from collections.abc import Iterator

import numpy as np

from .._meters.kinds import ON_BRANCH
from .._meters.loss import ODD
from .._meters.measurements import Measurements
from .._meters.topology_errors import SHOWING, troubled_places
from .._network.results.result import state_fields
from .._network.tables import columns as c
from ..solvers.arrays import Bools, Floats, Ints
from .changes import Change, switchings
from .fits import Fit
from .hypotheses import Linearized

_CLOSE = 10.0  # squared sigmas by which a rival on the linearised problem may trail
_MOST_TRIALS, _MOST_VAIN = 5, 6  # at one place; of places, and of lone switchings


def dead_readings(fit: Fit) -> tuple[Measurements, Floats]:
    """The readings on dead equipment, which should all be 0, and their sizes in sigmas."""
    table = fit.scan.table
    is_angle = table._of_kind("va") | table._of_kind("ia_flow")
    is_dead = (table._sites(fit.scan.meters.net) < 0) & (table.sigma > 0)
    dead = table[is_dead & ~np.isnan(table.value) & ~is_angle]
    return dead, np.abs(dead.value) / dead.sigma


class Suspects:
    """Remembers what it has proposed. More is asked of it only while its proposals fail."""

    def __init__(self) -> None:
        self._vain: list[set[int]] = []
        self._tried: set[Change] = set()
        self._rounds = 0

    def of(self, fit: Fit, is_due: Bools) -> Iterator[list[list[Change]]]:
        """Rival changes, place by place. Those of an inner list have the same effect.

        Only the places of the odd readings that are due for a look are proposed.
        """
        meters, numbers = fit.scan.meters, fit.scan.meters.grid.numbers
        has_news = (
            np.bincount(meters.buses[is_due & (fit.errors > SHOWING)], minlength=len(numbers)) > 0
        )
        places = [
            p for p in troubled_places(meters, meters.value - fit.estimates) if has_news[p].any()
        ]
        places = [p for p in places if not any(vain >= set(numbers[p]) for vain in self._vain)]
        places = places[: max(_MOST_VAIN + self._rounds - len(self._vain), 0)]
        self._rounds += 1
        idle = _idle_lines(fit, is_due)
        if places:
            linear = Linearized(fit, np.concatenate(places))
        for place in places:
            branches, hidden = linear.shortlist(place)
            ranked = linear.ranked(place, branches, hidden)[:_MOST_TRIALS]
            close = [[change] for promise, change in ranked if promise >= ranked[0][0] - _CLOSE]
            flips = _switchings(fit, np.union1d(place, linear.ends_of(branches)), place)
            yield self._noted([*close, *flips, *(same for same in idle if same not in close)])
            yield self._noted([[change] for _, change in ranked[len(close) :]])
            self._vain.append(set(numbers[place]))
            idle = []
        # A coupler that is wrongly open may show in nothing but one bus's P and Q.
        twice = np.flatnonzero(
            (np.bincount(meters.buses, fit.rejected, len(numbers)) > 1) & has_news
        )
        closings = [
            same for same in _switchings(fit, twice, twice) if not same[0].value(meters.net)
        ]
        for some in (idle, closings + _live_but_open(fit)):
            for same in [same for same in some if same[0] not in self._tried][:_MOST_VAIN]:
                yield self._noted([same])

    def credit(self, change: Change) -> float:
        return 0.0

    def _noted(self, changes: list[list[Change]]) -> list[list[Change]]:
        self._tried.update(change for same in changes for change in same)
        return changes


def _idle_lines(fit: Fit, is_due: Bools) -> list[list[Change]]:
    """Closed branches whose meters show no flow, where the fit or the forecast has one."""
    assert fit.priors
    meters, grid = fit.scan.meters, fit.scan.meters.grid
    rows = np.flatnonzero(
        ON_BRANCH[meters.table.kind] & fit.scan.is_judged & ~meters.of_kind("ia_flow")
    )
    on, sigma = meters.site[rows] % max(grid.branches, 1), meters.sigma[rows]
    is_live = np.bincount(on, np.abs(meters.value[rows]) > ODD * sigma, grid.branches) > 0
    loads = np.maximum(np.abs(fit.estimates[rows]), np.abs(fit.priors.expected[rows])) / sigma
    load = (
        np.bincount(on, np.where(loads > 2 * ODD, loads * is_due[rows], 0.0), grid.branches)
        * ~is_live
    )
    found = np.argsort(-load)[: min(np.count_nonzero(load), _MOST_VAIN)]
    return [[Change("status", row)] for row in grid.branch_rows[found].tolist()]


def _live_but_open(fit: Fit) -> list[list[Change]]:
    """Open branches with a flow of their own, which may feed buses that the case has dead."""
    (dead, errors), net = dead_readings(fit), fit.scan.meters.net
    is_live = ON_BRANCH[dead.kind] & ~dead.equipment.astype(bool) & (errors > 2 * ODD)
    rows = np.unique(dead.element[is_live] - 1)
    return [[Change("status", row)] for row in rows[net.branch[rows, c.BR_STATUS] <= 0].tolist()]


def _switchings(fit: Fit, buses: Ints, nearest: Ints) -> list[list[Change]]:
    net, solve = fit.scan.meters.net, fit.solve
    has_switches = net.equipment and len(net.equipment.switches)
    if not (len(buses) and (has_switches or net._has_links)):
        return []
    state = state_fields(net, solve.equations.physics, solve.x, solve.near)["_state"]
    carried = np.abs(state.shares.links)
    found = [*switchings(net, nearest, carried), *switchings(net, buses, carried)]
    return list({same[0]: same for same in found}.values())
