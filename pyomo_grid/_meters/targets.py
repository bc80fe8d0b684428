"""What each reading is on: a site of the grid, or something inside one of its buses."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Ints, positions
from .kinds import IS_INJECTION, IS_SETTING, ON_BRANCH


class On(IntEnum):
    SITE = 0
    DEVICE = 1
    LINK = 2
    SHUNT = 3
    ROW = 4  # one of the bus rows that links have made one bus


class Targets(NamedTuple):
    """`site` is -1 on dead equipment. Inside a bus it is that bus, and `item` is `Wiring`'s."""

    site: Ints
    on: Ints
    item: Ints

    def among(self, rows: Any) -> "Targets":
        return Targets(*(part[rows] for part in self))


def targets(net: Network, table: Any) -> Targets:
    grid, kind = net._grid, table.kind
    is_named, is_setting = table.equipment.astype(bool), IS_SETTING[kind]
    on_branch = ON_BRANCH[kind] & ~is_named
    at_bus = ~(on_branch | is_named | is_setting)
    rows = table.element - 1
    rows[at_bus] = net._rows_of(table.element[at_bus])
    unknown = ~is_named & ((rows < 0) | (~at_bus & (rows >= len(net.branch))))
    if unknown.any():
        raise InputError(f"reading {table.ids[unknown][0]!r} is at no bus or branch of {net.name}")
    found = Targets(np.zeros(len(kind), np.intp), np.zeros(len(kind), np.int8), rows)
    branches = grid.branch_places[rows[on_branch]]
    found.site[on_branch] = np.where(
        branches < 0, -1, branches + grid.branches * table.at_to[on_branch]
    )
    if is_named.any():
        at_bus[_place_named(net, table, np.flatnonzero(is_named & ~is_setting), found)] = True
    found.site[at_bus] = grid.bus_places[rows[at_bus]]
    if len(grid.link_rows):
        ends = net._rows_of(net.branch[grid.link_rows][:, [c.F_BUS, c.T_BUS]])
        found.on[at_bus & IS_INJECTION[kind] & np.isin(rows, ends)] = On.ROW
        at = np.flatnonzero(on_branch)
        links = positions(grid.link_rows, len(net.branch))[rows[at]]
        at, links = at[links >= 0], links[links >= 0]
        found.site[at], found.on[at], rows[at] = grid.bus_places[ends[links, 0]], On.LINK, links
    return found


def catalogued(net: Network, table: Any, rows: Ints) -> tuple[np.ndarray, Ints]:
    """The equipment's table and row for these readings."""
    catalogue = net._equipment._catalogue
    at = catalogue.index.get_indexer(table.equipment[rows])
    if (at < 0).any():
        first = rows[at < 0][0]
        raise InputError(
            f"reading {table.ids[first]!r} is on {table.equipment[first]!r}, which {net.name} lacks"
        )
    return catalogue["table"].to_numpy()[at], catalogue["row"].to_numpy()[at]


def _place_named(net: Network, table: Any, named: Ints, found: Targets) -> Ints:
    """Returns the readings at nodes, whose `item` is then their bus's row."""
    wiring, (tables, rows) = net._wiring, catalogued(net, table, named)

    def put(name: str, on: On, index: Ints, nodes: Ints, is_live: Any) -> None:
        mine = tables == name
        at, index = named[mine], index[mine]
        found.on[at], found.item[at] = on, index
        found.site[at] = np.where(is_live[index], wiring.node_places[nodes[index]], -1)

    put("generators", On.DEVICE, rows, wiring.nodes, wiring.is_live)
    put("loads", On.DEVICE, wiring.device_of_load(rows), wiring.nodes, wiring.is_live)
    put("switches", On.LINK, wiring.link_of_switch(rows), wiring.link_nodes[0], wiring.is_closed)
    put("shunts", On.SHUNT, rows, wiring.shunt_nodes, wiring.shunt_drawn != 0)
    at_node = tables == "nodes"
    found.item[named[at_node]] = wiring.node_rows[rows[at_node]]
    return named[at_node]


def bus_rows(net: Network, table: Any) -> Ints:
    """The row of the bus at which each meter stands."""
    return _standing(net, table, None)


def whereabouts(net: Network, table: Any) -> dict[str, np.ndarray]:
    """The names of each reading's substation and equipment."""
    equipment = net._equipment
    rows = _standing(net, table, names := np.empty(len(table), object))
    stations = equipment.buses["substation"].to_numpy()
    stations = np.where(stations == "", equipment._labels("buses"), stations)
    return {"substation": stations[rows], "equipment": names}


def _standing(net: Network, table: Any, names: np.ndarray | None) -> Ints:
    is_named, rows = table.equipment.astype(bool), net._rows_of(table.element)
    on_branch = np.flatnonzero((ON_BRANCH | IS_SETTING)[table.kind] & ~is_named)
    branches = table.element[on_branch] - 1
    if names is not None:
        names[:] = net._equipment._labels("buses")[rows]
        names[on_branch] = net._equipment._labels("branches")[branches]
    rows[on_branch] = net._rows_of(net.branch[branches, table.at_to[on_branch] * 1])
    if len(named := np.flatnonzero(is_named)):
        equipment, (tables, places) = net._equipment, catalogued(net, table, named)
        for name in set(tables):
            at, mine, frame = (
                named[tables == name],
                places[tables == name],
                getattr(equipment, name),
            )
            nodes = (
                mine
                if name == "nodes"
                else frame.get("node", frame.get("from_node")).to_numpy()[mine]
            )
            rows[at] = net._rows_of(equipment._bus_of(nodes))
            if names is not None:
                names[at] = equipment._labels(name)[mine]
    return rows
