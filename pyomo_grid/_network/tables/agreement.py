"""Keeping MATPOWER's tables and the equipment in step, whichever of them was changed."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InputError
from ...solvers.arrays import Floats, scatter
from . import columns as c
from .equipment import DEMAND, Equipment
from .totals import SUMMED, bus_rows, own_fields, totals

_SLIGHT = 1e-9  # MW


def following_tables(old: Any, new: Any) -> Equipment:
    """The equipment of `old`, with the loads and the generators' statuses of the tables of `new`.

    A change of Pd or Qd goes to the bus's first load.
    """
    equipment, count = old.equipment, len(old.equipment.generators)
    if (equipment.generators["in_service"] != (on := new.gen[:count, c.GEN_STATUS] > 0)).any():
        equipment = replace(equipment, generators=equipment.generators.assign(in_service=on))
    columns = [c.BUS_I, c.PD, c.QD]
    if old.bus is new.bus or np.array_equal(old.bus[:, columns], new.bus[:, columns]):
        return equipment
    loads = equipment.loads
    rows = bus_rows(new.bus, equipment, loads["node"])
    changed: dict[str, Floats] = {}
    counts = loads["kind"].isin(DEMAND).to_numpy() & loads["in_service"].to_numpy() & (rows >= 0)
    members = np.flatnonzero(counts & (new.bus[rows, c.BUS_TYPE] != c.ISOLATED))
    rows = rows[members]
    first = np.unique(rows, return_index=True)[1]
    for name, column in (("p", c.PD), ("q", c.QD)):
        own = {key: loads[key].to_numpy(copy=True) for key in (name, f"i{name}", f"y{name}")}
        had, wanted = scatter(rows, own[name][members], len(new.bus)), new.bus[:, column]
        change = np.where(np.abs(wanted - had) > _SLIGHT, wanted - had, 0.0)
        own[name][members[first]] += change[rows[first]]
        # The shares of a bus's load that go with the voltage stay.
        factor = 1 + np.divide(change, had, out=np.zeros_like(had), where=had != 0)
        for key in (f"i{name}", f"y{name}"):
            own[key][members] *= factor[rows]
        changed |= own
    return replace(equipment, loads=loads.assign(**changed))


def following_equipment(net: Any, new: Equipment, bus: Floats, gen: Floats) -> dict[str, Any]:
    """Write the change to `new` into `bus` and `gen`. Returns the `extras` that go with it."""
    old = net._equipment
    change = totals(bus, new) - totals(net.bus, old)
    bus[:, SUMMED] = np.where(change != 0, (bus[:, SUMMED] + change).round(10), bus[:, SUMMED])
    before, after = old.generators.iloc[: len(new.generators)], new.generators
    switched = np.flatnonzero(before["in_service"].to_numpy() != after["in_service"].to_numpy())
    gen[switched, c.GEN_STATUS] = after["in_service"].to_numpy()[switched]
    setpoints = after["setpoint"].to_numpy()
    moved = (setpoints > 0) & (setpoints != before["setpoint"].to_numpy())
    for row in np.flatnonzero(moved & (after["regulated_bus"].to_numpy() < 0)).tolist():
        hold(net, bus, gen, row, setpoints[row])
    return own_fields(bus, new, net.extras)


def hold(net: Any, bus: Floats, gen: Floats, row: int, vm: float) -> None:
    """A bus has one voltage, so its other generators follow. So does a solved case's own."""
    gen[gen[:, c.GEN_BUS] == gen[row, c.GEN_BUS], c.VG] = vm
    bus[net._rows_of(gen[row, c.GEN_BUS]), c.VM] = vm


def refuse_rewiring(net: Any, new: Equipment) -> None:
    """Without new tables to go with it, equipment may change its values but not its places."""
    old = net.equipment
    for name, columns in (
        ("buses", ["bus", "node"]),
        ("nodes", ["bus"]),
        ("branches", ["from_node", "to_node"]),
        ("generators", ["node"]),
    ):
        if not np.array_equal(getattr(old, name)[columns], getattr(new, name)[columns]):
            raise InputError(
                f"{net.name}: the equipment's {name} were moved, added or removed; "
                "change the tables bus, gen and branch instead, or use net.edit"
            )
