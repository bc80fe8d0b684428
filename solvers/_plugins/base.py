"""What all plug-ins share: Pyomo's conventions around one call of an algorithm."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from time import perf_counter
from typing import Any, ClassVar

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader
from pyomo.contrib.solver.common.util import (
    IncompatibleModelError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
)
from pyomo.core.staleflag import StaleFlagManager

from .._algorithms.monitor import Monitor, OutOfTime
from .._algorithms.optimality import check
from .._algorithms.options import Options
from .._algorithms.problem import LIMITS, Guess, Problem, Solution, Status, UnsupportedProblem
from .._algorithms.units import ObjectiveUnit, normalized
from .._algorithms.workspace import Workspace
from .._version import VERSION
from . import memory
from .extract import Extraction, Stack
from .legacy import LegacyInterface
from .loader import Loader
from .reading import Reading
from .suffixes import read_scaling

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
_UNSCALED_VIOLATION = 1e-4  # as in Ipopt: what a scaling_factor may let pass on the model itself


@dataclass(frozen=True)
class Job:
    """Everything that one run of an algorithm needs."""

    problem: Problem
    options: Any
    monitor: Monitor
    workspace: Workspace
    guess: Guess
    unit: ObjectiveUnit = field(default_factory=ObjectiveUnit)  # from the problem's to the model's


class Plugin(SolverBase):
    """A Pyomo solver around one algorithm. A subclass implements `run`, and may set the rest."""

    CONFIG = SolverConfig()
    OPTIONS: ClassVar[type[Options]] = Options
    TAKES_NONLINEAR: ClassVar[bool] = False
    _LIFTS_SQUARES: ClassVar[bool] = False
    _TAKES_INTEGERS: ClassVar[bool] = False
    _LOADS_ANY_POINT: ClassVar[bool] = False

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
        limit = min(options.time_limit, np.inf if config.time_limit is None else config.time_limit)
        extraction: Extraction | None = None
        try:
            with _timed(timer, "extract"), PauseGC():  # a collection walks the whole model
                extraction = self._extract(model, clock + limit)
        except OutOfTime:
            monitor, solve_time = Monitor(), 0.0
            solution = Solution(Status.TIME_LIMIT, message="The model had not yet been read.")
        if extraction:
            solve_clock = perf_counter()
            with _timed(timer, "solve"):
                solution, monitor = self._solved(model, extraction, options, config, clock + limit)
            solve_time = perf_counter() - solve_clock

        with np.errstate(all="ignore"):
            results = _results(extraction, solution, monitor)
        results.solution_loader = (
            Loader(model, extraction, solution)
            if extraction
            else NoSolutionSolutionLoader(model, solution.message)
        )
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        if config.raise_exception_on_nonoptimal_result and solution.status != Status.OPTIMAL:
            raise NoOptimalSolutionError
        if config.load_solutions:
            is_feasible = results.solution_status in (
                SolutionStatus.optimal,
                SolutionStatus.feasible,
            )
            if not (is_feasible or solution.status in LIMITS or self._LOADS_ANY_POINT):
                raise NoFeasibleSolutionError
            if solution.x is not None:
                results.solution_loader.load_solution()
        timing = results.timing_info
        timing.start_timestamp, timing.wall_time = began, perf_counter() - clock
        timing.solver_time, timing.factorizer_time = solve_time, monitor.work.seconds
        timing.timer = timer
        return results

    def _solved(
        self, model: Any, extraction: Extraction, options: Options, config: Any, deadline: float
    ) -> tuple[Solution, Monitor]:
        """Into the algorithm's units, through it, and back."""
        given = extraction.problem
        scaling = read_scaling(model, extraction) if given.integers is None else None
        with np.errstate(all="ignore"):
            problem, unit = normalized(scaling.problem(given) if scaling else given)
        columns, duals = (scaling.columns, scaling.duals) if scaling else (1.0, 1.0)
        sense = extraction.sense / (scaling.objective if scaling else 1.0)
        shown = ObjectiveUnit(sense * unit.factor, sense * unit.constant)
        monitor = Monitor(config.tee, options.max_iterations, deadline - perf_counter(), shown)
        monitor.work.factorizer = getattr(options, "factorizer", None)
        asked = options.threads if options.is_set("threads") else config.threads
        monitor.work.threads = asked or _cores()
        guess = memory.recall(model, extraction) if getattr(options, "warm_start", False) else None
        guess = guess and (guess[0] * columns, guess[1] * duals / unit.factor)
        with monitor.logging_to(options.log_file):
            if extraction.is_reused:
                monitor.say("The model's structure is as before; only its numbers were read")
            solution = self._checked(Job(problem, options, monitor, self._workspace, guess, shown))
            if solution.y is not None:
                solution.y = solution.y * (unit.factor / duals)
            if solution.bound is not None:
                solution.bound = shown(solution.bound)
            if scaling and solution.x is not None:
                solution.x = np.clip(solution.x / columns, given.lower, given.upper)
                _check_unscaled(given, solution)
            if (work := monitor.work).compiled:
                monitor.say(f"Compiled factorisations: {work.compiled} of {work.factorizations}")
            monitor.say(f"{self.name}: {solution.status}. {solution.message}".rstrip())
        if solution.status == Status.OPTIMAL and solution.x is not None and solution.y is not None:
            memory.remember(model, extraction, solution.x, solution.y)
        return solution, monitor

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
            problem = job.problem
            return Solution(
                Status.TIME_LIMIT, problem.start_in_bounds(), np.zeros(problem.rows.count)
            )
        except KeyboardInterrupt:
            return Solution(Status.INTERRUPTED)
        except UnsupportedProblem as error:
            raise IncompatibleModelError(f"{self.name} cannot take this model: {error}") from None
        if solution.status == Status.OPTIMAL and not is_accurate(solution, job.options):
            solution.status = Status.STALLED
            solution.message = f"The answer failed its check: {solution.residuals}."
        return solution

    def _extract(self, model: Any, deadline: float = np.inf) -> Extraction:
        earlier, self._reading = self._reading, None
        read = partial(Extraction, model, deadline=deadline, takes_integers=self._TAKES_INTEGERS)
        extraction = read(self._LIFTS_SQUARES, earlier=earlier, stacked=self._stacked)
        self._stacked = extraction.stacked
        self._reading = extraction.reading if extraction.reads_expressions else None
        if self.TAKES_NONLINEAR or extraction.problem.is_linear:
            return extraction
        if extraction.may_be_linear():
            extraction = read(as_arrays=False)
        if not (problem := extraction.problem).is_linear:
            rows = [*np.flatnonzero(problem.rows.nonlinear_rows()), problem.rows.count]
            raise IncompatibleModelError(
                f"'{extraction.row_owner(rows[0]).name}' is nonlinear, and {self.name} takes "
                "linear models only. pc_pdipa and cyipopt_direct take nonlinear ones."
            )
        return extraction


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def _check_unscaled(problem: Problem, solution: Solution) -> None:
    if solution.status == Status.OPTIMAL and solution.x is not None and solution.y is not None:
        with np.errstate(all="ignore"):
            missed = check(problem, solution.x, solution.y).primal
        if not missed <= _UNSCALED_VIOLATION:
            solution.status, solution.residuals = Status.STALLED, None
            solution.message = f"Without its scaling_factor, a row is missed by {missed:.1e}."


def _results(extraction: Extraction | None, solution: Solution, monitor: Monitor) -> Results:
    results, residuals = Results(), solution.residuals
    results.termination_condition = CONDITIONS.get(solution.status, TerminationCondition.unknown)
    optimal = solution.status == Status.OPTIMAL
    if solution.x is not None and (optimal or (residuals and residuals.primal <= 1e-7)):
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        if extraction and extraction.objective is not None:
            results.incumbent_objective = extraction.sense * extraction.problem.value(solution.x)
            if optimal and extraction.problem.is_linear:
                results.objective_bound = results.incumbent_objective
    elif solution.x is not None:
        results.solution_status = SolutionStatus.infeasible
    if solution.bound is not None:
        results.objective_bound = solution.bound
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
