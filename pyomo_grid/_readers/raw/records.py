"""The text of a RAW file, as sections of records with named fields."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import dropwhile, takewhile
from typing import Any

from ..._errors import InputError
from ..._network.tables.case import MAX_BUSES
from .layouts import places_of, sections_of

# An apostrophe inside a name is doubled, or stands between letters.
_QUOTED = r"'[^']*(?:(?:''|(?<=[A-Za-z])'(?=[A-Za-z]))[^']*)*'"
_TOKEN = re.compile(_QUOTED + r"""|"[^"]*"|,|/.*|[^\s,'"/]+|['"]""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_CELL = r"""\s*(?:(?:'[^',]*'|[^\s,'"/]+)\s*)?"""
_PLAIN = re.compile(f"((?:{_CELL},)*{_CELL})(?:/.*)?")
_FIRST_NUMBER = re.compile(r"\s*([0-9]{1,15})\b")
_VERSIONS = (23, *range(29, 36))


@dataclass(slots=True)
class Record:
    """One line. `more` holds the lines that belong to it. Without a `line`, `source` says where."""

    source: str
    line: int
    cells: list[str]
    written: str  # the line itself
    kind: str = ""
    places: dict[str, int] = field(default_factory=dict)
    more: list["Record"] = field(default_factory=list)

    @property
    def spans(self) -> list[tuple[int, int]]:
        """Where each cell stands in the line."""
        return _tokens(self.written)[1]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}{f', line {self.line}' * bool(self.line)}: {cause}")

    def text(self, name: str | int, default: str = "") -> str:
        place = name if isinstance(name, int) else self.places.get(name, len(self.cells))
        cell = self.cells[place] if place < len(self.cells) else ""
        return (cell[1:-1].replace("''", "'") if cell[:1] in "'\"" else cell).strip() or default

    def number(self, name: str | int, default: float | None = 0.0) -> float:
        """A default of None means that the field is required."""
        place = name if isinstance(name, int) else self.places.get(name)
        if place is not None and place < len(self.cells):
            if (value := _value(self.cells[place])) is not None:
                return value
        elif default is not None:
            return default
        cell = self.text(name)
        if (value := _value(cell) if cell else default) is None:
            cause = f"{cell[:30]!r}, which is not a usable number" if cell else "missing"
            raise self.error(
                f"{self.kind} field {name if isinstance(name, str) else name + 1} is {cause}"
            )
        return value

    def limit(self, name: str, default: float) -> float:
        """Some programs write the largest float for no limit."""
        cell = self.text(name)
        if _NUMBER.fullmatch(cell) and _value(cell) is None:
            return float("-inf" if cell.startswith("-") else "inf")
        return self.number(name, default)

    def whole(self, name: str | int, default: int | None = 0) -> int:
        if (value := self.number(name, default)) % 1:
            raise self.error(f"{self.kind} field {name} must be a whole number, not {value:g}")
        return int(value)

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    @property
    def is_on(self) -> bool:
        return self.whole("STAT", 1) != 0


@lru_cache(maxsize=4096)  # most cells of a file repeat
def _value(cell: str) -> float | None:
    value = float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else float("inf")
    return value if abs(value) < 1e15 else None


def looks_like_raw(text: str) -> bool:
    """Whether the first line that is no comment could be a RAW header."""
    first = next((line for line in text.splitlines() if not line.lstrip().startswith("@!")), "")
    cells = _split(first)
    return (
        len(cells) >= 2
        and cells[0] in ("", "0", "1")
        and all(not c or _NUMBER.fullmatch(c) for c in cells[:6])
    )


def _split(line: str) -> list[str]:
    """The cells. Most lines have commas alone between them, and need no tokens."""
    if not (plain := _PLAIN.fullmatch(line)):
        return _tokens(line)[0]
    cells = [cell.strip() for cell in plain[1].split(",")]
    return cells if cells[-1] else cells[:-1]


def _tokens(line: str) -> tuple[list[str], list[tuple[int, int]]]:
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


class Sections:
    """What the reader needs of a RAW or a RAWX file."""

    version: int
    header: Record
    settings: dict[str, str]
    sections: dict[str, list[Record]]


class RawFile(Sections):
    """`sections` maps each section's name to its records, and `ends` to its closing line."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self.lines = source, re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)
        self._numbered: Iterator[tuple[int, str]] = (
            (k, line) for k, line in enumerate(self.lines, 1) if not line.lstrip().startswith("@!")
        )
        self.version, self._is_over = 33, False
        self.header = self._needed("header")
        next(self._numbered, None), next(self._numbered, None)  # the two title lines
        self.version = self.header.whole("REV", 0) or self._unstated_version()
        if self.version not in _VERSIONS:
            raise self.header.error(f"RAW version {self.version} is not read; save it as 29 to 35")
        self.ends: dict[str, int] = {}
        self.settings = self._settings() if self.version >= 34 else {}
        self._refuse_too_many_buses()
        self.sections = defaultdict(list)
        try:
            self._read_sections()
        except InputError as error:
            if self.header.whole("REV", 0):
                raise
            note = f"the header has no version, and the buses look like version {self.version}'s"
            raise InputError(f"{error} ({note})") from None

    def _read_sections(self) -> None:
        for name in sections_of(self.version):
            self.sections[name] = list(self._section(name))
        for record in self.sections["branch"] if self.version in (29, 30) else ():
            # Until version 26 a ratio and an angle come before the shunts, and move the status.
            if "." in record.text("STAT"):
                raise record.error("this is a branch of versions 24 to 26, which are not read")
        if not self._is_over and "switched shunt" not in self.ends:
            where = f"{self.source}, line {len(self.lines)}"
            raise InputError(f"{where}: the file ends early, without Q; is it cut off?")

    def _unstated_version(self) -> int:
        """Before version 31 only a comment may have it, but the bus records have other layouts."""
        first = (_split(line) for line in self.lines[self.header.line + 2 :][:50])
        buses = list(takewhile(lambda cells: cells[:1] not in ([], ["0"], ["Q"]), first))

        def is_voltage(cell: str) -> bool:
            return bool(re.fullmatch(r"1(\.[0-4]?\d*)?|0?\.[5-9]\d*", cell))

        if buses and all(len(b) > 9 and b[1].isdigit() and b[9][:1] in ("'", '"') for b in buses):
            return 23
        old = sum(8 < len(b) < 12 and b[7].isdigit() and is_voltage(b[8]) for b in buses)
        if 2 * old <= len(buses):
            return 33
        named = re.search(r"PSS\S*E-(2[4-9])\b", self.lines[self.header.line - 1], re.IGNORECASE)
        return int(named[1]) if named else 30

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
            cells = _split(written := line.rstrip("\r\n\x1a"))
            if cells[:1] in (["Q"], ["q"]):
                self._is_over = True
                break
            if cells:
                version = self.version
                # Version 29 differs from 30 only here, where it has no RMPCT before the name.
                if kind == "switched shunt" and version == 30 and "'" in "".join(cells[5:6]):
                    version = 29
                record = Record(self.source, number, cells, written, kind, places_of(kind, version))
                if "'" in cells or '"' in cells:
                    raise record.error("a quote is left open")
                return record
        return None
