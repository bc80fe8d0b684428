"""One way in which a case may be wrong, and the case without it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import choose
from .._network.edits.topology import with_switches
from .._network.edits.unknowns import Unknowns
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.grid import are_links, components
from ..solvers.arrays import Floats, Ints

# What is unknown under each kind of change to a branch's parameters.
MOVES = {"tap": (True, False, False), "x": (False, False, True), "impedance": (False, True, True)}
_TAP_ERRORS, _FOLDS = (0.003, 0.35), (1.2, 2000.0)  # the least and the most that are believed
_LEAST_SHIFT = 0.5  # degrees
_MOST_SWITCHINGS = 4  # of each sense, around one place


class Change(NamedTuple):
    """A `status` or a `switch` flips. `guess` is the likely tap, r and x, or the shift."""

    kind: str
    row: int
    guess: tuple[float, ...] = ()

    @property
    def parts(self) -> tuple["Change", ...]:
        """The findings that it stands for."""
        return (self,)

    @property
    def branch(self) -> int | None:
        return None if self.kind == "switch" else self.row + 1

    def unknowns(self) -> Unknowns:
        return Unknowns(np.array([self.row]), np.array(MOVES[self.kind])[:, None])

    def applied(self, net: Network) -> Network:
        if self.kind == "switch":
            closed = net._equipment.switches["closed"].to_numpy().copy()
            closed[self.row] = not closed[self.row]
            return with_switches(net, closed)
        if self.kind in MOVES:
            return self.unknowns().written(net, np.array(self.guess)[:, None])
        branch = net.branch.copy()
        if self.kind == "shift":
            branch[self.row, c.SHIFT] = self.guess[0]
        else:
            choose("a change", self.kind, ["status"])
            branch[self.row, c.BR_STATUS] = branch[self.row, c.BR_STATUS] <= 0
        return net.replace(branch=branch, origin=net.origin)

    def is_credible(self, net: Network) -> bool:
        """Whether the guess is a value that equipment has, and far enough from the case's."""
        if self.kind not in MOVES:
            return self.kind != "shift" or abs(self.guess[0] - self.value(net)) > _LEAST_SHIFT
        (tap, r, x), (old_tap, old_r, old_x) = self.guess, self.unknowns().given(net)[:, 0]
        if self.kind == "tap":
            return bool(_TAP_ERRORS[0] < abs(tap / old_tap - 1) < _TAP_ERRORS[1])
        fold = np.hypot(r, x) / np.hypot(old_r, old_x)
        is_gross = _FOLDS[0] < max(fold, 1 / fold) < _FOLDS[1]
        return bool(is_gross and x * old_x >= 0 and r >= min(old_r, 0.0) - 0.1 * abs(x))

    def as_in(self, net: Network) -> "Change":
        """With the values that a corrected case has."""
        if self.kind in MOVES:
            return self._replace(guess=tuple(self.unknowns().given(net)[:, 0].tolist()))
        return self._replace(guess=(self.value(net),)) if self.guess else self

    @property
    def reported_kind(self) -> str:
        return {"switch": "status", "x": "impedance"}.get(self.kind, self.kind)

    def value(self, net: Network) -> float:
        if self.kind == "switch":
            return float(net._equipment.switches["closed"].iloc[self.row])
        values = {"status": net.branch[self.row, c.BR_STATUS] > 0, "tap": net._ratios[self.row]}
        column = c.SHIFT if self.kind == "shift" else c.BR_X
        return float(values.get(self.kind, net.branch[self.row, column]))

    def name(self, net: Network) -> str:
        table = "switches" if self.kind == "switch" else "branches"
        return str(net._equipment._labels(table)[self.row])

    def words(self, net: Network) -> str:
        is_named = self.kind == "switch" or net.equipment
        return f"{self.reported_kind} of {self.name(net) if is_named else f'branch {self.row + 1}'}"


class Finding(NamedTuple):
    """A change that was taken, the readings that it explains, and its rivals in words."""

    change: Change
    explains: list[str]
    alternatives: list[str]


class Correction(NamedTuple):
    """A finding, with the value that the case had."""

    change: Change
    given: float
    explains: list[str]
    alternatives: list[str]

    def row(self, given: Network, corrected: Network) -> tuple[Any, ...]:
        change, words = self.change, self.change.words(given)
        others = [each for each in dict.fromkeys(self.alternatives) if each != words]
        values = self.given, change.value(corrected)
        return (
            change.branch,
            change.name(given),
            change.reported_kind,
            *values,
            self.explains,
            others,
        )


def switchings(net: Network, buses: Ints, carried: Floats) -> Iterator[list[Change]]:
    """Flips of switches, and of branches without impedance, that rejoin the branches at `buses`.

    Those of one list, such as a breaker and its disconnectors, have the same effect. `carried` is
    what each of `Wiring`'s links seems to carry; one that is really open seems to carry nothing.
    """
    wiring, grid = net._wiring, net._grid
    places, links = wiring.node_places, len(grid.link_rows)
    is_near = np.isin(places[wiring.link_nodes], buses).any(axis=0)

    def change(link: int) -> Change:
        is_branch = link < links
        return Change(
            *(("status", grid.link_rows[link]) if is_branch else ("switch", link - links))
        )

    opened: dict[tuple[int, ...], list[Change]] = {}
    closed = np.flatnonzero(is_near & wiring.is_closed)
    ends = np.flatnonzero(np.isin(places[wiring.end_nodes], buses))
    for link in closed[np.argsort(carried[closed], kind="stable")]:
        label = components(len(places), *wiring.link_nodes[:, closed[closed != link]])
        a, b = (ends[label[wiring.end_nodes[ends]] == label[n]] for n in wiring.link_nodes[:, link])
        if len(a) and len(b) and a[0] != b[0]:
            opened.setdefault(tuple(min(a, b, key=min)), []).append(change(link))
    yield from list(opened.values())[:_MOST_SWITCHINGS]

    joined: dict[tuple[int, ...], list[Change]] = {}
    for link in np.flatnonzero(is_near & ~wiring.is_closed).tolist():
        pair = tuple(sorted(places[wiring.link_nodes[:, link]]))
        if link >= links and 0 <= pair[0] < pair[1]:
            joined.setdefault(pair, []).append(change(link))
    for row in np.flatnonzero(are_links(net) & (net.branch[:, c.BR_STATUS] <= 0)).tolist():
        pair = tuple(sorted(grid.bus_places[net._rows_of(net.branch[row, :2])]))
        if 0 <= pair[0] < pair[1] and np.isin(pair, buses).any():
            joined.setdefault(pair, []).append(Change("status", row))
    both_near = sorted(joined, key=lambda pair: not np.isin(pair, buses).all())
    yield from (joined[pair] for pair in both_near[:_MOST_SWITCHINGS])
