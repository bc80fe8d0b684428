"""The dates in stamps, and numbers that stand for times."""

import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime, time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, warn
from ...solvers.arrays import Floats, Ints

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)\.?[\s,T]*")
_HAS_DAY = re.compile(
    r"\d{4}[-/.]\d|\d{8}|\d\.?[-\s/]?[A-Za-z]{3}.*\d\d|[A-Za-z]{3}.*\d\w*,?[ -]+\d\d"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*", re.I)
_MIDNIGHT = re.compile(r"[ T](00?:00(:00(\.0+)?)?|12:00(:00)? ?AM)$")
_DAY = 86_400_000_000  # microseconds
# Counts since 1970, from 1985 to 2128: of seconds, milli-, micro- and nanoseconds. Those of
# nanoseconds start in 1998, because .NET's ticks since the year 1 lie below.
_EPOCHS = {1e6: (5e8, 5e9), 1e3: (5e11, 5e12), 1.0: (5e14, 5e15), 1e-3: (9e17, 5e18)}
_FILETIMES = 1.21e17, 1.66e17  # Windows and OPC count tenths of microseconds since 1601
_SINCE_1601 = 134_774 * _DAY
_SERIALS = 25_569, 73_051  # a spreadsheet's days of 1970 and of 2100
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


class UnclearDates(InputError):
    """Day and month could be either way round."""


def has_day(cell: Any) -> bool:
    return bool(
        isinstance(cell, date) or _NUMERIC_DATE.match(str(cell)) or _HAS_DAY.match(str(cell))
    )


def joined(day: Any, clock: Any) -> Any:
    """The cells of a date column and a time column, as one label."""
    if isinstance(day, datetime):
        day = day.date()
    if isinstance(day, date) and isinstance(clock, time):
        return datetime.combine(day, clock)
    with suppress(ValueError):  # a spreadsheet's serial day, and a share of it
        serial, share = (float(str(cell).replace(",", ".")) for cell in (day, clock))
        if _SERIALS[0] < serial < _SERIALS[1] and 0 <= share < 1:
            return serial + share
    return clock if has_day(clock) else f"{_MIDNIGHT.sub('', str(day))} {clock}".strip()


def looks_like_time(cell: Any, numbers: bool) -> bool:
    """Whether a cell shows a clock or a date; with `numbers`, also one that could count time."""
    if isinstance(cell, date | time) or re.search(
        r"\d:\d\d|\d[-/.]\d+[-/.]\d|\d{8}[T _]\d", str(cell)
    ):
        return True
    try:
        number = float(str(cell).replace(",", "."))
    except ValueError:
        return False
    return numbers and any(numbers_as_times(number, number, kind) for kind in (True, False))


def parse_dates(texts: list[str], dates: str | None, source: str) -> list[int | None]:
    """Microseconds since 1970, or None for a text that is no date."""
    texts = [_WEEKDAY.sub("", text.strip()) for text in texts]
    found = [_NUMERIC_DATE.match(text) for text in texts]
    order = dates or _day_order(filter(None, found), source)
    if order == "any":
        order = "mdy" if any(match and int(match[3]) > 12 for match in found) else "dmy"
    short = next((m for m in found if m and m[2] == "-" and len(m[4]) == 2), None)
    if short and not dates:
        warn(
            f"{source}: {short[0].strip()!r} is read as a date of 20{short[4]}, with its year last"
        )
    for k, match in enumerate(found):
        if match:
            day, month = (match[1], match[3]) if order == "dmy" else (match[3], match[1])
            year = match[4] if len(match[4]) == 4 else f"20{match[4]}"
            texts[k] = f"{year}-{month:0>2}-{day:0>2} {texts[k][match.end() :]}"
            if int(month) > 12:  # pandas would swap the two
                raise InputError(f"{source}: {match[0].strip()!r} is no date in the order {order}")
    return [_date(text) for text in texts]


def _day_order(found: Iterable[re.Match[str]], source: str) -> str:
    matches = list(found)
    day_first, month_first = (any(int(match[k]) > 12 for match in matches) for k in (1, 3))
    if day_first != month_first:
        return "dmy" if day_first else "mdy"
    # With dots, the day comes first wherever they are written.
    unclear = [
        match
        for match in matches
        if int(match[1]) != int(match[3]) and (match[2] != "." or day_first)
    ]
    if unclear:
        raise UnclearDates(
            f"{source}: is {unclear[0][0].strip(' ,T')!r} day first or month first? "
            "Set dates to 'dmy' or 'mdy'"
        )
    return "dmy"


def _date(text: str) -> int | None:
    if not _HAS_DAY.search(text) or len(text) > 60:
        return None
    try:
        with warnings.catch_warnings(action="error"):  # an unknown zone would be dropped
            found = pd.Timestamp(text)
        # A zone here was not found by us, and dateutil may have turned its sign.
        return None if found.tzinfo or found.year < 1900 else int(found.value // 1000)
    except (ValueError, OverflowError, Warning):
        return None


def numbers_as_times(
    low: float, high: float, has_fractions: bool
) -> tuple[str, Callable[[Floats], Ints]] | None:
    """What numbers in this range count, if it is time, and the function to microseconds."""
    for size, (first, last) in _EPOCHS.items():
        if first < low <= high < last:
            return "epoch", partial(_from_epoch, size)
    if _FILETIMES[0] < low <= high < _FILETIMES[1]:
        return "epoch", lambda ticks: (ticks.astype(np.int64) + 5) // 10 - _SINCE_1601
    if has_fractions:
        return ("serial", _from_serials) if _SERIALS[0] < low <= high < _SERIALS[1] else None
    form = _COMPACT.get(len(f"{low:.0f}"))
    if form and 19 < low / 10 ** (len(f"{low:.0f}") - 2) < 21:

        def compact(numbers: Floats) -> Ints:
            times = pd.to_datetime(
                numbers.astype(np.int64).astype(str), format=form, errors="coerce"
            )
            return times.as_unit("us").asi8

        return ("compact", compact) if (compact(np.array([low, high])) > 0).all() else None
    return None


def _from_epoch(size: float, counts: Floats) -> Ints:
    return np.rint(counts * size).astype(np.int64)


def _from_serials(days: Floats) -> Ints:
    """Cut to a few decimals, 11:30 would be 11:29:59.7, and so in the scan before."""
    exact, slack = (days - _SERIALS[0]) * _DAY, np.zeros(len(days))
    for decimals in range(10, 3, -1):
        slack[np.round(days, decimals) == days] = 0.51 * _DAY / 10**decimals
    times = np.rint(exact / 1000) * 1000
    for step in (1e6, 6e7):
        near = np.rint(exact / step) * step
        times = np.where(np.abs(near - exact) <= slack, near, times)
    return times.astype(np.int64)
