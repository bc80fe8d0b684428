"""Variables and rows by period and element, so that a formulation can be written as algebra."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, repeat
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...solvers.arrays import Bools, Floats, Ints, Sparse, positions, scaled, selection
from ...solvers.calculus import Rows
from .._program import Constraints, Parameter, Program, Use, Variables


@dataclass(frozen=True, eq=False)
class Linear:
    """A linear function of the variables for each period and element.

    Arrays that it is added to or multiplied by are broadcast to the shape of `constant`.
    """

    matrix: Sparse
    constant: Floats
    __array_ufunc__ = None  # so that `array * linear` comes here

    def rows(self, size: int) -> Rows:
        return Rows(self.matrix).widened(size)

    def __call__(self, x: Floats) -> Floats:
        return self.rows(len(x))(x).reshape(self.constant.shape) + self.constant

    def __add__(self, other: Any) -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.matrix, self.constant + other)
        size = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear((self.rows(size) + other.rows(size)).linear, self.constant + other.constant)

    def __mul__(self, factor: Any) -> "Linear":
        factors = np.broadcast_to(factor, self.constant.shape).ravel()
        matrix = scaled(self.matrix, factors).copy()
        matrix.eliminate_zeros()
        return Linear(matrix, self.constant * factor)

    def __sub__(self, other: Any) -> "Linear":
        return self + other * -1.0

    __radd__, __rmul__ = __add__, __mul__

    def shifted(self, periods: int, outside: Any = 0.0) -> "Linear":
        """Its value that many periods earlier (later, if negative), or else `outside`."""
        total, count = self.constant.shape
        source = np.arange(total) - periods
        inside = ((source >= 0) & (source < total))[:, None]
        source = source.clip(0, total - 1)
        rows = (source[:, None] * count + np.arange(count)).ravel()
        return Linear(self.matrix[rows], self.constant[source]) * inside + ~inside * outside

    def summed(self, weights: Sparse) -> "Linear":
        """Weighted sums over the elements: one for each row of `weights`."""
        weights = sp.csr_array(weights, dtype=float)
        each = sp.kron(sp.eye_array(len(self.constant)), weights, "csr")
        return Linear(each @ self.matrix, self.constant @ weights.T)

    def of(self, elements: Ints) -> "Linear":
        return self.summed(selection(elements, self.constant.shape[1]))

    def total(self) -> "Linear":
        """The sum over the periods, as one period."""
        total, count = self.constant.shape
        each = sp.kron(np.ones((1, total)), sp.eye_array(count), "csr")
        return Linear(each @ self.matrix, self.constant.sum(axis=0, keepdims=True))


@dataclass(frozen=True, eq=False)
class Cells:
    """The periods and elements that a component has, in its order."""

    elements: list[Any]
    mask: Bools
    is_timed: bool = True

    @cached_property
    def labels(self) -> list[Any]:
        if not self.is_timed:
            return list(compress(self.elements, self.mask[0]))
        is_compound = any(isinstance(element, tuple) for element in self.elements[:1])
        parts = list(zip(*self.elements, strict=True)) if is_compound else [self.elements]
        labels: list[Any] = []
        for period, row in enumerate(self.mask):
            whole = zip(*parts, repeat(period), strict=False)
            labels += whole if row.all() else compress(whole, row.tolist())
        return labels

    @cached_property
    def places(self) -> Ints:
        """Each cell's place in the component, or -1."""
        return positions(np.flatnonzero(self.mask), self.mask.size).reshape(self.mask.shape)

    def pick(self, values: Any) -> Any:
        return np.broadcast_to(values, self.mask.shape)[self.mask]

    def spread(self, values: Floats, missing: Any = 0.0) -> Floats:
        out = np.array(np.broadcast_to(missing, self.mask.shape), float)
        out[self.mask] = values
        return out


class Formulation:
    """Starts as one period's program, repeated. A component with no cell is left out."""

    def __init__(self, one: Program, periods: int) -> None:
        self.periods, self.size = periods, 0
        self.variables: dict[str, Variables] = {}
        self.constraints: dict[str, Constraints] = {}
        self.parameters: dict[str, Parameter] = {}
        self.cells: dict[str, Cells] = {}
        self.costs: list[Linear] = []
        self.terms = {
            name: self.variable(name, v.labels, v.lower, v.upper, value=v.value, fixed=v.fixed)
            for name, v in one.variables.items()
        }
        self._one = one

    def repeated(self, rows: Rows) -> Linear:
        """Rows of one period's program, in every period."""
        parts = (self.terms[name].summed(rows.linear[:, span]) for name, span in self._one.spans())
        return sum(parts, next(parts))

    def _cells(self, name: str, elements: Any, where: Any, is_timed: bool = True) -> Cells:
        elements = elements.tolist() if isinstance(elements, np.ndarray) else list(elements)
        mask = np.broadcast_to(where, (self.periods if is_timed else 1, len(elements)))
        self.cells[name] = Cells(elements, mask, is_timed)
        return self.cells[name]

    def variable(
        self,
        name: str,
        elements: Any,
        lower: Any = 0.0,
        upper: Any = np.inf,
        where: Any = True,
        *,
        value: Any = 0.0,
        fixed: Any = False,
        binary: bool = False,
    ) -> Linear:
        """It is 0 outside `where`."""
        cells, first = self._cells(name, elements, where), self.size
        self.size += (count := len(cells.labels))
        if count:
            parts = (cells.pick(part) for part in (value, lower, upper, fixed))
            self.variables[name] = replace(Variables(cells.labels, *parts), binary=binary)
        pointers = np.append(0, np.cumsum(cells.mask)).astype(np.int32)
        entries = np.ones(count), np.arange(first, self.size, dtype=np.int32), pointers
        matrix = sp.csr_array(entries, (cells.mask.size, self.size))
        return Linear(matrix, np.zeros(cells.mask.shape))

    def bound(self, name: str, lower: Floats, upper: Floats) -> None:
        """Give a variable other bounds."""
        pick = self.cells[name].pick
        self.variables[name] = replace(self.variables[name], lower=pick(lower), upper=pick(upper))

    def require(
        self,
        name: str,
        elements: Any,
        body: Linear,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        where: Any = True,
        is_timed: bool = True,
    ) -> None:
        cells = self._cells(name, elements, where, is_timed)
        if cells.labels:
            rows = Rows(body.matrix).take(np.flatnonzero(cells.mask))
            sides = (cells.pick(side - body.constant) for side in (lower, upper))
            self.constraints[name] = Constraints(cells.labels, rows, *sides)

    def parameter(
        self, name: str, values: Any, *uses: Use, where: Any = None, ceiling: Any = np.inf
    ) -> None:
        """Over the cells of its first use. Each use's factor is by period and element too."""
        cells = self.cells[uses[0].component]
        if where is not None:
            cells = replace(cells, mask=cells.mask & where)
        self.cells[name] = cells
        if cells.labels:
            self.parameters[name] = Parameter(
                cells.labels, cells.pick(values), [], cells.pick(ceiling)
            )
            for use in uses:
                self.use(name, use)

    def use(self, name: str, use: Use) -> None:
        """Of a parameter, by a component that has the same elements, or those at its `places`."""
        if name in self.parameters and (own := self.cells[use.component]).labels:
            at = slice(None) if use.places is None else use.places
            factor, places = own.pick(use.factor), own.pick(self.cells[name].places[:, at])
            self.parameters[name].uses.append(use._replace(factor=factor, places=places))

    def program(self) -> Program:
        return Program(
            "schedule",
            self.variables,
            Program("", {}, self.constraints).widened_constraints(self.size),
        )

    def cost(self) -> Linear:
        """What `costs` come to in each period."""
        nothing = Linear(sp.csr_array((self.periods, 0)), np.zeros((self.periods, 1)))
        return sum(
            (part.summed(np.ones((1, part.constant.shape[1]))) for part in self.costs), nothing
        )
