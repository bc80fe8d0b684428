"""All limits of a dispatch problem as one list of rows, for relaxing and for reporting."""

from dataclasses import dataclass, replace

import numpy as np

from ..solvers.arrays import Floats, Ints, largest, selection
from ..solvers.calculus import Rows, stack
from ._program import Constraints, Program

_ROW_LIMITS = (
    "rating",
    "angle_limit",
    "security",
    "security_vm",
    "security_pg",
    "capability",
    "power_factor",
)
_BOUND_LIMITS = ("vm", "pg", "qg", "tap", "shunt", "dc")


@dataclass(frozen=True)
class Limits:
    """`column` is the variable that a limit bounds, or -1 for a row of the program.

    An AC rating is stored as (|S| / rating)^2 <= 1; `rating` holds its rating, and is 0 elsewhere.
    """

    names: np.ndarray
    labels: list[object]
    rows: Rows
    lower: Floats
    upper: Floats
    column: Ints
    rating: Floats

    @staticmethod
    def of(program: Program) -> "Limits":
        blocks = {k: program.constraints[k] for k in _ROW_LIMITS if k in program.constraints}
        lower, upper = program.vector("lower"), program.vector("upper")
        columns = [np.full(sum(block.rows.count for block in blocks.values()), -1)]
        for name in filter(program.variables.__contains__, _BOUND_LIMITS):
            at = program.columns(name)
            limited = (lower[at] < upper[at]) & (np.isfinite(lower[at]) | np.isfinite(upper[at]))
            if program.name == "sced" and name == "vm":
                continue  # its only bound is that a magnitude is positive
            at, labels = at[limited], np.asarray(program.variables[name].labels)[limited]
            blocks[name] = Constraints(
                labels, Rows(selection(at, program.size)), lower[at], upper[at]
            )
            columns.append(at)
        column = np.concatenate(columns)
        rating = np.concatenate(
            [np.zeros(b.rows.count) if b.rating is None else b.rating for b in blocks.values()]
        )
        return Limits(
            np.repeat(list(blocks), [block.rows.count for block in blocks.values()]),
            [label for block in blocks.values() for label in block.labels],
            stack([block.rows for block in blocks.values()]),
            np.concatenate([block.lower for block in blocks.values()]),
            np.concatenate([block.upper for block in blocks.values()]),
            column,
            rating,
        )

    @property
    def natural_upper(self) -> Floats:
        return np.where(self.rating > 0, self.rating, self.upper)

    def values(self, x: Floats) -> Floats:
        """The limited quantities in per unit, with |S| for AC ratings."""
        values = self.rows(x)
        return np.where(self.rating > 0, self.rating * np.sqrt(np.abs(values)), values)

    def excess(self, x: Floats) -> Floats:
        """How far each limit is broken; negative by its margin if it holds."""
        values = self.values(x)
        return np.maximum(self.lower - values, values - self.natural_upper)

    def without(self, program: Program, chosen: Ints) -> Program:
        """The program with no limit rows, and without the bounds that `chosen` limits stand for."""
        lower, upper = program.vector("lower"), program.vector("upper")
        freed = self.column[chosen][self.column[chosen] >= 0]
        lower[freed], upper[freed] = -np.inf, np.inf
        kept = {k: block for k, block in program.constraints.items() if k not in _ROW_LIMITS}
        return replace(program.with_vectors(lower=lower, upper=upper), constraints=kept)

    def least_violation(self, program: Program) -> Program:
        """Keep the balance and the devices' ranges, and break the other limits least."""
        chosen = np.flatnonzero(~np.isin(self.names, ("tap", "shunt", "dc")))
        block = Constraints(chosen, self.rows.take(chosen), self.lower[chosen], self.upper[chosen])
        # A hundredth of a per unit of voltage weighs as much as a tenth of one of power.
        weights = np.select(
            [self.rating > 0, self.names == "vm", self.names == "pg"],
            [self.rating / 2, 10.0, 100.0],
            1.0,
        )
        # A trace of the true objective picks one of the many points that break the limits equally.
        slope = largest(program.objective.gradient(program.vector("value"), np.ones(1))[0]) or 1.0
        relaxed = replace(
            self.without(program, chosen),
            objective=program.objective.times(1e-5 / slope),
            offset=0.0,
        )
        return relaxed.with_elastic_rows("limit", block, weights[chosen])
