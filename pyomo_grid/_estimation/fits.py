"""The fits of one scan, each without some of its readings."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._meters.measurements import Measurements, Meters
from .._meters.observability import require_observable
from .._meters.redundancy import Redundancy, needed, redundancy
from .._meters.strain import Reach, impossible_readings
from .._network.case import Network
from .._network.results import Voltages
from .._network.states import wrapped
from ..solvers.arrays import Bools, Floats
from .estimator import Estimator, Solve

BAD = 6.0  # sigmas of residual
_FAINT = 1e3  # times its sigma, for a value that only stands in for a reading


class Scan:
    """Observable readings, and the solves that have been spent on them."""

    def __init__(self, net: Network, table: Measurements, zero_injection: bool) -> None:
        self.meters = Meters.place(net, table, zero_injection).resolvable()
        self.halves = require_observable(self.meters)
        self.is_judged = self.meters.is_read & (self.meters.sigma > 0)
        self.nothing = np.zeros(len(self.meters), bool)
        self.suspects = self.nothing  # what a robust fit rejected, if least squares follows one
        self.solves: list[Solve] = []

    @cached_property
    def reach(self) -> Reach:
        return Reach.of(self.meters)

    @cached_property
    def impossible(self) -> Bools:
        return impossible_readings(self.meters, self.reach)

    def fit(
        self,
        estimator: Estimator,
        start: Any,
        unused: Bools | None = None,
        guesses: Floats | None = None,
        **columns: Floats,
    ) -> "Fit":
        """Without the `unused` readings, and with other `columns` of the table.

        Where nothing else sees what an unused reading did, a faint guess takes its place: by
        default the value at rest.
        """
        meters, unused = self.meters, self.nothing if unused is None else unused
        table, guessed = replace(meters.table, **columns), self.nothing
        if unused.any():
            guessed = needed(self.halves, unused, self.impossible * 1.0)
            faint = guessed.copy()
            for rows in meters.pairs("i_flow", "ia_flow"):  # half a phasor would count for nothing
                faint[rows] = unused[rows]
            at_rest = np.where(self.impossible, meters.of_kind("vm") * 1.0, meters.value)
            values = (at_rest if guesses is None else guesses) * meters.unit
            table = replace(
                table,
                value=np.where(faint, values, np.where(unused, np.nan, table.value)),
                sigma=np.where(faint, _FAINT * table.sigma, table.sigma),
            )
        if columns or unused.any():
            meters = replace(meters, table=table)
        self.solves.append(solve := estimator.solve(meters, start))
        return Fit(self, solve, unused, guessed)


@dataclass(frozen=True, eq=False)
class Fit:
    """A state, beside all readings of the scan as they were given. In per unit and radians."""

    scan: Scan
    solve: Solve
    unused: Bools
    guessed: Bools  # the unused readings on whose stand-ins the state hangs
    _redundancies: dict[bytes, Redundancy] = field(default_factory=dict)

    @cached_property
    def voltages(self) -> Voltages:
        return Voltages(*self.solve.equations.physics.voltages(self.solve.x, self.solve.near))

    @property
    def parameters(self) -> Floats:
        """The tap, r and x of each branch that has an unknown one."""
        return self.solve.x[2 * self.solve.equations.physics.n :].reshape(3, -1)

    @cached_property
    def network(self) -> Network:
        """With the unknown parameters as they were found, if a case can have those."""
        net, unknowns = self.solve.equations.net, self.solve.equations.formulation.unknowns
        is_usable = (np.abs(self.parameters) < 1e9).all() and (self.parameters[0] > 1e-3).all()
        return unknowns.written(net, self.parameters) if len(unknowns.rows) and is_usable else net

    @cached_property
    def estimates(self) -> Floats:
        equations, meters, x = self.solve.equations, self.scan.meters, self.solve.x
        out = equations.function(x)
        own_turn = self.unused & (meters.of_kind("va") | meters.of_kind("ia_flow"))
        if (again := own_turn | (self.unused & meters.of_kind("i_flow"))).any():
            out[again] = meters[again].function(equations.physics, literal=True)(x)
            out[own_turn] = (meters.value - wrapped(meters.value - out))[own_turn]
        return out

    @cached_property
    def errors(self) -> Floats:
        """Each residual's size in sigmas; 0 for exact readings and silent meters."""
        meters, judged = self.scan.meters, self.scan.is_judged
        errors = np.abs(meters.value - self.estimates) / meters.sigma
        return np.where(judged, np.nan_to_num(errors, nan=np.inf), 0.0)

    @property
    def freedom(self) -> int:
        """How many more readings the fit has than unknowns."""
        used = self.scan.meters.is_read & (~self.unused | self.guessed)
        return int(used.sum()) - len(self.solve.equations.free)

    def redundancy(self, rejected: Bools) -> Redundancy:
        if (key := rejected.tobytes()) not in self._redundancies:
            self._redundancies[key] = redundancy(self.scan.halves, rejected, self.unused)
        return self._redundancies[key]
