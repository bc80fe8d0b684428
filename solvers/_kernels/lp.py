"""The passes of an LP's iteration over its columns and bounds, each in one loop.

`columns` is the matrix in CSC, and `bounds` has each bound's variable, sign and value. A vector of
the Newton system has the columns' part first. `_algorithms/lp/passes.py` has the plain twins.
"""

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiling import kernel
from .casts import u

Columns = tuple[Ints, Ints, Floats]
Limits = tuple[Ints, Floats, Floats]


@kernel
def residuals(
    columns: Columns,
    bounds: Limits,
    point: tuple[Floats, Floats, Floats, Floats],
    slope: Floats,
    b: Floats,
    out: tuple[Floats, Floats, Floats, Floats],
) -> None:
    (pointers, rows, entries), (index, sign, value) = columns, bounds
    (x, y, slacks, duals), (both, gaps, products, theta), n = point, out, len(slope)
    primal = both[n:]
    for i in range(len(b)):
        primal[i] = b[i]
    for j in range(n):
        total, p = -slope[j], pointers[j]
        while p < pointers[j + 1]:
            total += entries[p] * y[rows[p]]
            primal[rows[p]] -= entries[p] * x[j]
            p += np.uint32(1)
        both[j], theta[j] = total, 0.0
    for k in range(len(index)):
        j = index[k]
        gaps[k], products[k] = slacks[k] - sign[k] * (x[j] - value[k]), slacks[k] * duals[k]
        both[j] += sign[k] * duals[k]
        theta[j] += duals[k] / slacks[k]


@kernel
def norms(values: Floats) -> tuple[float, float]:
    total, most = 0.0, np.int64(0)
    bits = values.view(np.int64)  # ordered as the magnitudes are, and compared many at a time
    for k in range(len(values)):
        total += abs(values[k])
        most = max(most, bits[k] & 0x7FFFFFFFFFFFFFFF)
    return total, np.int64(most).view(np.float64)


@kernel
def add_change(bounds: Limits, change: Floats, slacks: Floats, out: Floats) -> None:
    index, sign, _ = bounds
    for k in range(len(index)):
        out[index[k]] += sign[k] * change[k] / slacks[k]


@kernel
def shares(
    bounds: Limits,
    dx: Floats,
    gaps: Floats,
    slacks: Floats,
    change: Floats,
    products: Floats,
    primal: Floats,
    dual: Floats,
) -> None:
    index, sign, _ = bounds
    for k in range(len(index)):
        primal[k] = sign[k] * dx[index[k]]
    for k in range(len(index)):
        primal[k] = (primal[k] - gaps[k]) / slacks[k]
        dual[k] = change[k] / products[k] - primal[k]


@kernel
def products_after(
    products: Floats, slacks: Floats, duals: Floats, primal: float, dual: float, out: Floats
) -> None:
    for k in range(len(out)):
        out[k] = products[k] * (1 + primal * slacks[k]) * (1 + dual * duals[k])


@kernel
def reduce(columns: Columns, gone: Ints, kept: Ints, d: Floats, left: Floats, out: Floats) -> None:
    (pointers, rows, entries), n, m = columns, len(gone) + len(kept), len(out) - len(kept)
    for i in range(m):
        out[i] = left[u(n + i)]
    for k in range(len(gone)):
        j = gone[k]
        part, p = d[k] * left[j], pointers[j]
        while p < pointers[j + 1]:
            out[rows[p]] -= entries[p] * part
            p += np.uint32(1)
    for k in range(len(kept)):
        out[u(m + k)] = -left[kept[k]]


@kernel
def expand(
    columns: Columns,
    gone: Ints,
    kept: Ints,
    d: Floats,
    theta: Floats,
    answer: Floats,
    left: Floats,
    step: Floats,
) -> None:
    (pointers, rows, entries), n, m = columns, len(theta), len(answer) - len(kept)
    primal = left[n:]
    for k in range(n):
        is_gone = k < len(gone)
        j = gone[k] if is_gone else kept[u(k - len(gone))]
        total, p = left[j], pointers[j]
        while p < pointers[j + 1]:
            total += entries[p] * answer[rows[p]]
            p += np.uint32(1)
        dx = d[k] * total if is_gone else answer[u(m + k - len(gone))]
        step[j], left[j], p = dx, total - theta[j] * dx, pointers[j]
        while p < pointers[j + 1]:
            primal[rows[p]] -= entries[p] * dx
            p += np.uint32(1)
    for i in range(m):
        step[u(n + i)] = answer[i]


@kernel
def normal_pattern(
    by_row: Columns, columns: Columns, kept: Bools, seen: Ints, ends: Ints, out: Ints
) -> None:
    """The upper triangle of A D A' but for the kept columns; only counted if `out` is empty."""
    (starts, members, _), (pointers, rows, _), size = by_row, columns, 0
    for i in range(len(seen)):
        seen[i] = i
        for q in range(starts[i], starts[i + 1]):
            j = members[u(q)]
            p = pointers[j]
            while not kept[j] and rows[p] < i:
                if seen[rows[p]] != i:
                    seen[rows[p]] = i
                    if len(out):
                        out[u(size)] = rows[p]
                    size += 1
                p += np.uint32(1)
        if len(out):
            out[u(size)] = i
        size += 1
        ends[i + 1] = size


@kernel
def normal_values(
    by_row: Columns, columns: Columns, d: Floats, ends: Ints, at: Ints, sums: Floats, out: Floats
) -> None:
    """Its values, where d is 0 for a kept column. `sums` starts and ends as zeros."""
    (starts, members, own), (pointers, rows, entries) = by_row, columns
    for i in range(len(sums)):
        for q in range(starts[i], starts[i + 1]):
            j = members[u(q)]
            scale, p = own[u(q)] * d[j], pointers[j]
            if scale:
                while rows[p] < i:
                    sums[rows[p]] += scale * entries[p]
                    p += np.uint32(1)
                sums[i] += scale * entries[p]
        for q in range(ends[i], ends[i + 1]):
            out[u(q)], sums[u(at[u(q)])] = sums[u(at[u(q)])], 0.0
