"""The compiled twin of `formulas.size`, which a test holds to it. Needs Numba.

The size is f(s) = s / sqrt(s + r^2), where s is the square of the phasor.
"""

import numpy as np

from ..solvers.arrays import Floats, Ints
from ..solvers.calculus import Twin
from ..solvers.compiling import kernel


@kernel
def _slopes(x: Floats, columns: Ints, rounding: Floats, outputs: Floats, slopes: Floats) -> None:
    for t in range(len(columns)):
        a, b, r2 = x[columns[t, 0]], x[columns[t, 1]], rounding[t] ** 2
        s = a * a + b * b
        root = np.sqrt(s + r2)
        first = (s + 2 * r2) / root**3  # 2 f'
        outputs[t, 0], slopes[t, 0, 0], slopes[t, 1, 0] = s / root, first * a, first * b


@kernel
def _bends(
    x: Floats, columns: Ints, rounding: Floats, outputs: Floats, y: Floats, out: Floats
) -> None:
    for t in range(len(columns)):
        a, b, r2 = x[columns[t, 0]], x[columns[t, 1]], rounding[t] ** 2
        s = a * a + b * b
        root = np.sqrt(s + r2)
        first, second = y[t, 0] * (s + 2 * r2) / root**3, -y[t, 0] * (s + 4 * r2) / root**5  # 4 f''
        out[t, 0], out[t, 1], out[t, 2] = (
            first + second * a * a,
            second * a * b,
            first + second * b * b,
        )


SIZE = Twin(_slopes, _bends, [(0, 0), (0, 1), (1, 1)])
