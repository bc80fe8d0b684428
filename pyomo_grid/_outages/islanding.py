"""What an outage cuts off."""

import numpy as np

from .._network.tables.grid import Grid, loops_joined
from ..solvers.arrays import Bools, Floats, Ints, positions, sparse


def surviving(part: Ints, island: Ints, capacity: Floats, is_slack: Bools) -> Bools:
    """The buses in the largest `part` of each former `island` that has generating `capacity`."""
    is_fed = (island >= 0) & (np.bincount(part, capacity)[part] > 0)
    sizes, has_slack = np.bincount(part)[part] * is_fed, np.bincount(part, is_slack)[part] > 0
    order = np.lexsort((has_slack, sizes, island))
    return is_fed & np.isin(part, part[order[np.diff(island[order], append=-2) != 0]])


class Splits:
    """The same for the loss of any one branch, from a single search of the grid.

    Arrays are by live branch. The side that is cut off is the one without the reference bus.
    `takes_slack` marks the splits that cut off most of their island, or another slack bus.
    """

    def __init__(self, grid: Grid) -> None:
        from scipy.sparse.csgraph import depth_first_order

        label, root = loops_joined(grid.buses, grid.start, grid.end), grid.buses
        self.splits = label[grid.start] != label[grid.end]
        starts = np.append(grid.start, np.full(len(grid.reference), root))
        graph = sparse(1.0, starts, np.append(grid.end, grid.reference), (root + 1, root + 1))
        order, parent = depth_first_order(graph, root, directed=False)
        # In this order, all that hangs on a bus follows it.
        sizes, parents = [1] * (root + 1), parent.tolist()
        for bus in order[:0:-1].tolist():
            sizes[parents[bus]] += sizes[bus]
        self._place = positions(order, root + 1)[:-1]
        far = np.where(self._place[grid.start] > self._place[grid.end], grid.start, grid.end)
        self._first = self._place[far]
        self._last = self._first + np.take(sizes, far) * self.splits
        slacks = np.append(0, np.cumsum(np.append(grid.is_slack, False)[order]))
        is_most = 2 * (self._last - self._first) > np.bincount(grid.island)[grid.island[far]]
        self.takes_slack = is_most | (slacks[self._last] > slacks[self._first])

    def cut_off(self, branch: int) -> Bools:
        return (self._place >= self._first[branch]) & (self._place < self._last[branch])
