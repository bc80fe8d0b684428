"""What a feeder's meters would read."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InputError, choose
from ..._feeder.feeder import Feeder
from ..._feeder.flow import feeder_flow
from ..._feeder.results import FeederState
from ..kinds import CODES, IS_CARRIED, IS_SETTING
from ..measurements import Measurements
from ..phases import packed
from .layout import IS_POWER
from .meters import FeederMeters, configured

# The default sigmas: of a voltage in per unit, and of a power as a share of it and of a usual one.
_VOLTAGE, _POWER, _FLOOR = 0.002, 0.01, 0.005


def true_readings(net: Feeder, layout: Any, at: Any) -> tuple[Measurements, Measurements]:
    """The exact readings, with their sigmas; and the layout's statuses and taps."""
    is_named = not isinstance(layout, Measurements)
    if is_named:
        choose("a feeder's layout", layout, ("full", "injections"))
    table = _smart_meters(net) if is_named else layout
    net = configured(net, table)
    if at is None and not (at := feeder_flow(net, 1e-9, 30)).converged:
        raise InputError(f"{net.name}: cannot simulate readings: the power flow found {at.status}")
    state = getattr(at, "_state", None)
    if not (
        isinstance(state, FeederState) and np.array_equal(state.grid.numbers, net._grid.numbers)
    ):
        raise InputError(f"at must be a power flow or an estimate of {net.name}")
    meters = FeederMeters.on(net, table)
    bases = np.where(IS_CARRIED[meters.table.kind], state.grid.base_mva / net._grid.base_mva, 1.0)
    values = np.where(meters.is_read, meters.layout.read(state) * bases * meters.unit, np.nan)
    sigma = meters.table.sigma.copy()
    if is_named:
        powers = _POWER * np.abs(meters.layout.phasors(state)) * bases + _FLOOR
        sigma = np.where(IS_POWER[meters.table.kind], powers * meters.unit, _VOLTAGE)
    return replace(meters.table._copy(), value=values, sigma=sigma), table[IS_SETTING[table.kind]]


def _smart_meters(net: Feeder) -> Measurements:
    """The power of each load and generator, and the voltage across its first leg."""
    legs, elements = net._legs, net._elements
    devices, first = np.unique(legs.element, return_index=True)
    phases = np.append(net._nodes.phase, 0)[np.append(elements.node, -1)]
    high, low = phases[legs.start[first]], phases[legs.end[first]]
    names, kinds = elements.names[devices], ("p_inj", "q_inj", "vm")
    across = packed(0, high, np.where(low > 3, 0, low))
    return Measurements._of(
        np.concatenate([f"{letter} " + names for letter in "pqv"]),
        np.repeat([CODES[kind] for kind in kinds], len(names)),
        np.append(np.full(2 * len(names), packed(0, 0, 0)), across),
        equipment=np.tile(names, 3),
    )
