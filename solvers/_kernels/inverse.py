"""Parts of the inverse of a matrix, from its factor in blocks."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import kernel
from .block import block, entries, get, put, transposed


@kernel
def invert(pointers: Ints, rows: Ints, lower: Floats, pivots: Floats, inverse: Floats) -> None:
    """Takahashi's recurrence: the blocks of the matrix's inverse on the pattern of L."""
    zero = block(0.0, 0.0, 0.0, 0.0)
    for j in range(len(pointers) - 2, -1, -1):
        top, end = np.int64(pointers[j]), np.int64(pointers[j + 1])
        for p in range(top + 1, end):
            put(inverse, p, zero)
        for q in range(top + 1, end):
            r, mine = np.int64(pointers[rows[q]]), get(lower, q)
            total = get(inverse, q) + get(inverse, r) @ mine
            for p in range(q + 1, end):
                while rows[np.uint64(r)] != rows[np.uint64(p)]:
                    r += 1
                known = get(inverse, r)
                put(inverse, p, get(inverse, p) + known @ mine)
                total = total + transposed(known) @ get(lower, p)
            put(inverse, q, total)
        unit = block(1.0, -lower[4 * top + 1], 0.0, 1.0)
        own = block(1 / pivots[2 * j], 0.0, 0.0, 1 / pivots[2 * j + 1]) @ unit
        for p in range(top + 1, end):
            below = zero - get(inverse, p) @ unit
            put(inverse, p, below)
            own = own - transposed(get(lower, p)) @ below
        # Rounding that is not symmetric would grow from column to column.
        own = transposed(unit) @ own
        put(inverse, top, (own + transposed(own)) * block(0.5, 0.5, 0.5, 0.5))


@kernel
def whitened_rows(
    pointers: Ints,
    nodes: Ints,
    blocks: Floats,
    halves: Ints,
    columns: Ints,
    rows: Ints,
    lower: Floats,
    pivots: Floats,
) -> Floats:
    """inv(L sqrt(D)) J' for a few rows of J, each given as twice its site plus its half.

    Only the nodes between those rows' own and the root of the elimination tree are visited.
    """
    place = np.full(len(columns) - 1, -1, np.int64)
    for half in halves:
        for p in range(pointers[half >> 1], pointers[(half >> 1) + 1]):
            j = np.int64(nodes[p])
            while place[j] < 0:
                place[j] = 0
                if columns[j] + 1 < columns[j + 1]:
                    j = np.int64(rows[columns[j] + 1])
    reached = np.flatnonzero(place == 0)
    for k, j in enumerate(reached):
        place[j] = 2 * k
    out = np.zeros((2 * len(reached), len(halves)))
    for k, half in enumerate(halves):
        for p in range(pointers[half >> 1], pointers[(half >> 1) + 1]):
            out[place[nodes[p]], k] = blocks[4 * p + (half & 1)]
            out[place[nodes[p]] + 1, k] = blocks[4 * p + 2 + (half & 1)]
    for j in reached:
        first, second, ratio = out[place[j]], out[place[j] + 1], lower[4 * columns[j] + 1]
        for k in range(len(halves)):
            second[k] -= ratio * first[k]
        for p in range(columns[j] + 1, columns[j + 1]):
            a, b, c, d = entries(get(lower, p))
            upper, under = out[place[rows[p]]], out[place[rows[p]] + 1]
            for k in range(len(halves)):
                upper[k] -= a * first[k] + c * second[k]
                under[k] -= b * first[k] + d * second[k]
        first /= np.sqrt(abs(pivots[2 * j]))
        second /= np.sqrt(abs(pivots[2 * j + 1]))
    return out
