"""Array-backed Pyomo components, for code that builds models and never solves them."""

from ._components.constraint import ArrayConstraint
from ._components.expression import ArrayExpression
from ._components.lazy import index_set
from ._components.objective import ArrayObjective
from ._components.parameter import ArrayParam, ParamBound
from ._components.variable import ArrayVar

__all__ = [
    "ArrayConstraint",
    "ArrayExpression",
    "ArrayObjective",
    "ArrayParam",
    "ArrayVar",
    "ParamBound",
    "index_set",
]
