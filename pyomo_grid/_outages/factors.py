"""Power transfer and line outage distribution factors (PTDF and LODF) of the DC model."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._network.physics.linear import stiffness
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.grid import components
from ..solvers.arrays import Floats, Ints, scaled, selection
from ..solvers.linalg import ManySolves


def susceptances(net: Network) -> Floats:
    """Those of MATPOWER's DC model, by live branch."""
    grid = net._grid
    reactance = net.branch[grid.branch_rows, c.BR_X]
    if not reactance.all():
        row = grid.branch_rows[np.argmin(np.abs(reactance))]
        raise InputError(f"{net.origin.at('branch', row)}: the DC model needs x other than 0")
    return 1 / (reactance * grid.tap)


class Factors:
    """By live branch and bus. Each island's reference bus takes what the injections leave over.

    For an AC problem they are only a guide, and then allow a branch without reactance.
    """

    def __init__(self, net: Network, is_exact: bool = True, count: int = 1) -> None:
        self.grid, self.is_exact = (grid := net._grid), is_exact
        is_free = np.ones(grid.buses)
        is_free[grid.reference] = 0.0
        self._incidence = scaled(grid.incidence(), None, is_free)
        self._by_angles = scaled(
            self._incidence, susceptances(net) if is_exact else stiffness(grid)
        )
        held = selection(np.arange(grid.buses), grid.buses, 1 - is_free)
        try:
            self._lu = ManySolves(self._incidence.T @ self._by_angles + held, count)
        except RuntimeError:
            raise InputError(
                f"{net.origin.source}: reactances cancel, so the DC model has no solution"
            ) from None
        self._is_free = is_free[:, None]

    def flows(self, injections: Floats) -> Floats:
        """One set of injections in each column."""
        return self._by_angles @ self._lu.solve(injections * self._is_free)

    def ptdf(self, branches: Ints) -> Floats:
        """A row for each of these, and a column for each bus."""
        return self._lu.solve(self._by_angles[branches].T.toarray(order="C")).T

    def transfers(self, branches: Ints) -> Floats:
        """In each column, the flows of a unit sent from one end of a branch to its other."""
        return self._by_angles @ self._lu.solve(self._incidence[branches].T.toarray(order="C"))

    def lodf(self, branches: Ints) -> Floats:
        """In each column, every branch's share of a lost one's flow. None may split the grid."""
        moved, own = self.transfers(branches), (branches, np.arange(len(branches)))
        moved /= 1 - moved[own]
        moved[own] = -1.0
        return moved


class FactorsWithout:
    """The same without some branches, by Woodbury's identity, for balanced injections."""

    def __init__(self, factors: Factors, lost: Ints, splits: bool) -> None:
        self._factors, self._lost = factors, _beside_a_tree(factors.grid, lost) if splits else lost
        moved = factors.transfers(self._lost)
        self._shares = moved @ np.linalg.inv(np.eye(len(self._lost)) - moved[self._lost])

    def flows(self, injections: Floats) -> Floats:
        before = self._factors.flows(injections)
        return before + self._shares @ before[self._lost]

    def ptdf(self, branches: Ints) -> Floats:
        rows = self._factors.ptdf(np.append(branches, self._lost))
        return rows[: len(branches)] + self._shares[branches] @ rows[len(branches) :]


def _beside_a_tree(grid: Any, lost: Ints) -> Ints:
    """A dead part may hang on one branch, which carries nothing and keeps the matrix regular."""
    is_kept = np.ones(grid.branches, bool)
    is_kept[lost] = False
    part = components(grid.buses, grid.start[is_kept], grid.end[is_kept])
    for branch in lost.tolist():
        if (a := part[grid.start[branch]]) != (b := part[grid.end[branch]]):
            part[part == a], is_kept[branch] = b, True
    return np.flatnonzero(~is_kept)
