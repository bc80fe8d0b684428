"""DC dispatch. Outage limits, and tangents for solvers that take no curves, are added as needed."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from ..models._dc import DcProblem
from ..models._limits import Limits
from ..solvers import Status
from ..solvers.arrays import Floats, Ints
from ..solvers.running import Runner
from .outcome import FEASIBLE, Outcome, explain_failure, solve_directly

_COST_TOLERANCE = 1e-10
_PER_BRANCH = 2  # the worst outages of each overloaded branch that one round adds


@dataclass(frozen=True)
class DcOutcome:
    outcome: Outcome
    limits: Limits
    splitting: Ints


def solve_dc(
    problem: DcProblem, outages: Ints, runner: Runner, by_lps: bool, most: int
) -> DcOutcome:
    costs, program = problem.costs, problem.network_program
    pg, cuts = program.columns("pg"), by_lps and len(costs.curved) > 0
    low, high = (np.clip(program.vector(part)[pg], -1e3, 1e3) for part in ("lower", "upper"))
    points = list(np.linspace(low, high, 5)) if cuts else []
    if cuts:
        _require_convex(problem, points)
    lost, watched, shares = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    history: list[dict[str, float]] = []
    iterations, rounds, splitting = 0, 0, lost
    while rounds < most:
        rounds += 1
        program = problem.secured(lost, watched, shares)
        limits = Limits.of(program)
        outcome, *_ = solve_directly(
            (costs.with_tangents(points) if cuts else costs).added_to(program), runner
        )
        outcome.x = x = outcome.x[: program.size]
        iterations, history = iterations + outcome.iterations, history + outcome.history
        if outcome.status != Status.OPTIMAL:
            outcome.iterations, outcome.history = iterations, history
            linear = costs.with_tangents([np.zeros(len(pg))]).added_to(program)
            outcome = explain_failure(outcome, linear, Limits.of(linear), runner)
            outcome.x, iterations = outcome.x[: program.size], outcome.iterations
            splitting = _overloads(problem, outages, outcome.x)[3]
            break
        new_lost, new_watched, new_shares, splitting = _overloads(problem, outages, x)
        lost, watched = np.concatenate([lost, new_lost]), np.concatenate([watched, new_watched])
        shares, true = np.concatenate([shares, new_shares]), costs(x[pg]).sum()
        exact = not cuts or true - costs.with_tangents(points)(x[pg]).sum() <= _COST_TOLERANCE * (
            1 + abs(true)
        )
        repeated = cuts and np.allclose(points[-1], x[pg], rtol=0, atol=1e-9)
        if not len(new_lost) and (exact or repeated):
            break
        points.append(x[pg])
    else:
        outcome.status = Status.ITERATION_LIMIT
    outcome.iterations, outcome.history = iterations, history
    return DcOutcome(outcome, limits, splitting)


def _require_convex(problem: DcProblem, points: list[Floats]) -> None:
    bends = problem.costs.bends(np.array(points))
    if (bends < 0).any():
        generator = problem.costs.labels[int(np.argmin(bends.min(axis=0)))]
        raise InputError(f"the cost of generator {generator} is not convex; use a nonlinear solver")


def _overloads(problem: DcProblem, outages: Ints, x: Floats) -> tuple[Ints, Ints, Floats, Ints]:
    """The worst overloads' outages, branches and factors; and the outages that split."""
    flows, rated = problem.flows(x[: problem.grid.buses]), problem.rated
    found, splitting = [np.zeros((4, 0))], [outages[:0]]
    for block, factors, splits in problem.distribution_factors(outages) if len(outages) else ():
        excess = np.abs(flows[rated, None] + factors * flows[block]) - problem.ratings[rated, None]
        j, k = np.nonzero(excess > FEASIBLE)
        found.append(np.array([block[k], rated[j], factors[j, k], excess[j, k]]))
        splitting.append(splits)
    lost, watched, shares, excess = np.hstack(found)
    order = np.lexsort((-excess, watched))
    rank = np.arange(len(order)) - watched[order].searchsorted(watched[order])
    worst = order[rank < _PER_BRANCH]
    return (
        lost[worst].astype(int),
        watched[worst].astype(int),
        shares[worst],
        np.concatenate(splitting),
    )
