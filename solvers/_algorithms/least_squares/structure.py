"""Recognise a weighted sum of squares in a problem's arrays."""

import numpy as np

from ..._calculus.rows import Rows, square, stack
from ...arrays import Floats, entry_rows, scatter, selection
from ..problem import Problem, UnsupportedProblem


class SumOfSquares:
    """Minimise offset + weights'(target - rows(x))^2, where an infinite weight is an equation."""

    def __init__(self, problem: Problem) -> None:
        size, count, matrix = problem.rows.size, problem.rows.count, problem.rows.linear
        if problem.cost.any() or any(t.formula is not square for t in problem.objective.terms):
            raise UnsupportedProblem("its objective is not a sum of squares.")
        squared, listed = np.zeros(size), np.zeros(size, bool)
        for t in problem.objective.terms:
            squared += scatter(t.columns[0][t.weights.indices], t.weights.data, size)
            listed[t.columns[0]] = True
        moving = problem.lower != problem.upper
        if (squared < 0).any():
            raise UnsupportedProblem("a square has a negative weight.")
        bounded = moving & (np.isfinite(problem.lower) | np.isfinite(problem.upper))
        if bounded.any() or (problem.row_lower != problem.row_upper).any():
            raise UnsupportedProblem("it has bounds or inequalities; pc_pdipa takes those.")

        # A squared variable that appears in one row only is that row's residual.
        alone = listed & moving & ~problem.rows.nonlinear_columns()
        alone &= np.bincount(matrix.indices, minlength=size) == 1
        at = np.flatnonzero(alone[matrix.indices] & (matrix.data != 0))
        row = entry_rows(matrix)[at]
        last = np.diff(row, append=-1) != 0
        self._rows = row[last]
        self._columns = matrix.indices[at[last]]
        self._entries = matrix.data[at[last]]
        weights = np.full(count, np.inf)
        weights[self._rows] = squared[self._columns] / self._entries**2
        moving[self._columns] = listed[self._columns] = False
        others = np.flatnonzero(listed)

        self.problem = problem
        self.rows = stack([problem.rows, Rows(selection(others, size))])
        self.target = np.pad(problem.row_lower, (0, len(others)))
        self.weights = np.concatenate([weights, squared[others]])
        self.free = np.flatnonzero(moving)
        self.base = problem.start_in_bounds()
        self.base[self._columns] = 0.0

    def recover(self, x: Floats, residuals: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        x[self._columns] = residuals[self._rows] / self._entries
        return x, multipliers[: self.problem.rows.count]
