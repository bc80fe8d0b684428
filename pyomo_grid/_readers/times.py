"""The labels of scans, as times."""

import re
import warnings
from collections.abc import Sequence
from datetime import date, datetime, time
from typing import Any

import pandas as pd

from .._network.errors import InputError, choose

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)(?!\d)[\s,T]*")
_HAS_DAY = re.compile(r"\d{4}[-/.]\d|\d{8}|\d[-\s][A-Za-z]{3}|[A-Za-z]{3}.*\d,? +\d{4}")
_EPOCHS = {"s": (5e8, 5e9), "ms": (5e11, 5e12)}
SECOND_PASS = " (again)"


class UnclearDates(InputError):
    """Day and month could be either way round."""


def joined(day: Any, clock: Any) -> Any:
    """The cells of a date column and a time column, as one label."""
    if isinstance(day, datetime):
        day = day.date()
    if isinstance(day, date) and isinstance(clock, time):
        return datetime.combine(day, clock)
    has_day = (
        isinstance(clock, datetime) or _NUMERIC_DATE.match(str(clock)) or _HAS_DAY.match(str(clock))
    )
    return clock if has_day else f"{day} {clock}".strip()


def parse_times(labels: Sequence[Any], dates: str | None, source: str) -> list[pd.Timestamp | None]:
    """None for a label that is no time with a date."""
    choose("dates", dates, (None, "dmy", "mdy"))
    found = [_NUMERIC_DATE.match(label) if isinstance(label, str) else None for label in labels]
    order = dates or _day_order([match for match in found if match], source)
    texts = []
    for label, match in zip(labels, found, strict=True):
        if match:
            day, month = (match[1], match[3]) if order == "dmy" else (match[3], match[1])
            year = match[4] if len(match[4]) == 4 else f"20{match[4]}"
            label = f"{year}-{month:0>2}-{day:0>2} {label[match.end() :]}"
        texts.append(label)
    return [_time(text) for text in texts]


def _day_order(matches: list[re.Match[str]], source: str) -> str:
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


def _time(label: Any) -> pd.Timestamp | None:
    try:
        if isinstance(label, date):
            return pd.Timestamp(label)
        text = str(label).strip()
        if re.fullmatch(r"\d{9,13}(\.\d*)?", text):
            units = [unit for unit, (low, high) in _EPOCHS.items() if low < float(text) < high]
            if units:
                return pd.Timestamp(float(text), unit=units[0], tz="UTC")
        if not _HAS_DAY.search(text) or len(text) > 60:
            return None
        zones = {
            "CEST": "+02:00",
            "CET": "+01:00",
            "EDT": "-04:00",
            "EST": "-05:00",
            "BST": "+01:00",
        }
        text = re.sub(r"\s*\b(CES?T|E[DS]T|BST)$", lambda match: zones[match[1]], text)
        with warnings.catch_warnings(action="error"):  # an unknown zone would be dropped
            found = pd.Timestamp(re.sub(r"(:\d\d),(\d)", r"\1.\2", text))
        return None if pd.isna(found) else found
    except (ValueError, OverflowError, Warning):
        return None


def are_comparable(times: Sequence[Any]) -> bool:
    """Whether all are times, and either all or none have an offset."""
    return all(t is not None for t in times) and len({t.tzinfo is None for t in times}) == 1


def may_repeat(moment: Any) -> bool:
    """Whether this local time lies in a night on which some country puts its clocks back."""
    if (
        not isinstance(moment, pd.Timestamp)
        or moment.tzinfo
        or moment.dayofweek != 6
        or moment.hour > 3
    ):
        return False
    return (moment.month in (9, 10) and moment.day >= 24) or (
        moment.month in (4, 11) and moment.day <= 7
    )
