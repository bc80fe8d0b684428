"""The limits that a schedule meets or breaks, found from its values alone."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import listed
from .._readers.schedules.periods import time_label
from ..solvers.arrays import Floats, selection
from .course import Course
from .solving import BROKEN


class Limit(NamedTuple):
    """By period and element, in per unit. It is not looked at where the value is NaN."""

    name: str
    elements: list[str]
    value: Floats
    lower: Any = -np.inf
    upper: Any = np.inf
    unit: str = "MW"
    can_bind: bool = True


def limit_table(
    times: pd.Index, base: float, limits: Iterable[Limit], more: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Those that bind or are broken: the broken first, then by period."""
    parts = []
    for limit in limits:
        lower, upper = (np.broadcast_to(a, limit.value.shape) for a in (limit.lower, limit.upper))
        excess = np.maximum(lower - limit.value, limit.value - upper)
        binds = (excess > -BROKEN) & (lower < upper) & limit.can_bind
        periods, k = at = np.nonzero(binds | (excess > BROKEN))
        value, scale = limit.value[at], {"degrees": 180 / np.pi, "pu": 1.0}.get(limit.unit, base)
        columns = {
            "time": times[periods],
            "period": periods,
            "limit": limit.name,
            "element": np.array(limit.elements, object)[k],
            "value": scale * value,
            "bound": scale * np.where(value - lower[at] < upper[at] - value, lower[at], upper[at]),
            "violation": scale * np.where(excess[at] > BROKEN, excess[at], 0.0),
            "unit": limit.unit,
        }
        parts.append(pd.DataFrame(columns))
    parts += [] if more is None else [more.assign(time=times[more["period"]])[parts[0].columns]]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    order = np.lexsort((table["period"], table["violation"] == 0))
    return table.iloc[order].reset_index(drop=True).rename_axis("row")


def named(kind: str, labels: Any) -> list[str]:
    return [f"{kind} {label}" for label in labels]


def limits_of(course: Course) -> Iterator[Limit]:
    yield from _network(course)
    yield from _generators(course)
    yield from _storage(course)


def _network(course: Course) -> Iterator[Limit]:
    grid, numbers, values = course.dc.grid, course.numbers, course.values
    islands = named("the island of bus", grid.numbers[grid.reference])
    islands = ["the system"] if len(islands) == 1 else islands
    for name, sign in (("load", 1.0), ("surplus", -1.0)):
        missing = (sign * values["unserved"]).clip(0.0)
        missing = np.where(missing > BROKEN / 10, missing, 0.0) @ selection(
            grid.island, len(islands)
        )
        yield Limit(name, islands, missing, upper=0.0, can_bind=False)
    rated, rate = course.dc.rated, numbers["rate"]
    yield Limit(
        "rating", named("branch", grid.branch_rows[rated] + 1), course.flows[:, rated], -rate, rate
    )
    block = course.dc.network_program.constraints["angle_limit"]
    across = values["va"] @ block.rows.linear[:, : grid.buses].T
    yield Limit(
        "angle_limit",
        named("branch", block.labels),
        across,
        numbers["angle_min"],
        numbers["angle_max"],
        "degrees",
    )
    if links := course.dc.links.variables.get("dc"):
        yield Limit(
            "dc", named("DC link", links.labels), values["dc"], numbers["dc_min"], numbers["dc_max"]
        )


def _generators(course: Course) -> Iterator[Limit]:
    horizon, numbers, values = course.horizon, course.numbers, course.values
    units, pg, on = named("generator", course.dc.grid.gen_rows + 1), values["pg"], values["on"]
    yield Limit("pg", units, np.where(on > 0, pg, np.nan), numbers["pg_min"], numbers["pg_max"])

    # A committed unit ramps from and to its minimum when it starts and stops.
    floor, was_on = numbers["pg_min"] * horizon.is_committed, horizon.unit("initial_status") > 0
    before = horizon.unit("initial") / course.base - floor[0]
    above = np.vstack([np.where(was_on | ~horizon.is_committed, before, 0.0), pg - floor * on])
    change, steps = np.diff(above, axis=0), horizon.steps[:, None]
    yield Limit("ramp_up", units, change + values["reserve"], upper=numbers["ramp_up"] * steps)
    yield Limit("ramp_down", units, -change, upper=numbers["ramp_down"] * steps)
    stops = np.diff(on, axis=0, prepend=[was_on | ~horizon.is_committed]) < 0
    last = np.where(stops, above[:-1] + floor, np.nan)
    yield Limit("shutdown_ramp", units, last, upper=horizon.unit("shutdown_ramp") / course.base)

    energy = _at_the_end(np.cumsum(horizon.hours[:, None] * pg, axis=0))
    yield Limit("energy", units, energy, upper=numbers["energy_budget"], unit="MWh")
    zones = [str(zone) if zone != "total" else "the system" for zone in horizon.reserve]
    yield Limit("reserve", zones, values["reserve"] @ horizon.zones.T, numbers["reserve_needed"])


def _storage(course: Course) -> Iterator[Limit]:
    table, power, charge = (
        course.horizon.storage,
        course.numbers["storage_power"],
        course.values["charge"],
    )
    stores, (least, final) = (
        named("storage", table.index),
        table[["min_energy", "final"]].to_numpy().T / course.base,
    )
    yield Limit("storage_power", stores, course.stored, -power, power)
    yield Limit("charge", stores, charge, least, course.numbers["storage_energy"], "MWh")
    yield Limit("final_charge", stores, _at_the_end(charge), final, unit="MWh")


def _at_the_end(values: Floats) -> Floats:
    return np.vstack([values[:-1] * np.nan, values[-1:]])


def in_words(broken: pd.DataFrame) -> str:
    """The periods and the worst limits of a table of violations."""
    periods = broken.drop_duplicates("period").sort_values("period")["time"].map(time_label)
    worst = broken.sort_values("violation", ascending=False, kind="stable")
    causes = (
        f"{r.limit} of {r.element} by {r.violation:.4g} {r.unit} at {time_label(r.time)}"
        for r in worst.drop_duplicates(["limit", "element"]).itertuples()
    )
    return f"at {listed(periods, 6)} these limits cannot be met: {listed(causes, 3)}"
