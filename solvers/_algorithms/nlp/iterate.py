"""A primal-dual point of a nonlinear problem.

The barrier parameter comes from the step rule while the optimality error keeps falling, and is
held fixed when it does not. Steps pass a filter on violation and barrier objective.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, dot, largest
from ..engine.iterate import Direction, Iterate, Step, StepRule
from ..engine.stopping import Measure
from ..optimality import check
from ..options import PrimalDualOptions
from ..problem import Residuals, Status
from .filter import Filter
from .kkt import Kkt
from .scaled import ScaledProblem

_DAMPING = 1e-5  # a slight pull towards a lone bound keeps the barrier bounded below
_HUGE = 1e20  # as in Ipopt: a point beyond it is running away
_BOTTOMLESS = -1e35  # so is an objective; not -1e20, since its unit is that of its least term
_SHORT = 0.05  # of a full step
_TRIALS = {True: 3, False: 60}  # halvings of the rule's step, and of the plain one
_SHIFTS = 4  # factorisations, each more heavily damped, before a step is given up
_LEAST_SHIFT = 1e-2  # after a refused step; each further one is 100 times the last
_STEEPEST_FALL = 1e-2  # of mu in one step, and of mu against the violation
_FIXED_START, _FIXED_FALL, _SOLVED = 0.8, 0.2, 10.0  # times mu, as in Ipopt's monotone mode
_JAMMED, _DIVERGED = 1e6, 1e16  # multipliers
_MET = 1e-12  # a violation that is only rounding
_OFF_CENTRE = 1e10  # how far a dual may be from mu / slack


class NlpIterate(Iterate):
    """`patience` is how many steps in a row may be short or fruitless."""

    def __init__(
        self,
        options: PrimalDualOptions,
        tolerance: float,
        problem: ScaledProblem,
        kkt: Kkt,
        y: Floats | None,
        patience: int,
    ) -> None:
        super().__init__(options)
        self._problem, self._kkt, self._bounds = problem, kkt, problem.bounds
        self._tolerance, self._patience, bounds = tolerance, patience, problem.bounds
        self._values = values = problem.at(problem.start(1e-2 if y is None else 1e-4))
        slacks = bounds.slacks(values.z)
        if y is None:
            pressed = np.maximum(bounds.along(values.gradient), 0.0) * ~bounds.boxed
            self._y, self._duals = np.zeros(problem.m), 1.0 / np.maximum(slacks, 1.0) + pressed
        else:
            self._y = y * problem.objective_scale / problem.row_scale
            costs = bounds.along(values.gradient - problem.pull(values, self._y))
            self._duals = np.clip(costs, 1e-4 / slacks, 1e-1 / slacks)
        self._target, self._is_fixed, self._is_free_step = 0.0, False, False
        self._filter, self._records = Filter(values.violation), [np.inf]
        self._hessian: Floats | None = None
        self._slow, self._was, self._gain = 0, (np.inf, np.inf), np.inf
        self.size, self.last_length = len(values.z), 1.0

    def measure(self) -> Measure:
        problem, values, bounds, y = self._problem, self._values, self._bounds, self._y
        self._slacks = np.maximum(bounds.slacks(values.z), 1e-30)
        self.products = self._slacks * self._duals
        self.mu = float(self.products.sum()) / max(bounds.count, 1)
        self._imbalance = values.gradient - problem.pull(values, y) - bounds.force(self._duals)
        usual = (np.abs(y).sum() + self._duals.sum()) / max(len(y) + bounds.count, 1)
        self._unit = max(1.0, usual / 100)  # as in Ipopt, large multipliers excuse large errors
        errors = largest(values.constraints), largest(self._imbalance) / self._unit
        self.infeasibility, self._violation = max(errors), errors[0]
        objective = problem.unscaled_objective(values)
        self.duality_gap = gap = float(self.products.sum()) / problem.objective_scale
        size = 1 + abs(objective)
        self._floor = 0.1 * self._tolerance * size * problem.objective_scale / max(bounds.count, 1)
        point, promised = problem.restore(values.z, y), self._gain / problem.objective_scale / size

        def checked() -> Residuals:
            # However a variable is scaled, the last Newton step shows what was left to gain.
            found = check(problem.problem, *point, problem.rounding(values, self._hessian))
            return found._replace(
                gap=max(found.gap, min(promised**2, 1.0) if promised < np.inf else 0.0)
            )

        return Measure(
            point,
            objective,
            objective - gap,
            Residuals(*errors, gap / size),
            checked,
            is_near=errors[0] < 1e-5 and gap < 1e-4 * size,
            trouble=self._trouble(objective),
        )

    def attempts(self, rule: StepRule) -> Iterator[StepRule]:
        """A step that fails is tried again plainer, then more heavily damped."""
        self._choose_mode()
        self._hessian = hessian = self._problem.hessian(self._values, self._y)
        theta, shift = self._bounds.total(self._duals / self._slacks), 0.0
        for _ in range(_SHIFTS):
            if not self._kkt.factor(self._values, hessian, theta, shift):
                return
            if not self._is_fixed and self._bounds.count:
                self._is_free_step, self._target = True, np.nan
                yield rule
                self._filter.clear()
            self._is_free_step = False
            yield lambda _: self.direction(self._target - self.products)
            shift = max(100 * self._kkt.shift, _LEAST_SHIFT)
            self._filter.clear()

    def aim(self, target: float) -> float:
        """The barrier may not fall much faster than the violation, or the point sticks."""
        least = max(_STEEPEST_FALL * self.mu, min(self.mu, _STEEPEST_FALL * self._violation))
        self._target = max(target, least, self._floor)
        self._filter.clear()
        return self._target

    def direction(self, change: Floats, rough: bool = False) -> Direction:
        return self._newton(change, self._values.constraints, rough)

    def second_order(self, direction: Direction) -> Floats:
        trust = min(1.0, 10 * direction.primal_length * direction.dual_length)
        return trust * super().second_order(direction)

    def accept(self, direction: Direction) -> Step | None:
        """As far as the filter allows."""
        problem, here = self._problem, self._values
        if np.isnan(self._target):  # the rule announced none
            self.aim(float((self.products + direction.change).mean()))
        share = max(0.99, 1 - min(self._target, self._error(0.0)))
        step, barrier = self._to_boundary(direction, share), self._barrier(here.z, here.objective)
        pull = 1 - _DAMPING * self._slacks * ~self._bounds.boxed
        slope = dot(here.gradient, direction.x) - self._target * dot(pull, direction.slacks)
        is_tiny = largest(direction.x / (np.abs(here.z) + 1e-4)) < 1e-9

        def tried(along: Direction, length: float, dual: float) -> Step:
            dual = dual if self.options.separate_steps else length
            return Step(along, length, dual, problem.at(here.z + length * along.x))

        def admits(length: float, z: Floats, objective: float, violation: float) -> bool:
            reached = violation, self._barrier(z, objective)
            return self._filter.admits((here.violation, barrier), reached, length, slope, is_tiny)

        def passes(step: Step) -> bool:
            there = step.trial
            return there.is_finite and admits(
                step.primal, there.z, there.objective, there.violation
            )

        length = step.primal
        if passes(found := tried(direction, length, step.dual)):
            return found
        there = found.trial
        if there.is_finite and there.violation <= max(here.violation, _MET):
            # A long sum rounds by more than its value shows, and hides a gain that is smaller.
            rise = self._barrier(there.z, there.objective) - barrier
            if max(rise, abs(length * slope)) <= problem.objective_rounding(here):
                return found
        if here.violation <= there.violation < np.inf:
            # The constraints' curvature may be all that is wrong with a full step.
            bend = (found.trial.constraints - (1 - length) * here.constraints) / length
            bent = self._to_boundary(self._newton(direction.change, here.constraints + bend), share)
            if passes(found := tried(bent.direction, min(length, bent.primal), bent.dual)):
                return found
        for count in range(1, _TRIALS[self._is_free_step]):
            length = step.primal / 2**count
            z = here.z + length * direction.x
            if not admits(length, z, *problem.merits(z)):  # derivatives only for the winner
                continue
            if (found := tried(direction, length, step.dual)).trial.is_finite:
                return found
        return None

    def move(self, step: Step) -> None:
        direction, self.last_length, dual, values = step
        self._gain = abs(dot(self._imbalance, direction.x))
        self._values, self._y = values, self._y + self.last_length * direction.y
        centre = self._target / np.maximum(self._bounds.slacks(values.z), 1e-30)
        duals = self._duals * (1 + dual * direction.duals)
        self._duals = np.clip(duals, centre / _OFF_CENTRE, centre * _OFF_CENTRE)

    def _newton(self, change: Floats, constraints: Floats, rough: bool = False) -> Direction:
        bounds, damping = self._bounds, _DAMPING * np.nan_to_num(self._target)
        f = bounds.force(change / self._slacks - damping * ~bounds.boxed) - self._imbalance
        dz, dy = self._kkt.solve(f, -constraints, rough)
        shares = bounds.along(dz) / self._slacks
        return Direction.of(change, dz, dy, shares, change / self.products - shares)

    def _error(self, target: float) -> float:
        return max(self.infeasibility, largest(self.products - target) / self._unit)

    def _barrier(self, z: Floats, objective: float) -> float:
        slacks = np.maximum(self._bounds.slacks(z), 1e-30)
        logs = np.log(slacks) - _DAMPING * slacks * ~self._bounds.boxed
        return objective - self._target * float(logs.sum())

    def _choose_mode(self) -> None:
        """Fix the barrier when four steps have not lowered the error, and free it again."""
        error = self._values.violation / max(self._problem.m, 1) + self.mu
        error += float(np.abs(self._imbalance).sum()) / max(self.size, 1)
        if not self._is_fixed and error > 0.9999 * max(self._records[-4:]):
            self._target, self._is_fixed = max(_FIXED_START * self.mu, self._floor), True
            self._filter.clear()
        elif self._is_fixed and error < 0.9999 * min(self._records[-4:]):
            self._is_fixed = False
        self._target = max(self._target, self._floor)
        if not self._is_fixed:
            self._records.append(error)
        elif self._target > self._floor and self._error(self._target) <= _SOLVED * self._target:
            self._target = max(_FIXED_FALL * self._target, self._floor)
            self._filter.clear()

    def _trouble(self, objective: float) -> Status | None:
        values, (violation, before) = self._values, self._was
        if objective < _BOTTOMLESS or largest(values.z) > _HUGE:
            return Status.UNBOUNDED if self._violation < 1e-6 else Status.STALLED
        # Multipliers that grow while the violation stays are the mark of an infeasible problem.
        jammed = largest(self._y) > _JAMMED and self._violation > max(0.7 * violation, 1e-6)
        descends = self._violation < 1e-4 and objective < before - 1e-7 * abs(before)
        gains = descends or 1e-9 < self._violation < 0.9 * violation
        slow = jammed or (not gains and (self.last_length < _SHORT or self.mu < 2 * self._floor))
        self._slow = self._slow + 1 if slow else max(self._slow - 3, 0)
        self._was = self._violation, objective
        return (
            Status.STALLED if self._slow >= self._patience or largest(self._y) > _DIVERGED else None
        )
