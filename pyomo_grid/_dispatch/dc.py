"""DC dispatch. A solver that takes no curves gets tangents to the costs, as many as it needs."""

from dataclasses import replace

import numpy as np

from .._errors import InputError
from ..models._costs import Costs
from ..models._limits import Limits
from ..models._program import Program
from ..solvers import Status
from ..solvers.arrays import Floats
from ..solvers.running import Runner
from .outcome import Outcome, explain_failure, solve_directly

_COST_TOLERANCE = 1e-10


class DcSolver:
    """Solves programs with the variable `pg`, at its `costs` and their own objective if any."""

    def __init__(
        self, costs: Costs, program: Program, runner: Runner, by_lps: bool, most: int
    ) -> None:
        self._costs, self._runner, self._left, self._pg = costs, runner, most, program.columns("pg")
        low, high = (
            np.clip(program.vector(part)[self._pg], -1e3, 1e3) for part in ("lower", "upper")
        )
        self._points = list(np.linspace(low, high, 5)) if by_lps and len(costs.curved) else []
        if self._points and (bends := costs.bends(np.array(self._points))).min() < 0:
            generator = costs.labels[int(np.argmin(bends.min(axis=0)))]
            raise InputError(
                f"the cost of generator {generator} is not convex; use a nonlinear solver"
            )
        lines = costs.with_tangents([low, high])
        self.slope = (
            float(np.abs(np.append(lines.polynomial[1], lines.slope)).max(initial=0.0)) or 1.0
        )

    def __call__(self, program: Program) -> Outcome:
        outcome = self.once(program)
        while not outcome.is_exact:
            again = self.once(program)
            history, count = outcome.history + again.history, outcome.iterations + again.iterations
            outcome = replace(again, history=history, iterations=count)
        return outcome

    def once(self, program: Program) -> Outcome:
        """With the tangents so far. Where they miss the costs, the next solve has more."""
        costs = self._costs.with_tangents(self._points) if self._points else self._costs
        outcome = solve_directly(_priced(program, costs), self._runner)
        outcome.x, self._left = outcome.x[: program.size], self._left - 1
        if outcome.status == Status.OPTIMAL and not self._fits(costs, outcome.x[self._pg]):
            self._points.append(outcome.x[self._pg])
            outcome.is_exact = self._left <= 0
            outcome.status = Status.ITERATION_LIMIT if self._left <= 0 else outcome.status
        return outcome

    def explained(self, outcome: Outcome, program: Program) -> Outcome:
        linear = _priced(program, self._costs.with_tangents([np.zeros(len(self._pg))]))
        outcome = explain_failure(outcome, linear, Limits.of(linear), self._runner)
        return replace(outcome, x=outcome.x[: program.size])

    def _fits(self, tangents: Costs, outputs: Floats) -> bool:
        if not self._points or np.allclose(self._points[-1], outputs, rtol=0, atol=1e-9):
            return True
        true = self._costs(outputs).sum()
        return bool(true - tangents(outputs).sum() <= _COST_TOLERANCE * (1 + abs(true)))


def _priced(program: Program, costs: Costs) -> Program:
    priced = costs.added_to(program)
    if program.objective is None:
        return priced
    return replace(priced, objective=priced.objective + program.objective.widened(priced.size))
