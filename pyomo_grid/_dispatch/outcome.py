"""What a dispatch method hands to the report."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._solving import describe
from ..models._limits import Limits
from ..models._program import Program, component
from ..solvers import Status
from ..solvers.arrays import Floats
from ..solvers.running import Runner

FEASIBLE = 1e-6  # per unit
_FAILED = (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE, Status.STALLED, Status.ITERATION_LIMIT)


@dataclass
class Outcome:
    """`prices` are the objective's derivatives by each bus's real load, in per unit."""

    x: Floats
    status: Status
    iterations: int
    prices: Floats | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    words: str = ""  # where the status alone says too little
    duals: dict[str, Floats] = field(default_factory=dict)  # of an optimum, by block
    is_exact: bool = True  # not while tangents still miss the costs

    @property
    def is_answer(self) -> bool:
        """Whether the method ended by its own test, so that a next stage can start from here."""
        return self.status in (Status.OPTIMAL, Status.SETTLED)


def solve_directly(program: Program, runner: Runner, options: Any = None) -> Outcome:
    model = program.model()
    run = runner.run(model, extra=options)
    outcome = Outcome(program.read(model), run.status, run.iterations)
    outcome.history = [line._asdict() for line in run.history]
    if run.status == Status.OPTIMAL:
        outcome.duals = {name: run.duals(component(model, name)) for name in program.constraints}
        outcome.prices = program.prices(outcome.duals.__getitem__)
    elif run.status in (Status.STALLED, Status.ERROR):
        outcome.words = describe(run)
    return outcome


def explain_failure(outcome: Outcome, program: Program, limits: Limits, runner: Runner) -> Outcome:
    """After an infeasible or stalled solve, move to the point that breaks the limits least."""
    if outcome.status not in _FAILED:
        return outcome
    model = limits.least_violation(program).model()
    loose = {"tolerance": 1e-7} if runner.is_ours else {}
    run = runner.run(model, extra=loose)
    x, iterations = program.read(model), outcome.iterations + run.iterations
    if run.status == Status.OPTIMAL and limits.excess(x).max(initial=-np.inf) > FEASIBLE:
        is_linear = not any(block.rows.terms for block in program.constraints.values())
        proven = is_linear or outcome.status == Status.INFEASIBLE
        status = Status.INFEASIBLE if proven else Status.LOCALLY_INFEASIBLE
        return Outcome(x, status, iterations, history=outcome.history)
    if run.status in (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE):
        return Outcome(
            outcome.x,
            run.status,
            iterations,
            history=outcome.history,
            words=f"{run.status}: no state balances the load, even without limits",
        )
    return outcome
