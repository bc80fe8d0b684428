"""Scans from rows that arrive in time order, each given as soon as it is complete."""

import codecs
import io
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import Any

import numpy as np

from ..._errors import InputError, warn
from ..._network.tables.case import Network
from ...solvers.arrays import Ints
from ..io.headers import READINGS, Header
from ..io.sheets import (
    DELIMITERS,
    HEADER_WITHIN,
    Row,
    Sheet,
    block_of,
    no_header,
    text_rows,
    with_header,
)
from ..io.stamps import DAY, HOUR
from .cadence import STAGGER, Period
from .conventions import Conventions
from .exports import checked
from .form import FOREVER, Form
from .layouts import export_cells, export_header
from .limits import MAX_READINGS, refuse_too_many
from .meter_list import MeterList, read_meter_list
from .samples import Decoder
from .scanner import Scan, Scanner
from .tables import Group, parsed
from .times import may_repeat
from .wraps import LATE


def is_stream(source: Any) -> bool:
    return isinstance(source, io.IOBase)


def stream_scans(stream: Any, net: Network, meters: Any, form: Form) -> Iterator[Scan]:
    """Nothing is known of the rows to come, so `every` and `hold` are only what the user says."""
    if meters is not None:
        tags = read_meter_list(meters, net, form)
        sheet = _stream_sheet(stream, form, export_header(tags))
        return checked(_Follower(sheet, tags, form).scans(), sheet, net)
    sheet = _stream_sheet(stream, form, READINGS)
    if any(option is not None for option in (form.every, form.hold, form.timezone)):
        raise InputError(f"{sheet.source}: on a stream, every, hold and timezone need a meter list")
    if not sheet.has_scans:
        raise InputError(f"{sheet.source}: there is no 'scan' or 'time' column")
    whole = Conventions(sheet, form)
    return parsed(_groups(sheet, whole), sheet, net, whole)


def _groups(sheet: Sheet, whole: Conventions) -> Iterator[Group]:
    label = None
    for label, group in groupby(sheet.rows(), lambda row: sheet.scan_of(row[1])):
        refuse_too_many(sheet, len(rows := list(islice(group, MAX_READINGS + 1))))
        if label == "":
            raise InputError(f"{sheet.at(rows[0][0])}: the scan or time is missing")
        whole.survey(block_of(rows))
        whole.settle()
        yield label, rows
    if label is None:
        raise InputError(f"{sheet.source}: there are no readings below the header")


class _Lines:
    """The lines of a stream, read as far as they have arrived."""

    def __init__(self, stream: Any, encoding: str | None) -> None:
        name = getattr(stream, "name", None)
        self.source = (
            {"<stdin>": "standard input"}.get(name, name) if isinstance(name, str) else "the stream"
        )
        self._stream, self._ready, self._rest, self._count = stream, deque[str](), "", 0
        try:
            decoder = codecs.getincrementaldecoder(encoding or "utf-8-sig")()
        except LookupError:
            raise InputError(f"{self.source}: unknown encoding {encoding!r}") from None
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)

    def __iter__(self) -> Iterator[str]:
        while self._ready or self._fill():
            self._count += 1
            yield self._ready.popleft()

    def _fill(self) -> bool:
        while not self._ready:
            data = getattr(self._stream, "read1", self._stream.readline)(1 << 20)
            try:
                text = data if isinstance(data, str) else self._decoder.decode(data, not data)
            except UnicodeError:
                raise InputError(
                    f"{self.source}, after line {self._count}: not valid text; set encoding"
                ) from None
            *whole, self._rest = (self._rest + text).split("\n")
            self._ready.extend(f"{line}\n" for line in whole)
            if not data:
                self._ready.extend(filter(None, [self._rest]))
                self._rest = ""
                break
        return bool(self._ready)

    def is_waiting(self) -> bool:
        """Whether no line is at hand that will make a row."""
        return not any(
            line.strip(f"{DELIMITERS} \r\n")[:1] not in ("", "#") for line in self._ready
        )


def _stream_sheet(stream: Any, form: Form, header: Header) -> Sheet:
    lines, head = _Lines(stream, form.encoding), []
    for line in islice(lines, HEADER_WITHIN):
        head.append(line)
        for mark in DELIMITERS:
            feed: list[Any] = [head]

            def read(mark: str = mark, feed: list[Any] = feed) -> Iterator[Row]:
                return text_rows(chain(*feed), mark, lines.source)

            if sheet := with_header(lines.source, "line", read, header, mark):
                feed.append(lines)
                return replace(sheet, is_waiting=lines.is_waiting)
    raise no_header(lines.source, header)


class _Follower:
    """An export's stream."""

    def __init__(self, sheet: Sheet, meters: MeterList, form: Form) -> None:
        self._sheet, self._meters, self._form = sheet, meters, form
        self._decoder = Decoder(sheet, meters, form)
        self._timeline = self._decoder.timeline
        self._latest: int | None = None
        self._wall: int | None = None
        self._open, self._has_late = -FOREVER, False  # the time of the scan in progress

    def scans(self) -> Iterator[Scan]:
        decoder, scanner, unknown, named = self._decoder, None, set[str](), 0
        for cells in export_cells(self._sheet, self._meters, unknown):
            raw = decoder.take(cells)
            if self._timeline.is_empty:
                continue
            decoder.settle()
            raw, wall = decoder.timed(raw)
            if not len(raw):
                continue
            samples = decoder.samples(raw, self._times(raw, wall))
            scanner = scanner or self._scanner(int(samples["time"][0]))
            if len(unknown) > named:  # a stream may never end, so this cannot wait
                decoder.report_unknown(unknown)
                named = len(unknown)
            yield from self._fed(scanner, samples)
        decoder.settle()
        yield from scanner.finish() if scanner else ()
        decoder.report()

    def _scanner(self, start: int) -> Scanner:
        form, is_setting = self._form, self._meters.is_setting
        self._period = Period(form.period, self._timeline.midnight(start)) if form.period else None
        is_paced = ~is_setting | is_setting.all() | (not self._timeline.is_timed)
        scanner = Scanner(self._sheet, self._meters, self._timeline, self._period, is_paced)
        scanner.hold, scanner.keeps_empty = form.longest_hold or 0, True
        scanner.learns_deadbands = scanner.hold > 0
        return scanner

    def _times(self, raw: Any, wall: Ints) -> Ints:
        """A clock that steps back has passed midnight, or the end of summer time."""
        timeline = self._timeline
        if timeline.kind == "clocks":
            last = wall[0] if self._latest is None else self._latest
            wall = last + np.cumsum((np.diff(wall, prepend=last) + HOUR) % DAY - HOUR)
            self._latest = int(wall[-1])
            self._wall = int(wall[0]) if self._wall is None else self._wall
            timeline.spans_days = self._latest - self._wall > DAY - HOUR
            return timeline.instants(raw["key"], wall, raw["line"])[0]
        if timeline.kind == "dates" and timeline.is_local:
            backs = np.diff(wall, prepend=wall[0] if self._wall is None else self._wall)
            hours = wall[(backs < -LATE) & (backs >= -HOUR) & may_repeat(wall)] // HOUR * HOUR
            if len(hours) and hours[0] not in timeline.setbacks:
                timeline.setbacks.append(int(hours[0]))
                warn(f"{self._sheet.source}: the clocks went back, and both hours are kept")
            self._wall = int(wall[-1])
        early, late = timeline.instants(raw["key"], wall, raw["line"])
        times = early.copy()
        for row in np.flatnonzero(early != late).tolist():
            last = times[row - 1] if row else self._latest
            times[row] = late[row] if last is not None and early[row] < last - LATE else early[row]
        self._latest = int(times[-1])
        return times

    def _fed(self, scanner: Scanner, samples: Any) -> Iterator[Scan]:
        """A scan ends with the first sample of a later one, however the rows were cut."""
        moments = self._period.scans_of(samples["time"]) if self._period else samples["time"]
        paced = np.where(scanner.paced[samples["tag"]] | bool(self._period), moments, self._open)
        newest = np.maximum.accumulate(np.append(self._open, paced))
        if not self._period and self._timeline.is_timed and "id" in self._sheet.columns:
            self._refuse_staggered(samples[scanner.paced[samples["tag"]]], scanner)
        is_late = moments < newest[:-1]
        is_setting = self._meters.is_setting[samples["tag"]]
        if scanner.last is not None:
            is_late |= moments <= scanner.last
        if (is_late & ~is_setting).any() and not self._has_late:
            warn(
                f"{self._sheet.at(samples['line'][is_late & ~is_setting][0])}: this row is "
                "older than the scan in progress; such rows are left out"
            )
            self._has_late = True
        # A position that comes late still holds from now on.
        now = newest[:-1] if scanner.last is None else np.maximum(newest[:-1], scanner.last + 1)
        samples["time"] = np.where(is_late, now, samples["time"])
        samples, self._open = samples[~is_late | is_setting], int(newest[-1])
        samples = samples.take(np.argsort(samples["time"], kind="stable"))
        yield from scanner.add(samples)
        is_whole = "id" not in self._sheet.columns or len(scanner.pending) >= len(scanner.paced)
        if not self._period and is_whole:
            yield from scanner.add(samples[:0], is_complete=True)

    def _refuse_staggered(self, samples: Any, scanner: Scanner) -> None:
        """By the first two stamps: if they are close and share no tag, they are one poll."""
        if scanner.last is None:
            both = np.concatenate([scanner.pending[scanner.paced[scanner.pending["tag"]]], samples])
            if len(stamps := np.unique(both["time"])) > 1 and stamps[1] - stamps[0] <= STAGGER:
                first, second = (both["tag"][both["time"] == stamp] for stamp in stamps[:2])
                if not np.isin(second, first).any():
                    raise InputError(
                        f"{self._sheet.source}: the stamps differ from tag to tag; set every to "
                        "the time between scans, such as '1min'"
                    )
