"""A primal-dual point, its residuals and its Newton directions (Yan, section 3.3).

The thesis's v and s are `slacks` here, and its z and w are `duals`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Floats, dot, largest
from ..problem import Residuals
from ..steps import Lengths, longest_step
from .newton import NewtonSystem
from .standard import StandardLp


class Variables(NamedTuple):
    x: Floats
    y: Floats
    slacks: Floats
    duals: Floats


@dataclass(frozen=True)
class Direction(Lengths):
    change: Variables


class Iterate:
    def __init__(self, lp: StandardLp, system: NewtonSystem, point: Variables) -> None:
        self.lp, self.system, self.point = lp, system, point
        x, y, slacks, duals = point
        bounds = lp.bounds
        # (3.9) to (3.12)
        self.row_residual = lp.b - lp.A @ x
        self.bound_residual = slacks - bounds.slacks(x)
        self.dual_residual = lp.c - lp.At @ y - bounds.force(duals)
        self.products = slacks * duals
        self.complementarity = float(self.products.sum())
        self.mu = self.complementarity / max(bounds.count, 1)
        self.primal_objective = dot(lp.c, x)
        self.dual_objective = dot(lp.b, y) + dot(bounds.sign * bounds.value, duals)
        self.errors = self._errors()

    def _errors(self) -> Residuals:
        """The thesis's tests (3.16) to (3.20), in the 1-norm."""
        x, y, _, duals = (float(np.abs(v).sum()) for v in self.point)
        primal = float(np.abs(self.row_residual).sum()) / (1 + x)
        for side in (self.lp.bounds.sign > 0, self.lp.bounds.sign < 0):
            size = 1 + x + self.point.slacks[side].sum()
            primal = max(primal, np.abs(self.bound_residual[side]).sum() / size)
        dual = float(np.abs(self.dual_residual).sum()) / (1 + y + duals)
        gap = abs(self.primal_objective - self.dual_objective) / (1 + abs(self.dual_objective))
        return Residuals(primal, dual, gap)

    @property
    def infeasibility(self) -> float:
        return max(self.errors.primal, self.errors.dual)

    def factor(self) -> None:
        self.system.factor(self.lp.bounds.total(self.point.duals / self.point.slacks))

    def direction(self, change: Floats) -> Direction:
        """The solution (3.13) that removes the residuals and changes the products by `change`."""
        bounds, (x, y, slacks, duals) = self.lp.bounds, self.point
        f = bounds.force((change + duals * self.bound_residual) / slacks) - self.dual_residual
        # An error matters once it rivals the residual, and its price rivals the gap.
        allowed = (
            1e-3
            * max(
                largest(residual),
                1e-2 * self.mu / (1 + largest(other)),
                1e-10 * (1 + 1e-3 * largest(own)),
            )
            for residual, own, other in ((self.dual_residual, y, x), (self.row_residual, x, y))
        )
        dx, dy = self.system.solve(f, self.row_residual, *allowed)
        d_slacks = bounds.along(dx) - self.bound_residual
        d_duals = (change - duals * d_slacks) / slacks
        lengths = longest_step(slacks, d_slacks), longest_step(duals, d_duals)
        return Direction(*lengths, Variables(dx, dy, d_slacks, d_duals))

    def products_after(self, direction: Direction, stretch: float = 0.0) -> Floats:
        """The products at the longest step along a direction, or `stretch` beyond it."""
        primal, dual = direction.capped(stretch)
        slacks = self.point.slacks + primal * direction.change.slacks
        return slacks * (self.point.duals + dual * direction.change.duals)

    def moved(self, change: Variables, primal: float, dual: float) -> Iterate:
        """(3.15)"""
        lengths = primal, dual, primal, dual
        point = (v + a * d for v, a, d in zip(self.point, lengths, change, strict=True))
        return Iterate(self.lp, self.system, Variables(*point))
