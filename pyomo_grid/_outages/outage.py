"""What a contingency takes from a network, with all that it cuts off, and the network it leaves."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._errors import unwarned
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.grid import components
from ..solvers.arrays import Bools, Floats, Ints, scatter
from .contingency import Contingency
from .islanding import Splits, surviving

_none: Any = partial(np.zeros, 0, int)
_UNLIMITED = 1e9  # MW


@dataclass(frozen=True, eq=False)
class Outage:
    """It holds for any dispatch of its network. Buses are rows of the network that is left."""

    contingency: Contingency
    branches: Ints  # live ones that are opened, or that lead to a lost bus
    dead: Ints = field(default_factory=_none)
    devices: Ints = field(
        default_factory=_none
    )  # of `Wiring`: all the generators and loads that stop
    new_slacks: Ints = field(default_factory=_none)
    old_slacks: Ints = field(default_factory=_none)  # that are slack buses no longer
    splits: bool = False  # whether more is dead than the buses that it names
    is_rewired: bool = False  # whether it parts a bus, so that the live buses are others

    @property
    def keeps_slacks(self) -> bool:
        return not (len(self.new_slacks) or len(self.old_slacks))


class Outages:
    """Makes the `Outage` of each contingency. With `islands`, one that can carry itself lives."""

    def __init__(self, net: Network, islands: bool = False) -> None:
        self._net, self._grid, self._islands = net, net._grid, islands
        self._splits = Splits(net._grid)

    def __call__(self, contingency: Contingency) -> Outage:
        grid, splits = self._grid, self._splits
        branches = grid.branch_places[contingency.rows("branches")]
        if contingency.kind == "branch" and (branch := branches[0]) >= 0:
            if not splits.splits[branch]:
                return Outage(contingency, branches)
            if not (splits.takes_slack[branch] or self._islands):
                is_dead = np.append(splits.cut_off(branch), False)[grid.bus_places]
                devices = self._stopped(contingency, self._net._wiring.rows, is_dead)
                return Outage(contingency, branches, np.flatnonzero(is_dead), devices, splits=True)
        return self._searched(contingency)

    def _searched(self, contingency: Contingency) -> Outage:
        net, grid, wiring = self._net, self._grid, self._net._wiring
        after, lost = _opened(net, contingency, "switches"), contingency.rows("buses")
        parents = former_rows(net, after)
        island = np.append(grid.island, -1)[grid.bus_places[parents]]
        island[after.bus[:, c.BUS_TYPE] == c.ISOLATED] = island[lost] = -1
        ends = after._rows_of(after.branch[:, [c.F_BUS, c.T_BUS]].T)
        is_closed = (after.branch[:, c.BR_STATUS] > 0) & (island[ends] >= 0).all(axis=0)
        is_closed[contingency.rows("branches")] = False
        part = components(len(after.bus), *ends[:, is_closed])

        rows = wiring.rows if after is net else device_rows(net, after)
        sizes = self._capacities.copy()
        sizes[contingency.rows("generators")] = 0.0
        at = rows[: len(sizes)]
        capacity = scatter(at, sizes, len(part)) * (island >= 0)
        # Where a slack bus is parted, its role goes with its largest generator.
        is_slack = np.zeros(len(part), bool)
        for slack in np.flatnonzero(grid.is_slack):
            own = sizes * (grid.bus_places[wiring.rows[: len(sizes)]] == slack) * (island[at] >= 0)
            is_slack[at[np.argmax(own)]] |= own.any()
        is_live = surviving(part, island, capacity, is_slack)
        if self._islands:
            drawn = np.bincount(part, after.bus[:, c.PD] * (island >= 0))
            is_live |= (np.bincount(part, capacity) > np.maximum(drawn, 0.0))[part] & (drawn > 0)[
                part
            ]
        is_slack &= is_live
        order = np.lexsort((-capacity, ~is_slack, part))
        leaders = order[np.diff(part[order], prepend=-1) != 0]
        is_slack[leaders[is_live[leaders]]] = True

        was_live = net._is_live_bus[parents]
        is_dead, was_slack = was_live & ~is_live, grid.bus_rows[grid.is_slack]
        is_real = ~after._equipment.buses["internal"].to_numpy()
        links = np.flatnonzero(~is_closed[grid.link_rows])
        is_opened = ~is_closed[grid.branch_rows]
        slacks = np.flatnonzero(is_slack)
        if after is net and not len(links):  # a bus that a link joins to the slack is that bus
            slacks = np.unique(grid.bus_rows[grid.bus_places[slacks]])
        return Outage(
            contingency,
            np.flatnonzero(is_opened),
            np.flatnonzero(is_dead),
            self._stopped(contingency, rows, is_dead),
            np.setdiff1d(slacks, was_slack),
            np.setdiff1d(was_slack, slacks),
            splits=bool(len(np.setdiff1d(np.flatnonzero(is_dead & is_real), lost))),
            is_rewired=after is not net or len(links) > 0,
        )

    @cached_property
    def _capacities(self) -> Floats:
        """By row, of the generators that could be a slack: a STATCOM gives no real power."""
        net, grid = self._net, self._grid
        own = np.clip(net.gen[grid.gen_rows][:, [c.PMAX, c.PG]].max(axis=1), 0.0, _UNLIMITED)
        own *= grid.gen_controls
        is_unrated = grid.is_slack & (grid.at_buses(own) == 0)
        own[grid.first_at_bus(grid.gen_controls) & is_unrated[grid.gen_bus]] = _UNLIMITED
        return scatter(grid.gen_rows, own, len(net.gen))

    def _stopped(self, contingency: Contingency, rows: Ints, is_dead: Bools) -> Ints:
        """A DC link that loses one end stops at both."""
        wiring = self._net._wiring
        stops = is_dead[rows]
        stops[contingency.rows("generators")] = True
        stops[wiring.device_of_load(contingency.rows("loads"))] = True
        stops[self._link_ends] = stops[self._link_ends].any(axis=0)
        count = len(self._net.bus)  # each has a device for what else it may draw
        stops[-count:] &= np.abs(wiring.schedule[-count:]) > 1e-9
        return np.flatnonzero(stops & wiring.is_live)

    @cached_property
    def _link_ends(self) -> Ints:
        links = self._net._equipment.dc_links[["from_load", "to_load"]]
        return self._net._wiring.device_of_load(links.to_numpy(int).T)


def former_rows(net: Network, after: Network) -> Ints:
    """For each bus row of a network with more switches open, the row that it was part of."""
    rows = np.arange(len(after.bus))
    if len(added := rows[len(net.bus) :]):
        rows[added] = net._wiring.node_rows[after._equipment.buses["node"].to_numpy()[added]]
    return rows


def device_rows(net: Network, after: Network) -> Ints:
    """The bus row at which each device of `net` stands there."""
    return after._rows_of(after._equipment._bus_of(net._wiring.nodes))


def _opened(net: Network, contingency: Contingency, table: str) -> Network:
    return _without(net, table, contingency.rows(table))


def _without(net: Network, table: str, rows: Ints) -> Network:
    if not len(rows):
        return net
    with unwarned():
        return net.edit(open=getattr(net._equipment, table)["id"].to_numpy()[rows].tolist())


def left_by(outage: Outage, net: Network) -> Network:
    """`net` is the outage's network, at any dispatch."""
    contingency, loads = outage.contingency, outage.devices - len(net.gen)
    loads = loads[(loads >= 0) & (loads < len(net._equipment.loads))] if len(loads) else loads
    if len(loads):
        loads = loads[~np.isin(net._wiring.rows[net._wiring.device_of_load(loads)], outage.dead)]
    running = net.gen[:, c.GEN_STATUS]
    net = _opened(_without(net, "loads", loads), contingency, "shunts")
    net = _opened(net, contingency, "switches")
    bus, gen, branch = net.bus.copy(), net.gen.copy(), net.branch.copy()
    branch[contingency.rows("branches"), c.BR_STATUS] = 0
    gen[:, c.GEN_STATUS] = running  # the far converter of a stopped link still holds its voltage
    gen[contingency.rows("generators"), c.GEN_STATUS] = 0
    bus[contingency.rows("bus_shunts"), c.GS : c.BS + 1] = 0.0
    kinds = bus[:, c.BUS_TYPE]
    if not outage.keeps_slacks:
        kinds[outage.old_slacks] = np.minimum(kinds[outage.old_slacks], c.PV)
        kinds[outage.new_slacks] = c.REF
    kinds[outage.dead] = c.ISOLATED
    with unwarned():
        return net.replace(bus=bus, gen=gen, branch=branch, origin=net.origin)


def lost_powers(net: Network) -> Floats:
    """By device, the MW of load and of generation that go with it. Converters are neither."""
    wiring, kinds = net._wiring, net._equipment.loads["kind"]
    given = wiring.schedule.real.copy()
    given[wiring.device_of_load(np.flatnonzero(kinds.isin(("dc", "boundary"))))] = 0.0
    return np.maximum([-given, given], 0.0)


def lost_draws(outage: Outage, net: Network) -> Any:
    """The loads and shunts that live buses lose, or None.

    Columns have the bus, then the power that is constant, goes with vm, and goes with its square.
    """
    contingency = outage.contingency
    if contingency.kind == "branch" and not outage.splits:
        return None
    wiring, table, places = net._wiring, net._equipment.loads, net._grid.bus_places
    loads = outage.devices - len(net.gen)
    loads = loads[(loads >= 0) & (loads < len(table))]
    devices, shunts = wiring.device_of_load(loads), contingency.rows("shunts")
    rows = np.concatenate(
        [
            wiring.rows[devices],
            wiring.node_rows[wiring.shunt_nodes[shunts]],
            contingency.rows("bus_shunts"),
        ]
    )
    if not (is_live := ~np.isin(rows, outage.dead) & (places[rows] >= 0)).any():
        return None
    parts, own = np.zeros((3, len(rows)), complex), net.bus[contingency.rows("bus_shunts")]
    for k, (p, q) in enumerate((("ip", "iq"), ("yp", "yq")), 1):
        parts[k, : len(loads)] = table[p].to_numpy()[loads] + 1j * table[q].to_numpy()[loads]
    parts[0, : len(loads)] = -wiring.schedule[devices] - parts[1:, : len(loads)].sum(axis=0)
    parts[2, len(loads) :] = np.append(wiring.shunt_drawn[shunts], own[:, c.GS] - 1j * own[:, c.BS])
    return np.vstack([places[rows], parts / net.base_mva])[:, is_live]
