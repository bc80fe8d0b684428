"""Orders of elimination, and what each would cost. Importing this needs Numba."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernels import degree, symbolic
from ..arrays import Floats, Ints, Sparse, entry_rows, positions, sparse, with_values

# Nanoseconds, as measured; only their ratios matter. A factorisation with its solves costs so much
# for each pivot, entry and operation, and an ordering so much for each edge and for being called.
_PIVOT = 200
_DEGREE_EDGE, _DISSECTION_EDGE, _CALL = 120, 400, 1e6
_REPAID = 8  # 25 factorisations, of whose fill another ordering saves a third
_CHEAP = 10  # entries of a column; METIS is five times faster without those, and no worse


class Prices(NamedTuple):
    entry: float = 9
    operation: float = 0.025


def scratch(*shape: int) -> Ints:
    return np.empty(shape, np.int32)


class Graph:
    """The neighbours of each node, from a symmetric matrix's upper triangle in CSC."""

    def __init__(self, upper: Sparse, prices: Prices | None = None) -> None:
        self.size, self.prices = upper.shape[0], prices or Prices()
        half = with_values(upper, upper.indices != entry_rows(upper))
        self.matrix = (half + half.T).T  # the sum drops the diagonal's zeros
        self.lists = tuple(
            np.asarray(a, np.int32) for a in (self.matrix.indptr, self.matrix.indices)
        )


class Ordering:
    """`order`, rearranged so that each subtree of the elimination tree is a run of pivots."""

    def __init__(self, graph: Graph, order: Ints, method: str) -> None:
        n, order = graph.size, np.asarray(order, np.int32)
        self.graph, self.method, self._prices = graph, method, graph.prices
        parent, place, room = scratch(n), scratch(n), scratch(4, n)
        symbolic.elimination_tree(*graph.lists, order, positions(order, n), parent, room[0])
        symbolic.postorder(parent, room[0], room[1], room[2], place)
        self.order, self.parent, self.counts = scratch(n), scratch(n), scratch(n)
        self.order[place], self.parent[place] = order, np.where(parent < 0, -1, place[parent])
        self.sizes = scratch(n)  # of the subtrees
        self.sizes[place] = room[0]
        self.rank = positions(self.order, n)
        symbolic.column_counts(*graph.lists, self.order, self.rank, self.parent, room, self.counts)

    @cached_property
    def entries(self) -> int:
        return int(self.counts.sum(dtype=np.int64))

    @cached_property
    def operations(self) -> float:
        return float(np.square(self.counts, dtype=float).sum())

    @property
    def fill_cost(self) -> float:
        """The part of `cost` that another ordering could lower."""
        return (
            self._prices.entry * (self.entries - self.graph.matrix.nnz / 2)
            + self._prices.operation * self.operations
        )

    @property
    def cost(self) -> float:
        """Of a factorisation with its solves."""
        return (
            _PIVOT * self.graph.size
            + self._prices.entry * self.entries
            + self._prices.operation * self.operations
        )

    def tree(self) -> tuple[Ints, Ints, Floats]:
        """Each column's parent, the size of its subtree, and its own cost."""
        counts, prices = self.counts.astype(float), self._prices
        return self.parent, self.sizes, _PIVOT + counts * (prices.entry + prices.operation * counts)

    def rows_of(self, heads: Ints) -> tuple[Ints, Ints, Ints]:
        """For supernodes from these columns: each column's supernode, and their rows in CSC."""
        widths, last = np.diff(heads), heads[1:] - 1
        owner = np.repeat(np.arange(len(last), dtype=np.int32), widths)
        starts = np.append(0, np.cumsum(widths + self.counts[last] - 1, dtype=np.int64))
        above = np.where(self.parent[last] < 0, -1, owner[self.parent[last]])
        rows, seen = np.empty(starts[-1], np.uint32), np.full(len(last), -1, np.int32)
        walk = *self.graph.lists, self.order, self.rank
        symbolic.list_rows(*walk, owner, above, starts.copy(), seen, rows)
        return owner, starts, rows

    def may_lose_to(self, nodes: int, edges: int, handicap: float) -> bool:
        """Whether another graph for the same job, with at most these edges, is worth ordering."""
        saving = self.cost - handicap * _PIVOT * nodes
        return edges < 2 * self.entries and _REPAID * saving > 3 * _CALL + _DEGREE_EDGE * edges


def improved(start: Ordering, seconds: float | None = None) -> Ordering:
    """Nested dissection if it is worth a try, fits in the `seconds` left, and is better."""
    price = 6 * _CALL + _DISSECTION_EDGE * start.graph.matrix.nnz
    if _REPAID * start.fill_cost < price or (seconds is not None and price > 2e8 * seconds):
        return start
    return min(start, dissection(start), key=lambda ordering: ordering.cost)


def minimum_degree(graph: Graph) -> Ordering:
    n, degrees = graph.size, np.diff(graph.lists[0])
    # A node costs the square of its degree to keep. A few long ones would come last anyway.
    ranked = np.sort(degrees[degrees > max(200, 10 * graph.matrix.nnz / max(n, 1))])[::-1]
    few = ranked[ranked > np.minimum(np.arange(len(ranked)), 10 * np.sqrt(n))]
    skipped = degrees >= few.min(initial=n)
    turn, pools = np.full(n, n, np.int32), scratch(2, int(1.2 * graph.matrix.nnz) + 3 * n + 1)
    degree.minimum_degree(*graph.lists, skipped, scratch(degree.ROOM, n + 1), pools, turn)
    return Ordering(graph, np.argsort(turn, kind="stable"), "minimum degree")


def dissection(start: Ordering) -> Ordering:
    """METIS, on the graph that is left once the cheap subtrees of `start` are eliminated."""
    import pymetis

    graph, root = start.graph, scratch(start.graph.size)
    symbolic.cheap_subtrees(start.parent, start.counts, _CHEAP, root)
    gone, kept = start.order[root >= 0], np.sort(start.order[root < 0])
    block = graph.matrix[kept]
    cliques = block @ sparse(1.0, gone, root[root >= 0], (graph.size, graph.size)).astype(bool)
    rest = block[:, kept] + cliques @ cliques.T
    rest.data[rest.indices == entry_rows(rest)] = False
    rest.eliminate_zeros()
    if not rest.nnz:
        return start
    kind = pymetis.zero_copy_dtype()
    lists = pymetis.CSRAdjacency(rest.indptr.astype(kind), rest.indices.astype(kind))
    order = np.asarray(pymetis.nested_dissection(lists, options=pymetis.Options(niter=3))[0])
    return Ordering(graph, np.append(gone, kept[order]), "nested dissection")
