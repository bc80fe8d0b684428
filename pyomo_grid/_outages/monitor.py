"""The limits that hold after an outage, and those of them that a state breaks."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._errors import choose
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.fields import CURRENT, MW
from .._network.tables.ratings import Ratings
from ..solvers.arrays import Bools, Floats, Ints, Sparse

RATINGS = {"A": c.RATE_A, "B": c.RATE_B, "C": c.RATE_C}
LIMITS = ("rating", "vm", "vm_change", "pg", "interface")
SLIGHT = 1e-6  # of a rating, and per unit of voltage
_PER_VOLTAGE = 10.0  # 0.01 per unit beyond a voltage limit ranks like 10% over a rating


class Seen(NamedTuple):
    """States as a monitor sees them, one in each column, with NaN for what is out of service."""

    flows: Any  # into the live branches' ends, in per unit
    end_vm: Floats
    vm: Floats  # by bus row
    slack: list[Floats]  # rows of slack buses, their real outputs, and the nearest within limits


class Broken(NamedTuple):
    """A limit's number counts through `LIMITS`. A rating's value is its loading."""

    limits: Ints
    values: Floats
    bounds: Floats


class Judged(NamedTuple):
    max_loading: float = np.nan
    min_vm: float = np.nan
    max_vm: float = np.nan
    interfaces: Any = np.nan
    broken: Broken = Broken(np.zeros(0, int), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Monitor:
    """By row of the case. `band` and `swing` have the least and the most of vm and of its change.

    `interfaces` sums the MW into the from ends, and then the to ends, of the branches.
    """

    net: Network
    column: int
    is_watched: Bools
    band: Floats
    swing: Floats
    interfaces: Sparse
    interface_names: list[str] = field(default_factory=list)
    interface_limits: Floats = field(default_factory=lambda: np.zeros((2, 0)))

    @staticmethod
    def of(net: Network, rating: str) -> "Monitor":
        """Every rating, and the case's voltage limits."""
        choose("rating", rating, RATINGS)
        count, band = len(net.branch), net.bus[:, [c.VMIN, c.VMAX]].T
        none = sp.csr_array((0, 2 * count))
        return Monitor(net, RATINGS[rating], np.ones(count, bool), band, unlimited(net), none)

    def without_voltages(self) -> "Monitor":
        return replace(self, band=unlimited(self.net))

    @cached_property
    def rates(self) -> Floats:
        """In MVA by row, or NaN. Where the case has no such rating, rate A holds."""
        given = self.net.branch[:, self.column]
        return np.where(self.is_watched, np.where(given > 0, given, self.net._ratings), np.nan)

    @cached_property
    def ratings(self) -> Ratings:
        """Of the live branches, in per unit."""
        rows = self.net._grid.branch_rows
        sizes, kinds = Ratings.of(self.net, self.column).take(rows)
        return Ratings(np.where(self.is_watched[rows], sizes, np.nan) / self.net.base_mva, kinds)

    @cached_property
    def first(self) -> dict[str, int]:
        """The number of the first limit of each kind."""
        sizes = [0, self.net._grid.branches, *[len(self.net.bus)] * 3]
        return dict(zip(LIMITS, np.cumsum(sizes).tolist(), strict=True))

    def split(self, limits: Ints) -> tuple[Ints, Ints]:
        """Each limit's place in `LIMITS`, and its live branch, bus row or interface."""
        firsts = np.array(list(self.first.values()))
        kinds = firsts.searchsorted(limits, "right") - 1
        return kinds, limits - firsts[kinds]

    def severity(self, broken: Broken) -> Floats:
        kinds, size = np.take(LIMITS, self.split(broken.limits)[0]), np.abs(broken.bounds)
        # A bound of 0 MW has no share to be exceeded by.
        size = np.where(size > 0, size, self.net._grid.power_unit)
        size[np.isin(kinds, ("vm", "vm_change"))] = 1 / _PER_VOLTAGE
        return np.abs(broken.values - broken.bounds) / size

    def excess(self, broken: Broken) -> Floats:
        """The severity of ratings, voltages and outputs, which is negative for those that hold."""
        (kinds, places), beyond = self.split(broken.limits), broken.values > broken.bounds
        is_vm = kinds == LIMITS.index("vm")
        beyond[is_vm] ^= broken.bounds[is_vm] == self.band[0, places[is_vm]]
        return self.severity(broken) * np.where(beyond | (kinds == LIMITS.index("pg")), 1.0, -1.0)

    def loadings(self, seen: Seen) -> Floats:
        """By live branch."""
        sizes, kinds = map(np.ravel, self.ratings)
        shares, by_mw, by_current = np.abs(seen.flows), kinds == MW, kinds == CURRENT
        shares[by_mw] = np.abs(seen.flows[by_mw].real)
        shares[by_current] /= seen.end_vm[by_current]
        shares /= sizes[:, None]
        return np.fmax(*np.split(shares, 2))

    def transfers(self, seen: Seen) -> Floats:
        """By interface, in per unit."""
        rows = self.net._grid.branch_rows
        if not self.interface_names:
            return np.zeros((0, seen.vm.shape[1]))
        live = self.interfaces[:, np.append(rows, len(self.net.branch) + rows)]
        return live @ np.nan_to_num(seen.flows.real)

    def judged(self, seen: Seen, before: Floats, near: float = -SLIGHT) -> list[Judged]:
        """`before` is vm by row. With `near`, limits within that severity count as broken too."""
        loadings, transfers, first = self.loadings(seen), self.transfers(seen), self.first
        voltage = min(near, near / _PER_VOLTAGE)
        found = [
            _beyond(loadings, np.array([[-np.inf], [1.0]]), near, first["rating"]),
            _beyond(seen.vm, self.band, voltage, first["vm"]),
            _beyond(
                transfers, self.interface_limits / self.net.base_mva, -SLIGHT, first["interface"]
            ),
        ]
        if np.isfinite(self.swing).any():
            found.append(
                _beyond(seen.vm - before[:, None], self.swing, voltage, first["vm_change"])
            )
        for flow, (rows, given, allowed) in enumerate(seen.slack):
            over = np.abs(given - allowed) > SLIGHT * self.net._grid.power_unit
            found.append(np.array([0 * rows + flow, first["pg"] + rows, given, allowed])[:, over])
        flows, limits, values, bounds = (whole := np.hstack(found))[
            :, np.argsort(whole[0], kind="stable")
        ]
        cuts, limits = flows.searchsorted(np.arange(seen.vm.shape[1] + 1)), limits.astype(int)
        figures = (
            np.fmax.reduce(loadings, initial=np.nan),
            np.fmin.reduce(seen.vm),
            np.fmax.reduce(seen.vm),
            transfers.T,
        )
        return [
            Judged(most, low, high, own, Broken(limits[a:b], values[a:b], bounds[a:b]))
            for most, low, high, own, a, b in zip(*figures, cuts, cuts[1:], strict=False)
        ]


def unlimited(net: Network) -> Floats:
    return np.tile([[-np.inf], [np.inf]], len(net.bus))


def _beyond(values: Floats, limits: Floats, near: float, first: int) -> Floats:
    """Columns of a flow, a limit's number, its value and its bound."""
    low, high = np.broadcast_to(limits, (2, len(values)))
    at, flows = np.nonzero((values < (low + near)[:, None]) | (values > (high - near)[:, None]))
    found = values[at, flows]
    bounds = np.where(found - low[at] < high[at] - found, low[at], high[at])
    return np.array([flows, first + at, found, bounds])
