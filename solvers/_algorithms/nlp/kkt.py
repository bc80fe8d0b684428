"""The Newton equations (W + theta) dz - J'dy = f and J dz = g, with inertia correction."""

from typing import NamedTuple

import numpy as np

from ..._linalg.dense import DenseLdl
from ..._linalg.factor import Factorizer, PivotedLu, Work, refine
from ..._linalg.ldl import Ldl, chosen_factorizer
from ..._linalg.saddle import Saddle
from ...arrays import Floats, entry_rows, largest
from .scaled import ScaledProblem, Values

# Up to these sizes a dense factorisation with pivoting is as fast, and is bearable.
_SMALL, _MODERATE = 100, 700
_FIRST_SHIFT, _LEAST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e-20, 1e20  # as in Ipopt
_UNREFINED = 1e-2  # of a block's right side: a solve that leaves this much has not solved it


class _Rung(NamedTuple):
    """`static` on the diagonal lets LDL' run in a fixed order; refinement takes it out again."""

    kind: type[Factorizer] | None
    static: float
    equilibrated: bool
    solved_by_lu: bool = False


_PLAIN, _SCALED = _Rung(None, 1e-8, False), _Rung(None, 1e-9, True)
_DENSE, _PIVOTED = _Rung(DenseLdl, 1e-13, True), _Rung(None, 1e-9, True, True)


class Kkt:
    """Slacks are eliminated, so each inequality row gets -1 / theta on its diagonal.

    Where refinement cannot take the regularisation out, a steadier rung takes over for good.
    """

    def __init__(self, problem: ScaledProblem, work: Work, wary: bool) -> None:
        self._problem, self._work = problem, work
        self._saddle = Saddle(problem.pattern, problem.function.hessian_pattern)
        self._signs = np.repeat([1.0, -1.0], [problem.n, problem.m])
        self._rungs = [_PLAIN, _SCALED, _PIVOTED]
        if work.factorizer is None and len(self._signs) <= _MODERATE:
            self._rungs = [_PLAIN, _DENSE][len(self._signs) <= _SMALL :]
        self._factors: dict[type[Factorizer] | None, Factorizer] = {}
        self._last_shift = self.shift = 0.0
        if wary:
            self._climb()

    def factor(
        self, values: Values, hessian: Floats, theta: Floats, least_shift: float = 0.0
    ) -> bool:
        """Raise W on its diagonal until it is convex along the constraints."""
        self._given = values, hessian, theta, least_shift
        problem, n, rung = self._problem, self._problem.n, self._rungs[0]
        self._factor = factor = self._factorizer(rung.kind)
        base = self._saddle.values(values.jacobian.data, theta[:n], np.zeros(problem.m), hessian)
        # A shift that was needed last time is likely needed again, so 0 is not tried first.
        is_dear = rung.kind is not DenseLdl
        shift = max(least_shift, self.shift / 4 if is_dear and self.shift > 1e-3 else 0.0)
        while shift < _LARGEST_SHIFT and not self._work.is_late:
            self._spread = 1 / (theta[n:] + shift + 1e-30)
            matrix = base.copy()
            matrix[factor.diagonal[:n]] += shift
            matrix[factor.diagonal[n + problem.ranged]] -= self._spread
            self._scale = self._equilibrate(matrix) if rung.equilibrated else 1.0
            self._static = rung.static * self._signs
            matrix[factor.diagonal] += self._static
            factor.factor(matrix)
            if factor.negative_pivots() == problem.m:
                self.shift, self._last_shift = shift, shift or self._last_shift
                if rung.solved_by_lu:
                    matrix[factor.diagonal] -= 0.9999 * self._static
                    self._factor, self._static = self._factorizer(PivotedLu), 1e-4 * self._static
                    self._factor.factor(matrix)
                return True
            first = max(self._last_shift / 3, _LEAST_SHIFT) if self._last_shift else _FIRST_SHIFT
            shift = 8 * shift or first
        return False

    def solve(self, f: Floats, g: Floats, rough: bool = False) -> tuple[Floats, Floats]:
        n, ranged, factor = self._problem.n, self._problem.ranged, self._factor
        rhs = np.concatenate([f[:n], g])
        rhs[n + ranged] += self._spread * f[n:]
        rhs *= self._scale

        def multiply(v: Floats) -> Floats:
            return factor.multiply(v) - self._static * v

        answer, left = refine(factor.solve, multiply, rhs, 1e-3 if rough else 1e-9, 3)
        unsolved = any(
            not largest(left[part]) <= _UNREFINED * largest(rhs[part]) + 1e-9
            for part in (slice(n), slice(n, None))
        )
        if unsolved and not rough and self._climb() and self.factor(*self._given):
            return self.solve(f, g)
        answer *= self._scale
        dy = -answer[n:]
        return np.concatenate([answer[:n], self._spread * (f[n:] - dy[ranged])]), dy

    def _climb(self) -> bool:
        if len(self._rungs) == 1:
            return False
        plain = self._factors.get(None)
        if self._rungs[1].solved_by_lu and not (isinstance(plain, Ldl) and plain.allows_pivoting):
            return False
        del self._rungs[0]
        return True

    def _factorizer(self, kind: type[Factorizer] | None) -> Factorizer:
        if kind not in self._factors:
            self._factors[kind] = (kind or chosen_factorizer)(self._saddle.pattern, self._work)
        return self._factors[kind]

    def _equilibrate(self, matrix: Floats) -> Floats:
        """Scale the stored values in place until each row's largest is near 1 (Ruiz)."""
        pattern, scale = self._saddle.pattern, np.ones(len(self._signs))
        rows, columns = pattern.indices, entry_rows(pattern)
        for _ in range(4):
            sizes = np.abs(matrix)
            most = np.maximum.reduceat(sizes, pattern.indptr[:-1])
            np.maximum.at(most, rows, sizes)
            step = np.where(most > 0, most, 1.0) ** -0.5
            matrix *= step[rows] * step[columns]
            scale *= step
        return scale
