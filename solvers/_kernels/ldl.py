"""LDL' in 2 by 2 blocks.

A node is two pivots, eliminated one after the other: inverting its block whole would lose a light
row beside a stiff one. Column j of L lies from `pointers[j]`, its diagonal block first. Columns
that share their rows form a panel, which stays in the cache while earlier columns update it, and
within it groups of up to four, which make their updates together from registers.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import kernel
from .block import block, entries, get, put, transposed

_GROUP, _PANEL = 4, 32  # columns


@kernel
def find_panels(pointers: Ints, rows: Ints, first: Ints, width: Ints) -> None:
    """For each column its panel's first, and for the last of each group the group's width."""
    for j in range(len(first)):
        length = np.int64(pointers[j + 1]) - pointers[j]
        first[j], width[j] = j, 1
        follows = j and pointers[j] - pointers[j - 1] == length + 1
        if follows and rows[pointers[j - 1] + 1] == j and j - first[j - 1] < _PANEL:
            first[j] = first[j - 1]
            if width[j - 1] < _GROUP:
                width[j], width[j - 1] = width[j - 1] + 1, 0


@kernel
def link_panels(
    pointers: Ints, rows: Ints, first: Ints, width: Ints, ends: Ints, links: Ints
) -> None:
    """List for each panel the groups that update it, each as its last column and first entry there.

    Each advances the panel's place in `ends`, so without room in `links` they are only counted.
    """
    for c in range(len(first)):
        if width[c]:
            panel = first[c]
            for p in range(pointers[c], pointers[c + 1]):
                if first[rows[p]] != panel:
                    panel = first[rows[p]]
                    if len(links):
                        links[2 * ends[panel]], links[2 * ends[panel] + 1] = c, p
                    ends[panel] += 1


@kernel
def factor(
    heads: Ints,
    pointers: Ints,
    rows: Ints,
    first: Ints,
    width: Ints,
    starts: Ints,
    links: Ints,
    lower: Floats,
    pivots: Floats,
    place: Ints,
) -> None:
    """Turn the panels from these `heads` into L, and fill in their pivots."""

    def scaled(c, q):  # type: ignore[no-untyped-def]  # Numba inlines these two
        a, b = pivots[2 * c], pivots[2 * c + 1]
        return transposed(get(lower, q)) * block(a, b, a, b)

    def update(c, count, q, head, stop):  # type: ignore[no-untyped-def]
        # The group that ends with column c acts on the columns of this panel before `stop`.
        end = np.int64(pointers[c + 1])
        while q < end and rows[q] < stop:
            base = np.int64(pointers[rows[q]]) - rows[q] + head
            w0 = scaled(c, q)
            if count == 1:
                for p in range(q, end):
                    at = base + place[rows[np.uint64(p)]]
                    put(lower, at, get(lower, at) - get(lower, p) @ w0)
            elif count == 2:
                o1 = end - pointers[c]
                w1 = scaled(c - 1, q - o1)
                for p in range(q, end):
                    at = base + place[rows[np.uint64(p)]]
                    put(lower, at, get(lower, at) - (get(lower, p) @ w0 + get(lower, p - o1) @ w1))
            else:
                o1, o2 = end - pointers[c], end - pointers[c - 1]
                o3 = end - pointers[c - 2] if count == 4 else 0
                w1, w2 = scaled(c - 1, q - o1), scaled(c - 2, q - o2)
                w3 = scaled(c - 3, q - o3) if count == 4 else block(0.0, 0.0, 0.0, 0.0)
                for p in range(q, end):
                    at = base + place[rows[np.uint64(p)]]
                    change = get(lower, p) @ w0 + get(lower, p - o1) @ w1
                    change = change + get(lower, p - o2) @ w2 + get(lower, p - o3) @ w3
                    put(lower, at, get(lower, at) - change)
            q += 1

    size = len(first)
    for turn in range(len(heads)):
        head = np.int64(heads[turn])
        stop = head + 1
        while stop < size and first[stop] == head:
            stop += 1
        for p in range(pointers[head], pointers[head + 1]):
            place[rows[p]] = p - pointers[head]
        for k in range(starts[head], starts[head + 1]):
            c = np.int64(links[2 * k])
            update(c, width[c], np.int64(links[2 * k + 1]), head, stop)
        for j in range(head, stop):
            top = np.int64(pointers[j])
            d0, mixed, _, d1 = entries(get(lower, top))
            ratio = mixed / d0
            d1 -= ratio * mixed
            pivots[2 * j], pivots[2 * j + 1] = d0, d1
            put(lower, top, block(1.0, ratio, 0.0, 1.0))
            inverse = block(1 / d0, 0.0, -ratio / d1, 1 / d1)
            for p in range(top + 1, pointers[j + 1]):
                put(lower, p, get(lower, p) @ inverse)
            if j + 1 < stop:
                last = j
                while not width[last]:
                    last += 1
                update(j, max(width[j], 1), top + 1, head, stop if last == j else last + 1)


@kernel
def solve(
    pointers: Ints, rows: Ints, lower: Floats, pivots: Floats, slots: Ints, x: Floats, wide: Floats
) -> None:
    """Overwrite x, whose entry i belongs to pivot `slots[i]`, with the solution of L D L' x = x."""
    # Each node has a whole block of `wide`: first partial sums, and then its pair twice.
    wide[:] = 0.0
    for i in range(len(x)):
        wide[2 * slots[i] - (slots[i] & 1)] = x[i]
    size = len(pointers) - 1
    for j in range(size):
        a, b, c, d = entries(get(wide, j))
        a += c
        b += d - lower[4 * pointers[j] + 1] * a
        known = block(a, a, b, b)
        for p in range(pointers[j] + 1, pointers[j + 1]):
            i = rows[np.uint64(p)]
            put(wide, i, get(wide, i) - get(lower, p) * known)
        put(wide, j, block(a / pivots[2 * j], 0.0, b / pivots[2 * j + 1], 0.0))
    for j in range(size - 1, -1, -1):
        total = block(0.0, 0.0, 0.0, 0.0)
        for p in range(np.int64(pointers[j + 1]) - 1, np.int64(pointers[j]), -1):
            total = total + get(lower, p) * get(wide, rows[np.uint64(p)])
        a, b, c, d = entries(get(wide, j) - total)
        c += d
        a += b - lower[4 * pointers[j] + 1] * c
        put(wide, j, block(a, c, a, c))
    for i in range(len(x)):
        x[i] = wide[2 * slots[i] - (slots[i] & 1)]


@kernel
def locate(pointers: Ints, rows: Ints, slots: Ints, these: Ints, those: Ints, out: Ints) -> None:
    """Where the entry of each two unknowns is stored. That of unknown -1 is a spare at the end."""
    for k in range(len(out)):
        if these[k] < 0 or those[k] < 0:
            out[k] = 4 * len(rows)
            continue
        a, b = np.int64(slots[these[k]]), np.int64(slots[those[k]])
        row, column = max(a, b), min(a, b)
        low, count = np.int64(pointers[column >> 1]), np.int64(pointers[(column >> 1) + 1])
        count -= low
        while count > 1:
            half = count >> 1
            low += half if rows[np.uint64(low + half)] <= row >> 1 else 0
            count -= half
        out[k] = 4 * low + 2 * (column & 1) + (row & 1)


@kernel
def raise_diagonal(pointers: Ints, lower: Floats, share: float) -> None:
    """By a share of itself. A zero, such as the missing half of a node has, becomes 1."""
    for j in range(len(pointers) - 1):
        for at in (4 * pointers[j], 4 * pointers[j] + 3):
            lower[at] += share * abs(lower[at]) if lower[at] else 1.0
