"""One nonlinear primal-dual iterate: its directions, and the filter that its steps must pass."""

from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import Floats, dot, largest
from ..monitor import Monitor
from ..steps import Lengths, centrality_correction, longest_step
from .kkt import Kkt
from .scaled import ScaledProblem, Values

_DAMPING = 1e-5  # a slight pull towards a lone bound keeps the barrier bounded below


@dataclass(frozen=True)
class _Step(Lengths):
    z: Floats
    y: Floats
    slacks: Floats
    duals: Floats
    change: Floats


class Iterate:
    def __init__(self, problem: ScaledProblem, monitor: Monitor, y: Floats | None) -> None:
        self.problem, self.bounds = problem, problem.bounds
        self.kkt = Kkt(problem, monitor.work)
        self.values = problem.at(problem.start(1e-2 if y is None else 1e-4))
        slacks = self.bounds.slacks(self.values.z)
        self.y = (
            np.zeros(problem.m) if y is None else y * problem.objective_scale / problem.row_scale
        )
        pressed = np.maximum(self.bounds.along(self.values.gradient), 0.0) * ~self.bounds.boxed
        self.duals = 1.0 / np.maximum(slacks, 1.0) + pressed
        if y is not None:
            costs = self.bounds.along(self.values.gradient - problem.pull(self.values, self.y))
            self.duals = np.clip(costs, 1e-4 / slacks, 1e-1 / slacks)
        self.mu, self.is_fixed = 0.0, False
        self.filter: list[tuple[float, float]] = []
        self.worst_violation = 1e4 * max(1.0, self.violation(self.values))
        self.refresh()

    def refresh(self) -> None:
        values, bounds = self.values, self.bounds
        self.slacks = np.maximum(bounds.slacks(values.z), 1e-30)
        self.products = self.slacks * self.duals
        self.average = float(self.products.sum()) / max(bounds.count, 1)
        self.imbalance = (
            values.gradient - self.problem.pull(values, self.y) - bounds.force(self.duals)
        )
        self.size = max(
            1.0,
            (np.abs(self.y).sum() + self.duals.sum()) / max(len(self.y) + bounds.count, 1) / 100,
        )
        self.primal_error = largest(values.constraints)
        self.dual_error = largest(self.imbalance) / self.size

    def error(self, mu: float = 0.0) -> float:
        return max(self.primal_error, self.dual_error, largest(self.products - mu) / self.size)

    def violation(self, values: Values) -> float:
        return float(np.abs(values.constraints).sum())

    def barrier(self, values: Values) -> float:
        slacks = np.maximum(self.bounds.slacks(values.z), 1e-30)
        return values.objective - self.mu * float(
            (np.log(slacks) - _DAMPING * slacks * ~self.bounds.boxed).sum()
        )

    def direction(
        self, change: Floats, constraints: Floats | None = None, tolerance: float = 1e-9
    ) -> _Step:
        f = (
            self.bounds.force(change / self.slacks - _DAMPING * self.mu * ~self.bounds.boxed)
            - self.imbalance
        )
        dz, dy = self.kkt.solve(
            f, -(self.values.constraints if constraints is None else constraints), tolerance
        )
        slacks = self.bounds.along(dz)
        duals = (change - self.duals * slacks) / self.slacks
        lengths = longest_step(self.slacks, slacks), longest_step(self.duals, duals)
        return _Step(*lengths, dz, dy, slacks, duals, change)

    def products_after(self, step: _Step, stretch: float = 0.0) -> Floats:
        primal, dual = step.capped(stretch)
        return (self.slacks + primal * step.slacks) * (self.duals + dual * step.duals)

    def corrected(self, floor: float, gondzio: int) -> _Step:
        """Sets mu unless it is fixed, and returns the step towards it."""
        if self.is_fixed or not self.bounds.count:
            return self.direction(self.mu - self.products)
        affine = self.direction(-self.products, tolerance=1e-3)
        share = float(self.products_after(affine).mean()) / self.average
        self.mu = max(
            self.average * np.clip(share**3, 1e-2, 1.0),
            floor,
            min(self.average, 1e-2 * self.primal_error),
        )
        self.filter = []
        trust = min(1.0, 10 * affine.primal_length * affine.dual_length)
        step = self.direction(self.mu - self.products - trust * affine.slacks * affine.duals)
        for _ in range(gondzio):
            if step.reach > 1.6:
                break
            better = self.direction(
                step.change + centrality_correction(self.products_after(step, 0.3), self.mu)
            )
            if better.reach < 1.05 * step.reach:
                break
            step = better
        return step

    def search(self, step: _Step, trials: int) -> float:
        """Move along the step as far as the filter allows. Returns the length, 0 for failure."""
        problem, here = self.problem, self.values
        factor = max(0.99, 1 - min(self.mu, self.error()))
        length = min(1.0, factor * step.primal_length)
        violation, barrier = self.violation(here), self.barrier(here)
        slope = dot(here.gradient, step.z) - self.mu * dot(
            1 / self.slacks - _DAMPING * ~self.bounds.boxed, step.slacks
        )
        noise = 1e-13 * (1 + abs(barrier))
        is_tiny = largest(step.z / (1 + np.abs(here.z))) < 1e-9

        def acceptable(trial: Values) -> bool:
            v, b = self.violation(trial), self.barrier(trial)
            if not (
                v <= self.worst_violation
                and np.isfinite(b)
                and np.isfinite(trial.jacobian.data.sum() + trial.gradient.sum())
            ):
                return False
            if is_tiny:
                return True
            if any(v >= old_v and b >= old_b for old_v, old_b in self.filter):
                return False
            if (
                violation <= 1e-8 * self.worst_violation
                and slope < 0
                and length * (-slope) ** 2.3 > violation**1.1
            ):
                return b <= barrier + 1e-8 * length * slope + noise
            if v <= (1 - 1e-5) * violation or b <= barrier - 1e-8 * violation + noise:
                self.filter.append(((1 - 1e-5) * violation, barrier - 1e-8 * violation))
                return True
            return False

        for count in range(trials):
            trial = problem.at(here.z + length * step.z)
            if acceptable(trial):
                return self._move(trial, step, length, factor)
            if count == 0 and violation <= self.violation(trial) < np.inf:
                # The constraints' curvature may be all that is wrong with a full step.
                bent = self.direction(
                    step.change,
                    here.constraints
                    + trial.constraints / length
                    - (1 - length) / length * here.constraints,
                )
                reach = min(length, factor * bent.primal_length)
                if acceptable(trial := problem.at(here.z + reach * bent.z)):
                    return self._move(trial, bent, reach, factor)
            length /= 2
        return 0.0

    def _move(self, values: Values, step: _Step, length: float, factor: float) -> float:
        dual = min(1.0, factor * step.dual_length)
        self.values, self.y = values, self.y + length * step.y
        centre = self.mu / np.maximum(self.bounds.slacks(values.z), 1e-30)
        self.duals = np.clip(self.duals + dual * step.duals, 1e-10 * centre, 1e10 * centre)
        self.refresh()
        return length

    def fix_barrier(self, floor: float) -> None:
        self.mu, self.is_fixed, self.filter = max(0.8 * self.average, floor), True, []

    def step(self, floor: float, gondzio: int) -> float:
        """One iteration. A step that fails is tried again plainer, then more heavily damped."""
        hessian = self.problem.hessian(self.values, self.y)
        theta, shift = self.bounds.total(self.duals / self.slacks), 0.0
        for _ in range(4):
            if not self.kkt.factor(self.values, hessian, theta, shift):
                break
            if not self.is_fixed and self.bounds.count:
                if length := self.search(self.corrected(floor, gondzio), 3):
                    return length
                self.filter = []
            if length := self.search(self.direction(self.mu - self.products), 20):
                return length
            shift, self.filter = max(100 * self.kkt.shift, 1e-2), []
        return 0.0
