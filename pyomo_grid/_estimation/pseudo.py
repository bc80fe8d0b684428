"""Pseudo-readings for what the meters do not see.

A first, least-squares fit bends the forecast of all unseen injections to the meters. Only as many
of them as make the network observable then enter the estimate, at their bent values. Those few are
critical, so they cannot pull on anything that is metered.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._flow.api import power_flow
from .._meters.decoupled import ZERO, Halves, halves
from .._meters.kinds import CODES
from .._meters.measurements import Measurements, Meters
from .._meters.observability import find_islands, unseen_buses
from .._meters.redundancy import needed
from .._meters.simulation import simulate
from .._network import columns as c
from .._network.case import Network
from .._network.errors import InputError
from .._network.results import at_every_bus, spread
from ..solvers.arrays import Bools, Floats
from .estimator import Estimator, Solve
from .fits import BAD, Scan
from .result import Estimate
from .settings import Settings

_SHARE = 0.3  # of a usual load: a forecast's sigma
_IDLE = 1e-3  # of a usual load, for a bus with nothing on it
_SETPOINT = 0.02  # per unit: the sigma of a generator's voltage


@dataclass(frozen=True)
class Fill:
    """`table` has the pseudo-readings after the given ones. The masks are by row of the case."""

    table: Measurements
    ids: np.ndarray
    buses: Bools
    branches: Bools
    solves: list[Solve]

    def marked(self, result: Estimate) -> Estimate:
        for frame, mask in ((result.buses, self.buses), (result.branches, self.branches)):
            frame["pseudo"] = np.pad(mask, (0, len(frame) - len(mask)))
        result.measurements["pseudo"] = result.measurements.index.isin(self.ids)
        return result


def with_pseudo_readings(estimator: Estimator, table: Measurements, last: Any) -> Fill:
    """The forecast is the state `last`, or else the case's power flow."""
    net, zero_injection = estimator.net, estimator.settings.zero_injection
    meters = Meters.place(net, table, zero_injection)
    grid, both = meters.grid, halves(meters)
    if not (unseen := unseen_buses(both)).any():
        return Fill(table, table.ids[:0], np.zeros(0, bool), np.zeros(0, bool), [])
    forecast = _forecast(net, both, last)
    scan = Scan(net, table + forecast, zero_injection)
    is_pseudo = _are_among(scan.meters, forecast)
    with np.errstate(all="ignore"):
        # The meters are judged first, while the forecast is too faint to outvote any.
        robust = Estimator(net, Settings(tee=estimator.settings.tee))
        free = {"lower": np.full(len(is_pseudo), -np.inf), "upper": np.full(len(is_pseudo), np.inf)}
        fit = scan.fit(robust, "readings", scan.impossible, **free)
        bad = scan.impossible | ((fit.errors > BAD) & ~is_pseudo)
        fit = scan.fit(robust.other, fit.voltages, bad, fit.estimates, **free)
    if fit.solve.converged:
        bent = simulate(net, forecast, noise=0, at=fit.voltages)
        forecast = replace(forecast, value=bent.value)
        kept = needed(scan.halves, is_pseudo, -scan.meters.sigma)
        forecast = forecast[_among_sums(scan.meters, kept, forecast)]
    islands = find_islands(meters)
    buses = np.nan_to_num(at_every_bus(grid, (unseen | ~islands.interior) * 1.0)) > 0
    branches = spread(~islands.branches, grid.branch_rows, len(net.branch), False)
    return Fill(table + forecast, forecast.ids, buses, branches, scan.solves)


def _are_among(meters: Meters, forecast: Measurements) -> Bools:
    """For each of the meters, or of their sums, whether a pseudo-reading is in it."""
    mine = np.isin(meters.given.ids, forecast.ids)
    return abs(meters.composition.sums.matrix) @ mine > 0 if meters.composition else mine


def _among_sums(meters: Meters, kept: Bools, forecast: Measurements) -> Bools:
    kept = abs(meters.composition.sums.matrix).T @ kept > 0 if meters.composition else kept
    return np.isin(forecast.ids, meters.given.ids[kept])


def _forecast(net: Network, both: Halves, last: Any) -> Measurements:
    """The injections that no reading fixes, and the setpoints of generators that none sees."""
    grid, places = net._grid, net._grid.bus_places
    if last is None:
        last = power_flow(net)
        if not last.converged:
            raise InputError(
                f"pseudo needs the power flow of {net.name}, which found {last.status}"
            )
    is_bus = (places >= 0) & (net.bus[:, c.BUS_TYPE] != c.ISOLATED)
    if net.equipment:
        is_bus &= ~net._equipment.buses["internal"].to_numpy()
    nulls = [half.null_vectors() for half in both]
    chosen = {"vm": np.abs(nulls[1]).max(axis=1) > ZERO}
    chosen["vm"] &= grid.holds_voltage
    none = np.zeros(0, int)
    for name, half, null in zip(("p_inj", "q_inj"), both, nulls, strict=True):
        every = replace(half, flows=none, states=none, injections=np.arange(grid.buses))
        moves = every.matrix(np.arange(grid.buses + 1))[:, :-1] @ null
        chosen[name] = np.abs(moves).max(axis=1) > ZERO
    rows = [np.flatnonzero(is_bus & marked[places]) for marked in chosen.values()]
    kinds = np.repeat(list(chosen), [len(at) for at in rows])
    at = np.concatenate(rows)
    ids = [f"pseudo {kind} {n}" for kind, n in zip(kinds, net.bus_numbers[at], strict=True)]
    sigma = np.where(kinds == "vm", _SETPOINT, _sigmas(net)[(kinds == "q_inj") * 1, at])
    codes = np.array([CODES[kind] for kind in kinds], int)
    layout = Measurements._of(ids, codes, net.bus_numbers[at], sigma=sigma)
    return simulate(net, layout, noise=0, at=last)


def _sigmas(net: Network) -> Floats:
    """By bus row, real and reactive. With variances like the loads, all are scaled alike."""
    grid = net._grid
    sizes = np.hypot(net.bus[:, c.PD], net.bus[:, c.QD])
    usual = sizes[sizes > 0].mean() if sizes.any() else net._usual_mva
    total, gen = max(sizes.sum(), usual), net.gen[grid.gen_rows]
    np.add.at(sizes, net._rows_of(gen[:, c.GEN_BUS]), np.hypot(gen[:, c.PG], gen[:, c.QG]))
    sigmas = np.tile(np.maximum(_SHARE * np.sqrt(usual * sizes), _IDLE * usual), (2, 1))
    # What balances the rest follows it.
    sigmas[:, grid.bus_rows[grid.is_slack]] = total
    sigmas[1, grid.bus_rows[grid.holds_voltage & ~grid.is_slack]] += usual
    return sigmas
