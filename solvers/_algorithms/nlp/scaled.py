"""A nonlinear problem as: minimise f(z) with c(z) = 0 and bounds on z = [x, slacks]."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._calculus.evaluator import Evaluator, Point
from ..._calculus.rows import stack
from ..._linalg.arrays import Floats, Sparse, row_maxima, scaled, scatter
from ..bounds import Bounds
from ..problem import Problem

_LARGEST_SLOPE = 100.0


@dataclass(frozen=True)
class Values:
    """The scaled functions at z, with their derivatives."""

    z: Floats
    objective: float
    constraints: Floats
    gradient: Floats
    jacobian: Sparse  # by x alone
    point: Point


def inside(values: Floats, lower: Floats, upper: Floats, share: float) -> Floats:
    """Values moved strictly inside their bounds."""
    width = share * (upper - lower)
    low, high = (np.minimum(share * np.clip(np.abs(b), 1, 1e300), width) for b in (lower, upper))
    return np.clip(values, lower + low, upper - high)


class ScaledProblem:
    """No row, nor the objective, has a slope above 100 at the start."""

    def __init__(self, problem: Problem) -> None:
        self.problem, free = problem, problem.free
        base = np.clip(problem.start, problem.lower, problem.upper)
        self.function = Evaluator(stack([problem.rows, problem.objective]), base, free)
        self.m, self.n = problem.rows.count, len(free)
        x = inside(base[free], problem.lower[free], problem.upper[free], 1e-2)
        slopes = np.nan_to_num(row_maxima(self.function.at(x).jacobian), posinf=0.0)
        self._scale = np.clip(_LARGEST_SLOPE / np.maximum(slopes, 1e-300), 1e-8, 1.0)
        self.row_scale, self.objective_scale = self._scale[:-1], float(self._scale[-1])
        self.ranged = np.flatnonzero(problem.row_lower != problem.row_upper)
        self._target = (
            np.where(problem.row_lower == problem.row_upper, problem.row_lower, 0.0)
            * self.row_scale
        )
        self.lower, self.upper = (
            np.concatenate([bound[free], (limit * self.row_scale)[self.ranged]])
            for bound, limit in (
                (problem.lower, problem.row_lower),
                (problem.upper, problem.row_upper),
            )
        )
        self.bounds = Bounds(self.lower, self.upper)
        self.pattern = self.function.pattern[: self.m]

    def start(self, share: float) -> Floats:
        x = inside(
            self.function.base[self.function.free],
            self.lower[: self.n],
            self.upper[: self.n],
            share,
        )
        slacks = np.nan_to_num(self.function.values(x) * self._scale)[self.ranged]
        return np.concatenate(
            [x, inside(slacks, self.lower[self.n :], self.upper[self.n :], share)]
        )

    def at(self, z: Floats) -> Values:
        point = self.function.at(z[: self.n], second=True)
        values, full = point.values * self._scale, scaled(point.jacobian, self._scale)
        split, pattern = self.pattern.nnz, self.pattern
        constraints = values[:-1] - self._target
        constraints[self.ranged] -= z[self.n :]
        return Values(
            z,
            float(values[-1]),
            constraints,
            scatter(full.indices[split:], full.data[split:], len(z)),
            sp.csr_array((full.data[:split], pattern.indices, pattern.indptr), pattern.shape),
            point,
        )

    def pull(self, values: Values, y: Floats) -> Floats:
        """The transposed Jacobian of c, times y."""
        return np.concatenate([values.jacobian.T @ y, -y[self.ranged]])

    def hessian(self, values: Values, y: Floats) -> Floats:
        """Of f - y'c."""
        return values.point.hessian(np.append(-y, 1.0) * self._scale)

    def restore(self, z: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self.function.full(z[: self.n]), y * self.row_scale / self.objective_scale

    def unscaled_objective(self, values: Values) -> float:
        return values.objective / self.objective_scale + self.problem.offset
