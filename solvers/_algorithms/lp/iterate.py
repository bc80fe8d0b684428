"""A primal-dual point of an LP, its residuals and its Newton directions (Yan, section 3.3).

The thesis's v and s are `slacks` here, and its z and w are `duals`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Floats, dot, largest
from ..engine.driver import primal_dual
from ..engine.iterate import Direction, Iterate, Step, StepRule
from ..engine.stopping import Measure, Stopping
from ..monitor import Monitor
from ..options import PrimalDualOptions
from ..problem import Guess, Residuals, Status
from .newton import NewtonSystem
from .starts import STARTS, Variables, warm

# The residuals of a standard-form point on the user's own problem.
Judge = Callable[[Floats, Floats], Residuals]
Outcome = tuple[Status, Floats, Floats]

_PATIENCE, _SETTLING = 20, 4
_RUNAWAY = 1e12  # times the start's size: the mark of an LP without an optimum


def solve_primal_dual(
    rule: StepRule,
    options: PrimalDualOptions,
    system: NewtonSystem,
    judge: Judge,
    monitor: Monitor,
    guess: Guess,
) -> Outcome:
    point = warm(system.lp, *guess) if guess else STARTS[options.start](system, options)
    stopping = Stopping(options, monitor, options.tolerance, _SETTLING)
    status = primal_dual(LpIterate(options, system, judge, point), rule, stopping)
    return status, stopping.answer[0], stopping.answer[1]


class LpIterate(Iterate):
    def __init__(
        self, options: PrimalDualOptions, system: NewtonSystem, judge: Judge, point: Variables
    ) -> None:
        super().__init__(options)
        self._lp, self._system, self._judge, self._point = system.lp, system, judge, point
        self._runaway = _RUNAWAY * (1 + largest(point.x) + largest(point.duals))
        self.size = len(point.x)

    def measure(self) -> Measure:
        lp, bounds, (x, y, slacks, duals) = self._lp, self._lp.bounds, self._point
        # (3.9) to (3.12)
        self._row_residual = lp.b - lp.A @ x
        self._bound_residual = slacks - bounds.slacks(x)
        self._dual_residual = lp.c - lp.At @ y - bounds.force(duals)
        self.products = slacks * duals
        self.mu = float(self.products.sum()) / max(bounds.count, 1)
        dual_objective = dot(lp.b, y) + dot(bounds.sign * bounds.value, duals)
        self.duality_gap = dot(lp.c, x) - dual_objective
        errors = self._errors(dual_objective)
        self.infeasibility = max(errors.primal, errors.dual)
        return Measure(
            (x, y),
            lp.objective(x),
            dual_objective * lp.objective_unit + lp.offset,
            errors,
            lambda: self._judge(x, y),
            patience=_PATIENCE,
            is_enough=self.options.stopping == "thesis" and errors.worst <= self.options.tolerance,
            trouble=Status.STALLED if largest(x) + largest(y) > self._runaway else None,
        )

    def attempts(self, rule: StepRule) -> Iterator[StepRule]:
        self._system.factor(self._lp.bounds.total(self._point.duals / self._point.slacks))
        yield rule

    def direction(self, change: Floats, rough: bool = False) -> Direction:
        """(3.13)"""
        bounds, (x, y, slacks, duals) = self._lp.bounds, self._point
        f = bounds.force((change + duals * self._bound_residual) / slacks) - self._dual_residual
        # An error matters once it rivals the residual, and its price rivals the gap.
        allowed = (
            1e-3
            * max(
                largest(residual),
                1e-2 * self.mu / (1 + largest(other)),
                1e-10 * (1 + 1e-3 * largest(own)),
            )
            for residual, own, other in ((self._dual_residual, y, x), (self._row_residual, x, y))
        )
        dx, dy = self._system.solve(f, self._row_residual, *allowed)
        shares = (bounds.along(dx) - self._bound_residual) / slacks
        return Direction.of(change, dx, dy, shares, change / self.products - shares)

    def accept(self, direction: Direction) -> Step:
        return self._to_boundary(direction)

    def move(self, step: Step) -> None:
        """(3.15)"""
        (x, y, slacks, duals), (d, primal, dual, _) = self._point, step
        self._point = Variables(
            x + primal * d.x,
            y + dual * d.y,
            slacks * (1 + primal * d.slacks),
            duals * (1 + dual * d.duals),
        )
        self.last_length = min(primal, dual)

    def _errors(self, dual_objective: float) -> Residuals:
        """The thesis's tests (3.16) to (3.20), in the 1-norm."""
        x, y, _, duals = (float(np.abs(v).sum()) for v in self._point)
        primal = float(np.abs(self._row_residual).sum()) / (1 + x)
        for side in (self._lp.bounds.sign > 0, self._lp.bounds.sign < 0):
            size = 1 + x + self._point.slacks[side].sum()
            primal = max(primal, np.abs(self._bound_residual[side]).sum() / size)
        dual = float(np.abs(self._dual_residual).sum()) / (1 + y + duals)
        return Residuals(primal, dual, abs(self.duality_gap) / (1 + abs(dual_objective)))
