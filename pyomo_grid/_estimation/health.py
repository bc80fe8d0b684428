"""Each meter's record over a series of scans."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._meters.loss import GROSS, ODD, RECOVERED
from .._meters.measurements import Measurements
from .._meters.priors import Record
from .._meters.targets import whereabouts
from .._network.tables.case import Network
from ..solvers.arrays import Ints, magnitudes
from .fits import Scan
from .result import Estimate

_FACTORS = np.array([-1, 1e3, 1e-3, 1e2, 1e-2, 10, 0.1, 1e6, 1e-6, 3**0.5, 3**-0.5])
_MOSTLY = 0.8  # of a meter's bad scans, which a fault must account for
_PATTERN = 3  # scans that make one
_BY_ROW = re.compile(r"m\d+")  # an id that the reader may have made up
# Of the last scan: the value, the estimate at that value's first showing, and the sigma.
_LAST = ("value", "first", "sigma")
FIELDS = (*_LAST, "streak", "read", "stuck", "bad", "repeats", "offset", "square")
FIELDS += tuple(f"times {factor:.4g}" for factor in _FACTORS)  # type: ignore[assignment]


class Records:
    """Running sums for each meter, so that memory does not grow with the series.

    `sites` has a row for each meter, by a key that says which it is, and `sums` a column.
    """

    def __init__(self) -> None:
        self.scans, self.sums = 0, np.zeros((len(FIELDS), 0))
        self._known: tuple[tuple[Any, ...], Ints] | None = None

    @cached_property
    def sites(self) -> pd.DataFrame:
        return pd.DataFrame(columns=["id", "type", "bus", "branch", "side"], dtype=object)

    def of(self, scan: Scan) -> Record:
        """For the rows of the scan's robust fit. A sum of readings is as bad as any of them."""
        if not self.scans:
            return Record()
        given = scan.meters.given
        at = self._places(scan.meters.net, given)
        streak, is_repeat = self.sums[3, at], (given.value == self.sums[0, at]) & (given.age == 0)
        if scan.meters.composition:
            members = magnitudes(scan.meters.composition.sums.matrix)
            streak, is_repeat = members @ streak, members @ ~is_repeat == 0
        return Record(scan.widened(streak.astype(int)), scan.widened(is_repeat))

    def add(self, result: Estimate) -> None:
        """A scan whose estimate is not believed blames no meter."""
        if not result.converged:
            return
        readings = result._readings
        given, (estimates, are_bad) = readings.given, readings.judged
        rows = readings.rows[
            ~np.isnan(given.value[readings.rows]) & (readings.rows < len(estimates))
        ]
        at = self._places(readings.net, given)[rows]
        value, sigma, estimate, bad = (
            given.value[rows],
            given.sigma[rows],
            estimates[rows],
            are_bad[rows],
        )
        last, first, sigmas, streak, read, stuck = self.sums[:6]
        is_repeat = value == last[at]
        first[at] = np.where(is_repeat, first[at], estimate)
        # Noise never repeats itself, but a quiet meter does while little moves.
        moved = np.abs(estimate - first[at]) > ODD * sigma + np.nan_to_num(given.deadband[rows])
        moved &= np.abs(estimate - value) > RECOVERED * sigma
        stuck[at[is_repeat & (moved | (bad & (value == 0))) & (sigma > 0)]] += 1
        last[at], sigmas[at], streak[at] = value, sigma, (streak[at] + 1) * bad
        read[at] += 1
        at, value, estimate, sigma = at[bad], value[bad], estimate[bad], sigma[bad]
        factors, residual = _FACTORS[:, None], value - estimate
        agrees = np.abs(value - factors * estimate) <= ODD * sigma * np.hypot(1, factors)
        # Beside a true value near zero, any modest error would pass for a large factor.
        agrees &= np.abs(value) >= np.minimum(factors, GROSS) * sigma * (factors > 1)
        self.sums[6:, at] += [np.ones(len(at)), is_repeat[bad], residual, residual**2, *agrees]
        self.scans += 1

    def _places(self, net: Network, table: Measurements) -> Ints:
        """A meter is known by its site and its tag, and among equals by its turn."""
        layout = table.ids, table.kind, table.element, table.at_to, table.equipment
        if self._known and all(
            a is b or np.array_equal(a, b) for a, b in zip(layout, self._known[0], strict=True)
        ):
            return self._known[1]
        tags = ["" if _BY_ROW.fullmatch(tag) else tag for tag in map(str, table.ids)]
        parts = zip(tags, *(column.tolist() for column in layout[1:]), strict=True)
        keys = pd.Series(["{}|{}|{}|{:d}|{}".format(*part) for part in parts], dtype=object)
        if not keys.is_unique:
            turns = keys.groupby(keys).cumcount()
            keys += ("|" + turns.astype(str)).where(turns > 0, "")
        at = self.sites.index.get_indexer(keys)
        if (new := at < 0).any():
            columns = {"id": table.ids[new]} | table[new]._site_columns()
            if (net.equipment or "equipment" in columns) and "phase" not in columns:
                columns |= whereabouts(net, table[new])
            sites = pd.DataFrame(columns, pd.Index(keys[new], dtype=object))
            at[new] = len(self.sites) + np.arange(len(sites))
            self.sites = pd.concat([self.sites, sites]) if len(self.sites) else sites
            self.sums = np.pad(self.sums, ((0, 0), (0, len(sites))))
            self.sums[: len(_LAST), at[new]] = np.nan
        self._known = layout, at
        return at

    def table(self) -> pd.DataFrame:
        sigma, _, read, stuck, bad, repeats, offset, square = self.sums[2:10]
        agreeing, count = self.sums[10:], np.maximum(bad, 1)
        factor, offset = _FACTORS[agreeing.argmax(axis=0)], offset / count
        # Once in a long series, noise alone mirrors a small value.
        is_lasting = (bad > 1) & (bad >= np.minimum(_PATTERN, read / 2))
        is_scaled = is_lasting & (agreeing.max(axis=0) >= _MOSTLY * bad)
        is_repeating = repeats >= _MOSTLY * (bad - 1)
        faults = {
            "frozen": is_repeating & ((stuck > 1) | ((bad >= _PATTERN) & ~is_scaled)),
            "sign": is_scaled & (factor == -1),
            "unit": is_scaled & ((bad >= _PATTERN) | (factor >= 100)),
            "offset": (bad >= _PATTERN) & (square / count - offset**2 <= (ODD * sigma / 2) ** 2),
            "erratic": bad > 1,
        }
        fault = np.select(list(faults.values()), list(faults), "")
        table = self.sites.assign(
            scans=read.astype(int),
            bad=bad.astype(int),
            silent=self.scans - read.astype(int),
            fault=fault,
            size=np.select([fault == "unit", fault == "offset"], [factor, offset], np.nan),
        )
        return table[read > 0].set_index("id")


def meter_health(estimates: Iterable[Estimate]) -> pd.DataFrame:
    """By id: the scans in which each meter was read, `bad` and `silent`, and its likely `fault`.

    `size` is the factor of a wrong unit, or an offset. Failed and doubtful scans do not count.
    """
    records = Records()
    for estimate in estimates:
        if not isinstance(estimate, Estimate):
            raise InputError(f"meter_health takes estimates, not a {type(estimate).__name__}")
        records.add(estimate)
    return records.table()
