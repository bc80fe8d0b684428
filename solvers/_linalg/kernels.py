"""The compiled loops of the supernodal factoriser. Importing this needs Numba.

A supernode is a run of k pivots whose columns of L share their rows. Its panel holds those k
rows of L', dense, over the supernode's `members`: its own pivots first, then the later ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from ..arrays import Bools, Floats, Ints

_WIDEST = 64  # pivots in a supernode, so that its panel stays in the cache
_STRIP = 48  # rows of an update that one BLAS call computes


class Layout(NamedTuple):
    """`first`, `pointers` and `offsets` have one entry for each supernode, and one for the end."""

    first: Ints  # pivot
    pointers: Ints  # into `members`
    offsets: Ints  # into the panels
    members: Ints
    owner: Ints  # the supernode of each pivot


def _compiled(function: Callable[..., Any]) -> Any:
    # Sums may be reordered, but NaN and infinity must survive: they show a breakdown.
    settings = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # no folder to keep the cache in
        return numba.njit(**settings)(function)


@_compiled
def join_supernodes(weights: Ints, below: Ints, parents: Ints, is_last: Bools) -> None:
    """A turn joins the run before it, if it is that run's parent and brings it few zeros."""
    k, zeros = weights[0], 0
    for t in range(1, len(weights)):
        zeros += k * (below[t] + weights[t] - below[t - 1])
        k += weights[t]
        if k <= _WIDEST and parents[t - 1] == t and zeros <= 40 + k * (below[t] + k // 2) // 8:
            is_last[t - 1] = False
        else:
            k, zeros = weights[t], 0


@_compiled
def place_entries(layout: Layout, pointers: Ints, columns: Ints, places: Ints) -> None:
    """Where each entry of an upper triangle in CSR lies in the panels."""
    position = np.empty(len(layout.owner), np.int64)
    for s in range(len(layout.first) - 1):
        width = layout.pointers[s + 1] - layout.pointers[s]
        for q in range(width):
            position[layout.members[layout.pointers[s] + q]] = q
        for j in range(layout.first[s], layout.first[s + 1]):
            row = layout.offsets[s] + (j - layout.first[s]) * width
            for entry in range(pointers[j], pointers[j + 1]):
                places[entry] = row + position[columns[entry]]


@_compiled
def _eliminate(panel: Floats, pivots: Floats) -> None:
    """Dense LDL' of one panel, row by row."""
    k, width = panel.shape
    for j in range(k):
        # Unsigned indices spare the test for negative ones, which would stop vectorisation.
        start, stop = np.uint64(j), np.uint64(width)
        for i in range(0, j - 1, 2):
            a, b = panel[i, j] * pivots[i], panel[i + 1, j] * pivots[i + 1]
            for q in range(start, stop):
                panel[j, q] -= a * panel[i, q] + b * panel[i + 1, q]
        if j % 2:
            a = panel[j - 1, j] * pivots[j - 1]
            for q in range(start, stop):
                panel[j, q] -= a * panel[j - 1, q]
        pivots[j] = panel[j, j]
        inverse = 1.0 / pivots[j]
        for q in range(start, stop):
            panel[j, q] *= inverse


@_compiled
def _update(panel: Floats, pivots: Floats, top: int, scratch: Floats) -> Floats:
    """A strip of -L D L': its rows and its columns both begin at member `top`."""
    k, span = panel.shape[0], panel.shape[1] - top
    rows, start = min(_STRIP, span), np.uint64(top)
    left, right = scratch[0, : k * rows].reshape(k, rows), scratch[1, : k * span].reshape(k, span)
    for i in range(k):
        minus = -pivots[i]
        for q in range(np.uint64(span)):
            right[i, q] = panel[i, start + q]
        for q in range(np.uint64(rows)):
            left[i, q] = minus * right[i, q]
    return np.dot(left.T, right, scratch[2, : rows * span].reshape(rows, span))


@_compiled
def factor(layout: Layout, panels: Floats, pivots: Floats) -> None:
    """Turn panels that hold the matrix into L' and D. Each passes its update straight on."""
    first, pointers, offsets, members, owner = layout
    widths = pointers[1:] - pointers[:-1]
    scratch = np.empty((3, max((first[1:] - first[:-1]).max(), _STRIP) * widths.max()))
    relative = np.empty(widths.max(), np.uint64)
    for s, width in enumerate(widths):
        k, m, target = first[s + 1] - first[s], pointers[s], -1
        panel = panels[offsets[s] : offsets[s + 1]].reshape(k, width)
        own = pivots[first[s] : first[s + 1]]
        _eliminate(panel, own)
        for top in range(k, width, _STRIP):
            update = _update(panel, own, top, scratch)
            for j in range(len(update)):
                pivot = members[m + top + j]
                if owner[pivot] != target:
                    # The members from here on are all among those of the pivot's supernode.
                    target = owner[pivot]
                    at = pivot - first[target]
                    for q in range(top + j, width):
                        while members[pointers[target] + at] != members[m + q]:
                            at += 1
                        relative[q] = at
                row = np.uint64(offsets[target] + (pivot - first[target]) * widths[target])
                for q in range(np.uint64(j), np.uint64(width - top)):
                    panels[row + relative[np.uint64(top) + q]] += update[j, q]


@_compiled
def solve(layout: Layout, panels: Floats, pivots: Floats, x: Floats) -> None:
    """Overwrite x with the solution of L D L' x = x."""
    first, pointers, offsets, members, _ = layout
    local = np.empty(len(x))
    for s in range(len(first) - 1):
        f, k, m = first[s], first[s + 1] - first[s], np.uint64(pointers[s])
        width = pointers[s + 1] - pointers[s]
        for q in range(np.uint64(width)):
            local[q] = x[members[m + q]]
        for i in range(k):
            row, value = np.uint64(offsets[s] + i * width), local[i]
            for q in range(np.uint64(i + 1), np.uint64(width)):
                local[q] -= value * panels[row + q]
            local[i] = value / pivots[f + i]
        for q in range(np.uint64(width)):
            x[members[m + q]] = local[q]
    for s in range(len(first) - 2, -1, -1):
        f, k, m = first[s], first[s + 1] - first[s], np.uint64(pointers[s])
        width = pointers[s + 1] - pointers[s]
        for q in range(np.uint64(width)):
            local[q] = x[members[m + q]]
        for i in range(k - 1, -1, -1):
            row, value = np.uint64(offsets[s] + i * width), local[i]
            for q in range(np.uint64(i + 1), np.uint64(width)):
                value -= panels[row + q] * local[q]
            local[i] = x[f + i] = value
