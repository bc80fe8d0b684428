"""What every result has: a verdict, and tables of buses and branches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..solvers.arrays import Floats, Ints
from ..solvers.status import Status
from . import columns as c
from .case import Network
from .errors import InputError
from .grid import Grid
from .physics import Physics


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
class Result:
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

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.network.name}: {self.status}>"

    def __getstate__(self) -> dict[str, Any]:
        """With its tables made, so that a stored result needs no private function to open."""
        return vars(self) | self.tables()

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
        found = {name: getattr(self, name) for name in vars(self)}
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


def state_fields(net: Network, physics: Physics, x: Floats, near: Floats) -> dict[str, Any]:
    """The fields of a `Result` that follow from the state."""
    grid, taps = physics.grid, net._ratios
    flows, injections = (s * net.base_mva for s in physics.complex_powers(x))
    taps[grid.branch_rows[physics.taps]] = x[2 * grid.buses :][: len(physics.taps)]
    return {
        "network": net,
        "losses_mw": float(flows.real.sum()),
        "buses": partial(_bus_table, net, *physics.voltages(x, near), injections),
        "branches": partial(_branch_table, net, flows, taps),
    }


def _bus_table(net: Network, vm: Floats, va: Floats, injections: Any) -> pd.DataFrame:
    grid = net._grid
    columns = {
        "vm": at_every_bus(grid, vm),
        "va": at_every_bus(grid, np.degrees(va)),
        "p": spread(injections.real, grid.bus_rows, len(net.bus)),
        "q": spread(injections.imag, grid.bus_rows, len(net.bus)),
        "energized": grid.bus_places >= 0,
    }
    return pd.DataFrame(columns, index=pd.Index(net.bus_numbers, name="bus"))


def _branch_table(net: Network, flows: Any, taps: Floats) -> pd.DataFrame:
    grid, count = net._grid, len(net.branch)
    at_from, at_to = (spread(s, grid.branch_rows, count, 0j) for s in np.split(flows, 2))
    with np.errstate(all="ignore"):
        loading = np.maximum(np.abs(at_from), np.abs(at_to)) / net._ratings
    columns = {
        "from_bus": net.branch[:, c.F_BUS].astype(np.int64),
        "to_bus": net.branch[:, c.T_BUS].astype(np.int64),
        "p_from": at_from.real,
        "q_from": at_from.imag,
        "p_to": at_to.real,
        "q_to": at_to.imag,
        "tap": taps,
        "loading": loading,
        "in_service": grid.branch_places >= 0,
    }
    return pd.DataFrame(columns, index=numbered(count, "branch"))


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
