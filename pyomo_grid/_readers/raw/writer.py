"""A network's state, written into the text of the RAW file that it came from."""

import re
from collections import defaultdict

import numpy as np

from ..._errors import InputError
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.equipment import Source
from .reader import Reader
from .records import RawFile, Record

_NEGLIGIBLE = 1e-3  # MVA


def raw_bytes(net: Network, source: Source, where: str) -> bytes:
    """Only the fields that differ change. Power that no record can take gets a new load."""
    raw = RawFile(source.data.decode(source.encoding), where)
    return _Writer(net, raw).text().encode(source.encoding)


class _Writer:
    def __init__(self, net: Network, raw: RawFile) -> None:
        reader = Reader(raw)
        self._net, self._reader, self._raw = net, reader, raw
        self._changes: dict[int, tuple[Record, dict[int, str]]] = {}
        self._old = old = reader.parts
        if (
            net.bus_numbers[: len(old.bus)].tolist() != [bus[c.BUS_I] for bus in old.bus]
        ) or net.base_mva != old.base_mva:
            raise InputError(
                f"{net.name}: its buses or its base are no longer those of its RAW file"
            )
        self._voltages()
        self._swing_buses()
        self._generators()
        self._electronics()
        self._branches()
        for row, record in reader.origins["switches"].items():
            closed = net._equipment.switches["closed"][row]
            if closed != old.records["switches"][row]["closed"]:
                self._set(record, "STAT", closed, 0)
        for row, record in reader.origins["shunts"].items():
            field = "BINIT" if "BINIT" in record.places else "BL"
            shunt = net._equipment.shunts.iloc[row]
            # Old versions have no status for some.
            is_on = shunt["in_service"] or "STAT" in record.places
            self._set(record, field, shunt["b"] * is_on, 4, 0.0)
            self._set(record, "GL", shunt["g"] * is_on, 4, 0.0)
            self._set(record, "STAT", shunt["in_service"], 0, 1.0)
            for name, value in (("VSWLO", shunt["low"]), ("VSWHI", shunt["high"])):
                self._set(record, name, value, 5, 1.0)
        self._added = self._loads()

    def _set(
        self, record: Record, name: str, value: float, digits: int, default: float = np.nan
    ) -> None:
        if name not in record.places or np.isnan(value):
            return
        if not abs(record.number(name, default) - value) < 0.5 * 10.0**-digits:
            self._write(record, name, value, digits)

    def _write(self, record: Record, name: str, value: float, digits: int) -> None:
        cells = self._changes.setdefault(record.line, (record, {}))[1]
        cells[record.places[name]] = f"{float(value):.{digits}f}"

    def _voltages(self) -> None:
        for row, record in self._reader.origins["bus"].items():
            self._set(record, "VM", self._net.bus[row, c.VM], 8, 1.0)
            self._set(record, "VA", self._net.bus[row, c.VA], 7, 0.0)
            self._set(record, "NVLO", self._net.bus[row, c.VMIN], 5, 0.9)
            self._set(record, "NVHI", self._net.bus[row, c.VMAX], 5, 1.1)
            was, now = self._old.bus[row][c.BUS_TYPE], self._net.bus[row, c.BUS_TYPE]
            if now != c.ISOLATED and (was == c.ISOLATED or now > was):
                self._set(record, "IDE", now, 0, 1.0)
        # Only its nodes can hold the voltage of a part that is split off.
        for node, record in self._reader.substations.nodes.items():
            row = self._net._wiring.node_rows[node]
            if row >= len(self._old.bus) or (record.number("VM", 1.0), record.number("VA")) != (
                1,
                0,
            ):
                self._set(record, "VM", self._net.bus[row, c.VM], 8, 1.0)
                self._set(record, "VA", self._net.bus[row, c.VA], 7, 0.0)

    def _swing_buses(self) -> None:
        """A file's swing bus gives power even without a generator, so another takes its role."""
        net, grid, records = self._net, self._net._grid, self._reader.origins["bus"]
        for place in np.flatnonzero((net.bus[grid.bus_rows, c.BUS_TYPE] == c.REF) & ~grid.is_slack):
            was, now = grid.bus_rows[[place, grid.reference[grid.island[place]]]].tolist()
            if was in records and now in records:
                self._set(records[was], "IDE", c.PV, 0, 1.0)
                self._set(records[now], "IDE", c.REF, 0, 1.0)

    def _electronics(self) -> None:
        """DC lines that have stopped are blocked, and FACTS devices are put out of service."""
        equipment, origins = self._net._equipment, self._reader.origins
        ends = equipment.dc_links[["from_load", "to_load"]].to_numpy(int)
        for row, record in origins["dc_links"].items():
            if not equipment.loads["in_service"][ends[row]].all():
                self._set(record, "MDC", 0, 0)
        for row, record in origins["controls"].items():
            if record.kind == "FACTS" and self._net.gen[row, c.GEN_STATUS] <= 0:
                self._set(record, "MODE", 0, 0)

    def _generators(self) -> None:
        gen, table = self._net.gen, self._net._equipment.generators
        for row, record in self._reader.origins["gen"].items():
            self._set(record, "PG", gen[row, c.PG], 4, 0.0)
            self._set(record, "QG", gen[row, c.QG], 4, 0.0)
            self._set(record, "STAT", gen[row, c.GEN_STATUS] > 0, 0, 1.0)
            old = self._old.gen[row]
            for name, column in (("PT", c.PMAX), ("PB", c.PMIN), ("QT", c.QMAX), ("QB", c.QMIN)):
                if gen[row, column] != old[column]:
                    self._write(record, name, np.clip(gen[row, column], -1e9, 1e9), 4)
            was, setpoint = self._old.records["generators"][row]["setpoint"], table["setpoint"][row]
            is_local = table["regulated_bus"][row] < 0
            if gen[row, c.GEN_STATUS] > 0 and (
                setpoint != was or gen[row, c.VG] != self._old.gen[row][c.VG]
            ):
                self._set(record, "VS", gen[row, c.VG] if is_local else setpoint, 8, 1.0)

    def _branches(self) -> None:
        legs = defaultdict(list)
        for row, (record, k) in self._reader.origins["branch"].items():
            new, old = self._net.branch[row], self._old.branch[row]
            legs[record.line].append((record, new[c.BR_STATUS] > 0, bool(old[c.BR_STATUS])))
            rated = record if k is None else record.more[1 + k]
            for n, column in enumerate((c.RATE_A, c.RATE_B, c.RATE_C), 1):
                self._set(rated, f"RATE{n}", min(new[column], 1e9), 4, 0.0)
            if k is not None:
                self._winding(record, k, row)
                continue
            for name, column in (("R", c.BR_R), ("X", c.BR_X), ("B", c.BR_B)):
                if change := new[column] - old[column]:
                    self._set(
                        record,
                        name,
                        new[column] if name != "B" else record.number("B") + change,
                        10,
                    )
            self._set(record, "RATIO", new[c.TAP], 7, 0.0)
            self._set(record, "ANGLE", new[c.SHIFT], 5, 0.0)
        for found in legs.values():
            records, on, before = zip(*found, strict=True)
            if on != before:
                # With two windings of three open, nothing flows.
                one_out = (4, 2, 3)[on.index(False)] if len(on) == 3 and sum(on) == 2 else 0
                self._set(records[0], "STAT", 1 if all(on) else one_out, 0)

    def _winding(self, record: Record, k: int, row: int) -> None:
        new, old, winding = self._net.branch[row], self._old.branch[row], record.more[1 + k]
        if (new[c.TAP], new[c.SHIFT]) != (old[c.TAP], old[c.SHIFT]):
            kv = self._old.bus[self._old.row_of[int(old[c.F_BUS])]][c.BASE_KV]
            given = winding.number("WINDV", kv if record.whole("CW", 1) == 2 else 1.0)
            self._set(winding, "WINDV", given * self._net._ratios[row] / old[c.TAP], 7)
            self._set(winding, "ANG", new[c.SHIFT], 5, 0.0)
        # Otherwise the file's numbers are not in proportion to this branch's impedance.
        if (
            len(record.more) == 3
            and record.whole("CZ", 1) < 3
            and not winding.whole("TAB")
            and old[c.BR_X]
        ):
            data = record.more[0]
            for name, column in (("R1", c.BR_R), ("X1", c.BR_X)):
                if new[column] != old[column]:
                    self._set(data, name, new[column] * data.number("X1") / old[c.BR_X], 10)

    def _loads(self) -> list[str]:
        net, wiring, origins = self._net, self._net._wiring, self._reader.origins
        drawn = -wiring.schedule[len(net.gen) :]
        left, loads = np.zeros(len(net.bus), complex), net._equipment.loads.to_dict("records")
        np.add.at(left, wiring.rows[-len(net.bus) :], drawn[-len(net.bus) :])
        for row, old in enumerate(self._old.records["loads"]):
            change = (drawn[row] - complex(old["p"], old["q"])) * wiring.is_live[len(net.gen) + row]
            new = loads[row]
            if record := origins["loads"].get(row):
                self._set(record, "STAT", new["in_service"], 0, 1.0)
                is_on = new["in_service"] or "STAT" in record.places
                whole = complex(old["p"], old["q"]) + change
                whole = whole if wiring.is_live[len(net.gen) + row] else complex(new["p"], new["q"])
                self._set(record, "PL", (whole.real - new["ip"] - new["yp"]) * is_on, 4, 0.0)
                self._set(record, "QL", (whole.imag - new["iq"] - new["yq"]) * is_on, 4, 0.0)
                for name, sign in (("ip", 1), ("iq", 1), ("yp", 1), ("yq", -1)):
                    self._set(record, name.upper(), sign * new[name], 4, 0.0)
            elif record := origins["distributed"].get(row):
                self._set(record, "DGENP", record.number("DGENP") - change.real, 4)
                self._set(record, "DGENQ", record.number("DGENQ") - change.imag, 4)
            else:
                left[wiring.rows[len(net.gen) + row]] += change
        for row in set(range(len(net.gen))) - set(origins["gen"]):
            if row >= len(self._old.gen) or self._old.gen[row][c.PMAX] == 0:
                left[wiring.rows[row]] -= wiring.schedule[row].real
        lines, taken = [], {(r.whole("I"), r.text("ID")) for r in origins["loads"].values()}
        for row in np.flatnonzero(np.abs(left) > _NEGLIGIBLE).tolist():
            number, area, zone = (int(net.bus[row, k]) for k in (c.BUS_I, c.BUS_AREA, c.ZONE))
            if (record := origins["bus"].get(row)) and "PL" in record.places:
                self._set(record, "PL", net.bus[row, c.PD], 4, 0.0)
                self._set(record, "QL", net.bus[row, c.QD], 4, 0.0)
            elif record and record.kind == "bus":
                own = next(
                    k for k in ("SE", *(f"S{d}" for d in range(10))) if (number, k) not in taken
                )
                lines.append(
                    f"{number:6d},'{own}',1,{area},{zone},{left[row].real:.4f},{left[row].imag:.4f},0,0,0,0,1,1"
                )
        return lines

    def text(self) -> str:
        lines = list(self._raw.lines)
        for number, (record, cells) in self._changes.items():
            lines[number - 1] = _patched(lines[number - 1], record, cells)
        if self._added:
            if "load" not in self._raw.ends:
                raise InputError(f"{self._net.name}: its RAW file ends before its loads")
            end = "".join(re.findall(r"[\r\n]+$", lines[0]))
            lines.insert(self._raw.ends["load"] - 1, end.join([*self._added, ""]))
        return "".join(lines)


def _patched(line: str, record: Record, cells: dict[int, str]) -> str:
    count, end = len(record.spans), record.spans[-1][1]
    tail = "".join("," + cells.get(k, "") for k in range(count, max(cells) + 1))
    line = line[:end] + tail + line[end:]
    for k in sorted((k for k in cells if k < count), reverse=True):
        line = line[: record.spans[k][0]] + cells[k] + line[record.spans[k][1] :]
    return line
