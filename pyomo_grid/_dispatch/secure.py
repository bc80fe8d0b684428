"""Secure AC dispatch: outages join the problem as the analysis finds them overloading a branch."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._errors import unwarned
from .._flow.islanding import Splits
from .._flow.outages import OutageFlows
from .._parallel import in_threads
from ..models._ac_lp import PENALTY
from ..models._ac_problem import AcProblem
from ..models._outages import with_outages
from ..models._program import Program
from ..solvers import Status
from ..solvers.arrays import Floats, Ints, largest
from .outcome import Outcome
from .result import solved_network

Solve = Callable[[AcProblem], Outcome]
Watched = dict[int, Ints]  # for each outage, the branches whose ratings are in the problem
Overloads = dict[int, dict[int, float]]  # for each outage, the loading of each overloaded branch
_MOST_ROUNDS = 100
_NEARLY, _RETRIED = 1.05, 1.25  # of a rating
MISSED = 1e-5  # of a rating: by more, the problem has chosen to break it
_WORST = 0.1  # of the largest miss: outages from there on are given up together


@dataclass(frozen=True)
class Round:
    """`missed` has, by outage, the share by which the answer breaks a rating even at that price."""

    problem: AcProblem
    outcome: Outcome
    missed: dict[int, float]
    is_final: bool = True  # whether it is an optimum, once the analysis finds nothing


class Method(Protocol):
    def __call__(self, last: Round, watched: Watched, flows: OutageFlows, is_secure: bool) -> Round:
        """The next answer. `flows` are at the last one, which `is_secure` or not."""


def secured(
    problem: AcProblem, outages: Ints, solve: Solve, choose: Callable[[int], Method]
) -> tuple[AcProblem, Outcome, dict[str, tuple[int, ...]]]:
    """`choose` gets the number of outages that overload the plain optimum."""
    grid, splits = problem.physics.grid, Splits(problem.physics.grid).splits[outages]
    splitting, outages = outages[splits].tolist(), outages[~splits].tolist()
    last, method = Round(problem, solve(problem), {}), None
    history, iterations = list(last.outcome.history), last.outcome.iterations
    ledger = _Ledger(outages)
    for _ in range(_MOST_ROUNDS):
        if not (last.outcome.is_answer or last.missed):
            break
        with unwarned():
            flows = OutageFlows(solved_network(problem, last.outcome.x), "A", len(outages))
        if last.missed:
            ledger.give_up_worst(last.missed)
            is_secure = False
        else:
            if (is_secure := ledger.analyse(flows)) and last.is_final:
                break
            ledger.watch_worst()
        method = method or choose(len(ledger.overloads))
        last = method(last, ledger.watched, flows, is_secure)
        history, iterations = history + last.outcome.history, iterations + last.outcome.iterations
    else:
        words = f"outages still overload the dispatch after {_MOST_ROUNDS} rounds"
        last = replace(
            last, outcome=replace(last.outcome, status=Status.ITERATION_LIMIT, words=words)
        )
    insecurable = sorted(ledger.overloads if last.outcome.is_answer else ledger.given_up)
    named = {"splitting_outages": splitting, "insecurable_outages": insecurable}
    rows = {name: tuple((grid.branch_rows[found] + 1).tolist()) for name, found in named.items()}
    return last.problem, replace(last.outcome, history=history, iterations=iterations), rows


class _Ledger:
    """Which outages are in the problem, which overload the last answer, and which are given up."""

    def __init__(self, outages: list[int]) -> None:
        self.watched: Watched = {}
        self.overloads: Overloads = {}
        self.given_up = set[int]()
        self._outages, self._retried = outages, set[int]()
        self._times = Counter[int]()  # by branch: the rounds in which it gained an outage
        self._is_due = False  # whether any was given up since the last whole analysis

    def give_up_worst(self, missed: dict[int, float]) -> None:
        worst = max(missed.values())
        self.given_up |= {k for k, miss in missed.items() if miss >= _WORST * worst}
        self.watched = {k: ours for k, ours in self.watched.items() if k not in self.given_up}
        self._is_due = True

    def analyse(self, flows: OutageFlows) -> bool:
        """Find the overloads, and tell whether all are of outages that are given up."""
        # The whole analysis waits until the outages in hand are secured, or nearly so.
        self.overloads = _overloads(flows, list(self.watched))
        if self._any_left(_NEARLY if self._is_due else 1.0):
            return False
        self.overloads, self._is_due = _overloads(flows, self._outages), False
        # One that was given up beside worse ones may have been their victim.
        again = {
            k
            for k in self.given_up - self._retried
            if max(self.overloads.get(k, {}).values(), default=0) < _RETRIED
        }
        self.given_up -= again
        self._retried |= again
        return not self._any_left(1.0)

    def watch_worst(self) -> None:
        """Add each branch's worst outages: one at first, and twice as many each time it returns."""
        taken, fresh = Counter[int](), set()
        for _, branch, outage in sorted((-loading, b, k) for loading, b, k in self._left()):
            known = self.watched.get(outage, np.zeros(0, int))
            if (taken[branch] < 2 ** self._times[branch] or len(known)) and branch not in known:
                self.watched[outage] = np.append(known, branch)
                fresh.add(branch)
            taken[branch] += 1
        self._times.update(fresh)

    def _left(self) -> Iterator[tuple[float, int, int]]:
        """The loading, branch and outage of each overload that is still to be removed."""
        for outage, branches in self.overloads.items():
            if outage not in self.given_up:
                yield from ((loading, branch, outage) for branch, loading in branches.items())

    def _any_left(self, beyond: float) -> bool:
        return any(loading > beyond for loading, _, _ in self._left())


def _overloads(flows: OutageFlows, outages: list[int]) -> Overloads:
    """An outage without a power flow is there too, with no branches."""
    grid = flows.grid
    found = in_threads(flows, [("branch", row) for row in grid.branch_rows[outages].tolist()])
    return {
        outage: dict(
            zip(
                grid.branch_places[after.overloads[0].astype(int)].tolist(),
                after.overloads[1],
                strict=True,
            )
        )
        for outage, after in zip(outages, found, strict=True)
        if after.overloads.size or not after.converged
    }


def elastic(program: Program, problem: AcProblem) -> Program:
    """With `security` as rows that may be broken, at a price that no relief should reach."""
    base, block = problem.program, program.constraints["security"]
    slope = largest(base.objective.gradient(base.vector("value"), np.ones(1))[0]) or 1.0
    return program.with_elastic_rows("security", block, PENALTY * slope * block.rating / 2)


def misses(program: Program, x: Floats, places: Ints) -> dict[int, float]:
    block, found = program.constraints["security"], dict[int, float]()
    over = np.sqrt(np.abs(block.rows(x[: program.size]))) - 1
    for k in np.flatnonzero(over > MISSED):
        outage = int(places[block.labels[k][2] - 1])
        found[outage] = max(found.get(outage, 0.0), over[k])
    return found


class Blocks:
    """Each watched outage is a Pyomo block with a state of its own."""

    def __init__(self, problem: AcProblem, solve: Solve, by_lps: bool) -> None:
        self._problem, self._solve, self._by_lps = problem, solve, by_lps

    def __call__(self, last: Round, watched: Watched, flows: OutageFlows, is_secure: bool) -> Round:
        base = self._problem.starting_at(last.outcome.x)
        if not watched:
            return Round(base, self._solve(base), {})
        problem = with_outages(base, watched)
        # Successive LPs make all limits elastic themselves.
        program = problem.program if self._by_lps else elastic(problem.program, base)
        outcome = self._solve(replace(problem, program=program))
        outcome.x = outcome.x[: problem.program.size]
        has_point = outcome.status in (Status.OPTIMAL, Status.LOCALLY_INFEASIBLE)
        places = problem.physics.grid.branch_places
        return Round(
            problem, outcome, misses(problem.program, outcome.x, places) if has_point else {}
        )
