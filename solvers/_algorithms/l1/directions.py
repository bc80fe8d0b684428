"""The predictor and the correctors of the L1 path.

Changes of slacks and duals are kept as shares of their values, which makes a ratio test a minimum.
"""

from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import Floats, dot
from ..steps import Lengths, centrality_correction, longest_relative_step
from .newton import GainForm, TableauForm

_SIDES = np.array([[-1.0], [1.0]])


@dataclass(frozen=True)
class Step(Lengths):
    x: Floats
    y: Floats
    slope: Floats  # of the rows
    slacks: Floats  # as shares, like the next
    duals: Floats


class Directions:
    """At one iterate. `form` must be factored before a step is asked for."""

    def __init__(
        self,
        form: GainForm | TableauForm,
        slacks: Floats,
        duals: Floats,
        residual: Floats,
        imbalance: Floats,
    ) -> None:
        self._form, self._residual, self._imbalance = form, residual, imbalance
        self._slacks, self._per_dy = _SIDES * slacks, _SIDES / duals
        self._mismatch = residual - slacks[0] + slacks[1]
        self._products = slacks * duals
        self.mu = float(self._products.mean())

    def spread(self) -> Floats:
        """How much each residual moves with its multiplier."""
        return np.einsum("ij,ij->j", self._slacks, self._per_dy)

    def corrected(self, floor: float, gondzio: int) -> Step:
        """Mehrotra's step towards products of at least `floor`, then Gondzio's correctors."""
        affine = self._newton(-1.0, self._residual)
        target = max(self.mu * (self._mean_after(affine) / self.mu) ** 3, floor)
        change = affine.slacks * affine.duals
        if affine.shortest < 0.2:
            # The second-order term misleads in the rows that cut the predictor short.
            np.maximum(change, -0.5, out=change)
        change *= -1
        change += target / self._products
        change -= 1
        step = self._towards(change)
        if step.shortest < affine.shortest:
            plain = 0.3 * self.mu / self._products - 1
            if (other := self._towards(plain)).reach > step.reach:
                step, change, target = other, plain, 0.3 * self.mu
        for _ in range(gondzio):
            if step.reach > 1.8:
                break
            trial = centrality_correction(self._products_beyond(step), target)
            trial /= self._products
            trial += change
            better = self._towards(trial)
            if better.reach < step.reach + 0.02:
                break
            step, change = better, trial
        return step

    def _towards(self, change: Floats) -> Step:
        """The Newton step that changes each product by this share of itself."""
        g = np.einsum("ij,ij->j", change, self._slacks)
        g += self._mismatch
        return self._newton(change, g)

    def _newton(self, change: Floats | float, g: Floats) -> Step:
        dx, dy, slope = self._form.solve(self._imbalance, g)
        duals = self._per_dy * dy
        slacks = change - duals
        lengths = longest_relative_step(slacks), longest_relative_step(duals)
        return Step(*lengths, dx, dy, slope, slacks, duals)

    def _mean_after(self, step: Step) -> float:
        primal, dual = step.capped()
        moved = primal * step.slacks
        moved += 1
        moved *= self._products
        return float(moved.sum() + dual * dot(moved.ravel(), step.duals.ravel())) / moved.size

    def _products_beyond(self, step: Step) -> Floats:
        """The products somewhat past the longest step."""
        primal, dual = step.capped(0.3)
        out = step.slacks + 1 / primal
        out *= step.duals + 1 / dual
        out *= self._products
        out *= primal * dual
        return out
