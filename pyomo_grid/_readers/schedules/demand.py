"""Loads by period, from profiles of named loads, of buses, and of areas' totals."""

import numpy as np

from ..._errors import InputError, listed, warn
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.equipment import DEMAND, GENERATING
from ...solvers.arrays import Floats, selection
from .horizon import Demand
from .places import Place, find_column
from .profiles import Profile
from .sources import factor

# A prefix is a factor of 1,000, and per unit one of about 100; no forecast is off by this much.
ABSURD = 30.0
_FINEST_FIRST = ("buses", "zone", "area", "total")


def columns_of(
    net: Network, profile: Profile, numbers: str
) -> dict[Place, tuple[str, Floats, str]]:
    """Each column's heading, values and unit, by what it stands for."""
    columns: dict[Place, tuple[str, Floats, str]] = {}
    for heading, values in zip(profile.headings, profile.values.T, strict=True):
        place, unit = find_column(net, heading, numbers, profile.header)
        if place in columns:
            both = f"{columns[place][0]!r} and {str(heading)!r}"
            raise InputError(f"{profile.header}: the columns {both} stand for the same thing")
        columns[place] = str(heading), values, unit
    return columns


def own_power(net: Network, row: int) -> float:
    """What a load draws in the case, or a plant gives."""
    load = net._equipment.loads.iloc[row]
    return float(-load["p"] if load["kind"] in GENERATING else load["p"])


def read_demand(
    net: Network, profile: Profile | None, plants: dict[int, Floats], periods: int
) -> Demand:
    """`plants` are the outputs of those rows of the loads that an availability names."""
    given, headings = _in_megawatts(net, profile) if profile else ({}, {})
    named = {place.row: values for place, values in given.items() if place.kind == "loads"}
    if profile and (twice := named.keys() & plants.keys()):
        heading = headings[Place("loads", min(twice))]
        raise InputError(f"{profile.header}: {heading!r} has an availability too")
    table = net._equipment.loads.iloc[list(named := named | plants)]
    rows = net._rows_of(net._equipment._bus_of(table["node"]))
    is_on = table["in_service"].to_numpy() & net._is_live_bus[rows]
    if not is_on.all():
        names = listed(map(repr, table["id"][~is_on]))
        warn(f"{net.name}: {names} is not in service, so its profile is not used")
    if len(ends := table["id"][table["kind"] == "dc"]):
        raise InputError(f"{ends.iloc[0]!r} is the end of a DC link, which takes no profile")
    gives, in_pd = (table["kind"].isin(kinds).to_numpy() for kinds in (GENERATING, DEMAND))
    drawn = np.reshape(list(named.values()), (-1, periods)).T * np.where(gives, -1.0, 1.0)
    p, q = table[["p", "q"]].to_numpy().T
    to_buses = selection(rows, len(net.bus), is_on)

    # What has no profile of its own is set by its bus's column, or scaled to a total.
    rest = net.bus[:, c.PD] - (p * in_pd) @ to_buses
    loads = (drawn * (in_pd & ~gives)) @ to_buses
    others = _rest(net, given, headings, rest, loads, profile.header if profile else "")
    reactive = _scaled(net.bus[:, c.QD] - (q * in_pd) @ to_buses, rest, others)
    demand = Demand(
        others + (drawn * in_pd) @ to_buses,
        reactive + (_scaled(q, p, drawn) * in_pd) @ to_buses,
        table.index.to_numpy()[is_on],
        drawn[:, is_on],
        ((drawn - p) * ~in_pd) @ to_buses,
    )
    if profile:
        _check_size(net, profile, demand.p.sum(axis=1))
    return demand


def _scaled(q: Floats, p: Floats, new: Floats) -> Floats:
    """Reactive power at the case's power factor."""
    return q * np.divide(new, p, out=np.ones(new.shape), where=np.abs(p) > 1e-9)


def _in_megawatts(net: Network, profile: Profile) -> tuple[dict[Place, Floats], dict[Place, str]]:
    given, headings = {}, {}
    for place, (heading, values, unit) in columns_of(net, profile, "buses").items():
        if unit != "%":
            size = factor(unit, "MW", profile.header, heading)
        elif place.kind == "loads":
            size = own_power(net, place.row) / 100
        else:
            size = net.bus[place.buses(net) & net._is_live_bus, c.PD].sum() / 100
        given[place], headings[place] = values * size, heading
    return given, headings


def _rest(
    net: Network,
    given: dict[Place, Floats],
    headings: dict[Place, str],
    case: Floats,
    named: Floats,
    where: str,
) -> Floats:
    """By period and bus row, without the `named` loads, which count towards each total."""
    grid, is_live = net._grid, net._is_live_bus
    rest, is_free, dead = np.tile(case, (len(named), 1)), is_live.copy(), []
    aliases = np.zeros(rest.shape)
    for place in sorted(
        (place for place in given if place.kind != "loads"),
        key=lambda place: _FINEST_FIRST.index(place.kind),
    ):
        if place.kind != "buses":
            inside = place.buses(net) & is_live
            free = np.flatnonzero(inside & is_free)
            left = given[place] - (named + aliases + rest * ~is_free)[:, inside].sum(axis=1)
            if abs(whole := case[free].sum()) > 1e-9:
                rest[:, free] = np.outer(left, case[free] / whole)
            elif not np.allclose(left, 0.0, atol=1e-6):
                raise InputError(
                    f"{where}: {headings[place]!r} cannot be shared out, for the case has no load "
                    "there that is left without a column"
                )
            is_free[free] = False
        elif is_live[place.row]:
            rest[:, place.row], is_free[place.row] = given[place] - named[:, place.row], False
        elif grid.bus_places[place.row] >= 0:
            aliases[:, grid.bus_rows[grid.bus_places[place.row]]] += given[place]
        elif given[place].any():
            dead.append(net.bus_numbers[place.row])
    if dead:
        warn(f"{where}: bus {listed(dead)} is dead, so its load is not served")
    return rest + aliases


def _check_size(net: Network, profile: Profile, totals: Floats) -> None:
    case = abs(net.load_mw)
    capacity = net.gen[net._grid.gen_rows, c.PMAX].sum()
    if len(rows := np.flatnonzero(totals > ABSURD * max(case, capacity))):
        raise InputError(
            f"{profile.at(rows[0])}: the loads come to {totals[rows[0]]:,.0f} MW, and the "
            f"generators to {capacity:,.0f}; if these are kW, head the columns as in '7 (kW)'"
        )
    if 0 < (peak := np.abs(totals).max()) < case / ABSURD:
        warn(
            f"{profile.sheet.source}: the loads peak at {peak:.4g} MW, and the case has "
            f"{case:,.6g}; shares of the case's load need headings such as 'total (%)'"
        )
