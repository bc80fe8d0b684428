"""The one secure loop: solve, look for broken limits, add the worst, and solve again.

A case is an outage, and a limit is one thing that it may break; here both are only numbers. A
problem of several periods has a case for each outage in each period, and a limit for each branch in
each period. `dc.DcSecurity` takes such a problem.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from ...solvers import Status
from ...solvers.arrays import Floats, Ints
from ..outcome import Outcome

NO_FLOW = -1  # in place of a limit
_MOST_ROUNDS = 100
_WORST = 0.1  # of the largest miss: cases from there on are given up together
# A case that was given up, and ends up broken by less, may have been another's victim.
_RETRIED = 0.25
_MOVING = 1e-3  # of a rating
# A margin costs money, so beyond a slight one the method first gets some rounds to mend its rows.
_LEAST_MARGIN, _SLIGHT, _PATIENCE = 1e-6, 1e-4, 10
# The worst cases that a limit adds at first; twice as many each time that it returns.
_PER_LIMIT = 2


class Found(NamedTuple):
    """Limits that a case breaks or nears. An `excess` is a share of a rating, or as grave."""

    cases: Ints
    limits: Ints
    excess: Floats

    @staticmethod
    def of(parts: Iterable["Found"]) -> "Found":
        none = Found(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return Found(*map(np.concatenate, zip(none, *parts, strict=True)))

    def where(self, chosen: np.ndarray) -> "Found":
        return Found(*(part[chosen] for part in self))

    @property
    def broken(self) -> "Found":
        return self.where(self.excess > 0)

    def worst(self) -> dict[int, float]:
        """By case."""
        order = np.argsort(self.excess)
        return dict(zip(self.cases[order].tolist(), self.excess[order].tolist(), strict=True))


@dataclass(frozen=True)
class Round:
    """`missed` has, by case, how far the answer breaks a limit even at the price of that."""

    outcome: Outcome
    missed: dict[int, float] = field(default_factory=dict)
    is_final: bool = True  # whether it is an optimum, once the analysis finds nothing


class Ledger:
    """The limits that are in the problem, by case, and the cases that are given up.

    The cases that are `on_trial` were given up beside others, and may get a second chance.
    """

    def __init__(self, unsecured: Iterable[int]) -> None:
        self.watched: dict[int, Ints] = {}
        self.margins: dict[int, float] = {}
        self.given_up, self.on_trial = set(unsecured), set[int]()
        self._strikes = Counter[int]()
        self._shelved: dict[int, Ints] = {}
        self._retried, self._times, self._before = set[int](), Counter[int](), dict[int, float]()

    def give_up(self, missed: dict[int, float]) -> None:
        """Only those that had a second chance, or else the worst: they may break the others."""
        worst = max(missed.values())
        cases = [k for k in missed if k in self._retried]
        cases = cases or [k for k, miss in missed.items() if miss >= _WORST * worst]
        if len(missed) > 1 and not self._retried:
            self._shelved |= {k: self.watched[k] for k in cases}
        self.drop(cases)

    def drop(self, cases: Iterable[int]) -> None:
        self.given_up.update(cases)
        self.watched = {k: own for k, own in self.watched.items() if k not in self.given_up}
        self._before = {}

    def put_on_trial(self) -> None:
        self.on_trial = set() if self._retried else set(self._shelved)

    def retry(self, found: Found) -> bool:
        """Take back those on trial that the answer nearly secures, and tell whether any is."""
        worst = found.worst()
        again = {k for k in self.on_trial if worst.get(k, 0.0) < _RETRIED}
        self.watched |= {k: self._shelved[k] for k in sorted(again)}
        self.given_up -= again
        self._retried, self.on_trial = self._retried | self.on_trial, set()
        return bool(again)

    def left(self, found: Found) -> Found:
        return found.where(~np.isin(found.cases, list(self.given_up)))

    def watch_worst(self, found: Found) -> None:
        """Add each limit's worst cases, and note the watched limits that are broken again."""
        if len(unsolved := self.left(found.where(found.limits == NO_FLOW)).cases):
            self.drop(unsolved.tolist())
        found = self.left(found)
        # Limits that are only near would never stop coming, so they come only beside a real move.
        found = found if found.excess.max(initial=0.0) > _MOVING else found.broken
        found = found.where(np.lexsort((-found.excess, found.limits)))
        first = found.limits.searchsorted(found.limits)
        limits, which = np.unique(found.limits, return_inverse=True)
        quota = _PER_LIMIT * 2.0 ** np.array([self._times[k] for k in limits.tolist()])
        is_taken = np.arange(len(first)) - first < quota[which]
        fresh, again = set(), dict[int, float]()
        for k in np.flatnonzero(is_taken | np.isin(found.cases, list(self.watched))).tolist():
            case, limit, excess = int(found.cases[k]), int(found.limits[k]), found.excess[k]
            known = self.watched.get(case, limits[:0])
            if limit in known:
                again |= {case: max(again.get(case, 0.0), excess)} if excess > 0 else {}
            elif is_taken[k]:
                self.watched[case] = np.append(known, limit)
                fresh |= {limit} if excess > 0 else set()
        self._times.update(fresh)
        self._keep_margins(again, is_settled=not fresh)

    def _keep_margins(self, again: dict[int, float], is_settled: bool) -> None:
        """Where a limit in the problem stays broken, as with inexact solves, aim below it."""
        for case, excess in again.items():
            is_stuck = is_settled and excess > self._before.get(case, np.inf) / 2
            self._strikes[case] += is_stuck
            if is_stuck and (excess < _SLIGHT or self._strikes[case] > _PATIENCE):
                self.margins[case] = self.margins.get(case, 0.0) + 2 * excess + _LEAST_MARGIN
        self._before |= again


class Method(Protocol):
    def solve(self, ledger: Ledger) -> Round:
        """The best answer within the limits that are watched."""

    def analyse(self, ledger: Ledger, is_whole: bool) -> Found:
        """At the last answer. Unless it `is_whole`, it may pass over unlikely cases."""

    def hopeless(self, broken: Found) -> set[int]:
        """The cases that it can tell, without a solve, no dispatch secures."""


class Secured(NamedTuple):
    """`found` is the whole analysis of the answer, if there is one."""

    outcome: Outcome
    found: Found | None


def secured(method: Method, unsecured: Iterable[int]) -> Secured:
    """The `unsecured` cases are only analysed."""
    ledger, history, iterations, found = Ledger(unsecured), list[dict[str, float]](), 0, None
    for _ in range(_MOST_ROUNDS):
        last, found = method.solve(ledger), None
        outcome = last.outcome
        history, iterations = history + outcome.history, iterations + outcome.iterations
        if last.missed:
            ledger.give_up(last.missed)
        elif outcome.is_answer:
            ledger.put_on_trial()
        else:
            break
        found = method.analyse(ledger, False)
        hopeless = method.hopeless(ledger.left(found).broken)
        is_changed = ledger.retry(found) or last.missed or hopeless & ledger.watched.keys()
        if hopeless:
            ledger.drop(hopeless)
        if last.is_final and not (is_changed or len(ledger.left(found).broken.cases)):
            found = method.analyse(ledger, True)
            if not len(ledger.left(found).broken.cases):
                if (margin := max(ledger.margins.values(), default=0.0)) > _MOVING:
                    words = f"{outcome.status} with a margin of up to {margin:.1%} after outages"
                    outcome = replace(outcome, words=words)
                break
        ledger.watch_worst(found)
    else:
        words = f"outages still overload the dispatch after {_MOST_ROUNDS} rounds"
        outcome, found = replace(outcome, status=Status.ITERATION_LIMIT, words=words), None
    return Secured(replace(outcome, history=history, iterations=iterations), found)
