"""Singh and Alvarado's early finish: guess the exactly met readings, and solve for them."""

import numpy as np

from ..models._wlav_lp import Linearization
from ..solvers.arrays import Floats


def exact_fit(linear: Linearization, rough: Floats) -> Floats | None:
    """The LP's optimal vertex, if the n best-fitted rows at `rough` define it; else None."""
    from scipy.sparse.linalg import splu

    jacobian = linear.jacobian
    width = linear.up + linear.down
    misfit = np.where(width > 0, np.abs(linear.residual - jacobian @ rough) * width, np.inf)
    basis = np.argsort(misfit)[: jacobian.shape[1]]
    try:
        lu = splu(jacobian[basis].tocsc())
    except (RuntimeError, ValueError):
        return None
    step = lu.solve(linear.residual[basis])
    # It is optimal if the basic rows can balance the others within their weights.
    pull = np.where(linear.residual > jacobian @ step, linear.up, -linear.down)
    pull[basis] = 0.0
    needed = lu.solve(linear.cost - jacobian.T @ pull, trans="T")
    slack = 1e-7 * width[basis]
    within = (needed <= linear.up[basis] + slack) & (needed >= -linear.down[basis] - slack)
    return step if within.all() else None
