"""A dispatch problem as named arrays, and its Pyomo model."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pyomo.core import Block, ConcreteModel, NonNegativeIntegers

from ..solvers.arrays import Floats, Ints, scatter, selection
from ..solvers.calculus import Rows
from ..solvers.components import (
    ArrayConstraint,
    ArrayExpression,
    ArrayObjective,
    ArrayParam,
    ArrayVar,
    ParamBound,
    index_set,
)


@dataclass(frozen=True)
class Variables:
    """A `fixed` variable keeps its bounds, for when a user frees it."""

    labels: Any
    value: Any
    lower: Any = -np.inf
    upper: Any = np.inf
    fixed: Any = False
    binary: bool = False


@dataclass(frozen=True)
class Constraints:
    """With a `rating`, each row is (|S| / rating)^2."""

    labels: Any
    rows: Rows
    lower: Floats
    upper: Floats
    rating: Any = None


class Use(NamedTuple):
    """A side of a component's bounds that moves by `factor` times a parameter to some `power`.

    `side` is "lower", "upper" or, for equations, "both". `places` has the parameter's entry for
    each of the component's, or -1; without it they correspond one to one.
    """

    component: str
    side: str
    factor: Any = 1.0
    places: Ints | None = None
    power: int = 1


class Parameter(NamedTuple):
    """Numbers that a program's bounds already hold, and that users may change in its model."""

    labels: Any
    value: Floats
    uses: list[Use]
    ceiling: Any = np.inf


class Expressions(NamedTuple):
    labels: Any
    rows: Rows
    offset: Any = 0.0


@dataclass(frozen=True)
class Program:
    """Rows and the objective are functions of all `variables`, laid end to end.

    A name such as "outage[7].vm" is that of a component in a block.
    """

    name: str
    variables: dict[str, Variables]
    constraints: dict[str, Constraints] = field(default_factory=dict)
    objective: Any = None
    offset: float = 0.0

    @property
    def size(self) -> int:
        return sum(len(v.labels) for v in self.variables.values())

    def spans(self) -> Iterator[tuple[str, slice]]:
        start = 0
        for name, variables in self.variables.items():
            yield name, slice(start, start := start + len(variables.labels))

    def columns(self, name: str) -> Ints:
        span = dict(self.spans()).get(name, slice(0, 0))
        return np.arange(span.start, span.stop)

    def vector(self, part: str) -> Floats:
        """The variables' "value", "lower" or "upper". All three are equal for a fixed one."""
        parts = (
            np.broadcast_to(np.where(v.fixed, v.value, getattr(v, part)), len(v.labels))
            for v in self.variables.values()
        )
        return np.concatenate(list(parts), dtype=float)

    def with_vectors(self, **parts: Any) -> "Program":
        """With other values or bounds."""
        variables = {
            name: replace(self.variables[name], **{part: v[span] for part, v in parts.items()})
            for name, span in self.spans()
        }
        return replace(self, variables=variables)

    def value(self, x: Floats) -> float:
        return float(self.objective(x)[0]) + self.offset

    def widened_constraints(self, size: int) -> dict[str, Constraints]:
        return {k: replace(c, rows=c.rows.widened(size)) for k, c in self.constraints.items()}

    def with_elastic_rows(self, name: str, block: Constraints, weights: Any) -> "Program":
        """With one more block, whose rows may be missed at `weights` per unit."""
        count, size = block.rows.count, self.size
        if not count:
            return self
        activity = block.rows(self.vector("value"))
        variables = self.variables | {
            f"{name}_{side}": Variables(
                block.labels,
                np.maximum(1.1 * missed, 0.0),
                0.0,
                np.where(np.isfinite(bound), np.inf, 0.0),
            )
            for side, bound, missed in (
                ("under", block.lower, block.lower - activity),
                ("over", block.upper, activity - block.upper),
            )
        }
        identity = selection(np.arange(count), count)
        rows = Rows(sp.hstack([block.rows.linear, identity, -identity], "csr"), block.rows.terms)
        others = self.widened_constraints(size + 2 * count)
        prices = sp.csr_array(np.tile(np.broadcast_to(weights, count), 2)[None])
        objective = Rows(sp.hstack([self.objective.linear, prices], "csr"), self.objective.terms)
        return Program(
            self.name, variables, others | {name: replace(block, rows=rows)}, objective, self.offset
        )

    def model(
        self,
        parameters: Mapping[str, Parameter] | None = None,
        expressions: Mapping[str, Expressions] | None = None,
    ) -> Any:
        model, variables = ConcreteModel(self.name), []
        bounds = _Bounds(model, parameters or {})
        for name, v in self.variables.items():
            value = np.where(
                v.fixed, v.value, np.clip(v.value, v.lower, np.maximum(v.lower, v.upper))
            )
            # Pyomo's writers refuse a variable that is fixed outside its bounds.
            lower = np.where(v.fixed, np.minimum(v.lower, value), v.lower)
            upper = np.where(v.fixed, np.maximum(v.upper, value), v.upper)
            sides = bounds.of(name, len(v.labels), lower, upper)
            variables.append(
                ArrayVar(index_set(v.labels), value=value, fixed=v.fixed, binary=v.binary, **sides)
            )
            _add(model, name, variables[-1])
        for name, c in self.constraints.items():
            sides = bounds.of(name, len(c.labels), c.lower, c.upper)
            _add(model, name, ArrayConstraint(index_set(c.labels), variables, c.rows, **sides))
        for name, e in (expressions or {}).items():
            _add(model, name, ArrayExpression(index_set(e.labels), variables, e.rows, e.offset))
        model.objective = ArrayObjective(variables, self.objective, offset=self.offset)
        return model

    def read(self, model: Any) -> Floats:
        """This program's variables, from a model of it or of an extension of it."""
        return np.concatenate([component(model, name).to_array() for name in self.variables])

    def prices(self, duals: Callable[[str], Floats]) -> Floats:
        """The objective's slope by each bus's load, which every outage's block has too."""
        buses = pd.Index(self.constraints["p_balance"].labels)
        parts = [
            scatter(buses.get_indexer(block.labels), duals(name), len(buses))
            for name, block in self.constraints.items()
            if name.endswith("p_balance")
        ]
        return -np.sum(parts, axis=0)


@dataclass(frozen=True, eq=False)
class Source:
    """What a model was built from, for making a result of it. Copies of the model share it."""

    problem: Any

    def __deepcopy__(self, memo: Any) -> "Source":
        return self


class _Bounds:
    """Adds the parameters to a model, and ties its components' bounds to them."""

    def __init__(self, model: Any, parameters: Mapping[str, Parameter]) -> None:
        self._uses: dict[tuple[str, str], tuple[ArrayParam, Use]] = {}
        for name, p in parameters.items():
            made = ArrayParam(index_set(p.labels), value=np.ravel(p.value), ceiling=p.ceiling)
            model.add_component(name, made)
            self._uses |= {(use.component, use.side): (made, use) for use in p.uses}

    def of(self, name: str, count: int, lower: Any, upper: Any) -> dict[str, Any]:
        if (name, "both") in self._uses:
            return dict.fromkeys(("lower", "upper"), self._tied((name, "both"), count, lower))
        sides = {"lower": lower, "upper": upper}
        return {side: self._tied((name, side), count, bound) for side, bound in sides.items()}

    def _tied(self, key: tuple[str, str], count: int, bound: Any) -> Any:
        if key not in self._uses:
            return bound
        parameter, use = self._uses[key]
        places = np.arange(count) if use.places is None else np.ravel(use.places)
        factor = np.broadcast_to(np.ravel(use.factor), count)
        now = ParamBound(parameter, places, factor, np.zeros(count), use.power)
        # An infinite parameter is the whole of its bound.
        part = now.to_array()
        rest = np.subtract(bound, part, out=np.zeros(count), where=np.isfinite(part))
        return replace(now, constant=rest)


def _home(model: Any, name: str) -> tuple[Any, str]:
    if not (match := re.fullmatch(r"(\w+)\[(\d+)\]\.(\w+)", name)):
        return model, name
    if model.component(match[1]) is None:
        model.add_component(match[1], Block(NonNegativeIntegers))
    return model.component(match[1])[int(match[2])], match[3]


def _add(model: Any, name: str, part: Any) -> None:
    block, name = _home(model, name)
    block.add_component(name, part)


def component(model: Any, name: str) -> Any:
    block, name = _home(model, name)
    return block.component(name)
