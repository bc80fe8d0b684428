"""Minimise redescending losses: annealing to find the basin, then Newton's method.

Annealing is reweighted least squares by Cauchy's rule, one step for each sigma of a falling
series. Rows without a loss are held by the method of multipliers.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._calculus import losses as plain
from ..._systems.gain import GainSystem
from ...arrays import Floats, dot, largest
from ..monitor import Monitor
from ..options import Options
from ..problem import Residuals, Solution, Status
from .robust_structure import Group, SumOfLosses

_COOLING = 0.3  # of the blur, from one stage to the next
_SHARP = 1.5  # sigmas: the widest blur of the last stage
_MOST_STAGES = 6
_STIFFNESS = 1e4  # of a constraint, times a typical row's weight; and the most that it grows
_TOLERANCE = 1e-7  # of the loss, for the decrease that the last step promises
_HALVINGS, _MOST_FLIPS = 12, 8
_CHORD = 0.05  # an old factor serves while each step leaves at most this share of the decrease
_NEAR = 1e-3  # of the loss: a decrease below which the multipliers are worth updating


class _Point(NamedTuple):
    """The merit function at x. `y` is minus half its slope by each row's value."""

    x: Floats
    at: Any
    merit: float
    y: Floats
    secant: Floats
    tangent: Floats


class _Descent:
    def __init__(self, losses: SumOfLosses, system: GainSystem) -> None:
        self.losses, self.system, fit = losses, system, losses.fit
        self._sums: list[Callable[[Floats, Floats], float]] = []
        self._is_final = False
        self._cauchy: Any = plain.add_cauchy
        self._redescending: Any = plain.add_redescending
        if system.is_compiled:
            from ..._kernels import losses as fused

            self._cauchy = partial(fused.add_cauchy, plain.TAIL)
            self._redescending = partial(fused.add_redescending, plain.EDGE)
        self.cost = fit.cost / 2
        sides = self.sides = losses.sides
        self.target, self.most, self.least = (
            fit.target[sides],
            fit.up[sides] / 2,
            -fit.down[sides] / 2,
        )
        self.multipliers, self.stiffness = np.zeros((2, len(sides)))
        self._violation, self._stiffest = np.full((2, len(sides)), np.inf)

    def stages(self) -> Iterator[float]:
        """Shares of the blur, until what is left of it is about a sigma."""
        sizes = [
            g.more[1] * g.weight for g in self.losses.groups if g.formula is plain.redescending
        ]
        with np.errstate(invalid="ignore"):
            widest = max(size[size < np.inf].max(initial=0.0) for size in sizes)
        if widest > 0:
            count = np.clip(np.ceil(np.log(widest / _SHARP) / -np.log(_COOLING)), 0, _MOST_STAGES)
            cooling = min(_COOLING, (_SHARP / widest) ** (1 / max(count, 1)))
            yield from (cooling**k for k in range(int(count) + 1))

    def _sum_of(self, group: Group, share: float | None) -> Callable[[Floats, Floats], float]:
        """A group's sum at this share of the blur; None is the loss itself."""
        more: tuple[Floats, ...] = (group.weight if share is None else group.more[0],)
        add = self._cauchy
        if group.formula is plain.redescending:
            limit, blur = group.more
            if share is None:
                add, more = self._redescending, (group.weight, limit)
            else:
                weight = group.weight * (blur < np.inf)
                more = (weight / np.sqrt(1 + np.fmax(weight * blur * share, 0.0) ** 2),)
        return lambda values, out: add(values, group.rows, group.factor, group.target, *more, out)

    def measured(self, x: Floats, at: Any = None) -> _Point:
        at = at or self.system.function.at(x, second=self._is_final)
        y, secant, tangent = out = np.zeros((3, len(at.values)))
        merit = 2 * dot(self.cost, x) + sum(add(at.values, out) for add in self._sums)
        if len(sides := self.sides):
            residual = self.target - at.values[sides]
            free = self.multipliers + self.stiffness * residual
            pull = y[sides] = np.clip(free, self.least, self.most)
            secant[sides] = tangent[sides] = self.stiffness * (pull == free)
            merit += dot(pull, 2 * residual) - dot(
                (pull - self.multipliers) ** 2, 1 / np.maximum(self.stiffness, 1e-300)
            )
        return _Point(x, at, merit, y, secant, tangent)

    def restarted(self, x: Floats, at: Any, share: float | None) -> _Point:
        """At the start of a stage, whose constraints are as stiff as its weights call for."""
        self._sums = [self._sum_of(group, share) for group in self.losses.groups]
        self._is_final = share is None
        if not len(self.sides):
            return self.measured(x, at)
        self.stiffness = np.zeros(len(self.sides))
        point = self.measured(x, at)
        norms = np.maximum(point.at.row_maxima(), 1e-8) ** 2
        sizes = (point.secant * norms)[point.secant > 0]
        typical = np.quantile(sizes, 0.75) if len(sizes) else 1.0
        self.stiffness = _STIFFNESS * typical / norms[self.sides]
        self._stiffest = _STIFFNESS * self.stiffness
        return self.measured(x, point.at)

    def update_multipliers(self, point: _Point, tolerance: float) -> bool:
        """Whether a constraint was also stiffened, because its violation falls too slowly."""
        pull = point.y[self.sides]
        violation = np.abs(pull - self.multipliers) / self.stiffness
        is_slow = violation > np.maximum(self._violation / 2, tolerance)
        is_slow &= self.stiffness < self._stiffest
        self.multipliers, self._violation = pull, violation
        self.stiffness[is_slow] *= 10
        return bool(is_slow.any())

    def factor(self, point: _Point, before: _Point | None) -> None:
        """After a step from `before`, the Hessian if it is definite; else the gain matrix above it.

        Its curvature takes the multipliers that the step foresaw. The point's own are far too large
        on a stiff row that the step has left, and would keep the next steps short.
        """
        if before:
            y = before.y - before.tangent * before.at.times(point.x - before.x)
            is_stiff = np.abs(point.y) > np.abs(y)
            self.system.refactor(point.at, point.tangent, -np.where(is_stiff, y, point.y))
            if self.system.factor.make_definite(_MOST_FLIPS):
                return
        self.system.refactor(point.at, point.secant)

    def lower(self, point: _Point, step: Floats) -> tuple[_Point, bool]:
        """A point along the step whose merit is no higher, and whether it is the step's end.

        Where the step leaves a curved valley, a second-order correction bends it back.
        """
        allowed = point.merit + 1e-12 * abs(point.merit)
        if not np.isfinite(step).all():
            return point, False
        if (trial := self.measured(point.x + step)).merit <= allowed:
            return trial, True
        slope = point.at.times(step)
        missed = point.at.values + slope - trial.at.values
        bend = self.system.factor.solve(point.at.pull(point.secant * missed))
        bend = bend if largest(bend) < largest(step) else 0.0 * step
        for length in [*0.5 ** np.arange(_HALVINGS), *self._first_limit(point, slope)]:
            trial = self.measured(point.x + step * length + bend * length**2)
            if trial.merit <= allowed:
                return trial, length == 1
        return point, False

    def _first_limit(self, point: _Point, slope: Floats) -> list[float]:
        """The length that just wakes an idle limit, which may be all that holds a variable."""
        sides = self.sides
        free = self.multipliers + self.stiffness * (self.target - point.at.values[sides])
        lengths = (free - point.y[sides]) / (self.stiffness * slope[sides])
        return [1.000001 * lengths[lengths > 0].min()] if (lengths > 0).any() else []

    def newton(self, point: _Point) -> tuple[Floats, Residuals]:
        """The step by the present factor, and how far the point is from optimal.

        The gradient is measured by the decrease that the step promises. Entry by entry it could
        not fall below its rounding, since weights span a dozen decades.
        """
        gradient = point.at.pull(point.y) - self.cost
        step, size = self.system.factor.solve(gradient), 1 + abs(point.merit)
        residual, pull = self.target - point.at.values[self.sides], point.y[self.sides]
        price = np.where(residual > 0, self.most, self.least)
        is_hard = np.isinf(price)
        primal = largest(residual * is_hard / (1 + np.abs(self.target)))
        gap = 2 * np.abs((np.where(is_hard, 0.0, price) - pull) * residual).sum()
        return step, Residuals(primal, abs(dot(gradient, step)) / size, float(gap) / size)


def minimize_losses(
    losses: SumOfLosses, system: GainSystem, options: Options, monitor: Monitor
) -> Solution:
    descent, fit = _Descent(losses, system), losses.fit
    tolerance = options.tolerance_or(_TOLERANCE)
    x, at, status = fit.base[fit.free], None, None
    for share in descent.stages():
        point = descent.restarted(x, at, share)
        monitor.say(f"Annealing at {share:.3g} of the blur: loss {point.merit:.8g}")
        if status := monitor.step():
            break
        descent.factor(point, None)
        x, at = descent.lower(point, descent.newton(point)[0])[0][:2]

    last, stuck, is_whole, before = np.inf, 0, False, None
    point = descent.restarted(x, at if system.is_compiled else None, None)
    while True:
        step, errors = descent.newton(point) if is_whole else (x, Residuals(0.0, np.inf, 0.0))
        if not errors.dual < max(_CHORD * last, tolerance):
            descent.factor(point, None if stuck else before)
            step, errors = descent.newton(point)
        monitor.record(point.merit + fit.offset, np.nan, errors.gap, errors.primal, errors.dual)
        moved, is_whole = descent.lower(point, step)
        stuck = stuck + 1 if moved.merit >= point.merit and errors.primal <= tolerance else 0
        if not status and errors.worst <= tolerance:
            status, point = Status.OPTIMAL, moved
        elif not status and (stuck > 2 or not np.isfinite(point.merit)):
            status = Status.OPTIMAL if errors.worst <= options.accepted else Status.STALLED
        if status or (status := monitor.step()):
            x, y = losses.recover(system.function.full(point.x), point.at.values, 2 * point.y)
            return Solution(status, x, y, path="reweighted least squares", residuals=errors)
        before, point, last = point, moved, errors.dual
        if len(descent.sides) and errors.dual < _NEAR:
            is_whole &= not descent.update_multipliers(point, tolerance)
            point = descent.measured(point.x, point.at)
