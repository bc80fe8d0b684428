"""A branch's limits: of apparent power, current or real power, at each end and in three sets."""

from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ...solvers.arrays import Floats, Ints
from . import columns as c
from .fields import CURRENT, MVA, MW, RATINGS, own_table

# Rows of the field, for the same limit at both ends.
PLAIN: tuple[float, ...] = (MVA, MVA, *[1.0] * 6)
CURRENTS: tuple[float, ...] = (CURRENT, CURRENT, *[1.0] * 6)


class Ratings(NamedTuple):
    """By end and branch. `sizes` are NaN for none, and a current's is in MVA at 1 per unit."""

    sizes: Floats
    kinds: Ints

    @staticmethod
    def of(net: Any, column: int = c.RATE_A) -> "Ratings":
        """Where a branch has no emergency rating, rate A holds."""
        count, given = len(net.branch), own_table(net, RATINGS)
        if len(given) > count or (given < 0).any() or not np.isin(given[:, :2], range(3)).all():
            raise InputError(
                f"{net.origin.source}: {RATINGS} needs two kinds and six factors for each branch"
            )
        used = np.where(net.branch[:, column] > 0, column, c.RATE_A)
        rates, shares = net.branch[np.arange(count), used], np.ones((2, count))
        kinds, rows = np.full((2, count), MVA), np.arange(len(given))
        kinds[:, rows] = given[:, :2].T
        shares[:, rows] = given[rows, 2 * (used[rows] - c.RATE_A) + np.array([[2], [3]])]
        shares[:, ~shares.any(axis=0)] = 1.0
        return Ratings(np.where((rates > 0) & (shares > 0), rates * shares, np.nan), kinds)

    def take(self, rows: Ints) -> "Ratings":
        return Ratings(self.sizes[:, rows], self.kinds[:, rows])

    def loading(self, flows: Any, vm: Floats) -> Floats:
        """Of each branch, from the MVA into its ends and the voltages there."""
        with np.errstate(all="ignore"):
            sizes = np.abs(np.where(self.kinds == MW, flows.real, flows))
            sizes = np.where((self.kinds == CURRENT) & (sizes > 0), sizes / vm, sizes)
            return np.fmax(*(sizes / self.sizes))


def end_voltages(net: Any, vm: Floats) -> Floats:
    """By end and branch row, from the magnitudes of the live buses."""
    rows = net._rows_of(net.branch[:, [c.F_BUS, c.T_BUS]].T)
    return np.append(vm, np.nan)[net._grid.bus_places[rows]]
