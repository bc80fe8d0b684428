"""How an export was logged: the period of its scans, and whether by exception."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...solvers.arrays import Bools, Floats, Ints
from ..io.stamps import MINUTE, SECOND
from .meter_list import MeterList

_SECONDS = 0.02, 0.04, 0.1, 0.2, 0.25, 0.5, 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 300
_PERIODS = [round(s * SECOND) for s in (*_SECONDS, 600, 900, 1200, 1800, 3600, 7200, 21600, 86400)]
_MOSTLY = 0.95  # of samples keep to a period; the rest are events and late arrivals
_WIDEST = 0.49  # of a period. Two polls in one period spread over half of it
_FILLED = 0.1  # of the tags have a value in a real scan; stamps that only share a second have fewer
STAGGER = 5 * SECOND  # between the stations of one poll, at most
_WIDEST_DEADBAND = 10.0  # sigmas. A tag that only ever jumps shows nothing of its deadband


class Period(NamedTuple):
    """The scan at origin + k length starts `lead` earlier, for clocks that run early."""

    length: int
    origin: int
    lead: int = 0

    def scans_of(self, times: Ints) -> Ints:
        return times - (times + self.lead - self.origin) % self.length + self.lead


def shares_by_stamp(times: Ints, tags: Ints) -> Floats:
    """The share of all tags that each distinct stamp has."""
    return np.unique(times, return_counts=True)[1] / len(np.unique(tags))


def common_period(times: Ints, tags: Ints, midnight: int) -> Period | None:
    """A period, round if it can be, at which sorted stamps cluster with each tag once."""
    order = np.argsort(tags, kind="stable")
    steps = np.diff(times[order])[np.diff(tags[order]) == 0]
    if not (steps := steps[steps > 0]).size:
        start = int(times[0]) // SECOND * SECOND
        return Period(MINUTE, start) if times[-1] - start < MINUTE else None
    usual = round(steps[steps <= 1.5 * np.quantile(steps, 0.25)].mean() / SECOND) * SECOND
    count = len(np.unique(tags))
    for length in filter(None, [*reversed(_PERIODS), usual]):
        if not (period := _phased(times[:: 1 + len(times) // 20_000], length, midnight)):
            continue
        scans = period.scans_of(times)
        repeats = (
            (np.diff(scans[order]) == 0) & (np.diff(tags[order]) == 0) & (np.diff(times[order]) > 0)
        )
        gaps = np.diff(np.unique(scans))
        if (
            repeats.sum() <= (1 - _MOSTLY) * len(times)
            and 2 * np.count_nonzero(gaps == length) >= len(gaps) > 0
            and (length > SECOND or len(times) >= _FILLED * count * (len(gaps) + 1))
        ):
            return period
    return None


def _phased(times: Ints, length: int, midnight: int) -> Period | None:
    phases = np.sort((times - midnight) % length)
    most = int(np.ceil(_MOSTLY * len(phases)))
    widths = np.append(phases, phases + length)[most - 1 : most - 1 + len(phases)] - phases
    start, width = int(phases[widths.argmin()]), int(widths.min())
    if width > _WIDEST * length:
        return None
    if not width:
        return Period(length, midnight + start)
    # A cluster on both sides of the full minute belongs to that minute.
    margin = min(width, (length - width) // 2)
    lead = (margin - start) % length
    is_split = (
        lead < width + 2 * margin
        and phases[-1] >= length - lead
        and phases[0] < width + 2 * margin - lead
    )
    return Period(length, midnight, lead if is_split else 0)


class Steps(NamedTuple):
    """From one sample of a tag to its next. `changes` is NaN beside a lost value."""

    tags: Ints
    waits: Ints
    changes: Floats


def steps_of(parts: Iterable[Any], count: int, period: Period | None) -> Iterator[Steps]:
    """For samples in time order. A last part runs from each tag's last sample to the file's end."""
    last_time, last_value = np.zeros(count, np.int64), np.full(count, np.nan)
    is_seen: Bools = np.zeros(count, bool)
    for part in filter(len, parts):
        part = part.take(np.argsort(part["tag"], kind="stable"))
        tags, values = part["tag"], part["value"]
        times = period.scans_of(part["time"]) if period else part["time"]
        firsts = np.flatnonzero(np.diff(tags, prepend=-1))
        lasts, own = np.append(firsts[1:], len(tags)) - 1, tags[firsts]
        waits, changes = np.diff(times, prepend=0), np.diff(values, prepend=0)
        waits[firsts] = np.where(is_seen[own], times[firsts] - last_time[own], -1)
        changes[firsts] = values[firsts] - last_value[own]
        last_time[own], last_value[own], is_seen[own] = times[lasts], values[lasts], True
        yield Steps(tags, waits, np.abs(changes))
    tags = np.flatnonzero(is_seen)
    # As a negative wait below -1, so that it counts as a silence and not as a sample.
    yield Steps(tags, last_time[tags] - last_time[tags].max() - 2, 0 * last_value[tags])


class Silences(NamedTuple):
    """For each tag: the scans in which it has a sample, and its longest wait for a good one."""

    scans: Ints
    longest: Ints

    @staticmethod
    def of(steps: Iterable[Steps], count: int) -> "Silences":
        scans, longest = np.zeros(count, np.int64), np.zeros(count, np.int64)
        for tags, waits, changes in steps:
            scans += np.bincount(tags[(waits > 0) | (waits == -1)], minlength=count)
            known = ~np.isnan(changes)
            np.maximum.at(longest, tags[known], np.where(waits < 0, -2 - waits, waits)[known])
        return Silences(scans, longest)

    @property
    def heartbeat(self) -> int:
        """The longest usual wait. One of over twice what most tags keep to is a dead station."""
        waits = self.longest[self.scans > 0]
        return int(waits[waits <= 2 * np.quantile(waits, 0.75, method="lower")].max())


def least_changes(steps: Iterable[Steps], silences: Silences) -> Floats:
    """Each tag's smallest change that had it logged before its heartbeat.

    With no such change, its deadband is at least the largest that waited for the heartbeat.
    """
    least, largest = np.full(len(silences.scans), np.inf), np.zeros(len(silences.scans))
    due = np.minimum(silences.longest, silences.heartbeat)
    for tags, waits, changes in steps:
        early, waited = (changes > 0) & (waits < due[tags]), (changes > 0) & (waits >= due[tags])
        np.minimum.at(least, tags[early], changes[early])
        np.maximum.at(largest, tags[waited], changes[waited])
    return np.where(np.isfinite(least), least, largest)


def with_deadbands(meters: MeterList, least: Floats) -> Floats:
    """The list's own deadbands, and elsewhere the least changes that were seen."""
    found = np.minimum(np.nan_to_num(least, posinf=0.0), _WIDEST_DEADBAND * meters.table.sigma)
    return np.where(np.isnan(meters.deadband), np.nan_to_num(found), meters.deadband)
