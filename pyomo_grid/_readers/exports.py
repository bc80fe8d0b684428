"""A historian's export with a meter list: long or wide, in any order of rows."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from .._meters.kinds import CODES
from .._meters.measurements import Measurements
from .._network.case import Network
from .._network.errors import InputError, listed, warn
from ..solvers.arrays import Floats, Ints
from .numbers import Values
from .parser import Parser
from .plausibility import warn_of_likely_mistakes
from .sheets import Header, Row, cell_label, find_columns, open_sheet
from .spool import Spool
from .times import SECOND_PASS, are_comparable, may_repeat, parse_times
from .units import are_good

Scan = tuple[Any, Measurements | InputError]
_CHUNK = 50_000  # rows of a long export
_QUALITY = re.compile(r"(.*?)[\s._:|-]+(quality|qual|status)", re.I)


class Form(NamedTuple):
    """How a file is written, as far as the user says."""

    encoding: str | None
    decimal: str | None
    sheet: str | None
    dates: str | None


class MeterList:
    """`table` has no values yet, and `factors` turn the export's into its units."""

    def __init__(self, source: Any, net: Network, form: Form) -> None:
        if isinstance(source, Measurements):
            self.table, self.factors, where = (
                source,
                np.ones(len(source)),
                lambda row: "the meter list",
            )
        else:
            sheet = open_sheet(
                source, form.encoding, None, Header("'id' (or 'tag') and 'type'", _meter_columns)
            )
            if not (rows := list(sheet.rows())):
                raise InputError(f"{sheet.source}: there are no meters below the header")
            parser = Parser(sheet, rows, net, form.decimal)
            (self.table, self.factors), where = parser.meters(), parser.where
        self._exact: dict[str, int] = {}
        for row, tag in enumerate(self.table.ids):
            if self._exact.setdefault(tag, row) != row:
                raise InputError(f"{where(row)}: the tag {tag!r} is listed twice")
        folded = [tag.casefold() for tag in self._exact]
        self._folded = (
            dict(zip(folded, range(len(folded)), strict=True))
            if len(set(folded)) == len(folded)
            else {}
        )

    def place(self, cell: Any) -> int:
        tag = cell_label(cell).lstrip("\ufeff")
        return self._exact.get(tag, self._folded.get(tag.casefold(), -1))


def _meter_columns(cells: list[Any], where: str) -> dict[str, int] | None:
    return find_columns(cells, where, lambda names: {"id", "type"} <= names, {"id": "tag"})


class Export:
    """Reads the whole file once, into a spool, so that its faults show before the first scan."""

    def __init__(self, source: Any, net: Network, meters: Any, form: Form) -> None:
        self._net, self._meters, self._spool = net, MeterList(meters, net, form), Spool()
        header = Header("'tag' and 'value', or tags of the meter list,", self._columns)
        self._sheet = sheet = open_sheet(source, form.encoding, form.sheet, header)
        self._values = Values(form.decimal, sheet.delimiter)
        self._labels: dict[Any, int] = {}
        self._first_lines: list[int] = []
        self._unknown: set[str] = set()
        self._lost, self._is_seen = 0, np.zeros(len(self._meters.table), bool)
        self._is_status = self._meters.table.kind == CODES["status"]
        self._has_values: set[int] = set()
        (self._read_long if "id" in sheet.columns else self._read_wide)()
        self._scan_of_label, self.times = self._ordered(form.dates)
        self._report()

    def _columns(self, cells: list[Any], where: str) -> dict[str, int] | None:
        more = {"quality": "status"}
        if long := find_columns(
            cells, where, lambda names: {"id", "value"} <= names, {"id": "tag"}, more
        ):
            return long
        tags = [k for k, cell in enumerate(cells) if self._meters.place(cell) >= 0]
        if not tags:
            return None
        others = ["" if self._meters.place(cell) >= 0 else cell for cell in cells]
        found = find_columns(others, where, lambda names: True) or {}
        found = {name: k for name, k in found.items() if name in ("scan", "date")}
        return (found or ({"scan": 0} if tags[0] > 0 else {})) | {"value": tags[-1]}

    def _label(self, row: Row) -> int:
        label = self._sheet.scan_of(row[1])
        if label not in self._labels:
            self._labels[label] = len(self._labels)
            self._first_lines.append(row[0])
        return self._labels[label]

    def _read_long(self) -> None:
        columns, rows = self._sheet.columns, self._sheet.rows()
        places: dict[Any, int] = {}
        if "unit" in columns:
            warn(
                f"{self._sheet.source}: the unit column is not used; units come from the meter list"
            )
        while chunk := list(islice(rows, _CHUNK)):
            cells = [row[1][columns["id"]] for row in chunk]
            places |= {cell: self._meters.place(cell) for cell in set(cells) - places.keys()}
            chunk = [row for row, cell in zip(chunk, cells, strict=True) if places[cell] >= 0]
            tags = np.array([places[row[1][columns["id"]]] for row in chunk], int)
            values, qualities = (
                [row[1][columns[k]] for row in chunk] if k in columns else []
                for k in ("value", "quality")
            )
            lines = np.array([row[0] for row in chunk], int)
            self._add(
                np.array([self._label(row) for row in chunk], int), tags, lines, values, qualities
            )
        self._unknown = {cell_label(cell) for cell, place in places.items() if place < 0}

    def _read_wide(self) -> None:
        sheet, header = self._sheet, self._sheet.header
        tags = np.array([self._meters.place(cell) for cell in header])
        at, judges = np.flatnonzero(tags >= 0), {}
        if len(twice := np.flatnonzero(np.bincount(tags[at]) > 1)):
            raise InputError(
                f"{sheet.source}: the tag {self._meters.table.ids[twice[0]]!r} heads two columns"
            )
        for k in set(np.flatnonzero(tags < 0).tolist()) - set(sheet.columns.values()):
            if (match := _QUALITY.fullmatch(name := cell_label(header[k]))) and self._meters.place(
                match[1]
            ) >= 0:
                judges[self._meters.place(match[1])] = k
            elif name:
                self._unknown.add(name)
        judged = [judges.get(tag, -1) for tag in tags[at].tolist()] if judges else []
        for line, cells in sheet.rows():
            label, every = (
                np.full(len(at), self._label((line, cells))),
                np.array([*cells, ""], object),
            )
            self._add(label, tags[at], np.full(len(at), line), every[at], every[judged].tolist())

    def _add(self, labels: Ints, tags: Ints, lines: Ints, cells: Any, qualities: list[Any]) -> None:
        def where(k: int) -> str:
            return self._sheet.at(lines[k])

        cells = np.array(cells, object)
        if qualities:
            cells[~are_good(qualities, where)] = ""
        values = self._values.read(cells, self._is_status[tags], where)
        values[np.abs(values) > 1e30] = np.nan
        self._lost += int(np.isnan(values).sum())
        self._is_seen[tags] = True
        self._has_values.update(np.unique(labels[~np.isnan(values)]).tolist())
        self._spool.add(label=labels, tag=tags, line=lines, value=values)

    def _ordered(self, dates: str | None) -> tuple[Ints, list[Any]]:
        """Each label's scan, and the scans' labels: times, or else what the file has."""
        labels, sheet = list(self._labels), self._sheet
        keys: list[Any] = parse_times(labels, dates, sheet.source)
        if not self._has_values:
            raise InputError(
                f"{sheet.source}: there are no values of the listed tags below the header"
            )
        if any(key is not None for key in keys):
            # A row of units or descriptions has neither a time nor a number.
            for k in (k for k, key in enumerate(keys) if key is None and k in self._has_values):
                raise InputError(
                    f"{sheet.at(self._first_lines[k])}: {str(labels[k])[:40]!r} is not a time"
                )
            if not are_comparable(known := [key for key in keys if key is not None]):
                raise InputError(
                    f"{sheet.source}: some times have an offset from UTC, and some have none"
                )
            ordered = sorted(set(known))
        else:
            keys = [label if k in self._has_values else None for k, label in enumerate(labels)]
            ordered = sorted((key for key in keys if key is not None), key=_natural)
        place = {key: k for k, key in enumerate(ordered)}
        return np.array([place.get(key, -1) for key in keys]), ordered

    def _report(self) -> None:
        source, ids = self._sheet.source, self._meters.table.ids
        if self._unknown:
            warn(f"{source}: not in the meter list, so ignored: {listed(sorted(self._unknown), 6)}")
        if not self._is_seen.all():
            warn(f"{source}: has no values for {listed(ids[~self._is_seen], 6)}")
        if self._lost:
            warn(f"{source}: left out {self._lost:,} values that are empty, text or of bad quality")

    def scans(self) -> Iterator[Scan]:
        pairs, before = zip(self.times, self._spool.scans(self._scan_of_label), strict=True), None
        is_checked = False
        for hour, group in groupby(pairs, lambda pair: may_repeat(pair[0]) and pair[0].hour + 1):
            later = []
            for moment, records in group:
                if hour and 2 * len(np.unique(records["tag"])) <= 1.5 * len(records):
                    before = self._neighbour(before)
                    first, second = self._passes(moment, records, before)
                    later.append((f"{moment}{SECOND_PASS}", second))
                    yield moment, first
                    continue
                scan, before = self._scan(moment, records), (True, records)
                if not is_checked and isinstance(scan, Measurements):
                    warn_of_likely_mistakes(self._sheet.source, self._net, scan)
                    is_checked = True
                yield moment, scan
            if later:
                warn(
                    f"{self._sheet.source}: the hour of {later[0][0].removesuffix(SECOND_PASS)} "
                    "comes twice, as the clocks went back; both are kept"
                )
            yield from later

    def _neighbour(self, before: Any) -> Any:
        """A scan that shows which way time runs in the file: an earlier one, or else the last."""
        if before is None:
            is_last = self._scan_of_label == len(self.times) - 1
            return False, next(self._spool.scans(np.where(is_last, 0, -1)))
        return before

    def _passes(self, moment: Any, records: Any, neighbour: Any) -> list[Any]:
        order = np.argsort(records["tag"], kind="stable")
        repeats = np.diff(records["tag"][order]) == 0
        first, second = order[:-1][repeats], order[1:][repeats]
        line_of = np.zeros(len(self._is_seen))
        line_of[neighbour[1]["tag"]] = neighbour[1]["line"]
        known = line_of[records["tag"][first]]
        sides = np.array([records["line"][rows] > known for rows in (first, second)])[:, known > 0]
        if (
            sides.size
            and 0.01 < sides.mean() < 0.99
            and "id" in self._sheet.columns
            and moment != self.times[-1]
        ):
            cause = (
                "the clocks went back, and the rows are in no order that tells the two hours apart"
            )
            return [
                InputError(f"{self._sheet.source}: at {moment} {cause}; export times with offsets")
            ] * 2
        is_later = np.zeros(len(records), bool)
        is_later[second] = True
        # A tag that only one of the two hours has goes with the row before it.
        paired = np.sort(np.append(first, second))
        is_later = is_later[
            paired[np.maximum(paired.searchsorted(np.arange(len(records)), "right") - 1, 0)]
        ]
        runs_back = sides.size and (sides.mean() > 0.5) != neighbour[0] and moment != self.times[-1]
        return [
            self._scan(moment, records[is_later == later])
            for later in ((True, False) if runs_back else (False, True))
        ]

    def _scan(self, moment: Any, records: Any) -> Measurements | InputError:
        table, records = self._meters.table, records[~np.isnan(records["value"])]
        values: Floats = np.full(len(table), np.nan)
        values[records["tag"]] = records["value"]
        if (clash := values[records["tag"]] != records["value"]).any():
            tag = records["tag"][clash][0]
            lines = listed(records["line"][records["tag"] == tag])
            cause = f"the tag {table.ids[tag]!r} has different values at {moment}"
            return InputError(f"{self._sheet.source}, {self._sheet.unit} {lines}: {cause}")
        if repeats := len(records) - np.count_nonzero(~np.isnan(values)):
            warn(f"{self._sheet.source}: at {moment}, {repeats} values come twice, and count once")
        return replace(table, value=values * self._meters.factors)


def _natural(label: Any) -> list[tuple[float, str]]:
    """Scan 2 comes before scan 10, and 9:05 before 10:00."""
    return [
        (float(part), "") if k % 2 else (0.0, part)
        for k, part in enumerate(re.split(r"([0-9]+(?:\.[0-9]+)?)", str(label)))
    ]
