"""The Newton equations of the L1 path: W dx - H'dy = f and H dx + spread dy = g.

H is the Jacobian with scaled rows, and W is the Hessian of -y'h.
"""

from typing import Any

import numpy as np

from ..._calculus.evaluator import Linearized
from ..._linalg.factor import PivotedLu
from ..._linalg.saddle import Saddle
from ..._systems.gain import GainSystem, PlainGain
from ...arrays import Floats, scaled

_MOST_FLIPS, _ROWS_PER_FLIP = 20, 30_000  # a larger problem has more nonconvex spots


class GainForm:
    """Eliminating dy leaves H'DH + W with D = 1 / spread: the gain matrix of least squares."""

    # Rounding in H'DH drowns weak directions once D |H|^2 passes the inverse of this.
    stiffness_limit = 1e-14

    def __init__(self, system: GainSystem, scale: Floats) -> None:
        self._system, self._scale, self.is_compiled = system, scale, system.is_compiled
        self._most_flips = max(_MOST_FLIPS, len(scale) // _ROWS_PER_FLIP)

    def factor(
        self, point: Linearized, spread: Floats, y: Floats | None, convex: bool = True
    ) -> None:
        """W is left out without `y`, or if it is too far from `convex` to be made so."""
        system, self._point = self._system, point
        self._weights = 1.0 / spread
        self._pull = self._weights * self._scale
        weights = self._pull * self._scale
        if y is not None:
            system.refactor(point, weights, -y * self._scale, 1e-15)
            if not convex or system.factor.make_definite(self._most_flips):
                return
        system.refactor(point, weights)

    def solve(self, f: Floats, g: Floats) -> tuple[Floats, Floats, Floats]:
        """dx, dy and H dx."""
        dx = self._system.factor.solve(f + self._point.pull(self._pull * g))
        slope = self._point.times(dx)
        slope *= self._scale
        dy = g - slope
        dy *= self._weights
        return dx, dy, slope


class TableauForm:
    """Both blocks with pivoting: slower, for rows so unlike that H'DH loses the lighter ones."""

    stiffness_limit = 0.0
    is_compiled = False

    def __init__(self, system: PlainGain, scale: Floats) -> None:
        self._scale = scale
        self._saddle = Saddle(system.function.pattern, system.function.hessian_pattern)
        self._lu = PivotedLu(self._saddle.pattern, system.work)

    def factor(self, point: Any, spread: Floats, y: Floats | None, convex: bool = True) -> None:
        self._jacobian = scaled(point.jacobian, self._scale)
        floor = np.full(point.jacobian.shape[1], 1e-12)
        curvature = None if y is None else point.hessian(-y * self._scale)
        self._lu.factor(self._saddle.values(self._jacobian.data, floor, spread, curvature))

    def solve(self, f: Floats, g: Floats) -> tuple[Floats, Floats, Floats]:
        dx, minus_dy = np.split(self._lu.solve(np.concatenate([f, g])), [len(f)])
        return dx, -minus_dy, self._jacobian @ dx
