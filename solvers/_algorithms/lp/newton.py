"""The Newton equations of every LP method: theta dx - A'dy = f and A dx = g."""

from collections.abc import Callable

import numpy as np

from ..._linalg.factor import Factorizer, PivotedLu, Work, refine
from ..._linalg.gain import Gain
from ..._linalg.ldl import Ldl, chosen_factorizer
from ..._linalg.saddle import Saddle
from ...arrays import Bools, Floats, entry_rows, largest
from .standard import StandardLp

# What each rung adds to the diagonal, relative to it; the last rung pivots instead.
_DAMPINGS = (1e-15, 1e-12)
_FLOOR = 1e-9


def _rho(pivoted: bool) -> float:
    """A proximal term on x. It caps each step, so it is no larger than the factoriser needs."""
    return 1e-18 if pivoted else 1e-15


class _Elimination:
    """Eliminates all columns but `kept`: none for normal equations, all for the augmented form."""

    def __init__(
        self, lp: StandardLp, kept: Bools, kind: Callable[..., Factorizer], work: Work
    ) -> None:
        self.kept, self.gone = np.flatnonzero(kept), np.flatnonzero(~kept)
        self.m = lp.A.shape[0]
        self._gone_t, self._kept_t = lp.At[self.gone], lp.At[self.kept]
        self._gone = self._gone_t.T.tocsr()
        self._gain = Gain(self._gone_t)
        pattern = self._gain.pattern
        self._saddle = Saddle(self._kept_t, (pattern.indices, entry_rows(pattern)))
        self._diagonal = pattern.indptr[1:] - 1
        self.factorizer = kind(self._saddle.pattern, work)

    def factor(self, theta: Floats, damping: float) -> None:
        pivots = isinstance(self.factorizer, PivotedLu)
        self._d = 1.0 / (theta[self.gone] + _rho(pivots))
        gain = self._gain.values(self._gone_t.data, self._d)
        # Without pivoting, a kept column may come before or after its rows: both need a floor.
        floor = _FLOOR if len(self.kept) and not pivots else 0.0
        if pivots and damping > _DAMPINGS[0]:
            floor = damping
        top = gain[self._diagonal] * damping + max(floor, 1e-14)
        bottom = theta[self.kept] + max(floor, _rho(pivots))
        self.factorizer.factor(self._saddle.values(self._kept_t.data, top, bottom, gain))

    def solve(self, rhs: Floats) -> Floats:
        f, g = rhs[: -self.m or None], rhs[len(rhs) - self.m :]
        part = self._d * f[self.gone]
        answer = self.factorizer.solve(np.concatenate([g - self._gone @ part, -f[self.kept]]))
        dy, out = answer[: self.m], np.empty(len(rhs))
        out[self.gone] = part + self._d * (self._gone_t @ dy)
        out[self.kept], out[len(f) :] = answer[self.m :], dy
        return out


class NewtonSystem:
    """Refines each solve, and moves to steadier factorisations when that is not enough."""

    def __init__(self, lp: StandardLp, form: str, work: Work, pivoted: bool = False) -> None:
        self.lp, self._work = lp, work
        m, n = lp.A.shape
        kept = np.full(n, form == "augmented")
        if form == "auto":
            lengths = np.diff(lp.At.indptr)
            dense = lengths > max(40, 10 * lengths.mean() if n else 0)
            kept = lp.bounds.free | (dense if dense.sum() < m / 2 else False)
        self.pivoted, self._rung = False, 0
        self._inner = self._pivot() if pivoted else _Elimination(lp, kept, chosen_factorizer, work)

    def _pivot(self) -> _Elimination:
        self.pivoted = True
        return _Elimination(self.lp, np.ones(len(self.lp.c), bool), PivotedLu, self._work)

    def factor(self, theta: Floats) -> None:
        self._theta = theta
        if self.pivoted:
            self._rung = 0
        self._inner.factor(theta, _DAMPINGS[self._rung])

    def solve(
        self, f: Floats, g: Floats, dual_error: float, primal_error: float
    ) -> tuple[Floats, Floats]:
        """dx and dy, aiming at errors below the two given for the two blocks of equations."""
        lp, n = self.lp, len(f)
        units = np.repeat([dual_error, primal_error], [n, len(g)])
        rhs = np.concatenate([f, g]) / units
        theta = self._theta + _rho(self.pivoted)

        def multiply(d: Floats) -> Floats:
            return np.concatenate([theta * d[:n] - lp.At @ d[n:], lp.A @ d[:n]]) / units

        size = largest(rhs) or 1.0
        step, left = refine(lambda r: self._inner.solve(r * units), multiply, rhs, 1 / size, 6)
        if not (error := largest(left)) <= 1e3 and self._climb(broke=not np.isfinite(error)):
            self._inner.factor(self._theta, _DAMPINGS[self._rung])
            return self.solve(f, g, dual_error, primal_error)
        return step[:n], step[n:]

    def _climb(self, broke: bool) -> bool:
        factorizer = self._inner.factorizer
        # Damping costs a pivoted factorisation accuracy, so only a singular one gets more.
        if self._rung + 1 < len(_DAMPINGS) and (broke or not self.pivoted):
            self._rung += 1
        elif isinstance(factorizer, Ldl) and factorizer.allows_pivoting:
            self._inner, self._rung = self._pivot(), 0
        else:
            return False
        return True
