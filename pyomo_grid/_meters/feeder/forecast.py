"""What is expected of a feeder's scan: its file's loads, which may all be higher or lower."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._feeder.flow import usual_state
from ..._feeder.reduction import Loading
from ...solvers.arrays import Bools, Floats
from ..loss import Loss
from ..priors import Priors, Record
from ..reasonability import impossible_readings
from .layout import IS_REACTIVE
from .meters import FeederMeters

# Spreads: of a device's power and of a group's, and of a leg's share where no meter tells the legs
# apart, each as a part of its size; and of the sources' voltage in per unit.
_POWER, _SHARE, _SOURCE = 0.5, 0.05, 0.02
_SMALLEST = 0.5  # of a usual leg's power: the least size of a device
_METERED = 3.0  # times its size: the spread of what is metered, which then pulls no meter
# What is no guess has thin tails, or a leg could take any power to spare a few wrong voltmeters.
_FIRM = 10.0
WILD = 30.0  # times its size: a device's reading that could keep the start from a solution


@dataclass(frozen=True, eq=False)
class FeederForecast:
    """`last` has by element what its meters last showed beyond the file's power, or 0."""

    state: Loading
    last: Any
    is_recent: bool = False
    follows_readings: bool = True  # whether a fit starts from the powers that are read
    is_sharp = False  # it never outweighs a meter, so it cannot make an event look like a fault

    @staticmethod
    def of_file(net: Any) -> FeederForecast:
        state = Loading(usual_state(net._grid).leg_powers, 1.0, np.zeros(1, complex))
        return FeederForecast(state, np.zeros(len(net._elements.names), complex))

    def after(self, meters: FeederMeters, state: Loading, values: Floats, is_used: Bools) -> Any:
        """An unmetered load returns to the file's, or it would wander with the meters' noise."""
        layout, last = meters.layout, self.last.copy()
        is_seen = layout.coverage(meters.site[is_used])[0]
        found = values[len(layout) : -1].reshape(2, -1)[:, : len(layout.devices)]
        for part, seen, value, usual in zip(
            (last.real, last.imag),
            is_seen,
            found,
            (layout.usual.real, layout.usual.imag),
            strict=True,
        ):
            part[layout.devices[seen]] = (value - usual)[seen]
        return FeederForecast(state, last, True)

    def by_row(self, meters: FeederMeters) -> tuple[Floats, Floats]:
        """The means of `with_forecast_rows`. Their weights are for `priors` to give."""
        layout, mean = meters.layout, np.zeros(len(meters))
        expected = layout.usual + self.last[layout.devices]
        mean[len(layout) : -1].reshape(2, -1)[:, : len(expected)] = expected.real, expected.imag
        mean[-1] = 1.0
        return mean, np.zeros(len(meters))

    def start(self, meters: FeederMeters, streak: Any = 0) -> Loading:
        return _start(meters, self, _trusted(meters, streak))

    def priors(self, equations: Any, loss: Loss, record: Record) -> Priors:
        meters, layout = equations.meters, equations.meters.layout
        is_trusted = _trusted(meters, record.streak)
        start = _start(meters, self, is_trusted)
        forecast: Any = replace(self, state=start, follows_readings=True)
        priors = Priors.of(meters, forecast, equations.function(start.x), loss, record)
        now = np.abs(layout.totals @ start.powers[layout.legs])
        sharpness, is_open = weights(meters, is_trusted, now)
        tails = np.where(is_guess(layout, is_open), 1.0, _FIRM)
        return replace(priors, sharpness=sharpness, faint=sharpness, tails=tails)


def weights(meters: FeederMeters, is_used: Bools, now: Any = 0.0) -> tuple[Floats, Bools]:
    """1 / spread for each row of `with_forecast_rows`, and those that the meters leave open."""
    layout = meters.layout
    is_seen, parts = layout.coverage(meters.site[is_used])
    sizes, of = np.maximum(np.abs(layout.usual), _SMALLEST), layout.device[layout.later]
    wide, is_parted = _METERED * np.maximum(sizes, now), parts[:, of] + 1 >= layout.widths[of]
    is_parted &= is_seen[:, of]
    shares = np.where(parts[:, of] > 0, _POWER, _SHARE) * sizes[of] / layout.widths[of]
    groups = np.ones((2, layout.groups), bool)
    halves = [np.where(is_seen, wide, _POWER * sizes), np.where(is_parted, wide[of], shares)]
    spreads = np.append(np.hstack([*halves, _POWER * groups]), _SOURCE)
    is_open = np.append(np.hstack([~is_seen, ~is_parted, groups]), True)
    return np.append(np.zeros(len(layout)), 1 / spreads), np.append(
        np.zeros(len(layout), bool), is_open
    )


def is_guess(layout: Any, is_open: Bools) -> Bools:
    """The open rows, but for how a device's legs share its power, which is part of its model."""
    found = is_open.copy()
    found[len(layout) : -1].reshape(2, -1)[:, len(layout.devices) : len(layout.legs)] = False
    return found


def as_readings(
    wide: FeederMeters, forecast: FeederForecast, rejected: Any = False
) -> FeederMeters:
    """What the meters leave open, as pseudo-readings for WLS and WLAV."""
    sharpness, is_open = weights(wide, wide.is_read & np.logical_not(rejected))
    table = replace(
        wide.table, value=forecast.by_row(wide)[0], sigma=1 / np.maximum(sharpness, 1e-300)
    )
    found: Any = replace(wide, table=table)[is_open]
    return found


def _trusted(meters: FeederMeters, streak: Any) -> Bools:
    return meters.is_read & ~impossible_readings(meters) & np.logical_not(streak)


def _start(meters: FeederMeters, forecast: FeederForecast, is_trusted: Bools) -> Loading:
    """Loads jump from scan to scan, so a fit starts at the powers and the voltage level read."""
    layout, physics, state = meters.layout, meters.layout.physics, forecast.state
    if not forecast.follows_readings:
        return physics.loading(physics.vector(state))
    is_used, value = is_trusted[: len(layout)], np.nan_to_num(meters.value[: len(layout)])
    powers, legs = state.powers[layout.legs], layout.on_legs
    sizes = layout.share * np.maximum(np.abs(layout.usual), 1.0)[layout.device]
    reach = legs @ sizes
    is_sane = is_used & (reach > 0) & (np.abs(value) < WILD * reach)
    for part, is_mine in (
        (powers.real, ~IS_REACTIVE[layout.kind]),
        (powers.imag, IS_REACTIVE[layout.kind]),
    ):
        mine = is_sane & is_mine
        gaps = mine * (-value - legs @ part) / np.maximum(reach, 1e-9)
        part += sizes * (layout.by_legs @ gaps) / np.maximum(layout.by_legs @ mine, 1.0)

    voltmeters, angles = (
        np.flatnonzero(is_used & meters.of_kind(kind)[: len(layout)]) for kind in ("vm", "va")
    )
    voltmeters = voltmeters[meters.usual_vm[voltmeters] > 0.5]  # not those of a neutral
    probes, source = layout.variables[0], state.source
    steps = 2 if state.physics is physics else 5
    across = physics.phasors(physics.vector(state, 1))[physics.across]
    shares = np.resize(state.shares, layout.groups)
    for _ in range(steps):
        z, factor = physics.completed(powers, across, source, shares), 1.0 + 0j
        if len(voltmeters):
            ratios = value[voltmeters] / np.abs(z[probes[layout.row.searchsorted(voltmeters)]])
            factor *= np.clip(np.median(np.append(ratios, 1.0)), 0.8, 1.2)
        if len(angles):
            turns = np.exp(1j * value[angles]) / z[probes[layout.row.searchsorted(angles)]]
            factor *= np.exp(1j * np.angle(np.median(turns.real) + 1j * np.median(turns.imag)))
        across, source = z[physics.across] * factor, source * factor
    z = physics.completed(powers, across, source, shares)
    x = np.append(z.real, z.imag)
    return physics.loading(x if np.isfinite(x).all() else physics.vector(state))
