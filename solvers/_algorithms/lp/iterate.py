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
from .passes import Variables
from .starts import STARTS, warm

# The residuals of a standard-form point on the user's own problem.
Judge = Callable[[Floats, Floats], Residuals]
Outcome = tuple[Status, Floats, Floats]

_PATIENCE, _SETTLING = 20, 4
_QP_TOLERANCE = 1e-11  # a QP's x is only as exact as the root of its gap
_EXHAUSTED = 1e-14  # relative errors from which no step can gain
_ALIKE, _SMALL = 3e3, 1e-6  # a ratio of the sizes of y and x, and the least size of either
_QP_SETTLING, _CLOSING = 10, 1e-3  # iterations; a relative gap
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
    tolerance = options.tolerance if system.lp.Q is None else options.tolerance_or(_QP_TOLERANCE)
    stopping = Stopping(
        options, monitor, tolerance, _SETTLING if system.lp.Q is None else _QP_SETTLING
    )
    status = primal_dual(LpIterate(options, system, judge, point), rule, stopping)
    return status, stopping.answer[0], stopping.answer[1]


class LpIterate(Iterate):
    def __init__(
        self, options: PrimalDualOptions, system: NewtonSystem, judge: Judge, point: Variables
    ) -> None:
        super().__init__(options)
        self._lp, self._system, self._judge, self._point = system.lp, system, judge, point
        self._lags = False  # whether the dual residual has fallen behind a closing gap
        self._runaway = _RUNAWAY * (1 + largest(point.x) + largest(point.duals))
        self.size, self._passes, bounds = len(point.x), system.passes, system.lp.bounds
        self._lows, self._limits = np.count_nonzero(bounds.sign > 0), bounds.sign * bounds.value

    def measure(self) -> Measure:
        lp, (x, y, slacks, duals), norms = self._lp, self._point, self._passes.norms
        slope, n = lp.slope(x), self.size
        self._rhs, self._gaps, self.products, self._theta = self._passes.residuals(
            self._point, slope
        )
        self.mu = norms(self.products)[0] / max(len(slacks), 1)
        curved = 0.0 if lp.Q is None else dot(slope - lp.c, x) / 2
        objective = dot(lp.c, x) + curved
        dual_objective = dot(lp.b, y) + dot(self._limits, duals) - curved
        self.duality_gap = objective - dual_objective

        # The thesis's tests (3.16) to (3.20), in the 1-norm.
        (x_sum, x_most), (y_sum, y_most) = norms(x), norms(y)
        (dual, dual_most), (primal, primal_most) = norms(self._rhs[:n]), norms(self._rhs[n:])
        primal /= 1 + x_sum
        for side in (slice(self._lows), slice(self._lows, None)):
            primal = max(primal, norms(self._gaps[side])[0] / (1 + x_sum + norms(slacks[side])[0]))
        dual /= 1 + y_sum + norms(duals)[0]
        errors = Residuals(primal, dual, abs(self.duality_gap) / (1 + abs(dual_objective)))
        self.infeasibility = max(primal, dual)
        self._lags |= errors.gap < min(dual, _CLOSING)

        # The regularisation suits x and y of like size, and scaling may have misjudged them.
        ratio = (y_sum / max(len(y), 1) + _SMALL) / (x_sum / max(n, 1) + _SMALL)
        self._balance = ratio / min(max(ratio, 1 / _ALIKE), _ALIKE)
        # A solve's error matters once it rivals the residual, and its price rivals the gap.
        self._allowed = (
            1e-3 * max(dual_most, 1e-2 * self.mu / (1 + x_most), 1e-10 * (1 + 1e-3 * y_most)),
            1e-3 * max(primal_most, 1e-2 * self.mu / (1 + y_most), 1e-10 * (1 + 1e-3 * x_most)),
        )
        enough = self.options.tolerance if self.options.stopping == "thesis" else _EXHAUSTED
        value = objective * lp.objective_unit + lp.offset
        # One huge cost makes the scaled objective tiny, and its gap with it.
        gap = max(errors.gap, abs(self.duality_gap) * lp.objective_unit / (1 + abs(value)))
        return Measure(
            (x, y),
            value,
            dual_objective * lp.objective_unit + lp.offset,
            errors,
            lambda: self._checked(x, y, gap),
            patience=_PATIENCE,
            is_enough=errors.worst <= enough,
            trouble=Status.STALLED if x_most + y_most > self._runaway else None,
        )

    def _checked(self, x: Floats, y: Floats, gap: float) -> Residuals:
        """The check of a nonlinear problem has no dual objective, so a QP's own gap counts too."""
        found = self._judge(x, y)
        return found if self._lp.Q is None else found._replace(gap=max(found.gap, gap))

    def attempts(self, rule: StepRule) -> Iterator[StepRule]:
        self._system.factor(self._theta, self._balance)
        self._passes.add_change(self._point.duals * self._gaps, self._point.slacks, self._rhs)
        yield rule

    def direction(self, change: Floats, rough: bool = False) -> Direction:
        """(3.13)"""
        rhs, slacks, n = self._rhs.copy(), self._point.slacks, self.size
        change = np.ascontiguousarray(change, float)
        if change.shape != slacks.shape:  # a user's rule may give one number
            change = change + np.zeros(len(slacks))
        self._passes.add_change(change, slacks, rhs)
        step = self._system.step(rhs, self._allowed, rough)
        shares = self._passes.shares(step[:n], self._gaps, slacks, change, self.products)
        return Direction.of(change, step[:n], step[n:], *shares)

    def products_after(self, direction: Direction, stretch: float = 0.0) -> Floats:
        shares = direction.slacks, direction.duals
        return self._passes.products_after(self.products, *shares, *direction.capped(stretch))

    def accept(self, direction: Direction) -> Step:
        step = self._to_boundary(direction)
        if self._lp.Q is not None and (self._lags or self._system.strength != 1):
            # Unequal lengths are faster, but leave Q dx in the dual residual.
            length = min(step.primal, step.dual)
            return Step(direction, length, length)
        return step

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
