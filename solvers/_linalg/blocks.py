"""Factors in 2 by 2 blocks. Importing this needs Numba."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._kernels import ldl, lu
from .._kernels.inverse import invert
from ..arrays import Floats, Ints, Sparse, positions
from .ordering import Graph, Prices, improved, minimum_degree
from .simplicial import Simplicial, identity_on
from .subtrees import SHARED, in_threads, split

# A block takes eight operations, but an estimate has fewer factorisations and solves than an LP.
_PRICES = Prices(entry=4, operation=0.15)
_SMALL = 1000  # nodes, up to which qdldl orders a graph faster than our kernels are called


def indices(*shape: int) -> Ints:
    return np.empty(shape, np.uint32)


def block_array(count: int) -> Floats:
    """Room for blocks, none of which straddles two cache lines."""
    room = np.empty(4 * count + 3)
    start = -(room.ctypes.data // 8) % 4
    return room[start : start + 4 * count]


def slots_of(mates: Ints) -> tuple[Ints, Ints]:
    """For pairs given by each item's mate: twice each item's pair plus its half, and the pairs."""
    own = np.arange(len(mates), dtype=np.uint32)
    first = np.flatnonzero(mates >= own)
    pairs, slots = np.column_stack([own[first], mates[first]]), indices(len(mates))
    slots[pairs[:, 1]] = 2 * own[: len(first)] + 1
    slots[first] = 2 * own[: len(first)]
    return slots, pairs


class Elimination:
    """An order for the nodes of a graph, and the pattern of its factor.

    `graph` is an upper triangle in CSC with the diagonal last in each column. Unknown i is half
    `slots[i] % 2` of node `slots[i] // 2`; afterwards, nodes are numbered in their order.
    """

    def __init__(self, graph: Sparse, slots: Ints) -> None:
        size = self.nodes = graph.shape[0]
        own, self.tree = np.arange(size + 1, dtype=np.int32), None
        if size <= _SMALL:
            lower, _, order = Simplicial(identity_on(graph)).factors()
            pointers, rows = (
                lower.indptr + own,
                np.insert(lower.indices, lower.indptr[:-1], own[:-1]),
            )
        else:
            ordering = improved(minimum_degree(Graph(graph, _PRICES)))
            order, (_, pointers, rows) = ordering.order, ordering.rows_of(own)
            self.tree = ordering.tree() if ordering.entries >= SHARED else None
        self.order, self.pointers, self.rows = (
            np.asarray(a, np.uint32) for a in (order, pointers, rows)
        )
        self.slots = 2 * positions(order, size).view(np.uint32)[slots >> 1] + (slots & 1)
        self.place, self.wide = indices(size), block_array(size)  # scratch

    def locate(self, these: Ints, those: Ints) -> Ints:
        """Where the lower triangle stores the entry of each two unknowns."""
        out = np.empty(len(these), np.int64)
        these, those = (np.ascontiguousarray(a, np.int32) for a in (these, those))
        ldl.locate(self.pointers, self.rows, self.slots, these, those, out)
        return out


class BlockLdl:
    """LDL' of the lower triangle that a caller has put in `lower`."""

    def __init__(self, pattern: Elimination) -> None:
        self.pattern, size = pattern, pattern.nodes
        layout = pattern.pointers, pattern.rows, indices(size), indices(size)
        ldl.find_panels(*layout)
        starts = np.zeros(size + 1, np.uint32)
        ldl.link_panels(*layout, starts[1:], indices(0))
        links = indices(2 * int(np.cumsum(starts, out=starts)[-1]))
        ldl.link_panels(*layout, starts.copy(), links)
        self._layout = *layout, starts, links
        self.lower, self._pivots = block_array(len(pattern.rows) + 1), np.empty(2 * size)
        self._heads = np.flatnonzero(layout[2] == np.arange(size))
        self._splits: dict[int, tuple[Ints, list[Ints]]] = {1: (self._heads, [])}

    def decompose(self, threads: int = 1) -> None:
        def factor(heads: Ints, k: int) -> None:
            place = indices(self.pattern.nodes) if k else self.pattern.place
            ldl.factor(heads, *self._layout, self.lower, self._pivots, place)

        if (tree := self.pattern.tree) and threads not in self._splits:
            top, parts = split(np.append(self._heads, self.pattern.nodes), *tree, threads)
            self._splits[threads] = self._heads[top], [self._heads[part] for part in parts]
        top, parts = self._splits[threads if tree else 1]
        in_threads(factor, parts)
        factor(top, 0)

    def solve(self, rhs: Floats) -> Floats:
        x, pattern = np.array(rhs, float), self.pattern
        ldl.solve(*self._layout[:2], self.lower, self._pivots, pattern.slots, x, pattern.wide)
        return x

    def pivots(self) -> Floats:
        return self._pivots

    def flip(self, negative: Ints) -> None:
        self._pivots[negative] *= -1

    def inverse(self) -> Floats:
        """The blocks of the matrix's inverse, laid out as `lower`."""
        out = block_array(len(self.pattern.rows))
        invert(*self._layout[:2], self.lower, self._pivots, out)
        return out


class BlockLu:
    """LU without pivoting between nodes. Block k lies in row `sites[k]` and column `nodes[k]`."""

    def __init__(self, pattern: Elimination, sites: Ints, nodes: Ints) -> None:
        self._pattern, self._blocks = pattern, (sites, nodes)
        self._factors = block_array(len(pattern.rows)), block_array(len(pattern.rows))

    @cached_property
    def _places(self) -> Ints:
        pattern, (sites, nodes) = self._pattern, self._blocks
        unknown = np.empty(2 * pattern.nodes, np.int32)
        unknown[pattern.slots] = np.arange(len(pattern.slots))
        return pattern.locate(unknown[::2][sites], unknown[::2][nodes]) // 2 + (sites < nodes)

    def factor(self, blocks: Floats) -> None:
        lu.factor(self._pattern.pointers, self._pattern.rows, self._places, blocks, *self._factors)

    def solve(self, rhs: Floats) -> Floats:
        x, pattern = np.array(rhs, float), self._pattern
        lu.solve(pattern.pointers, pattern.rows, *self._factors, pattern.slots, x, pattern.wide)
        return x


def symmetric_graph(these: Ints, those: Ints, size: int) -> Sparse:
    """The graph with these edges, as `Elimination` takes it."""
    own = np.arange(size, dtype=np.int32)
    ends = (np.append(f(these, those).astype(np.int32), own) for f in (np.minimum, np.maximum))
    return sp.csc_array((np.ones(len(these) + size), tuple(ends)), (size, size))
