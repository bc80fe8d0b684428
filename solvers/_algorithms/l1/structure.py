"""Recognise an L1 fit in a problem's arrays, in its primal or its dual form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._calculus.rows import Rows, stack
from ..._linalg.gain import product_count
from ...arrays import Bools, Floats, Ints, entry_rows, scatter, selection, sparse
from ..problem import Problem


@dataclass(frozen=True, eq=False)
class Fit:
    """Minimise cost'x + offset + up'max(r, 0) + down'max(-r, 0), with r = target - rows(x).

    An infinite weight makes that side a hard constraint. Only `free` entries of `base` move.
    `sense` is -1 when the user's problem is this one's dual.
    """

    rows: Rows
    base: Floats
    free: Ints
    target: Floats
    up: Floats
    down: Floats
    cost: Floats
    offset: float
    sense: float = 1.0

    @property
    def fills_gain(self) -> bool:
        """Whether a few long rows in a sparse problem would make the gain matrix dense."""
        matrix = self.rows.linear
        is_dense = 4 * matrix.nnz > matrix.shape[0] * len(self.free)
        return not is_dense and product_count(matrix) > 100 * matrix.nnz + 10**5

    def likely_met(self, y: Floats, residual: Floats) -> Ints:
        """The rows of the vertex near an interior point: small residuals, with room to pull."""
        room = np.minimum(self.up - y, y + self.down)
        nearness = np.where(room > 0, (np.abs(residual) + 1e-14) / room, np.inf)
        return np.argsort(nearness)[: len(self.free)]


@dataclass(frozen=True)
class Form:
    name: str
    fit: Fit
    recover: Callable[[Floats, Floats, Bools], tuple[Floats, Floats]]  # x, y, exactly met rows


def find_l1(problem: Problem) -> Form | None:
    if problem.objective.terms or not problem.rows.count:
        return None
    slacks = _find_slacks(problem)
    if len(slacks[0].rows) and len(slacks[1].rows):
        form = primal_form(problem, slacks)
        soft = int(np.isfinite(form.fit.up + form.fit.down).sum())
        if _mostly_soft(soft, len(form.fit.up) - soft, len(form.fit.free)):
            return form
    return (_dual(problem) or _envelope(problem)) if problem.is_linear else None


def _mostly_soft(soft: int, hard: int, unknowns: int) -> bool:
    return unknowns > 0 and 2 * soft >= unknowns and 4 * soft >= hard


@dataclass(frozen=True)
class _Slacks:
    """Nonnegative variables that each absorb one sign of one row's residual."""

    rows: Ints
    columns: Ints
    entries: Floats

    def weights(self, problem: Problem) -> Floats:
        out = np.full(problem.rows.count, np.inf)
        out[self.rows] = problem.cost[self.columns] / np.abs(self.entries)
        return out


def _find_slacks(problem: Problem) -> list[_Slacks]:
    matrix, row = problem.rows.linear, entry_rows(problem.rows.linear)
    candidate = np.bincount(matrix.indices, minlength=matrix.shape[1]) == 1
    candidate &= (problem.lower == 0) & (problem.upper == np.inf) & (problem.cost >= 0)
    candidate &= ~problem.rows.nonlinear_columns()
    usable = candidate[matrix.indices] & (problem.row_lower == problem.row_upper)[row]
    found = []
    for side in (matrix.data > 0, matrix.data < 0):
        at = np.flatnonzero(usable & side)
        at = at[np.diff(row[at], append=-1) != 0]  # one per row
        found.append(_Slacks(row[at], matrix.indices[at], matrix.data[at]))
    return found


def primal_form(problem: Problem, slacks: list[_Slacks] | None = None) -> Form:
    """Rows of the form h(x) + eta - rho = z, beside any other rows and bounds."""
    above, below = slacks or _find_slacks(problem)
    up, down = above.weights(problem), below.weights(problem)
    unknown = problem.lower != problem.upper
    unknown[above.columns] = unknown[below.columns] = False
    equal = np.flatnonzero(problem.row_lower == problem.row_upper)
    ranged = problem.row_lower != problem.row_upper
    floors, ceilings = _finite(problem.row_lower, ranged), _finite(problem.row_upper, ranged)
    lows, highs = _finite(problem.lower, unknown), _finite(problem.upper, unknown)
    source = np.concatenate([equal, floors, ceilings])
    base = problem.start_in_bounds()
    base[above.columns] = base[below.columns] = 0.0
    rows = problem.rows.take(source) if ranged.any() else problem.rows
    bounds = Rows(selection(np.concatenate([lows, highs]), len(base)))
    limits = problem.row_lower[floors], problem.row_upper[ceilings]
    limits += problem.lower[lows], problem.upper[highs]  # type: ignore[assignment]
    is_floor = np.repeat([True, False, True, False], [len(limit) for limit in limits])
    fit = Fit(
        stack([rows, bounds]),
        base,
        np.flatnonzero(unknown),
        target=np.concatenate([problem.row_lower[equal], *limits]),
        up=np.concatenate([up[equal], np.where(is_floor, np.inf, 0.0)]),
        down=np.concatenate([down[equal], np.where(is_floor, 0.0, np.inf)]),
        cost=problem.cost[unknown],
        offset=problem.value(np.where(unknown, 0.0, base)),
    )

    def recover(x: Floats, y: Floats, met: Bools) -> tuple[Floats, Floats]:
        if len(above.rows) + len(below.rows):
            residual = problem.row_lower - problem.rows(x)
            residual[equal[met[: len(equal)]]] = 0.0
            for slacks in (above, below):
                x[slacks.columns] = np.maximum(residual[slacks.rows] / slacks.entries, 0.0)
        return x, scatter(source, y[: len(source)], problem.rows.count)

    return Form("primal", fit, recover)


def _finite(bounds: Floats, among: Bools) -> Ints:
    return np.flatnonzero(np.isfinite(bounds) & among)


def _dual(problem: Problem) -> Form | None:
    """Wagner's form: maximise z'p with H'p = 0 and -w <= p <= w."""
    if not np.array_equal(problem.row_lower, problem.row_upper) or problem.row_lower.any():
        return None
    lower, upper = problem.lower, problem.upper
    soft = int(((lower < 0) & (upper > 0) & np.isfinite(upper - lower)).sum())
    unknowns = problem.rows.count
    if (lower > 0).any() or (upper < 0).any():
        return None
    if not _mostly_soft(soft, len(lower) - soft, unknowns):
        return None
    zeros = np.zeros(unknowns)
    rows = Rows(problem.rows.linear.T.tocsr())
    target, offset = -problem.cost, -problem.offset
    fit = Fit(rows, zeros, np.arange(unknowns), target, upper, -lower, zeros, offset, sense=-1.0)
    return Form("dual", fit, lambda x, y, _: (np.clip(y, lower, upper), -x))


def _envelope(problem: Problem) -> Form | None:
    """The textbook form -t <= Hx - z <= t, with each t in its own two rows and nothing else."""
    one_sided = np.isfinite(problem.row_lower) != np.isfinite(problem.row_upper)
    if not one_sided.all():
        return None
    # Each row as a'x >= b.
    flip = np.where(np.isfinite(problem.row_lower), 1.0, -1.0)
    bound = np.where(flip > 0, problem.row_lower, -problem.row_upper)
    matrix = sp.diags_array(flip) @ problem.rows.linear
    by_column, size = matrix.tocsc(), problem.rows.size
    is_t = (np.diff(by_column.indptr) == 2) & (problem.cost > 0)
    is_t &= (problem.lower <= 0) & (problem.upper == np.inf)
    t, unknown = np.flatnonzero(is_t), np.flatnonzero(~is_t)
    at = by_column.indptr[t]
    first, second, a = by_column.indices[at], by_column.indices[at + 1], by_column.data[at]
    count = problem.rows.count
    if 2 * len(t) != count or len(np.union1d(first, second)) != count or not len(unknown):
        return None
    rest = matrix @ sparse(1.0, unknown, unknown, (size, size))
    mirrored = not (rest[first] + rest[second]).count_nonzero()
    mirrored &= np.array_equal(bound[first], -bound[second])
    mirrored &= bool((a > 0).all()) and np.array_equal(a, by_column.data[at + 1])
    if not mirrored or np.isfinite([problem.lower[unknown], problem.upper[unknown]]).any():
        return None
    weights, cost = problem.cost[t] / a, problem.cost[unknown]
    rows, target, base = Rows(rest[first]), bound[first], np.zeros(size)
    fit = Fit(rows, base, unknown, target, weights, weights, cost, problem.offset)

    def recover(x: Floats, y: Floats, _: Bools) -> tuple[Floats, Floats]:
        x[t] = np.abs(target - rows(x)) / a
        duals = np.empty(count)
        duals[first], duals[second] = (weights + y) / 2, (weights - y) / 2
        return x, duals * flip

    return Form("envelope", fit, recover)
