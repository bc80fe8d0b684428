"""From the records of a RAW file to a `Network`."""

from collections import defaultdict
from itertools import accumulate
from typing import Any

import numpy as np

from ..._network import columns as c
from ..._network.case import Network
from ..._network.equipment import Source
from ..._network.errors import listed, warn
from ..._network.topology import with_switches
from ..assembly import Parts
from . import converters
from .records import RawFile, Record
from .substations import Substations
from .transformers import Transformer, corrections, ratings

_ZERO_IMPEDANCE = 1e-4  # PSS/E's default THRSHZ
_MOST_BLOCKS = 99  # steps in one block of a switched shunt


def read_raw(data: bytes, encoding: str, name: str, where: str) -> Network:
    reader = Reader(RawFile(data.decode(encoding), where))
    net = reader.parts.network(name, where, Source("RAW", data, encoding))
    if reader.ignored:
        named = (f"{what} {listed(items, 4)}" for what, items in reader.ignored.items())
        warn(f"{where}: not modelled, so ignored: {'; '.join(named)}")
    if reader.substations.changes_buses():
        net = with_switches(net, net._equipment.switches["closed"].to_numpy())
    return net


class Reader:
    """`origins` has the record behind each row of the network's tables, for writing back."""

    def __init__(self, raw: RawFile) -> None:
        self.raw, sections = raw, raw.sections
        self.parts = Parts(raw.header.number("SBASE", 100.0))
        if not self.parts.base_mva > 0:
            raise raw.header.error("SBASE must be positive")
        self.ignored: dict[str, list[str]] = defaultdict(list)
        self.origins: dict[str, dict[int, Any]] = defaultdict(dict)
        self.substations = Substations(self.parts, sections["substation"], self.origins["switches"])
        for record in sections["bus"]:
            self._bus(record)
        if not self.parts.bus:
            raise raw.header.error("there are no buses")
        self.substations.connect()
        self._is_solved = (
            len({(bus[c.VM], bus[c.VA]) for bus in self.parts.bus}) > 1
            and len({bus[c.VA] for bus in self.parts.bus}) > 1
        )
        self._tables, self._last_number = corrections(raw), max(self.parts.row_of)
        for section, read in (
            ("load", self._load),
            ("fixed shunt", self._fixed_shunt),
            ("generator", self._generator),
            ("branch", self._line),
            ("switching device", self._line),
            ("transformer", self._transformer),
            ("two-terminal DC", self._line_commutated),
            ("VSC DC", self._voltage_sourced),
            ("FACTS", self._facts),
            ("switched shunt", self._switched_shunt),
        ):
            for record in sections[section]:
                read(record)
        self._supply_swing_buses()
        self._name_the_rest()

    def _number(self, record: Record, name: str = "I") -> int:
        if (number := abs(record.whole(name, None))) not in self.parts.row_of:
            raise record.error(f"there is no bus {number}")
        return number

    def _device(self, record: Record, word: str, letter: str) -> dict[str, Any]:
        number, own = self._number(record), record.text("ID", "1")
        node = self.substations.node(number, letter, own)
        return {"id": f"{word} {number}-{own}", "node": node}

    def _bus(self, record: Record) -> None:
        number, kind = record.whole("I", None), record.whole("IDE", 1)
        if number <= 0 or number in self.parts.row_of:
            raise record.error(f"bus {number} appears twice, or is no bus number")
        if kind not in (1, 2, 3, 4):
            raise record.error(f"bus type {kind} is not 1, 2, 3 or 4")
        self.origins["bus"][len(self.parts.bus)] = record
        self.parts.add_bus(
            number,
            kind,
            record.number("BASKV"),
            (record.number("VM", 1.0), record.number("VA")),
            (record.number("NVLO", 0.9), record.number("NVHI", 1.1)),
            (record.number("AREA", 1), record.number("ZONE", 1)),
            line=record.line,
            id=str(number),
            name=record.text("NAME"),
            **self.substations.place_of(number),
        )

    def _load(self, record: Record) -> None:
        device = self._device(record, "load", "L") | {"in_service": record.is_on}
        by_vm, by_square = record.pair("IP", "IQ"), record.pair("YP", "YQ").conjugate()
        whole = record.pair("PL", "QL") + by_vm + by_square
        parts = {"ip": by_vm.real, "iq": by_vm.imag, "yp": by_square.real, "yq": by_square.imag}
        row = self.parts.add("loads", p=whole.real, q=whole.imag, **parts, **device)
        self.origins["loads"][row] = record
        if record.whole("DGENF") and (own := record.pair("DGENP", "DGENQ")):
            device["id"] = f"{device['id']} generation"
            row = self.parts.add("loads", p=-own.real, q=-own.imag, kind="source", **device)
            self.origins["distributed"][row] = record

    def _fixed_shunt(self, record: Record) -> None:
        device = self._device(record, "shunt", "F") | {"in_service": record.is_on}
        row = self.parts.add("shunts", g=record.number("GL"), b=record.number("BL"), **device)
        self.origins["shunts"][row] = record

    def _switched_shunt(self, record: Record) -> None:
        first, width = record.places["BINIT"] + 1, 3 if self.raw.version >= 35 else 2
        sizes: list[float] = []
        for k in range(first + width - 2, len(record.cells) - 1, width):
            count = (
                min(record.whole(k), _MOST_BLOCKS) if width == 2 or record.whole(k - 1, 1) else 0
            )
            sizes += [record.number(k + 1)] * count
        steps = {
            0.0,
            *accumulate(b for b in sizes if b < 0),
            *accumulate(b for b in sizes if b > 0),
        }
        mode, device = record.whole("MODSW", 1), self._device(record, "switched shunt", "S")
        if mode in (1, 2):
            device |= {"low": record.number("VSWLO", 1.0), "high": record.number("VSWHI", 1.0)}
            device["regulated_bus"] = record.whole("SWREG") or self._number(record)
        device |= {"in_service": record.is_on, "continuous": mode == 2}
        row = self.parts.add(
            "shunts", b=record.number("BINIT"), steps=tuple(sorted(steps)), **device
        )
        self.origins["shunts"][row] = record

    def _generator(self, record: Record) -> None:
        device = self._device(record, "gen", "M")
        bus, setpoint = self.parts.bus_at(device["node"]), record.number("VS", 1.0)
        watched = record.whole("IREG") if record.whole("IREG") in self.parts.row_of else 0
        is_local = watched in (0, bus[c.BUS_I])
        if record.number("XT") or record.number("RT"):
            self.ignored["the step-up transformer of"].append(device["id"])
        row = self.parts.add_generator(
            power=record.pair("PG", "QG"),
            held=setpoint if is_local and not self._is_solved else bus[c.VM],
            on=record.is_on,
            p_range=(record.number("PB", -9999), record.number("PT", 9999)),
            q_range=(record.number("QB", -9999), record.number("QT", 9999)),
            mva=record.number("MBASE", self.parts.base_mva),
            line=record.line,
            regulated_bus=-1 if is_local else watched,
            share=record.number("RMPCT", 100.0),
            setpoint=setpoint,
            **device,
        )
        self.origins["gen"][row] = record

    def _line(self, record: Record) -> None:
        (i, j), circuit = (self._number(record, end) for end in "IJ"), record.text("CKT", "1")
        nodes = self.substations.node(i, "B", circuit, j), self.substations.node(j, "B", circuit, i)
        is_switch = record.kind == "switching device"
        impedance = complex(record.number("R"), record.number("X", 1e-4 if is_switch else None))
        if impedance.real == 0 and abs(impedance) <= self._threshold():
            impedance = 0j
        shunts = [record.pair(f"G{end}", f"B{end}") + 0.5j * record.number("B") for end in "IJ"]
        names = {"id": f"{i}-{j}-{circuit}", "name": record.text("NAME"), "line": record.line}
        row = self.parts.add_branch(
            nodes,
            impedance,
            (shunts[0], shunts[1]),
            (0.0, 0.0),
            ratings(record),
            record.is_on,
            **names,
        )
        self.origins["branch"][row] = record, None

    def _threshold(self) -> float:
        try:
            return float(self.raw.settings.get("THRSHZ", _ZERO_IMPEDANCE))
        except ValueError:
            raise self.raw.header.error("THRSHZ is not a number") from None

    def _transformer(self, record: Record) -> None:
        numbers = [self._number(record, end) for end in "IJK"[: len(record.more) - 1]]
        circuit = record.text("CKT", "1")
        label = "-".join([*map(str, numbers), circuit])
        others = ([m for m in numbers if m != n] for n in numbers)
        nodes = [
            self.substations.node(n, "B", circuit, *rest)
            for n, rest in zip(numbers, others, strict=True)
        ]

        def add_star(voltage: tuple[float, float], is_live: bool) -> int:
            self._last_number += 1
            self.origins["bus"][len(self.parts.bus)] = record.more[0]
            station = self.parts.records["buses"][self.parts.row_of[numbers[0]]]
            return self.parts.add_bus(
                self._last_number,
                c.PQ if is_live else c.ISOLATED,
                self.parts.bus_at(nodes[0])[c.BASE_KV],
                voltage,
                (0.5, 1.5),
                line=record.line,
                id=f"{label} star",
                substation=station.get("substation") or station["name"],
                position=self.parts.positions.get(numbers[0]),
                internal=True,
            )

        rows = Transformer(self.parts, record, nodes, self._tables).add(label, add_star)
        self.origins["branch"] |= {row: (record, k) for k, row in enumerate(rows)}

    def _add_link(self, record: Record, letter: str, drawn: list[complex]) -> list[int]:
        name, rows = record.text("NAME"), []
        nodes = [self.substations.node(self._number(end), letter, name) for end in record.more]
        for k, (node, power) in enumerate(zip(nodes, drawn, strict=True), 1):
            ends = {"id": f"DC {name} end {k}", "node": node, "p": power.real, "q": power.imag}
            rows.append(self.parts.add("loads", kind="dc", **ends))
        sizes = [end.number("SMAX") or np.inf for end in record.more]
        most = min(sizes) if np.isfinite(min(sizes)) else np.nan
        limits = {"min_mw": -most, "max_mw": most}
        self.parts.add("dc_links", id=name, from_load=rows[0], to_load=rows[1], **limits)
        return nodes

    def _line_commutated(self, record: Record) -> None:
        if not record.whole("MDC"):
            return
        if not all(bridge.number("NB") > 0 for bridge in record.more):
            power = f"{abs(record.number('SETVL')):g} {'A' if record.whole('MDC') == 2 else 'MW'}"
            self.ignored["DC line without bridges"].append(f"{record.text('NAME')} ({power})")
            return
        voltages = [
            self.parts.bus[self.parts.row_of[self._number(end)]][c.VM] for end in record.more
        ]
        self._add_link(record, "D", converters.line_commutated(record, voltages))

    def _voltage_sourced(self, record: Record) -> None:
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

    def _facts(self, record: Record) -> None:
        name = record.text("NAME")
        if record.whole("MODE", 1) and record.whole("J"):
            self.ignored["series FACTS device"].append(f"{name} ({record.number('PDES'):g} MW)")
        elif record.whole("MODE", 1):
            node, most = (
                self.substations.node(self._number(record), "A", name),
                record.number("SHMX", 9999),
            )
            self._hold_voltage(
                record, node, f"FACTS {name}", record.number("VSET", 1.0), (-most, most)
            )

    def _hold_voltage(
        self, record: Record, node: int, label: str, setpoint: float, limits: tuple[float, float]
    ) -> None:
        """As a generator without real power."""
        bus = self.parts.bus_at(node)
        bus[c.BUS_TYPE] = max(bus[c.BUS_TYPE], c.PV)
        held = bus[c.VM] if self._is_solved else setpoint
        names = {"id": label, "line": record.line, "setpoint": setpoint}
        self.parts.add_generator(node, 0j, held, True, (0.0, 0.0), limits, **names)

    def _supply_swing_buses(self) -> None:
        fed = {gen[c.GEN_BUS] for gen in self.parts.gen if gen[c.GEN_STATUS]}
        for row, record in self.origins["bus"].items():
            number, kind, vm = (self.parts.bus[row][k] for k in (c.BUS_I, c.BUS_TYPE, c.VM))
            if kind == c.REF and number not in fed:
                names = {"id": f"swing {number}", "line": record.line, "setpoint": vm}
                self.parts.add_generator(self.parts.home(int(number)), 0j, vm, **names)

    def _name_the_rest(self) -> None:
        sections = self.raw.sections
        for record in sections["multi-terminal DC"]:
            if record.whole("MDC"):
                ends = [end for end in record.more if end.kind == "terminal"]
                power = max((abs(end.number("SETVL")) for end in ends), default=0.0)
                self.ignored["multi-terminal DC line"].append(
                    f"{record.text('NAME')} (set up to {power:g})"
                )
        for record in sections["induction machine"]:
            if record.is_on:
                self.ignored["induction machine at bus"].append(
                    f"{record.text('I')} ({record.number('PSET'):g} MW)"
                )
        if names := [
            r.text(0)
            for r in sections["GNE"]
            if r.cells[0][:1] in ("'", '"') and r.cells[2:3] and r.cells[2].isdigit()
        ]:
            self.ignored["GNE device"] = names
