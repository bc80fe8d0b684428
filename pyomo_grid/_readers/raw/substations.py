"""The nodes and switches of RAW's substation data, and which terminal is at which node."""

from collections import Counter
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._network.edits.topology import with_switches
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.grid import components
from ..assembly import Parts
from .records import Record


class Substations:
    def __init__(self, parts: Parts, records: list[Record], origins: dict[int, Record]) -> None:
        self._parts = parts
        self._places: dict[int, dict[str, Any]] = {}
        self._terminals: dict[tuple[Any, ...], int] = {}
        self.nodes: dict[int, Record] = {}
        for station in records:
            self._read(station, origins)

    def place_of(self, number: int) -> dict[str, Any]:
        """A bus's own node, substation and position, if it is in a substation."""
        return self._places.get(number, {})

    def connect(self) -> None:
        for record in self.nodes.values():
            if record.whole("I") not in self._parts.row_of:
                raise record.error(f"there is no bus {record.whole('I')}")

    def node(self, number: int, letter: str, own: str, *others: int) -> int:
        return self._terminals.get((number, letter, own, *sorted(others)), self._parts.home(number))

    def _changes_buses(self) -> bool:
        """Whether the switches part or join what the bus records have."""
        switches = [s for s in self._parts.records["switches"] if s["closed"]]
        buses = np.array([node["bus"] for node in self._parts.records["nodes"]])
        a, b = (np.array([s[end] for s in switches], int) for end in ("from_node", "to_node"))
        part, used = components(len(buses), a, b), list(self._terminals.values())
        homes = [self._parts.home(number) for number in buses[used].tolist()]
        return bool((buses[a] != buses[b]).any() or (part[used] != part[homes]).any())

    def split(self, net: Network) -> Network:
        """The network as its switches have it. A part that is split off has its nodes' voltage."""
        if not self._changes_buses():
            return net
        count, net = len(net.bus), with_switches(net, net._equipment.switches["closed"].to_numpy())
        bus, gen, table = net.bus.copy(), net.gen.copy(), net._equipment.generators
        for row, node in enumerate(net._equipment.buses["node"][count:], count):
            record, here = self.nodes[node], gen[:, c.GEN_BUS] == bus[row, c.BUS_I]
            voltage = record.number("VM", 1.0), record.number("VA")
            if voltage[0] > 0 and voltage != (1.0, 0.0):
                bus[row, [c.VM, c.VA]], gen[here, c.VG] = voltage, voltage[0]
            else:
                here &= (table["regulated_bus"] < 0).to_numpy()
                gen[here, c.VG] = table["setpoint"][here]
        return net.replace(bus=bus, gen=gen, origin=net.origin)

    def _read(self, station: Record, origins: dict[int, Record]) -> None:
        parts, label = self._parts, station.text("IS")
        nodes: dict[int, int] = {}
        degrees: Counter[int] = Counter()

        def find(record: Record, name: str) -> int:
            if record.whole(name) not in nodes:
                raise record.error(f"substation {label} has no node {record.whole(name)}")
            return nodes[record.whole(name)]

        dead = set()
        for record in station.more:
            names = {"name": record.text("NAME")}
            if record.kind == "node":
                names["id"] = f"node {label}/{record.text('NI')}"
                nodes[record.whole("NI")] = row = parts.add("nodes", bus=record.whole("I"), **names)
                self.nodes[row] = record
                dead |= set() if record.is_on else {row}
            elif record.kind == "switch":
                a, b = find(record, "NI"), find(record, "NJ")
                pair = "-".join([record.text("NI"), record.text("NJ"), record.text("CKT", "1")])
                names["id"] = f"switch {label}/{pair}"
                closed = record.is_on and not {a, b} & dead
                origins[parts.add("switches", from_node=a, to_node=b, closed=closed, **names)] = (
                    record
                )
                degrees.update((a, b) if closed else ())
            else:
                letter = record.text("TYPE").upper()
                count = {"B": 1, "2": 1, "3": 2}.get(letter, 0)
                others = sorted(record.whole(3 + k) for k in range(count))
                key = (
                    record.whole("I"),
                    "B" if count else letter,
                    record.text(3 + count, "1"),
                    *others,
                )
                self._terminals[key] = find(record, "NI")
        name = station.text("NAME") or f"substation {label}"
        shared = {"substation": name, "position": _position(station)}
        # A bus's number stays with its best connected node, which is its busbar.
        for node in sorted(nodes.values(), key=lambda node: (degrees[node], -node)):
            self._places[parts.records["nodes"][node]["bus"]] = {"node": node} | shared


def _position(station: Record) -> tuple[float, float] | None:
    """PSS/E writes 0, 0 for none. No calculation needs it, so a bad one does not stop the read."""
    try:
        position = station.number("LONGITUDE"), station.number("LATITUDE")
    except InputError:
        return None
    return position if any(position) else None
