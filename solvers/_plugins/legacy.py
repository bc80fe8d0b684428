"""Our plug-ins behind Pyomo's old solver interface."""

from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import Results


class LegacyInterface(LegacySolverWrapper):
    """The old interface, with its `warmstart` argument and our history in its results."""

    def solve(self, model: Any, *args: Any, warmstart: bool = False, **kwds: Any) -> Any:
        # The wrapper would keep one call's options and time limit for the next.
        options, limit = self.options.value(), self.config.time_limit
        try:
            if warmstart:
                self.options["warm_start"] = True
            for name in ("options", "solver_options"):
                for key, value in dict(kwds.pop(name, None) or {}).items():
                    self.options[key] = value
            return super().solve(model, *args, **kwds)
        finally:
            self.options.set_value(options)
            for key in self.options.keys() - options.keys():
                del self.options[key]
            self.config.time_limit = limit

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
        return hasattr(self._OPTIONS, "warm_start")

    def _map_results(self, model: Any, results: Results) -> tuple[Any, Any]:
        legacy, solution = super()._map_results(model, results)
        info = results.extra_info
        legacy.solver.name = self.name
        legacy.solver.iterations = info.iterations
        legacy.solver.factorizations = info.factorizations
        legacy.solver.time = results.timing_info.solver_time
        legacy.extra_info = info.value()
        return legacy, solution
