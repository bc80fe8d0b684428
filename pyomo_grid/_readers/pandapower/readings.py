"""A pandapower network's measurement table, as readings of the converted network."""

from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ..._meters.kinds import CODES
from ..._meters.measurements import Measurements, zero_readings
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ...solvers.arrays import Ints
from .equipment import CONSUMERS, METERED

_SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_BUS_KINDS = {"v": "vm", "va": "va", "p": "p_inj", "q": "q_inj"}
_BRANCH_KINDS = {"p": "p_flow", "q": "q_flow", "i": "i_flow", "ia": "ia_flow"}


class Readings:
    def __init__(self, converter: Any) -> None:
        self._converter, self.net = converter, converter.net

    def _ward_sources(self) -> Measurements:
        """An extended ward's inner bus has no real power, and holds its setpoint."""
        buses, wards = self._converter.numbers[self._converter.sources], self.net.xward
        names = np.repeat(["p_inj", "vm"], len(buses))
        return Measurements._of(
            [f"xward {index} {name}" for name in ("p_inj", "vm") for index in wards.index],
            np.array([CODES[name] for name in names], int),
            np.tile(buses, 2),
            value=np.append(np.zeros(len(buses)), wards["vm_pu"].to_numpy(float)),
        )

    def of(self, network: Network) -> Measurements:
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
            meters[~skipped], network, injection[~skipped], self._converter.occupied
        )
        idle = np.setdiff1d(self._converter.added, self._converter.sources)
        idle = self._converter.numbers[
            idle[~self._converter.ppc["bus"][idle][:, [c.PD, c.QD]].any(axis=1)]
        ]
        known = zero_readings(idle) + self._ward_sources()
        return meters + known[known._sites(network) >= 0]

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
            self._converter.spans[name][0] + winding + elements.index.get_loc(row.element) + 1,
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
