"""Values, Jacobian and Hessian of `Rows`, on sparsity patterns that are worked out once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..arrays import (
    Floats,
    Ints,
    Sparse,
    entry_rows,
    locate,
    magnitudes,
    positions,
    row_maxima,
    scatter,
    sparse,
    with_values,
)
from .jets import Jet
from .rows import Rows

_NONE = np.zeros(0, np.int32)


class Linearized(Protocol):
    """A function's values at one point, and products with its Jacobian J there."""

    @property
    def values(self) -> Floats: ...

    def times(self, dx: Floats) -> Floats: ...

    def pull(self, y: Floats) -> Floats:
        """J'y."""

    def pull_size(self, y: Floats) -> Floats:
        """|J|'|y|."""

    def row_maxima(self) -> Floats: ...


class Function(ABC):
    """`rows` as a function of the variables in `free`; the others keep their values in `base`."""

    def __init__(self, rows: Rows, base: Floats, free: Ints | None = None) -> None:
        self.rows = rows
        self.base = np.array(base, float)
        self.free = np.arange(rows.size) if free is None else free
        self._terms = [t for t in (t.pruned() for t in rows.terms) if t.count]
        self.is_linear = not self._terms

    def take_over(self, rows: Rows, base: Floats, free: Ints) -> bool:
        """Whether this is the same function, but for the `base`, which it then takes."""
        if is_same := np.array_equal(self.free, free) and self.rows.same_as(rows):
            self.base = np.array(base, float)
        return is_same

    def full(self, x: Floats) -> Floats:
        """The whole variable vector, with x in the free places."""
        out = self.base.copy()
        out[self.free] = x
        return out

    def values(self, x: Floats) -> Floats:
        return self.rows(self.full(x))

    @abstractmethod
    def at(self, x: Floats, second: bool = False) -> Linearized: ...


class Evaluator(Function):
    """A function whose Jacobian is a SciPy matrix."""

    def __init__(self, rows: Rows, base: Floats, free: Ints | None = None) -> None:
        super().__init__(rows, base, free)
        self._place = positions(self.free, rows.size)
        self._plan_jacobian(self._place, [t.shape() for t in self._terms])
        self._transposed = self.pattern.T

    def at(self, x: Floats, second: bool = False) -> Point:
        """Values and Jacobian at x; with `second`, Hessians too."""
        full = self.full(x)
        values = self.rows.linear @ full
        if self.is_linear:
            return Point(values, self.pattern, self, [])
        outputs = [t.differentiate(full, second) for t in self._terms]
        slopes, start = np.empty(self._spread.shape[1]), 0
        for t, group in zip(self._terms, outputs, strict=True):
            values += t.weights @ np.concatenate([jet.value for jet in group])
            for jet in group:
                for slope in jet.gradient.values():
                    slopes[start : start + t.count] = slope
                    start += t.count
        entries = (self._spread @ slopes)[:-1]
        entries += self.pattern.data
        return Point(values, with_values(self.pattern, entries), self, outputs)

    def _plan_jacobian(self, place: Ints, shapes: list[tuple[Jet, ...]]) -> None:
        """Sets `pattern`, holding the linear part, and the map from slopes to its entries."""
        linear = self.rows.linear
        self.pattern = linear[:, self.free] if len(self.free) < self.rows.size else linear.copy()
        self.pattern.sum_duplicates()
        if self.is_linear:
            return
        # Each site is a row with one argument of one term. All the term's outputs share it.
        linear = self.pattern
        rows, columns, count = [entry_rows(linear)], [linear.indices], linear.nnz
        sites, sources, weights, start = [], [], [], 0
        for t, shape in zip(self._terms, shapes, strict=True):
            placed = place[t.columns]
            known: dict[tuple[int, int], slice] = {}
            blocks = (
                [t.weights[:, k * t.count : (k + 1) * t.count] for k in range(len(shape))]
                if len(shape) > 1
                else [t.weights]
            )
            for k, (jet, block) in enumerate(zip(shape, blocks, strict=True)):
                twin = next(
                    j for j, other in enumerate(blocks) if j == k or _same_pattern(block, other)
                )
                row, term = entry_rows(block), block.indices.astype(np.intp)
                for a in jet.gradient:
                    if (twin, a) not in known:
                        known[twin, a] = slice(count, count := count + block.nnz)
                        rows.append(row)
                        columns.append(placed[a][term])
                    sites.append(known[twin, a])
                    sources.append(block.indices + start)
                    weights.append(block.data)
                    start += t.count
        r, c = np.concatenate(rows), np.concatenate(columns)
        keep = c >= 0
        r, c = r[keep], c[keep]
        self.pattern = sparse(1.0, r, c, linear.shape)
        # Slopes by fixed variables land in one spare entry at the end.
        at = np.full(count, self.pattern.nnz, np.int32)
        at[keep] = locate(self.pattern, r, c)
        self.pattern.data = scatter(at[: linear.nnz], linear.data, self.pattern.nnz)
        places = np.concatenate([at[span] for span in sites]), np.concatenate(sources)
        self._spread = sp.coo_array(
            (np.concatenate(weights), places), (self.pattern.nnz + 1, start)
        )

    @cached_property
    def hessian_pattern(self) -> tuple[Ints, Ints]:
        """Rows and columns in the upper triangle, with repeats."""
        place, self._pairs = self._place, [t.bent_pairs() for t in self._terms]
        first, second, mixed = [_NONE], [_NONE], [np.zeros(0, bool)]
        for t, pairs in zip(self._terms, self._pairs, strict=True):
            placed = place[t.columns]
            for a, b in pairs:
                first.append(placed[a])
                second.append(placed[b])
                mixed.append(np.full(t.count, a != b))
        i, j = np.concatenate(first), np.concatenate(second)
        self._hessian_size, self._sums = len(i), [t.weights.T for t in self._terms]
        self._kept = np.flatnonzero((i >= 0) & (j >= 0))
        # One variable in two arguments puts a mixed derivative on the diagonal twice.
        self._doubled = np.flatnonzero((i == j) & np.concatenate(mixed))
        return np.minimum(i, j)[self._kept], np.maximum(i, j)[self._kept]

    def _hessian(self, outputs: list[tuple[Jet, ...]], y: Floats) -> Floats:
        _ = self.hessian_pattern
        out, start = np.zeros(self._hessian_size), 0
        for t, sums, group, pairs in zip(
            self._terms, self._sums, outputs, self._pairs, strict=True
        ):
            multipliers = (sums @ y).reshape(len(group), t.count)
            for pair in pairs:
                for jet, multiplier in zip(group, multipliers, strict=True):
                    if jet.hessian and pair in jet.hessian:
                        out[start : start + t.count] += multiplier * jet.hessian[pair]
                start += t.count
        out[self._doubled] *= 2
        return out.take(self._kept, mode="clip")


@dataclass(frozen=True)
class Point:
    """The function and its derivatives at one point."""

    values: Floats
    jacobian: Sparse
    _evaluator: Evaluator
    _outputs: list[tuple[Jet, ...]]

    @cached_property
    def transposed(self) -> Sparse:
        return with_values(self._evaluator._transposed, self.jacobian.data)

    def times(self, dx: Floats) -> Floats:
        return self.jacobian @ dx

    def pull(self, y: Floats) -> Floats:
        return self.transposed @ y

    def pull_size(self, y: Floats) -> Floats:
        return magnitudes(self.transposed) @ np.abs(y)

    def row_maxima(self) -> Floats:
        return row_maxima(self.jacobian)

    def hessian(self, y: Floats) -> Floats:
        """The Hessian of y'f, as values for the evaluator's `hessian_pattern`."""
        return self._evaluator._hessian(self._outputs, y)


def _same_pattern(a: Sparse, b: Sparse) -> bool:
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
