"""Rows of a sparse matrix that have the same pattern."""

import numpy as np

from ..arrays import Ints, Sparse, with_values


def twin_rows(matrix: Sparse) -> tuple[Ints, Ints]:
    """Rows that hold every pattern, nearly all once, and for each row which of those it repeats."""
    # The sums of two different sets of these agree with a chance of 2^-64.
    marks = np.random.default_rng(0).integers(2**64, size=matrix.shape[1], dtype=np.uint64)
    sums = with_values(matrix, np.ones(matrix.nnz, np.uint64)) @ marks
    # A hash table in place of a sort. A row whose slot another pattern takes stays alone.
    own, slots = np.arange(len(sums)), 4 << len(sums).bit_length()
    slot, table = (sums & np.uint64(slots - 1)).astype(np.intp), np.empty(slots, np.int32)
    table[slot] = own
    model = table[slot].astype(np.intp)
    model = np.where(sums[model] == sums, model, own)
    is_model = model == own
    return np.flatnonzero(is_model), (np.cumsum(is_model) - 1)[model]
