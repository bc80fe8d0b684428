"""Proofs of infeasibility and unboundedness, from two LPs that always have an optimum."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...arrays import Floats, dot, largest, row_maxima, scaled, selection
from ..problem import LIMITS, Problem, Solution, Status
from .standard import StandardLp

Solve = Callable[[Problem, str], Solution]


def diagnose(lp: StandardLp, solve: Solve) -> Solution | None:
    """The proof's verdict, the limit that ended the search, or None if there is neither."""
    m, n = lp.A.shape
    identity = selection(np.arange(m), m)
    elastic = Problem.linear(
        np.concatenate([np.zeros(n), np.ones(2 * m)]),
        sp.hstack([lp.A, identity, -identity], format="csr"),
        (lp.b, lp.b),
        (np.pad(lp.lower, (0, 2 * m)), np.pad(lp.upper, (0, 2 * m), constant_values=np.inf)),
    )
    closest = solve(elastic, "Minimising the rows' violation with pc_pdipa")
    if closest.status in LIMITS:
        return Solution(closest.status)
    if closest.y is not None and _is_farkas_vector(lp, closest.y):
        return Solution(Status.INFEASIBLE, message="A Farkas vector proves it.")
    if closest.status != Status.OPTIMAL or closest.x is None or largest(closest.x[n:]) > 1e-7:
        return None

    zeros = np.zeros(m)
    box = np.where(np.isinf(lp.lower), -1.0, 0.0), np.where(np.isinf(lp.upper), 1.0, 0.0)
    level = lp.A
    if lp.Q is not None:  # a ray must also be free of curvature
        level = sp.vstack([lp.A, scaled(lp.Q, 1 / np.maximum(row_maxima(lp.Q), 1e-300))], "csr")
    sides = (np.zeros(level.shape[0]),) * 2
    ray = solve(Problem.linear(lp.c, level, sides, box), "Seeking a ray with pc_pdipa")
    if ray.status in LIMITS:
        return Solution(ray.status)
    if ray.status == Status.OPTIMAL and ray.x is not None:
        descent = -dot(lp.c, ray.x)
        if descent > max(
            1e-7 * (1 + dot(np.abs(lp.c), np.abs(ray.x))), 1e5 * largest(level @ ray.x)
        ):
            message = "A feasible point and a ray prove it."
            return Solution(Status.UNBOUNDED, closest.x[:n], zeros, message)
    return None


def _is_farkas_vector(lp: StandardLp, y: Floats) -> bool:
    """Whether y'b exceeds y'Ax for every x within its bounds, up to rounding."""
    slope = lp.At @ y
    bound = np.where(slope > 0, lp.upper, lp.lower)
    open_ended = np.abs(bound) > 1e9
    bound = np.where(open_ended, 0.0, bound)
    margin = dot(lp.b, y) - dot(slope, bound)
    size = 1 + dot(np.abs(lp.b), np.abs(y)) + dot(np.abs(slope), np.abs(bound))
    # Slopes towards an infinite bound are rounding; no x of sane size may let them close the gap.
    return margin > max(1e-8 * size, 1e5 * largest(slope[open_ended]))
