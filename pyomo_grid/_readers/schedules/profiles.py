"""Profiles: a row for each period, and a column for each bus, piece of equipment or area."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, warn
from ...solvers.arrays import Floats, Ints
from ..io.dates import joined
from ..io.headers import COLUMNS, Header, cell_label, column_word, is_time_heading, is_unheaded
from ..io.numbers import parse_numbers
from ..io.sheets import Sheet
from ..readings.form import Form
from .periods import as_times, counted_times, doubt_of, hours_of, in_hours, time_label, times_of
from .sources import factor, framed, header_place, opened, split_heading

_TIME_WORDS = {"hour", "period", "snapshot", "snapshots", "interval", "t"}


@dataclass(frozen=True, eq=False)
class Profile:
    sheet: Sheet
    lines: Ints
    times: pd.Index
    headings: list[Any]
    values: Floats
    given_hours: Floats | None

    def at(self, row: int) -> str:
        return self.sheet.at(int(self.lines[row]))

    @property
    def header(self) -> str:
        return header_place(self.sheet)

    @cached_property
    def hours(self) -> Floats:
        return hours_of(self.times, self.at, self.given_hours)

    def during(self, times: pd.Index) -> "Profile":
        """The rows of another profile's periods."""
        _ = self.hours  # which checks their order
        if (kinds := (_kind(self.times), _kind(times)))[0] != kinds[1]:
            raise InputError(
                f"{self.at(0)}: these times are {kinds[0]}, and the schedule's are {kinds[1]}"
            )
        rows = self.times.get_indexer(times)
        if (rows < 0).any():
            missing = times[int(np.argmax(rows < 0))]
            near = min(int(self.times.searchsorted(missing)), len(self.times) - 1)
            raise InputError(f"{self.at(near)}: there is no row for {time_label(missing)}")
        if len(inside := np.flatnonzero(np.diff(rows) > 1)):
            row = rows[inside[0]] + 1
            time = time_label(self.times[row])
            raise InputError(f"{self.at(row)}: {time} starts no period of the schedule")
        if spare := len(self.times) - len(rows):
            warn(f"{self.sheet.source}: {spare} rows lie outside the schedule, and are not used")
        parts = {"lines": self.lines[rows], "values": self.values[rows], "given_hours": None}
        return replace(self, times=times, **parts)


def _kind(times: pd.Index) -> str:
    if isinstance(times, pd.DatetimeIndex):
        return "dates without a zone" if times.tz is None else "dates with a zone"
    return "times of day" if isinstance(times, pd.TimedeltaIndex) else "numbers of hours"


def _time_columns(cells: list[Any]) -> dict[str, int]:
    words = [column_word(cell) for cell in cells]
    marks = {
        "date": [COLUMNS.get(word) == "date" for word in words],
        "scan": [is_time_heading(c) or w in _TIME_WORDS for c, w in zip(cells, words, strict=True)],
    }
    if "day" in words and {"year", "month"} <= set(words):
        marks |= {part: [word == part for word in words] for part in ("year", "month")}
    return {name: found.index(True) for name, found in marks.items() if any(found)}


def _find(cells: list[Any], where: str) -> dict[str, int] | None:
    """A header names its times, or has an empty cell above them as pandas writes it."""
    is_headed = [not is_unheaded(cell_label(cell)) for cell in cells]
    if len(cells) < 2 or not any(is_headed[1:]):
        return None
    columns = _time_columns(cells) or ({} if is_headed[0] else {"scan": 0})
    return columns | {"value": 1} if columns else None


_HEADER = Header("'time' and one more", _find)


def read_profile(source: Any, name: str, form: Form) -> Profile:
    """A Series, or a list with one value for each hour, is a total."""
    if isinstance(source, list | tuple | np.ndarray) and np.ndim(source) == 1:
        source = pd.Series(source)
    if isinstance(source, Mapping):
        source = framed(name, source)
    if isinstance(source, pd.Series):
        source = source.to_frame("total")
    if isinstance(source, pd.DataFrame):
        columns = _time_columns(list(source.columns)) if _has_no_index(source) else {}
        sheet = Sheet(name, "row", columns, lambda: iter(()), list(source.columns))
        frame, lines = source, np.arange(1, len(source) + 1)
    else:
        sheet = opened(source, name, form, _HEADER)
        blocks = list(sheet.blocks())
        lines = np.concatenate([np.zeros(0, int), *(block.lines for block in blocks)])
        frame = pd.DataFrame(np.vstack([block.cells for block in blocks]) if blocks else None)
    if not len(lines):
        raise InputError(f"{sheet.source}: there are no periods")
    timing = [
        sheet.columns[key] for key in ("year", "month", "date", "scan") if key in sheet.columns
    ]
    title = sheet.header[timing[-1]] if timing else frame.index.name
    unit = split_heading(title)[1]
    times = in_hours(_times(frame, timing, lines, sheet, form), unit)
    places = [k for k in range(len(sheet.header)) if k not in timing]
    places = [k for k in places if cell_label(sheet.header[k]) or (frame.iloc[:, k] != "").any()]
    headings = [sheet.header[k] for k in places]
    values = _numbers(frame.iloc[:, places], headings, lines, sheet, form)
    hours = None
    if "hours" in (words := [column_word(heading) for heading in headings]):
        heading = headings.pop(k := words.index("hours"))
        hours = values[:, k] * factor(split_heading(heading)[1], "h", header_place(sheet), heading)
        values = np.delete(values, k, axis=1)
    profile = Profile(sheet, lines, times, headings, values, hours)
    if hours is None and not unit and (doubt := doubt_of(times, column_word(title))):
        warn(
            f"{sheet.source}: the times are read as numbers of hours, so {doubt}; write times of "
            "day as 00:15, or give the lengths in a column 'hours'"
        )
    return profile


def _has_no_index(frame: pd.DataFrame) -> bool:
    return frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)


def _times(frame: pd.DataFrame, timing: list[int], lines: Ints, sheet: Sheet, form: Form) -> Any:
    parts = [[cell_label(cell, True) for cell in frame.iloc[:, k]] for k in timing]
    if "year" in sheet.columns:
        parts[:3] = [[f"{y}-{m:0>2}-{d:0>2}" for y, m, d in zip(*parts[:3], strict=True)]]
    stamps = pd.Index(parts[0]) if parts else frame.index
    if len(parts) == 2:
        if all(str(cell).isdecimal() for cell in parts[1]):
            days, counts = np.array(parts[0], object), np.array(parts[1], float)
            return counted_times(days, counts, lines, sheet, form).rename("time")
        stamps = pd.Index(list(map(joined, *parts)), object)
    is_typed = not sheet.delimiter and sheet.line is None
    if not is_typed or (times := as_times(stamps, form)) is None:
        cells = np.where(pd.isna(stamps.to_flat_index()), "", stamps.to_numpy(object))
        times = times_of(cells, lines, sheet, form)
    return times.rename("time")


def _numbers(
    frame: pd.DataFrame, headings: list[Any], lines: Ints, sheet: Sheet, form: Form
) -> Floats:
    if all(kind.kind in "fiu" for kind in frame.dtypes):
        values = frame.to_numpy(float, na_value=np.nan)
    else:
        columns = {
            f"in column {k + 1}, headed {cell_label(heading)!r},": frame.iloc[:, k].tolist()
            for k, heading in enumerate(headings)
        }
        read = parse_numbers(columns, lambda r: sheet.at(lines[r]), form.decimal, sheet.delimiter)
        values = np.column_stack(list(read.values()))
    if not np.isfinite(values).all():
        row, k = np.argwhere(~np.isfinite(values))[0]
        cause = "has a gap" if np.isnan(values[row, k]) else "is infinite"
        raise InputError(f"{sheet.at(lines[row])}: the column {cell_label(headings[k])!r} {cause}")
    return values
