"""`dispatch`, the entry point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from .._errors import InputError, choose, keeps_warnings, warn
from .._network.tables.unused import without_ramps
from .._readers.cases import CaseLike, read_balanced
from .._solving import make_runner, user_errors
from ..models._ac_problem import AcProblem
from ..models._dc import DcProblem
from ..models._devices import Movable
from ..models._outages import Contingencies
from ..models._program import Program
from ..solvers import Status
from ..solvers.running import Runner
from .dc import DcSolver
from .discrete import Solved, Steps, on_steps
from .outcome import Outcome, explain_failure, solve_directly
from .result import Dispatch, ac_result, dc_result
from .security.ac import ROUGH, AcSecurity
from .security.dc import DcSecurity, Periods
from .security.loop import secured
from .security.study import Study
from .security.summary import insecurity, outage_words, security_fields
from .sequence import TOLERANCES
from .successive import trust_region_lps
from .thesis import ThesisRules, thesis_lps

PROBLEMS = ("sced", "rpd", "opf", "dc", "sced+rpd")
_PATIENCE, _LOOSER = 70, 100  # iterations; twice what a round of a secure dispatch takes
_AFTER_OUTAGES: dict[str, Any] = {
    "rating": None,
    "slack": "single",
    "corrective": False,
    "vm_limits": False,
}
_AFTER_OUTAGES |= {"give_up": None}


@keeps_warnings
def dispatch(
    net: CaseLike,
    problem: str = "sced",
    solver: Any = "pc_pdipa",
    algorithm: str = "auto",
    options: Mapping[str, Any] | None = None,
    *,
    preset: str | None = None,
    taps: Movable = None,
    shunts: Movable = None,
    contingencies: Contingencies = None,
    start: Any = None,
    delta: float | None = None,
    max_lps: int = 200,
    tee: bool = False,
    discrete: bool | Mapping[str, Any] = False,
    max_moves: int | None = None,
    rating: str | None = None,
    slack: str = "single",
    corrective: Any = False,
    vm_limits: bool | tuple[float, float] = False,
    give_up: bool | None = None,
    shed_price: float | None = None,
) -> Dispatch:
    """Find the cheapest secure dispatch, or the one with the least losses.

    `problem` is "sced", "rpd", "opf", "dc", or "sced+rpd" for one after the other. `solver` is any
    Pyomo solver's name or object, and `options` goes to it. A solver that takes the nonlinear
    model gets it, unless `algorithm` is "slp"; any other gets successive LPs, which stop at the
    tolerance `delta`. docs/dispatch.md and docs/security.md describe the other arguments.
    """
    arguments: dict[str, Any] = dict(locals())
    began = perf_counter()
    choose("problem", problem, PROBLEMS)
    choose("algorithm", algorithm, ("auto", "slp"))
    choose("preset", preset, (None, "default", "paper"))
    is_stepped = discrete is not False or max_moves is not None
    if problem == "dc" and (taps is not None or shunts is not None or is_stepped):
        raise InputError("taps and shunts do not move in problem 'dc'")
    if max_lps < 1 or not (delta is None or delta > 0):
        raise InputError("max_lps and delta must be positive")
    if problem == "rpd" and shed_price is not None:
        raise InputError("problem 'rpd' has no costs, so it takes no shed_price")
    after = {name: arguments[name] for name in _AFTER_OUTAGES}
    for name, value in after.items() if contingencies is None else ():
        if not (isinstance(value, str | bool | None) and value == _AFTER_OUTAGES[name]):
            raise InputError(f"{name} concerns outages, and needs contingencies")
    network = read_balanced(net)
    if problem == "sced+rpd":
        plain: dict[str, Any] = dict(arguments, net=network, problem="sced", taps=None, shunts=None)
        plain.update(discrete=False, max_moves=None)
        first = dispatch(**plain)
        if first.termination not in (Status.OPTIMAL, Status.SETTLED):
            return first
        arguments.update(net=first.dispatched, problem="rpd", start=None, shed_price=None)
        second = dispatch(**arguments)
        if second.converged and not first.converged:  # it holds the first stage's real outputs
            status = f"sced {first.status}"
            second = replace(second, converged=False, termination=first.termination, status=status)
        return replace(
            second, previous=first, shed=first.shed, problem=problem, seconds=perf_counter() - began
        )

    runner = make_runner(solver, options, tee, preset)
    if runner.name == "least_squares":
        raise InputError("solver 'least_squares' cannot dispatch")
    is_paper = (preset or runner.options.get("preset")) == "paper"
    by_lps = algorithm == "slp" or is_paper or not runner.takes_nonlinear
    with user_errors(), np.errstate(all="ignore"):
        usual = network._on_usual_base()
        study = (
            None
            if contingencies is None
            else Study.of(usual, contingencies, problem == "dc", **after)
        )
        usual = usual if corrective is not True else without_ramps(usual)
        words = outage_words(study) if study else []
        if problem == "dc":
            dc = DcProblem(usual, shed_price)
            program, outcome, fields = _solved_dc(dc, study, runner, by_lps, max_lps)
            result = dc_result(network, dc, program, outcome, runner.name, words)
        else:
            ac = AcProblem.of(usual, problem, start, taps, shunts, shed_price)
            solve = _AcSolver(runner, is_paper, by_lps, delta, max_lps, study)
            ranged = isinstance(taps, Mapping), isinstance(shunts, Mapping)
            ac, outcome, fields = (
                on_steps(*Steps.of(ac, discrete, ranged, max_moves), solve)
                if is_stepped
                else solve(ac)
            )
            result = ac_result(network, ac, outcome, runner.name, words)
    if study and outcome.is_answer and (insecure := insecurity(fields["contingencies"])):
        fields["status"] = f"{result.status}, but {insecure}"
        warn(f"{network.name}: the dispatch is {insecure}")
    return replace(result, **fields, seconds=perf_counter() - began)


def _solved_dc(
    problem: DcProblem, study: Study | None, runner: Runner, by_lps: bool, most: int
) -> tuple[Program, Outcome, dict[str, Any]]:
    program = problem.shedding.added_to(problem.network_program)
    solve, fields = DcSolver(problem.costs, program, runner, by_lps, most), {}
    if study:
        slope = max(solve.slope, problem.shedding.price * problem.net.base_mva)
        method = DcSecurity(study, program, Periods.single(problem, program), solve.once, slope)
        outcome, found = secured(method, study.unsecured)
        program, fields = (
            method.program,
            security_fields(study, found, method.guards, method.moves, outcome.x),
        )
    else:
        outcome = solve(program)
    return program, solve.explained(outcome, program), fields


@dataclass(frozen=True)
class _AcSolver:
    runner: Runner
    is_paper: bool
    by_lps: bool
    delta: float | None
    max_lps: int
    study: Study | None

    def __call__(self, problem: AcProblem) -> Solved:
        if not self.study:
            return problem, self._once(problem), {}
        tolerance = self.delta or (
            ThesisRules.of(problem.program.name).delta
            if self.is_paper
            else TOLERANCES[problem.program.name]
        )
        method = AcSecurity(self.study, problem, self._once, self.by_lps, tolerance)
        outcome, found = secured(method, self.study.unsecured)
        return (
            method.problem,
            outcome,
            security_fields(self.study, found, method.guards, method.moves, outcome.x),
        )

    def _once(self, problem: AcProblem, tolerance: float | None = None) -> Outcome:
        if self.is_paper:
            rules = ThesisRules.of(problem.program.name)
            rules = replace(rules, delta=self.delta or rules.delta)
            return thesis_lps(problem, self.runner, rules, self.max_lps)
        if self.by_lps:
            return trust_region_lps(problem, self.runner, self.delta, self.max_lps)
        attempts: list[dict[str, float]] = [{}]
        if tolerance and self.runner.is_ours:
            # Many nearly equal limits can stall the last digits, which inexact rows do not need.
            looser = min(_LOOSER * tolerance, ROUGH)
            attempts = [
                {"tolerance": tolerance, "max_iterations": _PATIENCE},
                {"tolerance": looser},
            ]
        for options in attempts:
            outcome = solve_directly(problem.program, self.runner, options)
            if outcome.status != Status.ITERATION_LIMIT:
                break
        return explain_failure(outcome, problem.program, problem.limits, self.runner)
