"""Ipopt through cyipopt, with our own derivatives instead of the AMPL library's."""

from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.base import Availability

from .._algorithms.monitor import Monitor
from .._algorithms.optimality import check
from .._algorithms.options import ALIASES, OptionError, Options
from .._algorithms.problem import Problem, Solution, Status
from .._calculus.evaluator import Evaluator, Point
from .._calculus.rows import stack
from ..arrays import Floats, Ints, entry_rows, locate, scatter, sparse
from .base import Job, Plugin, is_accurate, register

# By Ipopt's ApplicationReturnStatus; any other code is an error.
_STATUSES = {
    0: Status.OPTIMAL,
    1: Status.OPTIMAL,
    2: Status.LOCALLY_INFEASIBLE,
    3: Status.OPTIMAL,  # a step too small to tell; the check of the residuals decides
    4: Status.UNBOUNDED,
    6: Status.OPTIMAL,
    -1: Status.ITERATION_LIMIT,
    -2: Status.STALLED,
    -3: Status.STALLED,
    -4: Status.TIME_LIMIT,
    -5: Status.TIME_LIMIT,
}
# Ipopt's default widens each bound by 1e-8, and leaves small multipliers on inactive ones.
_DEFAULTS = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0, "mu_strategy": "adaptive"}
_DEFAULTS["check_derivatives_for_naninf"] = "yes"  # MUMPS crashes the process on a NaN


@dataclass(frozen=True)
class _IpoptOptions(Options):
    tolerance: float = 1e-8
    acceptable_tolerance: float = 1e-5
    max_iterations: int = 3000


@dataclass(frozen=True)
class _AllOptions(_IpoptOptions):
    native: dict[str, Any] = field(default_factory=dict)


class _Callbacks:
    """The objective is the function's last row."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self._monitor, self._offset = monitor, problem.offset
        base = problem.start_in_bounds()
        self.function = Evaluator(stack([problem.rows, problem.objective]), base, problem.free)
        pattern, size = self.function.pattern, len(problem.free)
        self._split = pattern.indptr[-2]
        self._upper = sparse(1.0, *self.function.hessian_pattern, (size, size))
        self._places = locate(self._upper, *self.function.hessian_pattern).astype(np.intp)
        self._values: tuple[Floats, Floats] | None = None
        self._point: tuple[Floats, Point] | None = None
        self.stop: Status | None = None

    def _evaluate(self, x: Floats) -> Floats:
        if self._values is None or not np.array_equal(x, self._values[0]):
            self._values = x.copy(), self.function.values(x)
        return self._values[1]

    def _differentiate(self, x: Floats) -> Point:
        if self._point is None or not np.array_equal(x, self._point[0]):
            self._point = x.copy(), self.function.at(x, second=True)
        return self._point[1]

    def objective(self, x: Floats) -> float:
        return float(self._evaluate(x)[-1])

    def constraints(self, x: Floats) -> Floats:
        return self._evaluate(x)[:-1]

    def gradient(self, x: Floats) -> Floats:
        jacobian = self._differentiate(x).jacobian
        return scatter(jacobian.indices[self._split :], jacobian.data[self._split :], len(x))

    def jacobian(self, x: Floats) -> Floats:
        return self._differentiate(x).jacobian.data[: self._split]

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        pattern = self.function.pattern
        return entry_rows(pattern)[: self._split], pattern.indices[: self._split]

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        values = self._differentiate(x).hessian(np.append(multipliers, weight))
        return scatter(self._places, values, self._upper.nnz)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._upper.indices, entry_rows(self._upper)

    def intermediate(
        self,
        _mode: int,
        _count: int,
        objective: float,
        primal: float,
        dual: float,
        mu: float,
        *_: Any,
    ) -> bool:
        self._monitor.record(objective + self._offset, np.nan, mu, primal, dual)
        self.stop = self._monitor.step()
        return self.stop is None


@register("cyipopt_direct", "Ipopt through cyipopt, with no AMPL library")
class CyipoptDirect(Plugin):
    """Ipopt for smooth nonlinear models. Options that are not ours go to Ipopt."""

    TAKES_NONLINEAR = True

    def available(self) -> Availability:
        return Availability.FullLicense if find_spec("cyipopt") else Availability.NotFound

    def _parse(self, given: dict[str, Any]) -> Options:
        names = {f.name for f in fields(_IpoptOptions)} | {"preset", *ALIASES}
        ours = _IpoptOptions.parse({k: v for k, v in given.items() if k in names})
        native = {k: v for k, v in given.items() if k not in names}
        return _AllOptions(**vars(ours), native=native)

    def run(self, job: Job) -> Solution:
        solution = self._call(job)
        if solution.status == Status.OPTIMAL and solution.x is not None and solution.y is not None:
            solution.residuals = check(job.problem, solution.x, solution.y)
            if not is_accurate(solution, job.options):
                job.monitor.say("Ipopt's scaling, which is that of the start, hid an error; again")
                return self._call(replace(job, problem=replace(job.problem, start=solution.x)))
        return solution

    def _call(self, job: Job) -> Solution:
        import cyipopt

        problem, free = job.problem, job.problem.free
        callbacks = _Callbacks(problem, job.monitor)
        start = callbacks.function.base
        if not len(free):
            y = np.zeros(problem.rows.count)
            feasible = check(problem, start, y).primal <= job.options.accepted
            return Solution(Status.OPTIMAL, start, y) if feasible else Solution(Status.INFEASIBLE)
        bounds = problem.lower[free], problem.upper[free], problem.row_lower, problem.row_upper
        ipopt = cyipopt.Problem(len(free), problem.rows.count, callbacks, *bounds)
        options = job.options
        ours = {"tol": options.tolerance, "max_iter": options.max_iterations + 1}
        ours |= {"constr_viol_tol": 1e-7, "compl_inf_tol": 1e-6}
        for name, value in (_DEFAULTS | ours).items():
            ipopt.add_option(name, value)
        for name, value in options.native.items():
            _set_option(ipopt, name, value)
        x, report = ipopt.solve(start[free])
        job.monitor.iterations -= callbacks.stop is None and job.monitor.iterations > 0
        status = callbacks.stop or _STATUSES.get(report["status"], Status.ERROR)
        message = "" if callbacks.stop else report["status_msg"].decode()
        return Solution(status, callbacks.function.full(x), -report["mult_g"], message, "ipopt")


def _set_option(ipopt: Any, name: str, value: Any) -> None:
    """Ipopt wants exactly its own type, and tells which only by refusing the others."""
    forms: list[Any] = [str(value)]
    if isinstance(value, bool | np.bool_):
        forms = ["yes" if value else "no"]
    with suppress(ValueError):
        number = float(forms[0])
        forms += [number, int(number)] if number.is_integer() and abs(number) < 2**31 else [number]
    for form in reversed(forms):
        with capture_output(capture_fd=True), suppress(TypeError):
            ipopt.add_option(name, form)
            return
    known = ", ".join(f.name for f in fields(_IpoptOptions) if f.name[0] != "_")
    raise OptionError(
        f"Unknown option, or bad value: {name}={value!r}. Known: {known}, and Ipopt's."
    )
