"""The pattern of an LDL' factor, from a symmetric graph and an order of its nodes.

Node `order[j]` is pivot j, and `rank` is the inverse of `order`. A root's parent is -1.
"""

from ..arrays import Bools, Ints
from ..compiling import kernel
from .casts import u, whole

WIDEST = 96  # columns of a supernode, so that a strip of it stays in the first cache
# A supernode may store this many zeros and this share more, which cost less than starting another.
_FREE_ZEROS, _ZERO_SHARE = 6, 0.08


@kernel
def elimination_tree(
    pointers: Ints, neighbours: Ints, order: Ints, rank: Ints, parent: Ints, top: Ints
) -> None:
    """Liu's algorithm."""
    for j in range(len(order)):
        parent[j] = top[j] = -1
        for p in range(pointers[u(order[j])], pointers[u(order[j] + 1)]):
            i = rank[u(neighbours[u(p)])]
            while 0 <= i < j:
                above, top[u(i)] = top[u(i)], j
                if above < 0:
                    parent[u(i)] = j
                i = above


@kernel
def postorder(parent: Ints, size: Ints, heavy: Ints, end: Ints, place: Ints) -> None:
    """Each node's `place` after its subtree, with the largest child just before its parent."""
    n, roots = len(parent), 0
    for j in range(n):
        size[j], heavy[j] = 1, -1
    for j in range(n):
        up = parent[j]
        if up >= 0:
            size[up] += size[j]
            if heavy[up] < 0 or size[j] >= size[heavy[up]]:
                heavy[up] = j
    for j in range(n - 1, -1, -1):
        up = parent[j]
        if up < 0:
            roots += size[j]
            place[j] = roots - 1
        elif heavy[up] == j:
            place[j] = place[up] - 1
        else:
            place[j] = end[up]
            end[up] -= size[j]
        end[j] = place[j] - 1
        if heavy[j] >= 0:
            end[j] -= size[heavy[j]]


@kernel
def column_counts(
    pointers: Ints, neighbours: Ints, order: Ints, rank: Ints, parent: Ints, room: Ints, out: Ints
) -> None:
    """Each column's entries with its diagonal, for a postorder (Gilbert, Ng and Peyton)."""
    n, first, latest, leaf, top = len(order), room[0], room[1], room[2], room[3]
    for j in range(n):
        first[j], latest[j], leaf[j], top[j] = j, -1, -1, j
    for j in range(n):
        out[j] = first[j] == j
        if parent[j] >= 0:
            first[parent[j]] = min(first[parent[j]], first[j])
    for j in range(n):
        for p in range(pointers[u(order[j])], pointers[u(order[j] + 1)]):
            i = rank[u(neighbours[u(p)])]
            if i > j and first[j] > latest[u(i)]:  # j is a leaf of row i's subtree
                other = leaf[u(i)]
                latest[u(i)], leaf[u(i)] = first[j], j
                out[j] += 1
                if other >= 0:
                    while top[u(other)] != other:
                        top[u(other)] = top[u(top[u(other)])]
                        other = top[u(other)]
                    out[u(other)] -= 1
        if parent[j] >= 0:
            top[j] = parent[j]
            out[parent[j]] -= 1
    for j in range(n):
        if parent[j] >= 0:
            out[parent[j]] += out[j]


@kernel
def cheap_subtrees(parent: Ints, counts: Ints, most: int, root: Ints) -> None:
    """The root of the largest subtree around each node with no count above `most`, or -1."""
    for j in range(len(parent)):
        root[j] = j
    for j in range(len(parent)):
        if counts[j] > most:
            root[j] = -1
        if root[j] < 0 <= parent[j]:
            root[parent[j]] = -1
    for j in range(len(parent) - 1, -1, -1):
        if parent[j] >= 0 and root[parent[j]] >= 0:
            root[j] = root[parent[j]]


@kernel
def find_supernodes(parent: Ints, counts: Ints, opens: Bools) -> None:
    """Mark the first column of each run that is stored as one dense panel."""
    n, j, head, entries = len(parent), 0, 0, 0
    while j < n:
        end, own = j + 1, whole(counts[j])
        while end < n and parent[end - 1] == end and counts[end - 1] == counts[end] + 1:
            own += counts[end]
            end += 1
        width = end - head
        stored = width * (counts[end - 1] - 1) + width * (width + 1) // 2
        joins = j > 0 and parent[j - 1] == j and width <= WIDEST
        if joins and stored - entries - own <= _FREE_ZEROS + _ZERO_SHARE * stored:
            entries += own
        else:
            pieces = (end - j + WIDEST - 1) // WIDEST
            for k in range(pieces):
                head = j + k * (end - j) // pieces
                opens[head] = True
            entries = own if pieces == 1 else 0
        j = end


@kernel
def list_rows(
    pointers: Ints,
    neighbours: Ints,
    order: Ints,
    rank: Ints,
    owner: Ints,
    above: Ints,
    ends: Ints,
    seen: Ints,
    rows: Ints,
) -> None:
    """Each supernode's rows in rising order, from `ends`. `above` is the tree of supernodes."""
    for i in range(len(order)):
        s = owner[i]
        seen[u(s)], rows[u(ends[u(s)])] = i, i
        ends[u(s)] += 1
        for p in range(pointers[u(order[i])], pointers[u(order[i] + 1)]):
            j = rank[u(neighbours[u(p)])]
            if j < i:
                s = owner[u(j)]
                while seen[u(s)] != i:
                    seen[u(s)], rows[u(ends[u(s)])] = i, i
                    ends[u(s)] += 1
                    s = above[u(s)]


@kernel
def link_supernodes(starts: Ints, rows: Ints, owner: Ints, ends: Ints, links: Ints) -> None:
    """List for each supernode those that update it, each with its first row there.

    Each advances the supernode's place in `ends`, so without room in `links` they are only counted.
    """
    for d in range(len(starts) - 1):
        s = whole(d)
        for p in range(starts[d], starts[d + 1]):
            if owner[rows[u(p)]] != s:
                s = whole(owner[rows[u(p)]])
                if len(links):
                    links[u(2 * ends[s])], links[u(2 * ends[s] + 1)] = d, p - starts[d]
                ends[s] += 1
