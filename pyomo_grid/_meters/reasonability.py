"""Reasonability limits: readings that no state of a grid gives. No figure has a base."""

from typing import Any

import numpy as np

from .._network.physics.states import HIGHEST
from ..solvers.arrays import Bools, Floats, scatter
from .kinds import IS_CARRIED, ON_BRANCH
from .loss import GROSS

_READABLE = 0.7  # per unit off the usual voltage; even with a gross error, a reading is within it
_MOST_POWER = 1.5  # times the admittance that carries it


def most_carried(meters: Any) -> Floats:
    """For each meter of a power or a current, the most that the admittances behind it carry."""
    grid, kind = meters.grid, meters.table.kind
    ends = np.concatenate([grid.start, grid.end])
    series = np.abs(grid.series) / np.minimum(grid.tap, 1.0) ** 2
    shunts = np.abs(grid.from_shunt) + np.abs(grid.to_shunt)
    most = np.tile(_MOST_POWER * series + HIGHEST**2 * shunts, 2)
    at_bus = scatter(ends, most, grid.buses) + HIGHEST**2 * np.abs(grid.shunt)
    # Sites are branch ends, then buses, then one for all meters of the state.
    site = np.where(IS_CARRIED[kind], meters.site + len(ends) * ~ON_BRANCH[kind], -1)
    return np.concatenate([most, at_bus, [np.inf]])[site]


def impossible_readings(meters: Any) -> Bools:
    """Values that no state of a grid gives, even allowing for their sigmas."""
    value, slack, is_vm = meters.value, 6 * meters.sigma, meters.of_kind("vm")
    too_much = np.abs(value) - slack > meters.most_carried
    gap = np.abs(value - meters.usual_vm)
    off_scale = gap - slack > _READABLE
    # On a very weak branch an ordinary gross error is impossible too, and WLAV copes with that.
    is_gross = gap > GROSS * meters.sigma
    out = (too_much | (is_vm & off_scale)) & is_gross & (meters.sigma > 0)
    idle = meters.idle_ammeters
    out[idle] = value[idle] + slack[idle] < 0
    return out
