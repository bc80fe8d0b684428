"""Least-squares statistics at an estimate, from selected entries of the gain matrix's inverse."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._network.leverage import finite_weights
from .._network.physics import Physics
from .._network.start import held_references
from ..solvers.arrays import Bools, Floats, Sparse, column_maxima, entry_rows, with_values
from ..solvers.calculus import Evaluator
from ..solvers.linalg import variances
from .fits import Fit

CONFIDENCE = 0.99


class ChiSquare(NamedTuple):
    """The test of a WLS objective against its 99% point. `passed`: no sign of bad data."""

    statistic: float
    degrees_of_freedom: int
    threshold: float
    passed: bool


def objective(fit: Fit, power: int) -> float:
    """Over the readings that the fit used."""
    total = (fit.errors[~fit.unused] ** power).sum()
    return float(total if np.isfinite(fit.solve.x).all() else np.nan)


def chi_square(fit: Fit) -> ChiSquare:
    from scipy.special import chdtri

    # With no readings to spare the sum should be 0, so the strictest test there is applies.
    statistic, threshold = objective(fit, 2), float(chdtri(max(fit.freedom, 1), 1 - CONFIDENCE))
    passed = fit.solve.converged and statistic <= threshold
    return ChiSquare(statistic, fit.freedom, threshold, passed)


@dataclass(frozen=True)
class Spread:
    """Standard deviations of the state, and residuals over theirs (0 for critical readings)."""

    vm: Floats
    va: Floats
    normalized: Floats
    jacobian: Sparse


def spread_at(fit: Fit, ignored: Bools) -> Spread:
    meters = fit.solve.equations.meters
    physics = Physics(meters.grid)
    x = physics.state(*fit.voltages)
    free = np.delete(np.arange(len(x)), physics.n + held_references(meters))
    point = Evaluator(meters.function(physics), x, free).at(x[free])
    # An ignored reading keeps a trace of weight, in case the state hangs on it.
    weights = finite_weights(meters.weight) * np.where(ignored & ~fit.unused, 1e-3, 1.0)
    state, fitted = variances(point.jacobian, weights**2)
    deviations = np.zeros(len(x))
    deviations[free] = np.sqrt(np.maximum(state, 0.0))
    share = 1 - weights**2 * fitted
    testable = (share > 1e-6) & np.isfinite(meters.weight) & meters.is_read & ~ignored
    errors = np.abs(meters.value - point.values) * weights / np.sqrt(np.where(testable, share, 1.0))
    return Spread(
        deviations[: physics.n],
        deviations[physics.n :],
        np.where(testable, errors, 0.0),
        point.jacobian,
    )


def local_peaks(spread: Spread, threshold: float) -> Bools:
    """Readings whose normalised residual is over the threshold, and the largest around them.

    Peaks three hops of the Jacobian's graph apart barely interact, so they can go in one round.
    """
    jacobian, row = spread.jacobian, entry_rows(spread.jacobian)
    rank = np.argsort(np.argsort(spread.normalized)).astype(float)
    highest = rank
    for _ in range(3):
        at_states = column_maxima(with_values(jacobian, highest[row]))
        highest = highest.copy()
        np.maximum.at(highest, row, at_states[jacobian.indices])
    # A small peak may be the far ripple of a large one, and waits for a later round.
    floor = max(threshold, spread.normalized.max(initial=0.0) / 3)
    return (rank == highest) & (spread.normalized > floor)
