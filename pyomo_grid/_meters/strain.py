"""Readings that no state of a grid gives. No figure has a base."""

from dataclasses import dataclass

import numpy as np

from .._network.states import HIGHEST
from ..solvers.arrays import Bools, Floats, scatter
from .kinds import IS_CARRIED, ON_BRANCH
from .measurements import Meters

WILD = 100.0  # sigmas of error
_READABLE = 0.3, 1.7  # per unit; a gross error on top of a grid's voltages stays within this
_MOST_POWER = 1.5  # times the admittance that carries it


@dataclass(frozen=True)
class Reach:
    """For each reading, the admittances behind it; 1 for a meter of the state itself."""

    total: Floats
    weakest: Floats
    shunt: Floats
    is_carried: Bools  # a power or a current's size

    @staticmethod
    def of(meters: Meters) -> "Reach":
        grid, kind = meters.grid, meters.table.kind
        ends = np.concatenate([grid.start, grid.end])
        series = np.tile(np.abs(grid.series) / np.minimum(grid.tap, 1.0) ** 2, 2)
        shunts = np.tile(np.abs(grid.from_shunt) + np.abs(grid.to_shunt), 2)
        weakest = np.full(grid.buses, np.inf)
        np.minimum.at(weakest, ends, series)
        # Sites are branch ends, then buses, then one for all meters of the state.
        site = np.where(IS_CARRIED[kind], meters.site + len(ends) * ~ON_BRANCH[kind], -1)
        at_bus = scatter(ends, shunts, grid.buses) + np.abs(grid.shunt)
        return Reach(
            np.concatenate([series, scatter(ends, series, grid.buses), [1.0]])[site],
            np.concatenate([series, weakest, [1.0]])[site],
            np.concatenate([shunts, at_bus, [0.0]])[site],
            IS_CARRIED[kind],
        )


def impossible_readings(meters: Meters, reach: Reach) -> Bools:
    """Wild values that no state of a grid gives, even allowing for their sigmas."""
    value, slack = meters.value, 6 * meters.sigma
    most = _MOST_POWER * reach.total + HIGHEST**2 * reach.shunt
    too_much = reach.is_carried & (np.abs(value) - slack > most)
    off_scale = (value + slack < _READABLE[0]) | (value - slack > _READABLE[1])
    # On a very weak branch an ordinary gross error is impossible too, and WLAV copes with that.
    is_wild = np.abs(value - meters.of_kind("vm")) > WILD * meters.sigma
    return (too_much | (meters.of_kind("vm") & off_scale)) & is_wild & (meters.sigma > 0)
