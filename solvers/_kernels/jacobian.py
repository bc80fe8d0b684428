"""Products with a Jacobian in blocks.

Site s is the two rows `sites[s]`, or one row twice with zeros for the second. Its blocks lie from
`pointers[s]`, in the order of their `nodes`. Column k is half `slots[k] % 2` of node
`slots[k] // 2`, and `wide` is scratch with a block for each node.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import kernel
from .block import block, entries, get, put, transposed


@kernel
def times(
    sites: Ints,
    pointers: Ints,
    nodes: Ints,
    slots: Ints,
    wide: Floats,
    blocks: Floats,
    x: Floats,
    out: Floats,
) -> None:
    wide[:] = 0.0
    for k in range(len(x)):
        wide[2 * slots[k]] = wide[2 * slots[k] + 1] = x[k]
    for s in range(len(sites)):
        total = block(0.0, 0.0, 0.0, 0.0)
        for p in range(pointers[s], pointers[s + 1]):
            total = total + get(blocks, p) * get(wide, nodes[p])
        a, b, c, d = entries(total)
        out[sites[s, 1]] = b + d
        out[sites[s, 0]] = a + c


@kernel
def transposed_times(
    sites: Ints,
    pointers: Ints,
    nodes: Ints,
    slots: Ints,
    wide: Floats,
    blocks: Floats,
    y: Floats,
    out: Floats,
) -> None:
    wide[:] = 0.0
    for s in range(len(sites)):
        a, b = y[sites[s, 0]], y[sites[s, 1]]
        both = block(a, b, a, b)
        for p in range(pointers[s], pointers[s + 1]):
            put(wide, nodes[p], get(wide, nodes[p]) + get(blocks, p) * both)
    for k in range(len(out)):
        out[k] = wide[2 * slots[k]] + wide[2 * slots[k] + 1]


@kernel
def transposed_sizes(
    sites: Ints,
    pointers: Ints,
    nodes: Ints,
    slots: Ints,
    wide: Floats,
    blocks: Floats,
    y: Floats,
    out: Floats,
) -> None:
    """|J|'|y|."""
    wide[:] = 0.0
    for s in range(len(sites)):
        first, second = y[sites[s, 0]], y[sites[s, 1]]
        for p in range(pointers[s], pointers[s + 1]):
            a, b, c, d = entries(get(blocks, p) * block(first, second, first, second))
            put(wide, nodes[p], get(wide, nodes[p]) + block(abs(a), abs(b), abs(c), abs(d)))
    for k in range(len(out)):
        out[k] = wide[2 * slots[k]] + wide[2 * slots[k] + 1]


@kernel
def row_maxima(sites: Ints, pointers: Ints, blocks: Floats, out: Floats) -> None:
    for s in range(len(sites)):
        first = second = 0.0
        for p in range(pointers[s], pointers[s + 1]):
            a, b, c, d = entries(get(blocks, p))
            first, second = max(first, abs(a), abs(c)), max(second, abs(b), abs(d))
        out[sites[s, 1]] = second
        out[sites[s, 0]] = first


@kernel
def gain(
    sites: Ints,
    pointers: Ints,
    nodes: Ints,
    reach: Ints,
    members: Ints,
    blocks: Floats,
    weights: Floats,
    columns: Ints,
    rows: Ints,
    lower: Floats,
    place: Ints,
) -> None:
    """The lower triangle of J'DJ, straight into the storage of its factor, a column at a time."""
    for j in range(len(reach) - 1):
        for p in range(columns[j], columns[j + 1]):
            place[rows[p]] = p
            put(lower, p, block(0.0, 0.0, 0.0, 0.0))
        for k in range(reach[j], reach[j + 1]):
            s, q = members[k, 0], members[k, 1]
            a, b = weights[sites[s, 0]], weights[sites[s, 1]]
            weighted = get(blocks, q) * block(a, b, a, b)
            for p in range(q, pointers[s + 1]):
                at = place[nodes[p]]
                put(lower, at, get(lower, at) + transposed(get(blocks, p)) @ weighted)


@kernel
def fitted_variances(
    sites: Ints,
    pointers: Ints,
    nodes: Ints,
    reach: Ints,
    members: Ints,
    blocks: Floats,
    out: Floats,
    columns: Ints,
    rows: Ints,
    inverse: Floats,
    place: Ints,
) -> None:
    """The diagonal of J inv(G) J', added to `out`. Two nodes of a site meet in G's factor."""
    for j in range(len(reach) - 1):
        for p in range(columns[j], columns[j + 1]):
            place[rows[p]] = p
        for k in range(reach[j], reach[j + 1]):
            s, q = members[k, 0], members[k, 1]
            total = block(0.0, 0.0, 0.0, 0.0)
            for p in range(np.uint64(q + 1), np.uint64(pointers[s + 1])):
                total = total + get(blocks, p) @ get(inverse, place[nodes[p]])
            mine = get(blocks, q)
            a, b, c, d = entries((total + total + mine @ get(inverse, columns[j])) * mine)
            out[sites[s, 0]] += a + c
            out[sites[s, 1]] += b + d


@kernel
def place_entries(
    sites: Ints,
    pointers: Ints,
    nodes: Ints,
    slots: Ints,
    starts: Ints,
    columns: Ints,
    values: Floats,
    blocks: Floats,
    place: Ints,
) -> None:
    """Add a CSR matrix to the blocks. `slots` is -1 for the columns that are left out."""
    for s in range(len(sites)):
        for p in range(pointers[s], pointers[s + 1]):
            place[nodes[p]] = p
        for half in range(1 + (sites[s, 0] != sites[s, 1])):
            for p in range(starts[sites[s, half]], starts[sites[s, half] + 1]):
                slot = slots[columns[p]]
                if slot >= 0:
                    blocks[4 * place[slot >> 1] + 2 * (slot & 1) + half] += values[p]
