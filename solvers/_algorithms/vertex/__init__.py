"""L1 fits from vertex to vertex: the simplex, and the return to an earlier fit's vertex."""

import numpy as np

from ..._calculus.evaluator import Evaluator
from ...arrays import Floats, largest
from ..l1.structure import Fit, Form, find_l1
from ..monitor import Monitor
from ..options import SimplexOptions
from ..problem import Problem, Solution, Status, UnsupportedProblem
from ..workspace import Workspace
from .simplex import LinearFit, Simplex

_NEWTON_STEPS = 8
_FEW_PIVOTS = 10  # beyond these the interior points are likely to be quicker
_DUAL = {Status.INFEASIBLE: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}


def solve_by_simplex(
    problem: Problem, options: SimplexOptions, monitor: Monitor, workspace: Workspace
) -> Solution:
    if (form := find_l1(problem)) is None:
        raise UnsupportedProblem(
            "it is not an L1 fit. That is a weighted sum of absolute residuals, written with two "
            "slacks in each row, as -t <= r <= t, or as the dual LP. pc_pdipa takes any LP."
        )
    fit, size = form.fit, len(form.fit.free)
    monitor.say(f"L1 simplex, {form.name} form: {fit.rows.count} residuals, {size} unknowns")
    function, x = Evaluator(fit.rows, fit.base, fit.free), fit.base[fit.free]
    earlier = workspace.vertices.get(size) if options.warm_start else None
    linear = _linearized(fit, function, x)
    simplex = Simplex(linear, earlier, options.scaling, options.tolerance, monitor)
    if options.warm_start:
        monitor.say("From the last basis" if simplex.is_warm else "No earlier basis fits")
    constant = fit.offset + fit.cost @ x
    status = simplex.run(
        monitor.step, lambda value: monitor.record(fit.sense * (constant + value), *[np.nan] * 4)
    )
    workspace.vertices[size] = simplex.met
    if status in _DUAL:
        return Solution(status if fit.sense > 0 else _DUAL[status], path=f"simplex {form.name}")
    return _solution(status, form, function, x, simplex)


def solve_at_last_vertex(form: Form, monitor: Monitor, workspace: Workspace) -> Solution | None:
    """Singh and Alvarado's fast approximation: meet the last fit's rows again, if that is optimal.

    A few exchanges of rows are allowed. The caller checks the answer.
    """
    fit, pivots = form.fit, iter(range(_FEW_PIVOTS))
    if (met := workspace.vertices.get(len(fit.free))) is None:
        return None
    function, x = Evaluator(fit.rows, fit.base, fit.free), fit.base[fit.free]
    for _ in range(_NEWTON_STEPS):
        simplex = Simplex(_linearized(fit, function, x), met, True, 1e-9, monitor)
        if not simplex.is_warm or not np.isfinite(simplex.x).all():
            return None
        # Far from the vertex, the linear model would put residuals on the wrong side.
        if largest(simplex.answer()[0]) <= 1e-4 * (1 + largest(x)):
            status = simplex.run(
                lambda: Status.ITERATION_LIMIT if next(pivots, None) is None else None,
                lambda value: None,
            )
            if status != Status.OPTIMAL:
                return None
            if largest(simplex.answer()[0]) <= 1e-9 * (1 + largest(x)):
                workspace.vertices[len(x)] = simplex.met
                return _solution(status, form, function, x, simplex)
        x, met = x + simplex.answer()[0], simplex.met
    return None


def _linearized(fit: Fit, function: Evaluator, x: Floats) -> LinearFit:
    point = function.at(x)
    return LinearFit(point.jacobian, fit.target - point.values, fit.up, fit.down, fit.cost)


def _solution(
    status: Status, form: Form, function: Evaluator, x: Floats, simplex: Simplex
) -> Solution:
    step, y, residual = simplex.answer()
    found = form.recover(function.full(x + step), y, residual == 0)
    return Solution(status, *found, path=f"simplex {form.name}")
