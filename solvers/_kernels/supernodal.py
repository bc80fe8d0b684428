"""Left-looking LDL' by supernodes.

Supernode s has the columns from `heads[s]` and the rows from `rows[starts[s]]`, its own columns
first. Its dense panel lies column by column from `lower[offsets[s]]`.
"""

from ..arrays import Floats, Ints
from ..compiling import kernel
from .casts import u, whole
from .symbolic import WIDEST
from .tile import HEIGHT, WIDTH, tile

SCRATCH = WIDEST * (WIDEST + WIDTH)
_STRIP = 8  # columns of a panel that are finished together
_THIN = 3  # columns, up to which a panel is not worth packing or gathering for


@kernel
def factor(
    chosen: Ints,
    layout: tuple[Ints, Ints, Ints, Ints],
    updates: tuple[Ints, Ints],
    entries: tuple[Ints, Ints, Ints],
    values: Floats,
    lower: Floats,
    pivots: Floats,
    place: Ints,
    packed: Floats,
    out: Floats,
) -> None:
    """Factor these supernodes, whose other descendants are done.

    `entries` gives, column by column, the row of each of the matrix's `values` and its source.
    """
    (heads, starts, rows, offsets), (reach, links) = layout, updates
    pointers, entry_rows, sources = entries
    for turn in range(len(chosen)):
        s = whole(chosen[turn])
        head, stop, base = whole(heads[u(s)]), whole(heads[u(s + 1)]), offsets[u(s)]
        height, width = starts[u(s + 1)] - starts[u(s)], stop - head
        for i in range(height):
            place[rows[u(starts[u(s)] + i)]] = i
        for p in range(base, base + height * width):
            lower[u(p)] = 0.0
        for j in range(width):
            for p in range(pointers[u(head + j)], pointers[u(head + j + 1)]):
                lower[u(base + j * height + place[entry_rows[u(p)]])] = values[sources[u(p)]]

        # First the descendants' updates; then each strip's, from the columns before it.
        outer = reach[u(s + 1)] - reach[u(s)]
        for step in range(outer + (width + _STRIP - 1) // _STRIP):
            if step < outer:
                link = 2 * (reach[u(s)] + step)
                d, top = whole(links[u(link)]), whole(links[u(link + 1)])
                depth, limit = whole(heads[u(d + 1)] - heads[u(d)]), stop
            else:
                d, top = s, (step - outer) * _STRIP
                depth, limit = top, min(head + top + _STRIP, stop)
            own, source, pivot = starts[u(d)], offsets[u(d)], whole(heads[u(d)])
            length, end = starts[u(d + 1)] - own, top + 1
            while end < length and rows[u(own + end)] < limit:
                end += 1

            if depth <= _THIN and depth * (length - top) <= 4 * HEIGHT:
                for k in range(depth):
                    column = source + k * length
                    for j in range(top, end):
                        target = base + (rows[u(own + j)] - head) * height
                        scale = lower[u(column + j)] * pivots[u(pivot + k)]
                        for i in range(j, length):
                            at = u(target + place[rows[u(own + i)]])
                            lower[at] -= lower[u(column + i)] * scale
            else:
                for j in range(top, end, WIDTH):
                    for k in range(depth):
                        at, scale = u((j - top) * depth + WIDTH * k), pivots[u(pivot + k)]
                        for c in range(WIDTH):
                            packed[at + u(c)] = lower[u(source + k * length + j + c)] * scale
                for i in range(top, length, HEIGHT):
                    count = min(HEIGHT, length - i)
                    first = whole(place[rows[u(own + i)]])
                    is_run = place[rows[u(own + i + count - 1)]] - first == HEIGHT - 1 < count
                    for j in range(top, min(end, i + count), WIDTH):
                        tile(lower, source + i, length, packed, (j - top) * depth, depth, out)
                        for c in range(min(WIDTH, end - j)):
                            target = base + (rows[u(own + j + c)] - head) * height
                            if is_run:
                                for r in range(HEIGHT):
                                    lower[u(target + first + r)] -= out[u(HEIGHT * c + r)]
                            else:
                                for r in range(count):
                                    at = u(target + place[rows[u(own + i + r)]])
                                    lower[at] -= out[u(HEIGHT * c + r)]

            if step >= outer:
                for j in range(top, end):
                    column = base + j * height
                    pivots[u(head + j)] = lower[u(column + j)]
                    inverse = 1 / lower[u(column + j)]
                    for c in range(j + 1, end):
                        scale, target = lower[u(column + c)] * inverse, base + c * height
                        for i in range(c, height):
                            lower[u(target + i)] -= lower[u(column + i)] * scale
                    for i in range(j + 1, height):
                        lower[u(column + i)] *= inverse


@kernel
def forward(
    chosen: Ints, layout: tuple[Ints, Ints, Ints, Ints], lower: Floats, x: Floats, t: Floats
) -> None:
    """Apply the inverse of these supernodes' columns of L to x. `t` is scratch."""
    heads, starts, rows, offsets = layout
    for s in chosen:
        head, own, column = whole(heads[u(s)]), starts[u(s)], offsets[u(s)]
        height, width = starts[u(s + 1)] - own, heads[u(s + 1)] - head
        if width <= _THIN:
            for j in range(width):
                known = x[u(head + j)]
                for i in range(j + 1, height):
                    x[rows[u(own + i)]] -= lower[u(column + i)] * known
                column += height
            continue
        for i in range(height):
            t[u(i)] = x[rows[u(own + i)]]
        for j in range(0, width - 3, 4):
            c0, c1, c2, c3 = column, column + height, column + 2 * height, column + 3 * height
            a = t[u(j)]
            b = t[u(j + 1)] - lower[u(c0 + j + 1)] * a
            c = t[u(j + 2)] - lower[u(c0 + j + 2)] * a - lower[u(c1 + j + 2)] * b
            d = t[u(j + 3)] - lower[u(c0 + j + 3)] * a - lower[u(c1 + j + 3)] * b
            d -= lower[u(c2 + j + 3)] * c
            t[u(j + 1)], t[u(j + 2)], t[u(j + 3)] = b, c, d
            for i in range(j + 4, height):
                pair = lower[u(c0 + i)] * a + lower[u(c1 + i)] * b
                t[u(i)] -= pair + lower[u(c2 + i)] * c + lower[u(c3 + i)] * d
            column += 4 * height
        for j in range(width & ~3, width):
            known = t[u(j)]
            for i in range(j + 1, height):
                t[u(i)] -= lower[u(column + i)] * known
            column += height
        for i in range(height):
            x[rows[u(own + i)]] = t[u(i)]


@kernel
def backward(
    chosen: Ints,
    layout: tuple[Ints, Ints, Ints, Ints],
    lower: Floats,
    pivots: Floats,
    x: Floats,
    t: Floats,
) -> None:
    """The same for D L'."""
    heads, starts, rows, offsets = layout
    for turn in range(len(chosen) - 1, -1, -1):
        s = chosen[u(turn)]
        head, own, base = whole(heads[u(s)]), starts[u(s)], offsets[u(s)]
        height, width = starts[u(s + 1)] - own, heads[u(s + 1)] - head
        if width <= _THIN:
            for j in range(width - 1, -1, -1):
                total, i = x[u(head + j)] / pivots[u(head + j)], height - 1
                while i > j:
                    total -= lower[u(base + j * height + i)] * x[rows[u(own + i)]]
                    i -= 1
                x[u(head + j)] = total
            continue
        for i in range(width, height):
            t[u(i)] = x[rows[u(own + i)]]
        for j in range(width):
            t[u(j)] = x[u(head + j)] / pivots[u(head + j)]
        for j in range(width - 1, (width & ~3) - 1, -1):
            total = 0.0
            for i in range(j + 1, height):
                total += lower[u(base + j * height + i)] * t[u(i)]
            t[u(j)] -= total
        for j in range((width & ~3) - 4, -1, -4):
            c0 = base + j * height
            c1, c2, c3 = c0 + height, c0 + 2 * height, c0 + 3 * height
            a = b = c = d = 0.0
            for i in range(j + 4, height):
                a += lower[u(c0 + i)] * t[u(i)]
                b += lower[u(c1 + i)] * t[u(i)]
                c += lower[u(c2 + i)] * t[u(i)]
                d += lower[u(c3 + i)] * t[u(i)]
            d = t[u(j + 3)] - d
            c = t[u(j + 2)] - c - lower[u(c2 + j + 3)] * d
            b = t[u(j + 1)] - b - lower[u(c1 + j + 3)] * d - lower[u(c1 + j + 2)] * c
            a += lower[u(c0 + j + 3)] * d + lower[u(c0 + j + 2)] * c + lower[u(c0 + j + 1)] * b
            t[u(j)], t[u(j + 1)], t[u(j + 2)], t[u(j + 3)] = t[u(j)] - a, b, c, d
        for j in range(width):
            x[u(head + j)] = t[u(j)]
