"""Small nonlinear problems, each feasible and with a minimum.

Those named hs are from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes, and
several others from Moré, Garbow and Hillstrom, Testing Unconstrained Optimization Software.
A problem is (start, objective, rows, bounds), and a row is (lower, body, upper).
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import atan, cos, exp, log, sin, sqrt

PROBLEMS = {}


def add(name, start, objective, rows=lambda *x: [], bounds=(None, None)):
    bounds = [bounds] * len(start) if isinstance(bounds, tuple) else bounds
    PROBLEMS[name] = start, objective, rows, bounds


def zero(*bodies):
    return [(0, body, 0) for body in bodies]


def positive(*bodies):
    return [(0, body, None) for body in bodies]


def squares(*parts):
    return sum(part**2 for part in parts)


def valley(a, b, steepness=100):
    return steepness * (b - a**2) ** 2 + (1 - a) ** 2


def wood(a, b, c, d):
    coupling = 10.1 * squares(b - 1, d - 1) + 19.8 * (b - 1) * (d - 1)
    return valley(a, b) + valley(c, d, 90) + coupling


def build(name, seed=None):
    """With a seed, each variable, each row and the objective get a factor from 1e-4 to 1e4."""
    start, objective, rows, bounds = PROBLEMS[name]
    random = np.random.default_rng([seed or 0, *name.encode()])

    def factor():
        return 1.0 if seed is None else float(10 ** random.uniform(-4, 4))

    def times(value, by):
        return None if value is None else value * by

    model = pyo.ConcreteModel(name)
    model.units, model.x = [factor() for _ in start], pyo.Var(range(len(start)))
    for v, unit, value, limits in zip(model.x.values(), model.units, start, bounds, strict=True):
        v.set_value(value * unit)
        v.bounds = tuple(times(limit, unit) for limit in limits)
    x = [v / unit for v, unit in zip(model.x.values(), model.units, strict=True)]
    model.rows = pyo.ConstraintList()
    for row in rows(*x):
        by = factor()
        model.rows.add(tuple(times(part, by) for part in row))
    model.objective = pyo.Objective(expr=factor() * objective(*x))
    return model


FREE, PLUS = (None, None), (0, None)

# No constraints
add("rosenbrock", (-1.2, 1), valley)
add("steep valley", (-1.2, 1), lambda a, b: valley(a, b, 1e4))
add("valley from afar", (-120, 100), valley)
add("long valley", (-1.2, 1) * 5, lambda *x: sum(map(valley, x, x[1:])))
add("cubic valley", (-1.2, 1), lambda a, b: 100 * (b - a**3) ** 2 + (1 - a) ** 2)
add("wood", (-3, -1, -3, -1), wood)
add(
    "beale",
    (1, 1),
    lambda a, b: squares(1.5 - a + a * b, 2.25 - a + a * b**2, 2.625 - a + a * b**3),
)
add(
    "freudenstein",
    (0.5, -2),
    lambda a, b: squares(a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b),
)
add("powell scaled", (0, 1), lambda a, b: squares(1e4 * a * b - 1, exp(-a) + exp(-b) - 1.0001))
add("brown scaled", (1, 1), lambda a, b: squares(a - 1e6, b - 2e-6, a * b - 2))
add(
    "powell singular",
    (3, -1, 0, 1),
    lambda a, b, c, d: (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4,
)
add(
    "jennrich",
    (0.3, 0.4),
    lambda a, b: squares(*(2 + 2 * k - exp(k * a) - exp(k * b) for k in range(1, 11))),
)
add(
    "box",
    (0, 10, 20),
    lambda a, b, c: squares(
        *(
            exp(-t * a) - exp(-t * b) - c * (exp(-t) - exp(-10 * t))
            for t in (k / 10 for k in range(1, 11))
        )
    ),
)
add("himmelblau", (0, 0), lambda a, b: squares(a**2 + b - 11, a + b**2 - 7))
add(
    "camel",
    (-2, 3),
    lambda a, b: (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2,
)
add("quartic", (10, -7), lambda a, b: (a - 1) ** 4 + (a + b) ** 4)
add("hyperbola", (30,), lambda a: sqrt(1 + a**2))
add("soft maximum", (20, -15), lambda a, b: log(exp(a + b) + exp(a - b) + exp(-a)))
add("steep exponential", (40,), lambda a: exp(a) - 2 * a)
add("log wall", (50,), lambda a: a - log(a))
add("arctangent", (8, -6), lambda a, b: atan(a - 1) ** 2 + atan(b + a) ** 2)
add(
    "penalty",
    tuple(range(1, 9)),
    lambda *x: 1e-5 * squares(*(v - 1 for v in x)) + (squares(*x) - 0.25) ** 2,
)

# Bounds only
add("hs2", (-2, 1), valley, bounds=[FREE, (1.5, None)])
add("hs3", (10, 1), lambda a, b: b + 1e-5 * (b - a) ** 2, bounds=[FREE, PLUS])
add("hs4", (1.125, 0.125), lambda a, b: (a + 1) ** 3 / 3 + b, bounds=[(1, None), PLUS])
add(
    "hs5",
    (0, 0),
    lambda a, b: sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b,
    bounds=[(-1.5, 4), (-3, 3)],
)
add("hs38", (-3, -1, -3, -1), wood, bounds=(-10, 10))
add(
    "hs45",
    (2,) * 5,
    lambda a, b, c, d, e: 2 - a * b * c * d * e / 120,
    bounds=[(0, k) for k in range(1, 6)],
)
add("root at its bound", (4,), lambda a: sqrt(a) + (a + 1) ** 2, bounds=(1e-6, None))
add("lot size", (1,), lambda a: 4e6 / a + 0.01 * a, bounds=(1e-3, None))

# Equations only
add("hs6", (-1.2, 1), lambda a, b: (1 - a) ** 2, lambda a, b: zero(10 * (b - a**2)))
add("hs7", (2, 2), lambda a, b: log(1 + a**2) - b, lambda a, b: zero((1 + a**2) ** 2 + b**2 - 4))
add("hs8", (2, 1), lambda a, b: 0 * a - 1, lambda a, b: zero(a**2 + b**2 - 25, a * b - 9))
add(
    "hs9",
    (0, 0),
    lambda a, b: sin(np.pi * a / 12) * cos(np.pi * b / 16),
    lambda a, b: zero(4 * a - 3 * b),
)
add(
    "hs26",
    (-2.6, 2, 2),
    lambda a, b, c: (a - b) ** 2 + (b - c) ** 4,
    lambda a, b, c: zero((1 + b**2) * a + c**4 - 3),
)
add(
    "hs27",
    (2, 2, 2),
    lambda a, b, c: 0.01 * (a - 1) ** 2 + (b - a**2) ** 2,
    lambda a, b, c: zero(a + c**2 + 1),
)
add(
    "hs28",
    (-4, 1, 1),
    lambda a, b, c: squares(a + b, b + c),
    lambda a, b, c: zero(a + 2 * b + 3 * c - 1),
)
add("hs39", (2,) * 4, lambda a, *_: -a, lambda a, b, c, d: zero(b - a**3 - c**2, a**2 - b - d**2))
add(
    "hs40",
    (0.8,) * 4,
    lambda a, b, c, d: -a * b * c * d,
    lambda a, b, c, d: zero(a**3 + b**2 - 1, a**2 * d - c, d**2 - b),
)
add(
    "hs46",
    (0.7, 1.75, 0.5, 2, 2),
    lambda a, b, c, d, e: squares(a - b, c - 1) + (d - 1) ** 4 + (e - 1) ** 6,
    lambda a, b, c, d, e: zero(a**2 * d + sin(d - e) - 1, b + c**4 * d**2 - 2),
)
add(
    "hs61",
    (0, 0, 0),
    lambda a, b, c: 4 * a**2 + 2 * b**2 + 2 * c**2 - 33 * a + 16 * b - 24 * c,
    lambda a, b, c: zero(3 * a - 2 * b**2 - 7, 4 * a - c**2 - 11),
)
add(
    "hs77",
    (2,) * 5,
    lambda a, b, c, d, e: squares(a - 1, a - b, c - 1) + (d - 1) ** 4 + (e - 1) ** 6,
    lambda a, b, c, d, e: zero(a**2 * d + sin(d - e) - 8**0.5, b + c**4 * d**2 - 8 - 2**0.5),
)
add(
    "hs78",
    (-2, 1.5, 2, -1, -1),
    lambda a, b, c, d, e: a * b * c * d * e,
    lambda a, b, c, d, e: zero(squares(a, b, c, d, e) - 10, b * c - 5 * d * e, a**3 + b**3 + 1),
)
add(
    "maratos",
    (0.6, 0.8),
    lambda a, b: 2 * (a**2 + b**2 - 1) - a,
    lambda a, b: zero(a**2 + b**2 - 1),
)
add(
    "two spheres",
    (5, 1e-4, -1e-4),
    lambda a, b, c: -a - b - c,
    lambda a, b, c: zero(squares(a, b, c) - 9, squares(a - 1, b, c) - 9),
)
add(
    "powell's equations",
    (0, 1),
    lambda a, b: 0 * a,
    lambda a, b: zero(1e4 * a * b - 1, exp(-a) + exp(-b) - 1.0001),
)
add("circle from afar", (1e3, -2e3), lambda a, b: a + b, lambda a, b: zero(a**2 + b**2 - 2))

# Inequalities
add("hs10", (-10, 10), lambda a, b: a - b, lambda a, b: positive(-3 * a**2 + 2 * a * b - b**2 + 1))
add("hs11", (4.9, 0.1), lambda a, b: squares(a - 5, b), lambda a, b: positive(b - a**2))
add(
    "hs12",
    (0, 0),
    lambda a, b: a**2 / 2 + b**2 - a * b - 7 * a - 7 * b,
    lambda a, b: positive(25 - 4 * a**2 - b**2),
)
add(
    "hs14",
    (2, 2),
    lambda a, b: squares(a - 2, b - 1),
    lambda a, b: zero(a - 2 * b + 1) + positive(1 - a**2 / 4 - b**2),
)
add("hs15", (-2, 1), valley, lambda a, b: positive(a * b - 1, a + b**2), [(None, 0.5), FREE])
add("hs16", (-2, 1), valley, lambda a, b: positive(a + b**2, a**2 + b), [(-0.5, 0.5), (None, 1)])
add(
    "hs18",
    (2, 2),
    lambda a, b: 0.01 * a**2 + b**2,
    lambda a, b: positive(a * b - 25, a**2 + b**2 - 25),
    [(2, 50), (0, 50)],
)
add(
    "hs19",
    (20.1, 5.84),
    lambda a, b: (a - 10) ** 3 + (b - 20) ** 3,
    lambda a, b: positive(squares(a - 5, b - 5) - 100, 82.81 - squares(b - 5, a - 6)),
    [(13, 100), (0, 100)],
)
add(
    "hs23",
    (3, 1),
    squares,
    lambda a, b: positive(a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a),
    (-50, 50),
)
add(
    "hs29",
    (1, 1, 1),
    lambda a, b, c: -a * b * c,
    lambda a, b, c: positive(48 - a**2 - 2 * b**2 - 4 * c**2),
)
add(
    "hs34",
    (0, 1.05, 2.9),
    lambda a, b, c: -a,
    lambda a, b, c: positive(b - exp(a), c - exp(b)),
    [(0, 100), (0, 100), (0, 10)],
)
add(
    "hs37",
    (10, 10, 10),
    lambda a, b, c: -a * b * c,
    lambda a, b, c: [(0, a + 2 * b + 2 * c, 72)],
    (0, 42),
)
add(
    "hs43",
    (0,) * 4,
    lambda a, b, c, d: squares(a, b, c, c, d) - 5 * a - 5 * b - 21 * c + 7 * d,
    lambda a, b, c, d: positive(
        8 - squares(a, b, c, d) - a + b - c + d,
        10 - squares(a, b, b, c, d, d) + a + d,
        5 - squares(a, a, b, c) - 2 * a + b + d,
    ),
)
add(
    "hs64",
    (1, 1, 1),
    lambda a, b, c: 5 * a + 5e4 / a + 20 * b + 7.2e4 / b + 10 * c + 1.44e5 / c,
    lambda a, b, c: positive(1 - 4 / a - 32 / b - 120 / c),
    (1e-5, None),
)
add(
    "hs65",
    (-5, 5, 0),
    lambda a, b, c: squares(a - b, (a + b - 10) / 3, c - 5),
    lambda *x: positive(48 - squares(*x)),
    [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)],
)
add(
    "hs71",
    (1, 5, 5, 1),
    lambda a, b, c, d: a * d * (a + b + c) + c,
    lambda a, b, c, d: zero(squares(a, b, c, d) - 40) + positive(a * b * c * d - 25),
    (1, 5),
)
add(
    "hs72",
    (1,) * 4,
    lambda *x: 1 + sum(x),
    lambda a, b, c, d: positive(
        0.0401 - 4 / a - 2.25 / b - 1 / c - 0.25 / d,
        0.010085 - 0.16 / a - 0.36 / b - 0.64 / c - 0.64 / d,
    ),
    [(1e-3, k * 1e5) for k in (4, 3, 2, 1)],
)
add(
    "hs74",
    (0,) * 4,
    lambda a, b, c, d: 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
    lambda a, b, c, d: [
        (-0.55, d - c, 0.55),
        *zero(
            894.8 - a - 1e3 * (sin(c + 0.25) + sin(d + 0.25)),
            894.8 - b + 1e3 * (sin(c - 0.25) + sin(c - d - 0.25)),
            1294.8 + 1e3 * (sin(d - 0.25) + sin(d - c - 0.25)),
        ),
    ],
    [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
)
add(
    "hs106",
    (5e3, 5e3, 5e3, 200, 350, 150, 225, 425),
    lambda a, b, c, *_: a + b + c,
    lambda a, b, c, d, e, f, g, h: positive(
        1 - (d + f) / 400,
        1 - (e + g - d) / 400,
        1 - (h - e) / 100,
        a * f - 833.33252 * d - 100 * a + 83333.333,
        b * g - 1250 * e - b * d + 1250 * d,
        c * h - 1.25e6 - c * e + 2500 * e,
    ),
    [(100, 1e4)] + [(1e3, 1e4)] * 2 + [(10, 1e3)] * 5,
)
add("reciprocal", (1,), lambda a: a, lambda a: [(None, 1 / a, 1e-3)], (0.1, None))
add(
    "two servers",
    (2, 2),
    lambda a, b: a + 2 * b,
    lambda a, b: [(None, 1 / a + 1 / b, 1e-4)],
    (1, None),
)
add(
    "entropy",
    (1,) * 6,
    lambda *x: sum(v * log(v) for v in x),
    lambda *x: zero(sum(x) - 1, sum(k * v for k, v in enumerate(x, 1)) - 5.5),
    (1e-12, None),
)
add(
    "can",
    (100, 0.01),
    lambda r, h: r**2 + r * h,
    lambda r, h: positive(r**2 * h - 1e-4),
    (1e-6, None),
)
add("decay", (0,), lambda a: a, lambda a: [(None, exp(-a), 1e-6)])
add("growth", (1, 1), lambda a, b: a + b, lambda a, b: positive(log(a) + log(b) - 20), (1e-3, None))
add(
    "outside a disc",
    (0.1, 0.05),
    lambda a, b: squares(a - 0.3, b),
    lambda a, b: positive(a**2 + b**2 - 4),
)

# Degenerate, or with a start that traps line searches
add(
    "repeated rows",
    (3, 3),
    squares,
    lambda a, b: zero(a + b - 2, 2 * a + 2 * b - 4, (a + b) ** 2 - 4),
)
add("more rows than variables", (3,), lambda a: a**2, lambda a: zero(a**2 - 4, a - 2, a**3 - 8))
add("weakly active", (2, 1), squares, lambda a, b: positive(a, b, a + b))
add(
    "touching discs",
    (3, 3),
    lambda a, b: a**2 + (b - 1) ** 2,
    lambda a, b: positive(1 - a**2 - b**2, 4 - a**2 - (b + 1) ** 2),
)
add(
    "an equation as two sides",
    (3, 0),
    lambda a, b: a + b,
    lambda a, b: positive(a**2 + b**2 - 2, 2 - a**2 - b**2),
)
add(
    "complementarity",
    (2, 1),
    lambda a, b: squares(a - 1, b - 1),
    lambda a, b: positive(-a * b),
    PLUS,
)
add(
    "a flat direction",
    (5, -9, 2),
    lambda a, b, c: (a + b - 1) ** 2,
    lambda a, b, c: positive(c**2 + 1),
)
add(
    "waechter biegler",
    (-2, 3, 1),
    lambda a, b, c: a,
    lambda a, b, c: zero(a**2 - b - 1, a - c - 0.5),
    [FREE, PLUS, PLUS],
)
add(
    "hs55",
    (1, 2, 0, 0, 0, 2),
    lambda a, b, c, d, e, f: a + 2 * b + 4 * e + exp(a * d),
    lambda a, b, c, d, e, f: zero(
        a + 2 * b + 5 * e - 6, a + b + c - 3, d + e + f - 2, a + d - 1, b + e - 2, c + f - 2
    ),
    [(0, 1), PLUS, PLUS, (0, 1), PLUS, PLUS],
)
