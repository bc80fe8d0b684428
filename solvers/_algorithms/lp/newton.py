"""The Newton equations of every LP method: (Q + theta) dx - A'dy = f and A dx = g.

What is factored has rho added to theta, and delta dy to the second equation. That makes it
quasi-definite, so it needs no pivoting; refinement takes both out again as far as they matter.
"""

import numpy as np

from ..._linalg.factor import PivotedLu, Work
from ..._linalg.ldl import Ldl
from ...arrays import Floats, dot
from .forms import Form
from .standard import StandardLp

# A kept column may be pivoted before or after its rows, so both sides need more than otherwise.
_RHO_GONE, _RHO_KEPT, _RHO_FREE = 1e-13, 1e-10, 1e-9
_DELTA_NORMAL, _DELTA_KEPT = 1e-14, 1e-10
_PIVOTED = 1e-7  # of those, for a factorisation that pivots
_ROUNDING = 3e-16  # of a row's diagonal, added to it for the sake of dependent rows
_RAISE, _RAISES = 10.0, 6  # after a solve that rounding has spoilt; twice as often for a zero pivot
# In allowed errors: a solve is refined above the first, and has failed above the second.
_GOOD, _FAILED = 10.0, 1e3
_REFINEMENTS, _WORTHWHILE = 6, 0.7
_NOISY = 0.3  # of a solve's right side, left by rounding and not by the regularisation

Allowed = tuple[float, float]  # errors in the two blocks of equations


class NewtonSystem:
    """Eliminates the columns that the form does not keep, and factors the rest.

    The regularisation starts at `strength` times the usual.
    """

    def __init__(self, lp: StandardLp, form: Form, work: Work, strength: float = 1.0) -> None:
        self.lp, self._work = lp, work
        self._set_up(form, strength)

    def _set_up(self, form: Form, strength: float) -> None:
        lp, work, strength = self.lp, self._work, _PIVOTED if form.pivoted else strength
        self._form, self.strength, self._raised = form, strength, 0
        self.passes = passes = form.passes
        pattern, kind = passes.pattern, PivotedLu if form.pivoted else work.factorizer
        self._top, self._bottom = np.split(pattern.indptr[1:].astype(np.intp) - 1, [len(lp.b)])
        self.factorizer = kind(pattern, work) if kind else Ldl(pattern, work, form.ordering)
        self._curvature = 0.0 if lp.Q is None else lp.Q.diagonal()
        self._rho = strength * np.where(lp.unheld, _RHO_FREE, _RHO_KEPT)
        self._rho[passes.gone] = strength * _RHO_GONE
        self._delta = strength * (_DELTA_KEPT if len(passes.kept) else _DELTA_NORMAL)

    def factor(self, theta: Floats, balance: float = 1.0) -> None:
        """Rho is multiplied by `balance`, and delta divided by it."""
        self._balance = balance
        self._theta, passes, values = theta, self.passes, self.passes.pattern.data
        self._last: tuple[Floats, Floats] | None = None
        weights = theta + balance * self._rho
        if self.lp.Q is not None:
            weights += self._curvature
        self._d = 1.0 / weights[passes.gone]
        passes.fill_normal(self._d)
        diagonal = values[self._top]
        self._added = diagonal * (_ROUNDING * 3.0**self._raised) + self._delta / balance
        values[self._top], values[self._bottom] = diagonal + self._added, -weights[passes.kept]
        self.factorizer.factor(values)

    def solve(self, f: Floats, g: Floats, *allowed: float) -> tuple[Floats, Floats]:
        """dx and dy, aiming at errors below the two given for the two blocks of equations.

        The primal methods square the range of theta, so here a small system may turn to pivoting.
        """
        self._last, aim = None, (allowed[0] / _GOOD, allowed[1] / _GOOD)
        step = self.step(np.concatenate([f, g]), aim)
        if not self._error <= _GOOD * _FAILED and (
            form := self._form.pivoting(self.lp, self._work)
        ):
            self._set_up(form, 1.0)
            self.factor(self._theta, self._balance)
            return self.solve(f, g, *allowed)
        return step[: len(f)], step[len(f) :]

    def step(self, rhs: Floats, allowed: Allowed, rough: bool = False) -> Floats:
        """[dx, dy] for [f, g]. It starts from the last step, which refines that for nothing."""
        if self._last:
            step = self._advance(left := rhs - self._last[1])
            step += self._last[0]
        else:
            step = self._advance(left := rhs.copy())
        error = self._error = self._size(left, allowed)
        is_spoilt = not error < np.inf
        if _GOOD < error < np.inf and not (rough or self._work.is_late):
            step, left, is_spoilt = self._refined(step, left, allowed)
        if is_spoilt and self._raised < _RAISES * (1 if error < np.inf else 2):
            self._raised += 1
            self._rho, self._delta = _RAISE * self._rho, _RAISE * self._delta
            self.factor(self._theta, self._balance)
            return self.step(rhs, allowed, rough)
        self._last = step, np.subtract(rhs, left, out=left)
        return step

    def _advance(self, left: Floats) -> Floats:
        """The regularised system's step. What it solves of the true one is taken off `left`."""
        answer = self.factorizer.solve(self.passes.reduce(self._d, left))
        step = self.passes.expand(self._d, self._theta, answer, left)
        if self.lp.Q is not None:
            left[: len(self._theta)] -= self.lp.Q @ step[: len(self._theta)]
        return step

    def _size(self, left: Floats, allowed: Allowed) -> float:
        n, norms = len(self._theta), self.passes.norms
        return norms(left[:n])[1] / allowed[0] + norms(left[n:])[1] / allowed[1]

    def _refined(self, step: Floats, left: Floats, allowed: Allowed) -> tuple[Floats, Floats, bool]:
        """By conjugate residuals. Also says whether it failed, and through rounding."""
        n, error, noise = len(self._theta), self._size(left, allowed), 0.0
        weights = np.repeat(np.array(allowed) ** -2.0, [n, len(left) - n])
        basis: list[tuple[Floats, Floats, Floats]] = []
        for _ in range(_REFINEMENTS):
            more = self._advance(rest := left.copy())
            image = left - rest
            if not basis:
                rest[:n] -= self._balance * self._rho * more[:n]
                rest[n:] -= self._added * more[n:]
                noise = self._size(rest, allowed) / error
            for old, old_image, weighted in basis:
                share = dot(image, weighted)
                more -= share * old
                image -= share * old_image
            weighted = image * weights
            weighted /= dot(weighted, image)
            basis.append((more, image, weighted))
            share, before = dot(weighted, left), error
            if (size := self._size(smaller := left - share * image, allowed)) < error:
                step, left, error = step + share * more, smaller, size
            if error <= _GOOD or not error < _WORTHWHILE * before:
                break
        self._error = error
        return step, left, error > _FAILED and not noise < _NOISY
