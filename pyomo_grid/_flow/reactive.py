"""When a bus's generators meet their reactive limit, and when they leave it."""

from typing import Any

import numpy as np

from .._network.tables.case import Network
from ..solvers.arrays import Bools, Floats, Ints
from .flow import case_state

SLIGHT = 1e-7  # of a voltage, or of the usual power
_RELEASES = 3  # after that many a generator stays at its limit, or the rounds might never end


def limited_setpoints(net: Network) -> Floats:
    """By live bus. A solved case has the stored voltage in `gen`, which is not the setpoint of a
    unit that stands at its limit. Taken for one, it would let the unit leave the limit too soon.
    """
    grid = net._grid
    setpoints = case_state(net)[: grid.buses]
    if net.equipment:
        table, stored = net._equipment.generators.iloc[grid.gen_rows], setpoints[grid.gen_bus]
        own = table["setpoint"].to_numpy()
        is_held = (
            grid.gen_controls & (np.abs(stored - grid.case_vm[grid.gen_bus]) < SLIGHT) & (own > 0)
        )
        is_held &= (table["regulated_bus"].to_numpy() < 0) & ~grid.is_slack[grid.gen_bus]
        setpoints[grid.gen_bus[is_held]] = own[is_held]
    return setpoints


def switched(
    at_limit: Ints,
    releases: Ints,
    is_free: Bools,
    given: Floats,
    limits: tuple[Floats, Floats],
    wanted: Floats,
    slight: float,
) -> Any:
    """Hold what is beyond its limit. If nothing is, release what the voltage calls back.

    Rows are buses, and columns may be flows. `at_limit` is 1 at the most and -1 at the least, and
    `wanted` has the sign in which the output would move. This counts the `releases` in place.
    """
    low, high = limits
    beyond = is_free * ((given > high + slight) * 1 - (given < low - slight))
    released = (at_limit * wanted < -SLIGHT) & (releases < _RELEASES)
    released &= (high > low) & ~beyond.any(axis=0)
    releases += released
    return np.where(released, 0, at_limit + beyond)
