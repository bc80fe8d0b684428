"""Positions for drawing a network."""

import numpy as np

from ._network.tables import columns as c
from ._network.tables.case import Network
from .solvers.arrays import Floats, Ints, Sparse, sparse

_PIVOTS, _ROUNDS = 150, 120


def place_buses(net: Network) -> tuple[Floats, bool]:
    """A point for each row of the bus table, and whether they are the case's own coordinates.

    Those are used if at least half of the buses have them.
    """
    graph, given = _graph(net), net._positions
    known = np.isfinite(given[:, 0])
    if 2 * known.sum() >= len(known) and np.ptp(given[known], axis=0).any():
        return _completed(graph, given), True
    return _by_stress(graph), False


def _graph(net: Network) -> Sparse:
    """Open branches count, and so do the switches that fuse buses."""
    grid, count = net._grid, len(net.bus)
    start, end = net._rows_of(net.branch[:, [c.F_BUS, c.T_BUS]]).T
    live = np.flatnonzero(grid.bus_places >= 0)
    start, end = np.append(start, live), np.append(end, grid.bus_rows[grid.bus_places[live]])
    graph = sparse(1.0, start[start != end], end[start != end], (count, count))
    return ((graph + graph.T) > 0).astype(float).tocsr()


def _completed(graph: Sparse, given: Floats) -> Floats:
    """A bus without coordinates stands amid its neighbours, and those on one spot in a ring."""
    from scipy.sparse.csgraph import laplacian
    from scipy.sparse.linalg import splu

    missing = np.isnan(given[:, 0])
    centre = given[~missing].mean(axis=0)
    xy = np.where(missing[:, None], 0.0, given - centre)
    if (np.abs(given[~missing]) <= (180, 90)).all():
        xy[:, 0] *= np.cos(np.radians(centre[1]))  # degrees of longitude are shorter
    if missing.any():
        rows, size = laplacian(graph).tocsr()[missing], int(missing.sum())
        own = rows[:, missing] + sparse(1e-9, np.arange(size), np.arange(size), (size, size))
        xy[missing] = splu(own.tocsc()).solve(-(rows @ xy))
    extent = np.ptp(xy, axis=0).max()
    lengths = np.hypot(*np.subtract(*xy[np.array(graph.nonzero())]).T)
    usual = np.median(apart) if len(apart := lengths[lengths > 1e-6 * extent]) else extent
    _, spot, crowd = np.unique(
        np.round(xy / extent, 6), axis=0, return_inverse=True, return_counts=True
    )
    turn = 2 * np.pi * np.argsort(np.argsort(spot.ravel(), kind="stable")) / crowd[spot.ravel()]
    radius = 0.1 * usual * (crowd[spot.ravel()] > 1)
    return xy + radius[:, None] * np.c_[np.cos(turn), np.sin(turn)]


def _pivots(graph: Sparse) -> tuple[Ints, Floats]:
    """Buses far from each other, and the number of branches from every bus to each."""
    from scipy.sparse.csgraph import dijkstra

    count = graph.shape[0]
    chosen, hops, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(count, _PIVOTS)):
        # A bus on its own would use up a pivot, and tell nothing of the others.
        pivot = int(np.argmax(np.where(np.diff(graph.indptr) > 0, nearest, np.sign(nearest) / 2)))
        chosen.append(pivot)
        hops.append(dijkstra(graph, indices=pivot, unweighted=True))
        nearest = np.minimum(nearest, hops[-1])
    table = np.array(hops).T
    table[np.isinf(table)] = table[np.isfinite(table)].max() / 1.5 + 2
    return np.array(chosen), table


def _by_stress(graph: Sparse) -> Floats:
    """Distances that follow the number of branches between buses.

    Each bus heeds those within two branches, and pivots that stand for their regions (Ortmann,
    Klimenta and Brandes's sparse stress). The start is the pivots' classical scaling.
    """
    count = graph.shape[0]
    pivots, hops = _pivots(graph)
    squares = hops**2 - (hops**2).mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    xy = squares @ np.linalg.eigh(squares.T @ squares)[1][:, [-1, -min(len(pivots), 2)]]
    z = xy[:, 0] + 1j * xy[:, 1]
    z *= hops.sum() / (np.abs(z[:, None] - z[pivots]).sum() or 1.0)
    z = (z + [0.3, 0.3j] @ np.random.default_rng(0).standard_normal((2, count))).astype(
        np.complex64
    )

    near = (graph.multiply(1e6) + graph @ graph).tocoo()
    own, other = near.row[near.row != near.col], near.col[near.row != near.col]
    length = np.where(near.data[near.row != near.col] >= 1e6, 1.0, 2.0)
    pull = sparse(1 / length**2, own, np.arange(len(own)), (count, len(own)))
    region = np.bincount(hops.argmin(axis=1), minlength=len(pivots))
    weights = np.where(hops > 2, np.minimum(region, hops) / np.maximum(hops, 1) ** 2, 0.0)
    total = np.maximum(weights.sum(axis=1) + pull.sum(axis=1), 1e-12)
    weights, reach = weights.astype(np.float32), (weights * hops).astype(np.float32)
    for _ in range(_ROUNDS if count > 1 else 0):
        share = reach / (np.abs(z[:, None] - z[pivots]) + 1e-6)
        apart = z[own] - z[other]
        far = (weights - share) @ np.c_[z[pivots].real, z[pivots].imag] @ [1, 1j]
        far += z * share.sum(axis=1)
        close = pull @ (z[other] + length * apart / (np.abs(apart) + 1e-6))
        z = (0.1 * z + 0.9 * (far + close) / total).astype(np.complex64)
    return np.c_[z.real, z.imag].astype(float)
