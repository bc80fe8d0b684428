"""Readings of a switch's state or a tap's position, which change the network for their scan."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, listed, warn
from .._network.edits.topology import with_switches
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Floats, Ints
from .kinds import CODES, IS_SETTING
from .targets import catalogued

_RATIOS = 0.4, 2.5  # a tap reading outside these can only be a step


def configured(net: Network, table: Any) -> Network:
    """`net` itself, if the readings find it as it is.

    A status that is unknown has no value. Its equal limits are then its last known position.
    """
    is_kept = IS_SETTING[table.kind] & np.isnan(table.value) & (table.lower == table.upper)
    if is_kept.any():
        table = replace(table, value=np.where(is_kept, table.lower, table.value))
    rows = np.flatnonzero(IS_SETTING[table.kind] & ~np.isnan(table.value))
    if not len(rows):
        return net
    is_named, is_status = table.equipment[rows].astype(bool), table.kind[rows] == CODES["status"]
    if (
        unknown := ~is_named & ~np.isin(table.element[rows], np.arange(1, len(net.branch) + 1))
    ).any():
        raise InputError(f"reading {table.ids[rows[unknown][0]]!r} is at no branch of {net.name}")
    branch = net.branch.copy()
    at, closed = _agreed(
        table, rows[is_status & ~is_named], table.element[rows[is_status & ~is_named]] - 1, True
    )
    branch[at, c.BR_STATUS] = np.where(
        closed == (branch[at, c.BR_STATUS] > 0), branch[at, c.BR_STATUS], closed
    )
    _set_taps(
        net, branch, *_agreed(table, rows[~is_status], table.element[rows[~is_status]] - 1, False)
    )
    if not np.array_equal(branch, net.branch, equal_nan=True):
        net = net.replace(branch=branch, origin=net.origin)
    if is_named.any():
        at, closed = _agreed(table, rows[is_named], catalogued(net, table, rows[is_named])[1], True)
        before = net._equipment.switches["closed"].to_numpy()
        if (before[at] != closed).any():
            after = before.copy()
            after[at] = closed
            net = with_switches(net, after)
    return net


def _agreed(table: Any, rows: Ints, elements: Ints, is_status: bool) -> tuple[Ints, Floats]:
    """Each element's value, without the readings that leave it open."""
    values = table.value[rows]
    unclear = ~np.isin(values, (0, 1)) & is_status
    known = dict(zip(elements[~unclear].tolist(), values[~unclear].tolist(), strict=True))
    clashing = elements[~unclear & (values != [known.get(e, np.nan) for e in elements.tolist()])]
    if (unclear := unclear | np.isin(elements, clashing)).any():
        warn(
            f"reading {listed(table.ids[rows[unclear]])} is at odds with another, or is a status "
            "other than 1 or 0; the case's position stays"
        )
    return elements[~unclear], values[~unclear]


def _set_taps(net: Network, branch: Floats, rows: Ints, values: Floats) -> None:
    """A whole number is a step. A 1 that could be either is what lies nearer the case's ratio."""
    if not len(rows):
        return
    steps, now = net._equipment.tap_steps, net._ratios[rows]
    keys = steps["branch"].to_numpy() + 1j * steps["step"].to_numpy()
    place = dict(zip(keys.tolist(), range(len(keys)), strict=True))
    found = np.array([place.get(key, -1) for key in (rows + 1 + 1j * values).tolist()])
    stepped = np.append(steps["ratio"].to_numpy(), np.nan)[found]
    shifts = np.append(steps["shift"].to_numpy(), np.nan)[found]
    is_shifter = np.isin(rows + 1, net._equipment.taps.query("moves == 'shift'")["branch"])
    is_step = (found >= 0) & (
        is_shifter | ~((values == 1) & (np.abs(1 - now) < np.abs(stepped - now)))
    )
    is_ratio = ~is_step & (values > _RATIOS[0]) & (values < _RATIOS[1]) & (values != 2)
    if (neither := ~is_step & ~is_ratio).any():
        raise InputError(
            f"{net.origin.at('branch', rows[neither][0])}: its tap is read as "
            f"{values[neither][0]:g}, which is neither a ratio nor a step that the case knows"
        )
    ratios = np.where(is_step, stepped, values)
    moved = (np.abs(ratios - now) > 1e-9) | (
        is_step & (np.abs(shifts - branch[rows, c.SHIFT]) > 1e-9)
    )
    branch[rows[moved], c.TAP] = ratios[moved]
    rows, found = rows[moved & is_step], found[moved & is_step]
    branch[rows[:, None], [c.SHIFT, c.BR_R, c.BR_X]] = steps[["shift", "r", "x"]].to_numpy()[found]
