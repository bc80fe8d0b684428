"""A schedule's arguments, read and checked."""

from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ...solvers.arrays import Bools, Floats
from ..cases import read_balanced
from ..readings.form import Form
from .demand import read_demand
from .horizon import Demand, Horizon
from .pglib_uc import day_file, read_day
from .profiles import Profile, read_profile
from .records import with_defaults
from .supply import is_constant, read_availability, read_reserve
from .units import UNIT_COLUMNS, completed, read_storage, read_units, start_costs


def read_horizon(
    case: Any,
    *,
    loads: Any = None,
    availability: Any = None,
    units: Any = None,
    storage: Any = None,
    reserve: Any = None,
    shed_price: float | None = None,
    commit: bool | None = None,
    timezone: Any = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Horizon:
    """The first profile that is given sets the periods. With none there is one hour."""
    form = Form(encoding, decimal, None, dates, timezone)
    if not (shed_price is None or (isinstance(shed_price, Real) and 0 <= shed_price < np.inf)):
        raise InputError(f"shed_price must be 0 or more, not {shed_price!r}")
    sources = {"loads": loads, "availability": availability, "units": units, "reserve": reserve}
    if path := day_file(case):
        if given := [name for name, source in sources.items() if source is not None]:
            raise InputError(f"{path}: a PGLib-UC file has its own {listed(given)}")
        return _of_day(path, storage, shed_price, commit is None or commit, form)
    net, table = read_units(read_balanced(case), units, form, bool(commit))
    del sources["units"]
    profiles = {
        name: read_profile(source, name, form)
        for name, source in sources.items()
        if source is not None and not (name == "reserve" and is_constant(source))
    }
    times, hours = _aligned(profiles)
    available = read_availability(net, table, profiles.get("availability"), len(times))
    low, high = net.gen[net._grid.gen_rows][:, [c.PMIN, c.PMAX]].T
    is_variable, highest = ~np.isnan(available.units[0]), np.fmin(high, available.units)
    is_committed = _committed(net, table, is_variable) & bool(commit)
    # A unit that stays on follows its availability below its minimum.
    floor = np.where(is_variable & (low == high), np.minimum(low, 0.0), low)
    lowest = np.where(is_committed, low, np.where(is_variable, np.minimum(floor, highest), low))
    if commit and (held := _is_timed(table) & ~is_committed & (high > 0)).any():
        rows = listed(table.index[held] + 1)
        warn(
            f"{net.origin.source}: generator {rows} has a negative minimum or no maximum, "
            "so it is always on"
        )
    needed, zones = read_reserve(net, table, profiles.get("reserve", reserve), times)
    _warn_of_unused(net, table, is_variable, len(zones) > 0)
    return Horizon(
        net,
        times,
        hours,
        read_demand(net, profiles.get("loads"), available.plants, len(times)),
        table,
        lowest,
        highest,
        is_variable,
        is_committed,
        start_costs(table),
        read_storage(net, storage, form),
        needed,
        zones,
        shed_price,
    )


def _aligned(profiles: dict[str, Profile]) -> tuple[pd.Index, Floats]:
    if not profiles:
        return pd.RangeIndex(1, name="time"), np.ones(1)
    first, *others = profiles
    times, hours = profiles[first].times, profiles[first].hours
    profiles.update({name: profiles[name].during(times) for name in others})
    return times, hours


def _committed(net: Network, units: pd.DataFrame, is_variable: Bools) -> Bools:
    """Not loads, ties without a limit, or units that the case holds at one output."""
    low, high = net.gen[net._grid.gen_rows][:, [c.PMIN, c.PMAX]].T
    is_free = ((low < high) & ~(is_variable & (low == 0))) | _is_timed(units)
    return (low >= 0) & (high > 0) & (high < 1e6 * net._usual_mva) & is_free


def _is_timed(units: pd.DataFrame) -> Bools:
    is_timed = (units[["min_up", "min_down", "startup_cost"]] > 0).any(axis=1)
    return (is_timed | (units["initial_status"] < 0)).to_numpy()


def _warn_of_unused(net: Network, units: pd.DataFrame, is_variable: Bools, reserves: bool) -> None:
    rows = net._grid.gen_rows
    rates = net._optional("gen", c.RAMP_AGC, c.RAMP_30)[rows]
    has_rates = (np.isfinite(rates) & (rates != 0)).any(axis=1)
    for unused, message in (
        (
            has_rates & np.isinf(units["ramp_up"]),
            "ramps come from units, so the case's ramp rates are ignored for generator {}",
        ),
        (
            (units["curtailment_cost"] > 0) & ~is_variable,
            "generator {} has no availability, so its curtailment_cost is not used",
        ),
        (
            (units["reserve"].notna() | (units["reserve_cost"] > 0)) & (not reserves),
            "no reserve is asked for, so that of generator {} is not used",
        ),
        (
            _is_store(net)[rows] & (net.gen[rows, c.PMIN] < net.gen[rows, c.PMAX]),
            "generator {} is the case's storage, and is scheduled as if it never ran empty or "
            "full; give it a min_p and a max_p of 0 in units, and a row in storage",
        ),
    ):
        if unused.any():
            warn(f"{net.origin.source}: {message.format(listed(rows[unused] + 1))}")


def _is_store(net: Network) -> Bools:
    """The generators that stand for pandapower's controllable storage."""
    return net._equipment.generators["id"].str.fullmatch(r"storage \d+").to_numpy(bool)


def _of_day(path: Path, storage: Any, shed_price: Any, commit: bool, form: Form) -> Horizon:
    day = read_day(path)
    net, count, thermal = day.net, len(day.demand), len(day.units)
    table = day.units.reindex(index=range(len(net.gen)), columns=list(UNIT_COLUMNS))
    table = completed(net, with_defaults(table.assign(zone=""), UNIT_COLUMNS))
    times, nothing = pd.RangeIndex(count, name="time"), np.zeros((count, 1))
    low, high = (np.tile(net.gen[:thermal, k], (count, 1)) for k in (c.PMIN, c.PMAX))
    is_thermal = np.arange(len(net.gen)) < thermal
    reserve = pd.DataFrame({"total": day.reserve}, times).rename_axis(columns="zone")
    reserve = reserve.loc[:, reserve.any()]
    return Horizon(
        net,
        times,
        np.ones(count),
        Demand(day.demand[:, None], nothing, np.zeros(0, int), nothing[:, :0], nothing),
        table,
        np.hstack([low, day.lowest]),
        np.hstack([high, day.highest]),
        ~is_thermal,
        is_thermal & commit,
        day.starts,
        read_storage(net, storage, form),
        reserve,
        np.tile(is_thermal, (reserve.shape[1], 1)),
        shed_price,
    )
