"""The most readings that one scan may have."""

import re
from itertools import islice
from typing import Any

from ..._errors import InputError
from ..io.sheets import Row, Sheet

MAX_READINGS = 10_000_000
_UNCOUNTED = 100_000  # rows that are kept before the rest is counted
_AHEAD = 500_000  # rows of one scan, from which that is worth a pass over the file


def counted_rows(sheet: Sheet, what: str = "readings") -> list[Row]:
    """Counting keeps nothing, so a file that is too long is refused before it fills the memory."""
    if len(rows := list(islice(sheet.rows(), _UNCOUNTED))) == _UNCOUNTED:
        refuse_too_many(sheet, sheet.fewest_rows(r"\n[^#\n0-9]*[0-9]", MAX_READINGS))
        refuse_too_many(sheet, sum(1 for _ in islice(sheet.rows(), MAX_READINGS + 1)))
        rows = list(sheet.rows())
    refuse_too_many(sheet, len(rows))
    if not rows:
        raise InputError(f"{sheet.source}: there are no {what} below the header")
    return rows


def refuse_long_scan(sheet: Sheet, label: Any, before: int, count: int) -> None:
    """For a scan that has grown to `count` rows. Once it is long, its lines are counted ahead."""
    refuse_too_many(sheet, count)
    mark, columns = re.escape(sheet.delimiter or ""), sheet.columns
    if before < _AHEAD <= count and mark and "date" not in columns:
        cells = rf"\n(?!#)(?:[^{mark}\n]*{mark}){{{columns['scan']}}}"
        pattern = rf"{cells}{re.escape(str(label))}(?=[{mark}\n])"
        refuse_too_many(sheet, sheet.fewest_rows(pattern, MAX_READINGS))


def refuse_too_many(sheet: Sheet, count: int) -> None:
    if count > MAX_READINGS:
        raise InputError(f"{sheet.source}: over the limit of {MAX_READINGS:,} readings in one scan")
