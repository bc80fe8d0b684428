"""The faults of real telemetry, put into simulated readings."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InputError, choose, expect, warn
from .._network.physics.ac import Physics
from ..solvers.arrays import Bools, Floats, Ints
from .kinds import IS_CARRIED, KINDS
from .measurements import Measurements
from .placed import Meters

FAULTS = ("unit", "sign", "frozen", "stuck", "both_ends")
_SENTINELS = (999999.0, -9999.0, 32767.0, 0.0)
_EARLIER_LEVEL = 0.7  # of today's powers and currents, where no earlier state is given
_SHARED_ERROR = (20.0, 200.0)  # sigmas, at both ends of a branch
_NOTICEABLE = 10.0  # sigmas; a fault that changes a reading by less is no fault


def check_faults(faults: Any, before: Any) -> None:
    expect("faults", faults, Mapping | None, "a mapping from faults to shares")
    for name, share in (faults or {}).items():
        choose("a key of faults", name, FAULTS)
        if not (isinstance(share, Real) and 0 <= float(share) <= 1):
            raise InputError(f"the share of fault {name!r} must lie between 0 and 1, not {share!r}")
    if before is not None and "frozen" not in (faults or {}):
        raise InputError("before is the state of frozen meters; add 'frozen' to faults")


def with_faults(
    meters: Meters,
    faults: Mapping[str, float],
    physics: Physics,
    states: tuple[Floats, Floats | None],
    random: np.random.Generator,
) -> Measurements:
    """`states` are today's and an earlier one. No reading gets two faults."""
    table, (x, earlier) = meters.table, states
    value, wrong, is_carried = table.value.copy(), table.wrong.copy(), IS_CARRIED[table.kind]
    judged = meters.is_read & (table.sigma > 0)
    frozen = np.where(is_carried, _EARLIER_LEVEL * value, value)
    if earlier is not None:
        frozen = meters.function(physics, literal=True)(earlier) * meters.unit
    spoiled = {
        "unit": np.where(is_carried, 1e3 * value, value),
        "sign": np.where(is_carried & ~meters.of_kind("i_flow"), -value, value),
        "frozen": frozen,
        "stuck": random.choice(_SENTINELS, len(value)),
    }

    def chosen(name: str, among: Bools, each: int = 1) -> Ints:
        share, candidates = faults.get(name, 0.0), np.flatnonzero(among & judged & ~wrong)
        count = max(round(share * judged.sum() / each), int(share > 0))
        if count > len(candidates):
            warn(f"fault {name!r} would show in only {len(candidates)} readings, not in {count}")
        rows = random.choice(candidates, min(count, len(candidates)), replace=False)
        wrong[rows] = True
        return rows

    for name, values in spoiled.items():
        rows = chosen(name, np.abs(values - table.value) > _NOTICEABLE * table.sigma)
        value[rows] = values[rows]
    far = _far_ends(meters)
    flows = meters.of_kind("p_flow") | meters.of_kind("q_flow")
    rows = chosen("both_ends", flows & ((far < 0) | (~table.at_to & (judged & ~wrong)[far])), 2)
    table = replace(table, value=value, wrong=wrong)
    return _wrong_at_both_ends(replace(meters, table=table), rows, far[rows], physics, x, random)


def _far_ends(meters: Meters) -> Ints:
    """For each branch meter, a row of its kind at the other end, or -1."""
    table = meters.table
    keys = (table.element.astype(np.int64) * len(KINDS) + table.kind) * 2 + table.at_to
    order = np.argsort(keys)
    found = order[np.minimum(keys[order].searchsorted(keys ^ 1), len(keys) - 1)]
    return np.where(keys[found] == keys ^ 1, found, -1)


def _wrong_at_both_ends(
    meters: Meters, rows: Ints, far: Ints, physics: Physics, x: Floats, random: np.random.Generator
) -> Measurements:
    """Both ends see the same false flow. Where the far end has no meter, it gets one."""
    table, lone = meters.table, meters[rows[far < 0]]
    if len(lone):
        other = replace(lone.table, ids=lone.table.ids + " far", at_to=~lone.table.at_to)
        sites = (lone.site + meters.grid.branches) % (2 * meters.grid.branches)
        truth = replace(lone, table=other, site=sites).function(physics)(x) * lone.unit
        far[far < 0] = len(table) + np.arange(len(lone))
        table += replace(other, value=truth + other.sigma * random.standard_normal(len(lone)))
    error = random.uniform(*_SHARED_ERROR, len(rows)) * random.choice([-1, 1], len(rows))
    table.value[rows] += error * table.sigma[rows]
    table.value[far] -= error * table.sigma[rows]
    table.wrong[far] = True
    return table
