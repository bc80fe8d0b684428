"""What is expected of a scan before it is fitted: a state, and roughly each bus's injection.

The forecast starts a robust fit and breaks its ties. In the fit itself it is so faint that it
decides only what the meters leave open.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, unwarned
from .._flow.flow import FlowEquations, solve_case
from .._network.physics.linear import unloaded_magnitudes
from .._network.results.result import Voltages
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.grid import OCCUPIED, own_table
from ..solvers.arrays import Floats, Ints, scatter
from ..solvers.linalg import Work
from .kinds import CODES, IS_CARRIED, NAMES
from .measurements import Measurements
from .placed import Meters
from .start import start_from_readings
from .targets import On

_IDLE = 0.005  # of the usual power: the spread at a bus with nothing on it
_LARGEST = 10.0  # times the usual power: the most that is taken for a plant's
_SETPOINT, _VOLTAGE = 0.02, 0.1  # per unit: the spread of a held voltage, and of any other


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
    follows_readings = False  # whether its state is made anew from each scan's readings

    @property
    def is_sharp(self) -> bool:
        """Whether it could make a real event look like a fault."""
        return self.is_recent

    @staticmethod
    def first(meters: Meters, work: Work) -> Forecast:
        return Forecast.of_case(meters.net, work) or Forecast.of_readings(meters, work)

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
        powers = np.abs(meters.value) * IS_CARRIED[meters.table.kind]
        read = powers[IS_CARRIED[meters.table.kind] & meters.is_read]
        usual = np.quantile(read, 0.75, method="lower") if len(read) else grid.power_unit
        usual = np.clip(usual, _IDLE * grid.power_unit, _LARGEST * grid.power_unit)
        # A large flow is no sign of a fault here, unless no plant is that large.
        (reading, bus), most = meters.touched_buses, np.full(grid.buses, usual)
        powers = np.where(powers < _LARGEST * max(grid.power_unit, usual), powers, 0.0)
        np.maximum.at(most, bus, powers[reading])
        spread = np.array([most, most, np.full(grid.buses, _VOLTAGE)])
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
    """A load may be half as much again. A plant may do anything."""
    grid, unit = net._grid, net._grid.power_unit
    load = np.abs(grid.load)
    places = grid.bus_places[net._rows_of(net.gen[:, c.GEN_BUS])]
    capacity = np.clip(np.nan_to_num(net.gen[:, c.PMAX]) / net.base_mva, 0.0, 3 * unit)
    capacity = scatter(places + 1, capacity, grid.buses + 1)[1:]
    others = grid.bus_places[net._rows_of(own_table(net, OCCUPIED)[:, 0])]
    has_plant = np.isin(np.arange(grid.buses), places)
    may_start = np.isin(np.arange(grid.buses), others) & (load == 0)
    real = has_plant * (0.2 * unit + np.maximum(sizes[0], capacity / 2) / 2)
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
