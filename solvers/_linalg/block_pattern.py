"""A Jacobian's pattern in 2 by 2 blocks, found from its structure. Importing this needs Numba."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels import jacobian, patterns
from ..arrays import Floats, Ints, Sparse, positions
from .blocks import Elimination, indices, slots_of, symmetric_graph

Pattern = tuple[Ints, Ints]  # pointers and members


class BlockPattern:
    """Columns that share their rows are paired into nodes, and such rows into sites.

    Each of `parts` is a CSR matrix with, for each of its columns (or their repeats end to end), the
    Jacobian's columns that it stands for. The nodes are ordered for the factor of J'J; or with
    `square` for that of J itself, whose row k then belongs to column k.
    """

    def __init__(
        self, parts: Sequence[tuple[Sparse, Ints]], shape: tuple[int, int], square: bool = False
    ) -> None:
        self.shape = count, size = shape
        by_row = _merged(parts, count, size)
        by_column = _transposed(by_row, size)
        slots, pairs = slots_of(_mates(by_column, by_row))
        self.sites = pairs if square else slots_of(_mates(by_row, by_column))[1]
        self.pointers, nodes = indices(len(self.sites) + 1), indices(len(by_row[1]) + 1)
        patterns.list_nodes(*by_row, self.sites, slots, self.pointers, nodes, indices(len(pairs)))
        self.nodes = nodes[: self.pointers[-1]].copy()
        by_node = _transposed((self.pointers, self.nodes), len(pairs))
        self.order = Elimination(self._graph(by_node, square), slots)
        by_node = by_node[0], self._sort_sites()[by_node[1]]
        self._reach, self._members = indices(len(pairs) + 1), indices(len(self.nodes), 2)
        ends = self.pointers.copy()
        patterns.renumber(*by_node, self.order.order, ends, self.nodes, self._reach, self._members)
        self.layout = self.sites, self.pointers, self.nodes

    def _sort_sites(self) -> Ints:
        """By their first node to be eliminated, which suits the cache. Returns their new places."""
        rank = positions(self.order.order, self.order.nodes)
        first = np.minimum.reduceat(np.append(rank[self.nodes], 0), self.pointers[:-1])
        order = np.argsort(first.astype(np.min_scalar_type(len(rank))), kind="stable")
        self.sites, self.pointers[1:] = self.sites[order], np.cumsum(np.diff(self.pointers)[order])
        return positions(order, len(order)).view(np.uint32)

    def _graph(self, by_node: Pattern, square: bool) -> Sparse:
        size, lengths = len(by_node[0]) - 1, np.diff(self.pointers).astype(np.int64)
        if square:
            return symmetric_graph(np.repeat(np.arange(size), lengths), self.nodes, size)
        ends, rows = indices(size + 1), indices(int(lengths @ (lengths - 1)) // 2 + size + 1)
        patterns.list_neighbours(self.pointers, self.nodes, *by_node, ends, rows, indices(size))
        rows = rows[: ends[-1]].view(np.int32)
        return sp.csc_array((np.empty(len(rows)), rows, ends.view(np.int32)), (size, size))

    def add(self, matrix: Sparse, slots: Ints, blocks: Floats) -> None:
        """Add a CSR matrix whose columns have these slots, or -1 to be left out."""
        parts = *csr_indices(matrix), np.asarray(matrix.data, float)
        jacobian.place_entries(*self.layout, slots, *parts, blocks, self.order.place)

    def times(self, blocks: Floats, x: Floats) -> Floats:
        out = np.empty(self.shape[0])
        jacobian.times(*self.layout, self.order.slots, self.order.wide, blocks, x, out)
        return out

    def transposed_times(self, blocks: Floats, y: Floats, sizes: bool = False) -> Floats:
        out = np.empty(self.shape[1])
        loop = jacobian.transposed_sizes if sizes else jacobian.transposed_times
        loop(*self.layout, self.order.slots, self.order.wide, blocks, y, out)
        return out

    def row_maxima(self, blocks: Floats) -> Floats:
        out = np.empty(self.shape[0])
        jacobian.row_maxima(self.sites, self.pointers, blocks, out)
        return out

    def gain(self, blocks: Floats, weights: Floats, lower: Floats) -> None:
        """Write J'DJ into the storage of its factor."""
        self._by_column(jacobian.gain, blocks, weights, lower)

    def fitted_variances(self, blocks: Floats, inverse: Floats) -> Floats:
        out = np.zeros(self.shape[0])
        self._by_column(jacobian.fitted_variances, blocks, out, inverse)
        return out

    def _by_column(self, loop: Any, blocks: Floats, by_row: Floats, matrix: Floats) -> None:
        order = self.order
        factor = order.pointers, order.rows, matrix, order.place
        loop(*self.layout, self._reach, self._members, blocks, by_row, *factor)


def csr_indices(matrix: Sparse) -> Pattern:
    """Always of one type, since each other would be compiled anew."""
    return np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32)


def _merged(parts: Sequence[tuple[Sparse, Ints]], count: int, size: int) -> Pattern:
    pointers = np.zeros(count + 1, np.uint32)
    for matrix, columns in parts:
        pointers += matrix.indptr.astype(np.uint32) * np.uint32(columns.shape[1])
    ends, members = pointers[:-1].copy(), indices(int(pointers[-1]) + 1)
    for matrix, columns in parts:
        patterns.list_columns(*csr_indices(matrix), columns, ends, members)
    patterns.compact(pointers, ends, members, indices(size))
    return pointers, members[: pointers[-1]]


def _transposed(pattern: Pattern, size: int) -> Pattern:
    starts, owners = indices(size + 1), indices(len(pattern[1]))
    patterns.transpose(*pattern, starts, owners)
    return starts, owners


def _mates(items: Pattern, members: Pattern) -> Ints:
    mates = np.arange(len(items[0]) - 1, dtype=np.uint32)
    patterns.pair_twins(*items, members[0], mates, indices(4 << len(mates).bit_length()))
    patterns.pair_alike(*items, *members, mates, indices(len(members[0])))
    return mates
