"""Entries of a sparse matrix's inverse on the pattern of its factor (Takahashi's recurrence)."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Sparse, entry_rows, locate, positions, with_values
from .gain import Gain
from .simplicial import Simplicial


def selected_inverse(upper: Sparse) -> Floats:
    """The inverse of a definite matrix, at the stored entries of its upper triangle."""
    lower, pivots, order = Simplicial(upper).factors()
    lower, n = sp.csc_array(lower), len(order)
    pointers, rows = lower.indptr.tolist(), lower.indices
    below, diagonal = np.empty(lower.nnz), np.empty(n)
    has_parent = np.diff(lower.indptr) > 0
    waiting = np.bincount(rows[lower.indptr[:-1][has_parent]], minlength=n).tolist()
    # A column's rows lie among its parent's, so each takes a block of the parent's dense front.
    fronts: dict[int, tuple[np.ndarray, Floats]] = {}
    for j in range(n - 1, -1, -1):
        span = slice(pointers[j], pointers[j + 1])
        members, column = rows[span], lower.data[span]
        block = np.zeros((0, 0))
        if len(members):
            parent = int(members[0])
            known, block = fronts[parent]
            if len(known) > len(members):
                at = known.searchsorted(members)
                block = block.take(at, 0).take(at, 1)
            waiting[parent] -= 1
            if not waiting[parent]:
                del fronts[parent]
        z = below[span] = -(block @ column)
        diagonal[j] = 1.0 / pivots[j] - column @ z
        if waiting[j]:
            front = np.empty((len(z) + 1, len(z) + 1))
            front[0, 0], front[0, 1:], front[1:, 0], front[1:, 1:] = diagonal[j], z, z, block
            fronts[j] = np.concatenate(([j], members)), front
    place = positions(order, n)
    a, b = place[upper.indices], place[entry_rows(upper)]
    out = diagonal[a]
    off = a != b
    out[off] = below[locate(lower, np.maximum(a, b)[off], np.minimum(a, b)[off])]
    return out


def variances(jacobian: Sparse, weights: Floats) -> tuple[Floats, Floats]:
    """With G = J'DJ, the diagonals of inv(G) and of J inv(G) J'."""
    jacobian = jacobian.sorted_indices()
    gain = Gain(jacobian)
    values, diagonal = gain.values(jacobian.data, weights), gain.pattern.indptr[1:] - 1
    values[diagonal] = values[diagonal] * (1 + 1e-15) + 1e-100
    upper = with_values(gain.pattern, selected_inverse(with_values(gain.pattern, values)))
    inverse = (upper + sp.triu(upper, 1).T).tocsr()
    # Two columns of one row of J meet in G, so the selected entries are all that is needed.
    fitted = (jacobian @ inverse).multiply(jacobian).sum(axis=1)
    return upper.diagonal(), np.asarray(fitted).ravel()
