"""From the cells of an export to samples: a time, a tag, and a value in our units."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ...solvers.arrays import Bools, Ints
from ..io.numbers import Values
from ..io.sheets import Sheet
from .form import Form
from .layouts import Cells
from .meter_list import MeterList
from .quality import Qualities
from .spool import packed
from .statuses import UNKNOWN, Statuses, is_pi_code, status_code
from .times import NO_TIME, Timeline

_COMMON = [("value", "f8"), ("tag", "i4"), ("line", "i4")]
RAW = np.dtype([("clock", "i8"), *_COMMON, ("key", "i4"), ("quality", "i4")])
SAMPLE = np.dtype([("time", "i8"), *_COMMON])  # a value of NaN is a lost one
_MOST_WORDS = 100  # that are kept for a warning


class Decoder:
    """`take` every part of a file, `settle` what its codes mean, and then ask for `samples`."""

    def __init__(self, sheet: Sheet, meters: MeterList, form: Form) -> None:
        self._sheet, self._meters, self._form = sheet, meters, form
        self.timeline = Timeline(form, sheet)
        self._values = Values(form.decimal, sheet.delimiter)
        self._qualities, self._statuses = Qualities(form.good, sheet.at), Statuses(sheet.source)
        self._faults: dict[int, str] = {}  # by quality, as a bad value need be no number
        self._words: tuple[set[str], set[str]] = set(), set()  # for values, and for statuses
        self.is_seen, self._lost = np.zeros(len(meters.table), bool), 0
        self._is_between, self._is_coded = self.is_seen.copy(), self.is_seen.copy()
        self._timeless = 0  # the first line with neither a time nor a number

    def take(self, cells: Cells) -> Any:
        def where(row: int) -> str:
            return self._sheet.at(cells.lines[row])

        given, is_status = cells.values.copy(), self._meters.is_status[cells.tags]
        codes, words = pd.factorize(given[is_status], use_na_sentinel=False)
        given[is_status] = np.array([status_code(word) for word in words], object)[codes]
        values, faulty = self._values.read(given, where)
        qualities: Ints = np.zeros(len(values), np.int64)
        if cells.qualities is not None:
            qualities = self._qualities.take(cells.qualities, cells.lines)
        for row in faulty[np.unique(qualities[faulty], return_index=True)[1]].tolist():
            cause = f"{where(row)}: value {str(given[row]).strip()[:40]!r} is not a number"
            self._faults.setdefault(int(qualities[row]), cause)
        self._statuses.take(cells.tags[is_status], values[is_status], qualities[is_status])
        keys, clocks = self.timeline.take(cells.stamps, cells.lines, ~np.isnan(values))
        is_text = np.isnan(values) & self.timeline.has_time(keys)
        for kept, among in zip(self._words, (~is_status, is_status), strict=True):
            if len(kept) < _MOST_WORDS:
                kept.update(str(cell).strip()[:30] for cell in set(given[is_text & among]))
        values[np.abs(values) > 1e30] = np.nan
        columns = {"tag": cells.tags, "line": cells.lines, "value": values, "quality": qualities}
        return packed(RAW, key=keys, clock=clocks, **columns)

    def settle(self, unknown: Iterable[str] = ()) -> None:
        is_good, meters = self._qualities.verdicts(), self._meters
        for quality, cause in self._faults.items():
            if is_good[quality]:
                raise InputError(cause)
        if self.timeline.is_empty:
            raise InputError(
                f"{self._sheet.source}: there are no values of the listed tags below the header"
                + f"; it has {listed(sorted(unknown), 3)}" * bool(unknown)
            )
        self.timeline.settle()
        self._statuses.settle(
            lambda tag: meters.bits[tag] or self._form.status_bits, meters.table.ids, is_good
        )

    def timed(self, raw: Any) -> tuple[Any, Ints]:
        """The records that have a time, and that time on their own clock."""
        wall = self.timeline.wall(raw["key"], raw["clock"])
        has_time: Bools = wall != NO_TIME
        if has_time.all():
            return raw, wall
        self._timeless = self._timeless or int(raw["line"][has_time.argmin()])
        return raw[has_time], wall[has_time]

    def samples(self, raw: Any, times: Ints) -> Any:
        tags, (factor, offset) = raw["tag"], self._meters.scaling
        values = np.where(self._qualities.verdicts()[raw["quality"]], raw["value"], np.nan)
        rows = np.flatnonzero(self._meters.is_status[tags])
        self._is_coded[tags[rows[is_pi_code(values[rows])]]] = True
        values[rows] = self._statuses.positions(tags[rows], values[rows])
        self._is_between[tags[rows[values[rows] == UNKNOWN]]] = True
        self._lost += int(np.isnan(values).sum())
        self.is_seen[tags] = True
        values = values * factor[tags] + offset[tags]
        return packed(SAMPLE, time=times, tag=tags, line=raw["line"], value=values)

    def report_unknown(self, tags: set[str]) -> None:
        if tags:
            warn(
                f"{self._sheet.source}: not in the meter list, so ignored: "
                f"{listed(sorted(tags), 6)}"
            )

    def report(self) -> None:
        for remark in self._remarks():
            warn(f"{self._sheet.source}: {remark}")

    def _remarks(self) -> Iterator[str]:
        ids, (texts, states) = self._meters.table.ids, (sorted(w - {""}) for w in self._words)
        if self._timeless:
            yield (
                f"skipped rows with no time and no number, from {self._sheet.unit} "
                f"{self._timeless}; units come from the meter list"
            )
        if not self.is_seen.all():
            yield f"has no values for {listed(ids[~self.is_seen], 6)}"
        if self._lost:
            causes = [*map(repr, texts), *(f"quality {word!r}" for word in self._qualities.bad)]
            yield (
                f"left out {self._lost:,} values that are empty, text or of bad quality"
                + f": {listed(causes, 8)}" * bool(causes)
            )
        if states:
            yield f"the status {listed(map(repr, states), 6)} names no position; the last one holds"
        if self._is_coded.any():
            yield (
                f"{listed(ids[self._is_coded], 6)} seems to have PI's codes of digital states, "
                "which name no position; export the states as text"
            )
        if self._is_between.any():
            yield (
                f"{listed(ids[self._is_between], 6)} is at times neither open nor closed; it is "
                "then unknown, and the network keeps its last known position"
            )
