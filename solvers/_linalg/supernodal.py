"""LDL' in dense panels, for factors with much fill. Importing this needs Numba."""

import numpy as np
import scipy.sparse as sp

from . import kernels
from .arrays import Floats, Ints, Sparse, entry_rows, positions, ranges


class Supernodal:
    """Refactors the matrix of pattern `upper`, whose factor in `order` has the pattern `lower`."""

    def __init__(self, upper: Sparse, lower: Sparse, order: Ints) -> None:
        self._order, self._layout = order, _layout(lower)
        self._place = positions(order, len(order))
        a, b = self._place[upper.indices], self._place[entry_rows(upper)]
        entries = np.arange(upper.nnz), (np.minimum(a, b), np.maximum(a, b))
        permuted, places = sp.csr_array(entries, upper.shape), np.empty(upper.nnz, np.int64)
        pointers, columns = permuted.indptr.astype(np.int64), permuted.indices.astype(np.uint32)
        kernels.place_entries(self._layout, pointers, columns, places)
        self._places = np.empty_like(places)
        self._places[permuted.data] = places
        self._panels, self._pivots = np.empty(self._layout.offsets[-1]), np.empty(len(order))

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

    def flip(self, negative: Ints) -> None:
        self._pivots[negative] *= -1


def _layout(lower: Sparse) -> kernels.Layout:
    n, counts = lower.shape[0], np.diff(lower.indptr).astype(np.int64)
    parents, starts = np.full(n, -1, np.int64), np.zeros(n, bool)
    parents[counts > 0] = lower.indices[lower.indptr[:-1][counts > 0]]
    kernels.mark_supernodes(counts, parents, starts)
    first = np.append(np.flatnonzero(starts), n).astype(np.int64)
    sizes, last = np.diff(first), first[1:] - 1
    pointers = np.append(0, np.cumsum(sizes + counts[last]))
    members = np.empty(pointers[-1], np.uint32)
    members[ranges(pointers[:-1], sizes)] = np.arange(n)
    later = lower.indices[ranges(lower.indptr[last], counts[last])]
    members[ranges(pointers[:-1] + sizes, counts[last])] = later
    offsets = np.append(0, np.cumsum(sizes * np.diff(pointers)))
    return kernels.Layout(first, pointers, offsets, members, np.cumsum(starts, dtype=np.int64) - 1)
