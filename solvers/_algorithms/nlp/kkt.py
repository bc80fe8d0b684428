"""The Newton equations (W + theta) dz - J'dy = f and J dz = g, with inertia correction."""

import numpy as np

from ..._linalg.arrays import Floats
from ..._linalg.factor import Work, refine
from ..._linalg.ldl import Ldl
from ..._linalg.saddle import Saddle
from .scaled import ScaledProblem, Values

# Lets LDL' run in a fixed order; refinement takes it out again.
_STATIC = 1e-8
_LARGEST_SHIFT = 1e12


class Kkt:
    """Slacks are eliminated, so each inequality row gets -1 / theta on its diagonal."""

    def __init__(self, problem: ScaledProblem, work: Work) -> None:
        self._problem = problem
        self._saddle = Saddle(problem.pattern, problem.function.hessian_pattern)
        self._factor = Ldl(self._saddle.pattern, work)
        self._static = np.repeat([_STATIC, -_STATIC], [problem.n, problem.m])
        self._last_shift = self.shift = 0.0

    def factor(
        self, values: Values, hessian: Floats, theta: Floats, least_shift: float = 0.0
    ) -> bool:
        """Raise W by a multiple of the identity until it is convex along the constraints."""
        problem, n, diagonal = self._problem, self._problem.n, self._factor.diagonal
        base = self._saddle.values(values.jacobian.data, theta[:n], np.zeros(problem.m), hessian)
        base[diagonal] += self._static
        # A shift that was needed last time is likely needed again, so 0 is not tried first.
        shift = max(least_shift, self.shift / 4 if self.shift > 1e-3 else 0.0)
        while shift < _LARGEST_SHIFT:
            self._spread = 1 / (theta[n:] + shift + 1e-14)
            matrix = base.copy()
            matrix[diagonal[:n]] += shift
            matrix[diagonal[n + problem.ranged]] -= self._spread
            self._factor.factor(matrix)
            if self._factor.negative_pivots() == problem.m:
                self.shift, self._last_shift = shift, shift or self._last_shift
                return True
            first = max(self._last_shift / 3, 1e-6) if self._last_shift else 1e-4
            shift = 8 * shift or first
        return False

    def solve(self, f: Floats, g: Floats, tolerance: float = 1e-9) -> tuple[Floats, Floats]:
        n, ranged, factor = self._problem.n, self._problem.ranged, self._factor
        rhs = np.concatenate([f[:n], g])
        rhs[n + ranged] += self._spread * f[n:]
        answer, _ = refine(
            factor.solve, lambda v: factor.multiply(v) - self._static * v, rhs, tolerance, 3
        )
        dy = -answer[n:]
        return np.concatenate([answer[:n], self._spread * (f[n:] - dy[ranged])]), dy
