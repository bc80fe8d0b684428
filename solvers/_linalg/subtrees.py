"""The subtrees of an elimination tree, shared out between threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..arrays import Floats, Ints, scatter

SHARED = 500_000  # entries of a factor from which threads repay their start
_MOST_THREADS = 4  # the top of the tree is left to one, so more gain little
_WORTHWHILE = 0.8  # of one thread's time


def split(
    heads: Ints, parent: Ints, sizes: Ints, costs: Floats, threads: int
) -> tuple[Ints, list[Ints]]:
    """The panels at the top, and those of each thread, which are none if that gains little.

    Panels start at `heads`. The others are by column in postorder; `sizes` are of the subtrees.
    """
    last, own = heads[1:] - 1, np.arange(len(heads) - 1, dtype=np.int32)
    before, threads = np.append(0.0, np.cumsum(costs)), min(threads, _MOST_THREADS)
    weights = before[last + 1] - before[last + 1 - sizes[last]]
    above = np.where(parent[last] < 0, np.inf, weights[np.searchsorted(last, parent[last])])
    best, least = (own, list[Ints]()), _WORTHWHILE * before[-1]
    for most in before[-1] / threads * np.array([1.2, 0.6, 0.3, 0.1]):
        roots = np.flatnonzero((weights <= most) & (above > most))
        if not len(roots):
            break
        ends = np.cumsum(weights[roots])
        thread = ((ends - weights[roots] / 2) * threads / ends[-1]).astype(np.intp)
        if (time := before[-1] - ends[-1] + scatter(thread, weights[roots], threads).max()) < least:
            below = own[weights <= most]
            taker = thread[np.searchsorted(roots, below)]
            best, least = (own[weights > most], [below[taker == k] for k in range(threads)]), time
    return best


def in_threads(work: Callable[[Ints, int], None], parts: list[Ints]) -> None:
    """Call `work` with each part and its number, at the same time."""
    if parts:
        with ThreadPoolExecutor(len(parts) - 1) as pool:
            others = pool.map(work, parts[1:], range(1, len(parts)))
            work(parts[0], 0)
            list(others)
