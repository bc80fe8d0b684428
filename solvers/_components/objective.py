"""A Pyomo objective held as one row of `Rows`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import minimize
from pyomo.core.base.objective import ScalarObjective

from .._calculus.rows import Rows
from .symbolic import row_expression
from .variable import ArrayVar


class ArrayObjective(ScalarObjective):
    """row(x) + offset, where x is `variables` laid end to end.

    `row` is a vector of costs for a linear objective.
    """

    _expression: Any = None
    _row: Rows | None = None  # None once a user has set another expression

    def __init__(
        self, variables: Sequence[ArrayVar], row: Any, *, offset: float = 0.0, sense: Any = minimize
    ) -> None:
        super().__init__()
        self._variables = tuple(variables)
        self.set_sense(sense)
        self.set_row(row, offset)

    def set_row(self, row: Any, offset: float = 0.0) -> None:
        """Replace the objective by another over the same variables."""
        if not isinstance(row, Rows):
            costs = np.asarray(row, float)
            used = np.flatnonzero(costs).astype(np.int32)
            parts = costs[used], used, np.array([0, len(used)], np.int32)
            row = Rows(sp.csr_array(parts, shape=(1, len(costs))))
        self._row, self._offset, self._expression = row, float(offset), None

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        if self._row is not None:
            # Copying builds the expression, perhaps after its variables were copied as arrays.
            self._expression = None

    def __call__(self, exception: Any = True) -> Any:
        if self._row is not None:
            x = np.concatenate([v.to_array() for v in self._variables])
            value = float(self._row(x)[0]) + self._offset
            if value == value:
                return value
        return super().__call__(exception)

    @property
    def _arg(self) -> Any:
        if self._expression is None and self._row is not None:
            scalars = [entry for v in self._variables for entry in v.entries()]
            self._expression = row_expression(self._row, 0, scalars) + self._offset
        return self._expression

    @_arg.setter
    def _arg(self, expression: Any) -> None:
        self._expression, self._row = expression, None
