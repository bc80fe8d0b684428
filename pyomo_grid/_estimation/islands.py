"""Estimating the observable islands of a network that is not observable as a whole."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._meters.kinds import IS_INJECTION, ON_BRANCH
from .._meters.measurements import Measurements
from .._meters.observability import find_islands, require_observable
from .._meters.placed import Meters
from .._network.results.result import State, named, spread
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.grid import FUSED
from .._network.tables.wiring import Shares
from ..solvers.arrays import Ints
from .result import Estimate
from .settings import Settings


def by_islands(
    net: Network, table: Measurements, settings: Settings, estimator_of: Any
) -> Estimate:
    """Unobservable branches are opened, and each island gets a reference of its own."""
    meters = Meters.place(net, table, settings.zero_injection)
    grid, islands = meters.grid, find_islands(meters)
    seen = np.flatnonzero(islands.label >= 0)
    if not len(seen):
        require_observable(meters)
    seen = seen[np.argsort(~np.isin(seen, grid.reference), kind="stable")]
    references = seen[np.unique(islands.label[seen], return_index=True)[1]]
    unknown, size = grid.branch_rows[~islands.branches], len(net.bus)
    part = _seen_part(net, seen, references, unknown)
    usable = ~IS_INJECTION[meters.table.kind]
    usable[~usable] = islands.interior[meters.site[~usable]]
    usable &= ~(meters.of_kind("p_cut") | meters.of_kind("q_cut"))
    estimator = estimator_of(part, replace(settings, zero_injection=False, islands=False))
    result = estimator._estimate(_by_site(meters[usable]))

    buses, branches = result.buses, result.branches
    buses["energized"] = grid.bus_places >= 0
    buses["island"] = spread(part._grid.island + 1, part._grid.bus_rows, size, 0)
    buses.loc[spread(~islands.interior, grid.bus_rows, size, False), ["p", "q"]] = np.nan
    unknown = np.append(unknown, grid.link_rows)
    branches.loc[unknown + 1, "in_service"] = True
    branches[["from_bus", "to_bus"]] = net.branch[:, [c.F_BUS, c.T_BUS]].astype(np.int64)
    branches.loc[unknown + 1, ["p_from", "q_from", "p_to", "q_to", "loading"]] = np.nan
    if "checked" in buses:
        for table, is_unseen in (
            (buses, buses["p"].isna() & buses["energized"]),
            (branches, branches["p_from"].isna()),
        ):
            table.loc[is_unseen, ["checked", "rests_on"]] = False, "no reading"
    named(buses, net, "buses")
    named(branches, net, "branches")
    readings = result._readings
    is_given = ~np.isin(readings.given.ids, meters.given.ids[len(meters.source) :])
    readings = replace(readings, rows=readings.rows[is_given[readings.rows]])
    vm, va = buses[["vm", "va"]].to_numpy()[grid.bus_rows].T
    powers = branches[["p_from", "p_to"]].to_numpy() + 1j * branches[["q_from", "q_to"]].to_numpy()
    flows, taps = np.nan_to_num(powers[grid.branch_rows].T.ravel()), net._ratios
    state = _SeenState(
        net,
        np.nan_to_num(vm, nan=1.0),
        np.radians(va),
        flows,
        None,
        taps,
        is_seen=islands.interior & ~np.isnan(vm),
    )
    return result._with(network=net, measurements=readings, _readings=readings, _state=state)


@dataclass(frozen=True, eq=False)
class _SeenState(State):
    """Of a network whose meters see only some of the live buses whole."""

    is_seen: Any = None
    is_whole = False

    @cached_property
    def shares(self) -> Shares:
        wiring, (devices, links) = self.net._wiring, super().shares
        known = np.append(np.where(self.is_seen, 1.0, np.nan), 1.0)[wiring.node_places]
        return Shares(devices * known[wiring.nodes], links * known[wiring.link_nodes[0]])


def _seen_part(net: Network, seen: Ints, references: Ints, unknown: Ints) -> Network:
    """Buses that links join become other names for one, as the readings' sums have them."""
    grid, bus, branch = net._grid, net.bus.copy(), net.branch.copy()
    bus[:, c.BUS_TYPE] = c.ISOLATED
    bus[:, [c.PD, c.QD]] = 0.0  # without the generators, the loads would be a false forecast
    bus[grid.bus_rows[seen], c.BUS_TYPE] = c.PQ
    bus[grid.bus_rows[references], c.BUS_TYPE] = c.REF
    bus[grid.bus_rows[np.setdiff1d(references, grid.reference)], c.VA] = 0.0
    bus[grid.bus_rows, c.GS], bus[grid.bus_rows, c.BS] = net.base_mva * np.array(
        [grid.shunt.real, grid.shunt.imag]
    )
    branch[grid.branch_rows, c.F_BUS], branch[grid.branch_rows, c.T_BUS] = grid.numbers[
        [grid.start, grid.end]
    ]
    branch[
        np.concatenate([unknown, grid.link_rows, grid.branch_rows[grid.start == grid.end]]),
        c.BR_STATUS,
    ] = 0
    aliases = np.setdiff1d(np.flatnonzero(grid.bus_places >= 0), grid.bus_rows)
    fused = np.column_stack([net.bus_numbers[aliases], grid.numbers[grid.bus_places[aliases]]])
    extras = dict(net.extras) | ({FUSED: fused} if len(aliases) else {})
    tables = {"bus": bus, "branch": branch, "gen": net.gen[:0], "gencost": None}
    return net.replace(**tables, extras=extras, equipment=None)


def _by_site(meters: Meters) -> Measurements:
    grid, table = meters.grid, meters.table
    if not (meters.composition or table.equipment.any()):
        return table
    on_branch, element = ON_BRANCH[table.kind], grid.numbers[meters.buses]
    element[on_branch] = np.tile(grid.branch_rows + 1, 2)[meters.site[on_branch]]
    at_to = on_branch & (meters.site >= grid.branches)
    return replace(table, element=element, at_to=at_to, equipment=None)
