"""Loads and shunts, summed into the bus table and into the fields beside it."""

from typing import Any

import numpy as np
import pandas as pd

from ...solvers.arrays import Floats, Ints, scatter
from . import columns as c
from .equipment import DEMAND, Equipment
from .grid import OCCUPIED, SOURCES, ZIP

SUMMED = slice(c.PD, c.BS + 1)


def totals(bus: Floats, equipment: Equipment) -> Floats:
    """Pd, Qd, Gs and Bs, as the equipment gives them."""
    loads = equipment.loads[equipment.loads["kind"].isin(DEMAND)]
    demand = _sums(bus, equipment, loads, "p", "q")
    return np.hstack([demand, _sums(bus, equipment, equipment.shunts, "g", "b")])


def own_fields(bus: Floats, equipment: Equipment, extras: Any) -> dict[str, Any]:
    """`extras`, with the fields that follow from the loads."""
    loads, numbers = equipment.loads, bus[:, [c.BUS_I]]
    is_demand = loads["kind"].isin(DEMAND)
    sums = _sums(
        bus, equipment, loads[is_demand].assign(one=1.0), "p", "q", "ip", "iq", "yp", "yq", "one"
    )
    whole = np.tile(sums[:, :2], 2)
    shares = np.divide(sums[:, 2:6], whole, out=np.zeros_like(whole), where=whole != 0)
    others = loads.assign(dc=loads["p"] * (loads["kind"] == "dc"), one=1.0)[~is_demand]
    given = -_sums(bus, equipment, others, "p", "q", "dc", "one")
    idle = (sums[:, 6] > 0) & ~bus[:, [c.PD, c.QD]].any(axis=1)
    made = {
        ZIP: np.hstack([numbers, shares])[shares.any(axis=1)],
        SOURCES: np.hstack([numbers, given[:, :3] + 0.0])[given[:, 3] != 0],
        OCCUPIED: numbers[idle],
    }
    kept = {key: value for key, value in extras.items() if key not in made or not len(loads)}
    return kept | {key: rows for key, rows in made.items() if len(rows)}


def bus_rows(bus: Floats, equipment: Equipment, nodes: Any) -> Ints:
    return pd.Index(bus[:, c.BUS_I]).get_indexer(equipment._bus_of(nodes).astype(float))


def _sums(bus: Floats, equipment: Equipment, devices: pd.DataFrame, *columns: str) -> Floats:
    rows = bus_rows(bus, equipment, devices["node"])
    counts = (
        devices["in_service"].to_numpy(bool) & (rows >= 0) & (bus[rows, c.BUS_TYPE] != c.ISOLATED)
    )
    sums = [scatter(rows[counts], devices[k].to_numpy(float)[counts], len(bus)) for k in columns]
    return np.column_stack(sums)
