"""One estimator that keeps its model, patterns and ordering for as long as the meters stay."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._meters.measurements import Meters
from .._network.case import Network
from .._network.formulas import POLAR, RECTANGULAR, Coordinates
from .._network.physics import Physics
from .._network.results import Voltages
from .._network.unknowns import Unknowns
from .._solving import describe, user_errors
from ..models._equations import Equations
from ..models._estimation import set_readings, state_variables, wlav_model, wls_model
from ..solvers import Status
from ..solvers.arrays import Floats
from ..solvers.linalg import GainSystem
from ..solvers.running import Runner
from .settings import Settings
from .successive import Outcome, successive_lps


@dataclass(frozen=True, eq=False)
class Solve:
    """One solve of an estimation model. `near` holds the angles that it started from."""

    equations: Equations
    outcome: Outcome
    solver: str
    by_lps: bool
    near: Floats

    @property
    def x(self) -> Floats:
        return self.outcome.x[: self.equations.physics.size]

    @property
    def converged(self) -> bool:
        return self.outcome.status == Status.OPTIMAL


class Estimator:
    def __init__(self, net: Network, settings: Settings, unknowns: Unknowns | None = None) -> None:
        self.net, self.settings = net, settings
        self.unknowns = unknowns or Unknowns.of(net, settings.unknowns)
        self._runners: dict[bool, Runner] = {}
        self._built: tuple[Equations, Any] | None = None
        self._physics: dict[bool, Physics] = {}
        self._other: Estimator | None = None
        self._plain: Estimator | None = None
        self.latest: Voltages | None = None  # of the last scan, if that converged
        self.gain: GainSystem | None = None  # of the last statistics

    @property
    def other(self) -> "Estimator":
        """The estimator of the other method, with its default solver."""
        if self._other is None:
            mine = self.settings
            method = "wls" if mine.method == "wlav" else "wlav"
            self._other = Estimator(self.net, Settings(method=method, tee=mine.tee), self.unknowns)
        return self._other

    @property
    def plain(self) -> "Estimator":
        """The WLAV estimator with the default solver and the case's parameters."""
        if self.settings.is_plain:
            return self
        if self._plain is None:
            kept = ("zero_injection", "limits", "penalty", "tee")
            self._plain = Estimator(
                self.net, Settings(**{k: getattr(self.settings, k) for k in kept})
            )
        return self._plain

    def physics(self, coordinates: Coordinates) -> Physics:
        if coordinates.polar not in self._physics:
            grid = self.net._grid
            unknown = grid.branch_places[self.unknowns.rows]
            self._physics[coordinates.polar] = Physics(grid, coordinates, unknown=unknown)
        return self._physics[coordinates.polar]

    def solve(self, meters: Meters, start: Any) -> Solve:
        """`meters` must be observable."""
        settings, table = self.settings, meters.table
        has_limits = bool(np.isfinite(table.lower).any() or np.isfinite(table.upper).any())
        if has_limits not in self._runners:
            self._runners[has_limits] = settings.runner(has_limits)
        runner = self._runners[has_limits]
        coordinates = RECTANGULAR if runner.name == "least_squares" else POLAR
        formulation = replace(settings.formulation, unknowns=self.unknowns)
        equations = Equations(self.net, meters, formulation, self.physics(coordinates))
        vm, va = equations.start(start)
        x, plan = equations.vector(vm, va), settings.plan(runner)
        with user_errors():
            outcome = (
                successive_lps(equations, x, runner, plan)
                if plan
                else self._direct(equations, x, runner)
            )
        return Solve(equations, outcome, runner.name, bool(plan), va)

    def _direct(self, equations: Equations, x: Floats, runner: Runner) -> Outcome:
        settings, squared = self.settings, self.settings.is_paper
        if self._built and _same_rows(self._built[0], equations):
            earlier, model = self._built
            equations.function = earlier.function
            set_readings(model, equations, squared)
            sizes = np.cumsum([variable.size for variable in state_variables(model)])
            for variable, values in zip(
                state_variables(model), np.split(x, sizes[:-1]), strict=True
            ):
                variable.from_array(values)
        else:
            model = (
                wls_model(equations, x, squared)
                if settings.method == "wls"
                else wlav_model(equations, x)
            )
            self._built = equations, model
        limit = (
            {"max_iterations": settings.max_iterations}
            if settings.max_iterations and runner.is_ours
            else {}
        )
        run = runner.run(model, extra=limit)
        x = np.concatenate([variable.to_array() for variable in state_variables(model)])
        return Outcome(x, run.status, run.iterations, [run], words=describe(run))


def _same_rows(old: Equations, new: Equations) -> bool:
    """Angle meters and fuzzy limits put their values into the function itself."""
    if new.is_fuzzy or new.meters.of_kind("va").any() or new.meters.of_kind("ia_flow").any():
        return False

    def layout(e: Equations) -> tuple[Any, ...]:
        rounding = e.meters.sigma[e.meters.of_kind("i_flow")]
        cuts = e.meters.composition.sums.cuts.indices if e.meters.composition else ()
        return e.meters.site, e.meters.table.kind, e.source, e.is_hard, e.held, rounding, cuts

    return old.physics is new.physics and all(map(np.array_equal, layout(old), layout(new)))
