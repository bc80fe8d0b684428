"""Scans from samples in time order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InputError, listed, warn
from ..._meters.measurements import Measurements
from ...solvers.arrays import Bools, Floats, Ints
from ..io.sheets import Sheet
from ..io.stamps import SECOND
from .cadence import STAGGER, Period, with_deadbands
from .form import FOREVER, spelled
from .meter_list import MeterList
from .samples import SAMPLE
from .statuses import UNKNOWN
from .times import Timeline

Scan = tuple[Any, Measurements | InputError]
_WAS = 0.25, 0.75  # in the place of UNKNOWN, after open and after closed
_MOST_EMPTY = 1440  # scans in a row; one stray date must not make millions


class Scanner:
    """Takes samples part by part, and gives each scan once a later sample shows it complete.

    With no `period`, each stamp of the `paced` tags is a scan. With `keeps_empty`, a period
    without any value is a scan too. Scans within the `unclear` spans of time are errors.
    """

    def __init__(
        self,
        sheet: Sheet,
        meters: MeterList,
        timeline: Timeline,
        period: Period | None,
        paced: Bools,
    ) -> None:
        self._sheet, self._meters, self._timeline = sheet, meters, timeline
        self._period, self.paced = period, paced
        self.hold, self.keeps_empty, self.deadband = 0, False, np.nan_to_num(meters.deadband)
        self.unclear: list[tuple[int, int]] = []
        count = len(meters.table)
        self.learns_deadbands, self._least = False, np.full(count, np.inf)
        self._value, self._position = np.full((2, count), np.nan)
        self._time = np.zeros(count, np.int64)
        self.pending = np.empty(0, SAMPLE)
        self.last: int | None = None
        self._repeats, self._has_expired = 0, np.zeros(count, bool)
        self._gaps: list[str] = []

    def add(self, samples: Any, is_complete: bool = False) -> Iterator[Scan]:
        # A position whose value was lost has not changed, for all that is known.
        is_lost = np.isnan(samples["value"]) & self._meters.is_setting[samples["tag"]]
        samples = self._remembering(samples[~is_lost])
        samples = np.concatenate([self.pending, samples])
        samples = samples.take(np.argsort(samples["time"], kind="stable"))
        moments, scans = np.unique(self._scans_of(samples), return_inverse=True)
        order = np.argsort(scans * len(self._value) + samples["tag"], kind="stable")
        samples, places = self._latest(samples.take(order), scans[order])
        done = max(int((moments != FOREVER).sum()) - (not is_complete), 0)
        edges = places.searchsorted(np.arange(done + 1)).tolist()
        self.pending = samples[edges[-1] :]
        has_ties = (np.diff(samples["tag"]) == 0) & (np.diff(places) == 0)
        tied = set(places[1:][has_ties].tolist())
        for k, moment in enumerate(moments[:done].tolist()):
            yield from self._quiet_before(moment)
            own = samples[edges[k] : edges[k + 1]]
            own, error = self._untied(own, moment) if k in tied else (own, None)
            tags = own["tag"]
            if self.learns_deadbands:
                self._learn(own[own["time"] - self._time[tags] < self.hold - STAGGER])
            self._value[tags], self._time[tags] = own["value"], own["time"]
            if self.last is not None or self.paced[tags].any():
                self.last, (label, scan) = moment, self._scan(moment, tags)
                yield label, error if error and isinstance(scan, Measurements) else scan

    def _learn(self, early: Any) -> None:
        """A stream's deadbands are the least changes so far, of those that were no heartbeat."""
        tags, changes = early["tag"], np.abs(early["value"] - self._value[early["tag"]])
        if (is_less := (changes > 0) & (changes < self._least[tags])).any():
            self._least[tags[is_less]] = changes[is_less]
            self.deadband = with_deadbands(self._meters, self._least)

    @property
    def _is_timed(self) -> bool:
        return self._timeline.is_timed

    def _remembering(self, samples: Any) -> Any:
        """Marks each unknown position with the one before it."""
        rows = np.flatnonzero(self._meters.is_status[samples["tag"]])
        tags, values = samples["tag"][rows], samples["value"][rows]
        is_slow = np.isin(tags, tags[values == UNKNOWN])
        for row, tag, value in zip(rows[is_slow], tags[is_slow], values[is_slow], strict=True):
            if value in (0, 1):
                self._position[tag] = value
            elif not np.isnan(self._position[tag]):
                samples["value"][row] = _WAS[int(self._position[tag])]
        self._position[tags[~is_slow]] = values[~is_slow]
        return samples

    def _scans_of(self, samples: Any) -> Ints:
        """A breaker counts from the next stamp, unless it was polled with the one before."""
        times = samples["time"]
        if self._period:
            return self._period.scans_of(times)
        if not self._is_timed:
            return times
        stamps = np.array([-FOREVER, *np.unique(times[self.paced[samples["tag"]]]), FOREVER])
        after = stamps.searchsorted(times)
        since = times - stamps[after - 1]
        return stamps[after - ((since <= SECOND) & (since < stamps[after] - times))]

    @staticmethod
    def _latest(samples: Any, places: Ints) -> tuple[Any, Ints]:
        """Of samples sorted by scan, tag and time, those at a tag's last time in its scan."""
        is_first = (np.diff(places, prepend=-1) != 0) | (np.diff(samples["tag"], prepend=-1) != 0)
        if is_first.all():
            return samples, places
        latest = samples["time"][np.append(is_first[1:], True)][np.cumsum(is_first) - 1]
        return samples[is_kept := samples["time"] == latest], places[is_kept]

    def _untied(self, own: Any, moment: int) -> tuple[Any, InputError | None]:
        """One sample for each tag. Two values at one time fail the scan, and neither is held."""
        good, values = own[~np.isnan(own["value"])], np.full(len(self._value), np.nan)
        values[good["tag"]] = good["value"]
        clashing, error = good["tag"][values[good["tag"]] != good["value"]], None
        if len(clashing):
            lines = listed(good["line"][good["tag"] == clashing[0]])
            error = InputError(
                f"{self._sheet.source}, {self._sheet.unit} {lines}: the tag "
                f"{self._meters.table.ids[clashing[0]]!r} has different values at "
                f"{self._timeline.label(moment)}"
            )
            values[clashing[~self._meters.is_setting[clashing]]] = np.nan
        else:
            self._repeats += len(good) - int(np.isfinite(values).sum())
        own = own[np.unique(own["tag"], return_index=True)[1]]
        own["value"] = values[own["tag"]]
        return own, error

    def _quiet_before(self, moment: int) -> Iterator[Scan]:
        """The scans in which nothing was logged."""
        if not self._period or self.last is None or moment - self.last <= self._period.length:
            return
        quiet = range(self.last + self._period.length, moment, self._period.length)
        ends = self._time[self.paced & ~np.isnan(self._value)] + self.hold
        until = (
            moment if self.keeps_empty and len(quiet) <= _MOST_EMPTY else ends.max(initial=-FOREVER)
        )
        for time in quiet:
            if time > until:
                self._gaps.append(
                    " to ".join(str(self._timeline.label(t)) for t in (time, quiet[-1]))
                )
                return
            yield self._scan(time, np.zeros(0, int))

    def _scan(self, moment: int, fresh: Ints) -> Scan:
        label, meters = self._timeline.label(moment), self._meters
        if any(start <= moment < end for start, end in self.unclear):
            return label, InputError(
                f"{self._sheet.source}: at {label} the clocks went back, and the rows are in no "
                "order that tells the two hours apart; export times with offsets"
            )
        age = moment - self._time if self._is_timed else np.ones(len(self._time), np.int64)
        age[fresh] = 0
        is_old = (age > self.hold) & ~meters.is_setting
        self._has_expired |= is_old & ~np.isnan(self._value)
        value: Floats = np.where(is_old, np.nan, self._value)
        limits = {}
        if (is_unknown := meters.is_status & (value % 1 > 0)).any():
            was = is_unknown & (value != UNKNOWN)
            limits = {
                k: np.where(was, value.round(), getattr(meters.table, k))
                for k in ("lower", "upper")
            }
            value[is_unknown] = np.nan
        seconds = np.where(np.isnan(value), 0.0, age * (self._is_timed / SECOND))
        return label, replace(
            meters.table, value=value, age=seconds, deadband=self.deadband, **limits
        )

    def finish(self) -> Iterator[Scan]:
        yield from self.add(self.pending[:0], is_complete=True)
        source, ids = self._sheet.source, self._meters.table.ids
        if self._repeats:
            warn(f"{source}: {self._repeats:,} values come twice, and count once")
        if self._gaps:
            warn(f"{source}: has no values, and so no scans, from {listed(self._gaps, 3)}")
        if self.hold and self._has_expired.any():
            warn(
                f"{source}: {listed(ids[self._has_expired], 6)} was silent for longer than "
                f"the hold of {spelled(self.hold)}, and is missing from those scans"
            )
