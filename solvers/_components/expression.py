"""Named Pyomo expressions held as `Rows`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base.expression import ExpressionData, IndexedExpression

from .._calculus.rows import Rows
from .lazy import LazyEntries
from .symbolic import row_expression
from .variable import ArrayVar


class ArrayExpression(LazyEntries, IndexedExpression):
    """rows(x) + offset, where x is `variables` laid end to end."""

    def __init__(
        self, index: Any, variables: Sequence[ArrayVar], rows: Rows, offset: Any = 0.0
    ) -> None:
        super().__init__(index)
        self._hold(self.index_set())
        self._variables, self._rows = tuple(variables), rows
        self._offset = np.broadcast_to(np.array(offset, float), rows.count)

    def _expand(self) -> list[Any]:
        scalars = [entry for v in self._variables for entry in v.entries()]
        entries = []
        for place, label in enumerate(self._labels):
            body = row_expression(self._rows, place, scalars) + float(self._offset[place])
            entries.append(entry := ExpressionData(body, self))
            entry._index = label
        return entries
