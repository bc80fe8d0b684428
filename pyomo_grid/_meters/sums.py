"""Readings inside a bus, as the sums of them that depend on the state alone.

A load's meter says nothing about the voltages until all else at its bus is read too, and a
switch's only beside the devices on one of its sides.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._errors import listed, warn
from .._network.tables.wiring import Wiring
from ..solvers.arrays import Ints, Sparse, sparse
from .kinds import CODES
from .targets import On, Targets

Sum = list[tuple[int, float]]  # readings with their signs


@dataclass(frozen=True, eq=False)
class Sums:
    """Row k of `matrix` adds readings up to one of this `kind` at this `site`.

    A sum of the kinds `p_cut` and `q_cut` reads its row of `cuts`, as `Physics.cut_flows` does.
    """

    matrix: Sparse
    kind: Ints
    site: Ints
    cuts: Sparse
    ids: np.ndarray

    @staticmethod
    def of(wiring: Wiring, table: Any, targets: Targets) -> Sums:
        """The scans of a series have one layout, so the last one's sums are kept."""
        layout = table.kind, table.at_to, *targets, table.ids
        kept = vars(wiring).get("_sums")
        if kept is None or not all(
            a is b or np.array_equal(a, b) for a, b in zip(layout, kept[0], strict=True)
        ):
            kept = vars(wiring)["_sums"] = layout, _Finder(wiring, table, targets).sums()
        return kept[1]


@dataclass(frozen=True)
class _Side:
    """What hangs on the nodes that only one link joins to the rest of their bus."""

    nodes: set[int]
    ends: list[int]
    shunts: list[int]


class _Found(NamedTuple):
    """A sum, what it reads, and for a cut the branch ends and shunts that it takes in."""

    terms: Sum
    kind: int
    site: int
    ends: Sequence[int] = ()
    shunts: Sequence[int] = ()


class _Finder:
    def __init__(self, wiring: Wiring, table: Any, targets: Targets) -> None:
        self._wiring, self._table, self._targets, self._grid = (
            wiring,
            table,
            targets,
            wiring.net._grid,
        )
        self._found: list[_Found] = []
        self._useless: list[int] = []
        self._ends_at = _grouped(wiring.end_nodes, np.arange(len(wiring.end_nodes)))
        shunts = np.flatnonzero(wiring.shunt_drawn)
        self._shunts_at = _grouped(wiring.shunt_nodes[shunts], shunts)
        links = np.flatnonzero(wiring.is_closed)
        self._links_at = _grouped(wiring.link_nodes[:, links].ravel(), np.tile(links, 2))
        live = np.flatnonzero(wiring.is_live)
        self._devices_at = _grouped(wiring.node_places[wiring.nodes[live]], live)

    def sums(self) -> Sums:
        table, (site, on, _) = self._table, self._targets
        for power in "pq":
            kinds = np.isin(table.kind, [CODES[f"{power}_inj"], CODES[f"{power}_flow"]])
            at_buses = (on != On.SITE) | (table.kind == CODES[f"{power}_inj"])
            rows = np.flatnonzero(kinds & at_buses & np.isin(site, site[kinds & (on != On.SITE)]))
            for bus, readings in _grouped(site[rows], rows).items():
                self._at_bus(power, bus, readings)
        for reading in np.flatnonzero(
            (on == On.LINK) & np.isin(table.kind, [CODES["i_flow"], CODES["ia_flow"]])
        ).tolist():
            self._current(reading)
        if self._useless:
            warn(
                f"reading {listed(table.ids[self._useless])} cannot be used: closed switches make "
                "a loop there, or it is a current that several branches or loads share"
            )
        return self._assembled(np.flatnonzero(on == On.SITE))

    def _at_bus(self, power: str, bus: int, readings: list[int]) -> None:
        wiring, (_, on, index) = self._wiring, self._targets
        by_row: dict[int, list[Sum]] = defaultdict(list)
        by_device: dict[int, list[Sum]] = defaultdict(list)
        for r in readings:
            if on[r] == On.SHUNT:
                cut = _Found([(r, -1.0)], CODES[f"{power}_cut"], bus, shunts=[int(index[r])])
                self._found.append(cut)
            elif on[r] != On.LINK:
                (by_device if on[r] == On.DEVICE else by_row)[int(index[r])].append([(r, 1.0)])
        # A row that is read has something there, whatever the case says.
        devices = [d for d in self._devices_at[bus] if wiring.is_real[d]]
        rest, rows = len(wiring.nodes) - len(wiring.net.bus), set(wiring.rows[devices].tolist())
        devices += [rest + row for row in by_row if row not in rows and wiring.is_live[rest + row]]
        across = []
        for r in (r for r in readings if on[r] == On.LINK):
            if (sides := self._sides(r)) is None:
                continue
            held = [[d for d in devices if wiring.nodes[d] in side.nodes] for side in sides]
            leaving = (-1.0, 1.0) if self._table.at_to[r] else (1.0, -1.0)
            options = list(zip(sides, held, leaving, strict=True))
            for side, own, sign in options:
                if len(own) == 1 and not (side.ends or side.shunts):
                    by_device[own[0]].append([(r, sign)])
                    break
            else:
                across.append((r, sorted(options, key=lambda o: (len(o[1]), len(o[0].ends)))))
        is_linked = any(on[r] == On.ROW for r in readings)
        for total in self._covers(devices, devices, by_row if is_linked else {}, by_device):
            self._found += [_Found(total, CODES[f"{power}_inj"], bus)] * bool(total)
        for r, options in across:
            for side, own, sign in options:
                covers = self._covers(own, devices, by_row, by_device)
                if covers and (side.ends or side.shunts):
                    self._add_cut(power, bus, [*covers[0], (r, -sign)], side)
                    break

    def _covers(
        self, wanted: list[int], every: list[int], by_row: Any, by_device: dict[int, list[Sum]]
    ) -> list[Sum]:
        """Sums that give these devices' total: one, and one more for each spare reading."""
        rows, slots = self._wiring.rows, []
        for row in dict.fromkeys(rows[wanted].tolist()):
            mine = [d for d in wanted if rows[d] == row]
            is_whole = len(mine) == rows[every].tolist().count(row)
            slots.append(
                by_row.get(row, []) * is_whole + _varied([by_device.get(d, []) for d in mine])
            )
        return _varied(slots)

    def _add_cut(self, power: str, bus: int, terms: Sum, side: _Side) -> None:
        places = self._wiring.node_places
        if len(side.ends) == 1 and not side.shunts:
            self._found.append(_Found(terms, CODES[f"{power}_flow"], side.ends[0]))
            return
        is_whole = (
            len(side.ends) == (places[self._wiring.end_nodes] == bus).sum()
            and len(side.shunts)
            == ((places[self._wiring.shunt_nodes] == bus) & (self._wiring.shunt_drawn != 0)).sum()
        )
        kind = CODES[f"{power}_{'inj' if is_whole else 'cut'}"]
        self._found.append(_Found(terms, kind, bus, side.ends, side.shunts))

    def _current(self, reading: int) -> None:
        """A bay's ammeter reads its branch's current."""
        wiring, table = self._wiring, self._table
        if (sides := self._sides(reading)) is None:
            return
        devices = wiring.nodes[wiring.is_real]
        # An angle would be half a turn off on the side that the current comes from.
        ahead = sides[not table.at_to[reading]]
        for side in sides if table.kind[reading] == CODES["i_flow"] else [ahead]:
            if len(side.ends) == 1 and not (
                side.shunts or np.isin(list(side.nodes), devices).any()
            ):
                self._found.append(_Found([(reading, 1.0)], table.kind[reading], side.ends[0]))
                return
        self._useless.append(reading)

    def _sides(self, reading: int) -> list[_Side] | None:
        link, nodes = self._targets.item[reading], self._wiring.link_nodes
        sides = []
        for start, other in (nodes[:, link].tolist(), nodes[::-1, link].tolist()):
            reached, waiting = {start}, [start]
            while waiting:
                links = [k for k in self._links_at[waiting.pop()] if k != link]
                waiting += (fresh := set(nodes[:, links].ravel().tolist()) - reached)
                reached |= fresh
            if other in reached:
                self._useless.append(reading)
                return None
            hanging = (
                [k for node in reached for k in at[node]] for at in (self._ends_at, self._shunts_at)
            )
            sides.append(_Side(reached, *hanging))
        return sides

    def _assembled(self, plain: Ints) -> Sums:
        table, wiring, grid, found = self._table, self._wiring, self._grid, self._found
        count, ends = len(plain) + len(found), 2 * grid.branches
        terms = [(k, *term) for k, f in enumerate(found, len(plain)) for term in f.terms]
        rows, readings, signs = np.array(terms).reshape(-1, 3).T
        matrix = sparse(
            np.append(np.ones(len(plain)), signs),
            np.append(np.arange(len(plain)), rows),
            np.append(plain, readings),
            (count, len(table)),
        )
        entries = [(k, end, 1.0) for k, f in enumerate(found, len(plain)) for end in f.ends]
        entries += [
            (k, ends + f.site, wiring.shunt_drawn[shunt] / grid.base_mva)
            for k, f in enumerate(found, len(plain))
            for shunt in f.shunts
        ]
        rows, columns, values = np.array(entries, complex).reshape(-1, 3).T
        places = rows.real.astype(np.int32), columns.real.astype(np.int32)
        ids = ["+".join(str(table.ids[r]) for r, _ in f.terms) for f in found]
        return Sums(
            matrix,
            np.append(table.kind[plain], [f.kind for f in found]).astype(int),
            np.append(self._targets.site[plain], [f.site for f in found]).astype(np.intp),
            sp.csr_array((values, places), (count, ends + grid.buses)),
            np.append(table.ids[plain], np.array(ids, object)),
        )


def _varied(slots: list[list[Sum]]) -> list[Sum]:
    """The sum of each slot's first option, then the same with each other option in its place."""
    if not all(slots):
        return []
    first = [options[0] for options in slots]
    swapped = (
        [*first[:k], option, *first[k + 1 :]]
        for k, options in enumerate(slots)
        for option in options[1:]
    )
    return [list(chain(*parts)) for parts in (first, *swapped)]


def _grouped(keys: Ints, values: Ints) -> dict[int, list[int]]:
    groups = defaultdict(list)
    for key, value in zip(keys.tolist(), values.tolist(), strict=True):
        groups[key].append(value)
    return groups
