"""One way to call any Pyomo solver, by name or object, new interface or old."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.core import Suffix
from pyomo.opt import SolverFactory as LegacyFactory
from pyomo.opt import SolverStatus
from pyomo.opt import TerminationCondition as Legacy

from .._algorithms.monitor import Iteration
from .._algorithms.options import ALIASES
from .._algorithms.problem import Status
from ..arrays import Floats
from .base import CONDITIONS, Plugin
from .highs import HighsSession
from .highs_sequence import HighsSequence
from .integers import open_integers
from .loader import BlockDuals, Loader
from .simplex import BarrodaleRoberts

_STATUSES = {condition: status for status, condition in CONDITIONS.items()}
_LEGACY_STATUSES = {
    Legacy.optimal: Status.OPTIMAL,
    Legacy.locallyOptimal: Status.OPTIMAL,
    Legacy.globallyOptimal: Status.OPTIMAL,
    Legacy.infeasible: Status.INFEASIBLE,
    Legacy.unbounded: Status.UNBOUNDED,
    Legacy.maxIterations: Status.ITERATION_LIMIT,
    Legacy.maxTimeLimit: Status.TIME_LIMIT,
    Legacy.error: Status.ERROR,
}
# Pyomo has no way to ask a solver whether it takes nonlinear models.
_NONLINEAR = ("ipopt", "knitro", "baron", "scip", "couenne", "bonmin", "conopt", "gams", "maingo")
# What the solvers of the old interface call the relative gap of a MILP.
_GAPS = {"cbc": "ratioGap", "glpk": "mipgap", "scip": "limits/gap", "gurobi": "MIPGap"}
_GAPS |= {"cplex": "mip_tolerances_mipgap", "xpress": "miprelstop", "highs": "mip_rel_gap"}
# Pyomo passes on neither GLPK's bound nor that it has reached its gap.
_GLPK_GAP = re.compile(r">= +(\S+) .*\nRELATIVE MIP GAP TOLERANCE REACHED")


class SolverUnavailable(ValueError):
    """No usable solver has this name."""


@dataclass
class Run:
    """How one solve went. If `loaded`, the model's variables hold its last point."""

    status: Status
    loaded: bool
    seconds: float = 0.0
    solver_seconds: float = float("nan")
    factorizer_seconds: float = 0.0
    iterations: int = 0
    factorizations: int = 0
    history: tuple[Iteration, ...] = ()
    message: str = ""
    log: str = field(default="", repr=False)
    bound: float | None = None  # on the objective, as the solver proved it
    _loader: Any = field(default=None, repr=False)

    @property
    def has_duals(self) -> bool:
        return self._loader is not None

    def duals(self, block: Any) -> Floats:
        """The duals of an array block, in index order."""
        if isinstance(self._loader, BlockDuals):
            return self._loader.of(block)
        rows = list(block.values())
        if isinstance(self._loader, Suffix):
            known = self._loader
        else:
            known = self._loader.get_duals([row for row in rows if row.active])
        return np.array([known.get(row, 0.0) for row in rows])


class Runner:
    """A solver with its options."""

    def __init__(
        self, solver: Any, options: Mapping[str, Any] | None = None, tee: bool = False
    ) -> None:
        self.solver = _named(solver) if isinstance(solver, str) else solver
        self.name = solver if isinstance(solver, str) else str(getattr(solver, "name", solver))
        self.options = dict(options or {})
        self._tee = tee
        self._sequence: HighsSequence | None = None
        self.highs = HighsSession(self.solver) if HighsSession.serves(self.solver) else None

    @property
    def is_ours(self) -> bool:
        return isinstance(self.solver, Plugin)

    @property
    def takes_nonlinear(self) -> bool:
        if self.is_ours:
            return self.solver.TAKES_NONLINEAR
        return any(name in self.name.lower() for name in _NONLINEAR)

    @property
    def gap_option(self) -> str | None:
        """The name of the option that ends a MILP at a relative gap, if we know it."""
        names = " ".join(
            [self.name, *(kind.__name__ for kind in type(self.solver).__mro__)]
        ).lower()
        return next((word for name, word in _GAPS.items() if name in names), None)

    def check_options(self) -> None:
        if self.is_ours:
            self.solver._parse(self.options)
        elif self.highs and self.options:
            self.highs.check_options(self.options)

    def with_default_options(self) -> "Runner":
        """The same kind of solver, as it comes."""
        return Runner(self.name, tee=self._tee) if self.is_ours else self

    def run(
        self,
        model: Any,
        *,
        warm: bool = False,
        time_limit: float | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> Run:
        """Solve, with `extra` options under the user's. `warm` passes a simplex its last basis."""
        given = {ALIASES.get(name, name) for name in self.options}
        start = perf_counter()
        if warm and isinstance(self.solver, BarrodaleRoberts):
            extra = {"warm_start": True, **(extra or {})}
        options = {k: v for k, v in (extra or {}).items() if k not in given} | self.options
        if isinstance(self.solver, SolverBase):
            run = self._run_new(model, options, warm, time_limit)
        else:
            run = self._run_legacy(model, options, time_limit)
        if run.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        run.seconds = perf_counter() - start
        return run

    def _run_new(self, model: Any, options: dict[str, Any], warm: bool, limit: float | None) -> Run:
        solver = self.solver
        core: Any = (
            super(LegacySolverWrapper, solver)
            if isinstance(solver, LegacySolverWrapper)
            else solver
        )
        settings = solver.config.solver_options.value() | options
        if self.highs and "threads" in settings:
            self.highs.release_threads()
        if is_sequence := bool(self.highs and warm):
            core = self._sequence = self._sequence or HighsSequence()
            limit = solver.config.time_limit if limit is None else limit
        results = core.solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=settings,
            **({} if limit is None else {"time_limit": limit}),
            **({"tee": True} if self._tee else {}),
        )
        status, bound = ending_of(results)
        loaded = results.solution_status != SolutionStatus.noSolution
        if loaded:
            results.solution_loader.load_vars()
        run = Run(status, loaded, log=results.solver_log or "", _loader=results.solution_loader)
        info, timing, run.bound = results.extra_info, results.timing_info, bound
        if self.is_ours or is_sequence:
            # Pyomo's results refer to themselves, and would hold the arrays until a collection.
            results.solution_loader = None
            if isinstance(run._loader, Loader):
                run._loader = run._loader.block_duals()
            run.iterations, run.factorizations = info.iterations, info.factorizations
            run.history, run.message = info.history, info.message
            run.solver_seconds, run.factorizer_seconds = timing.solver_time, timing.factorizer_time
        else:
            run.message = results.termination_condition.name * (status == Status.STALLED)
            counts = [info[key] for key in info if key.endswith("iteration_count")]
            run.iterations = sum(max(count or 0, 0) for count in counts)
        if self.highs and not is_sequence:
            run.solver_seconds = timing.highs_time
        return run

    def _run_legacy(self, model: Any, options: dict[str, Any], limit: float | None) -> Run:
        # Some solvers fail when a MILP asks for duals, so ours does not stay on the model.
        has_integers = bool(open_integers(model))
        if is_lent := model.component("dual") is None and not has_integers:
            model.dual = Suffix(direction=Suffix.IMPORT)
        duals, limits = (
            model.component("dual"),
            {} if limit in (None, np.inf) else {"timelimit": math.ceil(limit)},
        )
        try:
            results = self.solver.solve(
                model, load_solutions=False, options=options, tee=self._tee, **limits
            )
            status, bound = ending_of(results)
            if found := _GLPK_GAP.search(str(getattr(self.solver, "_log", ""))[-2000:]):
                status, bound = Status.OPTIMAL, float(found[1])
            is_kept = has_integers and status in (Status.TIME_LIMIT, Status.STALLED)
            if loaded := (status == Status.OPTIMAL or is_kept) and len(results.solution) > 0:
                results.solver.status = SolverStatus.ok  # or Pyomo warns, or refuses
                model.solutions.load_from(results)
        finally:
            if is_lent:
                model.del_component(duals)
        if loaded and is_kept:  # CBC leaves its relaxation if it has found nothing
            loaded = all(
                abs((v.value or 0) - round(v.value or 0)) < 1e-5 for v in open_integers(model)
            )
        return Run(status, loaded, bound=bound, _loader=duals)


def ending_of(results: Any) -> tuple[Status, float | None]:
    """The status and the bound in the results of either interface."""
    if isinstance(results, Results):
        return _STATUSES.get(results.termination_condition, Status.STALLED), results.objective_bound
    status = _LEGACY_STATUSES.get(results.solver.termination_condition, Status.STALLED)
    bound = results.problem.lower_bound
    return status, bound if isinstance(bound, int | float) else None


def _named(name: str) -> Any:
    import pyomo.environ  # noqa: F401  (registers Pyomo's own solvers)

    if name in SolverFactory:
        solver = SolverFactory(name)
        usable = solver.available()
    elif name in LegacyFactory:
        solver = LegacyFactory(name)
        usable = solver.available(exception_flag=False)
    else:
        ours = [n for n in SolverFactory if issubclass(SolverFactory.get_class(n), Plugin)]
        raise SolverUnavailable(
            f"Unknown solver {name!r}. Use {', '.join(ours)}, highs, or another of Pyomo's."
        )
    if not usable:
        hint = " Install the 'ipopt' extra." if name == "cyipopt_direct" else ""
        raise SolverUnavailable(f"Solver {name!r} is not installed.{hint}")
    return solver
