"""Our own fields of a case, for what MATPOWER's tables cannot hold. They are in its `extras`."""

from typing import Any

import numpy as np

from ..._errors import InputError
from ...solvers.arrays import Bools, Floats, Ints

# Per-unit admittance at each branch's two ends, beyond MATPOWER's columns: g and b at each.
END_SHUNTS = "branch_shunt"
# For each branch, what its ratings limit at the from and the to end. Then, for rates A, B and C in
# turn, each end's limit as a multiple of the rate, or 0 for none.
RATINGS = "branch_rating"
MVA, CURRENT, MW = range(3)
# Rows of (generator, mode), for those that are not MATPOWER's kind. The first two modes, a plant
# and a load, hold no voltage. The last holds it in any dispatch.
MODES = "gen_mode"
FIXED_Q, FLEXIBLE_LOAD, FIXED_VOLTAGE = range(1, 4)
# Rows of (bus, bus): the first, listed as isolated, is another name for the second.
FUSED = "bus_fused"
# The numbers of buses that have a load or a plant, even if it stands at 0 in this case.
OCCUPIED = "bus_occupied"
# Rows of (bus, G in MW, B in Mvar, branch row or 0): the part of a bus's shunt, and a branch from
# it, that belong to an equivalent there. The bus's injection meter sees their power too.
WARDS = "bus_ward"
# Rows of (bus, then the shares of Pd and of Qd that go with the voltage, then with its square).
ZIP = "bus_zip"
# Rows of (bus, MW, Mvar, the part of the MW that comes through DC links): fixed injections that are
# no load, such as converters and the ends of boundary lines.
SOURCES = "bus_source"
# Rows of (bus, x, y), for drawing: longitude and latitude, if they are geographic.
POSITIONS = "bus_position"
# Each one's number of columns.
OWN_FIELDS = {END_SHUNTS: 4, FUSED: 2, OCCUPIED: 1, WARDS: 4, ZIP: 5, SOURCES: 4, POSITIONS: 3}
OWN_FIELDS |= {RATINGS: 8, MODES: 2}


def own_table(net: Any, name: str) -> Floats:
    """One of `OWN_FIELDS`, checked, and without rows if the case lacks it."""
    width = OWN_FIELDS[name]
    try:
        table = np.array(net.extras.get(name, ()), float, ndmin=2)
    except (TypeError, ValueError):
        table = np.full((1, 1), np.nan)
    fits = width == 1 or table.shape[1:] == (width,)  # a list may lie either way
    if table.size and not (fits and np.isfinite(table).all()):
        columns = "a column" if width == 1 else f"{width} columns"
        raise InputError(f"{net.origin.source}: {name} needs {columns} of numbers")
    return table.reshape(-1, width)


def generator_modes(net: Any) -> Ints:
    """By row, with 0 for MATPOWER's kind."""
    modes = np.zeros(len(net.gen), int)
    if MODES in net.extras:
        rows, given = own_table(net, MODES).T
        if not (np.isin(rows - 1, np.arange(len(modes))) & np.isin(given, range(4))).all():
            raise InputError(f"{net.origin.source}: {MODES} needs rows of a generator and a mode")
        modes[rows.astype(int) - 1] = given
    return modes


def holds_no_voltage(net: Any) -> Bools:
    return np.isin(generator_modes(net), (FIXED_Q, FLEXIBLE_LOAD))
