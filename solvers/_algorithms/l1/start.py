"""The start of the L1 path: a few reweighted least-squares steps, then an interior point."""

import numpy as np

from ..._calculus.evaluator import Linearized
from ..._systems.gain import GainSystem
from ...arrays import Floats, moderated
from .residuals import PENALTY, ScaledFit

_MAX_STEPS = 15
_HARD_WEIGHT = 10.0


def robust_start(
    scaled: ScaledFit, system: GainSystem, x: Floats, point: Linearized
) -> tuple[Floats, Linearized]:
    """Gauss-Newton on a smoothed L1 loss, for as long as the linearisation is poor."""
    function = system.function
    up, down = np.minimum(scaled.up, _HARD_WEIGHT), np.minimum(scaled.down, _HARD_WEIGHT)

    def loss(residual: Floats) -> float:
        return float(np.maximum(up * residual, -down * residual).sum())

    for _ in range(_MAX_STEPS):
        residual = scaled.residual(point.values)
        near = moderated(residual, scaled.reach)
        before, values = loss(near), point.values
        mean = before / len(near)
        knee = min(mean, 30 * float(np.median(np.abs(near))) + 1e-3 * mean)
        if not knee > 1e-12:
            break
        # Residuals far above the typical lose weight, so gross errors cannot steer the step.
        side = np.maximum(np.where(residual > 0, up, down), 1e-6)
        weights = side * scaled.scale / np.hypot(knee, residual)
        system.refactor(point, weights * scaled.scale)
        step = system.factor.solve(point.pull(weights * residual))
        for length in 0.5 ** np.arange(8):
            trial = function.at(x + length * step, second=True)
            if loss(reached := near - scaled.scale * (trial.values - values)) < before:
                break
        else:
            break
        predicted = near - length * scaled.scale * point.times(step)
        x, point = x + length * step, trial
        if length == 1 and np.abs(reached - predicted).sum() < 0.5 * loss(reached):
            break
    return x, point


def centred_point(scaled: ScaledFit, residual: Floats) -> tuple[Floats, Floats, Floats]:
    """Slacks, duals and y. As in Singh and Alvarado y starts at 0, which is dual feasible."""
    up, down = scaled.up, scaled.down
    mu = 0.5 * max(float(scaled.losses(residual).mean()), 1e-9)
    # A row with one free side has 0 on the edge of its range, and starts just inside.
    inside = np.minimum(mu / (mu + np.abs(residual)), (up + down) / 2)
    y = np.where(up == 0, -inside, np.where(down == 0, inside, 0.0))
    duals = np.array([up - y, down + y])
    slacks = np.maximum(np.array([residual, -residual]), 0.0) + mu
    # A hard side starts as if it held, or its product would dwarf all others.
    return np.where(np.array([up, down]) == PENALTY, mu / duals, slacks), duals, y
