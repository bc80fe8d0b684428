"""Readings placed on a grid, in per unit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError
from .._network.physics.ac import Physics
from .._network.tables.case import Network, expect_network
from .._network.tables.grid import Grid
from ..solvers.arrays import Bools, Floats, Ints, entry_rows, positions, sparse
from ..solvers.calculus import Rows, stack
from .composition import Composition
from .kinds import IS_CARRIED, IS_INJECTION, IS_SETTING, KINDS, ON_BRANCH, Kind
from .measurements import (
    Measurements,
    _internal,
    expect_measurements,
    zero_injections,
    zero_readings,
)
from .positions import configured
from .reasonability import most_carried
from .sums import Sums
from .targets import targets

_FAINT, _IDLE = 6.5, 4.0  # sigmas, of a current with an angle and without
# The least sigma, as a share of the usual one of its kind. Sums lose the lighter rows beyond it.
_FINEST = 1e-6
_RESOLVED = 1e-12  # per unit of voltage across the shortest branch, beyond which all is rounding


@dataclass(frozen=True, eq=False)
class Meters:
    """The readings on live equipment. `unit` converts per unit to file units.

    `source` has the given table's row for each of them; those that follow are zero injections.
    With readings inside buses, it is for `composition.given`, and `table` holds their sums.
    """

    net: Network
    table: Measurements
    site: Ints
    unit: Floats
    source: Ints
    composition: Composition | None = None
    are_errors_local = True  # whether a wrong reading shows only a few buses away

    @property
    def grid(self) -> Grid:
        return self.net._grid

    @staticmethod
    def place(net: Network, table: Measurements, zero_injection: bool = False) -> Meters:
        expect_network(net)
        expect_measurements(table)
        net, count, table = configured(net, table), len(table), table._with_deadbands()
        if (internal := _internal(net)).any():
            zeros = zero_readings(net.bus_numbers[internal])
            given = table.ids[table.sigma == 0]
            table += zeros[~np.isin(zeros.ids, given)] if len(given) else zeros
        table = table + zero_injections(net) if zero_injection else table
        found = targets(net, table)
        live = np.flatnonzero((found.site >= 0) & ~IS_SETTING[table.kind])
        if len(live) < len(table):
            table, found = table[live], found.among(live)
        if not found.on.any():
            return Meters.at(net, table, found.site, live[live < count])
        composition = Composition(net, table, found, sums := Sums.of(net._wiring, table, found))
        # A cut's element is its row of `cuts`.
        table = Measurements._of(
            sums.ids, sums.kind, np.arange(len(sums.ids)), **composition.columns()
        )
        return replace(
            Meters.at(net, table, sums.site, live[live < count]), composition=composition
        )

    @staticmethod
    def at(net: Network, table: Measurements, sites: Ints, source: Ints) -> Meters:
        meters = Meters(net, table, sites, np.empty(len(sites)), source)
        for kind, rows in meters.by_kind():
            meters.unit[rows] = kind.unit(meters.grid, sites[rows])
        if np.isnan(meters.unit).any():
            first = table.ids[np.isnan(meters.unit)][0]
            raise InputError(f"reading {first!r} is in kA, but its bus has no baseKV in {net.name}")
        return meters

    def with_values(self, value: Floats) -> Meters:
        """Other values, in file units, keeping what was worked out from the layout alone."""
        other = replace(self, table=replace(self.table, value=value))
        kept = vars(self).keys() - {"table", "value", "is_read", "weight"}
        vars(other).update({name: vars(self)[name] for name in kept})
        return other

    def resolvable(self) -> Meters:
        """With the sigmas raised that are too small for the arithmetic. 0 stays exact."""
        sigma = self.table.sigma.copy()
        is_meter = (self.is_read | ~self.table._listed()) & (sigma > 0)  # a silent one too
        for kind, rows in self.by_kind():
            if len(rows := rows[is_meter[rows]]):
                size = self._admittance if kind.is_carried else 1.0
                least = max(_FINEST * self._usual_sigma(kind), _RESOLVED * size)
                sigma[rows] = np.maximum(sigma[rows], least * self.unit[rows])
        return replace(self, table=replace(self.table, sigma=sigma))

    @cached_property
    def _admittance(self) -> float:
        return float(np.abs(self.grid.series).max(initial=0.0))

    def _usual_sigma(self, kind: Kind) -> float:
        """Among powers and currents, the median; with none, or for other kinds, the simulator's."""
        return self._usual_power_sigma if kind.is_carried else kind.sigma

    @cached_property
    def _usual_power_sigma(self) -> float:
        sigmas = self.sigma[IS_CARRIED[self.table.kind] & self.is_read & (self.sigma > 0)]
        return float(np.median(sigmas)) if len(sigmas) else 0.01 * self.grid.power_unit

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, rows: Any) -> Meters:
        return replace(self, table=self.table[rows], site=self.site[rows], unit=self.unit[rows])

    def __add__(self, other: Meters) -> Meters:
        site, unit = np.append(self.site, other.site), np.append(self.unit, other.unit)
        return replace(self, table=self.table + other.table, site=site, unit=unit)

    @cached_property
    def value(self) -> Floats:
        return self.table.value / self.unit

    @cached_property
    def sigma(self) -> Floats:
        return self.table.sigma / self.unit

    @cached_property
    def is_read(self) -> Bools:
        return ~np.isnan(self.table.value)

    @cached_property
    def weight(self) -> Floats:
        """1 / sigma: infinite for an exact reading, and 0 for a row without a value."""
        with np.errstate(divide="ignore"):
            return np.where(self.is_read, 1 / self.sigma, 0.0)

    @cached_property
    def buses(self) -> Ints:
        """The live bus at which each meter stands."""
        buses, on_branch = self.site.copy(), ON_BRANCH[self.table.kind]
        buses[on_branch] = np.concatenate([self.grid.start, self.grid.end])[self.site[on_branch]]
        return buses

    @cached_property
    def first_at_buses(self) -> Ints:
        """For each live bus, the first row that reads its P, its Q and its voltage, or -1."""
        out = np.full((3, self.grid.buses), -1)
        for found, name in zip(out, ("p_inj", "q_inj", "vm"), strict=True):
            rows = np.flatnonzero(self.of_kind(name))[::-1]
            found[self.site[rows]] = rows
        return out

    @property
    def are_plentiful(self) -> bool:
        """With 2.5 readings per state, a lone gross error shows in its own residual."""
        return bool(self.is_read.sum() >= 2.5 * 2 * self.grid.buses)

    def have_company(self, marked: Bools) -> Bools:
        """The marked readings that have another at their bus, or one branch away."""
        grid, count = self.grid, np.bincount(self.buses[marked], minlength=self.grid.buses)
        is_joined = (count[grid.start] * count[grid.end] > 0) & (grid.start != grid.end)
        count[grid.start[is_joined]] = count[grid.end[is_joined]] = 2
        return marked & (count[self.buses] > 1)

    @cached_property
    def usual_vm(self) -> Floats:
        """What each voltmeter reads, roughly, and 0 for other meters."""
        return self.of_kind("vm") * 1.0

    @cached_property
    def most_carried(self) -> Floats:
        return most_carried(self)

    @cached_property
    def touched_buses(self) -> tuple[Ints, Ints]:
        """Pairs of a reading and a bus on whose voltage it depends."""
        grid, kind = self.grid, self.table.kind
        own, other = np.append(grid.start, grid.end), np.append(grid.end, grid.start)
        flows, sums = np.flatnonzero(ON_BRANCH[kind]), np.flatnonzero(IS_INJECTION[kind])
        around = sparse(1.0, own, other, (grid.buses, grid.buses))[self.site[sums]]
        readings = np.arange(len(self)), flows, sums[entry_rows(around)]
        buses = self.buses, other[self.site[flows]], around.indices
        return np.concatenate(readings), np.concatenate(buses)

    @cached_property
    def scale(self) -> Floats:
        """What is to each meter as 1 per unit is to a voltmeter, whatever the case's base."""
        return np.where(IS_CARRIED[self.table.kind], self.grid.power_unit, 1.0)

    @property
    def given(self) -> Measurements:
        return self.composition.given if self.composition else self.table

    def of_kind(self, name: str) -> Bools:
        return self.table._of_kind(name)

    def by_kind(self) -> Iterator[tuple[Kind, Ints]]:
        for code, kind in enumerate(KINDS):
            if len(rows := np.flatnonzero(self.table.kind == code)):
                yield kind, rows

    def pairs(self, first: str, second: str) -> tuple[Ints, Ints]:
        """The rows of two kinds that are read at the same sites."""
        a, b = (np.flatnonzero(self.of_kind(k) & self.is_read) for k in (first, second))
        _, i, j = np.intersect1d(self.site[a], self.site[b], return_indices=True)
        return a[i], b[j]

    @property
    def idle_ammeters(self) -> Ints:
        """The rows that read the size of a current, and no angle, as hardly more than noise."""
        marked = self.of_kind("i_flow") & (self.value < _IDLE * self.sigma) & (self.sigma > 0)
        if marked.any():
            marked[self.pairs("i_flow", "ia_flow")[0]] = False
        return np.flatnonzero(marked)

    def function(self, physics: Physics, literal: bool = False, blunt: bool = False) -> Rows:
        """What each meter reads, in per unit, as a function of the state.

        Unless `literal`, a current phasor that is read as nearly zero is made linear. With `blunt`,
        the `idle_ammeters` are rounded off over two sigmas: WLAV's optimum would lie on the tip
        of their cone, which Newton's method keeps stepping over.
        """
        limits = np.array([self.table.lower, self.table.upper]) / self.unit
        finite = np.isfinite(limits)
        middle = np.where(finite, limits, 0.0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
        expected = np.where(self.is_read, self.value, middle)
        sizes, angles = self.pairs("i_flow", "ia_flow")
        sigma = self.sigma
        if (sharp := self.of_kind("i_flow") & ~(sigma > 0)).any():  # exact readings, and limits
            sigma = np.where(sharp, 0.1 * self._usual_power_sigma, sigma)
        faint = self.value[sizes] < _FAINT * sigma[sizes]
        sizes, angles = sizes[faint & (not literal)], angles[faint & (not literal)]
        usual = np.ones(len(self), bool)
        idle = self.idle_ammeters if blunt else sizes[:0]
        usual[sizes] = usual[angles] = usual[idle] = False
        groups = [(kind, rows[usual[rows]]) for kind, rows in self.by_kind()]
        blocks = [
            physics.cut_flows(
                self.composition.sums.cuts[self.table.element[rows]], kind.half != "angle"
            )
            if kind.role == "cut" and self.composition
            else kind.rows(physics, self.site[rows], expected[rows], sigma[rows] * (not literal))
            for kind, rows in groups
        ]
        order = np.concatenate([*(rows for _, rows in groups), idle, sizes, angles])
        if len(idle):
            read = np.maximum(self.value[idle], 0.0)
            blocks.append(physics.current_magnitudes(self.site[idle], 2 * sigma[idle], read))
        if len(sizes):
            # Near zero a phasor's size and angle are singular, so it is read along and across
            # its measured direction instead.
            ends, read = self.site[sizes], self.value[angles]
            reach = np.maximum(self.value[sizes], sigma[sizes])
            blocks.append(physics.current_parts(ends, read, 1.0, np.zeros(len(ends))))
            blocks.append(physics.current_parts(ends, read + np.pi / 2, 1 / reach, read))
        rows = stack(blocks)
        return rows if (np.diff(order) > 0).all() else rows.take(positions(order, len(self)))
