"""A `Network` from the records that a reader has collected."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import Origin
from .._flow.flow import case_outputs, scheduled
from .._network.physics.ac import Physics
from .._network.tables import columns as c
from .._network.tables.case import AGREED, Network
from .._network.tables.equipment import Equipment, Source
from .._network.tables.fields import END_SHUNTS, MODES, POSITIONS, RATINGS
from .._network.tables.ratings import PLAIN
from .._network.tables.totals import SUMMED, own_fields, totals

_ANY_POWER = 9999.0


class Parts:
    """Powers are in MW and Mvar, and impedances in per unit. Adding returns the new row."""

    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.bus: list[list[float]] = []
        self.gen: list[list[float]] = []
        self.branch: list[list[float]] = []
        self.end_shunts: list[list[float]] = []
        self.limits: list[tuple[float, ...]] = []
        self.modes: dict[int, int] = {}  # by generator's row
        self.records: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.lines: dict[str, list[int]] = defaultdict(list)
        self.row_of: dict[int, int] = {}
        self.positions: dict[int, tuple[float, float]] = {}  # by bus number

    def add(self, table: str, /, **record: Any) -> int:
        line = record.pop("line", None)
        self.records[table].append(record)
        if line:
            self.lines[
                {"buses": "bus", "generators": "gen", "branches": "branch"}.get(table, table)
            ].append(line)
        return len(self.records[table]) - 1

    def add_bus(
        self,
        number: int,
        kind: int,
        kv: float,
        voltage: tuple[float, float],
        limits: tuple[float, float] = (0.9, 1.1),
        areas: tuple[float, float] = (1, 1),
        **record: Any,
    ) -> int:
        """Returns the bus's own node, which is a new one unless `node` is given."""
        if "node" not in record:
            record["node"] = self.add("nodes", bus=number)
        if position := record.pop("position", None):
            self.positions[number] = position
        self.row_of[number] = self.add("buses", bus=number, **record)
        self.bus.append([number, kind, 0, 0, 0, 0, areas[0], *voltage, kv, areas[1], *limits[::-1]])
        return int(record["node"])

    def home(self, number: int) -> int:
        return int(self.records["buses"][self.row_of[number]]["node"])

    def bus_at(self, node: int) -> list[float]:
        return self.bus[self.row_of[self.records["nodes"][node]["bus"]]]

    def add_generator(
        self,
        node: int,
        power: complex,
        held: float,
        on: bool = True,
        p_range: tuple[float, float] = (-_ANY_POWER, _ANY_POWER),
        q_range: tuple[float, ...] = (-_ANY_POWER, _ANY_POWER),
        **record: Any,
    ) -> int:
        """`held` is the voltage at its own bus."""
        outputs = power.real, power.imag, *q_range[::-1], held, record.pop("mva", self.base_mva)
        self.gen.append([self.bus_at(node)[c.BUS_I], *outputs, on, *p_range[::-1]])
        return self.add("generators", node=node, in_service=on, **record)

    def add_branch(
        self,
        nodes: tuple[int, int],
        impedance: complex,
        shunts: tuple[complex, complex] = (0j, 0j),
        turn: tuple[float, float] = (0.0, 0.0),
        ratings: tuple[float, ...] = (0.0, 0.0, 0.0),
        on: bool = True,
        limits: tuple[float, ...] = PLAIN,
        **record: Any,
    ) -> int:
        """`turn` is the ratio and the shift at the from end, whose shunt lies behind them.

        `limits` is its row of the field that says what the ratings limit.
        """
        self.limits.append(limits)
        ends = [self.bus_at(node)[c.BUS_I] for node in nodes]
        charging = 2 * min(shunts[0].imag, shunts[1].imag, key=abs)
        self.branch.append(
            [*ends, impedance.real, impedance.imag, charging, *ratings, *turn, on, -360, 360]
        )
        self.end_shunts.append([part for y in shunts for part in (y.real, y.imag - charging / 2)])
        return self.add("branches", from_node=nodes[0], to_node=nodes[1], **record)

    def network(self, name: str, where: str, source: Source | None) -> Network:
        equipment = Equipment.of(source, **self.records)
        bus = np.array(self.bus, float).reshape(-1, 13)
        bus[:, SUMMED] = totals(bus, equipment)
        extras = own_fields(bus, equipment, {})
        extras["bus_name"] = [[label] for label in equipment._labels("buses")]
        if np.any(self.end_shunts):
            extras[END_SHUNTS] = np.array(self.end_shunts, float)
        if set(self.limits) - {PLAIN}:
            extras[RATINGS] = np.array(self.limits, float)
        if self.modes:
            extras[MODES] = np.array([(row + 1, mode) for row, mode in self.modes.items()], float)
        if self.positions:
            extras[POSITIONS] = np.array([(n, *xy) for n, xy in self.positions.items()], float)
        tables = bus, np.array(self.gen, float), np.array(self.branch, float)
        origin = Origin(where, dict(self.lines))
        return Network(name, self.base_mva, *tables, None, extras, origin, equipment, AGREED)


def with_missing_voltages(net: Network, missing: Any) -> Network:
    """Buses without a stored voltage get the one at which they balance beside the others."""
    from scipy.sparse.linalg import splu

    grid = net._grid
    unknown = missing[grid.bus_rows]
    unknown &= np.isin(grid.island, grid.island[~unknown])
    if not unknown.any():
        return net
    physics, voltage = Physics(grid), grid.case_vm * np.exp(1j * grid.case_va)
    rows, power = physics.admittances()[unknown], scheduled(physics, case_outputs(net))[unknown]
    try:
        solve = splu(rows[:, unknown].tocsc()).solve
    except RuntimeError:
        return net
    pull, current = rows[:, ~unknown] @ voltage[~unknown], 0.0
    for _ in range(20):
        found = solve(current - pull)
        if not (np.abs(np.abs(found) - 1) < 0.5).all():
            break
        voltage[unknown], current = found, (power / found).conj()
    bus = net.bus.copy()
    bus[grid.bus_rows[unknown], c.VM] = np.abs(voltage[unknown])
    bus[grid.bus_rows[unknown], c.VA] = np.angle(voltage[unknown], deg=True)
    return replace(net, bus=bus)
