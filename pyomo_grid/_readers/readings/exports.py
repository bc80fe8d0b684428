"""A historian's export: read once into a spool, sorted by time, and cut into scans."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ..._meters.measurements import Measurements
from ..._network.tables.case import Network
from ...solvers.arrays import Bools, Ints
from ..io.sheets import Sheet, open_sheet
from ..io.stamps import DAY, HOUR
from .cadence import (
    Period,
    Silences,
    Steps,
    common_period,
    least_changes,
    shares_by_stamp,
    steps_of,
    with_deadbands,
)
from .form import Form, spelled
from .layouts import Cells, export_cells, export_header
from .meter_list import MeterList, read_meter_list
from .plausibility import warn_of_likely_mistakes
from .samples import RAW, SAMPLE, Decoder
from .scanner import Scan, Scanner
from .spool import Spool
from .times import may_repeat
from .wraps import days_passed, file_order, passes

_HEAD = 400_000  # samples from which a period is found
# A polled export loses a few values; with more of them absent, it was logged by exception.
_ABSENT, _FEWEST_SCANS = 0.1, 8


class NoPeriod(InputError):
    """The stamps make no scans by themselves."""


def read_export(source: Any, net: Network, meters: Any, form: Form) -> Iterator[Scan]:
    tags, unknown = read_meter_list(meters, net, form), set[str]()
    sheet = open_sheet(source, form.encoding, form.sheet, export_header(tags))
    export = Export(sheet, tags, form, export_cells(sheet, tags, unknown), unknown)
    return checked(export.scans(), sheet, net)


def checked(scans: Iterable[Scan], sheet: Sheet, net: Network) -> Iterator[Scan]:
    """With a warning if the first scan's units or signs look wrong."""
    is_checked = False
    for label, scan in scans:
        if not is_checked and isinstance(scan, Measurements):
            warn_of_likely_mistakes(sheet.source, net, scan)
            is_checked = True
        yield label, scan


class Export:
    """Reads the whole file at once, so that its faults show before the first scan."""

    def __init__(
        self, sheet: Sheet, meters: MeterList, form: Form, cells: Iterable[Cells], unknown: set[str]
    ) -> None:
        self._sheet, self._meters, self._form = sheet, meters, form
        self._decoder = decoder = Decoder(sheet, meters, form)
        self._timeline, self._unclear = decoder.timeline, list[tuple[int, int]]()
        raw = Spool(RAW)
        for part in cells:
            raw.add(decoder.take(part))
        decoder.settle(unknown)
        self._samples = self._sorted(raw)
        decoder.report_unknown(unknown)
        decoder.report()
        # Breakers and taps are logged when they move, so they set no pace.
        is_analog = decoder.is_seen & ~meters.is_setting
        self._paced: Bools = (
            is_analog if is_analog.any() and self._timeline.is_timed else decoder.is_seen
        )
        self._period = self._found_period() if self._timeline.is_timed else None
        self._scanner = Scanner(sheet, meters, self._timeline, self._period, self._paced)
        self._scanner.unclear, self._scanner.keeps_empty = self._unclear, form.period is not None
        if is_analog.any():
            self._choose_hold(is_analog)

    def scans(self) -> Iterator[Scan]:
        for samples in self._samples.merged():
            yield from self._scanner.add(samples)
        yield from self._scanner.finish()

    def _say(self, remark: str) -> None:
        warn(f"{self._sheet.source}: {remark}")

    def _sorted(self, spool: Spool) -> Spool:
        timeline, samples, first = self._timeline, Spool(SAMPLE, "time"), 0
        days = self._days(spool) if timeline.kind == "clocks" else None
        later = self._second_passes(spool) if timeline.kind == "dates" else np.zeros(0, int)
        for raw, wall in map(self._decoder.timed, spool.runs()):
            if days is not None:
                wall = wall + DAY * days[first : first + len(raw)]
            times, late = timeline.instants(raw["key"], wall, raw["line"])
            rows = later[slice(*later.searchsorted([first, first + len(raw)]))] - first
            times[rows] = late[rows]
            samples.add(self._decoder.samples(raw, times))
            first += len(raw)
        return samples

    def _days(self, spool: Spool) -> Ints | None:
        parts = [(raw["tag"].copy(), wall) for raw, wall in map(self._decoder.timed, spool.runs())]
        tags, clocks = map(np.concatenate, zip(*parts, strict=True))
        if (days := days_passed(tags, clocks)) is None:
            self._say("the times have no dates and are in no order, so they count as one day's")
        else:
            self._timeline.spans_days = bool(np.ptp(clocks + DAY * days) > DAY - HOUR)
        return days

    def _second_passes(self, spool: Spool) -> Ints:
        """The samples, by their place in the file, that come after the clocks went back."""
        timeline, nights, first, head = self._timeline, [], 0, None
        for raw, wall in map(self._decoder.timed, spool.runs()):
            if timeline.is_local:
                is_open = may_repeat(wall)
            else:
                is_open = np.not_equal(*timeline.instants(raw["key"], wall, raw["line"]))
            rows = np.flatnonzero(is_open)
            tags, values = raw["tag"][rows].astype(np.int64), np.nan_to_num(raw["value"][rows])
            nights.append((rows + first, tags, wall[rows], raw["key"][rows], values))
            head, first = head or (raw["tag"].copy(), wall), first + len(raw)
        places, tags, walls, keys, values = map(np.concatenate, zip(*nights, strict=True))
        later = [places[:0]]
        for hour in (np.unique(walls // HOUR) * HOUR).tolist():
            rows = np.flatnonzero(walls // HOUR * HOUR == hour)
            assert head is not None
            found = passes(tags[rows], walls[rows], values[rows], *file_order(*head, hour))
            shown = pd.Timestamp(hour, unit="us")
            if timeline.is_local and not found.repeats:
                if not found.is_sorted and hour % DAY == HOUR:
                    self._say(f"if the clocks went back on {shown.date()}, set timezone")
                continue
            timeline.setbacks += [hour] * timeline.is_local
            if not found.is_sorted:
                start = int(timeline.instants(keys[rows], walls[rows], rows)[0].min())
                self._unclear.append(
                    (start - walls[rows].min() % HOUR, start + 2 * HOUR - walls[rows].min() % HOUR)
                )
            self._say(
                f"the hour of {shown} comes twice, as the clocks went back"
                + "; both are kept" * (found.is_sorted and found.repeats)
            )
            if len(found.unsure):
                names = listed(self._meters.table.ids[found.unsure], 6)
                self._say(
                    f"nothing shows in which of the two {names} was logged; it counts as the first"
                )
            later.append(places[rows[found.later]])
        return np.sort(np.concatenate(later))

    def _parts(self, among: Bools) -> Iterator[Any]:
        return (part[among[part["tag"]]] for part in self._samples.merged())

    def _found_period(self) -> Period | None:
        """None if each stamp is a scan."""
        head = np.empty(0, SAMPLE)
        for part in self._parts(self._paced):
            if len(head := np.concatenate([head, part])) >= _HEAD:
                break
        times, tags = head["time"].copy(), head["tag"].copy()
        midnight = self._timeline.midnight(int(times[0]))
        if self._form.period:
            return Period(self._form.period, midnight)
        if (shares := shares_by_stamp(times, tags)).min() > 0.5:
            return None
        if period := common_period(times, tags, midnight):
            if (period.scans_of(times) != times).any():
                self._say(
                    f"the stamps differ from tag to tag, and are grouped into one scan every "
                    f"{spelled(period.length)}; set every to confirm or change that"
                )
            return period
        if shares.mean() > 0.5:
            return None
        raise NoPeriod(
            f"{self._sheet.source}: the stamps differ from tag to tag, and keep to no common "
            "period; set every to the time between scans, such as '1min', and hold to how long "
            "a value lasts"
        )

    def _steps(self, among: Bools) -> Iterator[Steps]:
        return steps_of(self._parts(among), len(among), self._period)

    def _choose_hold(self, is_analog: Bools) -> None:
        hold, period, count = self._form.longest_hold, self._period, len(is_analog)
        if hold == 0:
            return
        moments = []

        def noted() -> Iterator[Any]:
            for part in self._parts(is_analog):
                moments.append(np.unique(period.scans_of(part["time"]) if period else part["time"]))
                yield part

        silences = Silences.of(steps_of(noted(), count, period), count)
        scans = np.unique(np.concatenate(moments))
        absent = int((len(scans) - silences.scans)[is_analog].sum())
        share = absent / (len(scans) * is_analog.sum())
        is_by_exception = (
            self._timeline.is_timed
            and share > _ABSENT
            and len(scans) >= _FEWEST_SCANS
            and silences.heartbeat > 1.5 * np.median(np.diff(scans))
        )
        if hold is None and is_by_exception:
            hold = silences.heartbeat
            self._say(
                f"{share:.0%} of the values are absent, as if logged by exception, so each holds "
                f"for up to {spelled(hold)}; set hold to confirm or change that"
            )
        elif hold is None and absent:
            self._say(
                f"left out {absent:,} values that their scans do not have"
                + "; if they were logged by exception, set hold" * self._timeline.is_timed
            )
        if hold:
            least = least_changes(self._steps(is_analog), silences)
            every = (scans[-1] - scans[0]) // period.length + 1 if period else len(scans)
            least[silences.scans == every] = 0.0  # a tag that is in every scan is polled
            self._scanner.hold, self._scanner.deadband = hold, with_deadbands(self._meters, least)
