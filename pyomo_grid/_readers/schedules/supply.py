"""What generators can give in each period, and the reserve that they must hold."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ...solvers.arrays import Bools, Floats
from ..io.headers import cell_label
from .demand import ABSURD, columns_of, own_power
from .places import Place, find_place
from .profiles import Profile
from .sources import factor, split_heading

_FINEST_FIRST = ("loads", "generators", "buses", "zone", "area", "total")
_SHARES = {"%": 0.01, "pu": 1.0, "p.u.": 1.0}
_FUELS = ("wind", "solar")


class Availability(NamedTuple):
    """In MW by period and running generator; NaN for those that have no profile."""

    units: Floats
    plants: dict[int, Floats]  # by row of the loads, for plants that no dispatch may move


def read_availability(
    net: Network, units: pd.DataFrame, profile: Profile | None, periods: int
) -> Availability:
    running = net._grid.gen_rows
    found = Availability(np.full((periods, len(running)), np.nan), {})
    if profile is None:
        return found
    capacity, idle = net.gen[running, c.PMAX], []
    columns = columns_of(net, profile, "generators")
    for place in sorted(columns, key=lambda place: _FINEST_FIRST.index(place.kind)):
        heading, values, unit = columns[place]
        if len(rows := np.flatnonzero(values < 0)):
            raise InputError(f"{profile.at(rows[0])}: the column {heading!r} is below 0")
        if place.kind == "generators" and place.row not in running:
            idle.append(place.row + 1)
            continue
        inside = _members(net, units, place, f"{profile.header}: {heading!r}")
        whole = own_power(net, place.row) if place.kind == "loads" else capacity[inside].sum()
        share = _SHARES.get(unit.lower())
        values = values * (share * whole if share else factor(unit, "MW", profile.header, heading))
        if place.kind == "loads":
            found.plants[place.row] = values
            continue
        free = inside & np.isnan(found.units[0])
        if not np.isfinite(whole) and (share or free.sum() > 1):
            raise InputError(f"{profile.header}: {heading!r} needs generators with a maximum")
        _check_size(profile, heading, values, whole, bool(unit))
        left = np.maximum(values - np.nansum(found.units[:, inside], axis=1), 0.0)
        weights = np.clip(capacity[free], 1e-9, 1e12)
        found.units[:, free] = np.outer(left, weights / weights.sum())
    if idle:
        warn(f"{profile.header}: generator {listed(idle)} is out of service, so it gives nothing")
    if found.plants:
        names = listed(map(repr, net._equipment.loads["id"].iloc[list(found.plants)]))
        warn(f"{profile.header}: {names} is not controllable, so it is never curtailed")
    return found


def _members(net: Network, units: pd.DataFrame, place: Place, what: str) -> Bools:
    """The running generators that share a column."""
    running = net._grid.gen_rows
    if place.kind == "loads" and net._equipment.loads["kind"].iloc[place.row] != "plant":
        raise InputError(f"{what} is a load, and has no availability")
    if place.kind in ("loads", "generators"):
        return (running == place.row) & (place.kind == "generators")
    inside = _inside(net, place)
    renewable = inside & ((units["renewable"].to_numpy() == 1) | _burns_nothing(net)[running])
    if renewable.any() or (place.kind == "buses" and inside.any()):
        return renewable if renewable.any() else inside
    raise InputError(f"{what} has no running generator that is marked 'renewable' in units")


def _inside(net: Network, place: Place) -> Bools:
    return place.buses(net)[net._rows_of(net.gen[net._grid.gen_rows, c.GEN_BUS])]


def _burns_nothing(net: Network) -> Bools:
    fuels = net.extras.get("genfuel")
    if not isinstance(fuels, list) or len(fuels) != len(net.gen):
        return np.zeros(len(net.gen), bool)
    return np.array([any(name in str(fuel).lower() for name in _FUELS) for fuel in fuels])


def _check_size(
    profile: Profile, heading: str, values: Floats, most: float, has_unit: bool
) -> None:
    peak, where = values.max(), f"{profile.at(int(values.argmax()))}: {heading!r}"
    if peak > ABSURD * most > 0:
        raise InputError(
            f"{where} is {peak:,.6g} MW, and the maximum output {most:,.6g}; "
            f"if these are kW, head the column '{split_heading(heading)[0]} (kW)'"
        )
    if peak > most * (1 + 1e-9):
        warn(f"{where} is cut to the maximum output of {most:,.6g} MW, which max_p in units raises")
    if 0 < peak <= 1 and ABSURD < most < np.inf and not has_unit:
        warn(f"{where} peaks at {peak:.3g} MW; shares of the maximum need '(pu)' in the heading")


def is_constant(reserve: Any) -> bool:
    return reserve is None or isinstance(reserve, Real | Mapping)


def read_reserve(
    net: Network, units: pd.DataFrame, reserve: Any, times: pd.Index
) -> tuple[pd.DataFrame, Bools]:
    """MW by period and zone, and each zone's generators. `reserve` is a profile, or constant."""
    if isinstance(reserve, Profile):
        where, given = reserve.header, list(zip(reserve.headings, reserve.values.T, strict=True))
    else:
        constant = {"total": reserve} if isinstance(reserve, Real) else reserve or {}
        where, given = "reserve", list(constant.items())
    columns, zones = {}, []
    for heading, values in given:
        name, unit = split_heading(heading)
        if not isinstance(reserve, Profile) and not (
            isinstance(values, Real) and 0 <= float(values) < np.inf
        ):
            raise InputError(f"reserve must be 0 MW or more, not {values!r}")
        if len(rows := np.flatnonzero(values < 0)):
            raise InputError(f"{reserve.at(rows[0])}: the column {name!r} is below 0")
        if name in columns:
            raise InputError(f"{where}: the zone {name!r} comes twice")
        columns[name] = values * factor(unit, "MW", where, heading)
        zones.append(_zone(net, units, name, where))
    table = pd.DataFrame(columns, times, dtype=float).rename_axis(columns="zone")
    return table, np.array(zones, bool).reshape(len(zones), len(units))


def _zone(net: Network, units: pd.DataFrame, name: str, where: str) -> Bools:
    """A label in the units' `zone` column comes before a zone of the bus table."""
    if (own := units["zone"].map(cell_label).to_numpy() == name).any():
        return own
    try:
        place = find_place(net, f"zone {name}" if name.isdecimal() else name, "buses", where)
    except InputError:
        place = Place("loads")
    if place.kind == "loads":
        raise InputError(
            f"{where}: {name!r} is no zone; use 'total', an area or a zone of the case "
            "as in 'area 2', or a label from the column 'zone' of units"
        )
    return _inside(net, place)
