"""The passes of `Compensated` over all of its flows, compiled. Needs Numba."""

from typing import Any

import numpy as np

from ..solvers.arrays import Bools, Floats, Ints
from ..solvers.compiling import kernel


@kernel
def phasors(x: Floats, n: int) -> Any:
    """By series and two doublings, which vectorise. They hold to rounding within half a turn."""
    count = x.shape[1]
    out = np.empty((n, count), np.complex128)
    for i in range(n):
        for k in range(count):
            angle = x[n + i, k]
            t = 0.25 * (angle - 2 * np.pi * np.floor(angle * (0.5 / np.pi) + 0.5))
            u, cos, sin = t * t, 1.0, 1.0
            for j in range(16, 0, -2):
                cos = 1 - cos * u * (1 / (j * (j - 1)))
                sin = 1 - sin * u * (1 / (j * (j + 1)))
            sin *= t
            cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
            out[i, k] = complex(x[i, k] * (1 - 2 * sin * sin), x[i, k] * 2 * sin * cos)
    return out


@kernel
def balances(
    pointers: Ints, columns: Ints, admittances: Any, voltages: Any, wanted: Any, out: Floats
) -> None:
    n, count = voltages.shape
    current = np.empty(count, np.complex128)
    for i in range(n):
        current[:] = 0.0
        for p in range(pointers[i], pointers[i + 1]):
            y, other = admittances[p], voltages[columns[p]]
            for k in range(count):
                current[k] += y * other[k]
        for k in range(count):
            power = voltages[i, k] * current[k].conjugate() - wanted[i, k]
            out[i, k], out[n + i, k] = power.imag, power.real


@kernel
def masked(out: Floats, holds: Bools, is_dead: Bools, scale: Floats) -> Floats:
    """Clear the equations that a flow does not have, and find its largest scaled mismatch."""
    n, count = holds.shape
    for i in range(n):
        for k in range(count):
            out[i, k] = 0.0 if holds[i, k] | is_dead[i, k] else out[i, k]
            out[n + i, k] = 0.0 if is_dead[i, k] else out[n + i, k]
    worst, total = np.zeros(count), np.zeros(count)
    for i in range(len(out)):
        for k in range(count):
            size = abs(out[i, k]) * scale[i]
            worst[k] = size if size > worst[k] else worst[k]
            total[k] += size
    return worst + 0.0 * total  # which is NaN if any is


@kernel
def mixed(x: Floats, step: Floats, x_before: Floats, step_before: Floats) -> tuple[Floats, Floats]:
    size, count = x.shape
    along, length = np.zeros(count), np.full(count, 1e-300)
    for i in range(size):
        for k in range(count):
            change = step[i, k] - step_before[i, k]
            along[k] += change * step[i, k]
            length[k] += change * change
    share, plain, mix = along / length, np.empty_like(x), np.empty_like(x)
    for i in range(size):
        for k in range(count):
            value = x[i, k] - step[i, k]
            plain[i, k], mix[i, k] = value, value - share[k] * (value - x_before[i, k])
    return plain, mix
