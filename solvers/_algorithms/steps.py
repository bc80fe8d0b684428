"""Step-length rules that the interior-point methods share."""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Floats


@dataclass(frozen=True)
class Lengths:
    """How far the ratio test lets a direction go, on each side."""

    primal_length: float
    dual_length: float

    def capped(self, stretch: float = 0.0) -> tuple[float, float]:
        """Both lengths, `stretch` longer, up to a full step."""
        return min(self.primal_length + stretch, 1.0), min(self.dual_length + stretch, 1.0)

    @property
    def reach(self) -> float:
        return sum(self.capped())

    @property
    def shortest(self) -> float:
        return min(self.primal_length, self.dual_length)


def longest_step(values: Floats, change: Floats) -> float:
    """The ratio test: how far positive `values` can go along `change` before one reaches 0."""
    return longest_relative_step(change / values)


def longest_relative_step(shares: Floats) -> float:
    """The ratio test for changes that are given as shares of their values."""
    steepest = float(shares.min(initial=0.0))
    return -1.0 / steepest if steepest < 0 else np.inf


def centrality_correction(products: Floats, target: float) -> Floats:
    """Gondzio's correction, which moves outlying complementarity products towards `target`."""
    out = np.clip(products, 0.1 * target, 10 * target)
    out -= products
    return np.maximum(out, -10 * target, out=out)
