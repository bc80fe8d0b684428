"""Three ways to solve (H'WH + C) dx = H'W r, where C is the exact gain matrix's extra term."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._linalg.factor import PivotedLu
from ..._linalg.saddle import Saddle
from ..._systems.gain import GainSystem, PlainGain
from ...arrays import Floats, scaled, sparse
from ..problem import UnsupportedProblem

MAX_QR_ENTRIES = 20_000_000

# Given a point and its residuals, the step. A system that was factored elsewhere gives a chord.
Solve = Callable[[Any, Floats], Floats]
# Given a point, the weights, and y for C = the Hessian of y'h (None for Gauss-Newton).
Factor = Callable[[Any, Floats, Floats | None], Solve]


def normal(system: GainSystem) -> Factor:
    def factor(point: Any, weights: Floats, y: Floats | None) -> Solve:
        system.refactor(point, weights, y, 1e-15)
        return lambda at, r: system.factor.solve(at.pull(weights * r))

    return factor


def hachtel(system: PlainGain) -> Factor:
    """The sparse tableau [[C, H'], [H, -I]] on weighted rows, which never forms H'WH."""
    function = system.function
    m, n = function.pattern.shape
    saddle = Saddle(function.pattern, function.hessian_pattern)
    lu = PivotedLu(saddle.pattern, system.work)

    def factor(point: Any, weights: Floats, y: Floats | None) -> Solve:
        roots = np.sqrt(weights)
        entries = scaled(point.jacobian, roots).data
        lu.factor(
            saddle.values(
                entries, np.full(n, 1e-14), np.ones(m), None if y is None else point.hessian(y)
            )
        )
        return lambda at, r: lu.solve(np.concatenate([np.zeros(n), roots * r]))[:n]

    return factor


def qr(system: PlainGain) -> Factor:
    """A dense orthogonal factorisation of the weighted Jacobian."""
    from scipy.linalg import qr, solve_triangular

    function, work = system.function, system.work
    m, n = function.pattern.shape
    if m * n > MAX_QR_ENTRIES or m < n:
        raise UnsupportedProblem(
            f"QR needs at least as many residuals as unknowns, and at most {MAX_QR_ENTRIES:,} "
            f"Jacobian entries; this one is {m} by {n}."
        )

    def factor(point: Any, weights: Floats, y: Floats | None) -> Solve:
        roots = np.sqrt(weights)
        work.factorizations += 1
        with work.timed():
            q, upper = qr(
                scaled(point.jacobian, roots).toarray(), mode="economic", check_finite=False
            )

        def divide(b: Floats, trans: int = 0) -> Floats:
            return solve_triangular(upper, b, trans, check_finite=False)

        def solve(at: Any, r: Floats) -> Floats:
            rotated = q.T @ (roots * r)
            try:
                if y is not None:
                    # (R'R + C) dx = R'b, solved for R dx
                    half = sparse(point.hessian(y), *function.hessian_pattern, (n, n)).toarray()
                    inner = divide(divide(half + np.triu(half, 1).T, 1).T, 1)
                    rotated = np.linalg.solve(np.eye(n) + inner, rotated)
                return divide(rotated)
            except np.linalg.LinAlgError:
                return np.full(n, np.nan)

        return solve

    return factor


SYSTEMS: dict[str, Callable[[Any], Factor]] = {"normal": normal, "hachtel": hachtel, "qr": qr}
