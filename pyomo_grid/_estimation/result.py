"""The result of an estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._flow.flow import generator_table
from .._meters.composition import Verdicts
from .._meters.decoupled import halves
from .._meters.measurements import Measurements
from .._meters.placed import Meters
from .._meters.redundancy import redundancy
from .._meters.reliability import Reliability
from .._meters.targets import whereabouts
from .._network.edits.unknowns import NO_UNKNOWNS
from .._network.results.result import Result, State, Table, at_every_bus
from .._network.results.solved import solved_case
from .._network.tables.case import Network
from ..solvers import Iteration, Status
from ..solvers.arrays import Bools, Floats, Ints
from .statistics import ChiSquare, Spread

_AT_LIMIT = 1e-6  # per unit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """A state estimate. `objective` is the method's sum over the readings that it used."""

    objective: float
    measurements: pd.DataFrame = Table()
    limits: pd.DataFrame = Table()
    method: str
    solver: str
    factorizations: int
    seconds: float
    factorizer_seconds: float
    history: tuple[Iteration, ...]
    lp_iterations: tuple[int, ...] = ()
    gap: float | None = None
    chi_square: ChiSquare | None = None
    scan: Any = None  # its label in a series
    _model_errors: pd.DataFrame | None = None
    _parameters: pd.DataFrame | None = None
    _readings: Any = None
    _reliability: Any = None

    @property
    def model_errors(self) -> pd.DataFrame:
        """What `check_model` found wrong in the case. `network` is the corrected one."""
        return error_table([]) if self._model_errors is None else self._model_errors

    @property
    def parameters(self) -> pd.DataFrame:
        """The `unknowns`, each with its standard deviation."""
        if self._parameters is None:
            return NO_UNKNOWNS.table(self.network, *np.zeros((2, 3, 0)))
        return self._parameters

    @property
    def bad(self) -> list[str]:
        """The ids of the readings judged wrong."""
        return self._marked("bad")

    @property
    def set_aside(self) -> list[str]:
        """The ids of the bad readings that were too gross to take any part in the fit."""
        return self._marked("set_aside")

    @property
    def ambiguous(self) -> list[list[str]]:
        """Sets of ids that check only each other: one is wrong, but it could be any."""
        members = self.measurements[self.measurements["group"] > 0]
        return [rows.index.tolist() for _, rows in members.groupby("group")]

    @property
    def _has_state(self) -> bool:
        """Whether the tables hold an optimum, be it a doubtful one."""
        return self.termination in (Status.OPTIMAL, Status.DOUBTFUL)

    def _marked(self, column: str) -> list[str]:
        readings = self._readings
        if readings and not readings.meters.composition:
            rows = readings.rows[getattr(readings, column)[readings.rows]]
            return readings.meters.table.ids[rows].tolist()
        return self.measurements.index[self.measurements[column]].tolist()

    @property
    def suggested(self) -> pd.DataFrame:
        """The flow meters that would check the unchecked branches, the least sure first."""
        if self._reliability is None:
            raise InputError(f"there is no state whose flows could be checked: {self.status}")
        return self._reliability.mending()

    @cached_property
    def estimated(self) -> Network:
        """The network with this estimate written in: a solved case."""
        if not self._has_state or not self._state.is_whole:
            raise InputError(f"there is no state of the whole network to write: {self.status}")
        return solved_case(self._state)

    @property
    def generators(self) -> pd.DataFrame:
        """Outputs that no meter tells apart share their bus's change from the case."""
        net = self._state.net
        return generator_table(net, self._state.shares.devices[net._grid.gen_rows] / net.base_mva)

    def summary(self) -> dict[str, Any]:
        extras = {
            name: list(getattr(self, name))
            for name in ("bad", "set_aside", "ambiguous", "lp_iterations")
        }
        test = {"chi_square": self.chi_square._asdict()} if self.chi_square else {}
        records = {
            name: table.astype(object).where(table.notna(), None).to_dict("records")
            for name in ("model_errors", "parameters")
            if (table := getattr(self, f"_{name}")) is not None
        }
        if self._reliability:
            unchecked = self.branches.index[~self.branches["checked"]].get_level_values(0)
            extras["unchecked_branches"] = unchecked.unique().tolist()
            extras["suggested"] = self.suggested.to_dict("records")
        return super().summary() | extras | test | records


def error_table(rows: list[Any]) -> pd.DataFrame:
    types = {"branch": "Int64", "name": object, "kind": object, "given": float, "estimated": float}
    return pd.DataFrame(rows, columns=[*types, "readings", "alternatives"]).astype(types)


@dataclass(frozen=True, eq=False)
class ReadingTable:
    """What `measurements` is made from, without the fits and their models. It shows `rows`."""

    net: Network
    meters: Meters
    count: int  # of the meters that are no pseudo-readings
    rows: Ints
    estimate: Floats
    bad: Bools
    set_aside: Bools
    unused: Bools
    impossible: Bools
    normalized: Floats | None = None

    @property
    def given(self) -> Measurements:
        meters, inside = self.meters, self.meters.composition
        return inside.given + meters.table[self.count :] if inside else meters.table

    @property
    def judged(self) -> tuple[Floats, Bools]:
        """The estimate of each given reading, and whether it is bad."""
        return self._verdicts[:2] if self.meters.composition else (self.estimate, self.bad)

    @cached_property
    def _verdicts(self) -> Verdicts:
        found = redundancy(halves(self.meters), self.bad, self.unused)
        # A value that no grid gives is its own proof, whatever else shares its set.
        group = found.group * ~np.isin(found.group, found.group[self.bad & self.impossible])
        whole = Verdicts(
            self.estimate, self.bad, found.critical, self.set_aside, group, self.normalized
        )
        if not (inside := self.meters.composition):
            return whole
        columns: list[Any] = list(whole)
        with np.errstate(all="ignore"):
            parts = inside.parted(
                Verdicts._make(c if c is None else c[: self.count] for c in columns)
            )
        pairs = zip(parts, columns, strict=True)
        return Verdicts._make(a if a is None else np.append(a, b[self.count :]) for a, b in pairs)

    def known(self) -> Any:
        inside = self.meters.composition
        return inside and inside.known(self._verdicts.estimate)

    def _frame(self) -> pd.DataFrame:
        table, found = self.given, self._verdicts
        with np.errstate(all="ignore"):
            residual = table.value - found.estimate
        columns = table._site_columns() | {
            "value": table.value,
            "sigma": table.sigma,
            "estimate": found.estimate,
            "residual": residual,
            "bad": found.bad,
            "critical": found.critical,
            "set_aside": found.set_aside,
            "group": np.searchsorted(np.union1d(found.group[found.group > 0], [0]), found.group),
        }
        if found.normalized is not None:
            columns["normalized_residual"] = found.normalized
        if table.age.any():
            columns["age"] = table.age
        if (self.net.equipment or "equipment" in columns) and "phase" not in columns:
            columns |= whereabouts(self.net, table)
        return pd.DataFrame(columns, pd.Index(table.ids, name="id"))

    def __call__(self) -> pd.DataFrame:
        table, frame = self.given, self._frame()
        rows = np.append(
            self.rows, np.arange(len(table) + self.count - len(self.meters), len(table))
        )
        return frame if np.array_equal(rows, np.arange(len(table))) else frame.iloc[rows]


def with_columns(
    fields: dict[str, Any], reliability: Reliability | None, spread: Spread | None
) -> dict[str, Any]:
    """A state's fields, whose tables gain their columns of trust when they are made."""
    return fields | {
        name: partial(_trusted, fields["_state"], name, reliability, spread)
        for name in ("buses", "branches")
    }


def _trusted(
    state: State, name: str, reliability: Reliability | None, spread: Spread | None
) -> pd.DataFrame:
    table = getattr(state, name)()
    columns = (
        reliability.columns(name) if reliability else {"checked": False, "rests_on": "no estimate"}
    )
    if spread and name == "buses":
        grid = state.net._grid
        columns |= {
            "vm_std": at_every_bus(grid, spread.vm),
            "va_std": at_every_bus(grid, np.degrees(spread.va)),
        }
    return table.assign(**columns)


def limit_table(meters: Meters, estimates: Floats) -> Callable[[], pd.DataFrame]:
    """`estimates` are in per unit."""
    rows = np.flatnonzero(np.isfinite(meters.table.lower) | np.isfinite(meters.table.upper))
    lower, upper, unit = meters.table.lower[rows], meters.table.upper[rows], meters.unit[rows]
    estimate = estimates[rows] * unit
    near = _AT_LIMIT * meters.scale[rows] * unit
    beyond = np.maximum(lower - estimate, estimate - upper)
    columns = {
        "lower": lower,
        "upper": upper,
        "estimate": estimate,
        "violation": np.maximum(beyond, 0.0),
        "binding": np.abs(beyond) <= near,
        "overruled": beyond > near,
    }
    return partial(pd.DataFrame, columns, pd.Index(meters.table.ids[rows], name="id"))
