"""`pc_pdipa` under the name "ipopt", for programs that ask for it."""

from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacyFactory

from .._algorithms.options import ALIASES, Options, PcPdipaOptions
from .._algorithms.problem import Solution, Status
from ..arrays import largest
from .base import Job
from .interior import PcPdipa
from .legacy import LegacyInterface

_RENAMED = {"acceptable_tol": "acceptable_tolerance", "output_file": "log_file"}
_TIME_LIMITS = ("max_cpu_time", "max_wall_time", "timelimit", "time_limit")
_SCALING = {"none": False, "gradient-based": True, "user-scaling": True}
# Values that ask for what is done in any case.
_USUAL = {
    "sb": "yes",
    "mu_strategy": "adaptive",
    "hessian_approximation": "exact",
    "warm_start_init_point": "no",
    "honor_original_bounds": "yes",
}


@dataclass(frozen=True)
class _StandInOptions(PcPdipaOptions):
    max_iterations: int = 3000
    constr_viol_tol: float = float("inf")
    print_level: int = 5


class IpoptStandIn(PcPdipa):
    OPTIONS = _StandInOptions
    _LOADS_ANY_POINT = True

    def __init__(self, **kwds: Any) -> None:
        if kwds.pop("executable", None):
            _name(["executable"])
        super().__init__(**kwds | {"name": "pc_pdipa"})

    def _parse(self, given: dict[str, Any]) -> Options:
        known = {field.name for field in fields(self.OPTIONS)} | {"preset", *ALIASES}
        taken, ignored = dict[str, Any](), ["ipopt.opt"] * Path("ipopt.opt").exists()
        for spelt, value in given.items():
            name = spelt.removeprefix("OF_")
            if name in _TIME_LIMITS:
                limit = Options.parse({"time_limit": value}).time_limit
                taken["time_limit"] = min(limit, taken.get("time_limit", np.inf))
            elif name == "nlp_scaling_method" and value in _SCALING:
                taken["scaling"] = _SCALING[value]
            elif name in known or name in _RENAMED:
                taken[_RENAMED.get(name, name)] = value
            elif _USUAL.get(name) != value:
                ignored.append(f"{spelt}={value}")
        if ignored:
            _name(ignored)
        options = _StandInOptions.parse(taken)
        if options.constr_viol_tol < options.accepted:
            tight = min(options.tolerance_or(1e-8), options.constr_viol_tol)
            options = options.with_tolerances(tight, options.acceptable_tolerance)
        return options

    def run(self, job: Job) -> Solution:
        if not job.options.print_level:
            job.monitor.silence()
        solution, problem = super().run(job), job.problem
        if solution.status == Status.OPTIMAL and solution.x is not None:
            values = problem.rows(solution.x)
            missed = largest(values - np.clip(values, problem.row_lower, problem.row_upper))
            if missed > job.options.constr_viol_tol:
                message = f"A row is missed by {missed:.1e}, which is over constr_viol_tol."
                return replace(solution, status=Status.STALLED, message=message)
        return solution


class _LegacyStandIn(LegacyInterface, IpoptStandIn):
    """No file is written, so the arguments that describe one have nothing to act on."""

    def __init__(self, solver_io: Any = None, **kwds: Any) -> None:
        super().__init__(**kwds)

    def solve(self, model: Any, *args: Any, **kwds: Any) -> Any:
        kwds.pop("solver_io", None)
        if text := kwds.pop("options_string", None):
            written = dict(pair.split("=", 1) for pair in text.split())
            kwds["options"] = written | dict(kwds.get("options") or {})
        files = "keepfiles", "suffixes", "solnfile", "file_determinism", "export_defined_variables"
        if ignored := [name for name in files if kwds.pop(name, None)]:
            _name(ignored)
        return super().solve(model, *args, **kwds)


def _name(ignored: list[str]) -> None:
    warn(f"pc_pdipa stands in for Ipopt, and does not honour: {', '.join(ignored)}", stacklevel=1)


def stand_in_for_ipopt() -> ExitStack:
    """Make `SolverFactory("ipopt")` give `pc_pdipa`, with Ipopt's usual options.

    It holds for the rest of the process, or, as a context manager, for the block. An option that
    is not honoured is named in a warning.
    """
    import pyomo.environ  # noqa: F401  (which would register its own over ours)

    undo = ExitStack()
    for factory, cls in ((SolverFactory, IpoptStandIn), (LegacyFactory, _LegacyStandIn)):
        for table, entry in ((factory._cls, cls), (factory._doc, "pc_pdipa, in place of Ipopt")):
            undo.callback(table.__setitem__, "ipopt", table["ipopt"])
            table["ipopt"] = entry
    return undo
