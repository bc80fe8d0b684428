"""Whole turns of an angle, which the AC equations cannot see."""

import numpy as np

from ...solvers.arrays import Floats, sparse
from ..tables.grid import Grid


def unwound(grid: Grid, va: Floats, near: Floats) -> Floats:
    """The same phasors, without the whole turns that a long Newton step leaves across a branch.

    If there are any, each island's reference goes to the turn closest to `near`.
    """
    jumps = np.round((va[grid.start] - va[grid.end] - grid.shift) / (2 * np.pi))
    if not (jumps.any() and np.isfinite(va).all()):
        return va
    from scipy.sparse.csgraph import breadth_first_order

    # One more node is the root of a tree that reaches every island through its reference.
    root, references = grid.buses, grid.reference
    a = np.concatenate([grid.start, references])
    b = np.concatenate([grid.end, np.full(len(references), root)])
    jumps = np.concatenate([jumps, np.round((va - near)[references] / (2 * np.pi))])
    parent = breadth_first_order(sparse(1.0, a, b, (root + 1, root + 1)), root, directed=False)[1]
    parent[root] = root
    turns = np.zeros(root + 1)
    for child, other, sign in ((a, b, 1), (b, a, -1)):
        in_tree = parent[child] == other
        turns[child[in_tree]] = sign * jumps[in_tree]
    while (parent != root).any():
        turns, parent = turns + turns[parent], parent[parent]
    return va - 2 * np.pi * turns[:root]
