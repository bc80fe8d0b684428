"""LDL' in dense panels, for factors with much fill. Importing this needs Numba."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints, Sparse, entry_rows, positions, ranges, selection, with_values
from . import kernels


class Supernodal:
    """Refactors matrices of the pattern `upper`.

    Unknown i is eliminated in turn `turns[i]`, which only unknowns of one pattern may share.
    `lower` is the factor's pattern among the turns.
    """

    def __init__(self, upper: Sparse, lower: Sparse, turns: Ints) -> None:
        n, by_turn = len(turns), selection(turns, lower.shape[0]).tocsc()
        self._order = by_turn.indices.astype(np.intp)
        self._place = positions(self._order, n).astype(np.intp)
        self._layout = _layout(lower, by_turn.indptr.astype(np.int64))
        a, b = self._place[upper.indices], self._place[entry_rows(upper)]
        entries = np.arange(upper.nnz), (np.minimum(a, b), np.maximum(a, b))
        permuted, places = sp.csr_array(entries, upper.shape), np.empty(upper.nnz, np.int64)
        pointers, columns = permuted.indptr.astype(np.int64), permuted.indices.astype(np.uint32)
        kernels.place_entries(self._layout, pointers, columns, places)
        self._places = np.empty_like(places)
        self._places[permuted.data] = places
        self._panels, self._pivots = np.empty(self._layout.offsets[-1]), np.empty(n)

    def refactor(self, upper: Sparse) -> None:
        self._panels.fill(0.0)
        self._panels[self._places] = upper.data
        kernels.factor(self._layout, self._panels, self._pivots)

    def solve(self, rhs: Floats) -> Floats:
        x = np.asarray(rhs, float)[self._order]
        kernels.solve(self._layout, self._panels, self._pivots, x)
        return x[self._place]

    def pivots(self) -> Floats:
        return self._pivots

    def column_counts(self) -> Ints:
        first, pointers, _, _, owner = self._layout
        return (first[:-1] + np.diff(pointers) - 1)[owner] - np.arange(len(owner))

    def flip(self, negative: Ints) -> None:
        self._pivots[negative] *= -1


def _layout(lower: Sparse, starts: Ints) -> kernels.Layout:
    """Turn t eliminates the pivots from `starts[t]` up to `starts[t + 1]`."""
    weights, has_parent = np.diff(starts), np.diff(lower.indptr) > 0
    below = (with_values(lower, np.ones(lower.nnz)).T @ weights).astype(np.int64)
    parents, is_last = np.full(len(weights), -1, np.int64), np.ones(len(weights), bool)
    parents[has_parent] = lower.indices[lower.indptr[:-1][has_parent]]
    kernels.join_supernodes(weights, below, parents, is_last)
    last = np.flatnonzero(is_last)
    first = np.append(0, starts[last + 1])
    sizes, later = np.diff(first), lower[:, last].indices
    pointers = np.append(0, np.cumsum(sizes + below[last]))
    members = np.empty(pointers[-1], np.uint32)
    members[ranges(pointers[:-1], sizes)] = np.arange(first[-1])
    members[ranges(pointers[:-1] + sizes, below[last])] = ranges(starts[later], weights[later])
    offsets = np.append(0, np.cumsum(sizes * np.diff(pointers)))
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return kernels.Layout(first, pointers, offsets, members, owner)
