"""pandapower's wards: a load with a shunt, and in an extended ward also a source."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..tables.case import Network
from ..tables.fields import WARDS, own_table


def ward_part(load: str, part: str) -> str:
    """The id of a ward's "shunt" or "source". Any other load has none, and gives ""."""
    found = re.fullmatch(r"(x?ward) (\d+)", load)
    return f"{found[1]} {part} {found[2]}" if found else ""


def with_metered_wards(net: Network, shunts: pd.DataFrame) -> Network:
    """A bus's meter sees its wards' shunts, so a change from these `shunts` is noted for it."""
    new = net._equipment
    change = _admittances(new.shunts) - _admittances(shunts)
    rows = shunts["id"].str.match(r"x?ward shunt ").to_numpy(bool) & change.any(axis=1)
    if not rows.any():
        return net
    buses = new.buses.set_index("node")["bus"][shunts["node"][rows]]
    added = np.column_stack([buses, change[rows], np.zeros(rows.sum())])
    return net.replace(extras={**net.extras, WARDS: np.vstack([own_table(net, WARDS), added])})


def _admittances(shunts: pd.DataFrame) -> Any:
    return shunts[["g", "b"]].to_numpy(float) * shunts[["in_service"]].to_numpy(float)
