"""Recognise a sum of redescending losses in a problem's arrays."""

from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..._calculus.losses import prior, redescending
from ..._calculus.rows import Rows
from ...arrays import Floats, Ints, entry_rows, positions
from ..l1.structure import primal_form
from ..problem import Problem, UnsupportedProblem


class Group(NamedTuple):
    """Terms of one formula, each of one row of the fit. `more` is the formula's other data."""

    formula: Any
    rows: Ints
    factor: Floats
    target: Floats
    weight: Floats
    more: tuple[Floats, ...]


class _Layout:
    """Which row defines the variable of each loss. The scans of a series share one."""

    def __init__(self, problem: Problem) -> None:
        terms, matrix, size = problem.objective.terms, problem.rows.linear, problem.rows.size
        if any(t.formula not in (redescending, prior) for t in terms):
            raise UnsupportedProblem("its objective mixes redescending losses with other terms.")
        is_listed = np.zeros(size, bool)
        for t in terms:
            is_listed[t.columns[0]] = True
        at = np.flatnonzero(is_listed[matrix.indices])
        rows, self.columns, self.entries = (
            entry_rows(matrix)[at],
            matrix.indices[at],
            matrix.data[at],
        )
        is_free = (problem.lower == -np.inf) & (problem.upper == np.inf) & (problem.cost == 0)
        is_equation = problem.row_lower == problem.row_upper
        if not (
            len(at) == is_listed.sum() == np.count_nonzero(self.entries)
            and (np.diff(rows) > 0).all()
            and is_equation[rows].all()
            and (is_free & ~problem.rows.nonlinear_columns())[self.columns].all()
        ):
            raise UnsupportedProblem("a loss is not of a free variable that one equation defines.")
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self.columns] = upper[self.columns] = 0.0
        rest = replace(problem, objective=Rows(problem.objective.linear), lower=lower, upper=upper)
        self.form, self.made_of = primal_form(rest), _Layout.arrays(problem)
        # The fit has the equations first, in their order.
        self.rows = (np.cumsum(is_equation) - 1)[rows]
        self.sides = np.flatnonzero(positions(self.rows, self.form.fit.rows.count) < 0)
        self.terms = []
        for t in terms:
            place, factor = positions(self.columns, size)[t.columns[0]], t.weights.toarray()[0]
            if (factor < 0).any() or np.bincount(place).max(initial=0) > 1:
                raise UnsupportedProblem("a loss has a negative weight, or shares its variable.")
            self.terms.append((self.rows[place], factor, self.entries[place]))

    @staticmethod
    def arrays(problem: Problem) -> list[Any]:
        bounds = problem.row_lower, problem.row_upper, problem.lower, problem.upper
        parts = [(t.columns, t.weights.indices, t.weights.data) for t in problem.objective.terms]
        formulas = [t.formula is prior for t in problem.objective.terms]
        return [*bounds, problem.cost, problem.offset, formulas, *chain(*parts)]


class SumOfLosses:
    """Each loss is that of a variable that one row defines. The other rows are an L1 fit's.

    So they are equations, inequalities, bounds, or residuals at a price for each unit.
    """

    def __init__(self, problem: Problem) -> None:
        layout, arrays = vars(problem.rows).get("_layout"), _Layout.arrays(problem)
        is_known = all(t.formula in (redescending, prior) for t in problem.objective.terms)
        is_known &= layout is not None and len(arrays) == len(layout.made_of)
        if not (layout and is_known and all(map(np.array_equal, arrays, layout.made_of))):
            layout = vars(problem.rows)["_layout"] = _Layout(problem)
        fit, self._layout, self.sides = layout.form.fit, layout, layout.sides
        base = fit.base.copy()
        base[fit.free] = problem.start_in_bounds()[fit.free]
        self.fit, self.groups = replace(fit, base=base), []
        for t, (rows, factor, entries) in zip(problem.objective.terms, layout.terms, strict=True):
            # The variable's target and sigmas, as those of its row's other terms.
            (target, weight, *more), size = t.data, np.abs(entries)
            more[-1] = more[-1] * size if t.formula is redescending else more[-1] / size
            target = fit.target[rows] - entries * target
            self.groups.append(Group(t.formula, rows, factor, target, weight / size, tuple(more)))

    def recover(self, x: Floats, values: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The problem's variables and multipliers, from the fit's and its rows' `values`."""
        layout = self._layout
        x, y = layout.form.recover(x, y, np.zeros(len(y), bool))
        x[layout.columns] = (self.fit.target - values)[layout.rows] / layout.entries
        return x, y
