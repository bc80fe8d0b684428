"""A primal-dual point of an L1 fit, which is relinearised at every step.

Each residual is eta - rho, and has a multiplier y between -down and up. The two rows
of `slacks` are eta and rho, and those of `duals` are up - y and down + y.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._calculus.evaluator import Function, Linearized
from ...arrays import Floats, largest
from ..engine.iterate import Direction, Iterate, Step, StepRule
from ..engine.stopping import Measure
from ..options import PrimalDualOptions
from ..problem import Residuals
from . import lengths, passes
from .newton import GainForm, TableauForm
from .residuals import ScaledFit
from .start import centred_point

_SHORT_STEP = 0.05  # below it, a step without the curvature is tried too
_SHORT_PREDICTOR = 0.2  # below it, the rows that block the predictor have no usable second order
_PATIENCE = 8  # steps without progress; twice that while the gap is wide
_ROWS_PER_STEP = 200_000  # of more patience: each nonconvex spot takes a few steps of its own
_HALVINGS = 30
_CORRECTIONS, _MENDED = 4, 0.5  # of a step; each must leave at most this share of its error
_WIDE_GAP = 1e-4  # relative
_PROXIMAL, _HARD_PROXIMAL = 100.0, 1e-4  # times mu: the most for a stiff row, and a hard row's
_CLOSED = 30.0  # times the barrier's floor: a mu below this has closed the gap
_SHARES = 0.99, 0.9999  # of the way to the boundary: 1 - mu, kept within these


class L1Iterate(Iterate):
    def __init__(
        self,
        options: PrimalDualOptions,
        tolerance: float,
        scaled: ScaledFit,
        function: Function,
        form: GainForm | TableauForm,
        start: tuple[Floats, Linearized],
    ) -> None:
        super().__init__(options)
        self._scaled, self._function, self._form = scaled, function, form
        (self._x, self._point), self._tolerance = start, tolerance
        self.residual = scaled.residual(self._point.values)
        self._slacks, self._duals, self._y = centred_point(scaled, self.residual)
        self._stiffest = form.stiffness_limit * scaled.stiffness
        self._last_dy, self._sized_at = np.ones(len(self._y)), np.inf
        self.size = len(self._x) + self._slacks.size
        self._passes: Any = passes
        if form.is_compiled:
            from ..._kernels import passes as fused

            self._passes = fused
        self._per_dy = np.empty_like(self._duals)
        self._mismatch, self._g = np.empty((2, len(self._y)))

    def measure(self) -> Measure:
        """The optimality conditions with eta and rho taken from the true residuals."""
        scaled, y = self._scaled, self._y * self._scaled.scale
        weights, residual = (scaled.finite_up, scaled.finite_down), np.empty(len(y))
        loss, gap = self._passes.measure(self.residual, scaled.noise, *weights, self._y, residual)
        objective, self.duality_gap = scaled.objective(self._x, loss), gap
        self._imbalance = self._point.pull(y) - scaled.fit.cost
        if gap <= 0.01 * self._sized_at or not y.any():
            # The size of the imbalance's terms only sets its unit, and changes slowly.
            share = 1e-3 if self._function.is_linear else 1.0
            self._size = 1 + np.abs(scaled.fit.cost) + share * self._point.pull_size(y)
            self._sized_at = gap if y.any() else np.inf
        errors = scaled.violation(residual), largest(self._imbalance / self._size)
        self.infeasibility, size = max(errors), 1 + abs(objective)
        # Near the end of an LP, the solves' rounding is all that keeps the imbalance up.
        self._refines = self._function.is_linear and errors[1] > max(
            0.1 * gap / size, self._tolerance
        )
        self._floor = 0.1 * self._tolerance * size / self._slacks.size
        shown = objective + scaled.excess, objective + scaled.excess - gap
        if scaled.fit.sense < 0:
            shown, errors = (-shown[1], -shown[0]), errors[::-1]
        return Measure(
            (self._x, y, residual),
            *shown,
            Residuals(*errors, gap / size),
            # The relative gap stays at 1 while an exact fit is approached.
            progress=Residuals(*errors, gap),
            patience=_PATIENCE * (1 + (gap > _WIDE_GAP * size)) + len(y) // _ROWS_PER_STEP,
        )

    def attempts(self, rule: StepRule) -> Iterator[StepRule]:
        slacks, duals, scaled = self._slacks, self._duals, self._scaled
        self.products = (slacks * duals).ravel()
        self.mu = mu = float(self.products.mean())
        # Proximal terms keep stiff and hard rows within reach of the others' weights. Each leaves
        # a mismatch of its size times dy, so it yields where y is still moving.
        proximal, spread = (self._last_dy, self._stiffest, _PROXIMAL * mu), np.empty(len(self._y))
        self._passes.linearize(
            slacks, duals, self.residual, *proximal, self._per_dy, self._mismatch, spread
        )
        spread[scaled.hard] += _HARD_PROXIMAL * mu
        self._refused: Direction | None = None
        # With the gap closed, plain Newton steps settle on the stationary point nearby; leaving a
        # saddle so flat would take many steps and gain nothing.
        y = None if self._function.is_linear else self._y
        self._form.factor(self._point, spread, y, convex=mu > _CLOSED * self._floor)
        yield rule
        # Negative curvature can make the matrix nearly singular, and the step useless.
        self._form.factor(self._point, spread, None)
        yield rule

    def aim(self, target: float) -> float:
        return max(target, self._floor)

    def direction(self, change: Floats, rough: bool = False) -> Direction:
        sides, g = np.ascontiguousarray(change, float).reshape(2, -1), self._g
        self._passes.right_side(sides, self._per_dy, self._mismatch, g)
        dx, dy, slope = self._form.solve(self._imbalance, g)
        if self._refines and not rough:
            left = self._imbalance + self._point.pull(self._scaled.scale * dy)
            more = self._form.solve(left, np.zeros(len(g)))
            dx, dy, slope = dx + more[0], dy + more[1], slope + more[2]
        slacks, duals = np.empty_like(sides), np.empty_like(sides)
        self._passes.split(sides, self.products.reshape(2, -1), self._per_dy, dy, slacks, duals)
        return Direction.of(change, dx, dy, slacks.ravel(), duals.ravel(), slope)

    def products_after(self, direction: Direction, stretch: float = 0.0) -> Floats:
        out, shares = np.empty_like(self.products), (direction.slacks, direction.duals)
        self._passes.products_after(self.products, *shares, *direction.capped(stretch), out)
        return out

    def second_order(self, direction: Direction) -> Floats:
        out = direction.slacks * direction.duals
        if direction.shortest < _SHORT_PREDICTOR:
            np.maximum(out, -0.5, out=out)
        out *= self.products
        return out

    def accept(self, direction: Direction) -> Step | None:
        """To the boundary, or as far as the linearisation's error stays within the gap."""
        is_linear = self._function.is_linear
        if self._refused:
            direction = max(direction, self._refused, key=lambda d: d.shortest)
        elif not (is_linear or direction.shortest >= _SHORT_STEP):
            self._refused = direction
            return None
        safe = self._to_boundary(direction, float(np.clip(1 - self.mu, *_SHARES)))
        primal, dual, gap = safe.primal, safe.dual, self.products.size * self.mu
        if not (is_linear or self.options.sets_step_lengths):
            primal = lengths.primal_length(direction, self._slacks, primal, gap)
            dual = lengths.dual_length(direction, self._duals, dual)
        for _ in range(_HALVINGS):
            x, point, residual, is_close = self._reached(direction, primal, gap)
            if is_close:
                break
            primal /= 2
        dual = dual if self.options.separate_steps else primal
        return Step(direction, primal, dual, (x, point, residual, safe))

    def _reached(
        self, direction: Direction, length: float, gap: float
    ) -> tuple[Floats, Linearized, Floats, bool]:
        """The point, and whether its residuals are close to their linear model.

        Stiff rows hold the path to a curved valley. Second-order corrections lead back into it.
        """
        scaled, x, earlier = self._scaled, self._x + length * direction.x, np.inf
        for left in range(_CORRECTIONS, -1, -1):
            point = self._function.at(x, second=True)
            residual = scaled.residual(point.values)
            if self._function.is_linear:
                return x, point, residual, True
            model = self.residual, direction.extra, length
            error = self._passes.model_error(residual, *model, scaled.noise)
            if error <= gap + 1e-9 or not (left and error < _MENDED * earlier):
                break
            missed = residual - self.residual + length * direction.extra
            x, earlier = x + self._form.solve(np.zeros(len(x)), missed)[0], error
        return x, point, residual, error <= gap + 1e-9

    def move(self, step: Step) -> None:
        direction, primal, dual, (self._x, self._point, self.residual, safe) = step
        moved, dy = primal * direction.slacks.reshape(2, -1), dual * direction.y
        moved += 1
        moved *= self._slacks
        self._slacks = lengths.held_slacks(self._slacks, moved) if primal > safe.primal else moved
        dy = lengths.held_dy(self._duals, dy) if dual > safe.dual else dy
        self._y = self._y + dy
        self._duals[0] -= dy
        self._duals[1] += dy
        self._last_dy = direction.y
        self.last_length = min(primal, dual)
