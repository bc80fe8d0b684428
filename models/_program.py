"""A dispatch problem as named arrays, and its Pyomo model."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pyomo.core import Block, ConcreteModel, NonNegativeIntegers

from ..solvers.arrays import Floats, Ints, scatter, selection
from ..solvers.calculus import Rows
from ..solvers.components import ArrayConstraint, ArrayObjective, ArrayVar, index_set


@dataclass(frozen=True)
class Variables:
    """A `fixed` variable keeps its bounds, for when a user frees it."""

    labels: Any
    value: Any
    lower: Any = -np.inf
    upper: Any = np.inf
    fixed: Any = False


@dataclass(frozen=True)
class Constraints:
    """With a `rating`, each row is (|S| / rating)^2."""

    labels: Any
    rows: Rows
    lower: Floats
    upper: Floats
    rating: Any = None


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

    def with_vectors(self, **parts: Floats) -> "Program":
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

    def model(self) -> Any:
        model, variables = ConcreteModel(self.name), []
        for name, v in self.variables.items():
            value = np.where(
                v.fixed, v.value, np.clip(v.value, v.lower, np.maximum(v.lower, v.upper))
            )
            # Pyomo's writers refuse a variable that is fixed outside its bounds.
            lower = np.where(v.fixed, np.minimum(v.lower, value), v.lower)
            upper = np.where(v.fixed, np.maximum(v.upper, value), v.upper)
            variables.append(
                ArrayVar(index_set(v.labels), value=value, lower=lower, upper=upper, fixed=v.fixed)
            )
            _add(model, name, variables[-1])
        for name, c in self.constraints.items():
            _add(
                model,
                name,
                ArrayConstraint(
                    index_set(c.labels), variables, c.rows, lower=c.lower, upper=c.upper
                ),
            )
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
