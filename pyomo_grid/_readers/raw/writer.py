"""A network's state, written into the text of the RAW file that it came from."""

import re
from collections import defaultdict

import numpy as np

from ..._network import columns as c
from ..._network.case import Network
from ..._network.equipment import Source
from ..._network.errors import InputError, listed, warn
from .reader import Reader
from .records import RawFile, Record

_NEGLIGIBLE = 1e-3  # MVA


def raw_bytes(net: Network, source: Source, where: str) -> bytes:
    """Only the fields that differ change. Power that no record can take gets a new load."""
    raw = RawFile(source.data.decode(source.encoding), net.origin.source)
    writer = _Writer(net, Reader(raw))
    if len(lost := writer.unwritten()):
        warn(
            f"{where}: a RAW file takes the state only; "
            f"the changes to {listed(lost, 5)} are left out"
        )
    return writer.text().encode(source.encoding)


class _Writer:
    def __init__(self, net: Network, reader: Reader) -> None:
        self._net, self._reader, self._raw = net, reader, reader.raw
        self._changes: dict[int, tuple[Record, dict[int, str]]] = {}
        self._old = old = reader.parts
        if (
            net.bus_numbers[: len(old.bus)].tolist() != [bus[c.BUS_I] for bus in old.bus]
        ) or net.base_mva != old.base_mva:
            raise InputError(
                f"{net.name}: its buses or its base are no longer those of its RAW file"
            )
        self._voltages()
        self._generators()
        self._branches()
        for row, record in reader.origins["switches"].items():
            closed = net._equipment.switches["closed"][row]
            if closed != old.records["switches"][row]["closed"]:
                self._set(record, "STAT", closed, 0)
        for row, record in reader.origins["shunts"].items():
            field = "BINIT" if "BINIT" in record.places else "BL"
            self._set(record, field, net._equipment.shunts["b"][row], 4, 0.0)
        self._added = self._loads()

    def _set(
        self, record: Record, name: str, value: float, digits: int, default: float = np.nan
    ) -> None:
        if not abs(record.number(name, default) - value) < 0.5 * 10.0**-digits:
            cells = self._changes.setdefault(record.line, (record, {}))[1]
            cells[record.places[name]] = f"{float(value):.{digits}f}"

    def _voltages(self) -> None:
        for row, record in self._reader.origins["bus"].items():
            self._set(record, "VM", self._net.bus[row, c.VM], 8, 1.0)
            self._set(record, "VA", self._net.bus[row, c.VA], 7, 0.0)

    def _generators(self) -> None:
        gen, table = self._net.gen, self._net._equipment.generators
        for row, record in self._reader.origins["gen"].items():
            self._set(record, "PG", gen[row, c.PG], 4, 0.0)
            self._set(record, "QG", gen[row, c.QG], 4, 0.0)
            self._set(record, "STAT", gen[row, c.GEN_STATUS] > 0, 0, 1.0)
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
            if k is not None and (new[c.TAP], new[c.SHIFT]) != (old[c.TAP], old[c.SHIFT]):
                winding, kv = (
                    record.more[1 + k],
                    self._old.bus[self._old.row_of[int(old[c.F_BUS])]][c.BASE_KV],
                )
                given = winding.number("WINDV", kv if record.whole("CW", 1) == 2 else 1.0)
                self._set(winding, "WINDV", given * self._net._ratios[row] / old[c.TAP], 7)
                self._set(winding, "ANG", new[c.SHIFT], 5, 0.0)
        for found in legs.values():
            records, on, before = zip(*found, strict=True)
            if on != before:
                # With two windings of three open, nothing flows.
                one_out = (4, 2, 3)[on.index(False)] if len(on) == 3 and sum(on) == 2 else 0
                self._set(records[0], "STAT", 1 if all(on) else one_out, 0)

    def _loads(self) -> list[str]:
        net, wiring, origins = self._net, self._net._wiring, self._reader.origins
        drawn = -wiring.schedule[len(net.gen) :]
        left = np.zeros(len(net.bus), complex)
        np.add.at(left, wiring.rows[-len(net.bus) :], drawn[-len(net.bus) :])
        for row, old in enumerate(self._old.records["loads"]):
            change = (drawn[row] - complex(old["p"], old["q"])) * wiring.is_live[len(net.gen) + row]
            if record := origins["loads"].get(row):
                self._set(record, "PL", record.number("PL") + change.real, 4, 0.0)
                self._set(record, "QL", record.number("QL") + change.imag, 4, 0.0)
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
            if row in origins["bus"] and origins["bus"][row].kind == "bus":
                own = next(
                    k for k in ("SE", *(f"S{d}" for d in range(10))) if (number, k) not in taken
                )
                lines.append(
                    f"{number:6d},'{own}',1,{area},{zone},{left[row].real:.4f},{left[row].imag:.4f},0,0,0,0,1,1"
                )
        return lines

    def unwritten(self) -> list[str]:
        net, old = self._net, self._old
        before = np.array(old.branch, float).reshape(-1, 13)
        columns = [c.BR_R, c.BR_X, c.BR_B, c.RATE_A]
        kept = net.branch[: len(before)]
        moved = (kept[:, [c.TAP, c.SHIFT]] != before[:, [c.TAP, c.SHIFT]]).any(axis=1)
        edited = (kept[:, columns] != before[:, columns]).any(axis=1) & ~moved
        added = np.flatnonzero(~net._equipment.branches["tie"].to_numpy())[len(before) :]
        names = [f"branch {row + 1}" for row in np.append(np.flatnonzero(edited), added)]
        wiring = net._wiring
        named = len(net._equipment.shunts)
        charged = np.isin(
            wiring.node_rows[wiring.shunt_nodes], net._rows_of(net.branch[net._grid.link_rows, :2])
        )
        loose = wiring.shunt_nodes[named:][((wiring.shunt_drawn != 0) & ~charged)[named:]]
        return names + [f"the shunt at bus {n}" for n in net._equipment._bus_of(loose)]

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
