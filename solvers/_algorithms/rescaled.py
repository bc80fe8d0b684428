"""A problem in the units that its user asks for."""

from dataclasses import dataclass, replace
from typing import Any

from .._calculus.rows import Formula, Rows, Terms, square
from ..arrays import Floats, scaled
from .problem import Problem


@dataclass(frozen=True)
class Scaling:
    """Each variable, each row and the objective is multiplied by its positive factor."""

    columns: Floats
    rows: Floats
    objective: float

    def problem(self, problem: Problem) -> Problem:
        return Problem(
            _in_units(problem.objective, 1 / self.columns).times(self.objective),
            problem.offset * self.objective,
            _in_units(problem.rows, 1 / self.columns).times(self.rows),
            problem.row_lower * self.rows,
            problem.row_upper * self.rows,
            problem.lower * self.columns,
            problem.upper * self.columns,
            problem.start * self.columns,
            problem.auxiliaries,
        )

    @property
    def duals(self) -> Floats:
        """The factor of each row's multiplier."""
        return self.objective / self.rows


@dataclass(frozen=True)
class _InUnits:
    """A formula whose data begin with the unit of each of its `count` variables."""

    formula: Formula
    count: int

    @property
    def is_smooth(self) -> bool:
        return getattr(self.formula, "is_smooth", True)

    def __call__(self, math: Any, *arguments: Any) -> tuple[Any, ...]:
        n = self.count
        variables = (x * unit for x, unit in zip(arguments[:n], arguments[n : 2 * n], strict=True))
        return self.formula(math, *variables, *arguments[2 * n :])


def _in_units(rows: Rows, units: Floats) -> Rows:
    def converted(t: Terms) -> Terms:
        own = units[t.columns]
        if (own == 1).all():
            return t
        if t.formula is square:  # by which a sum of squares is still recognised
            return replace(t, weights=scaled(t.weights, columns=own[0] ** 2))
        return Terms(_InUnits(t.formula, len(own)), t.columns, t.weights, (*own, *t.data))

    return Rows(scaled(rows.linear, columns=units), tuple(map(converted, rows.terms)))
