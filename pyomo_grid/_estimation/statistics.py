"""Least-squares statistics at an estimate, from selected entries of the gain matrix's inverse."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._meters.leverage import finite_weights, with_law_weights
from .._meters.placed import Meters
from ..solvers.arrays import Bools, Floats
from ..solvers.calculus import stack
from ..solvers.linalg import GainSystem
from .fits import Fit

CONFIDENCE = 0.99


class ChiSquare(NamedTuple):
    """The sum of squares of the residuals in use, against its 99% point."""

    statistic: float
    degrees_of_freedom: int
    threshold: float
    passed: bool


def chi_square(fit: Fit) -> ChiSquare:
    from scipy.special import chdtri

    # With no readings to spare the sum should be 0, so the strictest test there is applies.
    threshold = float(chdtri(max(fit.freedom, 1), 1 - CONFIDENCE))
    statistic = float(np.square(fit.errors[~fit.left_out]).sum())
    statistic = statistic if np.isfinite(fit.solve.x).all() else np.nan
    passed = fit.solve.converged and statistic <= threshold
    return ChiSquare(statistic, fit.freedom, threshold, passed)


@dataclass(frozen=True)
class Spread:
    """Standard deviations of the state, and residuals over theirs (0 for critical readings)."""

    vm: Floats
    va: Floats
    parameters: Floats
    normalized: Floats
    if_used: Floats  # the same for each reading that the fit left out, if it alone were put back


def gain_at(fit: Fit) -> tuple[GainSystem, Any]:
    """The fit's readings as a function of the polar state or with their laws, and its point."""
    equations, fitter = fit.solve.equations, fit.scan.fitter
    x, free, rows = fit.solve.x, equations.free, equations.function
    if equations.laws.count:
        rows = stack([rows, equations.laws])
    else:
        physics = fitter.physics()
        x = np.append(physics.state(*fit.voltages), fit.parameters)
        rows = rows if equations.physics is physics else equations.meters.function(physics)
    system = fitter.gain = GainSystem.of(rows, x, free[free < len(x)], None, fitter.gain)
    return system, system.function.at(x[system.function.free])


def spread_at(fit: Fit, ignored: Bools) -> Spread:
    meters, (system, point), count = fit.solve.equations.meters, gain_at(fit), len(ignored)
    # An ignored reading keeps a trace of weight, in case the state hangs on it.
    weights = finite_weights(meters.weight)
    weights[:count][ignored & ~(fit.unused & (fit.priors is None))] *= 1e-3
    guesses = fit.priors.faint**2 if fit.priors else 0.0
    state, fitted = system.variances(point, with_law_weights(point, weights**2 + guesses))
    meters, weights, fitted = meters[:count], weights[:count], fitted[:count]
    deviations, buses = np.zeros(len(system.function.base)), fit.solve.equations.physics.n
    deviations[system.function.free] = np.sqrt(np.abs(state))
    share = 1 - weights**2 * fitted
    testable = (share > 1e-6) & np.isfinite(meters.weight) & meters.is_read & ~ignored
    errors = (
        np.abs(meters.value - point.values[:count])
        * weights
        / np.sqrt(np.where(testable, share, 1.0))
    )
    if_used = fit.errors / np.sqrt(1 + np.abs(fitted) / fit.scan.meters.sigma**2)
    return Spread(
        deviations[:buses],
        deviations[buses : 2 * buses],
        deviations[2 * buses :].reshape(3, -1),
        np.where(testable, errors, 0.0),
        np.where(fit.unused, if_used, 0.0),
    )


def local_peaks(meters: Meters, sizes: Floats, threshold: float) -> Bools:
    """Readings whose size is over the threshold, and the largest around them.

    Peaks three hops of the Jacobian's graph apart barely interact, so they can go in one round.
    """
    # A small peak may be the far ripple of a large one, and waits for a later round.
    rows = np.flatnonzero(sizes > max(threshold, sizes.max(initial=0.0) / 3))
    rank = np.zeros(len(sizes))
    rank[rows[np.argsort(sizes[rows])]] = 1 + np.arange(len(rows))
    if not meters.are_errors_local:
        return (rank == len(rows)) & (rank > 0)
    reading, bus = meters.touched_buses
    highest = rank.copy()
    for _ in range(3):
        at_buses = np.zeros(meters.grid.buses)
        np.maximum.at(at_buses, bus, highest[reading])
        np.maximum.at(highest, reading, at_buses[bus])
    return (rank == highest) & (rank > 0)
