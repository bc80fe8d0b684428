"""Clocks that step back within a file: at midnight without dates, and in autumn.

Only the order of the rows tells the two passes apart. It is that of time, or that of time within
each tag, and may run backwards.
"""

from typing import NamedTuple

import numpy as np

from ...solvers.arrays import Bools, Floats, Ints
from ..io.stamps import DAY, HOUR, MINUTE

_ORDERLY = 0.9  # of the steps go one way in a sorted file; in a shuffled one, half
LATE = 10 * MINUTE  # a file in the order of arrival steps back by less


def _steps(tags: Ints, times: Ints) -> tuple[Ints, Ints, Bools]:
    """The rows by tag, the step into each, and whether it is its tag's first."""
    order = np.argsort(tags, kind="stable")
    is_first = np.diff(tags[order], prepend=-1) != 0
    return order, np.where(is_first, 0, np.diff(times[order], prepend=0)), is_first


def _count_within(marks: Bools, is_first: Bools) -> Ints:
    total = np.cumsum(marks)
    return total - total[is_first][np.cumsum(is_first) - 1]


def _is_by_tag(tags: Ints) -> bool:
    return int(np.count_nonzero(np.diff(tags))) < len(np.unique(tags))


def _way(steps: Ints) -> tuple[int, bool]:
    """1 for oldest first and -1 for newest first, and whether the steps agree on that."""
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    return 1 if up >= down else -1, max(up, down) >= _ORDERLY * (up + down)


def days_passed(tags: Ints, clocks: Ints) -> Ints | None:
    """The day of each time of day, from 0. None if neither the order nor the times tell."""
    clocks = np.minimum(clocks, DAY - 1)  # 24:00 ends its own day
    order, steps, is_first = _steps(tags, clocks)
    # A long step is a short one across midnight, or says nothing of the way.
    short = (steps + DAY // 2) % DAY - DAY // 2
    way, is_sorted = _way(np.where(np.abs(short) < DAY // 4, short, 0))
    if not is_sorted:
        distinct = np.unique(clocks)
        gaps = np.diff(distinct, append=distinct[0] + DAY)
        if gaps.max() <= DAY // 2:
            return None
        return (clocks < distinct[(gaps.argmax() + 1) % len(gaps)]).astype(np.int64)
    if way < 0:
        days = days_passed(tags[::-1], clocks[::-1])
        return None if days is None else days[::-1]
    if not _is_by_tag(tags):
        jumps = np.diff(clocks, prepend=clocks[0])
        # A row that arrives late can step back across midnight.
        days = np.cumsum((jumps < -LATE).astype(int) - (jumps > DAY - LATE))
        if np.ptp(days) <= _count_within(steps < -LATE, is_first).max() + 1:
            return days - days.min()
    laps, run = _count_within(steps < -LATE, is_first), np.cumsum(is_first) - 1
    firsts, is_last = clocks[order][is_first], np.append(is_first[1:], True)
    if (most := laps.max()) == 1:
        wraps = laps[is_last] == most
        start, end = firsts[wraps].min(), clocks[order][is_last][wraps].max()
        if end < start:  # a tag whose first value came after midnight
            laps = laps + (~wraps & (firsts < (start + end) / 2))[run]
    days = np.empty(len(laps), np.int64)
    days[order] = laps
    return days


class Passes(NamedTuple):
    """Of the rows in one hour: those of its second pass, and the tags that could be in either."""

    later: Bools
    unsure: Ints
    is_sorted: bool
    repeats: bool


def file_order(tags: Ints, times: Ints, hour: int) -> tuple[int, bool]:
    """The way that time runs, and whether it does so outside an hour that may come twice."""
    steps, in_hour = _steps(tags, times)[1], times // HOUR == hour // HOUR
    return _way(steps)[0], _way(_steps(tags[~in_hour], times[~in_hour])[1])[1]


def passes(tags: Ints, times: Ints, values: Floats, way: int, is_sorted: bool) -> Passes:
    """For the rows of an hour that may come twice, in the file's order."""
    if way < 0:
        found = passes(tags[::-1], times[::-1], values[::-1], 1, is_sorted)
        return found._replace(later=found.later[::-1])
    order, steps, is_first = _steps(tags, times)
    run = np.cumsum(is_first) - 1
    pairs = len(np.unique(tags * HOUR + times % HOUR))
    is_doubled = 2 * pairs <= 1.5 * len(tags)
    backs = np.bincount(run, steps < 0)
    if not is_sorted or backs.max() > 1:
        return Passes(np.zeros(len(tags), bool), tags[:0], False, is_doubled)
    # Hourly values repeat their time without stepping back.
    # So may a tag that is logged by exception; a row that is merely there twice has one value.
    is_again = is_doubled | (backs.any() & (values[order] != np.roll(values[order], 1)))
    marks = np.where(backs[run] > 0, steps < 0, (steps == 0) & ~is_first & is_again)
    later = np.empty(len(tags), bool)
    later[order] = _count_within(marks, is_first) > 0
    unsure = tags[order][is_first][np.bincount(run, marks) == 0]
    if not _is_by_tag(tags):
        jumps = np.flatnonzero(np.diff(times) < -LATE) + 1
        if len(jumps) == 1 or (later.any() and not len(jumps)):
            cut = jumps[0] if len(jumps) else later.argmax()
            return Passes(np.arange(len(tags)) >= cut, tags[:0], True, True)
    return Passes(later, unsure, True, bool(later.any()))
