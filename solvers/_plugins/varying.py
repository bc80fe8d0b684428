"""Numbers that follow mutable parameters and fixed variables, so that a model is read only once."""

import operator
from collections.abc import Callable
from typing import Any

from pyomo.core import value


class Varying:
    """Stands in for a float in sums and products, and notes each result on its tape."""

    __slots__ = ("tape", "value")

    def __init__(self, tape: "Tape") -> None:
        self.tape, self.value = tape, 0.0

    def __float__(self) -> float:
        return self.value

    def __add__(self, other: "Number") -> "Number":
        return self if other == 0.0 else self.tape.apply(operator.add, self, other)

    def __mul__(self, other: "Number") -> "Number":
        return self if other == 1.0 else self.tape.apply(operator.mul, self, other)

    __radd__, __rmul__ = __add__, __mul__


Number = float | Varying


class Tape:
    def __init__(self) -> None:
        self._leaves: dict[int, tuple[Varying, Any]] = {}
        self._steps: list[tuple[Varying, Callable[..., Any], tuple[Number, ...]]] = []
        self._assumed: list[tuple[Varying, float]] = []

    def of(self, node: Any) -> Number:
        """The value of a parameter, a fixed variable, or an expression without variables."""
        if node.is_constant():
            return float(value(node))
        if id(node) not in self._leaves:
            self._leaves[id(node)] = Varying(self), node
            self._leaves[id(node)][0].value = float(value(node))
        return self._leaves[id(node)][0]

    def apply(self, function: Callable[..., Any], *arguments: Number) -> Number:
        result = float(function(*map(float, arguments)))
        if all(argument.__class__ is float for argument in arguments):
            return result
        self._steps.append((out := Varying(self), function, arguments))
        out.value = result
        return out

    def settled(self, number: Number) -> float:
        """A number that decides the model's structure. If it changes, the tape is out of date."""
        if isinstance(number, Varying):
            self._assumed.append((number, number.value))
        return float(number)

    def is_zero(self, number: Number) -> bool:
        """As `settled`, for a number of which only this matters to the structure."""
        if isinstance(number, Varying):
            return bool(self.settled(self.apply(operator.not_, number)))
        return number == 0.0

    def replay(self) -> bool:
        """Bring every number up to date, or say that the model must be read again."""
        for out, node in self._leaves.values():
            out.value = float(value(node))
        for out, function, arguments in self._steps:
            out.value = float(function(*map(float, arguments)))
        return all(number.value == then for number, then in self._assumed)
