"""What a pandapower network holds that its converter leaves out."""

import json
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import listed, warn
from ...solvers.arrays import Floats, Ints
from ..ledger import departures
from .columns import MEANINGS, TABLES, WARNED_TABLES
from .controls import FLEXIBLE, is_controllable, is_flexible

_INJECTORS = ["load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen"]
_INJECTORS += ["ward", "xward", "gen", "ext_grid"]


def _in_service(net: Any, name: str) -> pd.DataFrame:
    table = net.get(name, pd.DataFrame())
    return table[table["in_service"].to_numpy(bool)] if "in_service" in table else table


def occupied_buses(net: Any) -> Ints:
    """The buses at which something draws or gives power, whatever it is set to now."""
    ends = [(name, "bus") for name in _INJECTORS] + [("dcline", "from_bus"), ("dcline", "to_bus")]
    buses = [np.asarray(_in_service(net, name).get(column, []), int) for name, column in ends]
    return np.unique(np.concatenate(buses))


def bus_positions(net: Any) -> Floats:
    """Rows of (bus, x, y), from `bus.geo` or else from the older `bus_geodata`."""
    older = pd.DataFrame(net.get("bus_geodata")).reindex(columns=["x", "y"])
    older = older[~older.index.duplicated()].reindex(net.bus.index)
    places = older.apply(pd.to_numeric, errors="coerce").to_numpy(float, copy=True)
    for row, geo in enumerate(net.bus.get("geo", ())):
        # No calculation needs a place, so a cell that is no GeoJSON is passed over.
        with suppress(TypeError, ValueError, LookupError):
            shape = json.loads(geo) if isinstance(geo, str) else geo
            points = np.array(shape["coordinates"], float, ndmin=2)  # a busbar is a line
            places[row] = points[:, [0, 1]].mean(axis=0)
    return np.column_stack([net.bus.index, places])[np.isfinite(places).all(axis=1)]


def warn_of_dropped_data(net: Any, where: str) -> None:
    places: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for name, columns in TABLES.items():
        for column, rows in departures(_in_service(net, name), columns).items():
            places[MEANINGS[column]][name] += rows
    for name, what in WARNED_TABLES.items():
        if len(rows := _in_service(net, name).index):
            places[what][name] += rows.tolist()
    found = [
        f"{what}, of " + " and ".join(f"{k} {listed(sorted(set(v)), 4)}" for k, v in own.items())
        for what, own in places.items()
    ]
    moving = {f"{name} {k}" for name in FLEXIBLE for k in net[name].index[is_flexible(net[name])]}
    loads, plants = (_in_service(net, name) for name in ("load", "sgen"))
    if len(rows := loads.index[is_controllable(loads) & ~is_flexible(loads)]):
        found.append(f"controllability, of the voltage-dependent load {listed(rows, 4)}")
    q, low, high = plants.reindex(columns=["q_mvar", "min_q_mvar", "max_q_mvar"]).to_numpy(float).T
    if len(rows := plants.index[(q < low) | (q > high)]):
        found.append(f"reactive limits in a power flow, which sgen {listed(rows, 4)} is beyond")
    for name in ("poly_cost", "pwl_cost"):
        table = net.get(name, pd.DataFrame(columns=["et", "element"]))
        is_moving = (table["et"].astype(str) + " " + table["element"].astype(str)).isin(moving)
        is_moving |= table["et"].isin(["gen", "ext_grid"])
        others = table.index[~is_moving | (table.get("power_type", "p") == "q")]
        found += [
            f"costs of what stays constant or is reactive, in {name} {listed(others, 4)}"
        ] * bool(len(others))
    if options := net.get("user_pf_options"):
        found.append(f"the power-flow options {listed(options)}")
    if found:
        warn(f"{where}: not converted: {'; '.join(found)}")
