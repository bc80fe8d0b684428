"""How far a Pyomo model's values are from feasible."""

from typing import Any

import numpy as np
from pyomo.core import Var, value

from .._components.variable import ArrayVar, read_box
from ..arrays import Floats
from .numbering import active_rows


def largest_violation(model: Any) -> float:
    """The most by which the model's present values break an active constraint or a bound."""
    triples: list[tuple[Floats, ...]] = []
    for variable in model.component_objects(Var):
        triples.append(
            variable.to_box() if isinstance(variable, ArrayVar) else read_box(variable.values())
        )
    blocks, rows = active_rows(model)
    for block, places in blocks:
        x = np.concatenate([v.to_array() for v in block._variables])
        at = slice(None) if places is None else places
        triples.append((block._rows(np.nan_to_num(x))[at], *block._limits(places)))
    table = [(value(row.body, exception=False), row.lb, row.ub) for row in rows]
    triples.append(tuple(np.array(table, float).reshape(-1, 3).T))
    return max(
        (float(np.nanmax(np.fmax(low - v, v - high), initial=0.0)) for v, low, high in triples),
        default=0.0,
    )
