"""Residuals that point to the network model rather than to the meters.

A wrong meter's residual stands alone. A wrong model leaves residuals that still obey Kirchhoff's
current law: the same power is missing on a branch and in the injections at both its ends.
"""

from typing import NamedTuple

import numpy as np

from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.grid import components
from ..solvers.arrays import Floats, Ints, scatter
from .kinds import ON_BRANCH
from .loss import ODD, PRICES, Loss
from .placed import Meters

SHOWING = 3.0  # sigmas: a residual that can bear out an odd one
_ALIKE = 2.5  # the largest ratio of two residuals that agree
_WITNESS = 3  # residuals that an agreement is worth
_MOST_PLACES = 60


def open_branches(net: Network) -> tuple[Ints, Ints]:
    """The rows of the open branches between two live buses, and their ends."""
    rows = np.flatnonzero(net.branch[:, c.BR_STATUS] <= 0)
    ends = net._grid.bus_places[net._rows_of(net.branch[rows, :2].T)]
    usable = (ends >= 0).all(axis=0) & (ends[0] != ends[1])
    return rows[usable], ends[:, usable]


class Agreement(NamedTuple):
    """For some branches, and the real and the reactive power: how many readings agree, of all."""

    rows: Ints
    ends: Ints
    agreeing: Ints
    present: Ints

    @staticmethod
    def of(meters: Meters, residual: Floats) -> "Agreement":
        """`residual` is in per unit, and NaN where a meter is silent."""
        grid, (rows, ends) = meters.grid, open_branches(meters.net)
        ends, sigma = np.hstack([[grid.start, grid.end], ends]), _sigma(meters)
        shown = np.where(np.abs(residual) > SHOWING * sigma, residual, 0.0)
        # By half: what is missing at the from end, at the to end, and in the two injections.
        missing = np.full((2, 4, ends.shape[1]), np.nan)
        for half, letter in zip(missing, "pq", strict=True):
            flows, sums = (
                np.flatnonzero(meters.of_kind(f"{letter}_{name}") & meters.is_read)
                for name in ("flow", "inj")
            )
            side, branch = np.divmod(meters.site[flows], max(grid.branches, 1))
            half[side, branch] = shown[flows] * (1 - 2 * side)
            at_bus, bar = np.full((2, grid.buses), np.nan)
            at_bus[meters.site[sums]], bar[meters.site[sums]] = shown[sums], sigma[sums]
            # A branch without meters must carry what those with meters leave of an injection.
            known = np.where(np.isnan(half[0]), half[1], half[0])
            is_blind, known = np.isnan(known), np.nan_to_num(known)
            rest = (
                at_bus - scatter(ends[0], known, grid.buses) + scatter(ends[1], known, grid.buses)
            )
            rest[np.abs(rest) < ODD * bar] = 0.0
            half[2:] = np.where(is_blind, rest[ends], at_bus[ends]) * [[1], [-1]]
        odd = np.flatnonzero(((np.abs(missing) > 0).sum(axis=1) > 1).any(axis=0))
        present = (~np.isnan(missing := missing[:, :, odd])).sum(axis=1)
        ratios = missing[:, None] / np.where(missing == 0, np.nan, missing)[:, :, None]
        agreeing = ((ratios > 1 / _ALIKE) & (ratios < _ALIKE)).sum(axis=2).max(axis=1)
        return Agreement(np.append(grid.branch_rows, rows)[odd], ends[:, odd], agreeing, present)

    @property
    def plain_rows(self) -> Ints:
        """The branches at which chance is no explanation."""
        return self.rows[(self.agreeing >= 3).any(axis=0) | (self.agreeing >= 2).all(axis=0)]


def _sigma(meters: Meters) -> Floats:
    return np.where(meters.sigma > 0, meters.sigma, np.inf)


def troubled_places(meters: Meters, residual: Floats) -> list[Ints]:
    """Groups of live buses around which the model may be wrong, the most troubled first.

    They are where residuals agree, or where several that show cost more than a change would.
    """
    grid, found = meters.grid, Agreement.of(meters, residual)
    is_whole = (found.agreeing >= np.clip(found.present, 2, 3)).any(axis=0)
    witnessed = found.ends[:, is_whole | np.isin(found.rows, found.plain_rows)]
    sizes = np.nan_to_num(np.abs(residual) / _sigma(meters))
    odd = np.flatnonzero(sizes > SHOWING)
    on = meters.site[odd[ON_BRANCH[meters.table.kind[odd]]]] % max(grid.branches, 1)
    has_odd = np.isin(np.arange(grid.buses), [*meters.buses[odd], *grid.start[on], *grid.end[on]])
    joining = has_odd[grid.start] & has_odd[grid.end]
    label = components(
        grid.buses, *np.hstack([witnessed, [grid.start[joining], grid.end[joining]]])
    )
    where = label[meters.buses[odd]]
    counted = np.minimum(sizes[odd], Loss().bar)
    if meters.are_plentiful:
        # A gross error of the model would have witnesses; these are wrong meters side by side.
        counted[sizes[odd] > 3 * Loss().bar] = SHOWING
    cost = scatter(where, counted**2, grid.buses)
    is_witnessed = np.isin(np.arange(grid.buses), label[witnessed[0]]) & (cost > 0)
    troubled = np.flatnonzero(is_witnessed | (cost > PRICES["tap"]))
    # Wrong meters come singly, so a crowd says more than a large residual does.
    weight = np.bincount(where, minlength=grid.buses) + cost / (1 + cost) + _WITNESS * is_witnessed
    troubled = troubled[np.argsort(-weight[troubled], kind="stable")]
    return [np.flatnonzero(label == k) for k in troubled[:_MOST_PLACES]]
