"""Lower and upper bounds as one list, so that each formula is written once."""

import numpy as np

from ..arrays import Floats, scatter


class Bounds:
    """Bound k says sign[k] * (x[index[k]] - value[k]) >= 0."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        lows, highs = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self.index = np.concatenate([lows, highs])
        self.sign = np.repeat([1.0, -1.0], [len(lows), len(highs)])
        self.value = np.concatenate([lower[lows], upper[highs]])
        self.count, self.size = len(self.index), len(lower)
        self.free = np.isinf(lower) & np.isinf(upper)
        self.boxed = np.isfinite(upper - lower)[self.index]

    def slacks(self, x: Floats) -> Floats:
        return self.sign * (x[self.index] - self.value)

    def along(self, dx: Floats) -> Floats:
        """The slacks' change when x changes by dx."""
        return self.sign * dx[self.index]

    def total(self, values: Floats) -> Floats:
        """Sum a value per bound into a value per variable."""
        return scatter(self.index, values, self.size)

    def force(self, multipliers: Floats) -> Floats:
        """z - w in the thesis."""
        return self.total(self.sign * multipliers)


def longest_step(values: Floats, change: Floats) -> float:
    """The ratio test: how far positive `values` can go along `change` before one reaches 0."""
    return longest_relative_step(change / values)


def longest_relative_step(shares: Floats) -> float:
    """The ratio test for changes that are given as shares of their values."""
    steepest = float(shares.min(initial=0.0))
    return -1.0 / steepest if steepest < 0 else np.inf
