"""What every result has: a verdict, and tables of buses and branches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._notebook import Summarized
from ...solvers.arrays import Floats, Ints, positions
from ...solvers.status import Status
from ..physics.ac import Physics
from ..tables import columns as c
from ..tables.case import Network
from ..tables.grid import Grid
from ..tables.ratings import Ratings, end_voltages
from ..tables.wiring import Shares


class Table:
    """A field that takes a DataFrame, or a function that makes it when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type | None = None) -> pd.DataFrame:
        if result is None:
            raise AttributeError(self._name)  # tells the dataclass that there is no default
        if callable(table := vars(result)[self._name]):
            table = vars(result)[self._name] = table()
        return table

    def __set__(self, result: Any, table: pd.DataFrame | Callable[[], pd.DataFrame]) -> None:
        vars(result)[self._name] = table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Summarized):
    """Dead buses have `energized` False and NaN voltages; dead branches carry 0.

    `status` is in words, with causes; `termination` is the same as a `pg.solvers.Status`.
    """

    converged: bool
    status: str
    termination: Status = Status.ERROR
    iterations: int
    losses_mw: float
    buses: pd.DataFrame = Table()
    branches: pd.DataFrame = Table()
    network: Network = field(repr=False)
    _state: Any = None

    @property
    def switches(self) -> pd.DataFrame:
        """Each switch's state, and the MW and Mvar that enter it at its from end."""
        return self._state.switches()

    @property
    def loads(self) -> pd.DataFrame:
        """What each load, converter and boundary draws."""
        return self._state.loads()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.network.name}: {self.status}>"

    def __getstate__(self) -> dict[str, Any]:
        """With its tables made, which a reader would otherwise have to make."""
        return {name: getattr(self, name) for name in vars(self)}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        """Unlike `dataclasses.replace` and pickling, this leaves the tables unmade."""
        result = object.__new__(cls)
        vars(result).update(fields)
        return result

    def _with(self, **changes: Any) -> Self:
        return self._from_fields(vars(self) | changes)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the result, by name."""
        found = {name.lstrip("_"): getattr(self, name) for name in vars(self)}
        if self.network.equipment and self._state:
            found |= {"loads": self.loads, "switches": self.switches}
        return {k: v for k, v in found.items() if isinstance(v, pd.DataFrame)}

    def summary(self) -> dict[str, Any]:
        """The result's single values, ready for JSON."""
        plain = {k: v for k, v in vars(self).items() if isinstance(v, bool | int | float | str)}
        return {"case": self.network.name, "objective": None} | plain


def spread(values: Any, rows: Ints, size: int, dead: Any = np.nan) -> Any:
    """Values of live elements, at their rows in the case."""
    out = np.full(size, dead)
    out[rows] = values
    return out


def at_every_bus(grid: Grid, values: Floats) -> Floats:
    """A value for each live bus, at each row of the case that stands for it; NaN elsewhere."""
    return np.where(grid.bus_places >= 0, values[grid.bus_places], np.nan)


def numbered(count: int, name: str) -> pd.RangeIndex:
    return pd.RangeIndex(1, count + 1, name=name)


@dataclass(frozen=True, eq=False)
class State:
    """What a result's tables are made from. By live element, in MVA and radians."""

    net: Network
    vm: Floats
    va: Floats
    flows: Any
    injections: Any
    taps: Floats
    outputs: Any = None  # of the running generators in per unit, where they are known
    known: Callable[[], Any] | None = None  # readings inside the buses, for `Wiring.shares`
    is_whole = True

    @cached_property
    def shares(self) -> Shares:
        wiring = self.net._wiring
        schedule = wiring.at(self.vm)
        if self.outputs is not None:
            schedule[self.net._grid.gen_rows] = self.outputs * self.net.base_mva
        if not np.isfinite(self.flows).all():
            return Shares(schedule * np.nan, wiring.is_closed * np.nan + 0j)
        return wiring.shares(self.vm, self.flows, schedule, self.known and self.known())

    @property
    def link_flows(self) -> Any:
        if not len(rows := self.net._grid.link_rows):
            return np.zeros(0, complex)
        is_tie = self.net._equipment.branches["tie"].to_numpy()[rows]
        return np.where(is_tie, np.nan, self.shares.links[: len(rows)])

    def buses(self) -> pd.DataFrame:
        net, grid = self.net, self.net._grid
        injections = spread(self.injections, grid.bus_rows, len(net.bus), complex(np.nan, np.nan))
        if len(grid.link_rows):
            linked = np.unique(net._rows_of(net.branch[grid.link_rows][:, [c.F_BUS, c.T_BUS]]))
            sums = np.zeros(len(net.bus), complex)
            np.add.at(sums, net._wiring.rows, self.shares.devices)
            injections[linked] = sums[linked]
        columns = {
            "vm": at_every_bus(grid, self.vm),
            "va": at_every_bus(grid, np.degrees(self.va)),
            "p": injections.real,
            "q": injections.imag,
            "energized": grid.bus_places >= 0,
        }
        return named(pd.DataFrame(columns, pd.Index(net.bus_numbers, name="bus")), net, "buses")

    def branches(self) -> pd.DataFrame:
        net, grid, count = self.net, self.net._grid, len(self.net.branch)
        at_from, at_to = (spread(s, grid.branch_rows, count, 0j) for s in np.split(self.flows, 2))
        at_from[grid.link_rows], at_to[grid.link_rows] = self.link_flows, -self.link_flows
        loading = Ratings.of(net).loading(np.array([at_from, at_to]), end_voltages(net, self.vm))
        columns = {
            "from_bus": net.branch[:, c.F_BUS].astype(np.int64),
            "to_bus": net.branch[:, c.T_BUS].astype(np.int64),
            "p_from": at_from.real,
            "q_from": at_from.imag,
            "p_to": at_to.real,
            "q_to": at_to.imag,
            "tap": self.taps,
            "loading": loading,
            "in_service": (grid.branch_places >= 0) | (positions(grid.link_rows, count) >= 0),
        }
        return named(pd.DataFrame(columns, numbered(count, "branch")), net, "branches")

    def switches(self) -> pd.DataFrame:
        equipment = self.net._equipment
        table, flows = equipment.switches, self.shares.links[len(self.net._grid.link_rows) :]
        columns = {
            "from_bus": equipment._bus_of(table["from_node"]),
            "to_bus": equipment._bus_of(table["to_node"]),
            "closed": table["closed"].to_numpy(),
            "p": flows.real,
            "q": flows.imag,
            "name": equipment._labels("switches"),
        }
        return pd.DataFrame(columns, pd.Index(table["id"]))

    def loads(self) -> pd.DataFrame:
        equipment = self.net._equipment
        table = equipment.loads
        drawn = -self.shares.devices[self.net._wiring.device_of_load(np.arange(len(table)))]
        columns = {
            "bus": equipment._bus_of(table["node"]),
            "kind": table["kind"].to_numpy(),
            "p": drawn.real + 0.0,
            "q": drawn.imag + 0.0,
            "name": equipment._labels("loads"),
        }
        return pd.DataFrame(columns, pd.Index(table["id"]))


def named(frame: pd.DataFrame, net: Network, table: str) -> pd.DataFrame:
    """With a `name` for each row where the case has any, and the ids of its own format."""
    key = {"buses": "bus_name", "branches": "branch_name", "generators": "gen_name"}[table]
    if net.equipment or key in net.extras:
        frame["name"] = net._equipment._labels(table)
    if net.equipment:
        for column in ("id", "substation")[: 1 + (table == "buses")]:
            frame[column] = getattr(net._equipment, table)[column].to_numpy()
    return frame


def state_fields(
    net: Network, physics: Physics, x: Floats, near: Floats, outputs: Any = None, known: Any = None
) -> dict[str, Any]:
    """The fields of a `Result` that follow from the state."""
    grid, taps = physics.grid, net._ratios
    flows, injections = (s * net.base_mva for s in physics.complex_powers(x))
    taps[grid.branch_rows[physics.taps]] = x[2 * grid.buses :][: len(physics.taps)]
    state = State(net, *physics.voltages(x, near), flows, injections, taps, outputs, known)
    return {
        "network": net,
        "losses_mw": float(flows.real.sum()) + grid.dc_losses * net.base_mva,
        "buses": state.buses,
        "branches": state.branches,
        "_state": state,
    }


class Voltages(NamedTuple):
    """By live bus, in per unit and radians."""

    vm: Floats
    va: Floats


def voltages_of(net: Network, result: Any) -> Voltages:
    """The state in a result, or in its `buses` table."""
    if isinstance(result, Voltages):
        return result
    table = getattr(result, "buses", result)
    if not isinstance(table, pd.DataFrame) or not {"vm", "va"} <= set(table.columns):
        raise InputError("a state must be a result, or a table with vm and va for each bus")
    vm, va = table[["vm", "va"]].reindex(net._grid.numbers).to_numpy(float).T
    if np.isnan(vm + va).any():
        raise InputError(
            f"the state has no voltage at bus {net._grid.numbers[np.isnan(vm + va)][0]}"
        )
    if (other := getattr(result, "network", None)) is not net:
        _refuse_another_network(net, table, other)
    return Voltages(vm, np.radians(va))


def _refuse_another_network(net: Network, table: pd.DataFrame, other: Any) -> None:
    """Loads, statuses and some equipment may differ; most buses and connections may not."""
    if isinstance(other, Network):
        ours, theirs = (
            np.unique(np.sort(n.branch[:, [c.F_BUS, c.T_BUS]]) @ np.array([1, 1j]))
            for n in (net, other)
        )
        if 1.5 * len(np.intersect1d(ours, theirs)) < max(len(ours), len(theirs)) - 1:
            raise InputError(f"the state is of another network, {other.name}, than {net.name}")
    if len(table) > 1.25 * len(net.bus) + 1:
        raise InputError(
            f"the state is of another network: it has {len(table)} buses, "
            f"and {net.name} has {len(net.bus)}"
        )
