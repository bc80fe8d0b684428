"""What ties a generator's reactive output to its real one: capability curves, and power factors."""

import numpy as np

from .._errors import InputError
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.fields import generator_modes
from ..solvers.arrays import Bools, Floats, Ints, selection
from ..solvers.calculus import Rows
from ._program import Constraints, Program


def is_dispatchable_load(net: Network) -> Bools:
    """By running generator. A negative unit with reactive range on both sides is left a unit."""
    gen = net.gen[net._grid.gen_rows]
    one_sided = (gen[:, c.QMIN] == 0) != (gen[:, c.QMAX] == 0)
    is_plain = generator_modes(net)[net._grid.gen_rows] == 0
    finite = np.isfinite(gen[:, [c.PMIN, c.QMIN, c.QMAX]]).all(axis=1)
    return (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0) & one_sided & finite & is_plain


def power_factors(net: Network, program: Program) -> Constraints:
    """A dispatchable load keeps the ratio of its reactive limit to its real one."""
    at = np.flatnonzero(is_dispatchable_load(net))
    rows = net._grid.gen_rows[at]
    ratio = (net.gen[rows, c.QMIN] + net.gen[rows, c.QMAX]) / net.gen[rows, c.PMIN]
    zeros = np.zeros(len(at))
    return Constraints(rows + 1, _reactive_less(ratio, at, program), zeros, zeros)


def capability_curves(net: Network, program: Program) -> Constraints:
    """Q stays between the two lines through (PC1, QC1) and (PC2, QC2), over the whole range."""
    running = net._grid.gen_rows
    curves = net._optional("gen", c.PC1, c.QC2MAX)[running]
    at = np.flatnonzero(curves[:, :2].any(axis=1))
    p1, p2, low1, high1, low2, high2 = curves[at].T / net.base_mva
    # MATPOWER passes over a curve of a unit whose reactive output is one fixed number.
    q_min, q_max = net.gen[running[at]][:, [c.QMIN, c.QMAX]].T
    idle = (q_min == q_max) & (curves[at, 2:] == q_min[:, None]).all(axis=1)
    for broken, cause in (
        (~np.isfinite(curves[at]).all(axis=1), "is not finite"),
        (p1 >= p2, "needs PC1 below PC2"),
        ((high1 <= low1) & (high2 <= low2), "leaves no reactive range"),
    ):
        if (broken := broken & ~idle).any():
            where = net.origin.at("gen", running[at[np.argmax(broken)]])
            raise InputError(f"{where}: the capability curve {cause}")
    at, p1, p2, low1, high1, low2, high2 = (
        a[~idle] for a in (at, p1, p2, low1, high1, low2, high2)
    )
    first, second = np.array([low1, high1]), np.array([low2, high2])
    slope = (second - first) / (p2 - p1)
    floor, ceiling = first - slope * p1
    far = np.full(len(at), np.inf)
    return Constraints(
        [(row, side) for side in ("lower", "upper") for row in (running[at] + 1).tolist()],
        _reactive_less(slope.ravel(), np.tile(at, 2), program),
        np.concatenate([floor, -far]),
        np.concatenate([far, ceiling]),
    )


def _reactive_less(slope: Floats, at: Ints, program: Program) -> Rows:
    """Q - slope P of these generators."""
    pg, qg = (program.columns(name)[at] for name in ("pg", "qg"))
    return Rows(selection(qg, program.size) - selection(pg, program.size, slope))
