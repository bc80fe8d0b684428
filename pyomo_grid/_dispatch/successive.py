"""Dispatch by successive LPs in a trust region."""

import numpy as np

from ..models._ac_lp import PENALTY
from ..models._ac_problem import AcProblem
from ..solvers import Status
from ..solvers.arrays import dot, largest
from ..solvers.running import Runner
from .outcome import FEASIBLE, Outcome
from .sequence import TOLERANCES, Sequence, Step


def trust_region_lps(
    problem: AcProblem, runner: Runner, tolerance: float | None, most: int
) -> Outcome:
    """One radius follows the LP's accuracy. A control that turns back gets a smaller share."""
    sequence = Sequence(problem, runner)
    if (x := sequence.first_point()) is None:
        return sequence.no_power_flow()
    tolerance, value = tolerance or TOLERANCES[problem.program.name], problem.program.value
    linear, radius, shares, last = sequence.linearizer.at(x), 1.0, np.ones(len(x)), np.zeros(len(x))
    penalty, raised, weights = PENALTY * linear.slope, False, np.zeros(len(sequence.limits.lower))
    proof: Step | None = None  # the step whose multipliers come closest to showing an optimum
    unmet: list[float] = []  # the violation, for as long as the LPs have been unable to remove it
    while len(sequence.history) < most:
        sequence.linearizer.watch(x)
        radii = sequence.radii * radius * shares
        if (step := sequence.solve(linear, radii, penalty, curved=True)) is None:
            return sequence.failed_lp(x)
        latest = sequence.criticality(linear, step)
        earlier = sequence.criticality(linear, proof) if proof else np.inf
        critical, proof = (earlier, proof) if earlier < latest else (latest, step)
        broken = sequence.broken(x)
        if largest(broken) <= FEASIBLE and critical <= tolerance:
            return sequence.outcome(x, Status.OPTIMAL, proof)
        unmet = [*unmet, broken.sum()] if largest(step.missed) > FEASIBLE else []
        gain = latest * (1 + abs(value(x)))
        if _cannot_be_met(unmet, step.missed.sum(), gain / penalty):
            if raised:
                return sequence.outcome(x, Status.LOCALLY_INFEASIBLE)
            penalty, raised, unmet = 100 * penalty, True, []
            continue
        if radius < 1e-7:
            return sequence.outcome(x, Status.STALLED, proof)

        # Each limit is priced by its own multiplier, so that a stiff one does not veto every step.
        weights = np.clip(
            np.maximum(1.5 * np.abs(step.multipliers), weights / 2), 1e-4 * linear.slope, penalty
        )
        merit = value(x) + dot(weights, broken)
        promised = merit - step.promised - dot(weights, step.missed)
        trial = sequence.settle(x + step.change)
        gained = (
            -np.inf
            if trial is None
            else merit - value(trial) - dot(weights, sequence.broken(trial))
        )
        if trial is None or gained < -0.2 * abs(promised) - 1e-9 * abs(merit):
            if trial is not None:
                sequence.linearizer.watch(trial)
            radius *= 0.35
            continue
        change = np.where(sequence.is_control, step.change, 0.0)
        shares = np.clip(shares * np.where(change * last < 0, 0.6, 1.3), 0.15, 1.0)
        if critical <= tolerance:
            radius /= 3  # only the violation that curvature causes is left
        elif gained < 0.25 * promised:
            radius *= 0.6
        elif gained > 0.7 * promised:
            radius = min(1.5 * radius, 10.0)
        x, last, linear = trial, change, sequence.linearizer.at(trial)
    return sequence.outcome(x, Status.ITERATION_LIMIT, proof)


def _cannot_be_met(unmet: list[float], left_by_lp: float, removable: float) -> bool:
    """Whether the violation is at a local minimum: by the LP's own account, or by a long stall."""
    if not unmet:
        return False
    stationary = left_by_lp > (1 - 1e-3) * unmet[-1] and removable <= 1e-2 * unmet[-1]
    return stationary or (len(unmet) > 10 and min(unmet[-10:]) > 0.9 * min(unmet[:-10]))
