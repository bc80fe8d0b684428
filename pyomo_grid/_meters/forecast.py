"""What is expected of a scan before it is fitted: a state, and roughly each bus's injection.

The forecast starts a robust fit and breaks its ties. In the fit itself it is so faint that it
decides only what the meters leave open.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._flow.flow import FlowEquations, solve_case
from .._network import columns as c
from .._network.case import Network
from .._network.errors import InputError, unwarned
from .._network.grid import OCCUPIED, own_table
from .._network.linear import unloaded_magnitudes
from .._network.results import Voltages
from ..solvers.arrays import Bools, Floats, Ints, scatter
from ..solvers.linalg import Work
from .kinds import CODES, IS_CARRIED, NAMES
from .loss import PRICES, RECOVERED, Loss
from .measurements import Measurements, Meters
from .start import start_from_readings
from .strain import impossible_readings
from .targets import On

# Once annealing is over, the forecast of a metered quantity is this many times as wide, and any
# other is at least this many usual sigmas wide.
_FAINT, _LOOSE = 100.0, 7.0
_IDLE = 0.005  # of the usual power: the spread at a bus with nothing on it
_SETPOINT, _VOLTAGE = 0.02, 0.1  # per unit: the spread of a held voltage, and of any other
_FINEST = 1e-3  # of the usual sigma; a reading that is sharper could never be rejected


def with_forecast_rows(meters: Meters) -> Meters:
    """With a silent meter for each injection, and each held voltage, that has none."""
    is_missing = meters.first_at_buses < 0
    is_missing[2] &= meters.grid.holds_voltage
    quantity, site = np.nonzero(is_missing)
    kind = np.array([CODES[name] for name in ("p_inj", "q_inj", "vm")])[quantity]
    numbers = meters.grid.numbers[site]
    table = Measurements._of(pseudo_ids(kind, numbers), kind, numbers, value=np.nan, sigma=1.0)
    return meters + Meters.at(meters.net, table, site, site[:0])


def pseudo_ids(kinds: Ints, buses: Ints) -> np.ndarray:
    return "pseudo " + NAMES[kinds] + " " + buses.astype(str).astype(object)


@dataclass(frozen=True, eq=False)
class Forecast:
    """In per unit. The rows of `mean` and `spread` are each live bus's P, Q and voltage."""

    state: Voltages
    mean: Floats
    spread: Floats
    is_recent: bool = False  # whether it is an estimate, and not the case
    seen: tuple[Any, Floats] | None = None  # a function of the state, and its values at this one

    @staticmethod
    def of_case(net: Network, work: Work) -> Forecast | None:
        """From the case's power flow, if it has loads and a solution."""
        if not net._grid.load.any():
            return None
        try:
            with unwarned(), FlowEquations.kept_for(net) as equations:
                solved = solve_case(net, equations, 1e-2 * min(net._grid.power_unit, 1.0), 8)
        except InputError:
            return None
        work.factorizations += solved.iterations
        if not solved.converged or solved.collapsed:
            return None
        physics, grid = equations.physics, net._grid
        state = Voltages(*physics.voltages(solved.x, grid.case_va))
        injections = physics.complex_powers(solved.x)[1]
        mean = np.array([injections.real, injections.imag, state.vm])
        return Forecast(state, mean, _spreads(net, np.abs(mean[:2])))

    @staticmethod
    def of_readings(meters: Meters, work: Work) -> Forecast:
        """Where the case is no guide: a grid at rest, give or take the powers that are read."""
        grid, (vm, va) = meters.grid, start_from_readings(meters, work)
        if np.ptp(vm) == 0 and np.ptp(grid.tap * 1.0 if grid.branches else 0.0) > 0:
            vm, work.factorizations = unloaded_magnitudes(grid, vm), work.factorizations + 1
        powers = np.abs(meters.value[IS_CARRIED[meters.table.kind] & meters.is_read])
        usual = np.quantile(powers, 0.75, method="lower") if len(powers) else grid.power_unit
        usual = np.clip(usual, _IDLE * grid.power_unit, 10 * grid.power_unit)
        spread = np.array([[usual], [usual], [_VOLTAGE]]) * np.ones(grid.buses)
        return Forecast(Voltages(vm, va), np.array([0 * vm, 0 * vm, vm]), spread)

    def after(self, state: Voltages, mean: Floats, seen: Any = None) -> Forecast:
        """The forecast that an estimate makes: ten times as sharp, unless it is one already."""
        spread = self.spread
        if not self.is_recent:
            spread = spread.copy()
            floor = spread[:2].min(initial=np.inf)
            spread[:2] = np.minimum(2 * floor + spread[:2] / 10, spread[:2])
        return Forecast(state, mean, spread, True, seen)

    def by_row(self, meters: Meters) -> tuple[Floats, Floats]:
        """The mean and 1 / spread, on the first meter of each quantity; 0 on the others."""
        rows = meters.first_at_buses
        known, (mean, weight) = rows >= 0, np.zeros((2, len(meters)))
        mean[rows[known]] = (self.mean + metered_devices(meters))[known]
        weight[rows[known]] = 1 / self.spread[known]
        return mean, weight


def _spreads(net: Network, sizes: Floats) -> Floats:
    """A load may be half as much again. A plant may do anything, and the slack follows the rest."""
    grid, unit = net._grid, net._grid.power_unit
    load = np.abs(grid.load)
    places = grid.bus_places[net._rows_of(net.gen[:, c.GEN_BUS])]
    capacity = np.clip(np.nan_to_num(net.gen[:, c.PMAX]) / net.base_mva, 0.0, 3 * unit)
    capacity = scatter(places + 1, capacity, grid.buses + 1)[1:]
    others = grid.bus_places[net._rows_of(own_table(net, OCCUPIED)[:, 0])]
    has_plant = np.isin(np.arange(grid.buses), places)
    may_start = np.isin(np.arange(grid.buses), others) & (load == 0)
    real = has_plant * (0.2 * unit + np.maximum(sizes[0], capacity / 2) / 2)
    real += grid.is_slack * load.sum() / 20
    reactive = has_plant * (0.5 * unit + sizes[1])
    powers = _IDLE * unit + load / 2 + 0.2 * unit * may_start + np.array([real, reactive])
    return np.vstack([powers, np.where(grid.holds_voltage, _SETPOINT, _VOLTAGE)])


def metered_devices(meters: Meters) -> Any:
    """What the meters on some of a bus's devices add to its schedule, laid out like `mean`."""
    if not (inside := meters.composition):
        return 0.0
    grid, given, (site, on, item) = meters.grid, inside.given, inside.targets
    is_summed = abs(inside.sums.matrix).T @ np.ones(inside.sums.matrix.shape[0]) > 0
    out, schedule = np.zeros((3, grid.buses)), meters.net._wiring.schedule
    for total, name, part in zip(out, ("p_inj", "q_inj"), (np.real, np.imag), strict=False):
        rows = np.flatnonzero(given._of_kind(name) & (on == On.DEVICE) & ~is_summed)
        rows = rows[~np.isnan(given.value[rows])]
        rows = rows[np.unique(item[rows], return_index=True)[1]]
        change = (given.value[rows] - part(schedule[item[rows]])) / grid.base_mva
        # No other reading checks these, so one that no bus could take is passed over.
        change[np.abs(change) > np.abs(grid.load).sum() + 20 * grid.power_unit] = 0.0
        total += scatter(site[rows], change, grid.buses)
    return out


class Record(NamedTuple):
    """For each meter: in how many scans on end it was bad, and whether its value is the last."""

    streak: Any = 0
    is_repeat: Any = False


@dataclass(frozen=True, eq=False)
class Priors:
    """For each row of `with_forecast_rows`, all that a robust fit needs beside its value."""

    weight: Floats  # of the reading: 1 / sigma, and 0 for one that is exact or has no say
    limit: Floats  # the sigmas at which its loss stops
    price: Floats  # of rejecting it, in the search
    blur: Floats  # the sigma from which annealing starts
    size: Floats  # of the quantity, which is the widest blur
    mean: Floats
    sharpness: Floats  # of the forecast: 1 / spread
    faint: Floats  # the same in the fit itself
    expected: Floats  # at the forecast's state
    is_apt: bool  # whether most powers are at all like their forecast

    @staticmethod
    def of(
        meters: Meters, forecast: Forecast, expected: Floats, loss: Loss, record: Record
    ) -> Priors:
        """`expected` is what each meter would read at the forecast's state."""
        value, usual = np.where(meters.is_read, meters.value, 0.0), meters._usual_power_sigma
        is_carried = IS_CARRIED[meters.table.kind]
        was_bad = np.broadcast_to(record.streak > 0, len(meters))
        sigma = np.fmax(meters.sigma, _FINEST * np.where(is_carried, usual, 0.004))
        is_judged = meters.is_read & (meters.sigma > 0) & ~impossible_readings(meters)
        is_trusted, gap = is_judged & ~was_bad, np.abs(value - expected)

        floor, size = 10 * usual, np.abs(expected)
        is_far = gap > loss.bar * sigma
        has_signature = is_far & (
            (value == 0)
            | (is_carried & (np.abs(value + expected) < 0.35 * size))
            | (np.abs(value) > 30 * (size + floor))
        )
        price = np.full(len(meters), loss.bar**2)
        price[has_signature] = min(loss.bar**2, PRICES["signature"])
        # Where many values repeat, the grid is quiet or the meters are coarse.
        if 5 * np.count_nonzero(is_repeat := record.is_repeat & (value != 0)) < is_judged.sum():
            price[is_repeat] = np.minimum(price[is_repeat], PRICES["repeated"])

        size = np.maximum(size, np.minimum(np.abs(value), 300 * sigma))
        size = np.where(is_carried, size + floor, np.where(meters.of_kind("vm"), 0.05, 0.3))
        moved = (np.maximum(gap - 3 * sigma, 0.0) / size)[is_trusted & is_carried]
        typical, most = _quantiles(moved, 0.5, 0.9)
        share = np.clip(3 * most, 0.005, 1.0) if forecast.is_recent else 1.0
        mean, sharpness = forecast.by_row(meters)
        # A forecast that the metered powers belie is trusted that much less.
        seen = is_trusted & is_carried & (sharpness > 0)
        off = ((np.abs(value - mean) - 2 * sigma) * sharpness)[seen]
        sharpness[is_carried] /= max(
            *_quantiles(off, 0.8), typical * (40 if forecast.is_recent else 4), 1.0
        )
        return Priors(
            is_judged / sigma,
            np.where(was_bad, min(RECOVERED, loss.bar), loss.bar),
            price,
            np.where(was_bad, np.inf, share * size),
            size,
            mean,
            sharpness,
            np.where(
                is_carried & ~is_trusted & (meters.sigma > 0),
                np.minimum(sharpness, 1 / (_LOOSE * usual)),
                sharpness / _FAINT,
            ),
            expected,
            typical < 0.4,
        )

    def blurred(self, share: Any, among: Bools | bool = True) -> Priors:
        """With annealing from this share of each size, and no say for those not `among`."""
        return replace(self, blur=np.where(among, share * self.size, np.inf))


def _quantiles(values: Floats, *shares: float) -> list[float]:
    """Of a sample of the values; 0 if there are none."""
    sample = np.sort(values[:: 1 + len(values) // 1000])
    return [
        float(sample[int(share * (len(sample) - 1))]) if len(sample) else 0.0 for share in shares
    ]


def first_priors(
    meters: Meters, function: Any, loss: Loss, record: Record, work: Work
) -> tuple[Forecast, Priors]:
    """With no earlier scan. `function` gives what the meters read at a state."""
    forecast = Forecast.of_case(meters.net, work) or Forecast.of_readings(meters, work)
    return forecast, Priors.of(meters, forecast, function(forecast.state), loss, record)
