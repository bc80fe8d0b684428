"""Residuals that point to the network model rather than to the meters.

A wrong meter's residual stands alone. A wrong model leaves residuals that still obey Kirchhoff's
current law: the same power is missing on a branch and in the injections at both its ends.
"""

from typing import NamedTuple

import numpy as np

from .._network import columns as c
from .._network.case import Network
from .._network.grid import components
from ..solvers.arrays import Bools, Floats, Ints, scatter
from .kinds import KINDS, ON_BRANCH
from .measurements import Meters
from .strain import WILD

ODD, _SHOWING = 4.0, 3.0  # sigmas: a residual that needs a cause, and one that can bear it out
_ALIKE = 2.5  # the largest ratio of two residuals that agree
_CROWD = 4  # odd residuals at one place, which need no agreement
_MILD, _STRAINED = 5.0, 45.0  # the most sigmas that count, and the sum of their squares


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
        shown = np.where(np.abs(residual) > _SHOWING * sigma, residual, 0.0)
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


def _strained_transformers(meters: Meters, sizes: Floats) -> Ints:
    """Their ends. A small error of a tap leaves a few mild residuals, in no fixed pattern."""
    grid, kind = meters.grid, meters.table.kind
    rows = np.flatnonzero((sizes > _SHOWING) & (sizes < 3 * _MILD))
    rows = rows[np.array([one.half == "magnitude" for one in KINDS])[kind[rows]]]
    on_branch, strain = ON_BRANCH[kind[rows]], np.minimum(sizes[rows], _MILD) ** 2
    on = meters.site[rows[on_branch]] % max(grid.branches, 1)
    buses = np.concatenate([meters.buses[rows[~on_branch]], grid.start[on], grid.end[on]])
    at_bus = scatter(
        buses, np.append(strain[~on_branch], np.tile(strain[on_branch], 2)), grid.buses
    )
    own = scatter(on, strain[on_branch], grid.branches)
    strained = at_bus[grid.start] + at_bus[grid.end] - own > _STRAINED
    strained &= (own > ODD**2) | ~_is_metered(meters)
    strained &= meters.net.branch[grid.branch_rows, c.TAP] != 0
    return np.array([grid.start[strained], grid.end[strained]])


def _is_metered(meters: Meters) -> Bools:
    on = meters.site[ON_BRANCH[meters.table.kind] & meters.is_read] % max(meters.grid.branches, 1)
    return np.bincount(on, minlength=meters.grid.branches) > 0


def troubled_places(meters: Meters, residual: Floats) -> list[Ints]:
    """Groups of live buses around which the model may be wrong, the most troubled first."""
    grid, found = meters.grid, Agreement.of(meters, residual)
    is_whole = (found.agreeing >= np.clip(found.present, 2, 3)).any(axis=0)
    witnessed = found.ends[:, is_whole | np.isin(found.rows, found.plain_rows)]
    sizes = np.nan_to_num(np.abs(residual) / _sigma(meters))
    odd = np.flatnonzero(sizes > ODD)
    on = meters.site[odd[ON_BRANCH[meters.table.kind[odd]]]] % max(grid.branches, 1)
    witnessed = np.hstack([witnessed, _strained_transformers(meters, sizes)])
    label = components(grid.buses, *np.hstack([witnessed, [grid.start[on], grid.end[on]]]))
    where = label[meters.buses[odd]]
    troubled = np.union1d(label[witnessed[0]], np.flatnonzero(np.bincount(where) >= _CROWD))
    weight = scatter(where, np.log(np.minimum(sizes[odd], WILD) / _SHOWING), grid.buses)
    troubled = troubled[np.argsort(-weight[troubled], kind="stable")]
    return [np.flatnonzero(label == k) for k in troubled if weight[k]]
