"""The iteration of section VII of Meng and DeMarco, with their equation numbers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._calculus.evaluator import Linearized
from ..._systems.gain import GainSystem
from ...arrays import Floats, dot, largest
from ..monitor import Monitor
from ..optimality import check
from ..options import LeastSquaresOptions
from ..problem import Solution, Status
from .structure import SumOfSquares
from .systems import SYSTEMS, Solve

_EQUATION_WEIGHT = 1e6  # times a typical row's; the method of multipliers does the rest
_WIDEST_SPREAD = 1e12  # of squared rows; beyond it the gain matrix rounds typical rows away
_AUTO_SWITCH = 8  # iterations of algorithm 1 before `auto` turns to algorithm 3


class _Move(NamedTuple):
    cost: float
    step: Floats
    direction: Floats
    point: Linearized | None = None  # at the end of the step, if it is known


def optimal_multiplier(a: Floats, b: Floats, c: Floats, slack: float = 0.0) -> float:
    """The mu that minimises |a + mu b + mu^2 c|^2; or 1, if a minimum is within `slack` of it."""
    # (26) to (30)
    cubic = np.array([2 * dot(c, c), 3 * dot(b, c), dot(b, b) + 2 * dot(a, c), dot(a, b)])
    below, above = np.polyval(cubic, [1 - slack, 1 + slack])
    if not np.isfinite(cubic).all() or below < 0 < above:
        return 1.0
    leading = np.argmax(np.abs(cubic) > 1e-13 * largest(cubic))
    candidates = np.append(np.roots(cubic[leading:]).real, 1.0)
    return float(candidates[np.argmin(np.polyval(np.polyint(cubic), candidates))])


class _Search:
    def __init__(
        self, squares: SumOfSquares, system: GainSystem, options: LeastSquaresOptions
    ) -> None:
        self.function, self.options, self.squares = system.function, options, squares
        self.x = squares.base[squares.free]
        self.point = self.function.at(self.x)
        self.target = squares.target.copy()
        norms = np.maximum(self.point.row_maxima(), 1e-8) ** 2
        usual = np.isfinite(squares.weights) & (squares.weights > 0)
        weight, size = (
            np.median(a[usual]) if usual.any() else 1.0
            for a in (squares.weights, squares.weights * norms)
        )
        most = _EQUATION_WEIGHT * size / norms
        # A row too heavy to step along is held like an equation that gives way by y / weight.
        heavy = squares.weights > np.maximum(most, _EQUATION_WEIGHT * weight)
        self.equations = np.flatnonzero(
            heavy if options.algorithm == "auto" else np.isinf(squares.weights)
        )
        self.weights, self.yielding = squares.weights.copy(), 1 / squares.weights[self.equations]
        self.kept = 1 / (1 + most[self.equations] * self.yielding)
        self.weights[self.equations] = self.kept * most[self.equations]
        if options.may_use_tableau and largest(self.weights * norms) > _WIDEST_SPREAD * size:
            self.options = replace(options, linear_system="hachtel")
        if self.options.linear_system != "normal":
            system = system.plain()
            self.function, self.point = system.function, system.function.at(self.x)
        self.system = system
        self.factor = SYSTEMS[self.options.linear_system](system)
        self.roots = np.sqrt(self.weights)
        self.old: Solve | None = None

    @property
    def residual(self) -> Floats:
        return self.target - self.point.values

    def cost(self, values: Floats) -> float:
        scaled = self.roots * (self.target - values)
        return dot(scaled, scaled)

    def direction(self, exact: bool) -> Floats:
        """(33) from the approximate gain matrix, or (44) from the exact one."""
        point, y = self.point, None
        if exact:
            point, y = self.function.at(self.x, second=True), -self.weights * self.residual
        solve = self.factor(point, self.weights, y)
        self.old = None if exact else solve
        return solve(point, self.residual)

    def exact_move(self) -> _Move | None:
        """None where the exact gain matrix is indefinite: its step then seeks a saddle point."""
        direction = self.direction(exact=True)
        if self.options.safeguards and self.options.algorithm != "auto":
            if self.options.linear_system != "normal":  # whose factors show no inertia
                point = self.function.at(self.x, second=True)
                self.system.refactor(point, self.weights, -self.weights * self.residual)
            if self.system.factor.negative_pivots() != 0:
                return None
        return self.along(direction)

    def along(self, direction: Floats) -> _Move:
        """The best step along a direction; never one that raises the cost."""
        values, before = self.point.values, self.cost(self.point.values)
        if self.is_small(direction):
            return _Move(before, direction, direction)
        slope = self.point.times(direction)
        point = self.function.at(self.x + direction)
        reached = point.values
        full = _Move(self.cost(reached), direction, direction, point)
        if self.options.algorithm == "gauss_newton":
            return full
        # (20) to (22); c is exact for quadratic rows and a second-order fit for others
        a, b, c = (self.roots * v for v in (self.residual, -slope, values + slope - reached))
        mu = optimal_multiplier(a, b, c, 0.1 if self.options.algorithm == "auto" else 0.0)
        if abs(mu - 1) < 1e-6 and full.cost <= before:
            return full
        for _ in range(25):
            cost = self.cost(self.function.values(self.x + mu * direction))
            if cost <= before:
                return _Move(cost, mu * direction, direction)
            if self.is_small(mu * direction):
                break
            # The quartic's lowest point may lie uphill, where no shorter step descends.
            mu = mu / 4 if mu * dot(a, b) <= 0 else -np.sign(mu)
        return _Move(before, np.zeros(len(direction)), direction)

    def best_move(self, count: int, last: float) -> _Move:
        """`count` iterations are done, and `last` is the length of the latest direction."""
        algorithm = self.options.algorithm
        if algorithm == 3 or (algorithm == "auto" and count >= _AUTO_SWITCH and self.old is None):
            # (58) and (59)
            plain, exact = self.along(self.direction(exact=False)), self.exact_move()
            if exact is None:
                return plain
            # Where rounding hides the difference, Newton's direction is the one that converges.
            if np.isfinite(exact.direction).all() and exact.cost <= plain.cost * (1 + 1e-13):
                return exact if exact.step.any() or not plain.step.any() else plain
            return plain
        reusable = algorithm == "auto" and self.options.linear_system == "normal"
        if reusable and self.options.reuse_factor and self.old and last < 5e-3:
            chord = self.old(self.point, self.residual)
            if largest(chord) < 0.2 * last:
                return self.along(chord)
        if algorithm == "auto" and count >= _AUTO_SWITCH:
            self.old = None
            return self.best_move(count, last)
        exact = self.exact_move() if algorithm == 2 and count >= 3 else None
        return exact or self.along(self.direction(exact=False))

    def is_small(self, step: Floats) -> bool:
        return largest(step) <= self.options.tolerance * (1 + largest(self.x))

    def imbalance(self, residual: Floats) -> float:
        """The gradient, relative to the terms that make it up."""
        y = 2 * self.weights * residual
        return largest(self.point.pull(y) / (1 + self.point.pull_size(y)))


def minimize_squares(
    squares: SumOfSquares, system: GainSystem, options: LeastSquaresOptions, monitor: Monitor
) -> Solution:
    search, last, stuck = _Search(squares, system, options), np.inf, 0
    equations = search.equations
    # A heavy row's last error is too small to show in the step, but not in the objective.
    settling = 2 * bool(search.yielding.any())
    soft = np.where(np.isinf(squares.weights), 0.0, squares.weights)

    def solution(status: Status, x: Floats, residual: Floats) -> Solution:
        multipliers, residual = 2 * search.weights * residual, residual.copy()
        residual[equations] = search.yielding * multipliers[equations] / 2
        x, y = squares.recover(system.function.full(x), residual, multipliers)
        return Solution(status, x, y, path="least squares", residuals=check(squares.problem, x, y))

    while True:
        missed = squares.target - search.point.values
        unmet, objective = missed[np.isinf(squares.weights)], dot(soft, missed**2)
        objective += squares.problem.offset
        monitor.record(objective, np.nan, np.nan, largest(unmet), search.imbalance(search.residual))
        if status := Status.STALLED if stuck > 3 or not np.isfinite(objective) else monitor.step():
            return solution(status, search.x, search.residual)
        before, move = last or np.inf, search.best_move(monitor.iterations - 1, last)
        last, progress = largest(move.direction), search.cost(search.point.values) - move.cost
        flat = abs(progress) <= 1e-13 * move.cost
        # When steps shrink fast, the one after this would be within the tolerance.
        foreseen = (
            move.direction * min(1.0, 10 * last / before)
            if options.algorithm == "auto" and before < 1
            else move.direction
        )
        is_near = search.is_small(foreseen) or flat
        settling -= is_near
        if is_near and settling < 0:
            # Residuals from the linear model carry none of the rounding in h(x).
            residual = search.residual - search.point.times(move.direction)
            if search.imbalance(residual) <= options.accepted:
                found = solution(Status.OPTIMAL, search.x + move.direction, residual)
                if found.residuals and found.residuals.worst <= options.accepted:
                    return found
        if flat:
            search.old = None
        stuck = stuck + 1 if flat else 0
        # Where rounding hides any change of the cost, a short Newton step is the better guide.
        search.x = search.x + (move.direction if flat and last < 1e-4 else move.step)
        search.point = move.point or search.function.at(search.x)
        if last < 1e-2:
            search.target[equations] = (
                squares.target[equations] + search.kept * search.residual[equations]
            )
