"""The one place where MATPOWER's tables and the equipment are made to agree.

Every `Network` passes through here as it is made. Beside the network that it was copied from,
each side takes what only the other has changed. Where both have, or there is none, the tables hold.
"""

from typing import Any

import numpy as np

from ..._errors import InputError, listed, warn
from ...solvers.arrays import Floats
from . import columns as c
from .equipment import Equipment, completed
from .fields import END_SHUNTS, MODES, RATINGS
from .following import following_equipment, following_tables
from .grid import components

_BY_ROW = {"branch": (RATINGS, END_SHUNTS), "gen": (MODES,)}
# What tells one row from another.
_MARKS = {
    "branch": [c.F_BUS, c.T_BUS, c.BR_R, c.BR_X, c.BR_B, c.RATE_A],
    "gen": [c.GEN_BUS, c.QMAX, c.QMIN, c.MBASE, c.PMAX, c.PMIN],
}
_PLACES = {
    "buses": ["bus", "node"],
    "nodes": ["bus"],
    "branches": ["from_node", "to_node"],
    "generators": ["node"],
}


def make_agree(net: Any, before: Any) -> None:
    """Sets the fields of `net`, which nobody has seen yet."""
    fields = vars(net)
    if before is not None:
        _drop_what_is_displaced(net, before)
    if (given := net.equipment) is None:
        return
    before = before if before is not None and before.equipment else None
    is_new = before is None or given is not before.equipment
    if is_new and before is not None:
        _refuse_rewiring(net, before)
    if not given._describes(net):
        _drop_equipment(net)
        return
    fields["equipment"] = completed(net)
    if is_new and before is not None:
        bus, gen = net.bus.copy(), net.gen.copy()
        extras = following_equipment(before, net.equipment, bus, gen, net.extras)
        fields |= {"bus": bus, "gen": gen, "extras": extras}
    fields["equipment"] = following_tables(net, net.equipment, before)._frozen()
    is_rewired = before is None or given.switches is not before.equipment.switches
    if is_rewired and not _is_as_switched(net):
        from ..edits.topology import with_switches

        switched = with_switches(net, given.switches["closed"].to_numpy(bool))
        fields.clear()
        fields |= vars(switched)


def _drop_equipment(net: Any) -> None:
    warn(f"{net.name}: rows were removed or reordered, so the equipment's names are dropped")
    vars(net)["equipment"] = None


def _drop_what_is_displaced(net: Any, before: Any) -> None:
    """What goes by row and was not replaced with its table would now describe other rows."""
    has_same = net.equipment is not None and net.equipment is before.equipment
    stale, is_displaced = list[str](), False
    for table, keys in _BY_ROW.items():
        kept = [k for k in keys if k in net.extras and net.extras[k] is before.extras.get(k)]
        if (kept or has_same) and _is_displaced(net, before, table):
            stale, is_displaced = stale + kept, True
    if is_displaced and has_same:
        _drop_equipment(net)
    shunts, more = net.extras.get(END_SHUNTS), len(net.branch) - len(before.branch)
    if more > 0 and np.ndim(shunts) == 2 and shunts is before.extras.get(END_SHUNTS):
        vars(net)["extras"] = {**net.extras, END_SHUNTS: np.pad(shunts, ((0, more), (0, 0)))}
    if stale:
        if len(net.gen):
            warn(f"{net.name}: rows were removed or reordered, so {listed(stale)} is dropped")
        vars(net)["extras"] = {k: v for k, v in net.extras.items() if k not in stale}


def _is_displaced(net: Any, before: Any, table: str) -> bool:
    """Whether rows were removed, or some stand where others stood that have moved too."""
    old, new = getattr(before, table), getattr(net, table)
    if old is new or len(new) < len(old):
        return old is not new
    was, now = (_digests(part[:, _MARKS[table]]) for part in (old, new))
    rows, later = np.flatnonzero(was != now[: len(old)]), now[len(old) :]
    if table == "branch" and before.equipment:
        # Twin transformers may trade their steps, and with them their impedances.
        is_tapped = np.isin(rows + 1, before.equipment.taps["branch"])
        rows = rows[~is_tapped | (old[rows, :2] != new[rows, :2]).any(axis=1)]
    was, now = was[rows], now[rows]
    return bool((np.isin(now, was) & np.isin(was, np.append(now, later))).any())


def _digests(rows: Floats) -> Any:
    rows = np.ascontiguousarray(rows + 0.0)
    return rows.view(f"S{8 * rows.shape[1]}").ravel()


def _refuse_rewiring(net: Any, before: Any) -> None:
    """Without new tables to go with it, equipment may change its values but not its places."""
    if any(getattr(net, name) is not getattr(before, name) for name in ("bus", "gen", "branch")):
        return
    for name, columns in _PLACES.items():
        old, new = getattr(before._equipment, name), getattr(net.equipment, name)
        if old is not new and not np.array_equal(old[columns], new[columns]):
            raise InputError(
                f"{net.name}: the equipment's {name} were moved, added or removed; "
                "change the tables bus, gen and branch instead, or use net.edit"
            )


def _is_as_switched(net: Any) -> bool:
    """Whether closed switches join each terminal to its bus, and buses only where a tie does."""
    equipment: Equipment = net.equipment
    if not len(switches := equipment.switches):
        return True
    wires = switches[["from_node", "to_node"]].to_numpy()[switches["closed"].to_numpy(bool)]
    part, homes = components(len(equipment.nodes), *wires.T), equipment.buses["node"].to_numpy()
    nodes = np.append(equipment._terminals(), homes)
    rows = net._rows_of(equipment._bus_of(nodes))
    nodes, rows = nodes[rows >= 0], rows[rows >= 0]
    is_tie = equipment.branches["tie"].to_numpy() & (net.branch[:, c.BR_STATUS] > 0)
    tied = components(len(net.bus), *net._rows_of(net.branch[is_tie, :2].T))[rows]
    pairs = np.unique(part[nodes] * np.int64(len(net.bus)) + tied)
    return len(pairs) == len(np.unique(part[nodes])) == len(np.unique(tied))
