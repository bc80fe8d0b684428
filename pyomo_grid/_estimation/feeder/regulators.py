"""The fewest moves of regulators that, with one of the source, explain a feeder's voltmeters."""

from typing import Any

import numpy as np

from ..._feeder.results import FeederState
from ..._meters.loss import ODD, PRICES
from ...solvers.arrays import Floats, Ints
from ..fits import Fit
from ..subsets import best_subset
from .changes import FeederChange, Together

_SOURCE = 0.02  # per unit: how far the source may have moved, where the taps could explain it too
_SWEEPS = 8  # in which the loads' currents follow the voltages, so that their powers stay


def likely_taps(fit: Fit, state: FeederState) -> Together | None:
    meters: Any = fit.scan.meters
    layout, taps = meters.layout, meters.net._taps
    rows = np.flatnonzero(meters.of_kind("vm") & fit.scan.is_judged & ~fit.scan.impossible)
    moving = np.flatnonzero(taps.is_regulator & (taps.step > 0))
    if not (len(moving) and len(rows) and np.isfinite(state.v).all()):
        return None
    parts = layout.row.searchsorted(rows)

    def across(v: Any) -> Any:
        v = np.concatenate([v, 0 * v[:1]])
        return v[layout.high[parts]] - v[layout.low[parts]]

    for sweeps in (0, _SWEEPS):  # a rough look first, since most scans show nothing
        read = across(state.v)
        slopes = (
            across(_slopes(state, moving, sweeps)) * np.exp(-1j * np.angle(read))[:, None]
        ).real
        # From the source of the file, since the state's may have moved to suit the wrong taps.
        residual = meters.value[rows] - np.abs(read) + slopes[:, 0] * (1 - 1 / abs(state.source))
        steps = _sparse_fit(np.column_stack([slopes, -residual]) * meters.weight[rows, None])
        if not (is_moved := np.abs(steps) > 0.5).any():
            return None
    # A file may hold a tap between two steps, but a regulator cannot.
    now, low, size = taps.ratio[moving], taps.low[moving], taps.step[moving]
    ratios = np.minimum(
        low + size * ((now - low) / size + steps).round().clip(0), taps.high[moving]
    )
    is_moved &= np.abs(ratios - now) > 1e-9
    found = zip(taps.element[moving[is_moved]].tolist(), ratios[is_moved].tolist(), strict=True)
    moves = tuple(FeederChange("regulator", row, (round(ratio, 9),)) for row, ratio in found)
    return Together(moves) if moves else None


def _slopes(state: FeederState, moving: Ints, sweeps: int) -> Any:
    """Of the voltages: by a share of the sources', and by a step of each of these taps."""
    grid = state.grid
    taps, elements = grid.feeder._taps, grid.feeder._elements
    masks = np.zeros((len(elements.owner), len(moving)))
    for column, k in enumerate(moving):
        winding = elements.conductors(taps.element[k], taps.winding[k])
        masks[winding, column] = taps.step[k] / taps.ratio[k]
    # A tap scales its winding's rows and columns of the admittance.
    volts = (grid.ends @ state.v)[:, None]
    pushed = grid.ends.T @ (grid.primitive @ (masks * volts) + masks * (grid.primitive @ volts))
    pushed = np.column_stack([grid.forced * state.source, pushed])
    slopes, across = grid.factor.solve(pushed), grid.incidence @ state.v
    relief = state.currents / np.where(across == 0, 1.0, across).conj()
    for _ in range(sweeps):
        change = grid.incidence @ slopes
        beyond = -relief[:, None] * change.conj() - grid.leg_y[:, None] * change
        slopes = grid.factor.solve(pushed - grid.incidence.T @ beyond)
    return slopes


def _sparse_fit(matrix: Floats) -> Floats:
    """The steps in the v that makes `matrix` v small, where v is the source's move, steps and 1."""
    count, left = matrix.shape[1] - 2, matrix[:, -1]
    prior = np.diag([_SOURCE**-2, *[1e-2] * count, 0.0])
    for width in np.geomspace(max(np.abs(left).max(), ODD), ODD / 2, 12):  # lets go of bad meters
        gram = matrix.T @ (matrix / (1 + (left / width) ** 2)[:, None]) + prior
        left = matrix @ np.append(np.linalg.solve(gram[:-1, :-1], -gram[:-1, -1]), 1.0)
    gram = matrix.T @ (matrix * (np.abs(left) < ODD)[:, None]) + prior
    tries = (best_subset(gram, np.full(count, at), PRICES["regulator"]) for at in (True, False))
    return min(tries, key=lambda found: found[0])[2][1:-1]
