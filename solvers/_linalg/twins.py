"""Rows of a sparse matrix that have the same pattern."""

import numpy as np

from ..arrays import Ints, Sparse, with_values


def twin_rows(matrix: Sparse) -> tuple[Ints, Ints]:
    """Rows that hold every pattern, nearly all once, and for each row which of those it repeats."""
    return _distinct(_ones(matrix) @ _marks(matrix))


def symmetric_twins(upper: Sparse) -> tuple[Ints, Ints]:
    """`twin_rows` of a symmetric matrix, from its upper triangle with a full diagonal."""
    ones, marks = _ones(upper), _marks(upper)
    return _distinct(ones @ marks + ones.T @ marks - marks)


def _ones(matrix: Sparse) -> Sparse:
    return with_values(matrix, np.ones(matrix.nnz, np.uint64))


def _marks(matrix: Sparse) -> Ints:
    """The sums of two different sets of these agree with a chance of 2^-64."""
    return np.random.default_rng(0).integers(2**64, size=matrix.shape[1], dtype=np.uint64)


def _distinct(sums: Ints) -> tuple[Ints, Ints]:
    # A hash table in place of a sort. A row whose slot another pattern takes stays alone.
    own, slots = np.arange(len(sums)), 4 << len(sums).bit_length()
    slot, table = (sums & np.uint64(slots - 1)).astype(np.intp), np.empty(slots, np.int32)
    table[slot] = own
    model = table[slot].astype(np.intp)
    model = np.where(sums[model] == sums, model, own)
    is_model = model == own
    return np.flatnonzero(is_model), (np.cumsum(is_model) - 1)[model]
