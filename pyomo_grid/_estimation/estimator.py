"""One estimator that keeps its model, patterns and ordering for as long as the meters stay."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from .._network.case import Network
from .._network.formulas import POLAR, RECTANGULAR
from .._network.measurements import Measurements
from .._network.physics import Physics
from .._network.results import state_fields
from .._solving import describe, user_errors
from ..models._equations import Equations
from ..models._estimation import set_readings, state_variables, wlav_model, wls_model
from ..solvers._algorithms.problem import Status
from ..solvers._linalg.arrays import Floats
from ..solvers._plugins.runner import Runner
from .result import Estimate, limit_table, reading_table
from .settings import Settings
from .statistics import chi_square
from .successive import Outcome, successive_lps

BAD_THRESHOLD = 6.0  # sigmas of residual


class Estimator:
    def __init__(self, net: Network, settings: Settings) -> None:
        self.net, self.settings = net, settings
        self._runners: dict[bool, Runner] = {}
        self._built: tuple[Equations, Any] | None = None
        self._physics: dict[bool, Physics] = {}

    def solve(self, table: Measurements, start: Any) -> tuple[Estimate, Equations]:
        began, settings = perf_counter(), self.settings
        has_limits = bool(np.isfinite(table.lower).any() or np.isfinite(table.upper).any())
        if has_limits not in self._runners:
            self._runners[has_limits] = settings.runner(has_limits)
        runner = self._runners[has_limits]
        coordinates = RECTANGULAR if runner.name == "least_squares" else POLAR
        if coordinates.polar not in self._physics:
            self._physics[coordinates.polar] = Physics(self.net._grid, coordinates)
        physics = self._physics[coordinates.polar]
        equations = Equations(self.net, table, settings.formulation, physics=physics)
        vm, va = equations.start(start)
        x, plan = equations.vector(vm, va), settings.plan(runner)
        with user_errors():
            outcome = (
                successive_lps(equations, x, runner, plan)
                if plan
                else self._direct(equations, x, runner)
            )

        with np.errstate(all="ignore"):
            x = outcome.x[: physics.size]
            estimates, meters = equations.function(x), equations.meters
            counted = meters.is_read & (meters.sigma > 0)
            errors = np.abs(meters.value - estimates)[counted] / meters.sigma[counted]
            fields = state_fields(self.net, physics, x, va)
        is_wls, runs = settings.method == "wls", outcome.runs
        objective = float((errors**2 if is_wls else errors).sum())
        freedom = int(meters.is_read.sum()) - len(equations.free)
        result = Estimate(
            converged=outcome.status == Status.OPTIMAL,
            status=str(outcome.status),
            iterations=outcome.iterations,
            objective=objective,
            measurements=reading_table(equations, estimates, settings.threshold or BAD_THRESHOLD),
            limits=limit_table(equations, estimates),
            method=settings.method,
            solver=runner.name,
            factorizations=equations.work.factorizations + sum(run.factorizations for run in runs),
            factorizer_seconds=equations.work.seconds + sum(run.factorizer_seconds for run in runs),
            history=tuple(line for run in runs for line in run.history),
            lp_iterations=tuple(run.iterations for run in runs) if plan else (),
            gap=outcome.gap,
            chi_square=chi_square(objective, freedom) if is_wls else None,
            seconds=0.0,
            **fields,
        )
        return replace(result, seconds=perf_counter() - began), equations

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
        return Outcome(x, describe(run), run.iterations, [run])


def _same_rows(old: Equations, new: Equations) -> bool:
    """Angle meters and fuzzy limits put their values into the function itself."""
    if new.is_fuzzy or new.meters.of_kind("va").any() or new.meters.of_kind("ia_flow").any():
        return False

    def layout(e: Equations) -> tuple[Any, ...]:
        return e.meters.site, e.meters.table.kind, e.source, e.is_hard, e.held

    return old.physics is new.physics and all(map(np.array_equal, layout(old), layout(new)))
