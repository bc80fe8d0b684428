"""How each meter fared over a series of scans."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._network.errors import InputError
from .result import Estimate

_SITE = ("type", "bus", "branch", "side", "substation", "equipment")
_FACTORS = np.array([-1, 1e3, 1e-3, 1e2, 1e-2, 10, 0.1, 1e6, 1e-6, 3**0.5, 3**-0.5])
_AGREES = 4.0  # sigmas within which a fault accounts for a reading
_FAR = 100.0  # sigmas
_MOSTLY = 0.8  # of a meter's bad scans, which a fault must account for
_PATTERN = 3  # scans that make one
_SUMS = ("read", "bad", "repeats", "offset", "square")


class Tally:
    """Running sums for each meter, so that memory does not grow with the series."""

    def __init__(self) -> None:
        self._scans = 0
        self._sites = pd.DataFrame(columns=_SITE[:4], index=pd.Index([], dtype=object, name="id"))
        self._sums = np.zeros((len(_SUMS) + len(_FACTORS), 0))
        self._last = np.zeros((3, 0))  # value, estimate at the value's first showing, sigma
        self._stuck = np.zeros(0, bool)

    def add(self, result: Estimate) -> None:
        if not result._has_state:
            return
        table = result.measurements
        table = table[np.isfinite(table["value"].to_numpy())]
        at = self._places(table)
        value, estimate, sigma = table[["value", "estimate", "sigma"]].to_numpy(float).T
        bad = table["bad"].to_numpy()
        is_repeat = value == self._last[0, at]
        # Noise never repeats itself, but a quiet meter does while nothing moves.
        moved = np.abs(estimate - self._last[1, at]) > _AGREES * sigma
        self._stuck[at] |= is_repeat & (moved | (bad & (value == 0))) & (sigma > 0)
        self._last[:, at] = value, np.where(is_repeat, self._last[1, at], estimate), sigma
        self._sums[0, at] += 1
        at, value, estimate, sigma = at[bad], value[bad], estimate[bad], sigma[bad]
        factors, residual = _FACTORS[:, None], value - estimate
        agrees = np.abs(value - factors * estimate) <= _AGREES * sigma * np.hypot(1, factors)
        # Beside a true value near zero, any modest error would pass for a large factor.
        agrees &= np.abs(value) >= np.minimum(factors, _FAR) * sigma * (factors > 1)
        self._sums[1:, at] += [np.ones(len(at)), is_repeat[bad], residual, residual**2, *agrees]
        self._scans += 1

    def _places(self, table: pd.DataFrame) -> np.ndarray:
        at = self._sites.index.get_indexer(table.index)
        if (new := at < 0).any():
            sites = table.loc[new, [name for name in _SITE if name in table]]
            at[new] = len(self._sites) + np.arange(len(sites))
            self._sites = pd.concat([self._sites, sites]) if len(self._sites) else sites
            more = (0, 0), (0, len(sites))
            self._sums = np.pad(self._sums, more)
            self._last = np.pad(self._last, more, constant_values=np.nan)
            self._stuck = np.pad(self._stuck, more[1])
        return at

    def table(self) -> pd.DataFrame:
        read, bad, repeats, offset, square = self._sums[: len(_SUMS)]
        agreeing, sigma, count = self._sums[len(_SUMS) :], self._last[2], np.maximum(bad, 1)
        factor, offset = _FACTORS[agreeing.argmax(axis=0)], offset / count
        # Once in a long series, noise alone mirrors a small value.
        is_lasting = bad >= np.minimum(_PATTERN, read / 2)
        is_scaled = (bad > 0) & is_lasting & (agreeing.max(axis=0) >= _MOSTLY * bad)
        repeated = (bad >= _PATTERN) & (repeats >= _MOSTLY * (bad - 1))
        faults = {
            "frozen": (self._stuck & (repeats >= _MOSTLY * (bad - 1))) | (repeated & ~is_scaled),
            "sign": is_scaled & (factor == -1),
            "unit": is_scaled & ((bad >= _PATTERN) | (factor >= 100)),
            "offset": (bad >= _PATTERN)
            & (square / count - offset**2 <= (_AGREES * sigma / 2) ** 2),
            "erratic": bad > 0,
        }
        fault = np.select(list(faults.values()), list(faults), "")
        return self._sites.assign(
            scans=read.astype(int),
            bad=bad.astype(int),
            silent=self._scans - read.astype(int),
            fault=fault,
            size=np.select([fault == "unit", fault == "offset"], [factor, offset], np.nan),
        )


def meter_health(estimates: Iterable[Estimate]) -> pd.DataFrame:
    """By id: the scans in which each meter was read, `bad` and `silent`, and its likely `fault`.

    `size` is the factor of a wrong unit, or an offset. Scans that failed do not count.
    """
    tally = Tally()
    for estimate in estimates:
        if not isinstance(estimate, Estimate):
            raise InputError(f"meter_health takes estimates, not a {type(estimate).__name__}")
        tally.add(estimate)
    return tally.table()
