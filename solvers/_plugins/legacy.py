"""Our plug-ins behind Pyomo's old solver interface."""

from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.core import Suffix
from pyomo.core.base.PyomoModel import ModelSolution

# The first two may come by position; the last has another name in the old interface.
_CONFIGURED = ("tee", "load_solutions", "raise_exception_on_nonoptimal_result", "time_limit")
_LIMITS = TerminationCondition.iterationLimit, TerminationCondition.maxTimeLimit


class LegacyInterface(LegacySolverWrapper):
    """The old interface, with its `warmstart` argument and our history in its results."""

    def __init__(self, **kwds: Any) -> None:
        kwds.setdefault("raise_exception_on_nonoptimal_result", False)  # the old interface's way
        super().__init__(**kwds)

    def solve(self, model: Any, *args: Any, warmstart: bool = False, **kwds: Any) -> Any:
        # The wrapper would put its own defaults over `config`, and keep one call's arguments.
        options, config = self.options.value(), {name: self.config[name] for name in _CONFIGURED}
        try:
            if warmstart:
                self.options["warm_start"] = True
            if logfile := kwds.pop("logfile", None):
                self.options["log_file"] = logfile
            for name in ("options", "solver_options"):
                for key, value in dict(kwds.pop(name, None) or {}).items():
                    self.options[key] = value
            defaults = {name: config[name] for name in _CONFIGURED[min(len(args), 2) : -1]}
            return super().solve(model, *args, **defaults | kwds)
        finally:
            self.options.set_value(options)
            for key in self.options.keys() - options.keys():
                del self.options[key]
            for name, value in config.items():
                self.config[name] = value

    def set_options(self, options: Any) -> None:
        """`pyomo solve` passes NAME=VALUE text, or a block of values."""
        given = (
            dict(p.split("=", 1) for p in options.split())
            if isinstance(options, str)
            else options.value()
        )
        for key, value in given.items():
            if value is not None and key != "timelimit":
                self.options[key] = value

    def warm_start_capable(self) -> bool:
        return hasattr(self.OPTIONS, "warm_start")

    def _map_results(self, model: Any, results: Results) -> tuple[Any, Any]:
        legacy, solution = super()._map_results(model, results)
        info = results.extra_info
        legacy.solver.name = self.name
        legacy.solver.iterations = info.iterations
        legacy.solver.factorizations = info.factorizations
        legacy.solver.time = results.timing_info.solver_time
        legacy.extra_info = info.value()
        return legacy, solution

    def _solution_handler(
        self, load_solutions: bool, model: Any, results: Results, legacy: Any, solution: Any
    ) -> Any:
        if load_solutions and hasattr(model, "solutions"):
            _record(model, solution)
        elif results.incumbent_objective is None and results.termination_condition in _LIMITS:
            # The wrapper hands on a point only if it has an objective. `legacy` has none.
            is_loadable = results.solution_status != SolutionStatus.noSolution
            results.incumbent_objective = float("nan") if is_loadable else None
        if results.solution_status == SolutionStatus.noSolution:
            load_solutions = False
        return super()._solution_handler(load_solutions, model, results, legacy, solution)


def _record(model: Any, solution: Any) -> None:
    """`pyomo solve` saves what `model.solutions` lists, with the values that the model holds."""
    record = ModelSolution()
    record.status, record.gap = solution.status, solution.gap
    for suffix, table, key in (("dual", "constraint", "Dual"), ("rc", "variable", "Rc")):
        values = model.component(suffix)
        for item, number in values.items() if isinstance(values, Suffix) else ():
            own = {"Value": item.value} if table == "variable" else {}
            record._entry[table][id(item)] = item, own | {key: number}
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.solutions.append(record)
