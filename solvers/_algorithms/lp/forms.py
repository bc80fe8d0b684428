"""Which columns stay in the Newton system, and in what order it is factored.

With no columns kept these are the normal equations, and with all the augmented system.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._linalg.factor import Work
from ...arrays import Bools, Ints, entry_rows
from ...compiling import kernels_pay
from ..monitor import Monitor
from ..workspace import Workspace
from .passes import CompiledPasses, Passes
from .standard import StandardLp

if TYPE_CHECKING:
    from ..._linalg.ordering import Ordering

_WEIGHT = 4  # an LP takes about as long as an estimate with this many times its nonzeros
_SHORT = 2  # entries of a column whose elimination adds no more edges than it removes
_STEADIER = 1.25  # how much dearer the normal equations may be, and still be chosen
_DENSER = 10  # the same for their edges, once a solve has stalled
_PIVOTABLE = 4000  # rows and columns; pivoting may fill the factor in completely
_STILL_GOOD = 1.2  # times its first size and cost, up to which an order is kept


class Form(NamedTuple):
    passes: Passes
    ordering: "Ordering | None" = None
    pivoted: bool = False

    def pivoting(self, lp: StandardLp, work: Work, is_last: bool = False) -> "Form | None":
        """The augmented system for a pivoted factorisation, if that is sure to be quick.

        A last resort may be slow, and is tried on ten times the size.
        """
        most = _PIVOTABLE * (10 if is_last else 1)
        if self.pivoted or work.factorizer or sum(lp.A.shape) > most:
            return None
        return Form(Passes(lp, np.ones(len(lp.c), bool)), pivoted=True)


class _Order(NamedTuple):
    """An ordering by the labels of its unknowns, which outlives a change in presolve."""

    labels: Ints
    method: str
    cost: float


def choose_form(
    lp: StandardLp,
    asked: str,
    monitor: Monitor,
    workspace: Workspace,
    labels: Ints,
    steadiest: bool = False,
) -> Form:
    """The cheapest by counted fill, of the forms and orders that are worth counting.

    `labels` names each row and then each column, the same from solve to solve.
    """
    candidates, lengths = _candidates(lp, asked), np.diff(lp.At.indptr).astype(np.int64)
    edges = [int(np.where(k, 2 * lengths, lengths * (lengths - 1)).sum()) for k in candidates]
    if steadiest and edges[0] < _DENSER * edges[-1]:
        del candidates[1:], edges[1:]
    size = lp.A.nnz + (0 if lp.Q is None else lp.Q.nnz)
    if monitor.work.factorizer or not len(lp.b) or not kernels_pay(_WEIGHT * size):
        return Form(Passes(lp, candidates[0]))
    if workspace.order and (form := _adapted(lp, workspace.order, candidates, labels)):
        monitor.say("The ordering is as before")
        return form
    passes, ordering = _cheapest(lp, candidates, edges, monitor)
    monitor.say(
        f"Newton system: {len(passes.kept)} columns kept; {ordering.method}, "
        f"{ordering.entries} entries, {ordering.operations:.1e} operations"
    )
    unknowns = _unknowns(passes, labels)[ordering.order]
    workspace.order = _Order(unknowns, ordering.method, ordering.cost)
    return Form(passes, ordering)


def _candidates(lp: StandardLp, asked: str) -> list[Bools]:
    """The normal equations with dense columns set apart, then nearly the augmented system."""
    m, n = lp.A.shape
    needed, unweighted = np.full(n, asked == "augmented"), lp.unheld
    if lp.Q is not None:
        needed[lp.Q.indices[lp.Q.indices != entry_rows(lp.Q)]] = True
        unweighted = unweighted & (lp.Q.diagonal() == 0)
    if asked != "auto":
        return [needed]
    lengths = np.diff(lp.At.indptr)
    needed |= unweighted
    dense = lengths > max(40, 10 * lengths.mean() if n else 0)
    normal, augmented = needed | (dense & (dense.sum() < m / 2)), needed | (lengths > _SHORT)
    return [normal] if np.array_equal(normal, augmented) else [normal, augmented]


def _cheapest(
    lp: StandardLp, candidates: list[Bools], edges: list[int], monitor: Monitor
) -> "tuple[Passes, Ordering]":
    from ..._linalg.ordering import Graph, improved, minimum_degree

    best: tuple[Passes, Ordering] | None = None
    least = np.inf
    # The normal equations are the steadier, so they go first unless they are much the denser.
    for k in sorted(range(len(edges)), key=lambda k: edges[k] * (1 + 2 * k)):
        handicap = _STEADIER**k
        if best and not best[1].may_lose_to(len(lp.b) + candidates[k].sum(), edges[k], handicap):
            break
        monitor.check_time()
        passes = CompiledPasses(lp, candidates[k])
        ordering = minimum_degree(Graph(passes.pattern))
        if handicap * (ordering.cost - ordering.fill_cost) < least:
            ordering = improved(ordering, monitor.seconds_left())
        if handicap * ordering.cost < least:
            best, least = (passes, ordering), handicap * ordering.cost
    assert best
    return best


def _unknowns(passes: Passes, labels: Ints) -> Ints:
    m = len(passes.lp.b)
    return np.append(labels[:m], labels[m + passes.kept])


def _adapted(lp: StandardLp, earlier: _Order, candidates: list[Bools], labels: Ints) -> Form | None:
    """The earlier order, with any new unknowns first, if it is still about as good."""
    from ..._linalg.ordering import Graph, Ordering

    rank = np.full(max(labels.max(), earlier.labels.max()) + 1, -1)
    rank[earlier.labels] = np.arange(len(earlier.labels))
    was_kept = rank[labels[len(lp.b) :]] >= 0
    passes = CompiledPasses(
        lp, min(candidates, key=lambda kept: np.count_nonzero(kept != was_kept))
    )
    ranks = rank[_unknowns(passes, labels)]
    if _STILL_GOOD * np.count_nonzero(ranks >= 0) < max(len(earlier.labels), len(ranks)):
        return None
    ordering = Ordering(Graph(passes.pattern), np.argsort(ranks, kind="stable"), earlier.method)
    return Form(passes, ordering) if ordering.cost <= _STILL_GOOD * earlier.cost else None
