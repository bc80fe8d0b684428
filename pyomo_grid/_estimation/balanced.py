"""A balanced network behind the estimator's `Modelling`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._meters.forecast import Forecast, metered_devices, with_forecast_rows
from .._meters.kinds import ON_BRANCH
from .._meters.loss import Loss
from .._meters.measurements import Measurements
from .._meters.observability import require_observable, unseen_buses
from .._meters.placed import Meters
from .._meters.positions import configured
from .._meters.priors import Priors, Record
from .._meters.redundancy import needed
from .._meters.reliability import Reliability
from .._network.physics.ac import Physics
from .._network.physics.formulas import Coordinates
from .._network.results.result import Voltages, state_fields, voltages_of
from .._network.tables.case import Network
from ..models._equations import Equations, Formulation
from ..solvers.arrays import Bools, Floats
from .changes import Change
from .fits import Fit, Scan
from .fitter import Fitter
from .memory import Memory
from .modelling import Modelling
from .plausibility import hint_at_model, impossible_state
from .pseudo import marked, pseudo_readings
from .result import Estimate, ReadingTable, with_columns
from .search import Search
from .settings import Settings
from .statistics import Spread
from .suspects import Suspects, dead_readings


class Balanced(Modelling):
    result_type = Estimate

    def memory(self, tracks: bool) -> Memory:
        return BalancedMemory(tracks)

    def configured(self, net: Network, table: Measurements) -> Network:
        return configured(net, table)

    def are_alike(self, one: Network, other: Network) -> bool:
        was, now = (n._equipment.switches["closed"] if n.equipment else () for n in (one, other))
        return np.array_equal(one.branch, other.branch, equal_nan=True) and np.array_equal(was, now)

    def placed(self, net: Network, table: Measurements, settings: Settings) -> Meters:
        return Meters.place(net, table, settings.zero_injection)

    def equations(
        self, fitter: Fitter, meters: Meters, formulation: Formulation, coordinates: Coordinates
    ) -> Equations:
        return Equations(fitter.net, meters, formulation, fitter.physics(coordinates))

    def state_of(self, net: Network, result: Any) -> Voltages:
        return voltages_of(net, result)

    def require_observable(self, scan: Scan) -> None:
        require_observable(scan.meters, scan.halves)

    def widened(self, meters: Meters) -> Meters:
        return with_forecast_rows(meters)

    def priors(self, scan: Scan, forecast: Forecast | None, loss: Loss, record: Record) -> Priors:
        forecast = forecast or Forecast.first(scan.wide, scan.work)
        equations = scan.fitter.equations(scan.wide, "robust")
        rows, expected = forecast.seen or (None, None)
        if rows is not equations.function or expected is None:
            expected = equations.readings_at(forecast.state)
        return Priors.of(scan.wide, forecast, expected, loss, record)

    def other_forecast(self, scan: Scan) -> Forecast:
        return Forecast.of_readings(scan.wide, scan.work)

    def needs_pseudo_readings(self, scan: Scan, may_fill: bool) -> bool:
        return may_fill and bool(unseen_buses(scan.halves).any())

    def pseudo_readings(self, scan: Scan, robust: Fit) -> Meters:
        return pseudo_readings(scan, robust)

    def needed(self, scan: Scan, unused: Bools, dislike: Floats | None = None) -> Bools:
        return needed(scan.halves, unused, dislike)

    def proposer(self, memory: Memory) -> Suspects:
        return Suspects()

    def dead_readings(self, fit: Fit) -> tuple[Measurements, Floats]:
        return dead_readings(fit)

    def hint(self, fit: Fit, is_new: Bools) -> None:
        hint_at_model(fit, is_new)

    def implausible(self, fit: Fit) -> str | None:
        return impossible_state(fit)

    def result(
        self,
        fit: Fit,
        readings: ReadingTable,
        errors: pd.DataFrame | None,
        spread: Spread | None,
        **fields: Any,
    ) -> Estimate:
        solve, settings = fit.solve, fit.scan.fitter.settings
        physics, bad = solve.equations.physics, readings.bad & settings.rejects
        state = state_fields(fit.network, physics, solve.x, solve.near, known=readings.known)
        reliability = _reliability(fit, bad, errors) if solve.converged else None
        result = Estimate(
            measurements=readings,
            _readings=readings,
            _reliability=reliability,
            **with_columns(state, reliability, spread),
            **fields,
        )
        return marked(result, fit) if settings.pseudo else result

    def failed(self, net: Network, **fields: Any) -> Estimate:
        physics = Physics(net._grid)
        nothing = np.full(physics.size, np.nan)
        return Estimate(**fields, **state_fields(net, physics, nothing, nothing[: physics.n]))


class BalancedMemory(Memory):
    forecast: Forecast | None
    _change = Change

    def __init__(self, tracks: bool) -> None:
        super().__init__(tracks)
        self._numbers, self._load = np.zeros(0, int), np.zeros(0, complex)  # by live bus

    def state_on(self, scan: Scan) -> Voltages | None:
        return self.state if np.array_equal(scan.meters.grid.numbers, self._numbers) else None

    def forecast_on(self, scan: Scan, start: Voltages | None) -> Forecast | None:
        """After switching has made or joined buses, each keeps its change from the case."""
        grid, last = scan.meters.grid, self.forecast
        if last and np.array_equal(grid.numbers, self._numbers):
            return last
        is_chosen = start is not None and (start is not self.state or scan.fitter.settings.pseudo)
        if not ((last or is_chosen) and (case := Forecast.of_case(scan.meters.net, scan.work))):
            return None
        if not last:
            assert start
            physics = scan.fitter.physics()
            powers = physics.complex_powers(np.append(physics.state(*start), physics.parameters))[1]
            return case.after(start, np.array([powers.real, powers.imag, start.vm]))
        _, ours, theirs = np.intersect1d(grid.numbers, self._numbers, return_indices=True)
        mean, moved = case.mean.copy(), self._load[theirs] - grid.load[ours]
        mean[:, ours] = last.mean[:, theirs] + [moved.real, moved.imag, 0 * moved.real]
        return replace(case, mean=mean)

    def _learn(self, fit: Fit, search: Search | None) -> None:
        self._numbers, self._load = fit.scan.meters.grid.numbers, fit.scan.meters.grid.load
        self.forecast = None
        if search:
            robust, wide = search.fit, search.fit.scan.wide
            mean = robust.solve.values[wide.first_at_buses] - metered_devices(wide)
            mean[2] = robust.voltages.vm
            seen = robust.solve.equations.function, robust.solve.values
            self.forecast = search.forecast.after(robust.voltages, mean, seen)

    def _dumped(self) -> Any:
        if not (forecast := self.forecast):
            return None
        rows = *forecast.state, forecast.mean, forecast.spread, self._load.real, self._load.imag
        return {"number": self._numbers.tolist(), "values": np.vstack(rows).tolist()}

    def _load_from(self, buses: Any, net: Network) -> None:
        self._numbers = np.array(buses["number"], int)
        values = np.array(buses["values"], float).reshape(10, len(self._numbers))
        if not (np.isfinite(values).all() and (values[5:8] > 0).all()):
            raise ValueError("a bus has a value that is no number")
        self.state, self._load = Voltages(*values[:2]), values[8] + 1j * values[9]
        self.forecast = Forecast(self.state, values[2:5], values[5:8], True)

    @staticmethod
    def _fingerprint(net: Network) -> list[int]:
        """Loads, statuses and impedances may change; the buses and the branches' ends may not."""
        ends = net.branch[:, :2].astype(np.int64) @ [1, 3]
        checksum = (ends * np.arange(1, len(ends) + 1) % 1_000_003).sum()
        return [len(net.bus), len(ends), int(checksum)]


def _reliability(fit: Fit, bad: Any, errors: pd.DataFrame | None) -> Reliability:
    scan, equations = fit.scan, fit.solve.equations
    is_read = scan.meters.is_read & ~bad & ~fit.unused
    is_read[scan.count :] = False
    doubted = []
    if errors is not None and len(errors):
        # A correction is sure if it has no rival and the branch has meters of its own.
        table = scan.table
        metered = table.element[ON_BRANCH[table.kind] & ~np.isnan(table.value)]
        rows = errors[errors["alternatives"].astype(bool) | ~errors["branch"].isin(metered)]
        doubted = [int(branch) - 1 for branch in rows["branch"].dropna()]
    return Reliability(
        equations.meters,
        equations.function if equations.physics.coordinates.polar else None,
        scan.fitter.physics().unknown,
        fit.voltages,
        fit.parameters,
        equations.free,
        is_read,
        fit.priors.sharpness > 0 if fit.priors else False,
        scan.fitter.settings.loss.bar,
        doubted,
    )
