"""What the stamps of one file mean, and the labels of its scans."""

import re
from bisect import bisect_right
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ...solvers.arrays import Bools, Floats, Ints
from ..io.dates import numbers_as_times, parse_dates
from ..io.sheets import Sheet
from ..io.stamps import DAY, HOUR, MINUTE, NUMBER, Key, Stamps
from ..io.zones import abbreviated, chosen_zone, heading_zone, split_zone
from .form import Form

SECOND_PASS = " (again)"
NO_TIME = np.iinfo(np.int64).min
_QUARTER = 15 * MINUTE  # clocks change only at multiples of it


class Timeline:
    """Takes the stamps of a file, and after `settle` turns them into microseconds.

    `kind` is "dates", "clocks" (times of day alone), "numbers" or "labels". For the last two the
    microseconds only give an order. `setbacks` are the hours that a file with no zone has twice.
    """

    def __init__(self, form: Form, sheet: Sheet) -> None:
        self.stamps, self.kind, self.zone = Stamps(), "", chosen_zone(form.timezone)
        self.setbacks: list[int] = []
        self.spans_days = False
        self._form, self._source, self._at = form, sheet.source, sheet.at
        # Under "Time (UTC)" the stamps have a zone, and `timezone` is only that of the labels.
        self._headed = self.zone and heading_zone(sheet.time_headings())
        self._firsts: dict[int, tuple[int, int]] = {}  # line and clock, of keys that have values
        self._numbers = np.inf, -np.inf, False  # least, greatest, and whether some has a fraction
        self._labels: dict[tuple[int, int], int] = {}
        self._pairs: list[tuple[int, int]] = []
        self._offsets: list[tuple[int, tzinfo]] = []
        self._settled: Any = None
        self._said: set[str] = set()

    def take(self, cells: Any, lines: Ints, has_value: Bools) -> tuple[Ints, Ints]:
        """Keys and clocks. A row of units or descriptions has no value, and needs no time."""
        keys, clocks = self.stamps.split(cells)
        rows = np.flatnonzero(has_value)
        for row in rows[np.unique(keys[rows], return_index=True)[1]].tolist():
            self._firsts.setdefault(int(keys[row]), (int(lines[row]), int(clocks[row])))
        if len(numbers := clocks[rows][keys[rows] == NUMBER].view(float)):
            low, high, has_fractions = self._numbers
            has_fractions |= bool((numbers % 1).any())
            self._numbers = min(low, numbers.min()), max(high, numbers.max()), has_fractions
        return keys, clocks

    def has_time(self, keys: Ints) -> Bools:
        """False for a row of units or descriptions."""
        return np.isin(keys, list(self._firsts))

    @property
    def is_empty(self) -> bool:
        return not self._firsts

    @property
    def is_timed(self) -> bool:
        return self.kind in ("dates", "clocks")

    def settle(self, dates: str | None = None, strict: bool = True) -> None:
        """Decide what the stamps mean. Unless `strict`, one that is no time makes all labels."""
        self._from_numbers = numbers_as_times(*self._numbers)
        state = len(self.stamps.keys), len(self._firsts), (self._from_numbers or "-")[0], dates
        if state == self._settled:
            return
        self._keys = list(self.stamps.keys)
        zones, texts = map(list, zip(*map(_parts, self._keys), strict=True))
        days: list[Any] = parse_dates(texts, dates or self._form.dates, self._source)
        # Beside a clock, a text that holds a second time of day is not understood.
        days = [
            None if isinstance(key, tuple) and day and day % DAY else day
            for key, day in zip(self._keys, days, strict=True)
        ]
        if self._from_numbers:
            days[NUMBER], zones[NUMBER] = 0, UTC if self._from_numbers[0] == "epoch" else None
        if any(days[key] is not None for key in self._firsts):
            self.kind = "dates"
        elif any(isinstance(self._keys[key], tuple) and not texts[key] for key in self._firsts):
            self.kind = "clocks"
            days = [
                0 if isinstance(k, tuple) and not t else None
                for k, t in zip(self._keys, texts, strict=True)
            ]
        else:
            self.kind = "numbers" if set(self._firsts) == {NUMBER} else "labels"
        if self.is_timed and not strict and any(days[key] is None for key in self._firsts):
            self.kind = "labels"
        if self.is_timed:
            for key, (line, clock) in self._firsts.items():
                if days[key] is None:
                    text = str(self.stamps.label(self._keys[key], clock))[:40]
                    cause = f"{text!r} is not a time" if text else "the time is missing"
                    raise InputError(f"{self._at(line)}: {cause}")
            self._place(days, self._known(zones, days))
        self._remark()
        self._settled = state

    def _known(self, zones: list[Any], days: list[Any]) -> list[Any]:
        """The zones, with each abbreviation that has several meanings or none resolved."""
        tails = (key[1] for key in self._keys if isinstance(key, tuple))
        shorts = {word for tail in tails for word in re.findall("[A-Z]+", tail)}
        unknown = set()
        for key, zone in enumerate(zones):
            if isinstance(zone, str):
                year = pd.Timestamp(days[key] or 0, unit="us").year
                zones[key] = abbreviated(zone, self.zone, year, shorts)
                unknown |= {zone} if zones[key] is None and key in self._firsts else set()
        is_mixed = len(unknown) > 1 or any(zones[key] for key in self._firsts)
        if unknown and is_mixed and not self.zone:
            raise InputError(
                f"{self._source}: which zone is {listed(sorted(unknown))}? "
                "Set timezone to the name of the zone that has it, such as 'America/Chicago'"
            )
        if unknown:
            self._say(
                f"the zone {listed(sorted(unknown))} is unknown or ambiguous, so its times are "
                + (f"read as those of {self.zone}" if self.zone else "local; timezone names it")
            )
        return zones

    def _place(self, days: list[Any], zones: list[Any]) -> None:
        if self.kind == "dates":
            zones = [zone or self._headed or self.zone for zone in zones]
        if len({zones[key] is None for key in self._firsts}) > 1:
            line = next(line for key, (line, _) in self._firsts.items() if zones[key] is None)
            raise InputError(
                f"{self._at(line)}: some times have an offset from UTC, and some have none; "
                "set timezone for those"
            )
        self._days = np.array([NO_TIME if day is None else day for day in days])
        self._zones = list(dict.fromkeys(zones))
        self._zone_of = np.array([self._zones.index(zone) for zone in zones])
        self.is_local = zones[next(iter(self._firsts))] is None

    def _remark(self) -> None:
        key, (_, clock) = next(iter(self._firsts.items()))
        first = str(self.stamps.label(self._keys[key], clock))[:40]
        for name in ("every", "hold", "timezone"):
            needs = self.kind != "dates" if name == "timezone" else not self.is_timed
            if needs and getattr(self._form, name) not in (None, 0):
                raise InputError(
                    f"{self._source}: {name} needs stamps with a "
                    f"{'date' if name == 'timezone' else 'time'}, and {first!r} is none"
                    + "; is the column of times headed 'time'?"
                    * (first == "0")
                )
        if self.kind == "labels" and len(self._firsts) + isinstance(self._keys[key], tuple) > 1:
            self._say(
                f"labels such as {first!r} are not read as times, so they keep the file's order"
            )
        if self.kind == "dates" and NUMBER in self._firsts and self._settled_as("serial"):
            day = pd.Timestamp(self.wall(np.array([key]), np.array([clock]))[0], unit="us")
            self._say(f"the times are read as a spreadsheet's serial dates: {first} is {day}")

    def _settled_as(self, name: str) -> bool:
        return self._from_numbers is not None and self._from_numbers[0] == name

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(f"{self._source}: {message}")

    def wall(self, keys: Ints, clocks: Ints) -> Ints:
        """The times as the stamps show them, or NO_TIME. Labels are numbered as they come."""
        if not self.is_timed:
            return self._numbered(keys, clocks)
        days = self._days[keys]
        times = np.where(days == NO_TIME, NO_TIME, days + clocks)
        if self._from_numbers and (rows := np.flatnonzero(keys == NUMBER)).size:
            numbers: Floats = clocks[rows].view(float)
            # Those of rows without a value were not looked at, and may be anything.
            is_near = (numbers > self._numbers[0] / 1.1) & (numbers < self._numbers[1] * 1.1)
            times[rows] = NO_TIME
            times[rows[is_near]] = self._from_numbers[1](numbers[is_near])
        return times

    def _numbered(self, keys: Ints, clocks: Ints) -> Ints:
        if self.kind == "numbers":  # the bits of floats, in the floats' order
            return np.where(keys == NUMBER, np.where(clocks < 0, NO_TIME - clocks, clocks), NO_TIME)
        codes, pairs = pd.MultiIndex.from_arrays([keys, clocks]).factorize()
        numbers = [
            self._labels.setdefault(pair, len(self._labels)) if pair[0] in self._firsts else NO_TIME
            for pair in pairs
        ]
        return np.array(numbers, np.int64)[codes]

    def instants(self, keys: Ints, wall: Ints, lines: Ints) -> tuple[Ints, Ints]:
        """The earlier and the later moment at which a clock shows each time. Mostly they agree."""
        if not self.is_timed:
            return wall, wall
        if self.is_local:
            hours = np.array(self.setbacks, np.int64)
            passed = [hours.searchsorted(wall - k, "right") for k in (HOUR, 0)]
            return wall + HOUR * passed[0], wall + HOUR * passed[1]
        early, late = wall.copy(), wall.copy()
        for number in np.unique(self._zone_of[keys]).tolist():
            rows, zone = np.flatnonzero(self._zone_of[keys] == number), self._zones[number]
            codes, quarters = pd.factorize(wall[rows] // _QUARTER * _QUARTER)
            local = pd.DatetimeIndex(quarters.astype("M8[us]"))
            both = [
                local.tz_localize(
                    zone or UTC, ambiguous=np.full(len(local), dst), nonexistent="NaT"
                ).asi8
                for dst in (True, False)
            ]
            if (is_skipped := (both[0] == NO_TIME)[codes]).any():
                row = rows[is_skipped][0]
                raise InputError(
                    f"{self._at(lines[row])}: clocks in {zone} skip "
                    f"{pd.Timestamp(wall[row], unit='us')}; is that the file's timezone?"
                )
            early[rows] += (np.minimum(*both) - quarters)[codes]
            late[rows] += (np.maximum(*both) - quarters)[codes]
            self._note(int(early[rows].min()), zone or UTC)
        return early, late

    def _note(self, start: int, zone: tzinfo) -> None:
        """Labels are in the zone that the file uses at their time."""
        starts = {known: first for first, known in self._offsets}
        starts[zone] = min(starts.get(zone, start), start) // _QUARTER * _QUARTER
        self._offsets = sorted(((t, z) for z, t in starts.items()), key=lambda pair: pair[0])

    def label(self, time: int) -> Any:
        if self.kind == "numbers":
            return self.stamps.label(None, time if time >= 0 else int(NO_TIME) - time)
        if self.kind == "labels":
            if time >= len(self._pairs):
                self._pairs = list(self._labels)
            key, clock = self._pairs[time]
            return self.stamps.label(self._keys[key], clock)
        if self.kind == "clocks":
            time += 0 if self.is_local else self._east(time)
            day = f" (day {time // DAY + 1})" * (self.spans_days and time >= DAY)
            return self.stamps.clock_text(time % DAY) + day
        if not self.is_local:
            return pd.Timestamp(time, unit="us", tz=self._zone_at(time))
        for hour in self.setbacks:
            if time >= hour + HOUR:
                time -= HOUR
                if time < hour + HOUR:
                    return f"{pd.Timestamp(time, unit='us')}{SECOND_PASS}"
        return pd.Timestamp(time, unit="us")

    def _zone_at(self, time: int) -> tzinfo:
        place = bisect_right(self._offsets, time, key=lambda pair: pair[0])
        return self.zone or self._offsets[max(place - 1, 0)][1]

    def _east(self, time: int) -> int:
        moment = pd.Timestamp(time, unit="us", tz=self._zone_at(time))
        return round(moment.utcoffset().total_seconds() * 1e6)

    def midnight(self, time: int) -> int:
        """The start of that day, from which periods count."""
        east = 0 if self.is_local else self._east(time)
        return (time + east) // DAY * DAY - east


def _parts(key: Key) -> tuple[tzinfo | str | None, str]:
    """The zone and the date in the text around a clock."""
    if not isinstance(key, tuple):
        return None, key or ""
    zone, after = split_zone(key[1])
    if zone is None and len(words := after.rsplit(None, 1)) == 2:  # 11:30 15/01/2026 CET
        last, rest = split_zone(words[1])
        zone, after = (None, after) if rest else (last, words[0])
    before = re.sub(r"(?<=\d)T$|\bat\s*$", "", key[0]).strip(" \t,_:-@'\"")
    return zone, f"{before} {after.strip(' ,')}".strip()


def may_repeat(wall: Ints) -> Bools:
    """Whether these local times lie in a night on which some country puts its clocks back."""
    codes, hours = pd.factorize(wall // HOUR)
    when = pd.DatetimeIndex((hours * HOUR).astype("M8[us]"))
    is_late = when.month.isin((9, 10)) & (when.day >= 24)
    is_early = when.month.isin((4, 11)) & (when.day <= 7)
    return np.asarray((when.dayofweek == 6) & (when.hour <= 3) & (is_late | is_early))[codes]
