"""Pseudo-transient continuation for a square system, which passes the minima of its violation.

Each row drives the variable that weighs most in it, as a balance drives its state, and implicit
Euler steps follow that motion until it comes to rest. Long steps are Newton's.
"""

import numpy as np

from ...arrays import Floats, Sparse, dot, largest, locate, row_maxima, selection, with_values
from ..monitor import Monitor
from .scaled import ScaledProblem

_FACTORISATIONS = 200
_MOST_CHANGE = 0.1  # of a variable's size in one step, so that the motion is followed
_FASTER = 4.0
_AT_REST, _NEWTON = 1e-6, 1e-12  # a relative step, and the inertia below which it is Newton's


def steady_state(problem: ScaledProblem, monitor: Monitor) -> Floats | None:
    """The model's variables near a root, or None if the motion does not settle."""
    from scipy.sparse.linalg import splu

    here, inertia = problem.at(problem.start(1e-2)), 1.0
    if (mass := _matched(here.jacobian)) is None:
        return None
    for _ in range(_FACTORISATIONS):
        if monitor.step():
            return None
        monitor.work.factorizations += 1
        try:
            step = splu((here.jacobian + inertia * mass).tocsc()).solve(-here.constraints)
        except RuntimeError:
            step = np.full(problem.n, np.nan)
        z, change = here.z + step, largest(step / (1 + np.abs(here.z)))
        # Past a fold, too long a step runs against the motion.
        is_sound = change <= _MOST_CHANGE and dot(mass @ step, here.constraints) <= 0
        is_sound = is_sound and bool(((problem.lower < z) & (z < problem.upper)).all())
        if change < _AT_REST and inertia < _NEWTON:
            return problem.restore(here.z, np.zeros(problem.m))[0]
        if is_sound and (there := problem.at(z)).is_finite:
            here, inertia = there, inertia / min(_FASTER, 0.5 * _MOST_CHANGE / (change + 1e-300))
        else:
            inertia *= _FASTER
    return None


def _matched(jacobian: Sparse) -> Sparse | None:
    """One entry in each row and column, as large as can be found; None if there are no such."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    sizes = np.abs(jacobian.data)
    tops = np.repeat(row_maxima(jacobian), np.diff(jacobian.indptr))
    for share in (0.9, 0.5, 0.1, 1e-3, 0.0):
        strong = with_values(jacobian, sizes > share * tops).copy()
        strong.eliminate_zeros()
        columns = maximum_bipartite_matching(strong, "column")
        if (columns >= 0).all():
            places = locate(jacobian, np.arange(len(columns)), columns)
            return selection(columns, len(columns), jacobian.data[places])
    return None
