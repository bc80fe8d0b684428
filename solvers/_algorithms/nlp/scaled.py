"""A nonlinear problem as: minimise f(z) with c(z) = 0 and bounds on z = [x, slacks]."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._calculus.evaluator import Evaluator, Point
from ..._calculus.rows import stack
from ...arrays import Floats, Sparse, dot, row_maxima, scaled, scatter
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

    @cached_property
    def violation(self) -> float:
        return float(np.abs(self.constraints).sum())

    @property
    def is_finite(self) -> bool:
        sums = self.objective, self.violation, self.jacobian.data.sum(), self.gradient.sum()
        return bool(np.isfinite(sums).all())


def inside(values: Floats, lower: Floats, upper: Floats, share: float) -> Floats:
    """Values moved strictly inside their bounds."""
    width = share * (upper - lower)
    low, high = (np.minimum(share * np.clip(np.abs(b), 1, 1e300), width) for b in (lower, upper))
    return np.clip(values, lower + low, upper - high)


class ScaledProblem:
    """With `scaling`, no row, nor the objective, has a slope above 100 at the start.

    With `relative` too, each variable is measured by its start, and no slope is below 1.
    """

    def __init__(self, problem: Problem, scaling: bool = True, relative: bool = False) -> None:
        self.problem, free = problem, problem.free
        base = problem.start_in_bounds()
        self.function = Evaluator(stack([problem.rows, problem.objective]), base, free)
        self.m, self.n = problem.rows.count, len(free)
        self.unit = _sizes(problem)[free] if scaling and relative else np.ones(self.n)
        lower, upper = problem.lower[free] / self.unit, problem.upper[free] / self.unit
        x = self.unit * inside(base[free] / self.unit, lower, upper, 1e-2)
        jacobian = scaled(self.function.at(x).jacobian, columns=self.unit)
        slopes = np.nan_to_num(row_maxima(jacobian), posinf=0.0)
        least = 1.0 if relative else 0.0
        self._scale = np.ones(self.m + 1)
        if scaling:
            wanted = np.clip(slopes, least, _LARGEST_SLOPE)
            self._scale = np.where(slopes > 0, np.clip(wanted / slopes, 1e-8, 1e12), 1.0)
        self._is_relative = scaling and relative
        self.row_scale, self.objective_scale = self._scale[:-1], float(self._scale[-1])
        self.ranged = np.flatnonzero(problem.row_lower != problem.row_upper)
        self._target = (
            np.where(problem.row_lower == problem.row_upper, problem.row_lower, 0.0)
            * self.row_scale
        )
        self.lower, self.upper = (
            np.concatenate([bound, (limit * self.row_scale)[self.ranged]])
            for bound, limit in ((lower, problem.row_lower), (upper, problem.row_upper))
        )
        self.bounds = Bounds(self.lower, self.upper)
        self.pattern = self.function.pattern[: self.m]

    def start(self, share: float) -> Floats:
        x = inside(
            self.function.base[self.function.free] / self.unit,
            self.lower[: self.n],
            self.upper[: self.n],
            share,
        )
        slacks = np.nan_to_num(self.function.values(self.unit * x) * self._scale)[self.ranged]
        return np.concatenate(
            [x, inside(slacks, self.lower[self.n :], self.upper[self.n :], share)]
        )

    def at(self, z: Floats) -> Values:
        point = self.function.at(self.unit * z[: self.n], second=True)
        full = scaled(point.jacobian, self._scale, self.unit if self._is_relative else None)
        values = point.values * self._scale
        split, pattern = self.pattern.nnz, self.pattern
        return Values(
            z,
            float(values[-1]),
            self._constraints(z, values),
            scatter(full.indices[split:], full.data[split:], len(z)),
            sp.csr_array((full.data[:split], pattern.indices, pattern.indptr), pattern.shape),
            point,
        )

    def merits(self, z: Floats) -> tuple[float, float]:
        """The objective and the violation, without derivatives."""
        values = self.function.values(self.unit * z[: self.n]) * self._scale
        return float(values[-1]), float(np.abs(self._constraints(z, values)).sum())

    def _constraints(self, z: Floats, values: Floats) -> Floats:
        out = values[:-1] - self._target
        out[self.ranged] -= z[self.n :]
        return out

    def rounding(self, values: Values, hessian: Floats | None) -> Floats:
        """For each of the model's variables, how much the last digit of x moves its slope."""
        out, (i, j) = np.zeros(self.problem.rows.size), self.function.hessian_pattern
        if hessian is not None:
            moved = scatter(i, np.abs(hessian * values.z[j]), self.n)
            moved += scatter(j, np.abs(hessian * values.z[i]), self.n)
            out[self.function.free] = 1e-15 * moved / (self.unit * self.objective_scale)
        return out

    def objective_rounding(self, values: Values) -> float:
        """The most that the objective's sum may be rounded by."""
        x, objective = self.function.full(self.unit * values.z[: self.n]), self.problem.objective
        size = dot(objective.slope_sizes(x), np.abs(x))
        return 1e-16 * objective.slopes * size * self.objective_scale

    def pull(self, values: Values, y: Floats) -> Floats:
        """The transposed Jacobian of c, times y."""
        return np.concatenate([values.jacobian.T @ y, -y[self.ranged]])

    def hessian(self, values: Values, y: Floats) -> Floats:
        """Of f - y'c."""
        out = values.point.hessian(np.append(-y, 1.0) * self._scale)
        for at in self.function.hessian_pattern if self._is_relative else ():
            out *= self.unit[at]
        return out

    def restore(self, z: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self.function.full(
            self.unit * z[: self.n]
        ), y * self.row_scale / self.objective_scale

    def unscaled_objective(self, values: Values) -> float:
        return values.objective / self.objective_scale + self.problem.offset


def _sizes(problem: Problem) -> Floats:
    """Each variable's start; where that is 0, its nearest other bound; or else 1."""
    bounds = np.abs([problem.lower, problem.upper])
    nearest = np.where(bounds > 0, bounds, np.inf).min(axis=0)
    start = np.abs(problem.start_in_bounds())
    return np.where(start > 0, start, np.where(np.isfinite(nearest), nearest, 1.0))
