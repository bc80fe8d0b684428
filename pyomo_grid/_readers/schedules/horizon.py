"""Everything that a schedule is given, as arrays in MW, MWh, hours and the case's money."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.equipment import DEMAND
from ...solvers.arrays import Bools, Floats, Ints, selection


@dataclass(frozen=True, eq=False)
class Demand:
    """By period: Pd and Qd of each bus row, and what the loads with a profile of their own draw."""

    p: Floats
    q: Floats
    named: Ints  # rows of the equipment's loads
    named_p: Floats
    beyond: Floats  # by bus row: the change of those named that are no part of Pd

    def during(self, span: slice) -> "Demand":
        return Demand(self.p[span], self.q[span], self.named, self.named_p[span], self.beyond[span])

    def of_loads(self, net: Network) -> Floats:
        """By period and row of the loads. Those of one bus without a profile keep their shares."""
        table = net._equipment.loads
        rows, own = net._rows_of(net._equipment._bus_of(table["node"])), table["p"].to_numpy()
        drawn = np.tile(own, (len(self.p), 1))
        drawn[:, self.named] = self.named_p
        in_pd = (table["kind"].isin(DEMAND) & table["in_service"]).to_numpy() & net._is_live_bus[
            rows
        ]
        is_named = np.isin(np.arange(len(table)), self.named)
        to_buses, free = selection(rows, len(net.bus), in_pd), in_pd & ~is_named
        left, whole = self.p - (drawn * is_named) @ to_buses, (own * free) @ to_buses
        free &= np.abs(whole[rows]) > 1e-9
        drawn[:, free] *= left[:, rows[free]] / whole[rows[free]]
        return drawn

    def at_buses(self, net: Network) -> Floats:
        """By period and live bus, less the fixed sources."""
        grid = net._grid
        rows = np.flatnonzero(net._is_live_bus)
        change = (self.p + self.beyond - net.bus[:, c.PD])[:, rows]
        return grid.load.real * net.base_mva + change @ selection(grid.bus_places[rows], grid.buses)


@dataclass(frozen=True, eq=False)
class Horizon:
    """Arrays are by period, then by running generator or by zone.

    `units` has a row for each running generator and every column of the users' table. `starts` has
    the cost of a start by `unit` (its place in `units`) and the hours off `after` which it holds.
    """

    net: Network
    times: pd.Index
    hours: Floats
    demand: Demand
    units: pd.DataFrame
    lowest: Floats
    highest: Floats
    is_variable: Bools  # the units whose `highest` is a profile
    is_committed: Bools
    starts: pd.DataFrame
    storage: pd.DataFrame
    reserve: pd.DataFrame  # a column for each zone
    zones: Bools  # by zone and unit
    shed_price: float | None = None
    step_before: float | None = None  # the hours since the `initial` outputs, if not one period

    def during(self, span: slice, **changes: Any) -> "Horizon":
        parts = {
            name: getattr(self, name)[span] for name in ("times", "hours", "lowest", "highest")
        }
        parts |= {"demand": self.demand.during(span), "reserve": self.reserve.iloc[span]}
        return replace(self, **parts | changes)

    @property
    def clock(self) -> Floats:
        """The hours from the beginning to each period's start, and then to the end."""
        return np.append(0.0, np.cumsum(self.hours))

    @property
    def steps(self) -> Floats:
        """The hours since the start of the period before, over which a unit may ramp."""
        return np.append(self.step_before or self.hours[0], self.hours[:-1])

    def unit(self, column: str) -> Floats:
        return self.units[column].to_numpy(float)
