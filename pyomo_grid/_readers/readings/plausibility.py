"""Warnings for readings in the wrong unit or sign. They change nothing."""

import numpy as np

from ..._errors import warn
from ..._feeder.feeder import Feeder
from ..._meters.kinds import CODES
from ..._meters.measurements import Measurements
from ..._meters.targets import On, targets
from ..._network.tables import columns as c
from ..._network.tables.case import Network


def warn_of_likely_mistakes(source: str, net: Network | Feeder, meters: Measurements) -> None:
    if isinstance(net, Feeder):
        _warn_on_feeder(source, net, meters)
        return
    found = targets(net, meters)
    read = ~np.isnan(meters.value) & (found.site >= 0)
    voltages, injections, flows = (
        read & (meters.kind == CODES[k]) for k in ("vm", "p_inj", "p_flow")
    )
    if voltages.any() and (typical := np.median(meters.value[voltages])) > 2:
        warn(f"{source}: voltages near {typical:.4g} look like kV; vm must be in per unit")

    grid = net._grid
    planned = grid.at_buses(net.gen[grid.gen_rows, c.PG]) - grid.load.real * net.base_mva
    injections &= np.isin(found.on, (On.SITE, On.DEVICE))
    if injections.sum() >= 2:
        expected, own = planned[found.site[injections]], found.on[injections] == On.DEVICE
        if own.any():
            expected[own] = net._wiring.schedule.real[found.item[injections][own]]
        agreement = np.sign(meters.value[injections]) * expected
        if agreement.sum() < -0.6 * np.abs(agreement).sum():
            warn(
                f"{source}: the injections have the opposite sign to the case's; "
                "an injection is generation minus load"
                + ", and a load's own p what it draws"
                * bool(own.any())
            )
    powers = np.abs(meters.value[injections | flows])
    if len(powers) < 3 or net.base_mva < 10 or not planned.any():
        return
    if np.sqrt(net.base_mva) * np.median(powers) < np.median(np.abs(planned[planned != 0])):
        warn(f"{source}: the powers look like per unit; they must be in MW and Mvar")


def _warn_on_feeder(source: str, net: Feeder, meters: Measurements) -> None:
    voltages, powers = (
        meters.value[meters._of_kind(name) & ~np.isnan(meters.value)] for name in ("vm", "p_inj")
    )
    if len(voltages) and (typical := np.median(voltages)) > 2:
        warn(f"{source}: voltages near {typical:.4g} need a unit, or must be in per unit")
    whole = net._grid.power_unit * net._grid.base_mva
    if np.abs(powers).sum() > 30 * whole and np.median(np.abs(powers)) > 30 * net._grid.base_mva:
        warn(f"{source}: the powers look like kW; they need a unit, or must be in MW and Mvar")
