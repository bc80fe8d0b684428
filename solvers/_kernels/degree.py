"""Approximate minimum degree (Amestoy, Davis and Duff).

An eliminated node becomes an element, which stands for the clique of its neighbours. Each node
that is left lists its elements and then its other neighbours. Nodes with equal lists are merged,
and `weight` counts what a node stands for.
"""

import numpy as np

from ..arrays import Bools, Ints
from ..compiling import kernel
from .casts import u, whole

ROOM = 13  # arrays of the graph's size that the caller provides


@kernel
def minimum_degree(
    pointers: Ints, neighbours: Ints, skipped: Bools, room: Ints, pools: Ints, turn: Ints
) -> None:
    """Give each node its `turn`, which merged nodes share. Skipped nodes keep theirs.

    Each of the two `pools` holds the lists with at least twice the graph's size to spare.
    """
    n = len(turn)
    start, length, elements, weight, degree = room[0], room[1], room[2], room[3], room[4]
    first, after, before, merged, bucket = room[5], room[6], room[7], room[8], room[9]
    outside, stamp, seen = room[10], room[11], room[12]
    pool, spare, free, left = pools[0], pools[1], 0, 0

    def enter(i, d):  # type: ignore[no-untyped-def]  # Numba inlines these two
        after[u(i)], before[u(i)] = first[u(d)], -1
        if first[u(d)] >= 0:
            before[u(first[u(d)])] = i
        first[u(d)] = i

    def leave(i):  # type: ignore[no-untyped-def]
        if after[u(i)] >= 0:
            before[u(after[u(i)])] = before[u(i)]
        if before[u(i)] >= 0:
            after[u(before[u(i)])] = after[u(i)]
        else:
            first[u(degree[u(i)])] = after[u(i)]

    for i in range(n):
        first[i] = merged[i] = bucket[i] = stamp[i] = seen[i] = -1
    for i in range(n):
        start[i], elements[i], weight[i] = free, 0, not skipped[i]
        for p in range(pointers[i], pointers[i + 1] if weight[i] else 0):
            pool[u(free)] = neighbours[u(p)]
            free += not skipped[u(neighbours[u(p)])]
        length[i] = degree[i] = free - start[i]
        if weight[i]:
            enter(i, degree[i])
            left += 1

    least = count = compared = 0
    while left:
        while first[u(least)] < 0:
            least += 1
        pivot = whole(first[u(least)])
        leave(pivot)
        if free + n > len(pool):
            free = 0
            for i in range(n):
                for p in range(length[i]):
                    spare[u(free + p)] = pool[u(start[i] + p)]
                start[i] = free
                free += length[i]
            pool, spare = spare, pool

        # The new element: the pivot's neighbours and its elements' nodes, marked by their sign.
        left -= weight[pivot]
        turn[pivot], weight[pivot], head, size = count, 0, free, 0
        for k in range(elements[pivot] + 1):
            if k < elements[pivot]:
                e = pool[u(start[pivot] + k)]
                low, high = whole(start[u(e)]), start[u(e)] + length[u(e)]
                length[u(e)] = 0
            else:
                low, high = start[pivot] + k, start[pivot] + length[pivot]
            for p in range(low, high):
                i = pool[u(p)]
                if weight[u(i)] > 0:
                    size += weight[u(i)]
                    weight[u(i)], pool[u(free)] = -weight[u(i)], i
                    free += 1
                    leave(i)

        # How much of each older element lies outside the new one.
        for q in range(head, free):
            i = pool[u(q)]
            for p in range(start[u(i)], start[u(i)] + elements[u(i)]):
                e = u(pool[u(p)])
                known = outside[e] if stamp[e] == count else degree[e]
                outside[e], stamp[e] = known + weight[u(i)], count

        for q in range(head, free):
            i = pool[u(q)]
            low = end = whole(start[u(i)])
            reach = mark = 0
            for p in range(low, low + elements[u(i)]):
                e = pool[u(p)]
                if length[u(e)] and outside[u(e)] > 0:
                    reach, mark, pool[u(end)] = reach + outside[u(e)], mark + e, e
                    end += 1
                else:
                    length[u(e)] = 0
            middle = end
            for p in range(low + elements[u(i)], low + length[u(i)]):
                j = pool[u(p)]
                if weight[u(j)] > 0:
                    reach, mark, pool[u(end)] = reach + weight[u(j)], mark + j, j
                    end += 1
            if end == low:  # it has no other neighbours, so it goes with the pivot
                left, size = left + weight[u(i)], size + weight[u(i)]
                merged[u(i)], weight[u(i)], length[u(i)] = pivot, 0, 0
                continue
            pool[u(end)] = pool[u(middle)]
            pool[u(middle)] = pool[u(low)]
            pool[u(low)] = pivot
            elements[u(i)], length[u(i)] = middle - low + 1, end - low + 1
            degree[u(i)] = min(degree[u(i)], reach)
            before[u(i)] = slot = np.uint32(mark) % np.uint32(n)
            after[u(i)], bucket[slot] = bucket[slot], i

        # Nodes with the same lists have the same sum of entries.
        for q in range(head, free):
            if not weight[u(pool[u(q)])]:
                continue
            slot = np.uint32(before[u(pool[u(q)])])
            i, bucket[slot] = bucket[slot], -1
            while i >= 0 and after[u(i)] >= 0:
                compared += 1
                for p in range(start[u(i)] + 1, start[u(i)] + length[u(i)]):
                    seen[u(pool[u(p)])] = compared
                last, j = i, after[u(i)]
                while j >= 0:
                    same = length[u(j)] == length[u(i)] and elements[u(j)] == elements[u(i)]
                    p = start[u(j)] + 1
                    while same and p < start[u(j)] + length[u(j)]:
                        same = seen[u(pool[u(p)])] == compared
                        p += 1
                    if same:
                        weight[u(i)] += weight[u(j)]
                        merged[u(j)], weight[u(j)], length[u(j)] = i, 0, 0
                        after[u(last)] = after[u(j)]
                    else:
                        last = j
                    j = after[u(j)]
                i = after[u(i)]

        end = head
        for q in range(head, free):
            i = pool[u(q)]
            if weight[u(i)]:
                weight[u(i)] = -weight[u(i)]
                degree[u(i)] = min(degree[u(i)] + size, left) - weight[u(i)]
                enter(i, degree[u(i)])
                least, pool[u(end)] = min(least, degree[u(i)]), i
                end += 1
        start[pivot], length[pivot], degree[pivot], free = head, end - head, size, end
        count += 1

    for i in range(n):
        root = whole(i)
        while merged[root] >= 0:
            root = whole(merged[root])
        j = whole(i)
        while merged[j] >= 0:
            following = whole(merged[j])
            merged[j], j = root, following
        turn[i] = turn[root]
