"""Predictor-corrector steps on an L1 fit, relinearised at every step.

Each residual is eta - rho, and has a multiplier y between -down and up. The two rows
of `slacks` are eta and rho, and those of `duals` are up - y and down + y.
"""

from typing import NamedTuple

import numpy as np

from ..._calculus.evaluator import Point
from ..._linalg.arrays import Bools, Floats, largest, magnitudes
from ..monitor import Monitor
from ..options import PcPdipaOptions
from ..problem import Residuals, Status
from ..workspace import GainSystem
from . import lengths
from .directions import Directions, Step
from .newton import GainForm, TableauForm
from .residuals import ScaledFit
from .start import centred_point, robust_start
from .structure import Fit

_SHORT_STEP = 0.05
_PATIENCE = 8  # steps without progress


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
        self.x, self.point, self.residual = x, point, scaled.residual(point.values)
        self.slacks, self.duals, self.y = centred_point(scaled, self.residual)
        self._stiffest = form.stiffness_limit * scaled.stiffness
        self._last_dy, self._sized_at = np.ones(len(self.y)), np.inf

    def measure(self, monitor: Monitor) -> Residuals:
        """The optimality conditions with eta and rho taken from the true residuals."""
        scaled, y, transposed = self.scaled, self.y * self.scaled.scale, self.point.transposed
        residual = scaled.denoised(self.residual)
        losses = scaled.losses(residual)
        self.objective = objective = scaled.objective(self.x, losses)
        gap = float(np.abs(losses - self.y * residual).sum())
        self.imbalance = transposed @ y - scaled.fit.cost
        if gap <= 0.01 * self._sized_at or not y.any():
            # The size of the imbalance's terms only sets its unit, and changes slowly.
            share = 1e-3 if self.function.is_linear else 1.0
            self._size = 1 + np.abs(scaled.fit.cost) + share * (magnitudes(transposed) @ np.abs(y))
            self._sized_at = gap if y.any() else np.inf
        dual = largest(self.imbalance / self._size)
        errors = Residuals(scaled.violation(residual), dual, gap / (1 + abs(objective)))
        objective += scaled.excess
        if scaled.fit.sense > 0:
            monitor.record(objective, objective - gap, errors.gap, errors.primal, dual)
        else:
            monitor.record(gap - objective, -objective, errors.gap, dual, errors.primal)
        return errors

    def step(self, tolerance: float, gondzio: int) -> None:
        scaled, is_linear = self.scaled, self.function.is_linear
        newton = Directions(self.form, self.slacks, self.duals, self.residual, self.imbalance)
        mu = newton.mu
        # Proximal terms keep stiff and hard rows within reach of the others' weights. Each leaves
        # a mismatch of its size times dy, so it yields where y is still moving.
        spread = np.minimum(self._stiffest, 100 * mu / self._last_dy)
        spread += newton.spread()
        spread[scaled.hard] += 1e-4 * mu
        floor = 0.1 * tolerance * (1 + abs(self.objective)) / self.slacks.size

        # With the gap closed, plain Newton steps settle on the stationary point nearby; leaving a
        # saddle so flat would take many steps and gain nothing.
        self.form.factor(self.point, spread, None if is_linear else self.y, convex=mu > 30 * floor)
        step = newton.corrected(floor, gondzio)
        if not (is_linear or step.shortest >= _SHORT_STEP):
            # Negative curvature can make the matrix nearly singular, and the step useless.
            self.form.factor(self.point, spread, None)
            other = newton.corrected(floor, gondzio)
            step = step if step.shortest > other.shortest else other
        self._advance(step, mu)

    def _advance(self, step: Step, mu: float) -> None:
        """Take the step, shortened until the linearisation's error is within the gap."""
        scaled, factor = self.scaled, min(max(0.99, 1 - mu), 0.9999)
        primal = safe_primal = min(1, factor * step.primal_length)
        dual = safe_dual = min(1, factor * step.dual_length)
        gap = self.slacks.size * mu
        if not self.function.is_linear:
            primal = lengths.primal_length(step, self.slacks, safe_primal, gap)
            dual = lengths.dual_length(step, self.duals, safe_dual)
        for _ in range(30):
            x = self.x + primal * step.x
            point = self.function.at(x, second=True)
            residual = scaled.residual(point.values)
            if self.function.is_linear:
                break
            error = scaled.denoised(residual - self.residual + primal * step.slope)
            if np.abs(error, out=error).sum() <= gap + 1e-9:
                break
            primal /= 2
        self.x, self.point, self.residual = x, point, residual
        moved, dy = self.slacks * (1 + primal * step.slacks), dual * step.y
        self.slacks = lengths.held_slacks(self.slacks, moved) if primal > safe_primal else moved
        dy = lengths.held_dy(self.duals, dy) if dual > safe_dual else dy
        self.y = self.y + dy
        self.duals[0] -= dy
        self.duals[1] += dy
        self._last_dy = np.clip(np.abs(step.y), 1e-12, 1)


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
    scaled.pull_in(point.values)

    def attempt(form: type[GainForm | TableauForm]) -> Answer:
        while True:
            iterate = _Iterate(scaled, system, form(system, scaled.scale), x, point)
            answer = _iterate(iterate, options, monitor)
            if not scaled.release(iterate.residual):
                return answer
            monitor.say("A far target is within reach; starting again with it in place")

    if (answer := attempt(GainForm)).status != Status.STALLED:
        return answer
    monitor.say("The gain matrix is too ill-conditioned; starting again with the pivoted tableau")
    return attempt(TableauForm)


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
