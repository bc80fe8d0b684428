"""A profile's times, and the lengths of its periods."""

from collections.abc import Callable
from copy import deepcopy
from datetime import UTC
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, unwarned
from ...solvers.arrays import Floats, Ints
from ..io.sheets import Sheet
from ..io.stamps import DAY
from ..io.zones import chosen_zone
from ..readings.form import Form
from ..readings.times import Timeline

_REGULAR = 0.8  # of the steps are equal in a regular profile; uneven ones differ far more
_IN_A_DAY = (24, 48, 96, 144, 288)
_LONG_BLOCKS = (
    6,
    8,
    12,
    24,
    168,
)  # hours; other long steps are likelier minutes, or 0100 for 01:00
_IN_AN_HOUR = {"min": 60, "minutes": 60, "s": 3600, "sec": 3600, "seconds": 3600}
_ZONE_HINT = "; if the clocks change here, set timezone"


def times_of(cells: Any, lines: Ints, sheet: Sheet, form: Form) -> pd.Index:
    """Dates with their zone if they have one, times of day as durations, or numbers of hours."""
    timeline = Timeline(form, sheet)
    keys, clocks = timeline.take(cells, lines, np.ones(len(lines), bool))
    with unwarned():  # labels are refused, so it is not true that they keep their order
        probe = deepcopy(timeline)
        probe.settle()
    if probe.kind == "labels":
        row = int(np.argmax(keys != 0))
        text = str(cells[row])[:40]
        cause = f"{text!r} is not a time" if text else "the time is missing"
        raise InputError(f"{sheet.at(lines[row])}: {cause}")
    timeline.settle()
    if timeline.kind == "numbers":
        numbers = clocks.view(float)
        return pd.Index(numbers if (numbers % 1).any() else numbers.astype(int))
    early, late = timeline.instants(keys, timeline.wall(keys, clocks), lines)
    if timeline.kind == "clocks":
        days = np.cumsum(np.diff(early, prepend=early[0]) < -DAY // 2)
        return pd.to_timedelta(early + DAY * days, unit="us")
    moments = early.copy()
    for row in np.flatnonzero(early != late).tolist():  # the hour that comes twice
        if row and moments[row] <= moments[row - 1]:
            moments[row] = late[row]
    index = pd.to_datetime(moments, unit="us")
    if timeline.is_local:
        return index
    zones = {timeline.label(int(moment)).tzinfo for moment in moments}
    return index.tz_localize(UTC).tz_convert(zones.pop() if len(zones) == 1 else UTC)


def counted_times(days: Any, counts: Floats, lines: Ints, sheet: Sheet, form: Form) -> pd.Index:
    """From dates, and the hours or the shorter periods of each day, counted from 0 or from 1."""
    midnights = times_of(days, lines, sheet, form)
    if not isinstance(midnights, pd.DatetimeIndex):
        raise InputError(f"{sheet.at(lines[0])}: {str(days[0])[:40]!r} is not a date")
    # The day of a clock change has an hour more.
    each = next((n for n in _IN_A_DAY if counts.max() <= n * 25 / 24), None)
    if each is None:
        raise InputError(f"{sheet.at(lines[counts.argmax()])}: no day has that many periods")
    return midnights + pd.to_timedelta((counts - min(counts.min(), 1)) * (1440 // each), "min")


def as_times(index: pd.Index, form: Form) -> pd.Index | None:
    """A DataFrame's index, unless it has to be read like a file's column."""
    if isinstance(index, pd.PeriodIndex):
        index = pd.DatetimeIndex(index.to_timestamp())
    if isinstance(index, pd.DatetimeIndex) and form.timezone is not None:
        return None if index.tz is None else index.tz_convert(chosen_zone(form.timezone))
    is_timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    is_plain = pd.api.types.is_numeric_dtype(index) and form.timezone is None
    return index if (is_timed or is_plain) and not index.hasnans else None


def in_hours(times: pd.Index, unit: str) -> pd.Index:
    """Numbers under a heading such as `time (min)`, converted."""
    is_scaled = pd.api.types.is_numeric_dtype(times) and unit.lower() in _IN_AN_HOUR
    return times / _IN_AN_HOUR[unit.lower()] if is_scaled else times


def time_label(time: Any) -> str:
    """A time as a message gives it: a time of day without pandas's "0 days"."""
    return str(time).removeprefix("0 days ")


def hours_of(times: pd.Index, where: Callable[[int], str], given: Floats | None) -> Floats:
    """Each period lasts until the next. The last is as long as the one before it."""
    is_number = pd.api.types.is_numeric_dtype(times)
    spans = times[1:] - times[:-1]
    steps = np.asarray(spans if is_number else spans / pd.Timedelta(hours=1), float)
    hint = _ZONE_HINT * (isinstance(times, pd.DatetimeIndex) and times.tz is None)
    if len(rows := np.flatnonzero(~(steps > 0)) + 1):
        before, time = map(time_label, times[rows[0] - 1 : rows[0] + 1])
        raise InputError(f"{where(rows[0])}: {time} does not come after {before}{hint}")
    if given is not None:
        if len(rows := np.flatnonzero(~(given > 0))):
            raise InputError(f"{where(rows[0])}: a period's hours must be above 0")
        return given
    if (row := _gap(steps)) is not None:
        before, time = map(time_label, times[row : row + 2])
        raise InputError(
            f"{where(row + 1)}: there is a gap between {before} and {time}{hint}; "
            "a column 'hours' gives periods that are meant to be uneven"
        )
    if isinstance(times, pd.DatetimeIndex) and times.freq is not None:
        end = pd.date_range(times[-1], periods=2, freq=times.freq)[1]
        return np.append(steps, (end - times[-1]) / pd.Timedelta(hours=1))
    return np.append(steps, steps[-1] if len(steps) else 1.0)


def doubt_of(times: pd.Index, heading: str) -> str | None:
    """Why bare numbers, which are read as hours, may have been meant otherwise."""
    if not pd.api.types.is_numeric_dtype(times) or len(times) < 2:
        return None
    steps = np.diff(times)
    if steps.min() >= 5 and (step := np.median(steps)) not in _LONG_BLOCKS:
        return f"a period lasts {step:g} hours"
    if heading in ("period", "interval") and len(times) in _IN_A_DAY[1:] and (steps == 1).all():
        return f"the {len(times)} periods last an hour each"
    return None


def _gap(steps: Floats) -> int | None:
    """The first lone step that is a multiple of the one that nearly all others have."""
    if not len(steps):
        return None
    ratios = steps / np.median(steps)
    is_usual = np.isclose(ratios, 1.0)
    is_multiple = np.isclose(ratios, ratios.round()) & (ratios > 1.5)
    beside = np.pad(is_usual, 1, constant_values=True)
    found = np.flatnonzero(is_multiple & beside[:-2] & beside[2:])
    return int(found[0]) if len(found) and is_usual.mean() >= _REGULAR else None
