"""A model's integer variables."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core import Reals, Var

from .._components.variable import ArrayVar


def open_integers(model: Any) -> list[Any]:
    """The integer variables that are not fixed."""
    return [v for v in _integers(model) if not v.fixed]


def _integers(model: Any) -> list[Any]:
    return [
        v
        for part in model.component_objects(Var)
        if not isinstance(part, ArrayVar) or part.expanded or part._is_binary
        for v in part.values()
        if not v.is_continuous()
    ]


@contextmanager
def integers_fixed(model: Any) -> Iterator[None]:
    """At their values, as continuous variables, so that any solver gives duals."""
    before = [(v, v.domain, v.fixed) for v in _integers(model) if v.value is not None]
    try:
        for v, _, _ in before:
            v.domain = Reals
            v.fix(round(v.value))
        yield
    finally:
        for v, domain, fixed in before:
            v.domain, v.fixed = domain, fixed
