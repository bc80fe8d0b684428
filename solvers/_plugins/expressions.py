"""Ordinary Pyomo expressions as `Rows`: nonlinear terms of one shape share one formula."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from .._calculus.jets import FUNCTIONS
from .._calculus.rows import Rows, Terms
from .._linalg.arrays import sparse

_OPERATORS: dict[str, Callable[..., Any]] = {
    "sum": lambda *parts: reduce(operator.add, parts),
    "product": operator.mul,
    "division": operator.truediv,
    "power": operator.pow,
    "negation": operator.neg,
}
_NODE_NAMES = (
    (nodes.SumExpression, "sum"),
    (nodes.ProductExpression, "product"),
    (nodes.DivisionExpression, "division"),
    (nodes.PowExpression, "power"),
    (nodes.NegationExpression, "negation"),
)


@dataclass(frozen=True)
class _Shape:
    """A formula from a tree of tuples whose leaves number its variables and constants."""

    tree: tuple[Any, ...]
    variables: int

    def __call__(self, math: Any, *arguments: Any) -> tuple[Any]:
        def evaluate(node: tuple[Any, ...]) -> Any:
            name, *parts = node
            if name in ("variable", "constant"):
                return arguments[parts[0] + (self.variables if name == "constant" else 0)]
            return (_OPERATORS.get(name) or getattr(math, name))(*map(evaluate, parts))

        return (evaluate(self.tree),)


@dataclass
class _Group:
    rows: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    columns: list[list[int]] = field(default_factory=list)
    constants: list[list[float]] = field(default_factory=list)


def _is_fixed(node: Any) -> bool:
    return node.__class__ in native_types or node.is_fixed()


def summands(expression: Any) -> Iterator[tuple[float, Any]]:
    """The expression as a sum of (coefficient, term); a constant's term is None."""
    pending = [(1.0, expression)]
    while pending:
        weight, node = pending.pop()
        if isinstance(node, nodes.SumExpression):
            pending += [(weight, part) for part in node.args]
        elif _is_fixed(node):
            yield weight * value(node), None
        elif node.is_named_expression_type():
            pending.append((weight, node.expr))
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-weight, node.args[0]))
        elif isinstance(node, nodes.ProductExpression) and any(map(_is_fixed, node.args)):
            factor, rest = node.args if _is_fixed(node.args[0]) else node.args[::-1]
            pending.append((weight * value(factor), rest))
        elif isinstance(node, nodes.DivisionExpression) and _is_fixed(node.args[1]):
            pending.append((weight / value(node.args[1]), node.args[0]))
        else:
            yield weight, node


def squared(term: Any) -> Any:
    """e, if the term is e**2 or e * e; else None."""
    if isinstance(term, nodes.PowExpression) and _is_fixed(term.args[1]):
        return term.args[0] if value(term.args[1]) == 2 else None
    if isinstance(term, nodes.ProductExpression) and term.args[0] is term.args[1]:
        return term.args[0]
    return None


class RowCollector:
    """Gathers expressions one row at a time. `column` numbers a Pyomo variable."""

    def __init__(self, column: Callable[[Any], int]) -> None:
        self._column = column
        self._columns: list[int] = []
        self._entries: list[float] = []
        self._lengths: list[int] = []
        self._groups: dict[_Shape, _Group] = defaultdict(_Group)

    def add(self, expression: Any, owner: Any) -> float:
        """Append a row, and return its constant term. `owner` is named in errors."""
        before = len(self._columns)
        constant = 0.0
        is_sum = expression.__class__ in (nodes.LinearExpression, nodes.SumExpression)
        for part in expression.args if is_sum else (expression,):
            if part.__class__ is nodes.MonomialTermExpression:
                factor, variable = part.args
                self._entries.append(factor if factor.__class__ is float else value(factor))
                self._columns.append(self._column(variable))
            elif part.__class__ in native_types or not part.is_potentially_variable():
                constant += value(part)
            elif part.is_variable_type():
                self._entries.append(1.0)
                self._columns.append(self._column(part))
            else:
                constant += self._add_general(part, owner)
        self._lengths.append(len(self._columns) - before)
        return constant

    def rows(self, size: int) -> Rows:
        count = len(self._lengths)
        row = np.repeat(np.arange(count), np.array(self._lengths, int))
        terms = [
            Terms(
                shape,
                np.array(group.columns).T,
                sparse(group.weights, group.rows, range(len(group.rows)), (count, len(group.rows))),
                tuple(np.array(group.constants, float).T),
            )
            for shape, group in self._groups.items()
        ]
        return Rows(sparse(self._entries, row, self._columns, (count, size)), tuple(terms))

    def _add_general(self, expression: Any, owner: Any) -> float:
        # A variable whose coefficient is zero today still gets a value, as it does from HiGHS.
        for variable in identify_variables(expression, include_fixed=False):
            self._column(variable)
        repn = generate_standard_repn(expression, quadratic=False)
        self._entries += repn.linear_coefs
        self._columns += map(self._column, repn.linear_vars)
        constant = repn.constant
        for weight, term in () if repn.nonlinear_expr is None else summands(repn.nonlinear_expr):
            if term is None:
                constant += weight
            elif weight:
                self._add_term(weight, term, owner)
        return float(constant)

    def _add_term(self, weight: float, term: Any, owner: Any) -> None:
        slots: dict[int, int] = {}
        constants: list[float] = []

        def describe(node: Any) -> tuple[Any, ...]:
            if _is_fixed(node):
                constants.append(value(node))
                return "constant", len(constants) - 1
            if node.is_variable_type():
                return "variable", slots.setdefault(self._column(node), len(slots))
            if node.is_named_expression_type():
                return describe(node.expr)
            name = next((name for kind, name in _NODE_NAMES if isinstance(node, kind)), None)
            if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
                name = node.getname()
            if name is None:
                raise IncompatibleModelError(
                    f"'{owner.name}' uses '{node.getname()}', which is not a smooth function."
                )
            return name, *map(describe, node.args)

        group = self._groups[_Shape(describe(term), len(slots))]
        group.rows.append(len(self._lengths))
        group.weights.append(weight)
        group.columns.append(list(slots))
        group.constants.append(constants)
