"""pandapower networks and their measurement tables, through pandapower's own converter."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, Origin, keeps_warnings, missing_extra
from ..._meters.measurements import Measurements
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.fields import (
    END_SHUNTS,
    FUSED,
    MODES,
    OCCUPIED,
    POSITIONS,
    RATINGS,
    WARDS,
    ZIP,
)
from ..._network.tables.totals import own_fields
from ...solvers.arrays import Floats, Ints
from ..matpower.dc_lines import with_dc_lines
from . import controls as controls
from .columns import REFUSED_TABLES
from .equipment import costs, equipment_of
from .readings import Readings
from .tables import bus_positions, occupied_buses, warn_of_dropped_data


@keeps_warnings
def from_pandapower(net: Any) -> tuple[Network, Measurements]:
    """A pandapower network as (network, readings). `net` is left as it is.

    Buses keep pandapower's indices, and readings have theirs as ids. The converter's own buses
    (star points and open line ends) get higher numbers and exact readings of zero injection.
    """
    converter, network = converted(net, "the pandapower network")
    return network, Readings(converter).of(network)


def converted(net: Any, where: str) -> tuple["_Converter", Network]:
    try:
        from pandapower import pandapowerNet
        from pandapower.converter.pypower import to_ppc
        from pandapower.pd2ppc import _pd2ppc
    except ImportError:
        raise missing_extra("from_pandapower", "pandapower") from None
    if not isinstance(net, pandapowerNet):
        raise InputError(f"a pandapower network is needed, not a {type(net).__name__}")
    for name in REFUSED_TABLES:
        if name in net and len(net[name]) and net[name]["in_service"].any():
            raise InputError(
                f"pandapower {name} {net[name]['in_service'].idxmax()} cannot be converted"
            )
    warn_of_dropped_data(net, where)
    net, occupied = deepcopy(net), occupied_buses(net)
    units = controls.take_units(net)
    # The converter gives a branch without this column a rating of 100 MVA.
    for name in ("line", "trafo", "trafo3w"):
        net[name]["max_loading_percent"] = net[name].get("max_loading_percent", 0.0)
    try:
        to_ppc(net, init="flat", mode="pf", calculate_voltage_angles=True)
        net._options["enforce_q_lims"] = False  # as in pandapower's own power flow
        # to_ppc sets the options, but returns tables without their dead rows and last columns.
        tables = _pd2ppc(net)[0]
    except Exception as error:  # the converter raises many kinds, UserWarning among them
        raise InputError(f"pandapower's converter failed: {error}") from error
    converter = _Converter(net, tables, occupied)
    return converter, converter.network(units, where)


class _Converter:
    """Reads the converter's full tables, in which elements out of service keep their rows."""

    def __init__(self, net: Any, tables: dict[str, Any], occupied: Ints) -> None:
        self.net, self.ppc = net, tables
        self.spans, lookup = net._pd2ppc_lookups["branch"], net._pd2ppc_lookups["bus"]
        self.indices = np.sort(net.bus.index.to_numpy())
        self.rows = lookup[self.indices]
        # Buses joined by closed switches share a row, which takes the lowest of their indices.
        self.numbers = np.full(len(self.ppc["bus"]), -1)
        rows, first = np.unique(self.rows, return_index=True)
        self.numbers[rows] = self.indices[first]
        self.added = np.flatnonzero(self.numbers < 0)
        self.numbers[self.added] = self.indices.max() + 1 + np.arange(len(self.added))
        self.sources = lookup[net._pd2ppc_lookups["aux"].get("xward", np.zeros(0, int))]
        self.occupied = occupied

    def network(self, units: pd.DataFrame, where: str) -> Network:
        """`units` get rows of `gen` after the converter's own."""
        from pandapower.pypower import idx_brch as extra

        full = self.ppc["branch"].real
        uneven = np.flatnonzero(
            full[:, [extra.BR_R_ASYM, extra.BR_X_ASYM]].any(axis=1) & (full[:, c.BR_STATUS] > 0)
        )
        if len(uneven):
            raise InputError(
                f"pandapower {self._element(uneven[0])} is asymmetric: it cannot be converted"
            )
        bus = self.ppc["bus"][:, :13].real.copy()
        gen = self.ppc["gen"][:, :10].real.copy()
        branch = full[:, :13].copy()
        bus[:, c.BUS_I] = self.numbers
        for table, columns in ((gen, [c.GEN_BUS]), (branch, [c.F_BUS, c.T_BUS])):
            table[:, columns] = self.numbers[table[:, columns].astype(int)]
        branch[branch[:, c.F_BUS] == branch[:, c.T_BUS], c.BR_STATUS] = 0
        branch[:, c.RATE_A] = np.nan_to_num(branch[:, c.RATE_A])
        self._copy_limits(bus, gen)
        for table, low, high in (
            (bus, c.VMIN, c.VMAX),
            (gen, c.PMIN, c.PMAX),
            (gen, c.QMIN, c.QMAX),
        ):
            table[np.isnan(table[:, low]), low] = -np.inf
            table[np.isnan(table[:, high]), high] = np.inf

        g, more_g, more_b = (full[:, k] / 2 for k in (extra.BR_G, extra.BR_G_ASYM, extra.BR_B_ASYM))
        extras = (
            {END_SHUNTS: np.column_stack([g, 0 * g, g + more_g, more_b])}
            if (g.any() or more_g.any() or more_b.any())
            else {}
        )
        fused = self.indices != self.numbers[self.rows]
        if fused.any():
            extras[FUSED] = np.column_stack([self.indices, self.numbers[self.rows]])[fused].astype(
                float
            )
            aliases = bus[self.rows[fused]]
            aliases[:, c.BUS_I] = self.indices[fused]
            aliases[:, c.BUS_TYPE] = c.ISOLATED
            aliases[:, c.PD : c.BS + 1] = 0
            bus = np.vstack([bus, aliases])
        bus = bus[np.argsort(bus[:, c.BUS_I])]
        # Only there would the tables alone take an occupied bus for an empty one.
        idle = np.intersect1d(self.occupied, bus[~bus[:, [c.PD, c.QD]].any(axis=1), c.BUS_I])
        own = {OCCUPIED: idle[:, None], WARDS: self._wards(), POSITIONS: bus_positions(self.net)}
        extras |= {name: table.astype(float) for name, table in own.items() if len(table)}
        net, base = self.net, float(self.ppc["baseMVA"])
        # The converter keeps the power of some dead buses, which the equipment gives back later.
        bus[bus[:, c.BUS_TYPE] == c.ISOLATED, c.PD : c.QD + 1] = 0.0
        if len(idle_units := controls.idle_generators(net)):
            units = pd.concat([units, idle_units], ignore_index=True) if len(units) else idle_units
        number_of = pd.Series(self.numbers[self.rows], self.indices)
        gen = np.vstack([gen, controls.unit_rows(units, number_of[units["bus"]].to_numpy(), base)])
        taps = controls.tap_tables(net, self.ppc)
        equipment = equipment_of(net, (bus, gen, branch), number_of, units, taps)
        ids = pd.Index(equipment.generators["id"])
        extras |= {k: v for k, v in own_fields(bus, equipment, {}).items() if k == ZIP}
        if len(modes := controls.fix_units(net, gen, ids, units)):
            extras[MODES] = modes
        extras[RATINGS] = controls.current_limits(net, len(branch))
        lines, names = controls.dc_lines(net, number_of)
        extras |= {"dcline": lines} if lines[:, 2].any() else {}
        tables = bus, gen, branch, costs(net, ids)
        network = Network(net.name or "pandapower", base, *tables, extras, Origin(where), equipment)
        return with_dc_lines(network, names) if "dcline" in extras else network

    def _copy_limits(self, bus: Floats, gen: Floats) -> None:
        """Those that the converter leaves out of a power flow's tables."""
        net = self.net
        for column, name, tighter in (
            (c.VMIN, "min_vm_pu", np.fmax),
            (c.VMAX, "max_vm_pu", np.fmin),
        ):
            if name in net.bus:
                tighter.at(bus[:, column], self.rows, net.bus[name][self.indices].to_numpy(float))
        first, end = net._gen_order.get("ext_grid", (0, 0))
        limits = {
            c.PMIN: "min_p_mw",
            c.PMAX: "max_p_mw",
            c.QMIN: "min_q_mvar",
            c.QMAX: "max_q_mvar",
        }
        grids = net.ext_grid[net._is_elements["ext_grid"]].reindex(columns=limits.values())
        gen[first:end, list(limits)] = grids.to_numpy(float)

    def _wards(self) -> Floats:
        parts = []
        for name in ("ward", "xward"):
            table = self.net[name]
            first = self.spans.get(name, (-1,))[0] + 1
            branches = (first + np.arange(len(table))) * (first > 0)
            rows = np.column_stack([table["bus"], table["pz_mw"], -table["qz_mvar"], branches])
            parts.append(rows[table["in_service"].to_numpy(bool)])
        return np.vstack(parts)

    def _element(self, row: int) -> str:
        name, (start, _) = next(
            (k, span) for k, span in self.spans.items() if span[0] <= row < span[1]
        )
        return f"{name} {self.net[name].index[(row - start) % len(self.net[name])]}"
