"""A table of readings, and the same readings placed on the live grid."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, expect
from .._network.physics.ac import Physics
from .._network.tables import columns as c
from .._network.tables.case import Network, expect_network
from .._network.tables.grid import OCCUPIED, SOURCES, Grid, own_table
from ..solvers.arrays import Bools, Floats, Ints, entry_rows, positions, sparse
from ..solvers.calculus import Rows, stack
from . import phases
from .composition import Composition
from .kinds import CODES, IS_CARRIED, IS_INJECTION, IS_SETTING, KINDS, NAMES, ON_BRANCH, Kind
from .positions import configured
from .reasonability import most_carried
from .sums import Sums
from .targets import targets

_FAINT, _IDLE = 6.5, 4.0  # sigmas, of a current with an angle and without
# The least sigma, as a share of the usual one of its kind. Sums lose the lighter rows beyond it.
_FINEST = 1e-6
_BLANKS = {"equipment": "", "age": 0.0, "deadband": 0.0, "_unit": "", "_factor": 1.0}
_RESOLVED = 1e-12  # per unit of voltage across the shortest branch, beyond which all is rounding


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """Readings in file units. `value` is NaN for a row that is only a limit.

    `element` is a bus number or a 1-based branch row. `kind` indexes the meter kinds, and
    `wrong` marks the readings that a simulation spoiled. `equipment` takes the place of `element`
    with the id of a node, a device or a switch. `age` is the seconds for which an export has held
    a value, and `deadband` how far the quantity may have moved since without being logged. On
    a feeder, `element` holds the terminal and the phase, which `to_frame` spells out.
    """

    ids: np.ndarray
    kind: Ints
    element: Ints
    at_to: Bools
    value: Floats
    sigma: Floats
    lower: Floats
    upper: Floats
    wrong: Bools
    equipment: Any = None
    age: Any = None
    deadband: Any = None
    # For reports: the unit that a file gave, and the factor from it, with its sign, to ours.
    _unit: Any = None
    _factor: Any = None

    def __post_init__(self) -> None:
        for name, blank in _BLANKS.items():
            if getattr(self, name) is None:
                kind = object if blank == "" else float
                object.__setattr__(self, name, np.full(len(self.ids), blank, kind))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A table that was pickled earlier may lack a column."""
        vars(self).update(state)
        self.__post_init__()

    @staticmethod
    def _of(ids: Any, kind: Any, element: Any, **given: Any) -> Measurements:
        defaults = {"at_to": False, "value": 0.0, "sigma": 0.0, "wrong": False}
        defaults |= {"kind": kind, "element": element, "lower": -np.inf, "upper": np.inf}
        arrays = {k: np.array(np.broadcast_to(v, len(ids))) for k, v in (defaults | given).items()}
        return Measurements(np.array(ids, object), **arrays)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {name}" for name, n in Counter(NAMES[self.kind]).items())
        return f"<Measurements: {counts or 'none'}>"

    def __getitem__(self, rows: Any) -> Measurements:
        """The readings that a mask, a slice or a list of positions picks."""
        return Measurements(*(np.atleast_1d(getattr(self, f.name)[rows]) for f in fields(self)))

    def __add__(self, other: Measurements) -> Measurements:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return Measurements(*map(np.concatenate, pairs))

    def to_frame(self) -> pd.DataFrame:
        """The table as a file has it, which `read_measurements` takes back."""
        frame = pd.DataFrame({"id": self.ids} | self._site_columns())
        frame["value"], frame["sigma"] = self.value, self.sigma
        for name, limits in (("lower", self.lower), ("upper", self.upper)):
            if np.isfinite(limits).any():
                frame[name] = np.where(np.isfinite(limits), limits, np.nan)
        return frame

    def _copy(self) -> Measurements:
        return Measurements(*(getattr(self, f.name).copy() for f in fields(self)))

    def _without_settings(self) -> Measurements:
        """With the `status` and `tap` readings silent."""
        is_setting = IS_SETTING[self.kind]
        blanks = {"value": np.nan, "lower": -np.inf, "upper": np.inf}
        return replace(
            self, **{k: np.where(is_setting, v, getattr(self, k)) for k, v in blanks.items()}
        )

    def _with_deadbands(self) -> Measurements:
        """A held value may lie anywhere within its deadband, which widens its sigma."""
        if not self.age.any():
            return self
        held = np.where((self.age > 0) & (self.sigma > 0), np.nan_to_num(self.deadband), 0.0)
        return replace(self, sigma=np.hypot(self.sigma, held / np.sqrt(3)))

    def _of_kind(self, name: str) -> Bools:
        return self.kind == CODES[name]

    def _listed(self) -> Bools:
        """The rows that hold a value or a limit."""
        return ~np.isnan(self.value) | np.isfinite(self.lower) | np.isfinite(self.upper)

    def _site_columns(self) -> dict[str, Any]:
        if len(self) and self.element[0] < 0 and self.equipment[0]:
            return phases.site_columns(self)
        is_flow, element = ON_BRANCH[self.kind], self.element.astype(np.int64)
        on_branch, is_named = is_flow | IS_SETTING[self.kind], self.equipment.astype(bool)
        return {
            "type": NAMES[self.kind],
            "bus": pd.arrays.IntegerArray(element.copy(), on_branch | is_named),
            "branch": pd.arrays.IntegerArray(element, ~on_branch | is_named),
            "side": np.array(["", "from", "to"], object)[is_flow * (1 + self.at_to)],
        } | ({"equipment": self.equipment} if is_named.any() else {})

    def _sites(self, net: Network) -> Ints:
        """Each reading's live bus or branch end; -1 on dead equipment."""
        return targets(net, self).site


def expect_measurements(meters: Any) -> None:
    expect("meters", meters, Measurements, "Measurements, as read_measurements returns")


def zero_injections(net: Network) -> Measurements:
    """Exact readings of 0 at each bus with neither load nor a running generator."""
    grid = net._grid
    idle: Any = ~net.bus[:, [c.PD, c.QD]].any(axis=1) & ~_internal(net) & net._is_live_bus
    idle[net._rows_of(net.gen[grid.gen_rows, c.GEN_BUS])] = idle[grid.bus_rows[grid.reference]] = (
        False
    )
    occupied = net._rows_of(np.append(own_table(net, OCCUPIED), own_table(net, SOURCES)[:, 0]))
    occupied = occupied[occupied >= 0]
    aliases = occupied[
        (net.bus[occupied, c.BUS_TYPE] == c.ISOLATED) & (grid.bus_places[occupied] >= 0)
    ]
    idle[occupied] = idle[grid.bus_rows[grid.bus_places[aliases]]] = False
    return zero_readings(net.bus_numbers[idle])


def _internal(net: Network) -> Bools:
    """Star points and the like, whose zero injection needs no asking."""
    if net.equipment is None:
        return np.zeros(len(net.bus), bool)
    return net._equipment.buses["internal"].to_numpy()


def zero_readings(buses: Ints) -> Measurements:
    names = "p_inj", "q_inj"
    ids = [f"zero {name} {number}" for name in names for number in buses.tolist()]
    return Measurements._of(
        ids, np.repeat([CODES[n] for n in names], len(buses)), np.tile(buses, 2)
    )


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
