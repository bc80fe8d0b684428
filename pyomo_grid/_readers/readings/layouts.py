"""Where an export has its samples: one in each row (long), or one for each tag (wide)."""

import re
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ...solvers.arrays import Ints
from ..io.dates import has_day, joined, looks_like_time
from ..io.headers import COLUMNS, Header, cell_label, column_word, find_columns, is_unheaded
from ..io.sheets import Block, Sheet
from .meter_list import MeterList
from .quality import FLAGS, qualities_of

# The heading of a column that belongs to one tag.
_PART = re.compile(
    r"(.*?)[\s._:|/(-]+(?:(?P<quality>quality|qual|status|status_?code)"
    r"|(?P<scan>time|timestamp|date_?time|ts)|(?P<date>date)|(?P<value>valuey?|val))\)?",
    re.I,
)
_WITH_UNIT = re.compile(r"(.*?)\s*[(\[](?P<value>[^(\[]*)[)\]]")
_LONG = {"scan", "date", "id", "value", "quality", "opc_quality", "intvalue", *FLAGS}
# Vendors' headings, without their underscores. The first serves if no column has a usual name.
_SPARE = {
    "tag": "tagpath nodeid itemid fqn path tagid",
    "value": "floatvalue intvalue",
    "quality": "dataintegrity qualitydetail",
    "time": "timestamputc datetimeutc timeutc utctime utctimestamp localtime servertimestamp",
}
_NULLS = ("", "NULL", "null", "\\N")
_COUNT = "Number of Values:"  # PI DataLink puts it over a tag's times, and the count beside it


class Cells(NamedTuple):
    """Samples, as the file has them. `tags` are rows of the meter list."""

    stamps: Any
    tags: Ints
    lines: Ints
    values: Any
    qualities: Any  # or None


def export_header(meters: MeterList) -> Header:
    def find(cells: list[Any], where: str) -> dict[str, int] | None:
        tags = [k for k, cell in enumerate(cells) if _own(meters, cell)[0] == "value"]
        if len(tags) < 2 and (long := _long_columns(cells, where)):
            return long
        # A row of a long export has a tag too, but a time beside it.
        is_data = len(tags) == 1 and any(
            looks_like_time(cell, len(cell_label(cell)) >= 10)
            for cell in cells
            if _own(meters, cell)[1] < 0
        )
        return {"value": tags[-1]} if tags and not is_data else None

    return Header("'tag' and 'value', or tags of the meter list,", find)


def _long_columns(cells: list[Any], where: str) -> dict[str, int] | None:
    words, cells = [column_word(cell) for cell in cells], list(cells)
    names = {"quality" if word == "status" else COLUMNS.get(word) for word in words}
    places = {word.replace("_", ""): k for k, word in enumerate(words)}
    for usual, spares in _SPARE.items():
        found = [places[word] for word in spares.split() if word in places]
        if found and COLUMNS[usual] not in names:
            cells[found[0]] = usual
    columns = find_columns(
        cells, where, lambda names: {"id", "value"} <= names, {"id": "tag"}, {"quality": "status"}
    )
    if columns and "intvalue" in places and columns["value"] == places.get("floatvalue"):
        columns["intvalue"] = places["intvalue"]
    if columns and places.get("opcquality") not in (None, columns.get("quality")):
        columns["opc_quality"] = places["opcquality"]
    return columns


def _own(meters: MeterList, cell: Any) -> tuple[str | None, int]:
    """What a heading names of which tag."""
    if (tag := meters.place(cell)) >= 0:
        return "value", tag
    for pattern in (_PART, _WITH_UNIT):
        match = pattern.fullmatch(cell_label(cell)[:300])
        if match and (tag := meters.place(match[1])) >= 0:
            return match.lastgroup, tag
    return None, -1


def stamps_of(block: Block, date: int | None, clock: int | None) -> Any:
    """From a column of times, or of dates, or both."""
    if date is None or clock is None:
        column = clock if date is None else date
        return np.zeros(len(block.lines), object) if column is None else block.cells[:, column]
    days, clocks = block.cells[:, date], block.cells[:, clock]
    longest = max(clocks, key=len) if set(map(type, clocks)) == {str} else ""
    if ":" in longest and not has_day(longest):
        codes, distinct = pd.factorize(days, use_na_sentinel=False)
        starts = [f"{joined(cell_label(day, True), '')} " for day in distinct]
        return np.array(starts, object)[codes] + clocks
    pairs = zip(days, clocks, strict=True)
    return np.array([joined(cell_label(a, True), cell_label(b, True)) for a, b in pairs], object)


def export_cells(sheet: Sheet, meters: MeterList, unknown: set[str]) -> Iterator[Cells]:
    """Adds to `unknown` the tags that the list does not have."""
    if "id" not in sheet.columns:
        return _wide(sheet, meters, unknown)
    unused = sheet.unused() + [
        cell_label(sheet.header[k]) for name, k in sheet.columns.items() if name not in _LONG
    ]
    if unused:
        units = "; units come from the meter list" * ("unit" in sheet.columns)
        warn(f"{sheet.source}: these columns are not used: {listed(unused, 6)}{units}")
    places: dict[Any, int] = {}

    def tags(block: Block) -> Ints:
        codes, names = pd.factorize(block.cells[:, sheet.columns["id"]], use_na_sentinel=False)
        for name in set(names) - places.keys():
            places[name] = meters.place(name)
            unknown.update([cell_label(name) or "rows without a tag"] * (places[name] < 0))
        return np.array([places[name] for name in names])[codes]

    return long_cells(sheet, tags)


def long_cells(sheet: Sheet, tags_of: Callable[[Block], Ints]) -> Iterator[Cells]:
    columns = sheet.columns
    for block in sheet.blocks():
        if (is_other := (tags := tags_of(block)) < 0).any():
            block, tags = Block(block.lines[~is_other], block.cells[~is_other]), tags[~is_other]
        if len(tags):
            values = block.cells[:, columns["value"]]
            if "intvalue" in columns:  # Ignition fills one of the two, by the tag's type
                is_null = pd.Index(values, dtype=object).isin(_NULLS)
                values = np.where(is_null, block.cells[:, columns["intvalue"]], values)
            yield Cells(
                stamps_of(block, columns.get("date"), columns.get("scan")),
                tags,
                block.lines,
                values,
                qualities_of(block, columns, sheet.at),
            )


def _wide(sheet: Sheet, meters: MeterList, unknown: set[str]) -> Iterator[Cells]:
    layout = None
    for block in sheet.blocks():
        layout = layout or _Wide(sheet, meters, block, unknown)
        if len((cells := layout.cells(block)).tags):
            yield cells


class _Wide:
    """Each tag's columns. A time serves the tags after it, up to the next time."""

    def __init__(self, sheet: Sheet, meters: MeterList, first: Block, unknown: set[str]) -> None:
        self._sheet, self._first = sheet, first
        self._names = names = [cell_label(cell) for cell in sheet.header]
        self._parts: dict[int, dict[Any, int]] = {}
        for k, (part, tag) in enumerate(_own(meters, name) for name in names):
            if part and self._parts.setdefault(tag, {}).setdefault(part, k) != k:
                raise InputError(f"{sheet.source}: {names[k]!r} heads two columns")
        self._parts = {tag: parts for tag, parts in self._parts.items() if "value" in parts}
        self._used = {k for parts in self._parts.values() for k in parts.values()}
        self._under_their_tags()
        self._share()
        rest = [k for k in range(len(names)) if k not in self._used]
        unknown.update(names[k] for k in rest if not is_unheaded(names[k]))
        filled = [k + 1 for k in rest if k and is_unheaded(names[k]) and any(first.cells[:, k])]
        if filled:
            warn(f"{sheet.source}: column {listed(filled, 6)} has no heading, and is not used")
        if units := [
            names[k]
            for k in sorted(self._used)
            if meters.place(names[k]) < 0
            and _own(meters, names[k])[0] == "value"
            and not _PART.fullmatch(names[k])
        ]:
            warn(f"{sheet.source}: units come from the meter list, not from {listed(units, 3)}")
        self._tags = np.array(list(self._parts))
        self._values = [parts["value"] for parts in self._parts.values()]
        self._qualities = np.array([parts.get("quality", -1) for parts in self._parts.values()])
        times = [(parts.get("date"), parts.get("scan")) for parts in self._parts.values()]
        places = {pair: k for k, pair in enumerate(dict.fromkeys(times))}
        self._times, self._time_of = list(places), np.array([places[pair] for pair in times])

    def _holds_times(self, column: int, numbers: bool = True) -> bool:
        cells = [cell for cell in self._first.cells[:9, column] if cell != ""]
        return any(looks_like_time(cell, numbers) for cell in cells)

    def _under_their_tags(self) -> None:
        """A tag may head its times, with its values in the next column."""
        # With a tag in the first column, even a number below it may be a time.
        is_first = 0 in self._used and len(self._names) > 1 and not self._holds_times(1)
        for parts in self._parts.values():
            after = parts["value"] + 1
            is_free = after < len(self._names) and is_unheaded(self._names[after])
            if is_free and self._holds_times(after - 1, numbers=is_first):
                parts |= {"scan": after - 1, "value": after}
                self._used.add(after)

    def _meaning(self, column: int) -> str | None:
        if is_unheaded(name := self._names[column]):
            return "scan" if self._holds_times(column) else None
        word = re.sub(r"[._]?\d+$", "", column_word(name))  # Time.1 and Time 2
        if (meaning := "quality" if word == "status" else COLUMNS.get(word)) or column == 0:
            return meaning
        # The time of a tag that is not listed is no time of those after it.
        return "scan" if not _PART.fullmatch(name) and self._holds_times(column, False) else None

    def _share(self) -> None:
        """Give out the columns of times and qualities that name no tag."""
        starts = sorted((parts["value"], tag) for tag, parts in self._parts.items())
        edges = [-1, *(start for start, _ in starts), len(self._names)]
        gaps = [self._between(low, high) for low, high in pairwise(edges)]
        times: list[Any] = [{k: gap[k] for k in ("date", "scan") if k in gap} for gap in gaps]
        if edges[1] > 0 and 0 not in self._used and not any(times):
            times[0] = {"scan": 0}
        every = [pair for own in times for pair in own.items()]
        if len(every) == len(dict(every)):  # one date and one time serve all, wherever they are
            times[0] = dict(every)
        if not times[0]:  # then a time serves the tags before it
            times = list(accumulate(times[::-1], lambda last, own: own or last))[::-1][1:]
        marks = [gap["quality"] for gap in gaps if "quality" in gap]
        is_for_all = len(marks) == 1 and ("quality" in gaps[0] or "quality" in gaps[-1])
        times = list(accumulate(times, lambda last, own: last | own))
        for k, time in enumerate(times[: len(starts)]):
            parts = self._parts[starts[k][1]]
            parts |= time | parts
            beside = gaps[k + ("quality" not in gaps[0])].get("quality")
            if (mark := marks[0] if is_for_all else beside) is not None:
                parts.setdefault("quality", mark)
            self._used.update(parts.values())

    def _between(self, low: int, high: int) -> dict[str, int]:
        """Of two times before a tag that is not listed and ours, the nearer is ours."""
        free = [k for k in range(low + 1, high) if k not in self._used]
        meanings = {k: self._meaning(k) for k in free}
        times = [k for k in free if meanings[k] in ("scan", "date")]
        run = [k for n, k in enumerate(times) if times[-1] - k == len(times) - 1 - n]
        found = {str(meanings[k]): k for k in times}
        if len({meanings[k] for k in run}) < len(run):  # side by side, such as UTC and local time
            names = ["" if k not in run else self._names[k] for k in range(high)]
            found |= find_columns(names, self._sheet.source, lambda names: True) or {}
        marks = [k for k in free if meanings[k] == "quality"]
        beside = [
            k
            for k in marks
            if k == low + 1 or low < 0 or (len(marks) == 1 and k == len(self._names) - 1)
        ]
        return found | ({"quality": beside[-1]} if beside else {})

    def cells(self, block: Block) -> Cells:
        """An empty cell is no sample, as a tag logged by exception leaves most of them so."""
        values = block.cells[:, self._values]
        stamps = np.array([stamps_of(block, *pair) for pair in self._times], object)
        is_sample, qualities = values != "", None
        if block is self._first:
            is_sample[:2] &= (stamps[:, :2] != _COUNT)[self._time_of].T
        if (self._qualities >= 0).any():
            qualities = np.where(self._qualities >= 0, block.cells[:, self._qualities], "")
            if len(set(self._qualities)) > 1 or len(self._tags) == 1:
                is_sample |= qualities != ""
            qualities = qualities[is_sample]
        rows, columns = np.nonzero(is_sample)
        return Cells(
            stamps[self._time_of[columns], rows],
            self._tags[columns],
            block.lines[rows],
            values[is_sample],
            qualities,
        )
