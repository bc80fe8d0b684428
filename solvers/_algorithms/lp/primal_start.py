"""A point strictly inside the bounds, for the primal methods."""

import numpy as np

from ...arrays import Floats, largest
from ..problem import Guess
from .newton import NewtonSystem
from .standard import StandardLp
from .starts import nearest_solution


def interior_start(system: NewtonSystem, guess: Guess) -> Floats:
    lp = system.lp
    if guess is not None:
        return _inside(lp, guess[0], 1e-2 * (1 + np.abs(guess[0]).sum() / max(len(lp.c), 1)))
    x = _l1_start(lp)
    if x is not None:
        return x
    x = nearest_solution(system, np.clip(0.0, lp.lower, lp.upper))
    return _inside(lp, x, 1 + largest(x))


def _inside(lp: StandardLp, x: Floats, margin: float) -> Floats:
    margins = np.minimum(margin, (lp.upper - lp.lower) / 2)
    return np.clip(x, lp.lower + margins, lp.upper - margins)


def _l1_start(lp: StandardLp) -> Floats | None:
    """Section 3 of Singh and Alvarado: the origin, with each row's two slacks sharing its error."""
    x = np.zeros(len(lp.c))
    inside = (lp.lower < 0) & (lp.upper > 0)
    slacks = np.flatnonzero((np.diff(lp.At.indptr) == 1) & (lp.lower == 0) & (lp.upper == np.inf))
    rows, entries = lp.At.indices[lp.At.indptr[slacks]], lp.At.data[lp.At.indptr[slacks]]
    error = lp.b[rows]
    share = np.where(error * entries > 0, 1.5, 0.5)
    x[slacks] = np.where(error == 0, 1.0, share * np.abs(error)) / np.abs(entries)
    inside[slacks] = True
    return x if inside.all() and largest(lp.b - lp.A @ x) <= 1e-12 * (1 + largest(lp.b)) else None
