"""Step-length rules that the interior-point methods share."""

import numpy as np

from .._linalg.arrays import Floats


def longest_step(values: Floats, change: Floats) -> float:
    """The ratio test: how far positive `values` can go along `change` before one reaches 0."""
    steepest = float((change / values).min(initial=0.0))
    return -1.0 / steepest if steepest < 0 else np.inf


def centrality_correction(products: Floats, target: float) -> Floats:
    """Gondzio's correction, which moves outlying complementarity products towards `target`."""
    out = np.clip(products, 0.1 * target, 10 * target)
    out -= products
    return np.maximum(out, -10 * target, out=out)
