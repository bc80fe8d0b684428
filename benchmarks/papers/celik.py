"""Celik and Abur's simulations, with their decoupled simplex estimator."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import pyomo_grid as pg
from pyomo_grid._estimation.successive import Plan, _full_steps, _Lps
from pyomo_grid.models._equations import Equations, Formulation
from pyomo_grid.solvers.running import Runner

from . import Claim, Figure, Panel, counted, joined, lower, mostly, paired, spread
from .setups import meters_at, random_meters, small_network, with_errors

_TABLE_3_FLOWS = "1-2 1-5 2-3 2-4 2-5 3-4 4-5 4-7 4-9 5-6 6-11 6-12 6-13 7-8"
_TABLE_3_FLOWS += " 9-7 9-10 10-9 9-14 10-11 11-10 12-13 13-14"
_TABLE_3 = {
    None: "210 087 105 095 096 170 940 606 079 419 209 155 485 371 525 239 239 494 "
    "161 161 120 459 691 825 715 806 579 799 542 604 720 218 211 226 303 337",
    "normalize": "187 365 193 452 339 239 545 388 744 492 336 258 297 269 334 290 290 370 "
    "231 231 402 428 277 378 301 659 420 668 339 322 408 412 651 336 660 490",
}
# The wrong readings' scaled residuals in Tables 2 to 5, which are their errors.
_SCALED_ERRORS = {
    3: {"q 2-3": 1.2},
    14: {"q 9-10": -0.437, "q 10-9": 0.418, "q 9": 0.345},
    30: {"q 19-20": 0.266, "q 19": 0.321},
    57: {"q 9-12": 4.259, "q 12-16": -0.389, "q 12": 0.269},
}
# Table 6: buses, then injections and voltages in groups A and B. Every line has a flow meter.
_TABLE_6 = {
    118: (118, 34, 28, 26, 15),
    236: (245, 86, 74, 43, 63),
    472: (498, 169, 144, 145, 80),
    944: (986, 367, 312, 186, 80),
    1534: (1512, 555, 472, 182, 80),
}
_SEEDS, _LARGE_SEEDS = range(10), range(3)
_NOISE = 0.3  # sigmas: "low variance", and about the size of Table 3's small residuals


def _layout(buses: int, seed: int) -> tuple[pg.Network, pg.Measurements]:
    if buses == 3:  # the susceptances and weights that Table 1's entries imply
        lines = [(1, 2, 0, 1 / 2.5), (2, 3, 0, 1 / 7.7), (1, 3, 0, 1 / 2.4)]
        net = small_network("three", [(0, 0), (20, 10), (20, 10)], lines)
        sigmas = {"flow": 1.6, "injection": 1.6, "voltage": 0.004}
        return net, meters_at(net, [line[:2] for line in lines], [], [1, 2, 3], sigmas)
    if buses == 14:
        net, ends = pg.read_case("case14"), (pair.split("-") for pair in _TABLE_3_FLOWS.split())
        flows = [(int(a), int(b)) for a, b in ends]
        return net, meters_at(net, flows, (1, 2, 3, 6, 8, 9, 10, 11, 12), (1, 2, 3, 6, 8))
    # Tables 4 and 5 list some meters; their numbers and the threshold 2n/m give the counts.
    if buses == 30:
        net = pg.read_case("case_ieee30")
        return net, random_meters(
            net, (41, 24, 24), seed, injections=(5, 18, 19), voltages=(19, 20)
        )
    net = pg.read_case("case57")
    return net, random_meters(net, (78, 34, 24), seed, injections=(9, 12, 16, 21))


def _rejected(buses: int, seed: int) -> dict[Any, Any]:
    """By scaling, which wrong readings keep over half of their error as their residual."""
    net, layout = _layout(buses, seed)
    meters = pg.simulate(net, layout, noise=_NOISE, seed=seed)
    plain, scaled = (Equations.of(net, meters, False, Formulation(scaling=s)) for s in _TABLE_3)
    factors = dict(zip(plain.labels, scaled.up / plain.up, strict=True))
    errors = {k: 100 * value / factors[k] for k, value in _SCALED_ERRORS[buses].items()}
    frame, found = with_errors(meters, errors), {}
    paper = {"solver": "barrodale_roberts", "preset": "paper", "start": "flat", "decoupled": True}
    heavier = frame["sigma"] ** np.where(frame["type"].str.endswith("inj"), 2, 1)
    turned = {k: -error if "-" in k else error for k, error in errors.items()}
    set_ups = {
        "ours": (frame, errors),
        "heavier": (frame.assign(sigma=heavier), errors),
        "turned": (with_errors(meters, turned), turned),
    }
    for scaling, (name, (readings, wrong)) in product(_TABLE_3, set_ups.items()):
        run = pg.estimate(net, readings, scaling=scaling, **paper)
        shares = run.measurements.loc[list(wrong), "residual"] / list(wrong.values())
        ended = run.termination in ("optimal", "settled", "doubtful")
        found[scaling, name] = (shares > 0.5).tolist() if ended else None
    for scaling in _TABLE_3:
        leverage = pg.leverage(net, meters, scaling=scaling)
        found[scaling, "suspects"] = leverage["suspect"][~leverage.index.str.startswith("p")].sum()
    return found


_OUTCOMES: tuple[tuple[int, int, Any, str, Any], ...] = (
    (1, 3, None, "Plain WLAV accepts the wrong flow on the short line", lambda r: not r[0]),
    (2, 3, "normalize", "Scaled WLAV rejects it", all),
    (3, 14, None, "Plain WLAV accepts reading 28", lambda r: not r[2]),
    (3, 14, "normalize", "Scaled WLAV rejects readings 16, 17 and 28", all),
    (4, 30, None, "Plain WLAV accepts both wrong readings", lambda r: not any(r)),
    (4, 30, "normalize", "Scaled WLAV rejects both", all),
    (5, 57, None, "Plain WLAV does not reject all three", lambda r: not all(r)),
    (5, 57, "normalize", "Scaled WLAV rejects all three", all),
)


def _bad_data() -> Iterator[Claim]:
    runs = spread(_rejected, product(_SCALED_ERRORS, _SEEDS))
    for table, buses, scaling, claim, test in _OUTCOMES:
        agree, heavier, turned = (
            [test(found) for seed in _SEEDS if (found := runs[buses, seed][scaling, name])]
            for name in ("ours", "heavier", "turned")
        )
        cause = (
            "The paper gives neither the LP's weights nor the errors, and the signs in its two "
            f"columns disagree. Table {table}'s outcome comes in {sum(heavier)} of {len(heavier)} "
            "runs if an injection weighs 1.56 times a flow, as in the hat matrix, instead of 1.25. "
            f"It comes in {sum(turned)} of {len(turned)} if the flows' errors have the other sign."
        )
        ours = f"in {sum(agree)} of {len(agree)} runs"
        yield Claim(f"Table {table}", claim, "one run", ours, mostly(agree), cause)
    before, after = (np.median([runs[30, s][k, "suspects"] for s in _SEEDS]) for k in _TABLE_3)
    claim = "Scaling leaves fewer leverage points on 30 buses"
    yield Claim("Table 4", claim, "18 to 3", f"{before:.0f} to {after:.0f}", after < before)


def _leverage() -> Iterator[Claim]:
    net, layout = _layout(14, 0)
    for scaling, published in _TABLE_3.items():
        table = pg.leverage(net, pg.simulate(net, layout, noise=0), scaling=scaling)[:36]
        error = np.abs(table["leverage"] - np.array(published.split(), float) / 1000).max()
        found = joined(np.flatnonzero(table["suspect"]) + 1) or "none"
        name, expected = ("scaled", "none") if scaling else ("plain", "7, 24, 26, 28")
        yield Claim(
            "Table 3",
            f"The {name} hat-matrix diagonal, and its leverage points",
            f"36 values; {expected}",
            f"within {error:.3f}; {found}",
            error < 0.01 and found == expected,
        )


def _algorithms(buses: int, group: int, seed: int) -> dict[Any, dict[str, Any]]:
    """The paper's iteration alone, without the LP by which `estimate` then judges it."""
    net = pg.generate_network(pg.read_case("case118"), buses, seed=seed)
    size, *counts = _TABLE_6[buses]
    injections, voltages = (round(c * buses / size) for c in counts[2 * group : 2 * group + 2])
    layout = random_meters(net, (len(net.branch), injections, voltages), seed)
    meters, found = pg.simulate(net, layout, noise=_NOISE, seed=seed), {}
    plain = Equations.of(net, meters, False, Formulation())
    first = buses + buses // 10, buses // 10, buses // 5
    # By algorithm: whether the weights are scaled, whether the matrix is, and the LPs' limits.
    algorithms = {1: (0, 0, ()), 2: (0, 0, first), 3: (1, 1, ()), 4: (1, 1, first)}
    for name, (weights, matrix, limits) in (algorithms | {"matrix": (0, 1, ())}).items():
        formulation = Formulation(scaling="normalize" if weights else None)
        equations = Equations.of(net, meters, False, formulation)
        runner = Runner("barrodale_roberts", {"scaling": bool(matrix)})
        x = equations.vector(*equations.start("flat"))
        plan = Plan("primal", limits, decoupled=True, max_iterations=15)
        end = _full_steps(_Lps(equations, x, runner, plan), x)
        ended = 1.0 if end.status == "settled" else np.nan
        found[name] = {
            "pivots": ended * (sum(run.iterations for run in end.runs) - len(equations.free)),
            "seconds": ended * sum(run.solver_seconds for run in end.runs),
            "cost": ended * np.abs(plain.target - plain.function(end.x)) @ plain.up,
            "vm": ended * end.x[: len(net.bus)],
            "course": [run.history[-1].primal_objective for run in end.runs],
        }
    return found


def _speed() -> Iterator[Claim | Figure]:
    runs = spread(_algorithms, product(reversed(_TABLE_6), (0, 1), _LARGE_SEEDS))

    def table(field: str, algorithm: Any, *groups: int) -> np.ndarray:
        cases = product(groups, _TABLE_6)
        return np.array([[runs[b, g, s][algorithm][field] for s in _LARGE_SEEDS] for g, b in cases])

    def ratios(field: str, algorithm: Any, *groups: int) -> np.ndarray:
        before, after = paired(*(table(field, k, *groups) for k in (1, algorithm)))
        return after / before

    cause = (
        "Scaling the rows changes the weights, and so makes another problem, which here takes more "
        "pivots. With the same scaled matrix and the plain weights, the ratios of pivots are "
        f"{joined(ratios('pivots', 'matrix', 0, 1), '.2f')}."
    )
    for k, what, published in (
        (2, "Limits on the first LPs save", "0.48 to 0.80"),
        (3, "Scaling saves", "0.39 to 1.03"),
        (4, "Both together save", "0.24 to 0.82"),
    ):
        claim = f"{what} time (algorithm {k} over 1; group A, then B)"
        yield lower(
            "Table 7", claim, published, *(table("seconds", a, 0, 1) for a in (1, k)), cause
        )
    claim = "With many injections, scaling saves pivots (algorithm 3 over 1)"
    published = "0.83, 0.96, 0.83, 0.78, 0.77"
    yield lower("Table 8", claim, published, *(table("pivots", k, 0) for k in (1, 3)), cause)
    claim, ours = "With few injections, it changes them by under 15%", ratios("pivots", 3, 1)
    published = "1.14, 1.09, 0.88, 1.01, 1.07"
    yield Claim(
        "Table 9", claim, published, joined(ours, ".2f"), mostly(abs(ours - 1) < 0.15), cause
    )

    sizes = list(_TABLE_6)

    def power(field: str, group: int) -> float:
        return np.polyfit(np.log(sizes), np.log(np.nanmean(table(field, 1, group), axis=1)), 1)[0]

    for group, shape, published in ((0, "as the square of", 2), (1, "in proportion to", 1)):
        slope, count = power("seconds", group), power("pivots", group)
        cause = (
            f"The pivots grow as the power {count:.2f}, but a pivot's time hardly grows (power "
            f"{slope - count:.2f}): at these sizes, most of ours is a fixed cost for each call."
        )
        claim = f"In group {'AB'[group]} the time grows {shape} the size"
        figures = f"power {published}", f"power {slope:.2f}"
        yield Claim(f"Figure {2 + group}", claim, *figures, round(slope) == published, cause)
    costs = np.array([table("cost", k, 1)[0] for k in (1, 2, 3, 4, "matrix")])
    *above, control = np.nanmean(costs / costs[0], axis=1)[1:] - 1
    apart = np.nanmax(
        [np.abs(runs[118, 1, s][3]["vm"] - runs[118, 1, s][1]["vm"]) for s in _LARGE_SEEDS]
    )
    cause = (
        "The scaled weights have another optimum, as the paper's discussers point out. With the "
        f"scaled matrix and the plain weights the cost differs by {control:+.1%}. The two optima's "
        f"voltages are within {apart:.4f} per unit."
    )
    claim, ours = "On 118-B the four algorithms end at the same cost", joined(above, "+.1%")
    yield Claim(
        "Figure 4",
        claim,
        "the same",
        f"{ours} from algorithm 1",
        max(map(abs, above)) < 0.01,
        cause,
    )

    def lines(make: Any) -> dict[str, Any]:
        return {f"algorithm {k}": make(k) for k in (1, 2, 3, 4)}

    times = [
        lines(lambda k, g=g: (sizes, np.nanmean(table("seconds", k, g), axis=1))) for g in (0, 1)
    ]
    courses = lines(lambda k: counted(np.reshape(runs[118, 1, 0][k]["course"], (-1, 2)).sum(1), 1))
    yield Figure(
        [
            Panel("Figure 2: group A", "buses", "seconds", times[0]),
            Panel("Figure 3: group B", "buses", "seconds", times[1]),
            Panel("Figure 4: 118-B", "iteration", "the two LPs' objectives", courses, True),
        ]
    )


def claims() -> Iterator[Claim | Figure]:
    yield from sorted([*_leverage(), *_bad_data()], key=lambda claim: claim.where)
    yield from _speed()
