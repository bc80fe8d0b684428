"""Patterns, orderings and bases that one solver object keeps from solve to solve."""

from typing import Any

from .._calculus.rows import Rows
from .._linalg.factor import Work
from .._systems.gain import GainSystem
from ..arrays import Floats, Ints


class Workspace:
    def __init__(self) -> None:
        self._system: GainSystem | None = None
        self.order: Any = None  # of the last LP's Newton system
        self.vertices: dict[int, Ints] = {}  # the rows that an L1 fit of this many unknowns met

    def gain_system(self, rows: Rows, base: Floats, free: Ints, work: Work) -> GainSystem:
        """The last system if it was built for the same function, else a new one."""
        self._system = GainSystem.of(rows, base, free, work, self._system)
        return self._system
