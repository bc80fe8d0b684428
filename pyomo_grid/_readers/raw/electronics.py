"""RAW's DC lines and FACTS devices, as loads and as generators without real power."""

from typing import Any

import numpy as np

from ..._network.tables import columns as c
from . import converters
from .records import Record


class Electronics:
    def __init__(self, reader: Any) -> None:
        self._reader, self._parts = reader, reader.parts

    def _add_link(self, record: Record, letter: str, drawn: list[complex]) -> list[int]:
        name, rows = record.text("NAME"), []
        nodes = [
            self._reader.substations.node(self._reader.number(end), letter, name)
            for end in record.more
        ]
        for k, (node, power) in enumerate(zip(nodes, drawn, strict=True), 1):
            ends = {"id": f"DC {name} end {k}", "node": node, "p": power.real, "q": power.imag}
            rows.append(self._parts.add("loads", kind="dc", **ends))
        sizes = [end.number("SMAX") or np.inf for end in record.more]
        most = min(sizes) if np.isfinite(min(sizes)) else np.nan
        limits = {"min_mw": -most, "max_mw": most}
        row = self._parts.add("dc_links", id=name, from_load=rows[0], to_load=rows[1], **limits)
        self._reader.origins["dc_links"][row] = record
        return nodes

    def line_commutated(self, record: Record) -> None:
        if not record.whole("MDC"):
            return
        if not all(bridge.number("NB") > 0 for bridge in record.more):
            power = f"{abs(record.number('SETVL')):g} {'A' if record.whole('MDC') == 2 else 'MW'}"
            self._reader.ignored["DC line without bridges"].append(
                f"{record.text('NAME')} ({power})"
            )
            return
        voltages = [
            self._parts.bus[self._parts.row_of[self._reader.number(end)]][c.VM]
            for end in record.more
        ]
        self._add_link(record, "D", converters.line_commutated(record, voltages))

    def voltage_sourced(self, record: Record) -> None:
        if not (record.whole("MDC", 1) and all(end.whole("TYPE") for end in record.more)):
            return
        drawn = []
        for end, power in zip(record.more, converters.voltage_sourced(record), strict=True):
            factor = (
                float(np.clip(end.number("ACSET", 1.0), -1, 1))
                if end.whole("MODE", 1) == 2
                else 1.0
            )
            drawn.append(complex(power, -abs(power) * np.sqrt(1 - factor**2) / (factor or 1.0)))
        for k, (end, node) in enumerate(
            zip(record.more, self._add_link(record, "V", drawn), strict=True), 1
        ):
            if end.whole("MODE", 1) == 1:
                limits = end.number("MINQ", -9999), end.number("MAXQ", 9999)
                label = f"DC {record.text('NAME')} end {k} control"
                self._hold_voltage(end, node, label, end.number("ACSET", 1.0), limits)

    def facts(self, record: Record) -> None:
        name = record.text("NAME")
        if record.whole("MODE", 1) and record.whole("J"):
            self._reader.ignored["series FACTS device"].append(
                f"{name} ({record.number('PDES'):g} MW)"
            )
        elif record.whole("MODE", 1):
            node, most = (
                self._reader.substations.node(self._reader.number(record), "A", name),
                record.number("SHMX", 9999),
            )
            self._hold_voltage(
                record, node, f"FACTS {name}", record.number("VSET", 1.0), (-most, most)
            )

    def _hold_voltage(
        self, record: Record, node: int, label: str, setpoint: float, limits: tuple[float, float]
    ) -> None:
        """As a generator without real power."""
        bus = self._parts.bus_at(node)
        bus[c.BUS_TYPE] = max(bus[c.BUS_TYPE], c.PV)
        names = {"id": label, "line": record.line}
        names |= self._reader.regulation(record, "VSREG", bus, setpoint)
        row = self._parts.add_generator(node, 0j, p_range=(0.0, 0.0), q_range=limits, **names)
        self._reader.origins["controls"][row] = record
