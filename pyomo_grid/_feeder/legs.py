"""Loads and generators as legs between two conductors, and what each draws at a voltage."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..solvers.arrays import Floats, Ints, scatter

_CUTOFF_SLOPE = 500.0  # per unit of voltage, as in OpenDSS
_STICKY = 0.02  # per unit: how far a leg may stray over an edge at which its law jumps


class Law(NamedTuple):
    """A part of a leg's draw, or arrays of such parts. Voltages u are in the leg's own rating.

    From `low` to `high` it draws `power` times u to the `exponent`. Above, it is `above` times its
    rated admittance. Its current falls in a line from `below` times that admittance's at `low` to
    that admittance's own at `knee`, and under `floor` it is that admittance.
    """

    power: Any
    exponent: Any
    low: Any
    high: Any
    below: Any
    above: Any
    knee: Any
    floor: Any
    cutoff: Any = 0.0

    @staticmethod
    def of(power: complex, exponent: float, low: float, high: float, floor: float = 0.0) -> Law:
        """One that has no jump."""
        below, above = (max(edge, 1e-9) ** (exponent - 2.0) for edge in (low, high))
        return Law(power, exponent, low, high, below, above, floor, floor)

    def factors(self, u: Floats, judged: Floats) -> Floats:
        """The admittance at u, in rated ones, by the piece of the law that holds at `judged`."""
        u = np.maximum(u, 1e-9)
        out = np.where(judged > self.high, self.above, u ** (self.exponent - 2.0))
        if (is_low := judged <= self.low).any():
            slope = (self.below * self.low - self.knee) / np.maximum(self.low - self.knee, 1e-9)
            out = np.where(is_low, (self.knee + slope * (u - self.knee)) / u, out)
        if np.any(self.cutoff):
            fade = (1 + np.tanh(_CUTOFF_SLOPE * (u - self.cutoff))) / 2
            out = np.where(self.cutoff > 0, out * fade, out)
        return np.where(u <= self.floor, 1.0, out)


@dataclass(frozen=True, eq=False)
class Legs:
    """In volts and VA. A leg draws from the conductor `start` into `end`, where -1 is the ground.

    `solved` is its voltage in the file's own solution, and `owner` the leg of each part of `law`.
    """

    element: Ints
    start: Ints
    end: Ints
    rated: Floats
    solved: Floats
    owner: Ints
    law: Law

    def __len__(self) -> int:
        return len(self.element)

    def across(self, by_conductor: Any) -> Any:
        volts = np.append(by_conductor, 0)
        return volts[self.start] - volts[self.end]

    @cached_property
    def powers(self) -> Any:
        """At the rated voltage."""
        return self._summed(self.law.power)

    def _summed(self, parts: Any) -> Any:
        return scatter(self.owner, parts.real, len(self)) + 1j * scatter(
            self.owner, parts.imag, len(self)
        )

    def admittances(self, volts: Floats, before: Floats | None = None) -> Any:
        """Some laws jump at their edges. Near one, a leg stays on the side that it was `before`."""
        u = judged = (volts / self.rated)[self.owner]
        if before is not None and self._jumps.any():
            held = (before / self.rated)[self.owner]
            judged = np.where(self._jumps & (np.abs(u - held) < _STICKY), held, u)
        return self._summed(self.law.power.conj() * self.law.factors(u, judged)) / self.rated**2

    @cached_property
    def _jumps(self) -> Any:
        return ~np.isclose(self.law.above, self.law.high ** (self.law.exponent - 2.0))

    def drawing(self, element: int, total: complex) -> Legs:
        """With this rated power for one device, shared as before."""
        mine, power = self.element[self.owner] == element, self.law.power.copy()
        for part, wanted in ((power.real, total.real), (power.imag, total.imag)):
            was = part[mine].sum()
            part[mine] = part[mine] * (wanted / was) if was else wanted / mine.sum()
        return replace(self, law=self.law._replace(power=power))
