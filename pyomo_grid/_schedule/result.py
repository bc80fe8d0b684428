"""The result of a schedule."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._dispatch.security.summary import insecurity
from .._errors import InputError, listed, warn
from .._network.results.result import named, numbered
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._notebook import Summarized
from ..solvers import Status
from ..solvers.arrays import Floats, Ints
from .ac_check import AcCheck, ac_check
from .course import Course
from .limits import in_words, limit_table, limits_of
from .solving import BROKEN, Answer

_TABLES = (
    "periods generators outputs on curtailed reserves reserve_prices storage charge loads shed"
)
_TABLES += " prices flows links limits contingencies"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Schedule(Summarized):
    """`objective` is the cost of the whole horizon. Tables have a row for each period.

    With a commitment, `bound` is a cost that no schedule can beat, and `gap` the share of the
    objective by which it is lower. docs/schedules.md describes the tables.
    """

    converged: bool
    status: str
    termination: Status
    objective: float
    bound: float | None
    gap: float | None
    iterations: int
    solver: str
    seconds: float = 0.0
    network: Network
    contingencies: pd.DataFrame | None = None
    _course: Course = field(repr=False)
    _listed: Any = None  # the contingencies as they were given

    @property
    def secure(self) -> bool:
        """Whether there is a schedule, and no listed contingency breaks a limit or was left out."""
        is_kept = self.converged or (
            self.termination == Status.TIME_LIMIT
            and np.isfinite(self.objective)
            and self.violations.empty
        )
        return bool(
            is_kept and not (self.contingencies is not None and insecurity(self.contingencies))
        )

    def __repr__(self) -> str:
        return f"<Schedule of {self.network.name}: {self.status}>"

    @property
    def _times(self) -> pd.Index:
        return self._course.horizon.times

    def _table(self, values: Floats, columns: Any, name: str) -> pd.DataFrame:
        return pd.DataFrame(values + 0.0, self._times, pd.Index(columns, name=name))

    def _by_row(self, values: Floats, rows: Ints, columns: pd.Index, dead: float) -> pd.DataFrame:
        whole = np.full((len(values), len(columns)), dead)
        whole[:, rows] = values
        return self._table(whole, columns, columns.name)

    def _by_generator(self, values: Floats) -> pd.DataFrame:
        columns = numbered(len(self.network.gen), "generator")
        return self._by_row(values, self.network._grid.gen_rows, columns, 0.0)

    def _by_bus(self, values: Floats) -> pd.DataFrame:
        columns = pd.Index(self.network.bus_numbers, name="bus")
        return self._by_row(values, self.network._grid.bus_rows, columns, 0.0)

    def _power(self, name: str) -> Floats:
        return self._course.values[name] * self._course.base

    @cached_property
    def outputs(self) -> pd.DataFrame:
        """MW, by the generator's 1-based row."""
        return self._by_generator(self._power("pg"))

    @cached_property
    def on(self) -> pd.DataFrame:
        """Whether each generator runs."""
        return self._by_generator(self._course.values["on"]) > 0

    @cached_property
    def curtailed(self) -> pd.DataFrame:
        """MW not taken from each generator that has an availability."""
        table = self._by_generator(self._course.curtailed * self._course.base)
        return table.iloc[:, self.network._grid.gen_rows[self._course.horizon.is_variable]]

    @cached_property
    def reserves(self) -> pd.DataFrame:
        """MW held by each generator."""
        return self._by_generator(self._power("reserve"))

    @cached_property
    def reserve_prices(self) -> pd.DataFrame:
        """$/MWh, by zone."""
        return self._table(
            self._course.values["reserve_price"], self._course.horizon.reserve.columns, "zone"
        )

    @cached_property
    def storage(self) -> pd.DataFrame:
        """MW that each store gives; negative while it charges."""
        return self._table(
            self._course.stored * self._course.base, self._course.horizon.storage.index, "storage"
        )

    @cached_property
    def charge(self) -> pd.DataFrame:
        """MWh in each store at the end of the period."""
        return self._table(self._power("charge"), self._course.horizon.storage.index, "storage")

    @cached_property
    def loads(self) -> pd.DataFrame:
        """MW by bus, before any shedding, less what fixed sources give."""
        return self._by_bus(self._course.numbers["p_load"] * self._course.base)

    @cached_property
    def shed(self) -> pd.DataFrame:
        """MW by bus."""
        return self._by_bus(self._power("shed"))

    @cached_property
    def prices(self) -> pd.DataFrame:
        """$/MWh by bus: the cost of one more MWh of load there."""
        places = self.network._grid.bus_places
        prices = np.where(places >= 0, self._course.values["price"][:, places], np.nan)
        return self._table(prices, self.network.bus_numbers, "bus")

    @cached_property
    def flows(self) -> pd.DataFrame:
        """MW into each branch at its from end. One without impedance has NaN."""
        grid, columns = self.network._grid, numbered(len(self.network.branch), "branch")
        table = self._by_row(self._course.flows * self._course.base, grid.branch_rows, columns, 0.0)
        table.iloc[:, grid.link_rows] = np.nan
        return table

    @cached_property
    def links(self) -> pd.DataFrame:
        """MW into each DC link that moves, at its from end."""
        own = self._course.dc.links.variables.get("dc")
        values = self._power("dc") if own else np.zeros((len(self._times), 0))
        return self._table(values, own.labels if own else [], "link")

    @cached_property
    def periods(self) -> pd.DataFrame:
        """Each period's length, totals in MW, range of prices and cost."""
        course = self._course
        powers = {
            "load": course.numbers["p_load"],
            "generation": course.values["pg"],
            "storage": course.stored,
            "shed": course.values["shed"],
            "curtailed": course.curtailed,
        }
        columns = {name: course.base * values.sum(axis=1) for name, values in powers.items()}
        prices = course.values["price"]
        columns |= {"min_price": prices.min(axis=1), "max_price": prices.max(axis=1)}
        return pd.DataFrame(
            {"hours": course.horizon.hours} | columns | {"cost": period_costs(course)}, self._times
        )

    @cached_property
    def generators(self) -> pd.DataFrame:
        """Over the whole horizon: `energy` in MWh, `hours_on`, `starts`, and the `running_cost`."""
        horizon, values, hours = (
            self._course.horizon,
            self._course.values,
            self._course.horizon.hours,
        )
        was_on = (horizon.unit("initial_status") > 0) | ~horizon.is_committed
        starts = np.diff(values["on"], axis=0, prepend=[was_on]) > 0
        columns = {
            "bus": self.network.gen[:, c.GEN_BUS].astype(np.int64),
            "energy": hours @ self.outputs,
            "hours_on": hours @ self.on,
            "starts": self._by_generator(starts).sum().astype(int),
            "running_cost": self._by_generator(values["running"]).sum(skipna=False),
        }
        return named(pd.DataFrame(columns, self.outputs.columns), self.network, "generators")

    @cached_property
    def limits(self) -> pd.DataFrame:
        """The limits that bind or are broken, with their periods."""
        course = self._course
        table = limit_table(self._times, course.base, limits_of(course), course.after_outages)
        return table[table["violation"] == 0] if course.is_vouched_for else table

    @property
    def violations(self) -> pd.DataFrame:
        """The limits that are broken."""
        return self.limits[self.limits["violation"] > 0]

    def network_at(self, period: Any) -> Network:
        """One period as a case: by its place from 0, or by its time."""
        self._require_values()
        times = self._times
        if isinstance(period, Integral) and -len(times) <= int(period) < len(times):
            return self._course.network(int(period) % len(times))
        try:
            place = times.get_loc(period)
        except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
            place = None
        if not isinstance(place, Integral):
            raise InputError(
                f"there is no period {period!r}; they count from 0 to {len(times) - 1}, "
                f"and start from {times[0]} to {times[-1]}"
            )
        return self._course.network(int(place))

    def check_ac(self, *, q_limits: bool = False) -> AcCheck:
        """Run an AC power flow of each period. The slack bus supplies the losses."""
        self._require_values()
        return ac_check(self._course, q_limits)

    def _require_values(self) -> None:
        if np.isnan(self._course.values["pg"]).any():
            raise InputError(f"there is no schedule: {self.status}")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that holds something, by name."""
        horizon = self._course.horizon
        used = {"on": horizon.is_committed.any(), "reserves": len(horizon.zones)}
        used["shed"] = horizon.shed_price is not None
        found = {name: getattr(self, name) for name in _TABLES.split() if used.get(name, True)}
        return {name: table for name, table in found.items() if table is not None and table.size}

    def summary(self) -> dict[str, Any]:
        """The result's single values, ready for JSON."""
        names = "converged status termination objective bound gap iterations solver seconds secure"
        broken = self.violations.astype({"time": str}).to_dict("records")
        plain = {name: getattr(self, name) for name in names.split()}
        return {
            "case": self.network.name,
            "periods": len(self._times),
            **plain,
            "violations": broken,
        }


def period_costs(course: Course) -> Floats:
    return course.values["running"].sum(axis=1) + course.values["other"][:, 0]


def schedule_of(
    course: Course, answer: Answer, solver: str, objective: float | None = None
) -> Schedule:
    """`objective` is that of a model which a user has edited."""
    objective = float(period_costs(course).sum()) if objective is None else objective
    bound = answer.bound if answer.bound is not None and np.isfinite(answer.bound) else None
    plan = Schedule(
        converged=answer.status == Status.OPTIMAL,
        status=answer.words,
        termination=answer.status,
        objective=objective,
        bound=bound,
        gap=None if bound is None else abs(objective - bound) / max(abs(objective), 1e-9),
        iterations=answer.iterations,
        solver=solver,
        network=course.horizon.net,
        _course=course,
    )
    if answer.status == Status.INFEASIBLE and len(plan.violations):
        return replace(plan, status=f"{answer.words}: {in_words(plan.violations)}")
    if answer.is_schedule:
        _warn_of_waste(course)
    return plan


def _warn_of_waste(course: Course) -> None:
    """Losing energy in a store pays at a negative price, and an LP cannot forbid it."""
    table, values = course.horizon.storage, course.values
    both = np.minimum(values["charging"], values["discharging"]) > 100 * BROKEN
    both &= (table["efficiency"].to_numpy() < 1) & (values["price"][:, table["place"]] < -1e-3)
    if both.any():
        warn(
            f"storage {listed(table.index[both.any(axis=0)])} charges and discharges at once at "
            f"{listed(course.horizon.times[both.any(axis=1)], 4)}, to use up energy that has a "
            "negative price"
        )
