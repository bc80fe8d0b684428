"""The formulas of the physics, for arrays, jets and Pyomo variables alike."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Coordinates:
    """A bus's two variables (a, b): magnitude and angle, or real and imaginary part."""

    polar: bool

    def phasor(self, math: Any, a: Any, b: Any) -> tuple[Any, Any]:
        return (a * math.cos(b), a * math.sin(b)) if self.polar else (a, b)

    def cross(self, math: Any, a1: Any, b1: Any, a2: Any, b2: Any) -> tuple[Any, Any]:
        """V1 conj(V2)."""
        if self.polar:
            size, angle = a1 * a2, b1 - b2
            return size * math.cos(angle), size * math.sin(angle)
        return a1 * a2 + b1 * b2, b1 * a2 - a1 * b2

    def cross_twin(self) -> Any:
        from . import kernels

        return kernels.POLAR_CROSS if self.polar else kernels.RECTANGULAR_CROSS

    def magnitude(self, math: Any, a: Any, b: Any) -> tuple[Any]:
        return (math.sqrt(a * a + b * b),)

    def angle(self, math: Any, a: Any, b: Any, centre: Any, frame: Any) -> tuple[Any]:
        return (angle_near(math, *self.phasor(math, a, b), centre, frame),)

    def current(self, math: Any, a1: Any, b1: Any, a2: Any, b2: Any, *y: Any) -> tuple[Any, Any]:
        """y_own V1 + y_other V2."""
        (e1, f1), (e2, f2) = self.phasor(math, a1, b1), self.phasor(math, a2, b2)
        real = e1 * y[0] - f1 * y[1] + e2 * y[2] - f2 * y[3]
        return real, f1 * y[0] + e1 * y[1] + f2 * y[2] + e2 * y[3]

    def power(self, math: Any, *arguments: Any) -> tuple[Any, Any]:
        """V1 conj(I)."""
        (e, f), (real, imaginary) = (
            self.phasor(math, *arguments[:2]),
            self.current(math, *arguments),
        )
        return e * real + f * imaginary, f * real - e * imaginary

    def current_magnitude(self, math: Any, *arguments: Any) -> tuple[Any]:
        """|I| + c, with its tip at zero rounded off over r, for the last two arguments r and c."""
        (real, imaginary), (r, c) = self.current(math, *arguments[:-2]), arguments[-2:]
        squared = real * real + imaginary * imaginary
        return (squared / math.sqrt(squared + r**2) + c,)

    def current_part(self, math: Any, *arguments: Any) -> tuple[Any]:
        """a real + b imaginary + c, for the last three arguments."""
        (real, imaginary), (a, b, c) = self.current(math, *arguments[:-3]), arguments[-3:]
        return (real * a + imaginary * b + c,)

    def current_angle(self, math: Any, *arguments: Any) -> tuple[Any]:
        return (angle_near(math, *self.current(math, *arguments[:-2]), *arguments[-2:]),)


POLAR, RECTANGULAR = Coordinates(polar=True), Coordinates(polar=False)


@dataclass(frozen=True)
class OnUnknownBranch:
    """A formula of an end's admittances, as one of the branch's tap, r and x, which are variables.

    The data are 1 at a from end and 0 at a to end, the end's shunt, and its turn by the shift.
    """

    formula: Any

    def __call__(self, math: Any, *arguments: Any) -> Any:
        tap, r, x, is_from, shunt_g, shunt_b, cos, sin = arguments[4:12]
        size = r * r + x * x
        g, b, scale = r / size, -x / size, (tap**-2 - 1) * is_from + 1
        own = (g + shunt_g) * scale, (b + shunt_b) * scale
        other = (b * sin - g * cos) / tap, -(g * sin + b * cos) / tap
        return self.formula(math, *arguments[:4], *own, *other, *arguments[12:])


def angle_near(math: Any, real: Any, imaginary: Any, centre: Any, frame: Any) -> Any:
    """The phasor's angle plus `frame`, on the turn that is closest to `centre`."""
    cos, sin = math.cos(centre - frame), math.sin(centre - frame)
    return math.atan2(imaginary * cos - real * sin, real * cos + imaginary * sin) + centre


def tapped_products(math: Any, v1: Any, a1: Any, v2: Any, a2: Any, tap: Any) -> tuple[Any, ...]:
    inner = v1 / tap
    return inner * inner, *POLAR.cross(math, inner, a1, v2, a2)


def loading(math: Any, v1: Any, a1: Any, v2: Any, a2: Any, *y: Any) -> tuple[Any, Any]:
    """|S|^2 at both ends, as v^2 |I|^2 with I in the frame of that end's own voltage."""
    cos, sin = math.cos(a1 - a2), math.sin(a1 - a2)
    ends = []
    for own, other, s, (g, b, gm, bm) in ((v1, v2, sin, y[:4]), (v2, v1, -sin, y[4:])):
        real = own * g + other * (cos * gm + s * bm)
        imaginary = own * b + other * (cos * bm - s * gm)
        ends.append(own * own * (real * real + imaginary * imaginary))
    return ends[0], ends[1]


def tapped_loading(
    math: Any, v1: Any, a1: Any, v2: Any, a2: Any, tap: Any, *y: Any
) -> tuple[Any, Any]:
    return loading(math, v1 / tap, a1, v2, a2, *y)


def weighted_loading(
    math: Any, v1: Any, a1: Any, v2: Any, a2: Any, tap: Any, *data: Any
) -> tuple[Any, Any]:
    """|S|^2, |I|^2 or P^2 at each end: after the admittances, 1 or 0 for "current" and for "Q"."""
    cos, sin = math.cos(a1 - a2), math.sin(a1 - a2)
    ends = []
    for at_bus, own, other, s, (g, b, gm, bm), (by_current, with_q) in (
        (v1, v1 / tap, v2, sin, data[:4], data[8:10]),
        (v2, v2, v1 / tap, -sin, data[4:8], data[10:]),
    ):
        real = own * g + other * (cos * gm + s * bm)
        imaginary = own * b + other * (cos * bm - s * gm)
        scale = own / (at_bus * by_current + (1 - by_current))
        ends.append(scale * scale * (real * real + imaginary * imaginary * with_q))
    return ends[0], ends[1]


def untapped_weighted_loading(
    math: Any, v1: Any, a1: Any, v2: Any, a2: Any, *data: Any
) -> tuple[Any, Any]:
    return weighted_loading(math, v1, a1, v2, a2, 1.0, *data)


def shunt_power(math: Any, v: Any, susceptance: Any) -> tuple[Any]:
    return (v * v * susceptance,)


def squared_phasor(math: Any, real: Any, imaginary: Any) -> tuple[Any]:
    return (real * real + imaginary * imaginary,)
