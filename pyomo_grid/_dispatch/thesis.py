"""Dispatch by successive LPs under the rules of section 4.4 of Yan's thesis."""

from dataclasses import dataclass, replace

import numpy as np

from ..models._ac_lp import PENALTY, Steps
from ..models._ac_problem import AcProblem
from ..solvers import Status
from ..solvers.arrays import largest
from ..solvers.running import Runner
from .outcome import FEASIBLE, Outcome
from .sequence import TOLERANCES, Sequence


@dataclass(frozen=True)
class ThesisRules:
    """Section 4.4: step limits, the LPs' first and last tolerance, and the outer one."""

    steps: Steps
    least_share: float
    lp_tolerance: float = 0.1
    least_lp_tolerance: float = 1e-3
    delta: float = 1e-3

    @staticmethod
    def of(kind: str) -> "ThesisRules":
        if kind == "rpd":
            return ThesisRules(Steps(np.inf, 20.0, 0.1, 7.5), least_share=5 / 20)
        return ThesisRules(Steps(), least_share=20 / 60)


def thesis_lps(problem: AcProblem, runner: Runner, rules: ThesisRules, most: int) -> Outcome:
    """Every step is taken, and the limits are halved when the objective rises."""
    sequence, kind = Sequence(problem, runner), problem.program.name
    if (x := sequence.first_point()) is None:
        return sequence.no_power_flow()
    share = 1.0
    epsilon = rules.lp_tolerance
    value = problem.program.value
    status = Status.ITERATION_LIMIT
    while len(sequence.history) < most:
        sequence.linearizer.watch(x)
        linear = sequence.linearizer.at(x)
        steps = replace(
            rules.steps, **{k: share * getattr(rules.steps, k) for k in ("p", "q", "vm")}
        )
        options = {"tolerance": epsilon} if runner.is_ours else {}
        step = sequence.solve(
            linear, steps.of(problem), PENALTY * linear.slope, kind == "sced", options=options
        )
        if step is None:
            return sequence.failed_lp(x)
        if (trial := sequence.settle(x + step.change)) is None:
            return sequence.outcome(x, Status.STALLED, words="no power flow after an LP")
        change, x = value(trial) - value(x), trial
        share = max(share / 2, rules.least_share) if change > 0 else share
        epsilon = max(epsilon / 2, rules.least_lp_tolerance)
        if abs(change) <= rules.delta * abs(value(x)):
            status = Status.SETTLED
            break

    # The thesis's test does not show an optimum, so one accurate LP judges the point.
    history, sequence.history, sequence.runner = sequence.history, [], runner.with_default_options()
    sequence.linearizer.watch(x)
    linear = sequence.linearizer.at(x)
    step = sequence.solve(linear, sequence.radii / 10, PENALTY * linear.slope)
    sequence.history = history
    optimal = (
        step
        and largest(sequence.broken(x)) <= FEASIBLE
        and sequence.criticality(linear, step) <= TOLERANCES[kind]
    )
    if optimal:
        return sequence.outcome(x, Status.OPTIMAL, step)
    words = f"{status}{' within delta' * (status == Status.SETTLED)}, short of an optimum"
    return sequence.outcome(x, status, step, words)
