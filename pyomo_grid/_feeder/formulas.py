"""The size and the angle of a phasor, for arrays, jets and Pyomo variables alike."""

from typing import Any

from .._network.physics.formulas import angle_near


def size(math: Any, real: Any, imaginary: Any, rounding: Any) -> tuple[Any]:
    """With its tip at zero rounded off."""
    squared = real * real + imaginary * imaginary
    return (squared / math.sqrt(squared + rounding**2),)


def size_twin() -> Any:
    from . import kernels

    return kernels.SIZE


def angle(math: Any, real: Any, imaginary: Any, centre: Any) -> tuple[Any]:
    return (angle_near(math, real, imaginary, centre, 0.0),)
