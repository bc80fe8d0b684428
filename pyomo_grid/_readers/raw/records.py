"""The text of a RAW file, as sections of records with named fields."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import dropwhile, takewhile
from typing import Any

from ..._network.case import MAX_BUSES
from ..._network.errors import InputError

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|,|/.*|[^\s,'"/]+|['"]""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_FIRST_NUMBER = re.compile(r"\s*([0-9]{1,15})\b")
_RATES = {33: "RATE1 RATE2 RATE3", 34: " ".join(f"RATE{k}" for k in range(1, 13))}
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
# For each kind of line, its fields from each version on.
_FIELDS: dict[str, dict[int, str]] = {
    "header": {32: "IC SBASE REV XFRRAT NXFRAT BASFRQ"},
    "bus": {32: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO"},
    "load": {32: "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF"},
    "fixed shunt": {32: "I ID STAT GL BL"},
    "generator": {
        32: f"I ID PG QG QT QB VS IREG {_MACHINE}",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE}",
    },
    "branch": {
        32: f"I J CKT R X B {_RATES[33]} GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_RATES[34]} GI BI GJ BJ STAT",
    },
    "switching device": {34: f"I J CKT X {_RATES[34]} STAT NSTAT MET STYPE NAME"},
    "transformer": {
        32: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT O1 F1 O2 F2 O3 F3 O4 F4 VECGRP ZCOD"
    },
    "impedances": {32: "R1 X1 SBASE1 R2 X2 SBASE2 R3 X3 SBASE3 VM VA"},
    "winding": {
        32: f"WINDV NOMV ANG {_RATES[33]} COD CONT RMA RMI VMA VMI NTP TAB",
        34: f"WINDV NOMV ANG {_RATES[34]} COD CONT RMA RMI VMA VMI NTP TAB",
        35: f"WINDV NOMV ANG {_RATES[34]} COD CONT NOD RMA RMI VMA VMI NTP TAB",
    },
    "two-terminal DC": {32: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP"},
    "bridge": {32: "I NB ANMX ANMN RC XC EBAS TR TAP"},
    "VSC DC": {32: "NAME MDC RDC"},
    "converter": {32: "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ VSREG"},
    "multi-terminal DC": {32: "NAME NCONV NDCBS NDCLN MDC"},
    "terminal": {32: "I N ANGMX ANGMN RC XC EBAS TR TAP TPMX TPMN TSTP SETVL"},
    "FACTS": {32: "NAME I J MODE PDES QDES VSET SHMX"},
    "switched shunt": {
        32: "I MODSW ADJM STAT VSWHI VSWLO SWREG RMPCT RMIDNT BINIT",
        35: "I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT",
    },
    "induction machine": {32: "I ID STAT SC DC AREA ZONE OWNER TC BC MBASE RATEKV PC PSET"},
    "substation": {34: "IS NAME LATITUDE LONGITUDE"},
    "node": {34: "NI NAME I STAT VM VA"},
    "switch": {34: "NI NJ CKT NAME TYPE STAT"},
    "attachment": {34: "I NI TYPE"},
}
_SECTIONS = (
    "bus, load, fixed shunt, generator, branch, switching device, transformer, area, "
    "two-terminal DC, VSC DC, correction, multi-terminal DC, multi-section line, zone, "
    "transfer, owner, FACTS, switched shunt, GNE, induction machine, substation"
)
_SINCE = {"switching device": 34, "induction machine": 33, "substation": 34}


@dataclass
class Record:
    """One line. `more` holds the lines that belong to it."""

    source: str
    line: int
    cells: list[str]
    spans: list[tuple[int, int]]
    kind: str = ""
    places: dict[str, int] = field(default_factory=dict)
    more: list["Record"] = field(default_factory=list)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {cause}")

    def text(self, name: str | int, default: str = "") -> str:
        place = name if isinstance(name, int) else self.places.get(name, len(self.cells))
        cell = self.cells[place] if place < len(self.cells) else ""
        return (cell[1:-1] if cell[:1] in "'\"" else cell).strip() or default

    def number(self, name: str | int, default: float | None = 0.0) -> float:
        """A default of None means that the field is required."""
        what = f"{self.kind} field {name if isinstance(name, str) else name + 1}"
        if not (cell := self.text(name)):
            if default is None:
                raise self.error(f"{what} is missing")
            return default
        if (
            not _NUMBER.fullmatch(cell)
            or not abs(value := float(cell.lower().replace("d", "e"))) < 1e15
        ):
            raise self.error(f"{what} is {cell[:30]!r}, which is not a usable number")
        return value

    def whole(self, name: str | int, default: int | None = 0) -> int:
        if (value := self.number(name, default)) % 1:
            raise self.error(f"{self.kind} field {name} must be a whole number, not {value:g}")
        return int(value)

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    @property
    def is_on(self) -> bool:
        return self.whole("STAT", 1) != 0


def looks_like_raw(text: str) -> bool:
    """Whether the first line that is no comment could be a RAW header."""
    first = next((line for line in text.splitlines() if not line.lstrip().startswith("@!")), "")
    cells = _split(first)[0]
    return (
        len(cells) >= 2
        and cells[0] in ("", "0", "1")
        and all(not c or _NUMBER.fullmatch(c) for c in cells[:6])
    )


def _split(line: str) -> tuple[list[str], list[tuple[int, int]]]:
    """Commas or blanks part the fields, and a slash outside quotes starts a comment."""
    cells, spans, is_filled = [], [], False
    for token in _TOKEN.finditer(line):
        if token[0][0] == "/":
            break
        if token[0] != "," or not is_filled:
            is_empty = token[0] == ","
            cells.append("" if is_empty else token[0])
            spans.append((token.start(), token.start()) if is_empty else token.span())
        is_filled = token[0] != ","
    return cells, spans


class RawFile:
    """`sections` maps each section's name to its records, and `ends` to its closing line."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self.lines = source, re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)
        self._numbered: Iterator[tuple[int, str]] = (
            (k, line) for k, line in enumerate(self.lines, 1) if not line.lstrip().startswith("@!")
        )
        self.version, self._is_over = 33, False
        self._places: dict[str, dict[str, int]] = {}
        self.header = self._needed("header")
        self.version = self.header.whole("REV", 0) or 33
        if not 32 <= self.version <= 35:
            raise self.header.error(f"RAW version {self.version} is not read; save it as 32 to 35")
        next(self._numbered, None), next(self._numbered, None)  # the two title lines
        self.ends: dict[str, int] = {}
        self.settings = self._settings() if self.version >= 34 else {}
        self._refuse_too_many_buses()
        self.sections: dict[str, list[Record]] = {
            name: list(self._section(name)) if self.version >= _SINCE.get(name, 0) else []
            for name in _SECTIONS.split(", ")
        }
        if not self._is_over and "switched shunt" not in self.ends:
            last = len(self.lines)
            raise InputError(
                f"{source}, line {last}: the file ends early, without Q; is it cut off?"
            )

    def _refuse_too_many_buses(self) -> None:
        """Counting their lines takes a second, where reading them takes minutes."""
        if len(self.lines) > MAX_BUSES:
            starts = filter(None, map(_FIRST_NUMBER.match, self.lines[3:]))
            numbers = dropwhile(lambda number: not number, (int(start[1]) for start in starts))
            if (count := sum(1 for _ in takewhile(bool, numbers))) > MAX_BUSES:
                raise InputError(f"{self.source}: {count:,} buses, over the limit of {MAX_BUSES:,}")

    def _settings(self) -> dict[str, str]:
        """The system-wide block, which some writers leave out."""
        found: dict[str, str] = {}
        while record := self._next("bus"):
            if _NUMBER.fullmatch(record.cells[0]):
                if record.cells[0] != "0":
                    rest, line = self._numbered, (record.line, self.lines[record.line - 1])
                    self._numbered = (pair for part in ([line], rest) for pair in part)
                break
            found |= re.findall(r"(\w+)\s*=\s*([^\s,/]+)", self.lines[record.line - 1].upper())
        return found

    def _section(self, name: str, kind: str | None = None) -> Iterator[Record]:
        while record := self._next(kind or name):
            if record.cells[0] == "0":
                self.ends[name] = record.line
                return
            record.more = self._continuation(record)
            yield record

    def _continuation(self, record: Record) -> list[Record]:
        kinds: Any = {"two-terminal DC": ["bridge"] * 2, "VSC DC": ["converter"] * 2}.get(
            record.kind, []
        )
        if record.kind == "transformer":
            kinds = ["impedances", *["winding"] * (3 if record.whole("K") else 2)]
        elif record.kind == "multi-terminal DC":
            counts = [
                min(record.whole(name), len(self.lines)) for name in ("NCONV", "NDCBS", "NDCLN")
            ]
            kinds = ["terminal"] * counts[0] + ["DC"] * (counts[1] + counts[2])
        elif record.kind == "substation":
            return [
                line for kind in ("node", "switch", "attachment") for line in self._section(kind)
            ]
        elif record.kind == "correction" and self.version >= 34:
            lines = [record]
            while len(lines[-1].cells) >= 18 and any(lines[-1].number(k) for k in range(-2, 0)):
                lines.append(self._needed("correction"))
            return lines[1:]
        elif record.kind == "GNE":
            # Its lines depend on its model, and only the section's end is of use here.
            return []
        return [self._needed(kind) for kind in kinds]

    def _needed(self, kind: str) -> Record:
        if not (record := self._next(kind)):
            raise InputError(f"{self.source}, line {len(self.lines)}: a {kind} line is missing")
        return record

    def _next(self, kind: str) -> Record | None:
        for number, line in () if self._is_over else self._numbered:
            cells, spans = _split(line.rstrip("\r\n\x1a"))
            if cells[:1] in (["Q"], ["q"]):
                self._is_over = True
                break
            if cells:
                record = Record(self.source, number, cells, spans, kind, self._places_of(kind))
                if "'" in cells or '"' in cells:
                    raise record.error("a quote is left open")
                return record
        return None

    def _places_of(self, kind: str) -> dict[str, int]:
        if kind not in self._places:
            known = [
                names for since, names in _FIELDS.get(kind, {}).items() if since <= self.version
            ]
            self._places[kind] = {name: k for k, name in enumerate("".join(known[-1:]).split())}
        return self._places[kind]
