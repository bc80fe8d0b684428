"""Starting points of the primal-dual methods."""

import numpy as np

from ...arrays import Floats, dot, largest, magnitudes
from ..options import PrimalDualOptions
from .newton import NewtonSystem
from .passes import Variables
from .standard import StandardLp


def nearest_solution(system: NewtonSystem, x: Floats) -> Floats:
    """The point with Ax = b that is closest to x. Leaves the identity factored."""
    lp = system.lp
    system.factor(np.ones(len(x)))
    residual = lp.b - lp.A @ x
    loose = 1e-3 * (1 + largest(residual))
    return x + system.solve(np.zeros(len(x)), residual, loose, loose)[0]


def mehrotra(system: NewtonSystem, options: PrimalDualOptions) -> Variables:
    """Least-squares estimates of x and y, shifted until all products are comparable."""
    lp, bounds = system.lp, system.lp.bounds
    x = nearest_solution(system, np.clip(0.0, lp.lower, lp.upper))
    loose = 1e-3 * (1 + largest(lp.c))
    slope = lp.slope(x)
    y = -system.solve(slope, np.zeros(len(lp.b)), loose, loose)[1]
    slacks, duals = bounds.slacks(x), bounds.along(slope - lp.At @ y)
    duals[bounds.boxed] = np.maximum(duals[bounds.boxed], 0.0)
    # A bound far beyond the data must not set the scale for the rest.
    near = slacks < 1e3 * (1 + largest(x))
    slacks += max(-1.5 * slacks.min(initial=0.0), 1e-2)
    duals += max(-1.5 * duals.min(initial=0.0), 1e-2)
    if near.any():
        gap = dot(slacks[near], duals[near])
        slacks, duals = slacks + gap / duals[near].sum() / 2, duals + gap / slacks[near].sum() / 2
    mu = float((slacks * duals)[near].mean()) if near.any() else 1.0
    return Variables(x, y, slacks, np.where(near, duals, mu / slacks))


def vanderbei(system: NewtonSystem, options: PrimalDualOptions) -> Variables:
    """Section 3.3.5 of Yan's thesis."""
    lp, bounds, p = system.lp, system.lp.bounds, options.start_norm
    # (3.29) to (3.31)
    x = 1 / (magnitudes(lp.At).power(p).sum(axis=1) ** (1 / p) + 1)
    x *= 10 * (np.linalg.norm(lp.b, p) + 1) / (np.linalg.norm(lp.A @ x, p) + 1)
    boxed = bounds.index[bounds.boxed]
    x[boxed] = np.minimum(x[boxed], (lp.lower[boxed] + lp.upper[boxed]) / 2)
    duals = np.maximum(bounds.along(lp.c), 0.0) + 1
    return Variables(x, np.zeros(len(lp.b)), np.maximum(bounds.slacks(x), 1.0), duals)


def lustig(system: NewtonSystem, options: PrimalDualOptions) -> Variables:
    """Section 3.4.3 of Yan's thesis."""
    lp, bounds = system.lp, system.lp.bounds
    least = nearest_solution(system, np.zeros(len(lp.c))).min(initial=0.0)
    # (3.54) and (3.55), scaled as in (3.58) and (3.59)
    xi_1 = options.xi_3 * max(-least, 100.0, np.abs(lp.b).sum() / 100)
    xi_2 = 1 + options.xi_3 * np.abs(lp.c).sum()
    # (3.56) and (3.57)
    x, cost = np.full(len(lp.c), xi_1), lp.c[bounds.index]
    duals = np.maximum(bounds.along(lp.c), 0.0) + np.where(cost < -xi_2, -cost, xi_2)
    return Variables(x, np.zeros(len(lp.b)), np.maximum(bounds.slacks(x), xi_1), duals)


STARTS = {"mehrotra": mehrotra, "vanderbei": vanderbei, "lustig": lustig}


def warm(lp: StandardLp, x: Floats, y: Floats) -> Variables:
    """An earlier answer, moved inside by about as much as it now misses optimality."""
    bounds = lp.bounds
    slacks, duals = bounds.slacks(x), bounds.along(lp.slope(x) - lp.At @ y)
    wrong = np.maximum(-duals, 0.0) * ~bounds.boxed
    slacks, duals = np.maximum(slacks, 0.0), np.maximum(duals, 0.0)
    reach = np.minimum(slacks, 1e3 * (1 + largest(x)))
    missed = dot(reach, duals + wrong) + np.abs(lp.b - lp.A @ x).sum() * (
        1 + np.abs(y).mean() if len(y) else 0
    )
    mu = max(missed, 1e-7 * (1 + abs(dot(lp.c, x)))) / max(bounds.count, 1)
    # The smaller of each pair is raised until their product is mu.
    root = np.sqrt(mu)
    inactive = slacks >= duals
    large = np.maximum(np.where(inactive, slacks, duals), root)
    small = np.maximum(np.where(inactive, duals, slacks), mu / large)
    small = np.minimum(small, 100 * mu / large)
    return Variables(x, y, np.where(inactive, large, small), np.where(inactive, small, large))
