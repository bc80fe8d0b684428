"""The values that both MATPOWER's tables and the equipment hold, carried from one to the other."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...solvers.arrays import Bools, Floats, Ints, scatter
from . import columns as c
from .equipment import DEMAND, Equipment, table
from .fields import OCCUPIED, SOURCES, ZIP, own_table
from .numbering import Numbering
from .totals import SUMMED, bus_rows, own_fields, totals

ROUNDING = 1e-8  # MW by which a sum may be off


def following_equipment(
    before: Any, new: Equipment, bus: Floats, gen: Floats, extras: Mapping[str, Any]
) -> Mapping[str, Any]:
    """Write the change to `new` into the cells of `bus` and `gen` that are as they were `before`.

    Returns the `extras` that go with it.
    """
    old = before._equipment
    if new.loads is not old.loads or new.shunts is not old.shunts:
        cells, woken = bus[:, SUMMED], bus.copy()
        woken[:, c.BUS_TYPE] = c.PQ
        change = totals(woken, new) - totals(woken, old)
        # An isolated bus may have its power in the table, or have none there until it is closed.
        counts = (bus[:, [c.BUS_TYPE]] != c.ISOLATED) | (cells != 0)
        counts &= (change != 0) & (cells == _earlier(before, bus)[:, SUMMED])
        cells[counts] = (cells + change).round(10)[counts]
    count = min(len(old.generators), len(new.generators))
    was, now = old.generators.iloc[:count], new.generators.iloc[:count]
    is_kept = gen[:count] == before.gen[:count]
    on, setpoints = now["in_service"].to_numpy(), now["setpoint"].to_numpy()
    switched = np.flatnonzero((on != was["in_service"].to_numpy()) & is_kept[:, c.GEN_STATUS])
    gen[switched, c.GEN_STATUS] = on[switched]
    moved = (setpoints > 0) & (setpoints != was["setpoint"].to_numpy()) & is_kept[:, c.VG]
    moved &= (now["regulated_bus"].to_numpy() < 0) & (setpoints != gen[:count, c.VG])
    for row in np.flatnonzero(moved).tolist():
        hold(bus, gen, row, setpoints[row])
    if new.loads is old.loads:
        return extras
    keys = ZIP, SOURCES, OCCUPIED
    given = [key for key in keys if extras.get(key) is not before.extras.get(key)]
    made = {k: v for k, v in own_fields(bus, new, extras).items() if k not in given}
    return made | {key: extras[key] for key in given if key in extras}


def hold(bus: Floats, gen: Floats, row: int, vm: float) -> None:
    """A bus has one voltage, so its other generators follow. So does a solved case's own."""
    gen[gen[:, c.GEN_BUS] == gen[row, c.GEN_BUS], c.VG] = vm
    bus[bus[:, c.BUS_I] == gen[row, c.GEN_BUS], c.VM] = vm


def following_tables(net: Any, equipment: Equipment, before: Any = None) -> Equipment:
    """The equipment, with the values of the tables. Those of its frames that fit are kept."""
    changed = {"generators": _generators(net, equipment.generators, before)}
    is_new = before is None or equipment.loads is not before._equipment.loads
    has_sums = not is_new and np.array_equal(net.bus[:, : c.BS + 1], before.bus[:, : c.BS + 1])
    if not has_sums or any(net.extras.get(k) is not before.extras.get(k) for k in (ZIP, SOURCES)):
        changed["loads"] = _loads(net, equipment)
    if before is not None:
        changed["tap_steps"] = _tap_steps(net, equipment, before)
        if not has_sums:
            changed["shunts"] = _shunts(net, equipment, before)
    changed = {k: frame for k, frame in changed.items() if frame is not getattr(equipment, k)}
    return replace(equipment, **changed) if changed else equipment


def _earlier(before: Any, bus: Floats) -> Floats:
    """The rows that these buses had, or NaN."""
    rows = Numbering(before.bus[:, c.BUS_I])(bus[:, c.BUS_I])
    return np.where(rows[:, None] >= 0, before.bus[rows, : c.BS + 1], np.nan)


def _with(frame: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    is_same = all(np.array_equal(frame[k], v, equal_nan=True) for k, v in columns.items())
    return frame if is_same else frame.assign(**columns)


def _generators(net: Any, frame: pd.DataFrame, before: Any) -> pd.DataFrame:
    setpoints = np.array(frame["setpoint"], float)
    if before is not None and before.gen is not net.gen:
        count = min(len(before.gen), len(frame))
        own, held = setpoints[:count], net.gen[:count, c.VG]
        moved = (held != before.gen[:count, c.VG]) & (frame["regulated_bus"].to_numpy()[:count] < 0)
        moved &= own == before._equipment.generators["setpoint"].to_numpy()[:count]
        own[moved] = held[moved]
    return _with(frame, in_service=net.gen[:, c.GEN_STATUS] > 0, setpoint=setpoints)


def _members(net: Any, equipment: Equipment, frame: pd.DataFrame, among: Any) -> tuple[Ints, Ints]:
    """The rows of those that count, and those of their buses."""
    rows = bus_rows(net.bus, equipment, frame["node"])
    counts: Bools = among & frame["in_service"].to_numpy(bool) & (rows >= 0)
    members = np.flatnonzero(counts & (net.bus[rows, c.BUS_TYPE] != c.ISOLATED))
    return members, rows[members]


def _topped_up(values: Floats, members: Ints, rows: Ints, wanted: Floats) -> Floats:
    """Each bus's first member takes what the sum lacks."""
    lack = wanted - scatter(rows, values[members], len(wanted))
    first, values = np.unique(rows, return_index=True)[1], values.copy()
    values[members[first]] += np.where(np.abs(lack) > ROUNDING, lack, 0.0)[rows[first]]
    return values


def _by_bus(net: Any, field: str) -> Floats:
    given = own_table(net, field)
    out, rows = np.zeros((len(net.bus), given.shape[1] - 1)), net._rows_of(given[:, 0])
    np.add.at(out, rows[rows >= 0], given[rows >= 0, 1:])
    return out


def _loads(net: Any, equipment: Equipment) -> pd.DataFrame:
    loads, sources, shares = equipment.loads, _by_bus(net, SOURCES), _by_bus(net, ZIP)
    unplaced = sources[:, :2].any(axis=1) & (net.bus[:, c.BUS_TYPE] != c.ISOLATED)
    unplaced[_members(net, equipment, loads, ~loads["kind"].isin(DEMAND).to_numpy())[1]] = False
    if unplaced.any():
        ids = [f"source {number}" for number in net.bus_numbers[unplaced].tolist()]
        more = {"id": ids, "kind": "source", "node": equipment.buses["node"][unplaced].to_numpy()}
        loads = table("loads", pd.concat([loads, table("loads", more)]))
    is_demand, changed = loads["kind"].isin(DEMAND).to_numpy(), {}
    (members, rows), others = (_members(net, equipment, loads, m) for m in (is_demand, ~is_demand))
    for k, name in enumerate("pq"):
        wanted = net.bus[:, c.PD + k]
        power = _topped_up(loads[name].to_numpy(float), members, rows, wanted)
        changed[name] = _topped_up(power, *others, -sources[:, k])
        for key, share in ((f"i{name}", shares[:, k]), (f"y{name}", shares[:, 2 + k])):
            part = changed[key] = np.array(loads[key], float)
            had = scatter(rows, part[members], len(wanted))[rows]
            is_off = (np.abs(had - (share * wanted)[rows]) > ROUNDING) & (wanted[rows] != 0)
            scaled = part[members] * (share * wanted)[rows] / np.where(had == 0, 1.0, had)
            part[members[is_off]] = np.where(had == 0, share[rows] * power[members], scaled)[is_off]
    return _with(loads, **changed)


def _shunts(net: Any, equipment: Equipment, before: Any) -> pd.DataFrame:
    """A bus may have more than its named shunts. That stays, and its first shunt takes a change."""
    shunts, earlier = equipment.shunts, _earlier(before, net.bus)
    if not len(shunts):
        return shunts
    old, changed = before._equipment, {}
    members, rows = _members(net, equipment, shunts, True)
    was_members, was_rows = _members(net, old, old.shunts, True)
    was_live = np.isin(earlier[:, c.BUS_TYPE], (c.PQ, c.PV, c.REF))
    for name, column in (("g", c.GS), ("b", c.BS)):
        had = scatter(was_rows, old.shunts[name].to_numpy(float)[was_members], len(net.bus))
        wanted, live = net.bus[:, column] - (earlier[:, column] - had), was_live[rows]
        changed[name] = _topped_up(
            shunts[name].to_numpy(float), members[live], rows[live], np.nan_to_num(wanted)
        )
    return _with(shunts, **changed)


def _tap_steps(net: Any, equipment: Equipment, before: Any) -> pd.DataFrame:
    """A winding with another impedance has it at every step, in proportion."""
    steps = equipment.tap_steps
    if not len(steps) or net.branch is before.branch or steps is not before._equipment.tap_steps:
        return steps
    rows, changed = steps["branch"].to_numpy() - 1, {}
    old, new = before.branch[rows], net.branch[rows]
    away = np.abs(steps["ratio"].to_numpy() - net._ratios[rows])
    away += np.radians(np.abs(steps["shift"].to_numpy() - new[:, c.SHIFT]))
    order = np.lexsort((away, rows))
    nearest = order[np.searchsorted(rows[order], rows)]
    has_moved = (old[:, [c.TAP, c.SHIFT]] != new[:, [c.TAP, c.SHIFT]]).any(axis=1)
    for name, column in (("r", c.BR_R), ("x", c.BR_X)):
        own, now = steps[name].to_numpy(), new[:, column]
        due = np.where(has_moved, own[nearest], old[:, column])
        scaled = np.where(due == 0, now, own * (now / np.where(due == 0, 1.0, due)))
        changed[name] = np.where(now == old[:, column], own, scaled)
    return _with(steps, **changed)
