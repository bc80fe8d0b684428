"""An L1 fit in units where a typical weight is 1."""

import numpy as np

from ...arrays import Floats, dot, largest, moderated
from .structure import Fit

# A hard side is an exact penalty: so heavy that no multiplier of a feasible problem reaches it.
PENALTY = 1e7


class ScaledFit:
    """Row i is multiplied by `scale[i]`. A row without weight becomes the harmless 0 = 0."""

    def __init__(self, fit: Fit, norms: Floats, x: Floats) -> None:
        self.fit, self._target, self.excess = fit, fit.target, 0.0
        width = fit.up + fit.down
        self.hard = np.flatnonzero(np.isinf(width))
        self.scale = np.where(np.isinf(width), 0.0, width / 2)
        if len(self.hard):
            soft = self.scale > 0
            typical = float(np.median((norms * self.scale)[soft])) if soft.any() else 1.0
            self.scale[self.hard] = (typical or 1.0) / np.where(norms > 0, norms, 1.0)[self.hard]
        self.stiffness = (norms * self.scale) ** 2
        self.reach = 0.1 * norms * self.scale  # what a short step can mend is not absurd
        self.noise = 1e-15 * norms * self.scale * largest(x)  # the rounding in each row
        idle = self.scale == 0
        divisor = np.where(idle, 1.0, self.scale)
        self.up, self.down = (
            np.where(idle, 1.0, np.where(np.isinf(w), PENALTY, w / divisor))
            for w in (fit.up, fit.down)
        )
        self.finite_up, self.finite_down = (
            np.where(w == PENALTY, 0.0, w) if len(self.hard) else w for w in (self.up, self.down)
        )

    def residual(self, values: Floats) -> Floats:
        return self.scale * (self._target - values)

    def pull_in(self, values: Floats) -> None:
        """Move absurd targets nearer. The optimum stays, as long as their residuals keep sign.

        Left alone, they would set the barrier and the tolerance for all rows.
        """
        residual = self.residual(values)
        kept = moderated(residual, self.reach)
        kept[self.hard] = residual[self.hard]
        if (far := kept != residual).any():
            self._move_targets(np.where(far, values + kept / self.scale, self._target))

    def release(self, residual: Floats) -> bool:
        """Put back each moved target that was nearly reached, and say whether there was one."""
        side = np.sign(self.fit.target - self._target)
        if (reached := (side != 0) & (side * residual < 1.0)).any():
            self._move_targets(np.where(reached, self.fit.target, self._target))
        return bool(reached.any())

    def _move_targets(self, target: Floats) -> None:
        self._target = target
        self.excess = float(self.losses(self.scale * (self.fit.target - target)).sum())

    def losses(self, residual: Floats) -> Floats:
        """Each row's share of the objective, without hard sides."""
        return np.maximum(self.finite_up * residual, -self.finite_down * residual)

    def objective(self, x: Floats, loss: float) -> float:
        return loss + dot(self.fit.cost, x) + self.fit.offset

    def violation(self, residual: Floats) -> float:
        """The largest relative violation of a hard side, in the rows' own units."""
        hard, fit = self.hard, self.fit
        if not len(hard):
            return 0.0
        r = residual[hard] / self.scale[hard]
        broken = np.isinf(np.where(r > 0, fit.up[hard], fit.down[hard]))
        return largest(r * broken / (1 + np.abs(fit.target[hard])))
