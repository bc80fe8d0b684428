"""A vector function as data: a sparse linear part plus weighted copies of a few formulas."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Bools, Floats, Ints, Sparse, magnitudes, rows_of, scaled, scatter, stacked
from . import jets

Formula = Callable[..., tuple[Any, ...]]


class Twin(NamedTuple):
    """A formula's derivatives in compiled loops. Both take (x, columns by term, *data) first.

    `slopes` then fills `outputs[term, k]` and `slopes[term, argument, k]`, for up to two outputs k.
    `bends` takes those outputs and their multipliers, and fills `out[term, pair]` with the
    weighted second derivative by each of the `pairs` of arguments.
    """

    slopes: Callable[..., None]
    bends: Callable[..., None]
    pairs: list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Terms:
    """One formula evaluated at many tuples of variables.

    `formula(math, *variables, *data)` returns a tuple of outputs. `columns[a, t]` is the
    variable in argument a of term t. `weights` is a CSR array that adds the outputs, laid end
    to end, into the rows. Terms that share one `columns` array must differ in weights only.
    `twin` is called only on the compiled path, which does without one at some cost.
    """

    formula: Formula
    columns: Ints
    weights: Sparse
    data: tuple[Floats, ...] = ()
    twin: Callable[[], Twin] | None = None

    @property
    def count(self) -> int:
        return int(self.columns.shape[1])

    def values(self, x: Floats) -> Floats:
        return self.weights @ np.concatenate(self.formula(jets, *x[self.columns], *self.data))

    def differentiate(self, x: Floats, second: bool) -> tuple[jets.Jet, ...]:
        seeds = [
            jets.Jet(values, {a: 1.0}, {} if second else None)
            for a, values in enumerate(x[self.columns])
        ]
        return self.formula(jets, *seeds, *self.data)

    def shape(self) -> tuple[jets.Jet, ...]:
        """The formula on no terms at all, which shows its structurally nonzero derivatives."""
        empty = Terms(self.formula, self.columns[:, :0], None, tuple(d[:0] for d in self.data))
        return empty.differentiate(np.zeros(0), second=True)

    def bent_pairs(self) -> list[tuple[int, int]]:
        """The pairs of arguments that have a second derivative."""
        return sorted({pair for jet in self.shape() for pair in jet.hessian or ()})

    @cached_property
    def used(self) -> Bools:
        """The terms that some row holds."""
        held = np.zeros(self.weights.shape[1], bool)
        held[self.weights.indices.astype(np.intp)] = True
        return np.asarray(held.reshape(-1, self.count).any(axis=0)) if self.count else held

    def pruned(self) -> Terms:
        """Without the terms that no row uses."""
        if (used := self.used).all():
            return self
        keep = np.flatnonzero(np.tile(used, self.weights.shape[1] // self.count))
        data = tuple(d[used] for d in self.data)
        return replace(
            self, columns=self.columns[:, used], weights=self.weights[:, keep], data=data
        )


@dataclass(frozen=True, eq=False)
class Rows:
    """The function x -> linear @ x + the sum of `terms`."""

    linear: Sparse
    terms: tuple[Terms, ...] = ()

    @staticmethod
    def of(size: int, *terms: Terms) -> Rows:
        """Rows over `size` variables with no linear part."""
        return Rows(sp.csr_array((terms[0].weights.shape[0], size)), terms)

    @property
    def count(self) -> int:
        return int(self.linear.shape[0])

    @property
    def size(self) -> int:
        return int(self.linear.shape[1])

    @property
    def slopes(self) -> int:
        """Roughly how many nonzeros the Jacobian has."""
        return int(self.linear.nnz + sum(t.weights.nnz for t in self.terms))

    @cached_property
    def _transposed(self) -> Sparse:
        return self.linear.T

    def __call__(self, x: Floats) -> Floats:
        return sum((t.values(x) for t in self.terms), self.linear @ x)

    def __add__(self, other: Rows) -> Rows:
        return Rows(self.linear + other.linear, self.terms + other.terms)

    def gradient(self, x: Floats, y: Floats, most: float = np.inf) -> tuple[Floats, Floats]:
        """J'y at x, and the size of the terms summed for each entry, with |y| cut to `most`."""
        sizes = np.minimum(np.abs(y), most)
        total, size = _pulled(self.linear, y, sizes, lambda: self._transposed)
        for t in self.terms:
            outputs = t.differentiate(x, second=False)
            signed, plain = (
                v.reshape(len(outputs), t.count)
                for v in _pulled(t.weights, y, sizes, t.weights.transpose)
            )
            for jet, weight, weight_size in zip(outputs, signed, plain, strict=True):
                for a, slope in jet.gradient.items():
                    total += scatter(t.columns[a], weight * slope, self.size)
                    size += scatter(t.columns[a], weight_size * np.abs(slope), self.size)
        return total, size

    def slope_sizes(self, x: Floats) -> Floats:
        """For a single row: the size of the terms summed for each entry of its gradient."""
        size = scatter(self.linear.indices, np.abs(self.linear.data), self.size)
        for t in self.terms:
            weights = scatter(t.weights.indices, np.abs(t.weights.data), t.weights.shape[1])
            for k, jet in enumerate(t.differentiate(x, second=False)):
                own = weights[k * t.count : (k + 1) * t.count]
                for a, slope in jet.gradient.items():
                    size += scatter(t.columns[a], own * np.abs(slope), self.size)
        return size

    def mixed(self, matrix: Sparse) -> Rows:
        """matrix @ self."""
        return self._mapped(lambda part: matrix @ part)

    def take(self, rows: Ints) -> Rows:
        return self._mapped(lambda part: rows_of(part, rows))

    def times(self, factors: Any) -> Rows:
        """Each row times its factor."""
        return self._mapped(lambda part: scaled(part, np.broadcast_to(factors, self.count)))

    def _mapped(self, change: Callable[[Sparse], Sparse]) -> Rows:
        terms = (replace(t, weights=change(t.weights)) for t in self.terms)
        return Rows(change(self.linear), tuple(t for t in terms if t.weights.nnz))

    def moved(self, columns: Ints, size: int) -> Rows:
        """The same function of a longer vector, where variable j now stands at `columns[j]`."""
        if np.array_equal(columns, np.arange(len(columns))):
            return self.widened(size)
        a = self.linear
        indices = columns[a.indices].astype(a.indptr.dtype)
        linear = sp.csr_array((a.data, indices, a.indptr), shape=(self.count, size))
        return Rows(linear, tuple(replace(t, columns=columns[t.columns]) for t in self.terms))

    def widened(self, size: int) -> Rows:
        """The same function of a vector with more variables at its end."""
        if size == self.size:
            return self
        a = self.linear
        return Rows(sp.csr_array((a.data, a.indices, a.indptr), (self.count, size)), self.terms)

    def nonlinear_columns(self) -> Bools:
        out = np.zeros(self.size, bool)
        for t in self.terms:
            out[t.columns] = True
        return out

    def used_columns(self) -> Bools:
        """The variables that appear in some row."""
        out = np.zeros(self.size, bool)
        out[self.linear.indices] = True
        for t in self.terms:
            out[t.columns if t.used.all() else t.columns[:, t.used]] = True
        return out

    def nonlinear_rows(self) -> Bools:
        out = np.zeros(self.count, bool)
        for t in self.terms:
            out |= np.diff(t.weights.indptr) > 0
        return out

    def same_as(self, other: Rows) -> bool:
        """Whether both are the same function, stored the same way."""
        if self is other:
            return True
        if self.linear.shape != other.linear.shape:
            return False
        if [t.formula for t in self.terms] != [t.formula for t in other.terms]:
            return False
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        return all(a is b or np.array_equal(a, b) for a, b in pairs)

    def _arrays(self) -> list[Any]:
        matrices = [self.linear, *(t.weights for t in self.terms)]
        parts = [part for m in matrices for part in (m.indptr, m.indices, m.data)]
        return parts + [part for t in self.terms for part in (t.columns, *t.data)]


def _pulled(
    matrix: Sparse, y: Floats, sizes: Floats, flip: Callable[[], Sparse]
) -> tuple[Floats, Floats]:
    """matrix'y and |matrix|'sizes."""
    if len(y) == 1:  # an objective, for which transposing would cost more than the product
        columns, size = matrix.indices.astype(np.intp), matrix.shape[1]
        parts = matrix.data * y[0], np.abs(matrix.data) * sizes[0]
        return scatter(columns, parts[0], size), scatter(columns, parts[1], size)
    transposed = flip()
    return transposed @ y, magnitudes(transposed) @ sizes


def stack(blocks: Sequence[Rows]) -> Rows:
    """The blocks' rows one after another. All are functions of the same vector."""
    blocks = [block for block in blocks if block.count] or blocks[:1]
    if len(blocks) == 1:
        return blocks[0]
    # Blocks cut from one function share its terms, which are then evaluated once.
    shared: dict[int, tuple[Terms, dict[int, Sparse]]] = {}
    for place, block in enumerate(blocks):
        for t in block.terms:
            parts = shared.setdefault(id(t.columns), (t, {}))[1]
            parts[place] = parts[place] + t.weights if place in parts else t.weights
    terms = []
    for t, parts in shared.values():
        weights = [parts.get(place, block.count) for place, block in enumerate(blocks)]
        terms.append(replace(t, weights=stacked(weights, t.weights.shape[1])))
    return Rows(stacked([block.linear for block in blocks], blocks[0].size), tuple(terms))


def square(math: Any, x: Any) -> tuple[Any]:
    """The formula by which least-squares objectives are recognised."""
    return (x * x,)
