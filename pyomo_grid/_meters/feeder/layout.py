"""The quantities that a feeder's meters read, and those that its forecast speaks of."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._feeder.circuit import picking
from ..._feeder.feeder import Feeder
from ..._feeder.flow import usual_state
from ..._feeder.formulas import angle, size, size_twin
from ..._feeder.reduction import Reduced, leg_pairs, live_legs
from ..._feeder.results import FeederState
from ..._network.physics.formulas import RECTANGULAR
from ...solvers.arrays import Floats, Ints, positions, scatter, selection, sparse
from ...solvers.calculus import Rows, Terms, stack
from ..kinds import CODES, KINDS
from .sites import Site

IS_POWER = np.array([kind.name[0] in "pq" for kind in KINDS])
IS_REACTIVE = np.array([kind.name[0] == "q" for kind in KINDS])
IS_VOLTAGE = np.array([kind.name in ("vm", "va") for kind in KINDS])
IS_ANGLE = np.array([kind.name in ("va", "ia_flow") for kind in KINDS])
_SECTORS = 6  # of 30 degrees in half a turn: loads whose voltages lie in one are on one phase


class Quantities:
    """Sites as arrays. Each part belongs to the quantity `row`."""

    def __init__(self, net: Feeder, kind: Ints, sites: list[Site]) -> None:
        self.grid, self.kind = net._grid, kind
        self.bus, self.place = np.array([site[:2] for site in sites], int).reshape(-1, 2).T
        self.volts = np.array([site.volts for site in sites])
        self.row = np.repeat(np.arange(len(sites)), [len(site.parts) for site in sites])
        parts = np.array([part for site in sites for part in site.parts]).reshape(-1, 4).T
        (self.high, self.low, self.current), self.sign = parts[:3].astype(np.int64), parts[3]
        self.sums = sparse(
            self.sign, self.row, np.arange(len(self.row)), (len(sites), len(self.row))
        )

    @property
    def unit(self) -> Floats:
        """File units in one per unit."""
        base, kind = self.grid.base_mva, self.kind
        units = 180 / np.pi, 1 / self.volts, base
        kiloamperes = base / self.grid.feeder._nodes.kv[self.bus]
        return np.select([IS_ANGLE[kind], IS_VOLTAGE[kind], IS_POWER[kind]], units, kiloamperes)

    def factors(self, state: FeederState) -> tuple[Any, Any]:
        """Each part's voltage and current."""
        v, currents = np.append(state.v, 0), np.append(state.currents, state.conductor_currents)
        return v[self.high] - v[self.low], currents[self.current]

    def phasors(self, state: FeederState) -> Any:
        (v, i), kind = self.factors(state), self.kind[self.row]
        return self.sums @ np.select([IS_VOLTAGE[kind], IS_POWER[kind]], [v, v * i.conj()], i)

    def read(self, state: FeederState) -> Floats:
        """In per unit and radians."""
        found, kind = self.phasors(state), self.kind
        kinds = [IS_ANGLE[kind], IS_REACTIVE[kind], IS_POWER[kind]]
        return np.select(kinds, [np.angle(found), found.imag, found.real], np.abs(found))


class Layout(Quantities):
    """The meters' quantities, and after them the forecast's.

    Those are, in P and then in Q: each device's injection, less its group's departure from the
    file; for each leg but a device's first, what it has beyond its usual share; and each group's
    departure. The last is the size of the factor on the sources.
    """

    def __init__(self, net: Feeder, kind: Ints, sites: list[Site]) -> None:
        super().__init__(net, kind, sites)
        grid, usual = self.grid, usual_state(self.grid)
        self.legs = legs = live_legs(grid)
        self.devices, first, self.device = np.unique(
            net._legs.element[legs], return_index=True, return_inverse=True
        )
        count, powers = len(self.devices), usual.leg_powers[legs]
        self.widths = np.bincount(self.device, minlength=count)
        self.totals = sparse(1.0, self.device, np.arange(len(legs)), (count, len(legs)))
        self.usual = -(self.totals @ powers)
        sizes = np.abs(powers) + 1e-9
        self.share = sizes / (self.totals @ sizes)[self.device]
        self.later = np.setdiff1d(np.arange(len(legs)), first)

        # Loads rise and fall together, phase by phase, and so does the sun.
        turns = np.angle((grid.incidence @ usual.v)[legs[first]]) * _SECTORS / np.pi
        kinds = net._elements.kinds[self.devices]
        group = np.where(self.widths > 2, _SECTORS, turns.round().astype(int) % _SECTORS)
        group = np.select([kinds == "load", kinds == "pvsystem"], [group, _SECTORS + 1], -1)
        names = np.unique(group[group >= 0])
        self.group, self.groups = np.where(group < 0, -1, names.searchsorted(group)), len(names)
        self._covered: tuple[bytes | None, Any] = None, None
        self.device_bus = net._elements.bus[net._legs.start[legs[first]]]

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def forecast_kinds(self) -> Ints:
        half = len(self.legs) + self.groups
        return np.repeat([CODES["p_inj"], CODES["q_inj"], CODES["vm"]], [half, half, 1])

    @cached_property
    def buses(self) -> Ints:
        """Where each quantity stands, of both sorts."""
        head, at = self.grid.bus[-1], self.device_bus
        half = np.concatenate([at, at[self.device[self.later]], np.full(self.groups, head)])
        return np.concatenate([self.bus, half, half, [head]])

    @cached_property
    def owner(self) -> Ints:
        """For each meter of one device's power or current: that device. Otherwise -1."""
        feeder = self.grid.feeder
        elements = np.append(feeder._legs.element, feeder._elements.owner)[self.current]
        mine = positions(self.devices, len(feeder._elements.names))[elements]
        mine[IS_VOLTAGE[self.kind[self.row]]] = -1
        low, high = np.full(len(self), len(self.devices)), np.full(len(self), -1)
        np.minimum.at(low, self.row, mine)
        np.maximum.at(high, self.row, mine)
        return np.where(low == high, high, -1)

    @cached_property
    def on_legs(self) -> Any:
        """For each meter of a sum of legs' powers, a 1 at each of those live legs."""
        total = len(self.grid.leg_y)
        is_leg = IS_POWER[self.kind[self.row]] & (self.current < total)
        is_leg &= np.bincount(self.row[~is_leg], minlength=len(self))[self.row] == 0
        columns = positions(self.legs, total)[self.current[is_leg]]
        return sparse(1.0, self.row[is_leg], columns, (len(self), len(self.legs)))

    @cached_property
    def by_legs(self) -> Any:
        return self.on_legs.T.tocsr()

    @cached_property
    def physics(self) -> Reduced:
        kind, total = self.kind[self.row], len(self.grid.leg_y)
        has_voltage = IS_VOLTAGE[kind] | IS_POWER[kind]
        pairs = np.array([self.high[has_voltage], self.low[has_voltage]])
        pairs = np.unique(np.hstack([pairs, leg_pairs(self.grid, self.legs)]), axis=1)
        conductors = np.unique(self.current[~IS_VOLTAGE[kind] & (self.current >= total)]) - total
        return Reduced(self.grid, pairs, conductors, self.groups)

    @cached_property
    def variables(self) -> tuple[Ints, Ints]:
        """The phasors of `physics` that are each part's voltage and its current."""
        physics, total, count = self.physics, len(self.grid.leg_y), len(self.grid.bus) + 1
        keys = physics.pairs[0] * count + physics.pairs[1]
        of_legs = positions(self.legs, total + 1)[np.minimum(self.current, total)]
        of_conductors = physics.starts[4] + physics.conductors.searchsorted(self.current - total)
        voltages = physics.starts[3] + keys.searchsorted(self.high * count + self.low)
        return voltages, np.where(self.current < total, of_legs, of_conductors)

    def function(self, sites: Ints, centres: Floats, roundings: Floats) -> Rows:
        """The quantities `sites`. An angle is near its centre, and a current's tip is rounded."""
        physics, n = self.physics, self.physics.n
        kind = np.append(self.kind, self.forecast_kinds)[sites]
        voltages, currents = (np.append(a, physics.source) for a in self.variables)
        part = np.minimum(self.row.searchsorted(sites), len(self.row))
        rows = self._powers.take(sites)
        for formula, data, chosen in (
            (size, roundings, ~IS_POWER[kind] & ~IS_ANGLE[kind]),
            (angle, centres, IS_ANGLE[kind]),
        ):
            is_leg = chosen & ~IS_VOLTAGE[kind] & (currents[part] < physics.source)
            if len(at := np.flatnonzero(chosen & ~is_leg)):
                own = np.where(IS_VOLTAGE[kind], voltages[part], currents[part])[at]
                scale = physics.scale[own] if formula is size else np.ones(len(at))
                weights = sparse(scale, at, np.arange(len(at)), (len(sites), len(at)))
                twin = size_twin if formula is size else None
                terms = Terms(formula, np.array([own, n + own]), weights, (data[at] / scale,), twin)
                rows += Rows.of(physics.size, terms)
            if len(at := np.flatnonzero(is_leg)):
                own, across = currents[part[at]], physics.across[currents[part[at]]]
                y = self.grid.leg_y[self.legs[own]]
                given = physics.scale[own], 0.0 * own, y.real, y.imag, data[at], 0.0 * own
                whole = (
                    RECTANGULAR.current_magnitude if formula is size else RECTANGULAR.current_angle
                )
                weights = sparse(1.0, at, np.arange(len(at)), (len(sites), len(at)))
                columns = np.array([own, n + own, across, n + across])
                rows += Rows.of(physics.size, Terms(whole, columns, weights, given))
        return rows

    @cached_property
    def _powers(self) -> Rows:
        """All quantities, with empty rows for those that are no powers."""
        physics, n, legs = self.physics, self.physics.n, len(self.legs)
        voltages, currents = self.variables
        is_power = IS_POWER[self.kind[self.row]]
        others = np.flatnonzero(is_power & (currents >= legs))
        # A leg's power is v conj(j) + conj(y) v conj(v), and a conductor's v conj(i).
        first = np.concatenate([physics.across, physics.across, voltages[others]])
        second = np.concatenate([np.arange(legs), physics.across, currents[others]])
        factors = physics.scale[second] + 0j
        factors[legs : 2 * legs] = self.grid.leg_y[self.legs].conj()
        count = len(first)
        of_legs = selection(np.arange(legs), count) + selection(legs + np.arange(legs), count)
        of_parts = picking(np.where(is_power & (currents < legs), currents, -1), legs) @ of_legs
        of_parts += sparse(1.0, others, 2 * legs + np.arange(len(others)), (len(self.row), count))
        beyond = (
            selection(self.later, legs)
            - selection(self.device[self.later], len(self.devices), self.share[self.later])
            @ self.totals
        )
        half = sp.vstack(
            [-self.totals @ of_legs, beyond @ of_legs, sp.csr_array((self.groups, count))]
        )
        sums = sp.vstack([self.sums @ of_parts, half, half, sp.csr_array((1, count))], "csr")
        turns = np.where(IS_REACTIVE[np.append(self.kind, self.forecast_kinds)], -1j, 1)
        sums = sp.diags_array(turns) @ sums @ sp.diags_array(factors)
        weights = sp.hstack([sums.real, -sums.imag], "csr")
        columns = np.array([first, n + first, second, n + second])
        terms = Terms(RECTANGULAR.cross, columns, weights, (), RECTANGULAR.cross_twin)

        member, own = np.flatnonzero(self.group >= 0), np.arange(self.groups)
        rows = np.append(member, legs + own)
        places = physics.starts[0] + np.append(self.group[member], own)
        blocks = [Rows(sp.csr_array((len(self), physics.size)))]
        for offset, usual in ((0, self.usual.real), (n, self.usual.imag)):
            values = np.append(-usual[member], np.ones(self.groups))
            blocks.append(
                Rows(sparse(values, rows, offset + places, (half.shape[0], physics.size)))
            )
        blocks.append(Rows(sp.csr_array((1, physics.size))))
        return Rows(stack(blocks).linear, (terms,))

    def coverage(self, sites: Ints) -> tuple[Any, Any]:
        """By P and Q, and by device: whether these meters give its total; and its parts read."""
        known, sites = self._covered, sites[self.owner[sites] >= 0]
        if known[0] != sites.tobytes():  # scans seldom differ in it
            known = self._covered = sites.tobytes(), self._coverage(sites)
        return known[1]

    def _coverage(self, sites: Ints) -> tuple[Any, Any]:
        sites = sites[IS_POWER[self.kind[sites]]]
        count, owner = len(self.devices), self.owner[sites]
        key = owner + count * IS_REACTIVE[self.kind[sites]]
        is_total = np.diff(self.on_legs.indptr)[sites] == self.widths[owner]
        first = self.current[self.row.searchsorted(sites[~is_total])]
        distinct = np.unique(first * 2 * count + key[~is_total]) % max(2 * count, 1)
        parts = np.bincount(distinct, minlength=2 * count).reshape(2, count)
        has_total = scatter(key, is_total * 1.0, 2 * count).reshape(2, count) > 0
        return has_total | (parts >= self.widths), parts
