"""LU in 2 by 2 blocks, on a symmetric pattern and with the diagonal blocks as pivots.

`lower` and `upper` both follow the columns of L; entry (i, j) there is block (j, i) in `upper`.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import kernel
from .block import block, entries, get, put


@kernel
def factor(
    pointers: Ints,
    rows: Ints,
    places: Ints,
    blocks: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    """Factor `blocks`, which go to twice their entry of L, or one more if they are above."""
    lower[:] = 0.0
    upper[:] = 0.0
    for k in range(len(places)):
        put(upper if places[k] & 1 else lower, places[k] >> 1, get(blocks, k))
    for j in range(len(pointers) - 1):
        top, end = np.int64(pointers[j]), np.int64(pointers[j + 1])
        a, b, c, d = entries(get(lower, top))
        d = d if b or c or d else 1.0  # a node of one unknown
        scale = 1 / (a * d - b * c)
        inverse = block(d * scale, -b * scale, -c * scale, a * scale)
        put(lower, top, inverse)
        for p in range(top + 1, end):
            put(lower, p, get(lower, p) @ inverse)
        for q in range(top + 1, end):
            r, left, right = np.int64(pointers[rows[q]]), get(lower, q), get(upper, q)
            put(lower, r, get(lower, r) - left @ right)
            for p in range(q + 1, end):
                while rows[np.uint64(r)] != rows[np.uint64(p)]:
                    r += 1
                put(lower, r, get(lower, r) - get(lower, p) @ right)
                put(upper, r, get(upper, r) - left @ get(upper, p))


@kernel
def solve(
    pointers: Ints, rows: Ints, lower: Floats, upper: Floats, slots: Ints, x: Floats, wide: Floats
) -> None:
    """Overwrite x, whose entry i belongs to pivot `slots[i]`, with the solution of L U x = x."""
    wide[:] = 0.0
    for i in range(len(x)):
        wide[2 * slots[i] - (slots[i] & 1)] = x[i]
    size = len(pointers) - 1
    for j in range(size):
        known = get(wide, j)
        for p in range(pointers[j] + 1, pointers[j + 1]):
            put(wide, rows[p], get(wide, rows[p]) - get(lower, p) @ known)
    for j in range(size - 1, -1, -1):
        total = get(wide, j)
        for p in range(pointers[j] + 1, pointers[j + 1]):
            total = total - get(upper, p) @ get(wide, rows[p])
        put(wide, j, get(lower, pointers[j]) @ total)
    for i in range(len(x)):
        x[i] = wide[2 * slots[i] - (slots[i] & 1)]


@kernel
def sweep(
    pointers: Ints, columns: Ints, values: Floats, scale: Floats, order: Ints, x: Floats
) -> None:
    """A triangular solve for all columns of x at once, with a CSR matrix without its diagonal."""
    total = np.empty(x.shape[1])
    for i in order:
        for k in range(len(total)):
            total[k] = x[i, k]
        for p in range(pointers[i], pointers[i + 1]):
            value, known = values[p], x[columns[p]]
            for k in range(len(total)):
                total[k] -= value * known[k]
        for k in range(len(total)):
            x[i, k] = total[k] * scale[i]
