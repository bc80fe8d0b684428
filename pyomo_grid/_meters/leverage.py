"""Leverage points, and the scalings that weaken them (Celik and Abur)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import choose
from .._network.physics.ac import Physics
from .._network.tables.case import Network
from ..solvers.arrays import Floats, Ints, Sparse, entry_rows, row_maxima, scaled, scatter
from ..solvers.calculus import Evaluator
from ..solvers.linalg import variances
from .decoupled import halves
from .kinds import CODES, NAMES
from .measurements import Measurements
from .observability import require_observable
from .placed import Meters

SCALINGS = (None, "normalize", "arithmetic", "geometric", "leverage")
_VOLTAGE_ROW = 0.5
_STIFFNESS, _VOLTMETER = 1e5, 0.004  # of a law, times a sharp reading's weight; a usual sigma
_LEAST_FACTOR = 0.1  # without a floor, nearly critical readings would lose all their weight


def leverage(net: Network, meters: Measurements, *, scaling: str | None = None) -> pd.DataFrame:
    """The hat-matrix diagonal of each reading, in its half of the decoupled model at a flat start.

    The columns are `type`, `leverage`, the half's `threshold` 2n/m, and `suspect`.
    """
    placed = Meters.place(net, meters)
    require_observable(placed)
    weights = placed.weight * scaling_factors(placed, scaling)
    hat, threshold = np.full((2, len(placed)), np.nan)
    for rows, jacobian in _flat_jacobians(placed):
        hat[rows] = _hat_diagonal(jacobian, weights[rows])
        threshold[rows] = 2 * jacobian.shape[1] / jacobian.shape[0]
    table = {"type": NAMES[placed.table.kind], "leverage": hat, "threshold": threshold}
    return pd.DataFrame(table | {"suspect": hat > threshold}, pd.Index(placed.table.ids, name="id"))


def scaling_factors(meters: Meters, scaling: str | None) -> Floats:
    """What a scaling multiplies each reading's weight by."""
    choose("scaling", scaling, SCALINGS)
    factors = np.ones(len(meters))
    for rows, jacobian in _flat_jacobians(meters) if scaling else ():
        if scaling == "leverage":
            hat = np.clip(_hat_diagonal(jacobian, meters.weight[rows]), 1e-12, 1.0)
            factors[rows] = np.clip(np.sqrt((1 - hat) / hat), _LEAST_FACTOR, 1.0)
        else:
            # Section II: columns first, then rows.
            columns = 1 / _row_sizes(jacobian.T.tocsr(), scaling)
            factors[rows] = 1 / _row_sizes(scaled(jacobian, columns=columns), scaling)
            factors[rows[meters.of_kind("vm")[rows]]] *= _VOLTAGE_ROW
    return factors


def _row_sizes(matrix: Sparse, scaling: Any) -> Floats:
    sizes, row, count = np.abs(matrix.data), entry_rows(matrix), matrix.shape[0]
    if scaling == "normalize":
        out = row_maxima(matrix)
    elif scaling == "arithmetic":
        out = scatter(row, sizes, count) / np.maximum(np.diff(matrix.indptr), 1)
    else:
        out = np.exp(scatter(row, np.log(sizes), count) / np.maximum(np.diff(matrix.indptr), 1))
    return np.where(out > 0, out, 1.0)


def finite_weights(weights: Floats) -> Floats:
    """Exact readings as very good ones."""
    exact = np.isinf(weights)
    return np.where(exact, 1e3 * (weights[~exact].max(initial=0.0) or 1.0), weights)


def with_law_weights(point: Any, squares: Floats, count: int | None = None) -> Floats:
    """The squared weights of readings, and after them those that hold the point's other rows."""
    if not (count := len(point.values) - len(squares) if count is None else count):
        return squares
    norms = np.maximum(point.row_maxima(), 1e-8) ** 2
    sizes = (squares * norms[: len(squares)])[squares > 0]
    usual = max(np.quantile(sizes, 0.9) if len(sizes) else 0.0, _VOLTMETER**-2)
    return np.append(squares, _STIFFNESS * usual / norms[len(squares) :][:count])


def _hat_diagonal(jacobian: Sparse, weights: Floats) -> Floats:
    squares = finite_weights(weights) ** 2
    return squares * variances(jacobian, squares)[1]


def _flat_jacobians(meters: Meters) -> Iterator[tuple[Ints, Sparse]]:
    """Each half's readings and Jacobian. A current phasor stands in for the branch's two flows."""
    grid, kind = meters.grid, meters.table.kind.copy()
    for current, flow in (("i_flow", "q_flow"), ("ia_flow", "p_flow")):
        kind[meters.of_kind(current)] = CODES[flow]
    physics = Physics(replace(grid, shift=np.zeros(grid.branches)))
    flat = physics.state(np.ones(grid.buses), np.zeros(grid.buses))
    rows = replace(meters, table=replace(meters.table, kind=kind)).function(physics)
    jacobian = Evaluator(rows, flat).at(flat).jacobian
    for half, offset in zip(halves(meters), (grid.buses, 0), strict=True):
        columns = offset + np.setdiff1d(np.arange(grid.buses), half.held)
        block = jacobian[half.rows][:, columns]
        block.eliminate_zeros()
        if len(half.rows) and len(columns):
            yield half.rows, block
