"""How a function of the flows and voltages answers to the controls, along the power flow."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._network.physics.ac import Physics
from ..solvers.arrays import Bools, Floats, Ints, Sparse, selection, sparse
from ..solvers.calculus import Evaluator, stack
from ..solvers.linalg import ManySolves


class Roles(NamedTuple):
    """The branches that are open, and by bus what is not found by the power flow."""

    opened: Ints
    holds_voltage: Bools
    is_slack: Bools
    is_dead: Any = False


class Sensitivity:
    def __init__(self, physics: Physics) -> None:
        self._physics, ends, n = physics, np.arange(len(physics.own)), physics.n
        # Row k of the balances belongs to unknown k, which keeps the pivots on the diagonal.
        balances = physics.balances().take(np.append(np.arange(n, 2 * n), np.arange(n)))
        parts = [
            physics.real_flows(ends),
            physics.reactive_flows(ends),
            physics.magnitudes(np.arange(n)),
        ]
        self.state, self.count = stack(parts), 2 * len(ends) + n
        self._function = Evaluator(stack([balances, self.state]), np.zeros(physics.size))

    def of(self, x: Floats, weights: Sparse, roles: Roles | None = None) -> tuple[Floats, Floats]:
        """The slopes of `weights` @ (real flows, reactive flows, vm), one function in each row.

        First by the variables of `Physics` that the flow holds, then by the real and the reactive
        injections. The functions that follow those of `weights` are the slack buses' real balances.
        """
        n, own, grid = self._physics.n, self._physics.own, self._physics.grid
        roles = roles or Roles(own[:0], grid.holds_voltage, grid.is_slack)
        slopes = self._function.at(x).jacobian
        ends = np.append(roles.opened, len(own) // 2 + roles.opened)
        at = np.append(n + own[ends], own[ends]), 2 * n + np.append(ends, len(own) + ends)
        size = slopes.shape[0]
        balances = (selection(np.arange(2 * n), size) - sparse(1.0, *at, (2 * n, size))) @ slopes
        slacks = np.flatnonzero(roles.is_slack)
        wide = sp.csr_array(
            (weights.data, weights.indices + 2 * n, weights.indptr), (weights.shape[0], size)
        )
        direct = np.vstack([(wide @ slopes).toarray(), balances[n + slacks].toarray()])
        free = np.flatnonzero(
            ~np.append(roles.holds_voltage | roles.is_dead, roles.is_slack | roles.is_dead)
        )
        kept, by_equation = balances[free], np.zeros((len(direct), 2 * n))
        try:
            by_equation[:, free] = ManySolves(kept[:, free].T, 1).solve(direct[:, free].T).T
        except RuntimeError:  # at the nose of the curve
            by_equation[:] = np.nan
        direct -= (kept.T @ by_equation[:, free].T).T
        by_equation[weights.shape[0] + np.arange(len(slacks)), n + slacks] = -1.0
        return direct, np.roll(by_equation, n, axis=1)
