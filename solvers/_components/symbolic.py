"""`Rows` as ordinary Pyomo expressions."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from pyomo.core import expr as pyomo_math
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression

from .._calculus.jets import FUNCTIONS
from .._calculus.rows import Rows


def _atan2(y: Any, x: Any) -> Any:
    # Pyomo has no atan2; the half-angle form agrees with it except at exactly 180 degrees.
    return 2 * pyomo_math.atan(y / (pyomo_math.sqrt(x * x + y * y) + x))


_MATH = SimpleNamespace(atan2=_atan2, **{name: getattr(pyomo_math, name) for name in FUNCTIONS})


def _stored(matrix: Any, row: int) -> zip:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)


def row_expression(rows: Rows, row: int, variables: Sequence[Any]) -> Any:
    """One row, over the Pyomo variables that stand for the columns."""
    linear = LinearExpression(
        [MonomialTermExpression((a, variables[j])) for j, a in _stored(rows.linear, row)]
    )
    parts = []
    for terms in rows.terms:
        for place, weight in _stored(terms.weights, row):
            output, t = divmod(place, terms.count)
            arguments = [variables[j] for j in terms.columns[:, t]]
            data = [float(d[t]) for d in terms.data]
            parts.append(weight * terms.formula(_MATH, *arguments, *data)[output])
    return SumExpression([linear, *parts]) if parts else linear
