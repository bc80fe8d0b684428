"""What a robust fit assumes of each reading: its weight, its price, its blur and its forecast."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..solvers.arrays import Bools, Floats
from ..solvers.calculus import cauchy_loss
from .forecast import Forecast
from .kinds import IS_CARRIED
from .loss import PRICES, RECOVERED, Loss
from .placed import Meters
from .reasonability import impossible_readings

# Once annealing is over, the forecast of a metered quantity is this many times as wide, and any
# other is at least this many usual sigmas wide.
_FAINT, _LOOSE = 100.0, 7.0
_FINEST = 1e-3  # of the usual sigma; a reading that is sharper could never be rejected


class Record(NamedTuple):
    """For each meter: in how many scans on end it was bad, and whether its value is the last."""

    streak: Any = 0
    is_repeat: Any = False


@dataclass(frozen=True, eq=False)
class Priors:
    """For each row of `with_forecast_rows`, all that a robust fit needs beside its value."""

    weight: Floats  # of the reading: 1 / sigma, and 0 for one that is exact or has no say
    limit: Floats  # the sigmas at which its loss stops
    price: Floats  # of rejecting it, in the search
    blur: Floats  # the sigma from which annealing starts
    size: Floats  # of the quantity, which is the widest blur
    mean: Floats
    sharpness: Floats  # of the forecast: 1 / spread
    faint: Floats  # the same in the fit itself
    expected: Floats  # at the forecast's state
    forecast: Any
    tails: Any = 1.0  # the forecast's loss stays a square for this many times as much loss

    @staticmethod
    def of(
        meters: Meters, forecast: Forecast, expected: Floats, loss: Loss, record: Record
    ) -> Priors:
        """`expected` is what each meter would read at the forecast's state."""
        value, usual = np.where(meters.is_read, meters.value, 0.0), meters._usual_power_sigma
        is_carried = IS_CARRIED[meters.table.kind]
        was_bad = np.broadcast_to(record.streak > 0, len(meters))
        sigma = np.fmax(meters.sigma, _FINEST * np.where(is_carried, usual, 0.004))
        is_judged = meters.is_read & (meters.sigma > 0) & ~impossible_readings(meters)
        is_trusted, gap = is_judged & ~was_bad, np.abs(value - expected)

        # A quantity's size is at least ten usual sigmas, and a wild value adds only so much to it.
        floor, size = 10 * usual, np.abs(expected)
        is_far = gap > loss.bar * sigma
        has_signature = is_far & (
            (value == 0)
            | (is_carried & (np.abs(value + expected) < 0.35 * size))
            | (np.abs(value) > 30 * (size + floor))
        )
        price = np.full(len(meters), loss.bar**2)
        price[has_signature] = min(loss.bar**2, PRICES["signature"])
        # Where many values repeat, the grid is quiet or the meters are coarse.
        if 5 * np.count_nonzero(is_repeat := record.is_repeat & (value != 0)) < is_judged.sum():
            price[is_repeat] = np.minimum(price[is_repeat], PRICES["repeated"])

        size = np.maximum(size, np.minimum(np.abs(value), 300 * sigma))
        size = np.where(is_carried, size + floor, np.where(meters.of_kind("vm"), 0.05, 0.3))
        moved = (np.maximum(gap - 3 * sigma, 0.0) / size)[is_trusted & is_carried]
        typical, most = _quantiles(moved, 0.5, 0.9)
        # Annealing starts as wide as most readings have moved, and from the whole size at first.
        share = np.clip(3 * most, 0.005, 1.0) if forecast.is_recent else 1.0
        mean, sharpness = forecast.by_row(meters)
        # A forecast that the metered powers belie is trusted that much less.
        seen = is_trusted & is_carried & (sharpness > 0)
        off = ((np.abs(value - mean) - 2 * sigma) * sharpness)[seen]
        sharpness[is_carried] /= max(
            *_quantiles(off, 0.8), typical * (40 if forecast.is_recent else 4), 1.0
        )
        return Priors(
            is_judged / sigma,
            np.where(was_bad, min(RECOVERED, loss.bar), loss.bar),
            price,
            np.where(was_bad, np.inf, share * size),
            size,
            mean,
            sharpness,
            np.where(
                is_carried & ~is_trusted & (meters.sigma > 0),
                np.minimum(sharpness, 1 / (_LOOSE * usual)),
                sharpness / _FAINT,
            ),
            expected,
            forecast,
        )

    def forecast_loss(self, values: Floats) -> float:
        """At full strength."""
        losses = cauchy_loss(self.mean - values, self.sharpness / np.sqrt(self.tails))
        return float((self.tails * losses).sum())

    def blurred(self, share: Any, among: Bools | bool = True) -> Priors:
        """With annealing from this share of each size, and no say for those not `among`."""
        return replace(self, blur=np.where(among, share * self.size, np.inf))


def _quantiles(values: Floats, *shares: float) -> list[float]:
    """Of a sample of the values; 0 if there are none."""
    sample = np.sort(values[:: 1 + len(values) // 1000])
    return [
        float(sample[int(share * (len(sample) - 1))]) if len(sample) else 0.0 for share in shares
    ]
