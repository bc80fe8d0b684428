"""Losses that let go of large residuals, as formulas and as the weights that minimise them.

Each takes a variable v, a `target`, and a `weight` that is 1 / sigma.
"""

from typing import Any

import numpy as np

from ..arrays import Floats, Ints, dot

# The shape is that of a limit of 5 sigmas, where a normal error is as likely as a gross one.
EDGE = 25.0
FLOOR = float(np.exp(-EDGE / 2))
OFFSET = 2 * float(np.log1p(FLOOR))
TAIL = 4.0  # degrees of freedom: the weight of a residual of two sigmas is a half


def redescending(math: Any, v: Any, target: Any, weight: Any, limit: Any, blur: Any) -> tuple[Any]:
    """The squared residual up to nearly `limit` sigmas, and limit^2 beyond.

    It is the likelihood of a mixture of normal and gross errors. `blur` leaves its value alone:
    it is the sigma from which annealing starts, and infinite for a term that is to have no say.
    """
    u = (v - target) * (weight * EDGE**0.5 / limit)
    return ((math.log(math.exp(u * u * -0.5) + FLOOR) * -2.0 + OFFSET) * (limit**2 / EDGE),)


def prior(math: Any, v: Any, target: Any, weight: Any, annealing_weight: Any) -> tuple[Any]:
    """Cauchy's loss. The last argument leaves its value alone, and serves while annealing."""
    u = (v - target) * weight
    return (math.log(u * u * (1 / TAIL) + 1.0) * TAIL,)


def cauchy_loss(residual: Floats, weight: Floats) -> Floats:
    return TAIL * np.log1p(np.square(residual * weight) / TAIL)


def add_cauchy(
    values: Floats, rows: Ints, factor: Floats, target: Floats, weight: Floats, out: Floats
) -> float:
    """The sum of the losses of `values[rows]`, each times its `factor`.

    To the three rows of `out` it adds minus half of each slope, that over the residual, and half of
    each second derivative.
    """
    residual = target - values[rows]
    bend = np.square(residual * weight) / TAIL + 1
    secant = factor * weight * weight / bend
    out[:, rows] += secant * residual, secant, secant * (2 / bend - 1)
    return TAIL * dot(factor, np.log(bend))


def add_redescending(
    values: Floats,
    rows: Ints,
    factor: Floats,
    target: Floats,
    weight: Floats,
    limit: Floats,
    out: Floats,
) -> float:
    """As `add_cauchy`."""
    residual, scale = target - values[rows], limit * limit / EDGE
    u2 = np.minimum(np.square(residual * weight) / scale, 8 * EDGE)
    normal = np.exp(-0.5 * u2) * (u2 < 8 * EDGE)
    sound = normal / (normal + FLOOR)  # the probability that the error is a normal one
    secant = factor * sound * weight * weight
    out[:, rows] += secant * residual, secant, secant * (1 - u2 * (1 - sound))
    return dot(factor * scale, OFFSET - 2 * np.log(normal + FLOOR))
