"""Linear estimates of the voltages, for starting points."""

import numpy as np
import scipy.sparse as sp

from ...solvers.arrays import Floats, Ints, Sparse, scaled, selection
from ...solvers.linalg import Ldl, Work, normal_matrix
from ..tables.grid import Grid


def stiffness(grid: Grid) -> Floats:
    """Real flow per radian. Unlike 1 / x, it stays sane on a resistive branch."""
    return np.where(grid.series.imag > 0, -1.0, 1.0) * np.abs(grid.series) / grid.tap


def usual_admittance(grid: Grid) -> float:
    """A size in per unit that moves with the case's base, as powers and currents do."""
    return float(np.median(np.abs(grid.series))) if grid.branches else 1.0


class Levels:
    """Weighted least squares of matrix @ levels = target, with the `held` levels at `values`."""

    def __init__(
        self, matrix: Sparse, held: Ints, values: Floats, work: Work | None = None
    ) -> None:
        self._base, self._work = np.zeros(matrix.shape[1]), work
        self._base[held] = values
        self._free = np.delete(np.arange(len(self._base)), held)
        self._matrix, self._offset = matrix[:, self._free], matrix @ self._base
        self._factor: Ldl | None = None

    def fit(self, target: Floats, weights: Floats) -> Floats:
        """Fits with other weights share the ordering."""
        part, factor = scaled(self._matrix, weights), self._factor
        gain = normal_matrix(part, 1e-12)
        if factor is None or not np.array_equal(factor.upper.indices, gain.indices):
            factor = self._factor = Ldl(gain, self._work)
        factor.factor(gain.data)
        levels = self._base.copy()
        levels[self._free] = factor.solve(part.T @ (weights * (target - self._offset)))
        return np.nan_to_num(levels, posinf=0.0, neginf=0.0)


def unloaded_angles(grid: Grid) -> Floats:
    """The angles that the phase shifters give when the network carries as little as it can."""
    if not grid.shift.any():
        return grid.frame
    slack = np.flatnonzero(grid.is_slack)
    weights = np.sqrt(np.abs(grid.series) / usual_admittance(grid))
    return Levels(grid.incidence(), slack, grid.case_va[slack]).fit(grid.shift, weights)


def unloaded_magnitudes(grid: Grid, level: Floats, held: Ints | None = None) -> Floats:
    """Magnitudes near `level` that follow the taps, so that no short branch carries much."""
    sizes = np.abs(grid.series) / usual_admittance(grid)
    matrix = sp.vstack([grid.incidence(), selection(np.arange(grid.buses), grid.buses)], "csr")
    target = np.log(np.concatenate([grid.tap, np.maximum(level, 0.1)]))
    weights = np.concatenate([sizes, np.full(grid.buses, 0.2)])
    held = np.zeros(0, int) if held is None else held
    return np.exp(Levels(matrix, held, target[grid.branches + held]).fit(target, weights))


def branch_sums(grid: Grid, ends: Ints, buses: Ints) -> Sparse:
    """Maps the branches' from-end flows to lossless flows at `ends`, then injections at `buses`."""
    count = grid.branches
    flows = selection(ends % max(count, 1), count, np.where(ends < count, 1.0, -1.0))
    return sp.vstack([flows, grid.incidence().T.tocsr()[buses]], "csr") if len(buses) else flows
