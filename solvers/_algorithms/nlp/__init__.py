"""Predictor-corrector primal-dual interior points for smooth nonlinear problems."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._calculus.rows import Rows
from ..._linalg.arrays import Bools, Floats, dot, selection
from ..monitor import Monitor
from ..optimality import check
from ..options import PcPdipaOptions
from ..problem import Problem, Residuals, Solution, Status
from .interior import minimize
from .scaled import ScaledProblem

_PENALTIES = (1e3, 1e6)  # per unit of scaled violation, beside a gradient of at most 100


def solve_nlp(
    problem: Problem, options: PcPdipaOptions, monitor: Monitor, guess: tuple[Floats, Floats] | None
) -> Solution:
    """Where the direct iteration jams, an elastic problem finds a way on or shows there is none."""
    if guess is not None:
        problem = replace(problem, start=guess[0])
    scaled = ScaledProblem(problem)
    monitor.say(f"Nonlinear path: {scaled.m} rows, {scaled.n} variables")
    solution = minimize(
        scaled, options, monitor, None if guess is None else guess[1], patient=not scaled.m
    )
    if solution.status != Status.STALLED or not scaled.m:
        return solution
    # Relaxed equations add much nonconvexity, so inequalities give way first.
    inequalities = problem.row_lower != problem.row_upper
    choices = [inequalities] * bool(inequalities.any() and not inequalities.all()) + [
        np.ones(scaled.m, bool)
    ]
    for rows in choices:
        solution = _relaxed(scaled, rows, options, monitor)
        if solution.status != Status.STALLED:
            break
    return solution


def _relaxed(
    scaled: ScaledProblem, rows: Bools, options: PcPdipaOptions, monitor: Monitor
) -> Solution:
    problem, size, start = scaled.problem, scaled.problem.rows.size, scaled.problem.start
    no_objective = replace(problem, objective=Rows(sp.csr_array((1, size))), offset=0.0)
    loose = replace(options, tolerance=1e-5, acceptable_tolerance=1e-3)

    def solve(
        title: str, goal: Problem, weights: Floats, settings: PcPdipaOptions
    ) -> tuple[Solution, Residuals]:
        with monitor.phase(title):
            elastic = ScaledProblem(_elastic(goal, start, rows, weights))
            found = minimize(elastic, settings, monitor, patient=bool(rows.all()))
        assert found.x is not None and found.y is not None
        residuals = check(problem, found.x[:size], found.y)
        return replace(found, x=found.x[:size], residuals=residuals), residuals

    for penalty in _PENALTIES:
        weights = penalty * scaled.row_scale / scaled.objective_scale
        found, residuals = solve("Starting again with elastic rows", problem, weights, options)
        if residuals.worst <= options.accepted:
            return replace(found, status=Status.OPTIMAL)
        if found.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
            return found
        if found.status == Status.STALLED and not rows.all():
            return found
        if found.status == Status.OPTIMAL and found.x is not None:
            start = found.x
        if residuals.primal > 1e-6:
            # In units of the present violation, a rough minimum shows whether it can vanish.
            weights = (
                scaled.row_scale
                * 10
                / max(dot(scaled.row_scale * rows, _missed(problem, start)), 1e-6)
            )
            found, residuals = solve("Minimising the rows' violation", no_objective, weights, loose)
            if found.status != Status.OPTIMAL:
                return found
            assert found.x is not None
            if residuals.primal > 1e-6 and dot(weights, _missed(problem, found.x)) > 1e-2:
                message = "The rows' violation has a local minimum above zero."
                return replace(found, status=Status.LOCALLY_INFEASIBLE, message=message)
    return replace(found, status=Status.STALLED)


def _missed(problem: Problem, x: Floats) -> Floats:
    values = problem.rows(x)
    return np.abs(values - np.clip(values, problem.row_lower, problem.row_upper))


def _elastic(problem: Problem, start: Floats, chosen: Bools, weights: Floats) -> Problem:
    """Each bounded side of the chosen rows may be missed, at that row's weight per unit."""
    start = np.clip(start, problem.lower, problem.upper)
    values = np.nan_to_num(problem.rows(start))
    lows, highs = (
        np.flatnonzero(np.isfinite(b) & chosen) for b in (problem.row_lower, problem.row_upper)
    )
    rows, signs = np.concatenate([lows, highs]), np.repeat([1.0, -1.0], [len(lows), len(highs)])
    missed = np.concatenate(
        [(problem.row_lower - values)[lows], (values - problem.row_upper)[highs]]
    )
    slacks = selection(rows, problem.rows.count, signs).T
    return replace(
        problem,
        objective=Rows(
            sp.hstack([problem.objective.linear, sp.csr_array(weights[rows][None])], "csr"),
            problem.objective.terms,
        ),
        rows=Rows(sp.hstack([problem.rows.linear, slacks], "csr"), problem.rows.terms),
        lower=np.pad(problem.lower, (0, len(rows))),
        upper=np.pad(problem.upper, (0, len(rows)), constant_values=np.inf),
        start=np.concatenate([start, np.maximum(1.1 * missed, 0.0)]),
    )
