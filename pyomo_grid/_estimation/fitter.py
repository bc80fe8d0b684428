"""The Pyomo models of one network, kept with their solvers for as long as the meters stay."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._meters.placed import Meters
from .._meters.priors import Priors
from .._network.edits.unknowns import NO_UNKNOWNS, Unknowns
from .._network.physics.ac import Physics
from .._network.physics.formulas import POLAR, RECTANGULAR, Coordinates
from .._solving import describe, make_runner, user_errors
from ..models import _estimation as models
from ..models._equations import Equations, Formulation
from ..solvers import Status
from ..solvers.arrays import Floats
from ..solvers.linalg import GainSystem
from ..solvers.running import Runner
from .modelling import Modelling
from .settings import Settings, default_solver
from .successive import Outcome, successive_lps


@dataclass(frozen=True, eq=False)
class Solve:
    """One solve of an estimation model. `near` holds the angles that it started from."""

    equations: Equations
    outcome: Outcome
    runner: Runner
    by_lps: bool
    near: Any
    values: Floats  # what each meter reads at the answer

    @property
    def x(self) -> Floats:
        return self.outcome.x[: self.equations.physics.size]

    @property
    def converged(self) -> bool:
        return self.outcome.status == Status.OPTIMAL


class Fitter:
    def __init__(
        self, modelling: Modelling, net: Any, settings: Settings, unknowns: Unknowns | None = None
    ) -> None:
        self.modelling, self.net, self.settings = modelling, net, settings
        if not unknowns and settings.unknowns is not None:
            unknowns = Unknowns.of(net, settings.unknowns)
        self.unknowns = unknowns or NO_UNKNOWNS
        self._runners: dict[tuple[Any, ...], Runner] = {}
        self._models: dict[str, tuple[Equations, Any]] = {}
        self._physics: dict[bool, Physics] = {}
        self._latest: Equations | None = None
        self._purpose: tuple[Any, ...] = ()
        self.gain: GainSystem | None = None  # of the last statistics

    def on(self, net: Any, unknowns: Unknowns | None = None) -> "Fitter":
        return Fitter(self.modelling, net, self.settings, unknowns)

    def physics(self, coordinates: Coordinates = POLAR) -> Physics:
        """Of a balanced network."""
        if coordinates.polar not in self._physics:
            grid = self.net._grid
            unknown = grid.branch_places[self.unknowns.rows]
            self._physics[coordinates.polar] = Physics(grid, coordinates, unknown=unknown)
        return self._physics[coordinates.polar]

    def equations(self, meters: Meters, method: str, coordinates: Coordinates = POLAR) -> Equations:
        """The user's scaling and kind of limits are for the user's method."""
        last = self._latest
        if last and last.meters is meters and self._purpose == (method, coordinates):
            return last
        chosen = self.settings.formulation if method == self.settings.method else Formulation()
        formulation = replace(chosen, unknowns=self.unknowns, blunt=method == "wlav")
        equations = self.modelling.equations(self, meters, formulation, coordinates)
        if method in self._models and _same_rows(earlier := self._models[method][0], equations):
            equations.function = earlier.function
        self._latest, self._purpose = equations, (method, coordinates)
        return equations

    def solve(
        self, meters: Meters, method: str, start: Any, priors: Priors | None, is_search: bool
    ) -> Solve:
        """The search's fits are by our own solver, whichever one the user has named."""
        runner = self._runner(meters, method, is_search)
        is_squares = method == "wls" and runner.name == "least_squares"
        equations = self.equations(meters, method, RECTANGULAR if is_squares else POLAR)
        (x, near), is_own = equations.starting(start), method == self.settings.method
        plan = self.settings.plan(runner) if is_own else None
        with user_errors():
            if plan:
                outcome = successive_lps(equations, x, runner, plan)
            else:
                model = self._model(equations, method, x, priors)
                most = self.settings.max_iterations if is_own and runner.is_ours else None
                run = runner.run(model, extra={"max_iterations": most} if most else {})
                x = np.concatenate([each.to_array() for each in models.state_variables(model)])
                outcome = Outcome(x, run.status, run.iterations, [run], words=describe(run))
        values = (
            model.estimate.to_array()
            if priors and runner.name == "least_squares" and run.loaded
            else equations.function(outcome.x[: equations.physics.size])
        )
        return Solve(equations, outcome, runner, bool(plan), near, values)

    def _runner(self, meters: Meters, method: str, is_search: bool) -> Runner:
        settings, table = self.settings, meters.table
        has_limits = bool(np.isfinite(table.lower).any() or np.isfinite(table.upper).any())
        name = "least_squares" if is_search else default_solver(method, has_limits)
        is_own = method == settings.method and not (
            is_search and settings.solver not in (None, name)
        )
        if (key := (method, name, is_own)) not in self._runners:
            self._runners[key] = (
                settings.runner(name) if is_own else make_runner(name, tee=settings.tee)
            )
        return self._runners[key]

    def _model(self, equations: Equations, method: str, x: Floats, priors: Priors | None) -> Any:
        squared = self.settings.is_paper and method == self.settings.method == "wls"
        earlier, model = self._models.get(method, (None, None))
        if earlier is None or earlier.function is not equations.function:
            if priors:
                model = models.robust_model(equations, x, priors)
            elif method == "wls":
                model = models.wls_model(equations, x, squared)
            else:
                model = models.wlav_model(equations, x)
            self._models[method] = equations, model
            return model
        if priors:
            models.set_priors(model, equations, priors)
        else:
            models.set_readings(model, equations, squared)
        variables = models.state_variables(model)
        sizes = np.cumsum([variable.size for variable in variables])
        for variable, values in zip(variables, np.split(x, sizes[:-1]), strict=True):
            variable.from_array(values)
        return model


def _same_rows(old: Equations, new: Equations) -> bool:
    """Angle meters and fuzzy limits put their values into the function itself."""
    if new.is_fuzzy or old.physics is not new.physics:
        return False

    def layout(e: Equations) -> tuple[Any, ...]:
        meters, is_current = e.meters, e.meters.of_kind("i_flow")
        is_angle = meters.of_kind("va") | meters.of_kind("ia_flow")
        values = meters.value[is_angle | is_current] if is_angle.any() else ()
        idle = meters.idle_ammeters if e.formulation.blunt else np.zeros(0, int)
        cuts = meters.composition.sums.cuts.indices if meters.composition else ()
        rows = (
            meters.site,
            meters.table.kind,
            e.source,
            e.is_hard,
            e.held,
            cuts,
            idle,
            meters.value[idle],
        )
        return *rows, meters.sigma[is_current], np.nan_to_num(values, nan=np.inf)

    return all(
        a is b or np.array_equal(a, b) for a, b in zip(layout(old), layout(new), strict=True)
    )
