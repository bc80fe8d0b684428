"""Steps beyond the ratio test.

Where a large network is locally nonconvex, a few rows can cut every step short. Those rows are
then held inside their bounds one by one, and the others go on.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import Floats
from ..engine.iterate import Direction

_JAMMED = 0.5
_LENGTHS = (1.0, 0.8, 0.6, 0.4, 0.25)
_KEPT = 0.3  # of a held slack or dual


def primal_length(step: Direction, slacks: Floats, safe: float, gap: float) -> float:
    """The longest step whose overshoot is small beside the gap that it closes."""
    return _longest(safe, lambda a: _overshoot(slacks, a * step.slacks) <= 0.1 * a * gap)


def dual_length(step: Direction, duals: Floats, safe: float) -> float:
    """The longest step whose overshoot is small beside the step."""
    return _longest(
        safe, lambda a: _overshoot(duals, a * step.duals) <= 0.01 * a * np.abs(step.y).sum()
    )


def held_slacks(slacks: Floats, moved: Floats) -> Floats:
    """Raising both slacks of a row alike leaves its residual as it is."""
    return moved + np.maximum(_KEPT * slacks - moved, 0.0).max(axis=0)


def held_dy(duals: Floats, dy: Floats) -> Floats:
    return np.clip(dy, (_KEPT - 1) * duals[1], (1 - _KEPT) * duals[0])


def _longest(safe: float, is_bearable: Callable[[float], bool]) -> float:
    if safe >= _JAMMED:
        return safe
    return next((a for a in _LENGTHS if a > 1.1 * safe and is_bearable(a)), safe)


def _overshoot(values: Floats, shares: Floats) -> float:
    return float((np.maximum(-1 - shares, 0.0) * values.ravel()).sum())
