"""Predictor-corrector steps on an L1 fit, relinearised at every step.

Each residual is eta - rho, and has a multiplier y between -down and up. `slacks` is
[eta, rho] and `duals` is [up - y, down + y].
"""

from typing import NamedTuple

import numpy as np

from ..._calculus.evaluator import Point
from ..._linalg.arrays import Bools, Floats, largest, magnitudes
from ..monitor import Monitor
from ..options import PcPdipaOptions
from ..problem import Residuals, Status
from ..steps import centrality_correction, longest_step
from ..workspace import GainSystem
from .newton import GainForm, TableauForm
from .residuals import ScaledFit
from .start import centred_point, robust_start
from .structure import Fit

_SHORT_STEP = 0.05
_PATIENCE = 8  # steps without progress


class _Step(NamedTuple):
    x: Floats
    slacks: Floats
    duals: Floats
    primal_length: float
    dual_length: float

    @property
    def reach(self) -> float:
        return min(self.primal_length, 1.0) + min(self.dual_length, 1.0)

    @property
    def shortest(self) -> float:
        return min(self.primal_length, self.dual_length)


class _Iterate:
    def __init__(
        self,
        scaled: ScaledFit,
        system: GainSystem,
        form: GainForm | TableauForm,
        x: Floats,
        point: Point,
    ) -> None:
        self.scaled, self.function, self.form = scaled, system.function, form
        self.m = len(scaled.scale)
        self._move(x, point)
        self.slacks, self.duals, self.y = centred_point(scaled, self.residual)
        self._last_dy = np.ones(self.m)

    def _move(self, x: Floats, point: Point) -> None:
        self.x, self.point = x, point
        self.residual = self.scaled.residual(point.values)

    def measure(self, monitor: Monitor) -> Residuals:
        """The optimality conditions with eta and rho taken from the true residuals."""
        scaled, y, transposed = self.scaled, self.y * self.scaled.scale, self.point.jacobian.T
        residual = scaled.denoised(self.residual)
        losses = scaled.losses(residual)
        self.objective = objective = scaled.objective(self.x, losses)
        gap = float(np.abs(losses - self.y * residual).sum())
        self.imbalance = transposed @ y - scaled.fit.cost
        size = (1e-3 if self.function.is_linear else 1.0) * (magnitudes(transposed) @ np.abs(y))
        dual = largest(self.imbalance / (1 + np.abs(scaled.fit.cost) + size))
        errors = Residuals(scaled.violation(residual), dual, gap / (1 + abs(objective)))
        if scaled.fit.sense > 0:
            monitor.record(objective, objective - gap, errors.gap, errors.primal, dual)
        else:
            monitor.record(gap - objective, -objective, errors.gap, dual, errors.primal)
        return errors

    def step(self, tolerance: float, gondzio: int) -> None:
        m, scaled = self.m, self.scaled
        self.products, self.ratio = self.slacks * self.duals, self.slacks / self.duals
        self.mu = float(self.products.mean())
        self.mismatch = self.residual - self.slacks[:m] + self.slacks[m:]
        # Proximal terms keep stiff and hard rows within reach of the others' weights. Each leaves
        # a mismatch of its size times dy, so it yields where y is still moving.
        proximal = np.minimum(
            self.form.stiffness_limit * scaled.stiffness, 100 * self.mu / self._last_dy
        )
        spread = self.ratio[:m] + self.ratio[m:] + proximal
        spread[scaled.hard] += 1e-4 * self.mu
        floor = 0.1 * tolerance * (1 + abs(self.objective)) / (2 * m)

        # With the gap closed, plain Newton steps settle on the stationary point nearby; leaving a
        # saddle so flat would take many steps and gain nothing.
        convex = self.mu > 30 * floor
        self.form.factor(self.point, spread, None if self.function.is_linear else self.y, convex)
        step = self._predict_and_correct(floor, gondzio)
        if not (self.function.is_linear or step.shortest >= _SHORT_STEP):
            # Negative curvature can make the matrix nearly singular, and the step useless.
            self.form.factor(self.point, spread, None)
            other = self._predict_and_correct(floor, gondzio)
            step = step if step.shortest > other.shortest else other
        self._advance(step)

    def _direction(self, change: Floats) -> _Step:
        """The Newton step that changes the products by `change`."""
        m, shift = self.m, change / self.duals
        dx, dy = self.form.solve(self.imbalance, self.mismatch - shift[:m] + shift[m:])
        duals = np.concatenate([-dy, dy])
        slacks = np.subtract(shift, self.ratio * duals, out=shift)
        return _Step(
            dx, slacks, duals, longest_step(self.slacks, slacks), longest_step(self.duals, duals)
        )

    def _products_after(self, step: _Step, stretch: float = 0.0) -> Floats:
        primal, dual = min(step.primal_length + stretch, 1), min(step.dual_length + stretch, 1)
        return (self.slacks + primal * step.slacks) * (self.duals + dual * step.duals)

    def _predict_and_correct(self, floor: float, gondzio: int) -> _Step:
        affine = self._direction(-self.products)
        target = max(self.mu * (self._products_after(affine).mean() / self.mu) ** 3, floor)
        # After a short predictor its second-order term misleads.
        trust = min(1.0, 10 * affine.primal_length * affine.dual_length)
        change = target - self.products - trust * affine.slacks * affine.duals
        step = self._direction(change)
        if step.shortest < affine.shortest:
            plain = 0.3 * self.mu - self.products
            if (other := self._direction(plain)).reach > step.reach:
                step, change, target = other, plain, 0.3 * self.mu
        for _ in range(gondzio):
            if step.reach > 1.8:
                break
            trial = change + centrality_correction(self._products_after(step, 0.3), target)
            better = self._direction(trial)
            if better.reach < step.reach + 0.02:
                break
            step, change = better, trial
        return step

    def _advance(self, step: _Step) -> None:
        """Take the step, shortened until the linearisation's error is within the gap."""
        scaled, factor = self.scaled, min(max(0.99, 1 - self.mu), 0.9999)
        primal, dual = min(1, factor * step.primal_length), min(1, factor * step.dual_length)
        slope = scaled.scale * (self.point.jacobian @ step.x)
        for _ in range(30):
            point = self.function.at(self.x + primal * step.x, second=True)
            error = scaled.denoised(scaled.residual(point.values) - self.residual + primal * slope)
            if self.function.is_linear or np.abs(error).sum() <= 2 * self.m * self.mu + 1e-9:
                break
            primal /= 2
        self._move(self.x + primal * step.x, point)
        self.slacks = self.slacks + primal * step.slacks
        self.duals = self.duals + dual * step.duals
        self.y = self.y + dual * step.duals[self.m :]
        self._last_dy = np.minimum(np.abs(step.duals[self.m :]), 1) + 1e-12


class Answer(NamedTuple):
    status: Status
    x: Floats
    y: Floats
    met: Bools  # the rows whose residual is only rounding


def minimize_l1(fit: Fit, system: GainSystem, options: PcPdipaOptions, monitor: Monitor) -> Answer:
    x = fit.base[fit.free]
    point = system.function.at(x, second=True)
    scaled = ScaledFit(fit, point.jacobian, x)
    x, point = robust_start(scaled, system, x, point)
    answer = _iterate(
        _Iterate(scaled, system, GainForm(system, scaled.scale), x, point), options, monitor
    )
    if answer.status != Status.STALLED:
        return answer
    monitor.say("The gain matrix is too ill-conditioned; starting again with the pivoted tableau")
    return _iterate(
        _Iterate(scaled, system, TableauForm(system, scaled.scale), x, point), options, monitor
    )


def _iterate(iterate: _Iterate, options: PcPdipaOptions, monitor: Monitor) -> Answer:
    # The gap is a sum over all rows here, so the general tolerance would be needlessly tight.
    tolerance = options.tolerance * (10 if iterate.function.is_linear else 100)
    best, best_error = (iterate.x, iterate.y, iterate.residual), np.inf
    idle, records = 0, np.full(3, np.inf)
    while True:
        errors = iterate.measure(monitor)
        error = errors.worst
        # The absolute gap, since the relative one stays at 1 while an exact fit is approached.
        now = np.array([errors.primal, errors.dual, errors.gap * (1 + abs(iterate.objective))])
        improved = (now < 0.9 * records) & (np.array(errors) > tolerance)
        idle, records = 0 if improved.any() else idle + 1, np.where(improved, now, records)
        if error < best_error:
            best, best_error = (iterate.x, iterate.y, iterate.residual), error
        if error <= tolerance or (
            best_error <= options.accepted and (idle >= 2 or error == np.inf)
        ):
            status: Status | None = Status.OPTIMAL
        else:
            status = (
                Status.STALLED
                if idle >= _PATIENCE * (1 + (errors.gap > 1e-4)) or error == np.inf
                else monitor.step()
            )
        if status:
            x, y, residual = best
            scale, residual = iterate.scaled.scale, iterate.scaled.denoised(residual)
            return Answer(status, x, y * scale, (residual == 0) & (scale > 0))
        iterate.step(tolerance, options.gondzio)
