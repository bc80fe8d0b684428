"""A problem whose rows may be missed, at a price."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._calculus.rows import Rows
from ...arrays import Bools, Floats, dot, selection
from ..problem import Problem


def least_violation(problem: Problem, start: Floats, chosen: Bools, scale: Floats) -> Problem:
    """In units of the violation at the start, so that a rough minimum shows if it can vanish."""
    weights = 10 * scale / max(dot(scale, missed(problem, start)), 1e-300)
    nothing = Rows(sp.csr_array((1, problem.rows.size)))
    return elastic(replace(problem, objective=nothing, offset=0.0), start, chosen, weights)


def missed(problem: Problem, x: Floats) -> Floats:
    values = problem.rows(x)
    return np.abs(values - np.clip(values, problem.row_lower, problem.row_upper))


def elastic(problem: Problem, start: Floats, chosen: Bools, weights: Floats) -> Problem:
    """Each bounded side of the chosen rows may be missed, at that row's weight per unit."""
    start = np.clip(start, problem.lower, problem.upper)
    values = np.nan_to_num(problem.rows(start))
    lows, highs = (
        np.flatnonzero(np.isfinite(b) & chosen) for b in (problem.row_lower, problem.row_upper)
    )
    rows, signs = np.concatenate([lows, highs]), np.repeat([1.0, -1.0], [len(lows), len(highs)])
    short = np.concatenate(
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
        start=np.concatenate([start, np.maximum(1.1 * short, 0.0)]),
    )
