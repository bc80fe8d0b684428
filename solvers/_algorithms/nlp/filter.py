"""Wächter and Biegler's filter, as in Ipopt: a step must lower one of two measures."""

Pair = tuple[float, float]  # the violation, and the barrier objective

_MARGINS = 1e-5, 1e-8  # by which a step must lower each, per unit of violation
_ARMIJO = 1e-8
_WORST, _SLIGHT = 1e4, 1e-4  # times the first violation
_SWITCH_POWERS = 2.3, 1.1  # of the slope and the violation


class Filter:
    def __init__(self, first_violation: float) -> None:
        self._size = max(1.0, first_violation)
        self._entries: list[Pair] = []

    def clear(self) -> None:
        """The entries belong to one barrier parameter."""
        self._entries = []

    def admits(self, here: Pair, there: Pair, length: float, slope: float, is_tiny: bool) -> bool:
        """`slope` is the barrier objective's along the step. A tiny step shows only rounding."""
        (violation, barrier), (v, b) = here, there
        if not (v <= _WORST * self._size and b < float("inf")):
            return False
        if is_tiny:
            return True
        if any(v >= old_v and b >= old_b for old_v, old_b in self._entries):
            return False
        noise = 1e-14 * abs(barrier)
        promised = length * min(max(-slope, 0.0), 1e100) ** _SWITCH_POWERS[0]
        if violation <= _SLIGHT * self._size and promised > violation ** _SWITCH_POWERS[1]:
            return b <= barrier + _ARMIJO * length * slope + noise
        entry = (1 - _MARGINS[0]) * violation, barrier - _MARGINS[1] * violation
        if admitted := v < entry[0] or b <= entry[1] + noise:
            self._entries += [entry] * (violation > 0)
        return admitted
