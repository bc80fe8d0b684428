"""`dispatch`, the entry point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from .._errors import InputError, choose
from .._readers.cases import CaseLike, read_balanced
from .._solving import describe, make_runner, user_errors
from ..models._ac_problem import AcProblem
from ..models._dc import DcProblem
from ..models._devices import Movable
from ..models._outages import Contingencies, outage_branches
from ..solvers import Status
from ..solvers.arrays import Ints
from ..solvers.running import Runner
from .discrete import Solved, Steps, on_steps
from .outcome import Outcome, explain_failure, solve_directly
from .result import Dispatch, ac_result, dc_result
from .secure import Blocks, Method, secured
from .security import solve_dc
from .sequence import TOLERANCES
from .shifted import ShiftedFlows
from .successive import trust_region_lps
from .thesis import ThesisRules, thesis_lps

PROBLEMS = ("sced", "rpd", "opf", "dc", "sced+rpd")
_MOST_IN_BLOCKS = 30_000  # buses times the outages that overload the plain optimum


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
) -> Dispatch:
    """Find the cheapest secure dispatch, or the one with the least losses.

    `problem` is "sced", "rpd", "opf", "dc", or "sced+rpd" for one after the other. `solver` is any
    Pyomo solver's name or object, and `options` goes to it. A solver that takes the nonlinear
    model gets it, unless `algorithm` is "slp"; any other gets successive LPs, which stop at the
    tolerance `delta`. docs/dispatch.md describes the other arguments.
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
    network = read_balanced(net)
    if problem == "sced+rpd":
        plain: dict[str, Any] = dict(arguments, net=network, problem="sced", taps=None, shunts=None)
        plain.update(discrete=False, max_moves=None)
        first = dispatch(**plain)
        if first.termination not in (Status.OPTIMAL, Status.SETTLED):
            return first
        arguments.update(net=first.dispatched, problem="rpd", start=None)
        second = dispatch(**arguments)
        if second.converged and not first.converged:  # it holds the first stage's real outputs
            status = f"sced {first.status}"
            second = replace(second, converged=False, termination=first.termination, status=status)
        return replace(second, previous=first, problem=problem, seconds=perf_counter() - began)

    runner = make_runner(solver, options, tee, preset)
    if runner.name == "least_squares":
        raise InputError("solver 'least_squares' cannot dispatch")
    is_paper = (preset or runner.options.get("preset")) == "paper"
    by_lps = algorithm == "slp" or is_paper or not runner.takes_nonlinear
    with user_errors(), np.errstate(all="ignore"):
        if problem == "dc":
            dc = DcProblem(network._on_usual_base())
            found = solve_dc(dc, outage_branches(dc.net, contingencies), runner, by_lps, max_lps)
            result = dc_result(network, dc, found, runner.name)
        else:
            ac = AcProblem.of(network._on_usual_base(), problem, start, taps, shunts)
            outages = outage_branches(ac.net, contingencies)
            solve = _AcSolver(runner, is_paper, by_lps, delta, max_lps, outages)
            ranged = isinstance(taps, Mapping), isinstance(shunts, Mapping)
            ac, outcome, fields = (
                on_steps(*Steps.of(ac, discrete, ranged, max_moves), solve)
                if is_stepped
                else solve(ac)
            )
            result = replace(ac_result(network, ac, outcome, runner.name), **fields)
    return replace(result, seconds=perf_counter() - began)


@dataclass(frozen=True)
class _AcSolver:
    runner: Runner
    is_paper: bool
    by_lps: bool
    delta: float | None
    max_lps: int
    outages: Ints

    def __call__(self, problem: AcProblem) -> Solved:
        def method(overloading: int) -> Method:
            if self.by_lps or overloading * problem.physics.n <= _MOST_IN_BLOCKS:
                return Blocks(problem, self._once, self.by_lps)
            return ShiftedFlows(
                problem, self.runner, self.delta or TOLERANCES[problem.program.name]
            )

        if len(self.outages):
            return secured(problem, self.outages, self._once, method)
        return problem, self._once(problem), {}

    def _once(self, problem: AcProblem) -> Outcome:
        if self.is_paper:
            rules = ThesisRules.of(problem.program.name)
            rules = replace(rules, delta=self.delta or rules.delta)
            return thesis_lps(problem, self.runner, rules, self.max_lps)
        if self.by_lps:
            return trust_region_lps(problem, self.runner, self.delta, self.max_lps)
        return _direct(problem, self.runner)


def _direct(problem: AcProblem, runner: Runner) -> Outcome:
    outcome, run, _ = solve_directly(problem.program, runner)
    outcome = explain_failure(outcome, problem.program, problem.limits, runner)
    return (
        replace(outcome, words=describe(run))
        if outcome.status in (Status.STALLED, Status.ERROR)
        else outcome
    )
