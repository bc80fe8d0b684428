"""Forward differentiation to second order, over arrays.

A formula is written once against a `math` namespace. With this module as that namespace it
gives values for arrays and derivatives for jets; with Pyomo's it gives an expression.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Gradient = dict[int, Any]
Hessian = dict[tuple[int, int], Any]


class Jet:
    """Values with their structurally nonzero derivatives by each argument of the formula.

    `hessian` holds pairs a <= b, and is None when second derivatives are not wanted.
    """

    __slots__ = ("_trig", "gradient", "hessian", "value")
    __array_ufunc__ = None  # makes NumPy defer to the reflected operators

    def __init__(self, value: Any, gradient: Gradient, hessian: Hessian | None) -> None:
        self.value, self.gradient, self.hessian = value, gradient, hessian
        self._trig: tuple[Any, Any] | None = None

    def __add__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return self._join(other, self.value + other.value, 1.0, 1.0)

    def __sub__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value - other, self.gradient, self.hessian)
        return self._join(other, self.value - other.value, 1.0, -1.0)

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return self._scale(self.value * other, other)
        out = self._join(other, self.value * other.value, other.value, self.value)
        if out.hessian is not None:
            for a, u in self.gradient.items():
                for b, v in other.gradient.items():
                    cross = _times(u, v)
                    _add(out.hessian, (min(a, b), max(a, b)), 2 * cross if a == b else cross)
        return out

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Jet:
        return self._scale(-self.value, -1.0)

    def __rsub__(self, other: Any) -> Jet:
        return self._scale(other - self.value, -1.0)

    def __truediv__(self, other: Any) -> Jet:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Any) -> Jet:
        r = 1.0 / self.value
        return self.chain(r, -r * r, lambda: 2 * r * r * r) * other

    def __pow__(self, p: Any) -> Jet:
        if isinstance(p, Jet):
            return exp(log(self) * p)
        x = self.value
        # The exponents are kept from going negative where their factor is zero anyway.
        return self.chain(
            x**p,
            p * x ** np.where(p == 0, 0, p - 1),
            lambda: p * (p - 1) * x ** np.where((p == 0) | (p == 1), 0, p - 2),
        )

    def __rpow__(self, base: Any) -> Jet:
        return exp(self * np.log(base))

    def chain(self, value: Any, slope: Any, bend: Callable[[], Any]) -> Jet:
        """f(self), from f, f' and a function that gives f''."""
        out = self._scale(value, slope)
        if out.hessian is not None:
            second = bend()
            for a, u in self.gradient.items():
                part = _times(second, u)
                for b, v in self.gradient.items():
                    if a <= b:
                        _add(out.hessian, (a, b), _times(part, v))
        return out

    def trig(self) -> tuple[Any, Any]:
        """The sine and cosine, which formulas nearly always want together."""
        if self._trig is None:
            self._trig = np.sin(self.value), np.cos(self.value)
        return self._trig

    def _scale(self, value: Any, factor: Any) -> Jet:
        gradient = {a: _times(d, factor) for a, d in self.gradient.items()}
        if self.hessian is None:
            return Jet(value, gradient, None)
        return Jet(value, gradient, {k: _times(d, factor) for k, d in self.hessian.items()})

    def _join(self, other: Jet, value: Any, mine: Any, theirs: Any) -> Jet:
        out = self._scale(value, mine)
        for a, d in other.gradient.items():
            _add(out.gradient, a, _times(d, theirs))
        if out.hessian is not None and other.hessian:
            for pair, d in other.hessian.items():
                _add(out.hessian, pair, _times(d, theirs))
        return out


def _times(a: Any, b: Any) -> Any:
    if type(a) is float and a == 1.0:
        return b
    return a if type(b) is float and b == 1.0 else a * b


def _add(into: dict[Any, Any], key: Any, value: Any) -> None:
    into[key] = into[key] + value if key in into else value


def _unary(
    function: Callable[[Any], Any],
    slope: Callable[[Any, Any], Any],
    bend: Callable[[Any, Any, Any], Any],
) -> Callable[[Any], Any]:
    """Lift f to jets, from f'(x, f) and f''(x, f, f')."""

    def lifted(u: Any) -> Any:
        if not isinstance(u, Jet):
            return function(u)
        f = function(u.value)
        d = slope(u.value, f)
        return u.chain(f, d, lambda: bend(u.value, f, d))

    return lifted


def sin(u: Any) -> Any:
    if not isinstance(u, Jet):
        return np.sin(u)
    s, c = u.trig()
    return u.chain(s, c, lambda: -s)


def cos(u: Any) -> Any:
    if not isinstance(u, Jet):
        return np.cos(u)
    s, c = u.trig()
    return u.chain(c, -s, lambda: -c)


exp = _unary(np.exp, lambda x, f: f, lambda x, f, d: f)
log = _unary(np.log, lambda x, f: 1 / x, lambda x, f, d: -d * d)
log10 = _unary(np.log10, lambda x, f: 1 / (x * np.log(10)), lambda x, f, d: -d / x)
sqrt = _unary(np.sqrt, lambda x, f: 0.5 / f, lambda x, f, d: -0.5 * d / x)
tan = _unary(np.tan, lambda x, f: 1 + f * f, lambda x, f, d: 2 * f * d)
asin = _unary(np.arcsin, lambda x, f: (1 - x * x) ** -0.5, lambda x, f, d: x * d**3)
acos = _unary(np.arccos, lambda x, f: -((1 - x * x) ** -0.5), lambda x, f, d: x * d**3)
atan = _unary(np.arctan, lambda x, f: 1 / (1 + x * x), lambda x, f, d: -2 * x * d * d)
sinh = _unary(np.sinh, lambda x, f: np.cosh(x), lambda x, f, d: f)
cosh = _unary(np.cosh, lambda x, f: np.sinh(x), lambda x, f, d: f)
tanh = _unary(np.tanh, lambda x, f: 1 - f * f, lambda x, f, d: -2 * f * d)
asinh = _unary(np.arcsinh, lambda x, f: (x * x + 1) ** -0.5, lambda x, f, d: -x * d**3)
acosh = _unary(np.arccosh, lambda x, f: (x * x - 1) ** -0.5, lambda x, f, d: -x * d**3)
atanh = _unary(np.arctanh, lambda x, f: 1 / (1 - x * x), lambda x, f, d: 2 * x * d * d)

FUNCTIONS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "exp", "log", "log10", "sqrt"),
)


def atan2(y: Any, x: Any) -> Any:
    """The angle of x + iy, both arrays or both jets. At the origin its derivatives are 0."""
    if not isinstance(y, Jet):
        return np.arctan2(y, x)
    angle = np.arctan2(y.value, x.value)
    # Turned onto the real axis, the angle is across / along up to third order.
    c, s = np.cos(angle), np.sin(angle)
    along = x * c + y * s + np.where(np.hypot(x.value, y.value) < 1e-12, np.inf, 0.0)
    ratio = (y * c - x * s) / along
    return Jet(angle, ratio.gradient, ratio.hessian)


def value_of(u: Any) -> Any:
    return u.value if isinstance(u, Jet) else u


def absolute(u: Any) -> Any:
    """At 0 it takes the slope from the right, as AMPL's library does."""
    return u * np.where(value_of(u) < 0, -1.0, 1.0)


def choose(condition: Any, arguments: Sequence[Any]) -> Any:
    """The last argument but one where the condition holds, else the last."""
    value, jets = (
        np.where(condition, *map(value_of, arguments[-2:])),
        [u for u in arguments if isinstance(u, Jet)],
    )
    if not jets:
        return value

    def merged(name: str) -> dict[Any, Any]:
        keys = dict.fromkeys(key for u in jets for key in getattr(u, name))
        then, otherwise = (getattr(u, name, {}) for u in arguments[-2:])
        return {k: np.where(condition, then.get(k, 0.0), otherwise.get(k, 0.0)) for k in keys}

    return Jet(value, merged("gradient"), None if jets[0].hessian is None else merged("hessian"))


def compose(inner: Sequence[Jet], value: Any, slopes: Any, bends: Any) -> Jet:
    """f(inner), from f's value, gradient and Hessian: a Taylor series at no distance."""
    moves = [u - u.value for u in inner]
    for a, move in enumerate(moves):
        value = (
            move * sum((other * (bends[a, b] / 2) for b, other in enumerate(moves)), slopes[a])
            + value
        )
    return value
