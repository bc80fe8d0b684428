"""Positions for drawing a network."""

import numpy as np

from ..solvers.arrays import Floats, sparse
from .errors import InputError
from .grid import Grid

MAX_DRAWN_BUSES = 1000


def place_buses(grid: Grid) -> Floats:
    """Points whose distances follow the number of branches between buses (stress majorisation)."""
    from scipy.sparse.csgraph import shortest_path

    n = grid.buses
    if n > MAX_DRAWN_BUSES:
        raise InputError(f"a diagram takes at most {MAX_DRAWN_BUSES} buses, not {n}")
    hops = shortest_path(sparse(1.0, grid.start, grid.end, (n, n)), directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    weights = np.divide(1, hops**2, where=hops > 0, out=np.zeros((n, n)))
    centring = np.eye(n) - 1 / n
    sizes, axes = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    xy = 0.1 * np.random.default_rng(0).standard_normal((n, 2))
    xy += axes[:, [-1, -min(n, 2)]] * np.sqrt(np.abs(sizes[[-1, -min(n, 2)]]))
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(100):
        pull = weights * hops / np.maximum(np.linalg.norm(xy[:, None] - xy, axis=2), 1e-9)
        xy = inverse @ (pull.sum(axis=1)[:, None] * xy - pull @ xy)
    return xy
