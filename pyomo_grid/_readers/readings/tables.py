"""A series in a table of readings, where each row says what it reads."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ..._errors import InputError, listed, warn
from ..._meters.kinds import IS_SETTING
from ..._meters.measurements import Measurements
from ..._network.tables.case import Network
from ...solvers.arrays import Ints
from ..io.dates import UnclearDates
from ..io.headers import cell_label
from ..io.sheets import Block, Row, Sheet
from ..io.stamps import DAY, HOUR
from .cadence import STAGGER
from .conventions import SITE, Conventions
from .exports import Export, checked
from .feeder import parser_of
from .form import Form
from .layouts import long_cells, stamps_of
from .limits import refuse_long_scan
from .meter_list import MeterList
from .quality import FLAGS
from .scanner import Scan
from .times import NO_TIME, SECOND_PASS, Timeline, may_repeat
from .wraps import days_passed

Group = tuple[Any, list[Row]]


def table_scans(sheet: Sheet, net: Network, form: Form) -> Iterator[Scan]:
    """If the scans stand in order, only one is in memory at a time."""
    if form.period or form.longest_hold is not None:
        return _as_export(sheet, net, form)
    whole, order = Conventions(sheet, form), _Order(sheet, form)
    for block in sheet.blocks():
        whole.survey(block)
        order.survey(block)
    order.settle()
    if order.is_staggered:
        return _as_export(sheet, net, form)
    if order.is_thin:
        warn(f"{sheet.source}: most scans have few of the meters; every and hold join them")
    whole.settle()
    return parsed(order.groups(), sheet, net, whole)


def parsed(
    groups: Iterable[Group], sheet: Sheet, net: Network, whole: Conventions
) -> Iterator[Scan]:
    settings: set[str] = set()
    for label, rows in groups:
        try:
            scan = parser_of(sheet, rows, net, whole).measurements()
        except InputError as error:
            yield label, error
            continue
        if gone := settings - (settings := _settings(scan)):
            warn(
                f"{sheet.source}: {listed(sorted(gone), 6)} has no value at {label}, so the case's "
                "position returns; with hold, the last one stays"
            )
        yield label, scan


def _settings(scan: Measurements) -> set[str]:
    return set(scan.ids[IS_SETTING[scan.kind]])


def _keys(sheet: Sheet, block: Block, names: Iterable[str]) -> list[tuple[Any, ...]]:
    columns = [block.cells[:, sheet.columns[name]] for name in names if name in sheet.columns]
    return list(zip(*columns, strict=True))


def _as_export(sheet: Sheet, net: Network, form: Form) -> Iterator[Scan]:
    """The first row of each meter makes the meter list."""
    if "value" not in sheet.columns:
        raise InputError(f"{sheet.source}: every and hold need a column 'value'")
    names = ("id", *SITE, "unit", "interval", "scale", "offset", "sign")
    places: dict[Any, int] = {}
    firsts: dict[tuple[str, ...], tuple[int, Row]] = {}
    variants = set()
    for block in sheet.blocks():
        variants.update(_keys(sheet, block, (*names, "sigma", "lower", "upper")))
        for row, key in enumerate(_keys(sheet, block, names)):
            if key not in places:
                first = len(firsts), (int(block.lines[row]), block.cells[row].tolist())
                places[key] = firsts.setdefault(tuple(map(cell_label, key)), first)[0]
    if not firsts:
        raise InputError(f"{sheet.source}: there are no readings below the header")
    if len(variants) > len(places):
        warn(f"{sheet.source}: a meter's sigma and limits vary; those of its first row serve all")
    columns = {k: v for k, v in sheet.columns.items() if k not in ("value", "quality", *FLAGS)}
    listing = replace(sheet, columns=columns)
    rows = [row for _, row in firsts.values()]
    meters = MeterList.parsed(parser_of(listing, rows, net, Conventions(listing, form)))
    cells = long_cells(
        sheet, lambda block: np.array([places[k] for k in _keys(sheet, block, names)])
    )
    return checked(Export(sheet, meters, form, cells, set()).scans(), sheet, net)


class _Order:
    """The labels of a table in the order of their times. They stay as the file has them."""

    def __init__(self, sheet: Sheet, form: Form) -> None:
        self._sheet, self._timeline = sheet, Timeline(form, sheet)
        self._sizes, self._lines = Counter[Any](), list[int]()
        self._runs: list[Any] = []
        self._sites: set[Any] = set()

    def survey(self, block: Block) -> None:
        sheet = self._sheet
        stamps = stamps_of(block, sheet.columns.get("date"), sheet.columns.get("scan"))
        starts = np.flatnonzero(np.append(True, stamps[1:] != stamps[:-1]))
        for row, size in zip(
            starts.tolist(), np.diff(starts, append=len(stamps)).tolist(), strict=True
        ):
            label = self._label((block.lines[row], block.cells[row]))
            self._lines += [block.lines[row]] * (label not in self._sizes)
            self._sizes[label] += size
            refuse_long_scan(
                sheet,
                label,
                self._sizes[label] - size * (len(self._sizes) == 1),
                self._sizes[label],
            )
            if len(self._runs) <= 2 * len(self._sizes) and self._runs[-1:] != [label]:
                self._runs.append(label)
        self._sites.update(_keys(sheet, block, SITE))

    def _label(self, row: Row) -> Any:
        if (cell := self._sheet.scan_of(row[1])) == "":
            raise InputError(f"{self._sheet.at(row[0])}: the scan or time is missing")
        return cell

    def settle(self) -> None:
        """It matters which is the day only if the order of the labels depends on it."""
        if not self._sizes:
            raise InputError(f"{self._sheet.source}: there are no readings below the header")
        labels, lines = np.fromiter(self._sizes, object), np.array(self._lines)
        self._stamps = self._timeline.take(labels, lines, np.ones(len(labels), bool))
        try:
            self._early, self._late = self._times(None)
        except UnclearDates:
            both = [self._times(dates) for dates in ("mdy", "dmy")]
            orders = [np.argsort(early, kind="stable") for early, _ in both]
            if self._timeline.zone or (orders[0] != orders[1]).any():
                raise
            self._early, self._late = both[1]

    def _times(self, dates: str | None) -> tuple[Ints, Ints]:
        """The earlier and the later moment that each label may mean."""
        timeline, count = self._timeline, np.arange(len(self._sizes))
        timeline.settle(dates, strict=False)
        if not timeline.is_timed:
            return count, count
        wall = timeline.wall(*self._stamps)
        if timeline.kind == "clocks" and (days := days_passed(0 * count, wall)) is not None:
            wall = wall + DAY * days
        early, late = timeline.instants(self._stamps[0], wall, np.array(self._lines))
        is_local = timeline.kind == "dates" and timeline.is_local
        return early, late + HOUR * may_repeat(wall) if is_local else late

    @property
    def is_thin(self) -> bool:
        """Whether the usual time has at most half of the meters."""
        cells = len(self._sizes) * len(self._sites)
        return self._timeline.is_timed and 2 * self._sizes.total() <= cells

    @property
    def is_staggered(self) -> bool:
        """Whether most stamps are those of a few meters, a second or so after the last."""
        return self.is_thin and bool(np.quantile(np.diff(np.sort(self._early)), 0.25) <= STAGGER)

    def groups(self) -> Iterator[Group]:
        labels = list(self._sizes)
        order = np.argsort(self._early, kind="stable").tolist()
        ordered = [labels[k] for k in order]
        groups: Iterable[tuple[Any, Iterable[Row]]] = groupby(self._sheet.rows(), self._label)
        if self._runs != ordered:
            gathered = defaultdict(list)
            for row in self._sheet.rows():
                gathered[self._label(row)].append(row)
            groups = ((key, gathered.pop(key)) for key in ordered)
        backwards = len(ordered) > 1 and self._runs[0] == ordered[-1]
        # When the clocks go back, a time at which most meters come twice is two scans.
        hours = np.where(self._early != self._late, self._early // HOUR, NO_TIME).tolist()
        for hour, scans in groupby(zip(order, groups, strict=True), lambda pair: hours[pair[0]]):
            later, repeated = [], []
            for k, (label, group) in scans:
                rows = list(group)
                if hour != NO_TIME and (halves := self._halves(rows)):
                    rows, second = halves[::-1] if backwards else halves
                    later.append((self._zoned(self._late[k], f"{label}{SECOND_PASS}"), second))
                    repeated.append(label)
                yield self._zoned(self._early[k], label), rows
            if later:
                warn(
                    f"{self._sheet.source}: the hour of {repeated[0]} comes twice, as the "
                    "clocks went back; both are kept"
                )
            yield from later

    def _zoned(self, time: int, label: Any) -> Any:
        return self._timeline.label(int(time)) if self._timeline.zone else label

    def _halves(self, rows: list[Row]) -> list[list[Row]] | None:
        columns, meters = self._sheet.columns, defaultdict(list)
        places = [
            columns[name] for name in (["id"] if "id" in columns else SITE) if name in columns
        ]
        for row in rows:
            meters[tuple(cell_label(row[1][k]) for k in places)].append(row)
        if 2 * sum(len(own) % 2 == 0 for own in meters.values()) <= len(meters):
            return None
        middle = min(own[len(own) // 2][0] for own in meters.values() if len(own) > 1)
        halves: list[list[Row]] = [[], []]
        for own in meters.values():
            cut = len(own) // 2 or int(own[0][0] < middle)
            halves[0] += own[:cut]
            halves[1] += own[cut:]
        return [sorted(half) for half in halves]
