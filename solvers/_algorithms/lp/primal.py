"""The two primal methods of Singh and Alvarado: affine scaling and the projected Newton barrier.

Both keep x strictly inside its bounds, and get y from the same least-squares problem as the step.
"""

import numpy as np

from ...arrays import Floats, dot, largest
from ..bounds import longest_step
from ..engine.stopping import Measure, Stopping
from ..monitor import Monitor
from ..options import AffineScalingOptions, LogBarrierOptions
from ..problem import Guess, Residuals, Status
from .iterate import Judge, Outcome
from .newton import NewtonSystem
from .primal_start import interior_start
from .standard import StandardLp

_RUNAWAY = 1e15


class _Projection:
    """Directions at x in the metric theta."""

    def __init__(
        self, system: NewtonSystem, x: Floats, slacks: Floats, theta: Floats, unit: float
    ) -> None:
        self.system, self.lp, self.x, self.slacks, self.unit = system, system.lp, x, slacks, unit
        self.residual = self.lp.b - self.lp.A @ x
        self.noise = 1e-11 * (1 + 1e-2 * largest(x))
        self.feasible = largest(self.residual) <= 100 * self.noise
        system.factor(theta * unit)

    def solve(self, gradient: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """The step that minimises gradient'dx + dx' theta dx / 2 with A dx = residual, and y."""
        allowed = max(1e-4 * largest(self.residual), self.noise)
        return self.system.solve(-gradient, residual, 1e-9 * (1 + largest(gradient)), allowed)

    def room(self, dx: Floats) -> float:
        return longest_step(self.slacks, self.lp.bounds.along(dx))


def _measure(lp: StandardLp, x: Floats, y: Floats, judge: Judge, patience: int) -> Measure:
    costs = lp.c - lp.At @ y
    distance = np.abs(x - np.where(costs > 0, lp.lower, lp.upper))
    far = distance > 1e3 * (1 + np.abs(x))
    gap = dot(np.abs(costs), np.where(far, np.abs(x), distance))
    errors = Residuals(
        largest(lp.b - lp.A @ x) / (1 + largest(x)),
        largest(costs[far]) / (1 + largest(lp.c)),
        gap / (1 + abs(dot(lp.c, x))),
    )
    objective = lp.objective(x)
    return Measure(
        (x, y),
        objective,
        objective - gap * lp.objective_unit,
        errors,
        lambda: judge(x, y),
        patience=patience,
        trouble=Status.STALLED if largest(x) > _RUNAWAY else None,
    )


def _affine_projection(system: NewtonSystem, x: Floats, unit: float) -> _Projection:
    """(20): the distance to the nearer bound; a free variable has no scaling term."""
    lp = system.lp
    theta = np.maximum(np.minimum(x - lp.lower, lp.upper - x), 1e-100) ** -2.0
    return _Projection(system, x, np.maximum(lp.bounds.slacks(x), 1e-100), theta, unit)


def _centred(system: NewtonSystem, x: Floats, unit: float) -> Floats:
    """Away from the bounds at the same objective. Affine steps alone can stick to a wrong face."""
    lp, bounds = system.lp, system.lp.bounds
    here, level = _affine_projection(system, x, unit), np.zeros(len(lp.b))
    pull = 1 / here.slacks - ~bounds.boxed / (1 + largest(x))  # an open side has no centre
    descent, inward = (here.solve(g, level)[0] for g in (lp.c, -unit * bounds.force(pull)))
    if (slope := dot(lp.c, descent)) < 0:
        inward -= descent * max(dot(lp.c, inward), 0.0) / slope
    return x + min(1.0, 0.7 * here.room(inward)) * inward if np.isfinite(inward).all() else x


def affine_scaling(
    options: AffineScalingOptions,
    system: NewtonSystem,
    judge: Judge,
    monitor: Monitor,
    guess: Guess,
) -> Outcome:
    lp, bounds = system.lp, system.lp.bounds
    x = interior_start(system, guess)
    y: Floats = np.zeros(len(lp.b))
    unit = 1.0
    stopping = Stopping(options, monitor, options.tolerance, settling=8)
    while not (status := stopping.verdict(_measure(lp, x, y, judge, patience=40))):
        if options.safeguards and unit != 1:  # once the descent has begun
            x = _centred(system, x, unit)
        here = _affine_projection(system, x, unit)
        # (19)
        descent, y = here.solve(lp.c, np.zeros(len(y)))
        repair = here.solve(np.zeros(len(x)), here.residual)[0]
        length = min(1.0, 0.9 * here.room(repair))
        x = x + length * repair
        if length == 1 or here.feasible:
            # (21) and (22)
            room = longest_step(np.maximum(bounds.slacks(x), 1e-100), bounds.along(descent))
            if room == np.inf and largest(descent) > 1e-9:
                return Status.STALLED, x, y
            if room < np.inf:
                x = x + options.step_factor * room * descent
                unit /= room
    return status, stopping.answer[0], stopping.answer[1]


def log_barrier(
    options: LogBarrierOptions,
    system: NewtonSystem,
    judge: Judge,
    monitor: Monitor,
    guess: Guess,
) -> Outcome:
    lp, bounds = system.lp, system.lp.bounds
    x = interior_start(system, guess)
    y: Floats = np.zeros(len(lp.b))
    mu = options.barrier_start
    damping = np.zeros(bounds.count)
    if options.safeguards:
        near = np.minimum(bounds.slacks(x), 1e3 * (1 + largest(x)))
        mu *= max(dot(near, np.abs(lp.c[bounds.index])) / max(bounds.count, 1), 1e-3)
        # Where the optimal set is unbounded, the plain barrier has no minimum.
        damping = ~bounds.boxed * 1e-2 / (1 + largest(x))
    stopping = Stopping(options, monitor, options.tolerance, settling=12)
    while not (status := stopping.verdict(_measure(lp, x, y, judge, patience=60))):
        slacks = np.maximum(bounds.slacks(x), 1e-100)
        here = _Projection(system, x, slacks, bounds.total(slacks**-2.0), mu)
        # (7)
        gradient = lp.c - mu * bounds.force(1 / slacks - damping)
        dx, y = here.solve(gradient, here.residual)
        room = here.room(dx)
        if not options.safeguards:
            # (12) to (15)
            x = x + min(options.step_factor * room, 1e6 if here.feasible else 1) * dx
            mu = max(mu * options.barrier_reduction, 1e-14)
            continue
        moves = bounds.along(dx) / slacks
        length = min(1.0, options.step_factor * room)
        if here.feasible:
            length = _line_minimum(moves, length)
        x = x + length * dx
        if length > 0.7 and moves.max(initial=0.0) < 1:
            floor = 0.01 * options.tolerance * (1 + abs(dot(lp.c, x))) / max(bounds.count, 1)
            mu = max(mu * options.barrier_reduction, floor)
    return status, stopping.answer[0], stopping.answer[1]


def _line_minimum(moves: Floats, longest: float) -> float:
    """The step up to `longest` that minimises the barrier function along a Newton direction."""
    squares = moves * moves

    def slope(length: float) -> float:
        return float((squares * length / (1 + length * moves)).sum() - squares.sum())

    low, high = 0.0, longest
    if slope(high) <= 0:
        return high
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (middle, high) if slope(middle) < 0 else (low, middle)
    return (low + high) / 2
