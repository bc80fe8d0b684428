"""The tables of generators and of storage."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..readings.form import Form
from .places import find_place
from .records import Column, Records, read_records, with_defaults
from .sources import framed

_ANY = -np.inf
COMMITMENT = {
    "min_up": Column("h", 0.0),
    "min_down": Column("h", 0.0),
    "initial_status": Column("h", np.nan, _ANY, True),
    "must_run": Column("", 0.0),
    "startup_cost": Column("$"),
    "shutdown_cost": Column("$"),
    "cold_startup_cost": Column("$"),
    "cold_after": Column("h"),
    "startup_ramp": Column("MW", np.inf, 0.0, True),
    "shutdown_ramp": Column("MW", np.inf, 0.0, True),
}
UNIT_COLUMNS = {
    "ramp": Column("MW/h", np.inf, 0.0, True),
    "ramp_up": Column("MW/h", np.nan, 0.0, True),
    "ramp_down": Column("MW/h", np.nan, 0.0, True),
    "initial": Column("MW", np.nan, _ANY),
    "energy": Column("MWh", np.inf, 0.0, True),
    "min_p": Column("MW", np.nan, _ANY),
    "max_p": Column("MW", np.nan, _ANY),
    "cost": Column("$/MWh", np.nan, _ANY),
    "renewable": Column("", 0.0),
    "curtailment_cost": Column("$/MWh", 0.0),
    "reserve": Column("MW", np.nan, 0.0, True),
    "reserve_cost": Column("$/MWh", 0.0),
    "zone": Column(None, ""),
} | COMMITMENT
STORAGE_COLUMNS = {
    "bus": Column(None, ""),
    "power": Column("MW"),
    "energy": Column("MWh"),
    "initial": Column("MWh"),
    "efficiency": Column("share", 1.0),
    "final": Column("MWh"),
    "min_energy": Column("MWh", 0.0),
    "cost": Column("$/MWh", 0.0),
}


def read_units(net: Network, source: Any, form: Form, commit: bool) -> tuple[Network, pd.DataFrame]:
    """The network with the table's limits and costs, and a row for each running generator."""
    running = net._grid.gen_rows
    if isinstance(source, Mapping):
        others = [key for key in source if str(key).split(" (")[0] not in UNIT_COLUMNS]
        is_shared = all(map(np.isscalar, source.values()))
        if is_shared and others:
            raise InputError(
                f"units: {others[0]!r} is no column; those known are {', '.join(UNIT_COLUMNS)}"
            )
        source = framed("units", source, not others, running + 1 if is_shared else None)
    records = read_records(
        pd.DataFrame() if source is None else source, "units", UNIT_COLUMNS, form
    )
    frame = records.frame
    places = [
        find_place(net, label, "generators", records.at(k)) for k, label in enumerate(frame.index)
    ]
    records.refuse(np.array([p.kind != "generators" for p in places]), "that is no generator")
    rows = pd.Index([place.row for place in places], int)
    records.refuse(rows.duplicated(), "this generator has an earlier row")
    _check(net, records, rows.to_numpy(), commit)
    if len(idle := rows.difference(running)):
        warn(
            f"{records.sheet.source}: generator {listed(idle + 1)} is out of service, so it is not "
            "scheduled; net.edit(close=...) puts one in service"
        )
    given = [word for word in COMMITMENT if frame[word].notna().any()]
    if given and not commit:
        warn(f"{records.sheet.source}: {listed(given)} is not used without commit=True")
    table = with_defaults(frame.set_axis(rows).reindex(running), UNIT_COLUMNS)
    return _with_limits_and_costs(net, table), completed(net, table)


def _check(net: Network, records: Records, rows: Any, commit: bool) -> None:
    table = records.frame
    low, high = (
        np.where(table[word].isna(), net.gen[rows, k], table[word])
        for word, k in (("min_p", c.PMIN), ("max_p", c.PMAX))
    )
    initial, status = table["initial"], table["initial_status"]
    is_limited = table[["min_p", "max_p"]].notna().any(axis=1)
    for broken, cause in (
        (is_limited & (low > high), "min_p is above max_p"),
        (initial > 2 * np.maximum(high, 0) + 1, "initial is far above the generator's maximum"),
        (~table["must_run"].fillna(0).isin((0, 1)), "must_run is true or false"),
        (~table["renewable"].fillna(0).isin((0, 1)), "renewable is true or false"),
        (status == 0, "initial_status is the hours on, or minus the hours off, and cannot be 0"),
        (commit & (status < 0) & (initial > 0), "the unit starts off, yet has an initial output"),
        (
            commit & (table["must_run"] == 1) & (status < 0) & (-status < table["min_down"]),
            "the unit must run, yet has to stay off for its min_down",
        ),
        (
            table["cold_after"].isna() != table["cold_startup_cost"].isna(),
            "cold_after and cold_startup_cost go together",
        ),
        (table["cold_startup_cost"] < table["startup_cost"], "a cold start cannot cost less"),
    ):
        records.refuse(broken.to_numpy(), cause)


def completed(net: Network, table: pd.DataFrame) -> pd.DataFrame:
    """With the defaults that follow from other columns, or from the case."""
    rows, costs = net._grid.gen_rows, net.gencost
    has_costs = costs is not None and len(costs) >= len(net.gen) and costs.shape[1] > c.SHUTDOWN
    own = costs[rows] if costs is not None and has_costs else np.zeros((len(rows), c.COST))
    is_off = (table["initial"] == 0) & (table["min_p"].fillna(_column(net, c.PMIN)) > 0)
    defaults = {
        "ramp_up": table["ramp"],
        "ramp_down": table["ramp"],
        "startup_cost": pd.Series(own[:, c.STARTUP], rows),
        "shutdown_cost": pd.Series(own[:, c.SHUTDOWN], rows),
        "initial_status": pd.Series(np.where(is_off, -np.inf, np.inf), rows),
    }
    return table.fillna(defaults)


def _column(net: Network, column: int) -> pd.Series:
    return pd.Series(net.gen[:, column])


def _with_limits_and_costs(net: Network, table: pd.DataFrame) -> Network:
    changes = {}
    if table[["min_p", "max_p"]].notna().any(axis=None):
        changes["gen"] = gen = net.gen.copy()
        for word, column in (("min_p", c.PMIN), ("max_p", c.PMAX)):
            gen[table.index, column] = table[word].fillna(_column(net, column))
    prices = table["cost"].dropna()
    if net.gencost is None:
        moves = changes.get("gen", net.gen)[table.index][:, [c.PMIN, c.PMAX]].any(axis=1)
        if len(unpriced := table.index[moves].difference(prices.index)):
            raise InputError(
                f"{net.origin.source}: the case has no costs; give generator "
                f"{listed(unpriced + 1)} a 'cost' in units"
            )
    if len(prices) and (net.gencost is None or len(net.gencost) >= len(net.gen)):
        free = np.tile([c.POLYNOMIAL, 0.0, 0.0, 0.0], (len(net.gen), 1))
        costs = free if net.gencost is None else net.gencost
        costs = np.pad(costs, ((0, 0), (0, max(c.COST + 2 - costs.shape[1], 0))))
        costs[prices.index, c.COST :] = 0.0
        costs[prices.index, c.MODEL], costs[prices.index, c.NCOST] = c.POLYNOMIAL, 2
        costs[prices.index, c.COST] = prices
        changes["gencost"] = costs
    return net.replace(**changes) if changes else net


def start_costs(units: pd.DataFrame) -> pd.DataFrame:
    """As `Horizon.starts`."""
    places = np.arange(len(units))
    hot = pd.DataFrame({"unit": places, "after": 0.0, "cost": units["startup_cost"].to_numpy()})
    cold = hot.assign(
        after=units["cold_after"].to_numpy(),
        cost=np.maximum(units["cold_startup_cost"].to_numpy(), hot["cost"]),
    )
    return pd.concat([hot, cold]).dropna().sort_values("unit", kind="stable", ignore_index=True)


def read_storage(net: Network, source: Any, form: Form) -> pd.DataFrame:
    """With `place`, the live bus of each store."""
    if isinstance(source, Mapping):
        is_by_column = "bus" in source
        source = framed(
            "storage", source, is_by_column, [0] if np.isscalar(source.get("bus")) else None
        )
    source = pd.DataFrame() if source is None else source
    records = read_records(source, "storage", STORAGE_COLUMNS, form)
    table = with_defaults(records.frame, STORAGE_COLUMNS)
    for word in ("bus", "power", "energy"):
        records.refuse((table[word].isna() | (table[word] == "")).to_numpy(), f"{word} is missing")
    table = table.fillna({"initial": table["min_energy"]})
    table = table.fillna({"final": table["initial"]})
    places = [find_place(net, bus, "buses", records.at(k)) for k, bus in enumerate(table["bus"])]
    records.refuse(np.array([place.kind != "buses" for place in places]), "that is no bus")
    rows = np.array([place.row for place in places], int)
    table = table.assign(bus=net.bus_numbers[rows], place=net._grid.bus_places[rows])
    efficiency, levels = table["efficiency"], table[["initial", "final", "min_energy"]]
    for broken, cause in (
        (table.index.duplicated(), "this name has an earlier row"),
        (table["place"] < 0, "that bus is dead"),
        ((efficiency <= 0) | (efficiency > 1), "efficiency is a share above 0 and at most 1"),
        (
            levels.max(axis=1) > table["energy"],
            "initial, final and min_energy cannot exceed energy",
        ),
    ):
        records.refuse(np.asarray(broken), cause)
    return table.rename_axis("storage")
