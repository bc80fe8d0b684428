"""LDL' by dense panels, in a given order. Importing this needs Numba."""

import numpy as np

from .._kernels import supernodal, symbolic, tile
from ..arrays import Floats, Ints, Sparse, entry_rows, ranges, sparse
from .ordering import Ordering, scratch
from .subtrees import SHARED, in_threads, split

_SHARED_SOLVE = 10_000_000  # entries of a factor; a shorter solve can lose more in waking a thread


class Supernodal:
    """Refactors matrices of the pattern `upper`. Threads take whole subtrees, and one the top."""

    def __init__(self, upper: Sparse, ordering: Ordering, threads: int = 1) -> None:
        self.ordering, n = ordering, upper.shape[0]
        opens = np.zeros(n + 1, bool)
        symbolic.find_supernodes(ordering.parent, ordering.counts, opens)
        opens[n] = True
        heads = np.flatnonzero(opens).astype(np.int32)
        owner, starts, rows = ordering.rows_of(heads)
        heights = np.diff(starts)
        offsets, counts = _pointers(heights * np.diff(heads)), np.zeros(len(heights), np.int64)
        symbolic.link_supernodes(starts, rows, owner, counts, scratch(0))
        links = scratch(2 * (reach := _pointers(counts))[-1])
        symbolic.link_supernodes(starts, rows, owner, reach.copy(), links)
        a, b = ordering.rank[upper.indices], ordering.rank[entry_rows(upper)]
        moved = sparse(np.arange(upper.nnz), np.minimum(a, b), np.maximum(a, b), (n, n))
        entries = tuple(a.astype(np.uint32) for a in (moved.indptr, moved.indices, moved.data))
        self._layout = heads, starts, rows, offsets
        self._pattern = self._layout, (reach, links), entries
        self._lower = np.zeros(offsets[-1] + tile.HEIGHT)  # a tile reads past its panel's end
        self._pivots, self._all = np.empty(n), np.arange(len(heights), dtype=np.int32)
        self._order, self._rank = ordering.order.astype(np.intp), ordering.rank.astype(np.intp)

        self._top: Ints = self._all
        self._parts: list[Ints] = []
        if threads > 1 and ordering.entries >= SHARED:
            self._top, self._parts = split(heads, *ordering.tree(), threads)
        sizes = supernodal.SCRATCH, tile.HEIGHT * tile.WIDTH
        self._rooms = [(scratch(n), *map(np.empty, sizes)) for _ in range(len(self._parts) or 1)]
        self._spares = [np.empty(heights.max()) for _ in self._rooms]
        self._columns = [ranges(heads[p], np.diff(heads)[p]) for p in (self._top, *self._parts[1:])]

    def refactor(self, upper: Sparse) -> None:
        def factor(chosen: Ints, k: int) -> None:
            numbers = upper.data, self._lower, self._pivots
            supernodal.factor(chosen, *self._pattern, *numbers, *self._rooms[k])

        in_threads(factor, self._parts)
        factor(self._top, 0)

    def solve(self, rhs: Floats) -> Floats:
        copies = [x := np.asarray(rhs, float).take(self._order)]

        def forward(chosen: Ints, k: int) -> None:
            supernodal.forward(chosen, self._layout, self._lower, copies[k], self._spares[k])

        def backward(chosen: Ints, k: int) -> None:
            supernodal.backward(chosen, self._layout, self._lower, self._pivots, x, self._spares[k])

        if not self._parts or len(self._lower) < _SHARED_SOLVE:
            forward(self._all, 0)
            backward(self._all, 0)
            return x.take(self._rank)
        # All subtrees add to the top's entries, so each further thread works on a copy.
        top, *others = self._columns
        for _ in others:
            copies.append(x.copy())
            copies[-1][top] = 0.0
        in_threads(forward, self._parts)
        for own, copy in zip(others, copies[1:], strict=True):
            x[own] = copy[own]
            x[top] += copy[top]
        forward(self._top, 0)
        backward(self._top, 0)
        in_threads(backward, self._parts)
        return x.take(self._rank)

    def pivots(self) -> Floats:
        return self._pivots

    def column_counts(self) -> Ints:
        return self.ordering.counts - 1

    def flip(self, negative: Ints) -> None:
        self._pivots[negative] *= -1


def _pointers(counts: Ints) -> Ints:
    out = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=out[1:])
    return out
