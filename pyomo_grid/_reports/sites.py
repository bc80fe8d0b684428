"""What a report calls each bus, branch and meter, and where it stands."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Ints


class Sites:
    """A label has the name and the number, so that no two are alike. Rows are 0-based."""

    def __init__(self, net: Network) -> None:
        self.net, self._equipment = net, net._equipment
        self.ends = net._rows_of(net.branch[:, [c.F_BUS, c.T_BUS]]).T

    @cached_property
    def buses(self) -> np.ndarray:
        return _labels(self._equipment.buses["name"], "bus", self.net.bus_numbers)

    @cached_property
    def branches(self) -> np.ndarray:
        names, table = self._equipment.buses["name"].to_numpy(), self._equipment.branches
        short = np.where(names == "", self.net.bus_numbers.astype(str).astype(object), names)
        between = short[self.ends[0]] + " - " + short[self.ends[1]]
        return _labels(np.where(table["name"] == "", between, table["name"]), "branch")

    @cached_property
    def generators(self) -> np.ndarray:
        return _labels(self._equipment.generators["name"], "generator")

    @cached_property
    def is_open(self) -> np.ndarray:
        """The branches that are out of service, or end at a dead bus."""
        grid = self.net._grid
        return (grid.branch_places < 0) & ~np.isin(np.arange(len(self.net.branch)), grid.link_rows)

    def bus_labels(self, numbers: Any) -> np.ndarray:
        """A scan's switches can add buses that this network does not have."""
        rows = self.net._rows_of(numbers)
        return np.where(rows < 0, _labels([""] * len(rows), "bus", numbers), self.buses[rows])

    def rows_of(self, labels: Any) -> Ints:
        """The bus row at which each named device or switch stands, or -1."""
        found: dict[str, int] = {}
        equipment = self._equipment
        for name in ("nodes", "buses", "shunts", "loads", "generators", "switches"):
            table = getattr(equipment, name)
            nodes = table.index if name == "nodes" else table.get("node", table.get("from_node"))
            rows = self.net._rows_of(equipment._bus_of(nodes))
            found |= dict(zip(equipment._labels(name), rows, strict=True))
        return np.array([found.get(label, -1) for label in labels], int)

    def of_names(self, names: Any) -> list[str]:
        """The label of each named branch, or of a named device's bus; "" for any other name."""
        branches = dict(zip(self._equipment._labels("branches"), self.branches, strict=True))
        buses = np.append(self.buses, "")[self.rows_of(names)]
        return [branches.get(name, bus) for name, bus in zip(names, buses, strict=True)]

    def meters(self, table: pd.DataFrame) -> pd.DataFrame:
        """Each meter's `equipment` and the bus that it is `at`; `near` and `far` are bus rows."""
        bus, branch = (table[k].astype("Int64").fillna(-1).to_numpy(int) for k in ("bus", "branch"))
        near, equipment = self.net._rows_of(bus), np.empty(len(table), object)
        equipment[bus >= 0] = self.bus_labels(bus[bus >= 0])
        if (is_named := (bus < 0) & (branch < 0)).any():
            equipment[is_named] = table["equipment"].to_numpy()[is_named]
            near[is_named] = self.rows_of(equipment[is_named])
        far, on = near.copy(), branch > 0
        rows, at_to = branch[on] - 1, (table["side"].to_numpy()[on] == "to") * 1
        equipment[on] = self.branches[rows]
        near[on], far[on] = self.ends[at_to, rows], self.ends[1 - at_to, rows]
        at = np.where((bus >= 0) | (near < 0), "", self.buses[near])
        columns = {"equipment": equipment, "at": at, "near": near, "far": far}
        return pd.DataFrame(columns, table.index)


def _labels(names: Any, kind: str, numbers: Any = None) -> np.ndarray:
    numbers = range(1, len(names) + 1) if numbers is None else numbers
    pairs = zip(names, numbers, strict=True)
    return np.array(
        [f"{name} ({kind} {k})" if name else f"{kind} {k}" for name, k in pairs], object
    )
