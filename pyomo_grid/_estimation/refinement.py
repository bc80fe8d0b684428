"""Least squares without the bad readings: after WLAV, or by the largest normalised residuals."""

from dataclasses import replace

import numpy as np

from ..solvers import Status
from ..solvers.arrays import Bools
from .fits import Fit
from .statistics import chi_square, local_peaks, spread_at

NORMALIZED_THRESHOLD = 3.0
_MOST_ROUNDS = 200
# With more suspects than this, the robust fit's verdict saves most rounds. The test itself then
# puts back those that it clears.
_MOST_SINGLY = 20


def refitted(first: Fit) -> Fit:
    scan, table = first.scan, first.scan.meters.table
    # Limits that the first estimate overruled would make the refit infeasible or wrong.
    estimates = first.estimates * scan.meters.unit
    lower, upper = np.minimum(table.lower, estimates), np.maximum(table.upper, estimates)
    return scan.fit(
        "wls", first.voltages, first.rejected, first.estimates, lower=lower, upper=upper
    )


def cleaned(fit: Fit, suspects: Bools) -> Fit:
    """Drop the largest normalised residuals for as long as they, or the chi-square test, object."""
    # Among thousands of sound readings some exceed 3, so a passed test raises the bar to the
    # largest value that chance explains.
    threshold = fit.scan.fitter.settings.threshold
    chance = max(NORMALIZED_THRESHOLD, np.sqrt(2 * np.log(100 * fit.scan.meters.is_read.sum())))
    scan, hasty = fit.scan, suspects & ~fit.unused
    if hasty.sum() > _MOST_SINGLY and fit.solve.converged:
        fit = scan.fit("wls", fit.voltages, fit.unused | hasty, fit.estimates)
    for _ in range(_MOST_ROUNDS):
        if not fit.solve.converged:
            return fit
        bar = threshold or (chance if chi_square(fit).passed else NORMALIZED_THRESHOLD)
        spread = spread_at(fit, fit.unused)
        peaks = local_peaks(scan.meters, spread.normalized, bar)
        cleared = hasty & fit.unused & (spread.if_used <= bar)
        if not (peaks.any() or cleared.any()):
            return fit
        hasty = hasty & fit.unused & ~cleared
        fit = scan.fit("wls", fit.voltages, (fit.unused | peaks) & ~cleared, fit.estimates)
    words = f"bad readings remain after {_MOST_ROUNDS} rounds"
    outcome = replace(fit.solve.outcome, status=Status.ITERATION_LIMIT, words=words)
    return replace(fit, solve=replace(fit.solve, outcome=outcome))
