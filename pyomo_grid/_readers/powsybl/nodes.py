"""The nodes, switches and buses of a pypowsybl network."""

from typing import Any

import numpy as np
import pandas as pd

from ..._network.tables import columns as c
from ..._network.tables.equipment import TERMINAL
from ..._network.tables.grid import components
from ..assembly import Parts
from .tables import table


class Nodes:
    """Numbers a bus for each group of nodes that closed switches join, once a terminal is on it."""

    def __init__(self, theirs: Any, parts: Parts) -> None:
        self._parts, self.levels = parts, table(theirs, "voltage_levels")
        stations = table(theirs, "substations")["name"]
        self._stations = {k: name or k for k, name in stations.items()}
        places = theirs.get_extensions("substationPosition")[["longitude", "latitude"]]
        self._positions = {k: (x, y) for k, x, y in places.itertuples() if np.isfinite(x + y)}
        self._buses = table(theirs, "buses")
        self._rows: dict[tuple[str, Any], int] = {}
        self._levels: list[str] = []
        self._merged = self._internal_connections(theirs)
        self.has_voltage: list[bool] = []
        self.number_of: dict[str, int] = {}
        for name, row in table(theirs, "bus_breaker_view_buses").iterrows():
            if self.levels.at[row["voltage_level_id"], "topology_kind"] == "BUS_BREAKER":
                self._node(row["voltage_level_id"], name, id=name, name=row["name"])
        for name, row in table(theirs, "busbar_sections").iterrows():
            self._parts.records["nodes"][self._find(row)] |= {"id": name, "name": row["name"]}
        for name, row in table(theirs, "switches").iterrows():
            ends = {"from_node": self._find(row, "1", ""), "to_node": self._find(row, "2", "")}
            parts.add("switches", id=name, name=row["name"], closed=not row["open"], **ends)
        closed = [s for s in parts.records["switches"] if s["closed"]]
        self._closed = [np.array([s[end] for s in closed], int) for end in ("from_node", "to_node")]
        self._part = components(max(len(self._levels), 1), *self._closed)
        self._degree = np.bincount(np.concatenate(self._closed), minlength=len(self._part))
        self._members = pd.Series(self._part).groupby(self._part).indices

    def terminal(self, row: Any, side: str = "") -> int:
        """The node of a terminal, with its bus made. One that is disconnected gets its own."""
        node, level = self._find(row, side), row[f"voltage_level{side}_id"]
        if row[f"node{side}"] < 0 and not row[f"connected{side}"]:
            end = self.lone_bus(level, id=f"{row.name} open end{side}")
            if row[f"bus_breaker_bus{side}_id"]:
                ends = {"from_node": node, "to_node": end}
                self._parts.add("switches", id=f"{row.name}{TERMINAL}{side}", closed=False, **ends)
            return end
        if self._parts.records["nodes"][node]["bus"] < 0:
            self._add_bus(node, level, row[f"bus{side}_id"])
        return node

    def lone_bus(
        self, level: str, voltage: Any = (np.nan, np.nan), kv: float = 0.0, **record: Any
    ) -> int:
        own = self.levels.loc[level]
        kv, number = kv or own["nominal_v"], len(self._parts.bus) + 1
        self.has_voltage.append(stored := bool(np.isfinite(voltage).all() and voltage[0] > 0))
        limits = np.array([own["low_voltage_limit"], own["high_voltage_limit"]]) / own["nominal_v"]
        limits = np.where(limits > 0, limits, (0.9, 1.1)) if "node" in record else (0.5, 1.5)
        voltage = (voltage[0] / kv, voltage[1]) if stored else (1.0, 0.0)
        record |= {
            "substation": self._stations.get(own["substation_id"], ""),
            "internal": "node" not in record,
        }
        record.setdefault("position", self._positions.get(own["substation_id"]))
        return self._parts.add_bus(number, c.PQ, kv, voltage, (limits[0], limits[1]), **record)

    def finish(self) -> None:
        """Nodes without terminals are said to be at some bus of their voltage level."""
        nodes = self._parts.records["nodes"]
        some = {
            level: nodes[k]["bus"] for k, level in enumerate(self._levels) if nodes[k]["bus"] > 0
        }
        for k, level in enumerate(self._levels):
            nodes[k]["bus"] = nodes[k]["bus"] if nodes[k]["bus"] > 0 else some.get(level, -1)

    def _add_bus(self, node: int, level: str, their_id: str) -> None:
        nodes = self._parts.records["nodes"]
        members = self._members[self._part[node]].tolist() if node < len(self._part) else [node]
        home = max(
            members, key=lambda k: ("name" in nodes[k], self._degree[k] if len(members) > 1 else 0)
        )
        for member in members:
            nodes[member]["bus"] = len(self._parts.bus) + 1
        known = their_id in self._buses.index
        voltage = (
            self._buses.loc[their_id, ["v_mag", "v_angle"]].to_numpy(float)
            if known
            else (np.nan, np.nan)
        )
        label = their_id if known else f"{level} part {len(self._parts.bus) + 1}"
        name = (
            nodes[home].get("name")
            or ("name" in nodes[home] and nodes[home]["id"])
            or (known and self._buses.at[their_id, "name"])
        )
        self.lone_bus(level, voltage, node=home, id=label, name=name or "")
        self.number_of[label] = len(self._parts.bus)

    def _find(self, row: Any, side: str = "", level_side: str | None = None) -> int:
        level = row[f"voltage_level{side if level_side is None else level_side}_id"]
        number = row[f"node{side}"]
        if number < 0:
            return self._node(level, row[f"bus_breaker_bus{side}_id"])
        return self._node(
            level, key := self._merged.get((level, number), number), id=f"{level} node {key}"
        )

    def _node(self, level: str, key: Any, **names: str) -> int:
        if (level, key) not in self._rows:
            self._rows[level, key] = row = self._parts.add("nodes", bus=-1, **names)
            self._levels += [""] * (row - len(self._levels)) + [level]
        return self._rows[level, key]

    def _internal_connections(self, theirs: Any) -> dict[tuple[str, int], int]:
        """Nodes that a plain wire joins are one."""
        merged: dict[tuple[str, int], int] = {}
        for level in self.levels.index[self.levels["topology_kind"] == "NODE_BREAKER"]:
            wires = theirs.get_node_breaker_topology(level).internal_connections.to_numpy(int)
            if len(wires):
                label = components(wires.max() + 1, *wires.T)
                first = np.unique(label, return_index=True)[1][label]
                merged |= {(level, k): int(first[k]) for k in np.unique(wires).tolist()}
        return merged
