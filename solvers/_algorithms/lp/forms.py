"""Which columns stay in the Newton system, and in what order it is factored.

With no columns kept these are the normal equations, and with all the augmented system.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.factor import Work
from ...arrays import Bools, Ints, Sparse, entry_rows, sparse, with_values
from ...compiling import kernels_pay
from ..monitor import Monitor
from .standard import StandardLp

if TYPE_CHECKING:
    from ..._linalg.ordering import Ordering

_WEIGHT = 8  # an LP takes about as long as an estimate with this many times its nonzeros
_SHORT = 2  # entries of a column whose elimination adds no more edges than it removes
_STEADIER = 1.25  # how much dearer the normal equations may be, and still be chosen
_DENSER = 10  # the same for their edges, once a solve has stalled
_PIVOTABLE = 4000  # rows and columns; pivoting may fill the factor in completely
_STILL_GOOD = 1.2  # times its earlier cost, up to which the last order is kept


class Form(NamedTuple):
    """`labels` names each row and column of the LP, the same from solve to solve."""

    kept: Bools
    labels: Ints
    ordering: "Ordering | None" = None
    pivoted: bool = False

    def pivoting(self, lp: StandardLp, work: Work) -> "Form | None":
        """The augmented system for a pivoted factorisation, if that is sure to be quick."""
        if self.pivoted or work.factorizer or sum(lp.A.shape) > _PIVOTABLE:
            return None
        return Form(np.ones(len(lp.c), bool), self.labels, pivoted=True)

    def nodes(self) -> Ints:
        """The labels of the system's unknowns."""
        return self.labels[np.append(np.ones(len(self.labels) - len(self.kept), bool), self.kept)]


def choose_form(
    lp: StandardLp,
    asked: str,
    labels: Ints,
    monitor: Monitor,
    earlier: Form | None,
    steadiest: bool = False,
) -> Form:
    """The cheapest by counted fill, of the forms and orders that are worth counting."""
    candidates = _candidates(lp, asked)
    lengths = np.diff(lp.At.indptr).astype(np.int64)
    edges = [int(np.where(k, 2 * lengths, lengths * (lengths - 1)).sum()) for k in candidates]
    if steadiest and edges[0] < _DENSER * edges[-1]:
        del candidates[1:], edges[1:]
    size = lp.A.nnz + (0 if lp.Q is None else lp.Q.nnz)
    if monitor.work.factorizer or not lp.A.shape[0] or not kernels_pay(_WEIGHT * size):
        return Form(candidates[0], labels)
    from ..._linalg.ordering import Graph, improved, minimum_degree

    if earlier and (form := _adapted(lp, earlier, candidates, labels)):
        monitor.say("The ordering is as before")
        return form
    best: tuple[float, Ordering, Bools] | None = None
    # The normal equations are the steadier, so they go first unless they are much the denser.
    for k in sorted(range(len(edges)), key=lambda k: edges[k] * (1 + 2 * k)):
        if best and not (best[1].repays(edges[k]) and edges[k] < 2 * best[1].entries):
            break
        monitor.check_time()
        ordering = minimum_degree(Graph(_pattern(lp, candidates[k])))
        handicap = _STEADIER**k
        if not best or handicap * (ordering.cost - ordering.fill_cost) < best[0]:
            ordering = improved(ordering, monitor.seconds_left())
        if not best or handicap * ordering.cost < best[0]:
            best = handicap * ordering.cost, ordering, candidates[k]
    assert best
    _, ordering, kept = best
    monitor.say(
        f"Newton system: {kept.sum()} columns kept; {ordering.method}, "
        f"{ordering.entries} entries, {ordering.operations:.1e} operations"
    )
    return Form(kept, labels, ordering)


def _candidates(lp: StandardLp, asked: str) -> list[Bools]:
    """The normal equations with dense columns set apart, then nearly the augmented system."""
    m, n = lp.A.shape
    needed, unweighted = np.full(n, asked == "augmented"), lp.bounds.free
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


def _pattern(lp: StandardLp, kept: Bools) -> Sparse:
    """The system's upper triangle, without regard to its diagonal."""
    m, marks = lp.A.shape[0], with_values(lp.At, np.ones(lp.At.nnz, bool))
    gone, stay = marks[np.flatnonzero(~kept)], marks[np.flatnonzero(kept)]
    normal = gone.T.tocsr() @ gone
    parts = [(normal.indices, entry_rows(normal)), (stay.indices, m + entry_rows(stay))]
    if lp.Q is not None:
        block = lp.Q[kept][:, kept]
        parts.append((m + block.indices, m + entry_rows(block)))
    rows, columns = (np.concatenate(side) for side in zip(*parts, strict=True))
    size, above = m + stay.shape[0], rows < columns
    return sp.csc_array(sparse(1.0, columns[above], rows[above], (size, size)).T)


def _adapted(lp: StandardLp, earlier: Form, candidates: list[Bools], labels: Ints) -> Form | None:
    """The earlier order, with any new unknowns first, if it is still about as good."""
    from ..._linalg.ordering import Graph, Ordering

    if earlier.ordering is None:
        return None
    rank = np.full(max(labels.max(), earlier.labels.max()) + 1, -1)
    rank[earlier.nodes()] = earlier.ordering.rank
    was_kept = rank[labels[lp.A.shape[0] :]] >= 0
    form = Form(min(candidates, key=lambda kept: np.count_nonzero(kept != was_kept)), labels)
    ranks, size = rank[form.nodes()], earlier.ordering.graph.size
    if min(np.count_nonzero(ranks >= 0) * _STILL_GOOD - max(size, len(ranks)), 0):
        return None
    order = np.argsort(ranks, kind="stable")
    ordering = Ordering(Graph(_pattern(lp, form.kept)), order, earlier.ordering.method)
    ordering.first_cost = earlier.ordering.first_cost or earlier.ordering.cost
    return (
        form._replace(ordering=ordering)
        if ordering.cost <= _STILL_GOOD * ordering.first_cost
        else None
    )
