"""What all plug-ins share: Pyomo's conventions around one call of an algorithm."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from time import perf_counter
from typing import Any, ClassVar

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import (
    IncompatibleModelError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
)
from pyomo.core.staleflag import StaleFlagManager

from .._algorithms.monitor import Monitor, OutOfTime
from .._algorithms.optimality import check
from .._algorithms.options import Options
from .._algorithms.problem import Guess, Problem, Solution, Status, UnsupportedProblem
from .._algorithms.units import ObjectiveUnit, normalized
from .._algorithms.workspace import Workspace
from .._version import VERSION
from . import memory
from .extract import Extraction, Stack
from .legacy import LegacyInterface
from .loader import Loader
from .reading import Reading

CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.LOCALLY_INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.ERROR: TerminationCondition.error,
}


@dataclass(frozen=True)
class Job:
    """Everything that one run of an algorithm needs."""

    problem: Problem
    options: Any
    monitor: Monitor
    workspace: Workspace
    guess: Guess


class Plugin(SolverBase):
    """A Pyomo solver around one algorithm. A subclass implements `run`, and may set the rest."""

    CONFIG = SolverConfig()
    OPTIONS: ClassVar[type[Options]] = Options
    TAKES_NONLINEAR: ClassVar[bool] = False
    _LIFTS_SQUARES: ClassVar[bool] = False

    def __init__(self, **kwds: Any) -> None:
        super().__init__(**kwds)
        self._workspace = Workspace()
        self._reading: Reading | None = None
        self._stacked: Stack | None = None

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, VERSION.split(".")))

    def solve(self, model: Any, **kwds: Any) -> Results:
        began, clock = datetime.now(UTC), perf_counter()
        config = self.config(value=kwds, preserve_implicit=True)
        options = self._parse(config.solver_options.value())
        timer = config.timer or HierarchicalTimer()
        StaleFlagManager.mark_all_as_stale()
        with _timed(timer, "extract"), PauseGC():  # a collection walks the whole model
            extraction = self._extract(model)
        with np.errstate(all="ignore"):
            problem, unit = normalized(extraction.problem)
        limit = min(options.time_limit, np.inf if config.time_limit is None else config.time_limit)
        shown = ObjectiveUnit(extraction.sense * unit.factor, extraction.sense * unit.constant)
        monitor = Monitor(config.tee, options.max_iterations, limit, shown)
        monitor.work.factorizer = getattr(options, "factorizer", None)
        guess = memory.recall(model, extraction) if getattr(options, "warm_start", False) else None
        guess = guess and (guess[0], guess[1] / unit.factor)
        solve_clock = perf_counter()
        with _timed(timer, "solve"), monitor.logging_to(options.log_file):
            if extraction.is_reused:
                monitor.say("The model's structure is as before; only its numbers were read")
            solution = self._checked(Job(problem, options, monitor, self._workspace, guess))
            if (work := monitor.work).compiled:
                monitor.say(f"Compiled factorisations: {work.compiled} of {work.factorizations}")
            monitor.say(f"{self.name}: {solution.status}. {solution.message}".rstrip())
        if solution.y is not None:
            solution.y = solution.y * unit.factor
        solve_time = perf_counter() - solve_clock
        if solution.status == Status.OPTIMAL and solution.x is not None and solution.y is not None:
            memory.remember(model, extraction, solution.x, solution.y)

        with np.errstate(all="ignore"):
            results = _results(extraction, solution, monitor)
        results.solution_loader = Loader(model, extraction, solution)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        if config.raise_exception_on_nonoptimal_result and solution.status != Status.OPTIMAL:
            raise NoOptimalSolutionError
        if config.load_solutions:
            if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
                raise NoFeasibleSolutionError
            results.solution_loader.load_solution()
        timing = results.timing_info
        timing.start_timestamp, timing.wall_time = began, perf_counter() - clock
        timing.solver_time, timing.factorizer_time = solve_time, monitor.work.seconds
        timing.timer = timer
        return results

    def _parse(self, given: dict[str, Any]) -> Options:
        return self.OPTIONS.parse(given)

    def run(self, job: Job) -> Solution:
        """Solve `job.problem`, which always minimises. The answer is checked afterwards."""
        return self._run(job)

    def _run(self, job: Job) -> Solution:
        """The name under which released subclasses implement `run`."""
        raise NotImplementedError(f"{type(self).__name__} must implement run().")

    def _checked(self, job: Job) -> Solution:
        """Runs the algorithm. No answer leaves as optimal unless its residuals say so."""
        if job.problem.has_crossed_bounds():
            return Solution(Status.INFEASIBLE, message="A lower bound exceeds its upper bound.")
        try:
            with np.errstate(all="ignore"):
                solution = self.run(job)
                if solution.residuals is None and solution.x is not None and solution.y is not None:
                    solution.residuals = check(job.problem, solution.x, solution.y)
        except OutOfTime:
            return Solution(Status.TIME_LIMIT)
        except KeyboardInterrupt:
            return Solution(Status.INTERRUPTED)
        except UnsupportedProblem as error:
            raise IncompatibleModelError(f"{self.name} cannot take this model: {error}") from None
        if solution.status == Status.OPTIMAL and not is_accurate(solution, job.options):
            solution.status = Status.STALLED
            solution.message = f"The answer failed its check: {solution.residuals}."
        return solution

    def _extract(self, model: Any) -> Extraction:
        earlier, self._reading = self._reading, None
        extraction = Extraction(model, self._LIFTS_SQUARES, earlier=earlier, stacked=self._stacked)
        self._stacked = extraction.stacked
        self._reading = extraction.reading if extraction.reads_expressions else None
        if self.TAKES_NONLINEAR or extraction.problem.is_linear:
            return extraction
        if extraction.may_be_linear():
            extraction = Extraction(model, as_arrays=False)
        if not (problem := extraction.problem).is_linear:
            rows = [*np.flatnonzero(problem.rows.nonlinear_rows()), problem.rows.count]
            raise IncompatibleModelError(
                f"'{extraction.row_owner(rows[0]).name}' is nonlinear, and {self.name} takes "
                "linear models only. pc_pdipa and cyipopt_direct take nonlinear ones."
            )
        return extraction


@contextmanager
def _timed(timer: HierarchicalTimer, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


def is_accurate(solution: Solution, options: Options) -> bool:
    residuals = solution.residuals
    return residuals is not None and residuals.worst <= max(
        options.accepted, 100 * options.tolerance
    )


def _results(extraction: Extraction, solution: Solution, monitor: Monitor) -> Results:
    results, residuals = Results(), solution.residuals
    results.termination_condition = CONDITIONS.get(solution.status, TerminationCondition.unknown)
    optimal = solution.status == Status.OPTIMAL
    if solution.x is not None and (optimal or (residuals and residuals.primal <= 1e-7)):
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        if extraction.objective is not None:
            results.incumbent_objective = extraction.sense * extraction.problem.value(solution.x)
            if optimal and extraction.problem.is_linear:
                results.objective_bound = results.incumbent_objective
    elif solution.x is not None:
        results.solution_status = SolutionStatus.infeasible
    results.solver_log = "\n".join(monitor.lines)
    info = results.extra_info
    info.iterations, info.factorizations = monitor.iterations, monitor.work.factorizations
    info.history, info.residuals = tuple(monitor.history), residuals
    info.path, info.message = solution.path, solution.message
    return results


def register(name: str, description: str) -> Callable[[Any], Any]:
    """A class decorator that enters a plug-in in both factories."""

    def decorate(cls: Any) -> Any:
        legacy = type(f"Legacy{cls.__name__}", (LegacyInterface, cls), {})
        return SolverFactory.register(name, doc=description)(cls, legacy)

    return decorate
