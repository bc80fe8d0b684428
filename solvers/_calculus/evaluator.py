"""Values, Jacobian and Hessian of `Rows`, on sparsity patterns that are worked out once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import (
    Floats,
    Ints,
    Sparse,
    entry_rows,
    locate,
    positions,
    scatter,
    sparse,
    with_values,
)
from .jets import Jet
from .rows import Rows, Terms

_NONE = np.zeros(0, np.int32)


class Evaluator:
    """`rows` as a function of the variables in `free`; the others keep their values in `base`."""

    def __init__(self, rows: Rows, base: Floats, free: Ints | None = None) -> None:
        self.rows = rows
        self.base = np.array(base, float)
        self.free = np.arange(rows.size) if free is None else free
        self._terms = [t for t in (t.pruned() for t in rows.terms) if t.count]
        self.is_linear = not self._terms
        place = positions(self.free, rows.size)
        shapes = [_shape(t) for t in self._terms]
        self._plan_jacobian(place, shapes)
        self._plan_hessian(place, shapes)

    def full(self, x: Floats) -> Floats:
        """The whole variable vector, with x in the free places."""
        out = self.base.copy()
        out[self.free] = x
        return out

    def values(self, x: Floats) -> Floats:
        return self.rows(self.full(x))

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
        entries = self._spread @ slopes
        entries += self.pattern.data
        return Point(values, with_values(self.pattern, entries), self, outputs)

    def _plan_jacobian(self, place: Ints, shapes: list[tuple[Jet, ...]]) -> None:
        """Sets `pattern`, holding the linear part, and the map from slopes to its entries."""
        linear = self.rows.linear
        rows, columns, weights = [entry_rows(linear)], [place[linear.indices]], [linear.data]
        sources, start = [np.full(linear.nnz, -1, np.int32)], 0
        for t, shape in zip(self._terms, shapes, strict=True):
            output, term = np.divmod(t.weights.indices, t.count)
            row, placed = entry_rows(t.weights), place[t.columns]
            for k, jet in enumerate(shape):
                mine = np.flatnonzero(output == k)
                row_k, term_k, weight_k = row[mine], term[mine], t.weights.data[mine]
                for a in jet.gradient:
                    rows.append(row_k)
                    columns.append(placed[a][term_k])
                    weights.append(weight_k)
                    sources.append(start + term_k)
                    start += t.count
        r, c, w, s = (np.concatenate(parts) for parts in (rows, columns, weights, sources))
        if len(self.free) < self.rows.size:
            keep = c >= 0
            r, c, w, s = r[keep], c[keep], w[keep], s[keep]
        self.pattern = sparse(w, r, c, (self.rows.count, len(self.free)))
        if self.is_linear:
            return
        at, split = locate(self.pattern, r, c), int(np.count_nonzero(s < 0))
        self.pattern.data = scatter(at[:split], w[:split], self.pattern.nnz)
        self._spread = sp.coo_array((w[split:], (at[split:], s[split:])), (self.pattern.nnz, start))

    def _plan_hessian(self, place: Ints, shapes: list[tuple[Jet, ...]]) -> None:
        """Sets `hessian_pattern`: triplets of the upper triangle, with repeats."""
        self._pairs = [sorted({p for jet in shape for p in jet.hessian or ()}) for shape in shapes]
        first, second, mixed = [_NONE], [_NONE], [np.zeros(0, bool)]
        for t, pairs in zip(self._terms, self._pairs, strict=True):
            placed = place[t.columns]
            for a, b in pairs:
                first.append(placed[a])
                second.append(placed[b])
                mixed.append(np.full(t.count, a != b))
        i, j = np.concatenate(first), np.concatenate(second)
        self._hessian_size = len(i)
        self._kept = np.flatnonzero((i >= 0) & (j >= 0))
        # One variable in two arguments puts a mixed derivative on the diagonal twice.
        self._doubled = np.flatnonzero((i == j) & np.concatenate(mixed))
        self.hessian_pattern = np.minimum(i, j)[self._kept], np.maximum(i, j)[self._kept]

    def _hessian(self, outputs: list[tuple[Jet, ...]], y: Floats) -> Floats:
        out, start = np.zeros(self._hessian_size), 0
        for t, group, pairs in zip(self._terms, outputs, self._pairs, strict=True):
            multipliers = (t.weights.T @ y).reshape(len(group), t.count)
            for pair in pairs:
                for jet, multiplier in zip(group, multipliers, strict=True):
                    if jet.hessian and pair in jet.hessian:
                        out[start : start + t.count] += multiplier * jet.hessian[pair]
                start += t.count
        out[self._doubled] *= 2
        return out[self._kept]


@dataclass(frozen=True)
class Point:
    """The function and its derivatives at one point."""

    values: Floats
    jacobian: Sparse
    _evaluator: Evaluator
    _outputs: list[tuple[Jet, ...]]

    def hessian(self, y: Floats) -> Floats:
        """The Hessian of y'f, as values for the evaluator's `hessian_pattern`."""
        return self._evaluator._hessian(self._outputs, y)


def _shape(terms: Terms) -> tuple[Any, ...]:
    """The formula on no terms at all, which shows its structurally nonzero derivatives."""
    empty = Terms(terms.formula, terms.columns[:, :0], None, tuple(d[:0] for d in terms.data))
    return empty.differentiate(np.zeros(0), second=True)
