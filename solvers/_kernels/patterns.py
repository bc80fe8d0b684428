"""From a sparse pattern to one of 2 by 2 blocks: pairs of columns are nodes, of rows sites.

A pattern is `pointers` and `members`, as in CSR, and its members need not be sorted.
"""

import numpy as np

from ..arrays import Ints
from ..compiling import kernel

_MOST_CANDIDATES = 64  # for the mate of one item
_ALIKE = 0.5  # of two items' members, the share that both must have to be mates


@kernel
def list_columns(pointers: Ints, terms: Ints, columns: Ints, ends: Ints, members: Ints) -> None:
    """Append to each row, at `ends`, the `columns[term]` of its terms; -1 is a fixed variable."""
    count = len(columns)
    for row in range(len(ends)):
        end = ends[row]
        for p in range(pointers[row], pointers[row + 1]):
            term = terms[np.uint64(p)]
            while term >= count:
                term -= count
            for a in range(columns.shape[1]):
                column = columns[np.uint64(term), a]
                members[end] = column
                end += np.uint32(column >= 0)
        ends[row] = end


@kernel
def compact(pointers: Ints, ends: Ints, members: Ints, seen: Ints) -> None:
    """Close the gaps that follow `ends`, and drop each row's repeats."""
    seen[:] = 0
    size = np.uint64(0)
    for row in range(len(ends)):
        start, pointers[row] = pointers[row], size
        for p in range(start, ends[row]):
            member = members[size] = members[p]
            size += np.uint64(seen[member] != row + 1)
            seen[member] = row + 1
    pointers[len(ends)] = size


@kernel
def transpose(pointers: Ints, members: Ints, starts: Ints, owners: Ints) -> None:
    """For each member, the rows that own it."""
    starts[:] = 0
    for p in range(pointers[-1]):
        starts[members[p]] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    for row in range(len(pointers) - 2, -1, -1):
        for p in range(pointers[row], pointers[row + 1]):
            starts[members[p]] -= 1
            owners[starts[members[p]]] = row


@kernel
def pair_twins(pointers: Ints, members: Ints, starts: Ints, mates: Ints, table: Ints) -> None:
    """Mate items with the same members, apart from those that no other item has.

    `mates` starts as each item itself. A clash of hashes only makes a poor pair.
    """
    table[:] = 0
    mask = np.uint64(len(table) // 2 - 1)
    for item in range(len(mates)):
        mark = np.uint64(0)
        for p in range(pointers[item], pointers[item + 1]):
            member = np.uint64(members[p])
            mixed = (member + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
            mark += mixed * np.uint64(starts[member + np.uint64(1)] - starts[member] > 1)
        if not mark:
            continue
        slot, key = (mark >> np.uint64(34)) & mask, np.uint32(mark >> np.uint64(4)) | np.uint32(1)
        while table[2 * slot] and table[2 * slot] != key:
            slot = (slot + np.uint64(1)) & mask
        waiting = table[2 * slot + 1]
        if waiting:
            mates[item], mates[waiting - 1] = waiting - 1, item
        table[2 * slot], table[2 * slot + 1] = key, 0 if waiting else item + 1


@kernel
def pair_alike(
    pointers: Ints, members: Ints, starts: Ints, owners: Ints, mates: Ints, seen: Ints
) -> None:
    """Mate items that are still alone with the most alike: a zero may hide from a twin."""
    seen[:] = 0
    for item in range(len(mates)):
        size = np.int64(pointers[item + 1]) - pointers[item]
        if mates[item] != item or size < 2:
            continue
        for p in range(pointers[item], pointers[item + 1]):
            seen[members[p]] = item + 1
        best, likeness, tried = np.int64(item), _ALIKE - 1e-9, 0
        for p in range(pointers[item], pointers[item + 1]):
            for q in range(starts[members[p]], starts[members[p] + 1]):
                other = owners[q]
                if other <= item or mates[other] != other:
                    continue
                tried += 1
                shared = 0
                for r in range(pointers[other], pointers[other + 1]):
                    shared += seen[members[r]] == item + 1
                share = shared / (size + pointers[other + 1] - pointers[other] - shared)
                if share > likeness:
                    best, likeness = np.int64(other), share
                if tried >= _MOST_CANDIDATES:
                    break
            if tried >= _MOST_CANDIDATES:
                break
        mates[item], mates[best] = best, item


@kernel
def list_nodes(
    pointers: Ints, members: Ints, sites: Ints, slots: Ints, starts: Ints, nodes: Ints, seen: Ints
) -> None:
    """The nodes of each site's two rows. Column k is half of node `slots[k] // 2`."""
    seen[:] = 0
    size = np.uint64(0)
    for site in range(len(sites)):
        starts[site] = size
        for half in range(2):
            row = sites[site, half]
            for p in range(pointers[row], pointers[row + 1]):
                node = nodes[size] = slots[members[p]] >> 1
                size += np.uint64(seen[node] != site + 1)
                seen[node] = site + 1
    starts[len(sites)] = size


@kernel
def list_neighbours(
    pointers: Ints, nodes: Ints, starts: Ints, owners: Ints, ends: Ints, out: Ints, seen: Ints
) -> None:
    """The upper triangle, in CSC, of the graph of nodes that share a site."""
    seen[:] = 0
    size = np.uint64(0)
    for node in range(len(seen)):
        ends[node] = size
        for q in range(starts[node], starts[node + 1]):
            for p in range(pointers[owners[q]], pointers[owners[q] + 1]):
                other = out[size] = nodes[p]
                size += np.uint64((other < node) & (seen[other] != node + 1))
                seen[other] = node + 1
        out[size] = node
        size += np.uint64(1)
    ends[len(seen)] = size


@kernel
def renumber(
    starts: Ints, owners: Ints, order: Ints, ends: Ints, nodes: Ints, reach: Ints, blocks: Ints
) -> None:
    """Number the nodes as they are eliminated, and list them so in each site, from `ends`.

    `blocks` gets the site and the place of each node's blocks, from `reach[node]`.
    """
    size = 0
    for rank in range(len(order)):
        reach[rank] = size
        for q in range(starts[order[rank]], starts[order[rank] + 1]):
            site = owners[q]
            nodes[ends[site]] = rank
            blocks[size, 0], blocks[size, 1] = site, ends[site]
            ends[site] += 1
            size += 1
    reach[len(order)] = size
