"""`dispatch`, the entry point."""

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from .._network.errors import InputError, choose
from .._readers.cases import CaseLike, read_case
from .._solving import describe, make_runner, user_errors
from ..models._ac import AcProblem
from ..models._dc import Contingencies, DcProblem
from ..models._devices import Movable
from ..solvers import Status
from ..solvers.running import Runner
from .outcome import Outcome, explain_failure, solve_directly
from .result import Dispatch, ac_result, dc_result
from .security import solve_dc
from .successive import trust_region_lps
from .thesis import ThesisRules, thesis_lps

PROBLEMS = ("sced", "rpd", "opf", "dc", "sced+rpd")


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
    if contingencies is not None and problem != "dc":
        raise InputError("contingencies belong to problem 'dc'")
    if problem == "dc" and (taps is not None or shunts is not None):
        raise InputError("taps and shunts do not move in problem 'dc'")
    if max_lps < 1 or not (delta is None or delta > 0):
        raise InputError("max_lps and delta must be positive")
    network = read_case(net)
    if problem == "sced+rpd":
        arguments.update(net=network, problem="sced", taps=None, shunts=None)
        first = dispatch(**arguments)
        if first.termination not in (Status.OPTIMAL, Status.SETTLED):
            return first
        arguments.update(net=first.dispatched, problem="rpd", taps=taps, shunts=shunts, start=None)
        second = dispatch(**arguments)
        return replace(second, previous=first, problem=problem, seconds=perf_counter() - began)

    runner = make_runner(solver, options, tee, preset)
    if runner.name == "least_squares":
        raise InputError("solver 'least_squares' cannot dispatch")
    is_paper = (preset or runner.options.get("preset")) == "paper"
    by_lps = algorithm == "slp" or is_paper or not runner.takes_nonlinear
    with user_errors(), np.errstate(all="ignore"):
        if problem == "dc":
            dc = DcProblem(network._on_usual_base())
            found = solve_dc(dc, dc.outages(contingencies), runner, by_lps, max_lps)
            result = dc_result(network, dc, found, runner.name)
        else:
            ac = AcProblem.of(network._on_usual_base(), problem, start, taps, shunts)
            if is_paper:
                rules = ThesisRules.of(problem)
                outcome = thesis_lps(
                    ac, runner, replace(rules, delta=delta or rules.delta), max_lps
                )
            else:
                outcome = (
                    trust_region_lps(ac, runner, delta, max_lps) if by_lps else _direct(ac, runner)
                )
            result = ac_result(network, ac, outcome, runner.name)
    return replace(result, seconds=perf_counter() - began)


def _direct(problem: AcProblem, runner: Runner) -> Outcome:
    outcome, run = solve_directly(problem.program, runner)
    outcome = explain_failure(outcome, problem.program, problem.limits, runner)
    return (
        replace(outcome, words=describe(run))
        if outcome.status in (Status.STALLED, Status.ERROR)
        else outcome
    )
