"""The nonlinear primal-dual loop.

The barrier parameter comes from Mehrotra's predictor while the optimality error keeps falling,
and is held fixed when it does not. Steps pass a filter on violation and barrier objective.
"""

import numpy as np

from ..._linalg.arrays import Floats, largest
from ..monitor import Monitor
from ..optimality import check
from ..options import PcPdipaOptions
from ..problem import Solution, Status
from .iterate import Iterate
from .scaled import ScaledProblem


def minimize(
    problem: ScaledProblem,
    options: PcPdipaOptions,
    monitor: Monitor,
    y: Floats | None = None,
    patient: bool = True,
) -> Solution:
    """Unless `patient`, a run of short steps far from feasibility ends as stalled."""
    iterate, tolerance = Iterate(problem, monitor, y), 10 * options.tolerance
    best: Solution | None = None
    best_error, near, short, records = np.inf, 0, 0, [np.inf]
    length = 1.0
    while True:
        values = iterate.values
        objective = problem.unscaled_objective(values)
        gap = float(iterate.products.sum()) / problem.objective_scale
        monitor.record(
            objective,
            objective - gap,
            gap / (1 + abs(objective)),
            iterate.primal_error,
            iterate.dual_error,
        )
        x, y = problem.restore(values.z, iterate.y)
        near += best_error <= options.accepted
        if iterate.primal_error < 1e-5 and gap < max(1e-4, options.accepted) * (1 + abs(objective)):
            residuals = check(problem.problem, x, y)
            if residuals.worst < best_error:
                best = Solution(Status.OPTIMAL, x, y, "", "nlp", residuals)
                best_error = residuals.worst
        if best and (best_error <= tolerance or near >= 4):
            return best
        if objective < -1e20 or largest(values.z) > 1e20:
            return Solution(
                Status.UNBOUNDED if iterate.primal_error < 1e-6 else Status.STALLED, x, y
            )
        stuck = (
            not length
            or short >= (60 if patient else 25)
            or not np.isfinite(iterate.error())
            or largest(iterate.y) > 1e12
        )
        if status := (Status.STALLED if stuck else monitor.step()):
            return (
                best
                if best and best_error <= options.accepted
                else Solution(status, x, y, path="nlp")
            )

        floor = (
            0.1
            * tolerance
            * (1 + abs(objective))
            * problem.objective_scale
            / max(problem.bounds.count, 1)
        )
        progress = np.abs(values.constraints).mean() if problem.m else 0.0
        progress += float(np.abs(iterate.imbalance).sum()) / max(len(values.z), 1) + iterate.average
        if not iterate.is_fixed and progress > 0.9999 * max(records[-4:]):
            iterate.fix_barrier(floor)
        elif iterate.is_fixed and progress < 0.9999 * min(records[-4:]):
            iterate.is_fixed = False
        if not iterate.is_fixed:
            records.append(progress)
        elif iterate.error(iterate.mu) <= 10 * iterate.mu and iterate.mu > floor:
            iterate.mu, iterate.filter = max(0.2 * iterate.mu, floor), []
        before = iterate.primal_error
        length = iterate.step(floor, options.gondzio)
        # Multipliers that grow while the violation stays are the mark of an infeasible problem.
        jammed = largest(iterate.y) > 1e6 and iterate.primal_error > 0.7 * before
        slow = length < 0.05 or jammed or iterate.average < 2 * floor
        short = short + 1 if slow else max(short - 3, 0)
