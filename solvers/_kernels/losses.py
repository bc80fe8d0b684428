"""The two sums of `_calculus/losses.py`, each as one loop."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import kernel


@kernel
def add_cauchy(
    tail: float,
    values: Floats,
    rows: Ints,
    factor: Floats,
    target: Floats,
    weight: Floats,
    out: Floats,
) -> float:
    total, product, last = 0.0, 1.0, 0.0
    for k in range(len(rows)):
        if weight[k] != 0.0:
            i = np.uint64(rows[k])
            residual, square = target[k] - values[i], weight[k] * weight[k]
            bend = residual * residual * square * (1 / tail) + 1
            inverse = 1 / bend
            secant = factor[k] * square * inverse
            out[0, i] += secant * residual
            out[1, i] += secant
            out[2, i] += secant * (2 * inverse - 1)
            # One logarithm serves a run of terms with the same factor.
            if factor[k] != last or not product < 1e100:
                total, product, last = total + last * np.log(product), 1.0, factor[k]
            product *= bend
    return tail * (total + last * np.log(product))


@kernel
def add_redescending(
    edge: float,
    values: Floats,
    rows: Ints,
    factor: Floats,
    target: Floats,
    weight: Floats,
    limit: Floats,
    out: Floats,
) -> float:
    total, floor = 0.0, np.exp(-edge / 2)
    offset = 2 * np.log1p(floor)
    for k in range(len(rows)):
        if weight[k] != 0.0:
            i, scale = np.uint64(rows[k]), limit[k] * limit[k] * (1 / edge)
            residual, square = target[k] - values[i], weight[k] * weight[k]
            u2 = residual * residual * square / scale
            if u2 >= 8 * edge:
                total += factor[k] * scale * (offset + edge)
                continue
            odds = floor * np.exp(0.5 * u2)  # of a gross error against a normal one
            sound = 1 / (1 + odds)
            secant = factor[k] * sound * square
            out[0, i] += secant * residual
            out[1, i] += secant
            out[2, i] += secant * (1 - u2 * odds * sound)
            log = np.log1p(odds) if odds > 1e-4 else odds * (1 - odds * (0.5 - odds * (1 / 3)))
            total += factor[k] * scale * (offset + u2 - 2 * log)
    return total
