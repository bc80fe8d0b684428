"""Compiled twins of the formulas that estimates and flows spend their time in. Needs Numba.

`solvers.calculus.Twin` describes the arguments, and a test holds each to its formula.
"""

import numpy as np

from ...solvers.arrays import Floats, Ints
from ...solvers.calculus import Twin
from ...solvers.compiling import kernel


@kernel
def _polar_slopes(x: Floats, columns: Ints, outputs: Floats, slopes: Floats) -> None:
    for t in range(len(columns)):
        v1, v2 = x[columns[t, 0]], x[columns[t, 2]]
        angle = x[columns[t, 1]] - x[columns[t, 3]]
        cos, sin = np.cos(angle), np.sin(angle)
        real, imaginary = v1 * v2 * cos, v1 * v2 * sin
        outputs[t, 0], outputs[t, 1] = real, imaginary
        slopes[t, 0, 0], slopes[t, 0, 1] = v2 * cos, v2 * sin
        slopes[t, 1, 0], slopes[t, 1, 1] = -imaginary, real
        slopes[t, 2, 0], slopes[t, 2, 1] = v1 * cos, v1 * sin
        slopes[t, 3, 0], slopes[t, 3, 1] = imaginary, -real


@kernel
def _polar_bends(x: Floats, columns: Ints, outputs: Floats, y: Floats, out: Floats) -> None:
    for t in range(len(columns)):
        v1, v2 = x[columns[t, 0]], x[columns[t, 2]]
        if abs(v1 * v2) > 1e-200:
            cos, sin = outputs[t, 0] / (v1 * v2), outputs[t, 1] / (v1 * v2)
        else:
            angle = x[columns[t, 1]] - x[columns[t, 3]]
            cos, sin = np.cos(angle), np.sin(angle)
        along, across = y[t, 0] * cos + y[t, 1] * sin, y[t, 1] * cos - y[t, 0] * sin
        out[t, 0], out[t, 1], out[t, 2] = v2 * across, along, -v2 * across
        out[t, 3], out[t, 4], out[t, 5] = -v1 * v2 * along, v1 * across, v1 * v2 * along
        out[t, 6], out[t, 7] = -v1 * across, -v1 * v2 * along


@kernel
def _rectangular_slopes(x: Floats, columns: Ints, outputs: Floats, slopes: Floats) -> None:
    for t in range(len(columns)):
        a1, b1, a2, b2 = x[columns[t, 0]], x[columns[t, 1]], x[columns[t, 2]], x[columns[t, 3]]
        outputs[t, 0], outputs[t, 1] = a1 * a2 + b1 * b2, b1 * a2 - a1 * b2
        slopes[t, 0, 0], slopes[t, 0, 1] = a2, -b2
        slopes[t, 1, 0], slopes[t, 1, 1] = b2, a2
        slopes[t, 2, 0], slopes[t, 2, 1] = a1, b1
        slopes[t, 3, 0], slopes[t, 3, 1] = b1, -a1


@kernel
def _rectangular_bends(x: Floats, columns: Ints, outputs: Floats, y: Floats, out: Floats) -> None:
    for t in range(len(columns)):
        out[t, 0], out[t, 1], out[t, 2], out[t, 3] = y[t, 0], -y[t, 1], y[t, 1], y[t, 0]


POLAR_CROSS = Twin(
    _polar_slopes, _polar_bends, [(0, 1), (0, 2), (0, 3), (1, 1), (1, 2), (1, 3), (2, 3), (3, 3)]
)
RECTANGULAR_CROSS = Twin(_rectangular_slopes, _rectangular_bends, [(0, 2), (0, 3), (1, 2), (1, 3)])
