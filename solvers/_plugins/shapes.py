"""Nonlinear terms as trees, and the one formula that all terms of one shape share."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._calculus import jets

_OPERATORS: dict[str, Callable[..., Any]] = {
    "sum": lambda *parts: reduce(operator.add, parts),
    "product": operator.mul,
    "square": lambda x: x * x,
    "division": operator.truediv,
    "power": operator.pow,
    "abs": jets.absolute,
}


class Tree:
    """An operation, by name or as a function, on trees, columns (ints) and constants."""

    __slots__ = ("arguments", "base", "columns", "operation", "size")

    def __init__(self, operation: Any, *arguments: Any, base: Any = None) -> None:
        self.operation, self.arguments, self.base = operation, arguments, base  # base: of a square
        self.size, self.columns = 1 + len(arguments), set[int]()
        for argument in arguments:
            if isinstance(argument, Tree):
                self.size += argument.size - 1
                self.columns |= argument.columns
            elif isinstance(argument, int):
                self.columns.add(argument)

    def split(self) -> tuple["Shape", list[int], list[Any]]:
        """Its shape, and the columns and constants that go into it."""
        slots: dict[int, int] = {}
        constants: list[Any] = []

        def describe(node: Any) -> tuple[Any, ...]:
            if isinstance(node, Tree):
                return node.operation, *map(describe, node.arguments)
            if isinstance(node, int):
                return "variable", slots.setdefault(node, len(slots))
            constants.append(node)
            return "constant", len(constants) - 1

        return Shape(describe(self), len(slots)), list(slots), constants


@dataclass(frozen=True)
class Shape:
    """A formula from a tree of tuples whose leaves number its variables and constants."""

    tree: tuple[Any, ...]
    variables: int

    @property
    def is_smooth(self) -> bool:
        """Whether it is free of kinks, branches and external functions."""

        def holds(node: tuple[Any, ...]) -> bool:
            if node[0] in ("variable", "constant"):
                return True
            return isinstance(node[0], str) and node[0] != "abs" and all(map(holds, node[1:]))

        return holds(self.tree)

    def __call__(self, math: Any, *arguments: Any) -> tuple[Any]:
        def evaluate(node: tuple[Any, ...]) -> Any:
            operation, *parts = node
            if operation in ("variable", "constant"):
                return arguments[parts[0] + (self.variables if operation == "constant" else 0)]
            if isinstance(operation, str):
                operation = _OPERATORS.get(operation) or getattr(math, operation)
            return operation(*map(evaluate, parts))

        return (evaluate(self.tree),)


@dataclass(frozen=True)
class Choice:
    """`Expr_if`. Its arguments are the chain of what is compared, then the two branches."""

    relations: tuple[Callable[[Any, Any], Any], ...]

    def holds(self, *chain: Any) -> Any:
        tests = (test(a, b) for test, a, b in zip(self.relations, chain, chain[1:], strict=False))
        return reduce(operator.and_, tests)

    def __call__(self, *arguments: Any) -> Any:
        return jets.choose(self.holds(*map(jets.value_of, arguments[:-2])), arguments)


@dataclass(frozen=True)
class External:
    """An `ExternalFunction`, called once for each term. None marks its numeric arguments."""

    function: Any
    template: tuple[Any, ...]

    def filled(self, numbers: Any) -> list[Any]:
        given = iter(numbers)
        return [next(given) if entry is None else entry for entry in self.template]

    def __call__(self, *arguments: Any) -> Any:
        rows = np.array([jets.value_of(argument) for argument in arguments]).T.tolist()
        moving = [argument for argument in arguments if isinstance(argument, jets.Jet)]
        if not moving:
            return np.array([self.function.evaluate(self.filled(row)) for row in rows], float)
        fixed = [
            entry is not False
            for entry in self.filled(not isinstance(a, jets.Jet) for a in arguments)
        ]
        at = np.flatnonzero(np.logical_not(fixed))
        packed = np.minimum.outer(at, at) + (high := np.maximum.outer(at, at)) * (high + 1) // 2
        f, g, h = (
            np.zeros(len(rows)),
            np.zeros((len(at), len(rows))),
            np.zeros((*packed.shape, len(rows))),
        )
        for k, row in enumerate(rows):
            f[k], slopes, bends = self.function.evaluate_fgh(self.filled(row), list(fixed))
            g[:, k], h[:, :, k] = np.array(slopes)[at], np.array(bends)[packed]
        return jets.compose(moving, f, g, h)
