"""From the records of a RAW file to a `Network`."""

from collections import defaultdict
from itertools import accumulate
from typing import Any

import numpy as np

from ..._errors import listed, warn
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.equipment import Source
from ..._network.tables.fields import FIXED_Q
from ..._network.tables.unused import warn_of_ignored
from ..assembly import Parts
from .electronics import Electronics
from .records import RawFile, Record, Sections
from .substations import Substations
from .transformers import Transformer, corrections, ratings
from .unmodelled import unmodelled

_ZERO_IMPEDANCE = 1e-4  # PSS/E's default THRSHZ
_MOST_BLOCKS = 99  # steps in one block of a switched shunt


def read_raw(data: bytes, encoding: str, name: str, where: str) -> Network:
    return network_of(
        RawFile(data.decode(encoding), where), name, where, Source("RAW", data, encoding)
    )


def network_of(raw: Sections, name: str, where: str, source: Source | None) -> Network:
    reader = Reader(raw)
    net = reader.parts.network(name, where, source)
    warn_of_ignored(where, reader.ignored | unmodelled(raw))
    if reader.unregulated:
        warn(
            f"{where}: {listed(reader.unregulated, 4)}: in service at a bus of type 1, "
            "so taken to give PG and QG without holding a voltage"
        )
    return reader.substations.split(net)


class Reader:
    """`origins` has the record behind each row of the network's tables, for writing back."""

    def __init__(self, raw: Sections) -> None:
        self.raw, sections = raw, raw.sections
        self.parts = Parts(raw.header.number("SBASE", 100.0))
        if not self.parts.base_mva > 0:
            raise raw.header.error("SBASE must be positive")
        self.ignored: dict[str, list[str]] = defaultdict(list)
        self.unregulated: list[str] = []
        self.origins: dict[str, dict[int, Any]] = defaultdict(dict)
        self.substations = Substations(self.parts, sections["substation"], self.origins["switches"])
        for record in sections["bus"]:
            self._bus(record)
        if not self.parts.bus:
            raise raw.header.error("there are no buses")
        self.substations.connect()
        self.is_solved = (
            len({(bus[c.VM], bus[c.VA]) for bus in self.parts.bus}) > 1
            and len({bus[c.VA] for bus in self.parts.bus}) > 1
        )
        self._tables, self._last_number = corrections(raw), max(self.parts.row_of)
        self._by_current = {name: raw.header.number(name) > 0 for name in ("XFRRAT", "NXFRAT")}
        electronics = Electronics(self)
        for section, read in (
            *([("bus", self._at_bus)] if raw.version < 31 else []),
            ("load", self._load),
            ("fixed shunt", self._fixed_shunt),
            ("generator", self._generator),
            ("branch", self._line),
            ("switching device", self._line),
            ("transformer", self._transformer),
            ("two-terminal DC", electronics.line_commutated),
            ("VSC DC", electronics.voltage_sourced),
            ("FACTS", electronics.facts),
            ("switched shunt", self._switched_shunt),
        ):
            for record in sections[section]:
                read(record)
        self._supply_swing_buses()

    def number(self, record: Record, name: str = "I") -> int:
        if (number := abs(record.whole(name, None))) not in self.parts.row_of:
            raise record.error(f"there is no bus {number}")
        return number

    def _device(self, record: Record, word: str, letter: str) -> dict[str, Any]:
        number, own = self.number(record), record.text("ID", "1")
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

    def _at_bus(self, record: Record) -> None:
        """Old versions have a shunt in the bus's record, and the oldest a load too."""
        if record.pair("PL", "QL"):
            self._load(record)
        if record.pair("GL", "BL"):
            self._fixed_shunt(record)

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
            device["regulated_bus"] = record.whole("SWREG") or self.number(record)
        device |= {"in_service": record.is_on, "continuous": mode == 2}
        row = self.parts.add(
            "shunts", b=record.number("BINIT"), steps=tuple(sorted(steps)), **device
        )
        self.origins["shunts"][row] = record

    def regulation(
        self, record: Record, field: str, bus: list[float], setpoint: float
    ) -> dict[str, Any]:
        """As arguments of `Parts.add_generator`. `field` may name a remote bus."""
        watched = record.whole(field)
        is_local = watched == bus[c.BUS_I] or watched not in self.parts.row_of
        if not is_local and bus[c.BUS_TYPE] == c.REF:  # PSS/E allows none there
            self.ignored["remote regulation from swing bus"].append(f"{bus[c.BUS_I]:.0f}")
            is_local, setpoint = True, bus[c.VM]
        return {
            "held": setpoint if is_local and not self.is_solved else bus[c.VM],
            "regulated_bus": -1 if is_local else watched,
            "share": record.number("RMPCT", 100.0),
            "setpoint": setpoint,
        }

    def _generator(self, record: Record) -> None:
        device, power = self._device(record, "gen", "M"), record.pair("PG", "QG")
        bus, mode = self.parts.bus_at(device["node"]), record.whole("WMOD")
        if record.number("XT") or record.number("RT"):
            self.ignored["the step-up transformer of"].append(device["id"])
        if record.is_on and bus[c.BUS_TYPE] == c.PQ:
            self.unregulated.append(device["id"])
        q_range = record.limit("QB", -9999), record.limit("QT", 9999)
        if mode in (2, 3):  # a wind machine's power factor gives its limits, or its output
            if not 0 < abs(factor := record.number("WPF", 1.0)) <= 1:
                raise record.error(f"the power factor WPF cannot be {factor:g}")
            q = power.real * float(np.sqrt(1 - factor**2)) / factor
            power, q_range = (
                (power, (-abs(q), abs(q))) if mode == 2 else (power.real + 1j * q, (q, q))
            )
        row = self.parts.add_generator(
            power=power,
            on=record.is_on,
            p_range=(record.limit("PB", -9999), record.limit("PT", 9999)),
            q_range=q_range,
            mva=record.number("MBASE", self.parts.base_mva),
            line=record.line,
            **self.regulation(record, "IREG", bus, record.number("VS", 1.0)),
            **device,
        )
        if mode in (3, 4) and bus[c.BUS_TYPE] != c.REF:
            self.parts.modes[row] = FIXED_Q
        self.origins["gen"][row] = record

    def _line(self, record: Record) -> None:
        (i, j), circuit = (self.number(record, end) for end in "IJ"), record.text("CKT", "1")
        nodes = self.substations.node(i, "B", circuit, j), self.substations.node(j, "B", circuit, i)
        is_switch = record.kind == "switching device"
        impedance = complex(record.number("R"), record.number("X", 1e-4 if is_switch else None))
        ratio = record.number("RATIO")  # in version 23 a transformer is a branch
        if impedance.real == 0 and not ratio and abs(impedance) <= self._threshold():
            impedance = 0j
        half = 0.5j * record.number("B")
        shunts = record.pair("GI", "BI") * (ratio or 1) ** 2 + half, record.pair("GJ", "BJ") + half
        names: dict[str, Any] = {"id": f"{i}-{j}-{circuit}", "name": record.text("NAME")}
        row = self.parts.add_branch(
            nodes,
            impedance,
            shunts,
            (ratio, record.number("ANGLE")) if ratio else (0.0, 0.0),
            on=record.is_on,
            line=record.line,
            **ratings(record, self._by_current["NXFRAT"]),
            **names,
        )
        self.origins["branch"][row] = record, None

    def _threshold(self) -> float:
        try:
            return float(self.raw.settings.get("THRSHZ", _ZERO_IMPEDANCE))
        except ValueError:
            raise self.raw.header.error("THRSHZ is not a number") from None

    def _transformer(self, record: Record) -> None:
        numbers = [self.number(record, end) for end in "IJK"[: len(record.more) - 1]]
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

        by_current = self._by_current["XFRRAT"]
        rows = Transformer(self.parts, record, nodes, self._tables, by_current).add(label, add_star)
        self.origins["branch"] |= {row: (record, k) for k, row in enumerate(rows)}

    def _supply_swing_buses(self) -> None:
        fed = {gen[c.GEN_BUS] for gen in self.parts.gen if gen[c.GEN_STATUS]}
        for row, record in self.origins["bus"].items():
            number, kind, vm = (self.parts.bus[row][k] for k in (c.BUS_I, c.BUS_TYPE, c.VM))
            if kind == c.REF and number not in fed:
                names = {"id": f"swing {number}", "line": record.line, "setpoint": vm}
                self.parts.add_generator(self.parts.home(int(number)), 0j, vm, **names)
