"""LDL' by dense panels, in a given order. Importing this needs Numba."""

import numpy as np

from .._kernels import supernodal, symbolic, tile
from ..arrays import Floats, Ints, Sparse, entry_rows, sparse
from .ordering import Ordering, scratch


def _pointers(counts: Ints) -> Ints:
    out = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=out[1:])
    return out


class Supernodal:
    """Refactors matrices of the pattern `upper`."""

    def __init__(self, upper: Sparse, ordering: Ordering) -> None:
        self.ordering, n = ordering, upper.shape[0]
        opens = np.zeros(n + 1, bool)
        symbolic.find_supernodes(ordering.parent, ordering.counts, opens)
        owner, opens[n] = np.cumsum(opens[:n], dtype=np.int32) - 1, True
        heads = np.flatnonzero(opens).astype(np.int32)
        widths, last = np.diff(heads).astype(np.int64), heads[1:] - 1
        heights = widths + ordering.counts[last] - 1
        starts, offsets = _pointers(heights), _pointers(heights * widths)
        above = np.where(ordering.parent[last] < 0, -1, owner[ordering.parent[last]])
        rows, seen = np.empty(starts[-1], np.uint32), np.full(len(last), -1, np.int32)
        walk = *ordering.graph.lists, ordering.order, ordering.rank
        symbolic.list_rows(*walk, owner, above, starts.copy(), seen, rows)
        counts = np.zeros(len(last), np.int64)
        symbolic.link_supernodes(starts, rows, owner, counts, scratch(0))
        reach = _pointers(counts)
        links = scratch(2 * reach[-1])
        symbolic.link_supernodes(starts, rows, owner, reach.copy(), links)
        self._layout, self._updates = (heads, starts, rows, offsets), (reach, links)
        a, b = ordering.rank[upper.indices], ordering.rank[entry_rows(upper)]
        moved = sparse(np.arange(upper.nnz), np.minimum(a, b), np.maximum(a, b), (n, n))
        self._entries = tuple(
            a.astype(np.uint32) for a in (moved.indptr, moved.indices, moved.data)
        )
        self._lower = np.zeros(offsets[-1] + tile.HEIGHT)  # a tile reads past its panel's end
        self._pivots, self._count = np.empty(n), len(last)
        self._order, self._rank = ordering.order.astype(np.intp), ordering.rank.astype(np.intp)
        self._room = scratch(n), np.empty(supernodal.SCRATCH), np.empty(tile.HEIGHT * tile.WIDTH)
        self._t = np.empty(heights.max())

    def refactor(self, upper: Sparse) -> None:
        pattern = self._layout, self._updates, self._entries
        supernodal.factor(
            0, self._count, *pattern, upper.data, self._lower, self._pivots, *self._room
        )

    def solve(self, rhs: Floats) -> Floats:
        x = np.asarray(rhs, float).take(self._order)
        supernodal.forward(0, self._count, self._layout, self._lower, x, self._t)
        supernodal.backward(0, self._count, self._layout, self._lower, self._pivots, x, self._t)
        return x.take(self._rank)

    def pivots(self) -> Floats:
        return self._pivots

    def column_counts(self) -> Ints:
        return self.ordering.counts - 1

    def flip(self, negative: Ints) -> None:
        self._pivots[negative] *= -1
