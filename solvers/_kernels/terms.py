"""Terms of a formula, added into a Jacobian in blocks.

A unit is two outputs of one term: the units of the first two outputs come first. A use adds one
unit to one site, through a block of weights with a row for each of the site's and a column for
each output. `uses` has the site's two rows and the unit.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import kernel
from .block import block, entries, get, put


@kernel
def plan(
    sites: Ints,
    pointers: Ints,
    nodes: Ints,
    starts: Ints,
    outputs: Ints,
    values: Floats,
    slots: Ints,
    uses: Ints,
    weights: Floats,
    targets: Ints,
    place: Ints,
    latest: Ints,
) -> int:
    """From the terms' weights in CSR, and the `slots` of their arguments. Returns the uses.

    `targets` gets the half block for each argument; a fixed one's is a spare at the end.
    """
    count, size = len(slots), 0
    latest[:] = 0
    for s in range(len(sites)):
        first = size
        for p in range(pointers[s], pointers[s + 1]):
            place[nodes[p]] = p
        for half in range(1 + (sites[s, 0] != sites[s, 1])):
            for p in range(starts[sites[s, half]], starts[sites[s, half] + 1]):
                output, term = 0, np.int64(outputs[np.uint64(p)])
                while term >= count:
                    output, term = output + 1, term - count
                unit = np.uint64((output >> 1) * count + term)
                if latest[unit] <= first:
                    uses[size, 0], uses[size, 1], uses[size, 2] = sites[s, 0], sites[s, 1], unit
                    put(weights, size, block(0.0, 0.0, 0.0, 0.0))
                    for a in range(slots.shape[1]):
                        slot = slots[term, a]
                        at = place[slot >> 1] if slot >= 0 else len(nodes)
                        targets[size, a] = 2 * at + (slot & 1)
                    size += 1
                    latest[unit] = size
                weights[4 * (latest[unit] - 1) + 2 * (output & 1) + half] += values[np.uint64(p)]
    return size


@kernel
def add_values(uses: Ints, weights: Floats, outputs: Floats, values: Floats) -> None:
    for k in range(len(uses)):
        first, second = outputs[uses[k, 2], 0], outputs[uses[k, 2], 1]
        a, b, c, d = entries(get(weights, k) * block(first, first, second, second))
        values[uses[k, 0]] += a + c
        values[uses[k, 1]] += b + d


@kernel
def add_slopes(uses: Ints, weights: Floats, targets: Ints, slopes: Floats, blocks: Floats) -> None:
    """`slopes` has a block for each unit and each two arguments."""
    width = targets.shape[1] // 2
    for k in range(len(uses)):
        weight = get(weights, k)
        for pair in range(width):
            a, b, c, d = entries(weight @ get(slopes, width * uses[k, 2] + pair))
            first, second = 2 * targets[k, 2 * pair], 2 * targets[k, 2 * pair + 1]
            blocks[first] += a
            blocks[first + 1] += b
            blocks[second] += c
            blocks[second + 1] += d


@kernel
def add_multipliers(uses: Ints, weights: Floats, y: Floats, out: Floats) -> None:
    """What the rows' multipliers y make of each output's."""
    for k in range(len(uses)):
        first, second = y[uses[k, 0]], y[uses[k, 1]]
        a, b, c, d = entries(get(weights, k) * block(first, second, first, second))
        out[uses[k, 2], 0] += a + b
        out[uses[k, 2], 1] += c + d


@kernel
def add_at(out: Floats, places: Ints, values: Floats) -> None:
    for k in range(len(places)):
        out[np.uint64(places[k])] += values[k]
