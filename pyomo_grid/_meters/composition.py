"""From the readings as they were given to the sums that an estimate fits, and back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._network.results.result import State
from .._network.tables.case import Network
from ..solvers.arrays import Bools, Floats, Ints, Sparse, entry_rows, magnitudes, scatter, sparse
from .kinds import CODES
from .sums import Sums
from .targets import On, Targets


class Verdicts(NamedTuple):
    """For each reading, in file units."""

    estimate: Floats
    bad: Bools
    critical: Bools
    set_aside: Bools
    group: Ints
    normalized: Floats | None


@dataclass(frozen=True, eq=False)
class Composition:
    net: Network
    given: Any  # the live `Measurements`
    targets: Targets
    sums: Sums

    def columns(self) -> dict[str, Any]:
        """Those of the sums' table. A sum with a silent meter in it is silent."""
        given, matrix = self.given, self.sums.matrix
        first, alone = matrix.indices[matrix.indptr[:-1]], np.diff(matrix.indptr) == 1
        is_limited = np.isfinite(given.lower) | np.isfinite(given.upper)
        is_limited[first[alone]] = False
        if is_limited.any():
            raise InputError(
                f"reading {given.ids[is_limited][0]!r} has a limit on a power that the state alone "
                "does not fix; limit the bus's injection or a branch's flow instead"
            )
        limits = np.array([given.lower, given.upper])[:, first]
        limits = np.where(matrix.data[matrix.indptr[:-1]] > 0, limits, -limits[::-1])
        sizes = magnitudes(matrix)
        return {
            "value": matrix @ given.value,
            "sigma": np.where(alone, given.sigma[first], np.sqrt(sizes @ given.sigma**2)),
            "lower": np.where(alone, limits[0], -np.inf),
            "upper": np.where(alone, limits[1], np.inf),
            "wrong": sizes @ given.wrong > 0,
        }

    def parted(self, whole: Verdicts) -> Verdicts:
        """A sound sum's residual is shared out by variance, and a bad one's goes to one reading."""
        given, matrix = self.given, self.sums.matrix
        sums, members, signs, count = entry_rows(matrix), matrix.indices, matrix.data, len(given)
        residual, variance = matrix @ given.value - whole.estimate, given.sigma**2
        is_read = ~np.isnan(residual)[sums]

        def any_of(marked: Any) -> Bools:
            return scatter(members, marked & is_read, count) > 0

        share = variance[members] / np.maximum(magnitudes(matrix) @ variance, 1e-300)[sums]
        share[(np.diff(matrix.indptr) == 1)[sums]] = 1.0
        bad = whole.bad[sums] & is_read
        is_cleared = any_of(~bad & ~whole.critical[sums])[members] | (variance[members] == 0)
        # Of the readings that no other sum clears, blame the one that then is nearest its schedule.
        off = np.nan_to_num(given.value - self._scheduled())[members]
        score = np.where(off != 0, np.abs(off) - np.abs(off - signs * residual[sums]), 0.0)
        order = np.flatnonzero(bad)[np.lexsort((score[bad], ~is_cleared[bad], sums[bad]))]
        blamed = order[np.diff(sums[order], append=-1) != 0]
        parts = np.where(is_read & ~bad, signs * share * residual[sums], 0.0)
        own = scatter(members, parts, count) / np.maximum(
            scatter(members, is_read & ~bad, count), 1
        )
        own[members[blamed]] = (signs * residual[sums])[blamed]
        estimate = given.value - own
        alone = np.flatnonzero(share == 1)
        alone = alone[(np.diff(matrix.indptr) == 1)[sums[alone]]]
        estimate[members[alone]] = (signs * whole.estimate[sums])[alone]

        is_blamed = np.isin(np.arange(len(members)), blamed)
        suspects = (bad & ~is_cleared) | is_blamed
        shared = scatter(sums, suspects, len(residual)) > 1
        numbers = np.where(
            whole.group > 0, whole.group, shared * (whole.group.max(initial=0) + np.cumsum(shared))
        )
        group = np.zeros(count, int)
        np.maximum.at(group, members, numbers[sums] * (suspects | ~bad))
        normalized = None
        if whole.normalized is not None:
            np.maximum.at(normalized := np.zeros(count), members, whole.normalized[sums])
        critical = ~any_of(~whole.critical[sums]) & ~np.isnan(given.value)
        set_aside = any_of(is_blamed & whole.set_aside[sums])
        return Verdicts(estimate, any_of(is_blamed), critical, set_aside, group, normalized)

    def _scheduled(self) -> Floats:
        out = np.full(len(self.given), np.nan)
        for (rows, matrix), part in zip(self._inside(), (np.real, np.imag), strict=True):
            schedule = part(self.net._wiring.schedule)
            out[rows] = matrix @ np.pad(
                schedule, (0, matrix.shape[1] - len(schedule)), constant_values=np.nan
            )
        return out

    def known(self, estimate: Floats) -> list[tuple[Sparse, Floats]]:
        """What the estimates of these readings say of devices and links, for `Wiring.shares`."""
        found = [(matrix, estimate[rows]) for rows, matrix in self._inside()]
        return [(matrix[~np.isnan(values)], values[~np.isnan(values)]) for matrix, values in found]

    def _inside(self) -> list[tuple[Ints, Sparse]]:
        return [inside_rows(self.net, self.given, self.targets, power) for power in "pq"]


def inside_rows(net: Network, table: Any, targets: Targets, power: str) -> tuple[Ints, Sparse]:
    """The readings of this power on devices and links, as a matrix over those."""
    wiring, (_, on, index) = net._wiring, targets
    devices, links = len(wiring.nodes), len(wiring.is_closed)
    kinds = np.isin(table.kind, [CODES[f"{power}_inj"], CODES[f"{power}_flow"]])
    rows = np.flatnonzero(kinds & np.isin(on, (On.DEVICE, On.LINK, On.ROW)))
    # One more column for each bus row, which then stands for its devices.
    columns = index[rows] + np.select(
        [on[rows] == On.LINK, on[rows] == On.ROW], [devices, devices + links]
    )
    size, live = devices + links, np.flatnonzero(wiring.is_live)
    picks = sparse(
        np.where(table.at_to[rows], -1.0, 1.0),
        range(len(rows)),
        columns,
        (len(rows), size + len(net.bus)),
    )
    spread = sparse(
        1.0,
        np.append(np.arange(size), size + wiring.rows[live]),
        np.append(np.arange(size), live),
        (picks.shape[1], size),
    )
    return rows, picks @ spread


def inside_values(state: State, table: Any, targets: Targets) -> Floats:
    """What the meters inside buses read at a state, in file units; NaN for the others."""
    net, (site, on, index), out = state.net, targets, np.full(len(table), np.nan)
    for power, part in zip("pq", (np.real, np.imag), strict=True):
        rows, matrix = inside_rows(net, table, targets, power)
        out[rows] = matrix @ part(np.concatenate(state.shares))
        rows = (on == On.SHUNT) & (table.kind == CODES[f"{power}_inj"])
        out[rows] = -part(net._wiring.shunt_powers(state.vm))[index[rows]]
    rows = np.flatnonzero(
        (on == On.LINK) & np.isin(table.kind, [CODES["i_flow"], CODES["ia_flow"]])
    )
    power = state.shares.links[index[rows]] * np.where(table.at_to[rows], -1, 1)
    sizes = np.abs(power) / (np.sqrt(3) * (state.vm * net._grid.base_kv)[site[rows]])
    angles = np.degrees(state.va[site[rows]] - np.angle(power))
    out[rows] = np.where(table.kind[rows] == CODES["i_flow"], sizes, angles)
    return out
