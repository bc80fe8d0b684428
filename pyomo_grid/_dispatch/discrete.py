"""Taps and shunts on their steps: round the nearest, solve again for the rest, and go on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import InputError, choose, expect
from .._network.edits.steps import ratio_steps, switched_shunts
from ..models._ac_problem import AcProblem
from ..solvers import Status
from ..solvers.arrays import Floats
from .outcome import Outcome
from .security.summary import INSECURE

Solved = tuple[AcProblem, Outcome, dict[str, Any]]
Solve = Callable[[AcProblem], Solved]
_TAP_STEP = 0.00625
_ROUNDS = 4  # in each of which half of what still moves is fixed
_MOST_SOLVES = 40
_MOST_STEPS = 10_000
_ON = 1e-7  # per unit from a step


@dataclass(frozen=True)
class Steps:
    """By column of the program: the values that it may take, or None for any; its present value."""

    allowed: dict[int, Floats | None]
    present: Floats
    most_moves: Any

    @staticmethod
    def of(
        problem: AcProblem, discrete: Any, ranged: tuple[bool, bool], most: Any
    ) -> tuple[AcProblem, Steps]:
        """The problem comes back with its ranges ending at steps. `ranged` ones are the user's."""
        expect("discrete", discrete, bool | Mapping, "True, or a mapping of 'taps' and 'shunts'")
        if most is not None and not (isinstance(most, int | np.integer) and most >= 0):
            raise InputError(f"max_moves must be a count, not {most!r}")
        given = discrete if isinstance(discrete, Mapping) else {}
        for name in given:
            choose("a key of discrete", name, ("taps", "shunts"))
        program, net, physics = problem.program, problem.net, problem.physics
        lower, upper, allowed = program.vector("lower"), program.vector("upper"), {}
        taps = {row + 1: table["ratio"].to_numpy() for row, table in ratio_steps(net).items()}
        for name, own, origin, unit, default, is_ranged in (
            ("tap", taps, 1.0, 1.0, _TAP_STEP, ranged[0]),
            ("shunt", _shunt_steps(problem), 0.0, net.base_mva, None, ranged[1]),
        ):
            labels, mine = program.variables[name].labels.tolist(), given.get(f"{name}s", {})
            if isinstance(mine, Mapping) and (idle := set(mine) - set(labels)):
                raise InputError(
                    f"discrete: the {name} of {idle.pop()!r} does not move; name it in {name}s"
                )
            for label, column in zip(labels, program.columns(name), strict=True):
                steps = mine.get(label) if isinstance(mine, Mapping) else mine
                steps = (
                    (own.get(label, default) if steps is None else steps)
                    if discrete is not False
                    else None
                )
                band = lower[column] * unit, upper[column] * unit
                values = _values(steps, origin, band, is_ranged, f"the {name} of {label}")
                allowed[column] = None if values is None else values / unit
                if values is not None:
                    lower[column], upper[column] = values[[0, -1]] / unit
        present = np.concatenate(
            [
                np.zeros(2 * physics.n),
                physics.grid.tap[physics.taps],
                physics.grid.shunt.imag[physics.shunts],
            ]
        )
        return _within(problem, lower, upper), Steps(allowed, present, most)


def _shunt_steps(problem: AcProblem) -> dict[int, Floats]:
    """By bus: every sum of its shunts' steps, in Mvar."""
    grid, found = problem.physics.grid, {}
    for place, table in (
        switched_shunts(problem.net).groupby("place") if problem.net.equipment else ()
    ):
        if not table["continuous"].any():
            sums = np.array([grid.shunt.imag[place] * grid.base_mva - table["b"].sum()])
            for steps in table["steps"]:
                sums = np.unique(np.add.outer(sums, steps).round(9))
            found[int(grid.numbers[place])] = sums
    return found


def _values(
    steps: Any, origin: float, band: tuple[float, float], is_ranged: bool, what: str
) -> Floats | None:
    """From a list of values, or from the size of a step."""
    if steps is None:
        return None
    try:
        values = np.unique(np.array(steps, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    is_size = np.ndim(steps) == 0
    if not np.isfinite(values).all() or ((is_size or origin) and (values <= 0).any()):
        raise InputError(f"discrete: {steps!r} is neither the size of a step nor a list of values")
    if is_size:
        first, last = (np.array(band) - origin) / values[0]
        if not last - first < _MOST_STEPS:
            raise InputError(f"discrete: {what} would have over {_MOST_STEPS:,} steps")
        values = origin + values[0] * np.arange(np.ceil(first - 1e-9), np.floor(last + 1e-9) + 1)
    elif is_ranged:
        values = values[(values > band[0] - 1e-9) & (values < band[1] + 1e-9)]
    if not len(values):
        raise InputError(f"discrete: {what} has no step between {band[0]:g} and {band[1]:g}")
    return values


def _within(problem: AcProblem, lower: Floats, upper: Floats) -> AcProblem:
    """With these ranges for the taps and shunts."""
    program = problem.program
    ranged = program.with_vectors(lower=lower, upper=upper).variables
    variables = program.variables | {name: ranged[name] for name in ("tap", "shunt")}
    return replace(problem, program=replace(program, variables=variables))


def on_steps(problem: AcProblem, steps: Steps, solve: Solve) -> Solved:
    """The outcome's fields gain `bound`, the continuous optimum."""
    dive = _Dive(problem, steps, solve)
    if not dive.is_solved:
        return dive.last
    bound = problem.program.value(dive.x)
    found = (steps.most_moves is None or dive.limit_moves(int(steps.most_moves))) and dive.round()
    solved, outcome, fields = dive.last
    outcome = replace(outcome, iterations=dive.iterations, history=dive.history)
    if not found:
        words = "no steps were found that meet the limits; this is the last point that did"
        outcome = replace(outcome, status=Status.STALLED, words=words)
    return solved, outcome, fields | {"bound": bound}


def _insecure(fields: dict[str, Any]) -> set[str]:
    table = fields.get("contingencies")
    return set() if table is None else set(table.index[table["status"].isin(INSECURE)])


class _Dive:
    def __init__(self, problem: AcProblem, steps: Steps, solve: Solve) -> None:
        self._problem, self._steps, self._solve, self._solves = problem, steps, solve, 0
        self._free = list(steps.allowed)
        self.last = solve(problem)
        self.iterations, self.history = self.last[1].iterations, list(self.last[1].history)
        self.is_solved = self.last[1].is_answer

    @property
    def x(self) -> Floats:
        return self.last[1].x[: self._problem.program.size]

    def _fixed(self, values: dict[int, float]) -> bool:
        """Whether there is an answer with these too held. It is then the last."""
        lower, upper = (self._problem.program.vector(part) for part in ("lower", "upper"))
        x, columns = self.x.copy(), list(values)
        lower[columns] = upper[columns] = x[columns] = list(values.values())
        problem = _within(self._problem, lower, upper).starting_at(x)
        _, outcome, fields = found = self._solve(problem)
        self._solves += 1
        self.iterations += outcome.iterations
        self.history += outcome.history
        given_up, before = (_insecure(own) for own in (fields, self.last[2]))
        if not outcome.is_answer or given_up - before:
            return False
        self._problem, self.last = problem, found
        self._free = [column for column in self._free if column not in values]
        return True

    def limit_moves(self, most: int) -> bool:
        """Put back those that have moved least; fewer at a time where that breaks a limit."""
        program, present, needed = self._problem.program, self._steps.present, set[int]()
        width = np.maximum(program.vector("upper") - program.vector("lower"), _ON)
        while (surplus := len(self._free) - most) > 0:
            order = sorted(
                set(self._free) - needed, key=lambda j: (abs(self.x[j] - present[j]) / width[j], j)
            )
            count = (surplus + 1) // 2
            while order and not self._fixed({j: present[j] for j in order[:count]}):
                if self._solves > _MOST_SOLVES:
                    return False
                if not (count := count // 2):
                    needed.add(order[0])
                    break
            if not order:
                return False
        return True

    def round(self) -> bool:
        for left in range(_ROUNDS - 1, -_MOST_SOLVES, -1):
            choices = {
                j: values[np.argsort(np.abs(values - self.x[j]))[:2]]
                for j in self._free
                if (values := self._steps.allowed[j]) is not None
            }
            if not choices:
                return True
            off = {
                j: abs(near[0] - self.x[j]) / (np.ptp(near) or 1.0) for j, near in choices.items()
            }
            order, there = (
                sorted(off, key=off.__getitem__),
                sum(share < 0.01 for share in off.values()),
            )
            count = there + (len(order) - there + 1) // 2 if left > 0 else len(order)
            while not self._fixed({j: choices[j][0] for j in order[:count]}):
                if self._solves > _MOST_SOLVES:
                    return False
                if not (count := count // 2):
                    if not self._fixed({order[0]: choices[order[0]][-1]}):
                        return False
                    break
        return False
