"""What a residual costs, what each kind of fault costs, and the one rule for a bad reading."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..solvers.arrays import Bools, Floats

# In sigmas: a residual that needs a cause, and one so gross that even WLAV must not see it.
ODD, GROSS = 4.0, 100.0
# A meter that was bad in the last scan is taken back only within this many sigmas.
RECOVERED = 3.0
# WLAV meets as many readings as it has unknowns, which leaves the others larger residuals.
_BARS = {"robust": 5.0, "wlav": 6.0, "wls": 6.0}
# What each hypothesis costs, in squared sigmas: about -2 log of its chance.
# A reading that is rejected for no known reason costs the square of the bar.
PRICES = {
    "signature": 13.0,  # exactly 0, reversed, or far beyond its forecast
    "repeated": 8.0,
    "zero injection": 40.0,
    "status": 25.0,
    "switch": 25.0,
    "tap": 30.0,
    "regulator": 30.0,
    "phase": 30.0,
    "meter phase": 30.0,
    "shift": 52.0,
    "x": 52.0,
    "impedance": 62.0,
}
TIE = 4.0  # two explanations that are closer than this are equally good


@dataclass(frozen=True)
class Loss:
    """Squares ("wls"), absolute values ("wlav"), or squares that stop at the bar ("robust")."""

    method: str = "robust"
    threshold: float | None = None

    @property
    def bar(self) -> float:
        """The sigmas from which a reading is bad."""
        return float(self.threshold or _BARS[self.method])

    def total(self, errors: Floats, prices: Any = None) -> float:
        """Of residuals in sigmas. `prices` are those of rejecting each reading."""
        if self.method == "robust":
            price = self.bar**2 if prices is None else prices
            return float(
                np.where(errors > self.bar, price, np.minimum(errors, self.bar) ** 2).sum()
            )
        return float((errors if self.method == "wlav" else errors**2).sum())


def are_gross(errors: Floats, freedom: int) -> Bools:
    """Where all sigmas are far too small, the bar rises with the usual residual."""
    rank = min(freedom // 2, len(errors) - 1)  # a fit can meet as many readings as it has unknowns
    usual = -np.partition(-errors, rank)[rank] if rank >= 5 else 0.0
    return errors > GROSS * max(usual / 2, 1.0)
