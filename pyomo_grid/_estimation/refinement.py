"""What follows a first estimate: removing bad readings, refitting, and standard deviations."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._network.measurements import Measurements
from .._network.results import spread, voltages_of
from ..models._equations import Equations
from ..solvers._linalg.arrays import Bools
from .estimator import Estimator
from .result import Estimate, limit_table
from .settings import Settings
from .statistics import Spread, chi_square, local_peaks, spread_at

NORMALIZED_THRESHOLD = 3.0
_MOST_ROUNDS = 200
# A discarded reading keeps this trace of its weight, so the state stays observable.
_FADED = 1e-6


def run_estimator(estimator: Estimator, table: Measurements, start: Any) -> Estimate:
    """An estimate with every refinement that the settings ask for."""
    settings = estimator.settings
    result, equations = estimator.solve(table, start)
    table = equations.meters.table[: len(equations.meters) - _added(equations, table)]
    if result.converged and settings.refit:
        result = _refit(estimator, table, result, equations)
    if result.converged and settings.remove_bad:
        result = _remove_bad(estimator, table, result, equations)
    if result.converged and settings.uncertainty:
        rejects = settings.method == "wlav" or settings.remove_bad
        _add_deviations(
            result, _spread(result, equations, result.measurements["bad"].to_numpy() & rejects)
        )
    readings = result.measurements.iloc[: len(table)]
    listed = table._listed()
    return replace(result, measurements=readings if listed.all() else readings[listed])


def _added(equations: Equations, table: Measurements) -> int:
    """How many zero injections follow the user's readings."""
    if not equations.formulation.zero_injection:
        return 0
    return len(equations.meters) - int((table._sites(equations.net) >= 0).sum())


def _spread(result: Estimate, equations: Equations, ignored: Bools) -> Spread:
    return spread_at(equations.meters, *voltages_of(result.network, result), ignored)


def _without(estimator: Estimator, table: Measurements, earlier: Estimate, bad: Bools) -> Estimate:
    """A WLS estimate without the `bad` readings, which are still listed."""
    given, mine = earlier.measurements, bad[: len(table)]
    # Even a trace of an absurd value would pull, so the earlier estimate stands in for it.
    value = np.where(mine, given["estimate"].to_numpy()[: len(table)], table.value)
    sigma = np.where(mine, table.sigma / _FADED, table.sigma)
    result, _ = estimator.solve(replace(table, value=value, sigma=sigma), earlier)
    readings = result.measurements.assign(
        bad=bad, value=given["value"].to_numpy(), sigma=given["sigma"].to_numpy()
    )
    readings["residual"] = readings["value"] - readings["estimate"]
    assert result.chi_square
    costs = ("iterations", "factorizations", "seconds", "factorizer_seconds", "history")
    return replace(
        result,
        measurements=readings,
        chi_square=chi_square(
            result.objective, result.chi_square.degrees_of_freedom - int(bad.sum())
        ),
        **{name: getattr(earlier, name) + getattr(result, name) for name in costs},
    )


def _refit(
    estimator: Estimator, table: Measurements, first: Estimate, equations: Equations
) -> Estimate:
    # Limits that the first estimate overruled would make the refit infeasible or wrong.
    estimates = first.measurements["estimate"].to_numpy()[: len(table)]
    table = replace(
        table, lower=np.minimum(table.lower, estimates), upper=np.maximum(table.upper, estimates)
    )
    second = Estimator(
        estimator.net, Settings(method="wls", zero_injection=estimator.settings.zero_injection)
    )
    result = _without(second, table, first, first.measurements["bad"].to_numpy())
    refitted = result.measurements["estimate"].to_numpy()
    return replace(
        result,
        limits=limit_table(equations, refitted / equations.meters.unit),
        method="wlav+wls",
        solver=f"{first.solver}+{result.solver}",
        lp_iterations=first.lp_iterations,
    )


def _remove_bad(
    estimator: Estimator, table: Measurements, result: Estimate, equations: Equations
) -> Estimate:
    """Drop the largest normalised residuals for as long as they, or the chi-square test, object."""
    bad = np.zeros(len(equations.meters), bool)
    # Among thousands of sound readings some exceed 3, so a passed test raises the bar to the
    # largest value that chance explains.
    threshold = estimator.settings.threshold
    chance = max(NORMALIZED_THRESHOLD, np.sqrt(2 * np.log(100 * len(bad))))
    for _ in range(_MOST_ROUNDS):
        assert result.chi_square
        bar = threshold or (chance if result.chi_square.passed else NORMALIZED_THRESHOLD)
        peaks = local_peaks(_spread(result, equations, bad), bar)
        if not peaks.any():
            return replace(result, measurements=result.measurements.assign(bad=bad))
        bad = bad | peaks
        if not (result := _without(estimator, table, result, bad)).converged:
            return result
    return replace(
        result, converged=False, status=f"bad readings remain after {_MOST_ROUNDS} rounds"
    )


def _add_deviations(result: Estimate, found: Spread) -> None:
    rows, size = result.network._grid.bus_rows, len(result.buses)
    result.buses["vm_std"] = spread(found.vm, rows, size)
    result.buses["va_std"] = spread(np.degrees(found.va), rows, size)
    if result.method != "wlav":
        result.measurements["normalized_residual"] = found.normalized
