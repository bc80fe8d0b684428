"""pandapower networks and their measurement tables, through pandapower's own converter."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from .._meters.kinds import CODES
from .._meters.measurements import Measurements, zero_readings
from .._network import columns as c
from .._network.case import Network
from .._network.errors import InputError, Origin, listed, missing_extra, warn
from .._network.grid import END_SHUNTS, FUSED, OCCUPIED, POSITIONS, WARDS, ZIP
from .._network.totals import own_fields
from ..solvers.arrays import Floats, Ints
from .pandapower_equipment import CONSUMERS, METERED, costs, equipment_of
from .pandapower_tables import bus_positions, occupied_buses, warn_of_dropped_data

_UNSUPPORTED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_BUS_KINDS = {"v": "vm", "va": "va", "p": "p_inj", "q": "q_inj"}
_BRANCH_KINDS = {"p": "p_flow", "q": "q_flow", "i": "i_flow", "ia": "ia_flow"}


def from_pandapower(net: Any) -> tuple[Network, Measurements]:
    """A pandapower network as (network, readings). `net` is left as it is.

    Buses keep pandapower's indices, and readings have theirs as ids. The converter's own buses
    (star points and open line ends) get higher numbers and exact readings of zero injection.
    """
    try:
        from pandapower import pandapowerNet
        from pandapower.converter.pypower import to_ppc
        from pandapower.pd2ppc import _pd2ppc
    except ImportError:
        raise missing_extra("from_pandapower", "pandapower") from None
    if not isinstance(net, pandapowerNet):
        raise InputError(f"a pandapower network is needed, not a {type(net).__name__}")
    for name in _UNSUPPORTED:
        if name in net and len(net[name]) and net[name]["in_service"].any():
            raise InputError(
                f"pandapower {name} {net[name]['in_service'].idxmax()} cannot be converted"
            )
    warn_of_dropped_data(net)
    net = deepcopy(net)
    for name in _SIDES:  # the converter gives a branch without this column a rating of 100 MVA
        net[name]["max_loading_percent"] = net[name].get("max_loading_percent", 0.0)
    try:
        to_ppc(net, init="flat", mode="pf", calculate_voltage_angles=True)
        net._options["enforce_q_lims"] = False  # as in pandapower's own power flow
        # to_ppc sets the options, but returns tables without their dead rows and last columns.
        tables = _pd2ppc(net)[0]
    except Exception as error:  # the converter raises many kinds, UserWarning among them
        raise InputError(f"pandapower's converter failed: {error}") from error
    converter = _Converter(net, tables)
    network = converter.network()
    return network, converter.readings(network)


class _Converter:
    """Reads the converter's full tables, in which elements out of service keep their rows."""

    def __init__(self, net: Any, tables: dict[str, Any]) -> None:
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
        self.occupied = occupied_buses(net)

    def network(self) -> Network:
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
        self.equipment = equipment = equipment_of(
            self.net, bus, gen, branch, self.numbers[self.rows]
        )
        extras |= {k: v for k, v in own_fields(bus, equipment, {}).items() if k == ZIP}
        origin = Origin("the pandapower network")
        return Network(
            self.net.name or "pandapower",
            float(self.ppc["baseMVA"]),
            bus,
            gen,
            branch,
            costs(self.net, len(gen)),
            extras,
            origin,
            equipment,
        )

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

    def _ward_sources(self) -> Measurements:
        """An extended ward's inner bus has no real power, and holds its setpoint."""
        buses, wards = self.numbers[self.sources], self.net.xward
        names = np.repeat(["p_inj", "vm"], len(buses))
        return Measurements._of(
            [f"xward {index} {name}" for name in ("p_inj", "vm") for index in wards.index],
            np.array([CODES[name] for name in names], int),
            np.tile(buses, 2),
            value=np.append(np.zeros(len(buses)), wards["vm_pu"].to_numpy(float)),
        )

    def readings(self, network: Network) -> Measurements:
        table = self.net.measurement
        found = [
            self._site(index, row)
            for index, row in zip(table.index, table.itertuples(), strict=True)
        ]
        kind, element, at_to = np.array(found, int).reshape(-1, 3).T
        is_own = table["element_type"].isin(METERED).to_numpy()
        owners = (table["element_type"].astype(str) + " " + table["element"].astype(str)).to_numpy(
            object
        )
        value, sigma = (table[name].to_numpy(float) for name in ("value", "std_dev"))
        if (wrong := ~np.isnan(value) & ~(np.isfinite(value + sigma) & (sigma >= 0))).any():
            raise InputError(
                f"pandapower measurement {table.index[wrong][0]}: value or std_dev is unusable"
            )
        injection = np.isin(kind, (CODES["p_inj"], CODES["q_inj"]))
        # pandapower counts a bus's power as consumption.
        meters = Measurements._of(
            table.index.astype(str),
            kind,
            element,
            at_to=at_to > 0,
            value=np.where(
                table["element_type"].isin(("bus", *CONSUMERS)) & injection, -value, value
            ),
            sigma=sigma,
            equipment=np.where(is_own, owners, ""),
        )
        injection &= ~is_own
        skipped = np.isnan(value) | (meters._sites(network) < 0)
        if skipped.any():
            warn(
                "skipped pandapower measurements with no value or on dead equipment: "
                f"{listed(meters.ids[skipped])}"
            )
        meters = _summed_at_fused_buses(
            meters[~skipped], network, injection[~skipped], self.occupied
        )
        idle = np.setdiff1d(self.added, self.sources)
        idle = self.numbers[idle[~self.ppc["bus"][idle][:, [c.PD, c.QD]].any(axis=1)]]
        known = zero_readings(idle) + self._ward_sources()
        return meters + known[known._sites(network) >= 0]

    def _element(self, row: int) -> str:
        name, (start, _) = next(
            (k, span) for k, span in self.spans.items() if span[0] <= row < span[1]
        )
        return f"{name} {self.net[name].index[(row - start) % len(self.net[name])]}"

    def _site(self, index: Any, row: Any) -> tuple[int, int, bool]:
        name, where = row.element_type, f"pandapower measurement {index}"
        kinds = _BUS_KINDS if name == "bus" else _BRANCH_KINDS if name in _SIDES else {}
        kinds = {"p": "p_inj", "q": "q_inj"} if name in METERED else kinds
        if row.measurement_type not in kinds:
            raise InputError(
                f"{where}: '{row.measurement_type}' on {name} {row.element} cannot be converted"
            )
        if row.element not in self.net[name].index:
            raise InputError(f"{where}: there is no {name} {row.element}")
        code = CODES[kinds[row.measurement_type]]
        if name not in _SIDES:
            return code, int(row.element) * (name == "bus"), False
        elements, sides = self.net[name], _SIDES[name]
        # A side is its name, or the index of the bus there.
        matches = [
            k
            for k, side in enumerate(sides)
            if row.side in (side, elements.at[row.element, f"{side}_bus"])
        ]
        if not matches:
            raise InputError(f"{where}: {name} {row.element} has no side {row.side!r}")
        winding = matches[0] * len(elements) if name == "trafo3w" else 0
        return (
            code,
            self.spans[name][0] + winding + elements.index.get_loc(row.element) + 1,
            matches[0] > 0,
        )


def _summed_at_fused_buses(
    meters: Measurements, network: Network, injection: np.ndarray, occupied: Ints
) -> Measurements:
    """Fused buses are one node, whose injection is the sum of their readings, as in pandapower.

    Where a bus with equipment has no reading, the sum is unknown and the others are of no use.
    """
    sites: Ints = meters._sites(network)
    table = pd.DataFrame({"kind": meters.kind, "site": sites, "bus": meters.element})[injection]
    places = network._grid.bus_places
    shared = table[np.bincount(places[places >= 0])[table["site"]] > 1]
    node_of_occupied = places[network._rows_of(occupied)]
    keep, partial = np.ones(len(meters), bool), []
    for (_, site), group in shared.groupby(["kind", "site"]):
        if len(np.setdiff1d(occupied[node_of_occupied == site], group["bus"])):
            keep[group.index] = False
            partial += meters.ids[group.index].tolist()
            continue
        if group["bus"].nunique() == 1:
            continue
        total = variance = 0.0
        for _, at_bus in group.groupby("bus"):
            weights = np.maximum(meters.sigma[at_bus.index], 1e-100) ** -2.0
            total += float(np.average(meters.value[at_bus.index], weights=weights))
            variance += 1 / weights.sum() if meters.sigma[at_bus.index].all() else 0.0
        first = group.index[0]
        meters.ids[first] = "+".join(meters.ids[group.index])
        meters.value[first], meters.sigma[first] = total, np.sqrt(variance)
        keep[group.index[1:]] = False
    if partial:
        warn(
            f"skipped pandapower measurements {listed(partial)}: closed switches join their buses "
            "to others with equipment and no such reading"
        )
    return meters[keep]
