"""One scan on one network, and its fits."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._meters.decoupled import Halves, halves
from .._meters.loss import PRICES, Loss
from .._meters.measurements import Measurements
from .._meters.placed import Meters
from .._meters.priors import Priors
from .._meters.reasonability import impossible_readings
from .._meters.redundancy import Redundancy, redundancy
from .._network.physics.states import wrapped
from .._network.tables.case import Network
from ..solvers.arrays import Bools, Floats
from ..solvers.linalg import Work
from .fitter import Fitter, Solve

_FAINT = 1e3  # times its sigma, for a value that only stands in for a reading


class Scan:
    """Readings on a network, and the solves that have been spent on them.

    The first `count` meters are the `table`'s and the zero injections; any others are pseudo.
    """

    def __init__(self, fitter: Fitter, table: Measurements, meters: Meters, count: int) -> None:
        self.fitter, self.table, self.meters, self.count = fitter, table, meters, count
        self.is_judged = meters.is_read & (meters.sigma > 0)
        self.nothing = np.zeros(len(meters), bool)
        self.solves: list[Solve] = []
        self.work = Work()  # beside the solves

    @staticmethod
    def of(fitter: Fitter, table: Measurements, last: Scan | None = None) -> Scan:
        """Where only the values differ from the `last` scan's, its layout serves again."""
        if not (last and last.fitter is fitter and last._differs_in_values_from(table)):
            meters = fitter.modelling.placed(fitter.net, table, fitter.settings).resolvable()
            return Scan(fitter, table, meters, len(meters))
        value = last.meters.table.value.copy()
        value[: len(last.meters.source)] = table.value[last.meters.source]
        scan = Scan(fitter, table, last.meters.with_values(value), last.count)
        if "wide" in vars(last):
            scan.wide = last.wide.with_values(np.append(value, last.wide.table.value[len(value) :]))
        return scan

    def _differs_in_values_from(self, table: Measurements) -> bool:
        pairs = (
            (array, vars(table)[name])
            for name, array in vars(self.table).items()
            if name != "value"
        )
        is_alike = all(a is b or np.array_equal(a, b) for a, b in pairs)
        return is_alike and not self.meters.composition

    @cached_property
    def halves(self) -> Halves:
        return halves(self.meters)

    @cached_property
    def impossible(self) -> Bools:
        return impossible_readings(self.meters)

    @cached_property
    def wide(self) -> Meters:
        """The rows of a robust fit. One that only screens the readings leaves out the limits."""
        meters = self.meters
        if self.fitter.settings.method != "robust":
            free = np.full(len(meters), np.inf)
            meters = replace(meters, table=replace(meters.table, lower=-free, upper=free))
        return self.fitter.modelling.widened(meters)

    def with_pseudo_readings(self, robust: Fit) -> Scan:
        meters = self.meters + self.fitter.modelling.pseudo_readings(self, robust)
        filled = Scan(self.fitter, self.table, meters, len(self.meters))
        filled.solves = self.solves
        return filled

    def widened(self, values: Any) -> Any:
        """An array over `meters`, with zeros for the other rows of `wide`."""
        return np.append(values, np.zeros(len(self.wide) - len(values), values.dtype))

    def robust_fit(
        self, start: Any, priors: Priors, released: Bools | None = None, is_search: bool = True
    ) -> Fit:
        """The `released` zero injections are not held."""
        meters, released = self.wide, self.nothing if released is None else released
        if released.any():
            meters = meters.with_values(
                np.where(self.widened(released), np.nan, meters.table.value)
            )
        self.solves.append(solve := self.fitter.solve(meters, "robust", start, priors, is_search))
        return Fit(self, solve, released | self.impossible, self.nothing, priors)

    def fit(
        self,
        method: str,
        start: Any,
        unused: Bools | None = None,
        guesses: Floats | None = None,
        **columns: Floats,
    ) -> Fit:
        """WLAV or WLS without the `unused` readings, and with other `columns` of the table.

        Where nothing else sees what an unused reading did, its faint guess takes its place.
        """
        meters, unused = self.meters, self.nothing if unused is None else unused
        table, guessed = replace(meters.table, **columns), self.nothing
        if guesses is not None and unused.any():
            guessed = self.fitter.modelling.needed(self, unused, self.impossible * 1.0)
            faint = guessed.copy()
            for rows in meters.pairs("i_flow", "ia_flow"):  # half a phasor would count for nothing
                faint[rows] = unused[rows]
            sigma = np.where(table.sigma > 0, table.sigma, meters._usual_power_sigma * meters.unit)
            table = replace(
                table,
                value=np.where(faint, guesses * meters.unit, np.where(unused, np.nan, table.value)),
                sigma=np.where(faint, _FAINT * sigma, table.sigma),
            )
        if columns or unused.any():
            meters = replace(meters, table=table)
        self.solves.append(solve := self.fitter.solve(meters, method, start, None, False))
        return Fit(self, solve, unused, guessed)


@dataclass(frozen=True, eq=False)
class Fit:
    """A state, beside all readings of the scan as they were given. In per unit and radians."""

    scan: Scan
    solve: Solve
    unused: Bools
    guessed: Bools  # the unused readings on whose stand-ins the state hangs
    priors: Priors | None = None  # of a robust fit
    _redundancies: dict[bytes, Redundancy] = field(default_factory=dict)

    @cached_property
    def voltages(self) -> Any:
        """The state, in the terms of its kind of network."""
        return self.solve.equations.state_at(self.solve.x, self.solve.near)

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
        meters, physics = self.scan.meters, self.solve.equations.physics
        out = self.solve.values[: len(meters)].copy()
        own_turn = self.unused & (meters.of_kind("va") | meters.of_kind("ia_flow"))
        again = own_turn | (self.unused & meters.of_kind("i_flow"))
        again[meters.idle_ammeters] |= self.solve.equations.formulation.blunt
        if again.any():
            out[again] = meters[again].function(physics, literal=True)(self.solve.x)
            out[own_turn] = (meters.value - wrapped(meters.value - out))[own_turn]
        return out

    @cached_property
    def errors(self) -> Floats:
        """Each residual's size in sigmas; 0 for exact readings and silent meters."""
        meters, judged = self.scan.meters, self.scan.is_judged
        errors = np.abs(meters.value - self.estimates) / meters.sigma
        if self.priors:  # whose sigmas have a floor
            weight = self.priors.weight[: len(errors)]
            errors *= np.where(weight > 0, weight * meters.sigma, 1.0)
        return np.where(judged, np.where(np.isnan(errors), np.inf, errors), 0.0)

    @cached_property
    def rejected(self) -> Bools:
        """The readings that this fit's loss calls bad, and those that it did without."""
        loss, count = self.scan.fitter.settings.loss, len(self.errors)
        return self.unused | (
            self.errors > (self.priors.limit[:count] if self.priors else loss.bar)
        )

    @property
    def left_out(self) -> Bools:
        """The readings that have no pull on the state."""
        return self.rejected if self.priors else self.unused

    @cached_property
    def score(self) -> tuple[float, float]:
        """What a robust fit costs in its readings, and in its forecast at full strength."""
        assert self.priors
        priors, loss = self.priors, Loss("robust", self.scan.fitter.settings.threshold)
        readings = loss.total(self.errors, priors.price[: len(self.errors)])
        readings += PRICES["zero injection"] * (self.unused & ~self.scan.is_judged).sum()
        forecast = priors.forecast_loss(self.solve.values)
        return (readings, forecast) if np.isfinite(forecast) else (np.inf, np.inf)

    @property
    def freedom(self) -> int:
        """How many more readings the fit has than unknowns."""
        used = self.scan.meters.is_read & (~self.left_out | self.guessed)
        return int(used.sum()) - self.solve.equations.unknown_count

    def redundancy(self, rejected: Bools) -> Redundancy:
        if (key := rejected.tobytes()) not in self._redundancies:
            self._redundancies[key] = redundancy(self.scan.halves, rejected, self.left_out)
        return self._redundancies[key]
