"""The steps of tap changers and switched shunts, and a network with those moved."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...solvers.arrays import Floats, Ints
from ..tables import columns as c
from ..tables.case import Network
from ..tables.equipment import Equipment


def ratio_steps(net: Network, moves: str = "ratio") -> dict[int, pd.DataFrame]:
    """By 0-based branch row, the rising steps of each tap changer that moves a ratio (or shift)."""
    if not net.equipment:
        return {}
    taps, steps = net.equipment.taps, net.equipment.tap_steps
    mine = steps[steps["branch"].isin(taps["branch"][taps["moves"] == moves])]
    return {row - 1: table for row, table in mine.sort_values(moves).groupby("branch")}


def switched_shunts(net: Network) -> pd.DataFrame:
    """The live shunts that have steps, with their bus's `row` and its `place` in the grid."""
    table = net._equipment.shunts
    rows = net._rows_of(net._equipment._bus_of(table["node"]))
    table = table.assign(row=rows, place=np.append(net._grid.bus_places, -1)[rows])
    has_steps = np.array([len(steps or ()) > 1 for steps in table["steps"]], bool)
    return table[has_steps & table["in_service"] & (table["place"] >= 0)]


def with_shunts(net: Network, shunts: Ints, mvar: Floats) -> Network:
    """With these rows of the equipment's shunts at other values."""
    table = net._equipment.shunts.copy()
    table.loc[shunts, "b"] = mvar
    return net.replace(equipment=replace(net._equipment, shunts=table))


def with_bus_shunts(net: Network, equipment: Equipment, mvar: Floats) -> Equipment:
    """The equipment, with each bus's change to these totals on its switched shunts in turn."""
    table, left = equipment.shunts.copy(), mvar - net.bus[:, c.BS]
    for one in switched_shunts(net).itertuples():
        row, steps = net._grid.bus_rows[one.place], np.array(one.steps)
        wanted = np.clip(one.b + left[row], steps.min(), steps.max())
        table.loc[one.Index, "b"], left[row] = wanted, left[row] + one.b - wanted
    return replace(equipment, shunts=table)
