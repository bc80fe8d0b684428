"""How a function of the branch flows answers to the controls, along the power flow."""

import numpy as np

from .._network.physics.ac import Physics
from ..solvers.arrays import Floats, selection
from ..solvers.calculus import Evaluator, stack
from ..solvers.linalg import ManySolves


class Sensitivity:
    def __init__(self, physics: Physics) -> None:
        self._physics, grid, ends = physics, physics.grid, np.arange(len(physics.own))
        rows = [physics.balances(), physics.real_flows(ends), physics.reactive_flows(ends)]
        self._function = Evaluator(stack(rows), np.zeros(physics.size))
        loads, angles = np.flatnonzero(~grid.holds_voltage), np.flatnonzero(~grid.is_slack)
        self._rows, self._free = (
            np.append(physics.n + loads, angles),
            np.append(loads, physics.n + angles),
        )

    def of(self, x: Floats, weights: Floats, without: int = -1) -> tuple[Floats, Floats]:
        """The slopes of weights @ (real flows, then reactive ones), perhaps `without` a branch.

        First by the variables of `Physics` that the flow holds, then by the real and the reactive
        injections.
        """
        n, own = self._physics.n, self._physics.own
        slopes = self._function.at(x).jacobian
        balances, flows = slopes[: 2 * n], slopes[2 * n :]
        if without >= 0:
            ends = np.array([without, len(own) // 2 + without])
            at_buses = selection(np.append(own[ends], n + own[ends]), 2 * n).T
            balances = balances - at_buses @ flows[np.append(ends, len(own) + ends)]
        direct, by_injection = weights @ flows, np.zeros(2 * n)
        try:
            lu = ManySolves(balances.tocsr()[self._rows][:, self._free].T, 1)
            by_injection[self._rows] = lu.solve(direct[self._free, None])[:, 0]
        except RuntimeError:  # at the nose of the curve
            by_injection[:] = np.nan
        return direct - by_injection @ balances, by_injection
