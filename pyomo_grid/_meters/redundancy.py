"""Which readings check which: critical readings, and sets whose errors cannot be told apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._network.tables.grid import components, loops_joined
from ..solvers.arrays import Bools, Floats, Ints, Sparse, largest, positions
from ..solvers.linalg import Ldl, normal_matrix
from .decoupled import ZERO, HalfModel, Halves

# With more rejected readings than this on unobservable ground, a scan is beyond sorting out.
_MOST_LOOSE = 500
_FEW = 50  # groups of buses; a search for loops among them would cost more than it saves


@dataclass(frozen=True)
class Redundancy:
    """`group` numbers from 1 each set of a rejected reading and those that it alone checked."""

    critical: Bools
    group: Ints


def critical_readings(both: Halves, count: int) -> Bools:
    none = np.zeros(count, bool)
    return redundancy(both, none, none).critical


def needed(both: Sequence[HalfModel], rejected: Bools, dislike: Floats | None = None) -> Bools:
    """The fewest `rejected` readings that keep all in sight, and of those the least disliked."""
    out = np.zeros(len(rejected), bool)
    for half in both:
        if not (gone := rejected[half.rows]).any():
            continue
        rest, lost = half.among(~gone), half.among(gone)
        if largest(null := rest.null_vectors()) <= ZERO:
            continue
        matrix = lost.matrix(np.arange(half.grid.buses + 1))[:, :-1]
        loose = np.flatnonzero(np.abs(matrix @ null).max(axis=1) > ZERO)
        if 1 < len(loose) <= _MOST_LOOSE:
            if dislike is not None:
                loose = loose[np.argsort(dislike[lost.rows[loose]], kind="stable")]
            loose = loose[_independent(matrix[loose] @ rest.null_vectors(len(loose) + 2))]
        out[lost.rows[loose]] = True
    return out


def _independent(rows: Floats) -> Bools:
    """The rows that are no combination of those before them."""
    rows, out = rows / np.linalg.norm(rows, axis=1, keepdims=True), np.zeros(len(rows), bool)
    for k, row in enumerate(rows):
        if (size := np.linalg.norm(row)) > 1e-5:
            out[k], unit = True, row / size
            rows[k + 1 :] -= np.outer(rows[k + 1 :] @ unit, unit)
    return out


def are_plainly_checked(both: Halves, rejected: Bools, marked: Bools) -> bool:
    """A quick proof that none of the `marked` among the `rejected` readings is in a set."""
    return all(
        half.among(marked[half.rows]).are_fixed_by(half.among(~rejected[half.rows]).checked)
        for half in both
        if marked[half.rows].any()
    )


def redundancy(both: Halves, rejected: Bools, unused: Bools) -> Redundancy:
    """The readings that are `unused` in the fit are among the `rejected`, and check nothing."""
    count = len(rejected)
    critical, links = np.zeros(count, bool), [np.zeros((2, 0), int)]
    for half in both:
        rest = half.among(~rejected[half.rows])
        if rest.is_seen_twice() or not rest.checked.any():
            continue
        gone = (rejected & ~needed([half], rejected, unused * 1.0))[half.rows]
        rest = rest if gone.sum() == len(half.rows) - len(rest.rows) else half.among(~gone)
        core = _Core(rest)
        alone = core.critical()
        critical[rest.rows[alone]] = True
        if len(alone) and gone.any():
            lost = half.among(gone)
            ours, theirs = core.checked_by(alone, lost)
            links.append(np.array([rest.rows[ours], lost.rows[theirs]]))
    checked, checking = np.hstack(links)
    critical[checked[~unused[checking]]] = False
    group = np.zeros(count, int)
    if len(checked):
        members, ends = np.unique([checked, checking], return_inverse=True)
        group[members] = 1 + components(len(members), *ends.reshape(2, -1))
    return Redundancy(critical & ~unused, group)


class _Core:
    """A half with its plainly checked parts, and each loop of flows and states, shrunk to a point.

    A reading on such a loop is never critical, and what is left is small.
    """

    def __init__(self, half: HalfModel) -> None:
        label = half.checked
        if label.max() > _FEW:
            label = _without_loops(half, label)
        self._label, self._moving = label, np.delete(np.arange(label.max() + 1), label[-1])
        matrix = self._shrunk(half)
        self._rows = np.flatnonzero(np.diff(matrix.indptr))
        self._place, self._matrix = positions(self._rows, len(half.rows)), matrix[self._rows]
        if len(self._rows):
            gain = normal_matrix(self._matrix, 1e-13)
            self._factor = Ldl(gain)
            self._factor.factor(gain.data)

    def critical(self) -> Ints:
        """The places in the half's `rows` whose residual is zero whatever their value."""
        if not len(self._rows):
            return self._rows
        residuals = np.random.default_rng(2).standard_normal((2, len(self._rows)))
        for residual in residuals:
            residual -= self._matrix @ self._fit(residual)
        return self._rows[np.abs(residuals).max(axis=0) < ZERO]

    def checked_by(self, critical: Ints, lost: HalfModel) -> tuple[Ints, Ints]:
        """Pairs of a critical reading and a lost one that sees what only the first holds."""
        others, matrix, pairs = self._shrunk(lost), self._matrix, [np.zeros((2, 0), int)]
        # One solve shows which critical readings any lost one leans on.
        pull = others.T @ np.random.default_rng(3).uniform(1, 2, others.shape[0])
        levels = self._factor.solve(pull)
        levels += self._factor.solve(pull - matrix.T @ (matrix @ levels))
        for row in critical[np.abs(matrix @ levels)[self._place[critical]] > 100 * ZERO]:
            error = np.zeros(len(self._rows))
            error[self._place[row]] = 1.0
            seeing = np.flatnonzero(np.abs(others @ self._fit(error)) > 100 * ZERO)
            pairs.append(np.array([np.full(len(seeing), row), seeing]))
        ours, theirs = np.hstack(pairs)
        return ours, theirs

    def _shrunk(self, half: HalfModel) -> Sparse:
        matrix = half.matrix(self._label)[:, self._moving]
        matrix.eliminate_zeros()
        return matrix

    def _fit(self, values: Floats) -> Floats:
        """Least squares, refined because the gain matrix of a long chain loses many digits."""
        matrix, levels = self._matrix, np.zeros(self._matrix.shape[1])
        for _ in range(6):
            step = self._factor.solve(matrix.T @ values)
            levels, values = levels + step, values - (change := matrix @ step)
            if largest(change) < 1e-2 * ZERO:
                break
        return levels


def _without_loops(half: HalfModel, label: Ints) -> Ints:
    grid, size = half.grid, label.max() + 1
    # The ground becomes a ring of nodes, since SciPy's search takes quadratic time at one node
    # with many edges.
    tied = np.full(len(half.states), grid.buses)
    edges = label[np.array([grid.start[half.flows], grid.end[half.flows]])]
    edges = np.hstack([edges, label[np.array([half.states, tied])]])
    edges = edges[:, edges[0] != edges[1]]
    grounded = edges == label[-1]
    ring = np.append(label[-1], size + np.arange(grounded.sum() + 2))
    edges[grounded] = ring[3:]
    starts, ends = np.hstack([edges, [ring, np.roll(ring, 1)]])
    return loops_joined(ring[-1] + 1, starts, ends)[label]
