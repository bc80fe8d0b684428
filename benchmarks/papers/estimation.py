"""The experiments of the four estimation papers."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

import pyomo_grid as pg
from pyomo_grid.solvers._algorithms.problem import Problem
from pyomo_grid.solvers._plugins.extract import Extraction
from pyomo_grid.solvers._plugins.highs import to_highs
from pyomo_grid.solvers.arrays import column_maxima, row_maxima, scaled

from ..measure import require
from . import Claim, joined


def singh_and_alvarado() -> Iterator[Claim]:
    runs: dict[str, list[pg.Estimate]] = {"free": [], "limited": [], "dual": []}
    for name in ("case5", "case_ieee30", "case118"):
        net = pg.read_case(name)
        meters = pg.simulate(net, "sparse", bad=0.02, seed=1)
        paper = {"preset": "paper", "start": "flat"}
        for key, solver, limits in (
            ("free", "log_barrier", ()),
            ("limited", "log_barrier", (4, 2)),
            ("dual", "affine_scaling", 2),
        ):
            runs[key].append(pg.estimate(net, meters, solver=solver, lp_iterations=limits, **paper))  # type: ignore[arg-type]
    shown = {k: joined("+".join(map(str, r.lp_iterations)) for r in v) for k, v in runs.items()}
    total = {k: np.array([sum(r.lp_iterations) for r in v]) for k, v in runs.items()}
    yield Claim(
        "Table 2",
        "Limits on the first LPs save primal iterations",
        "7+5, 8+8+5, 18+9+8; limited 4+5, 4+2+6, 3+2+13",
        f"{shown['free']}; limited {shown['limited']}",
        all(total["limited"] < total["free"]),
    )
    settled = all(r.iterations <= 3 for r in runs["dual"])
    yield Claim(
        "Table 2",
        "The dual form settles in three LPs of two steps",
        "2+2+2 for each size",
        shown["dual"],
        settled,
    )
    fewer = all(total["dual"] < total["limited"])
    yield Claim(
        "Table 2",
        "The dual form needs fewer steps than the primal",
        "6, 6, 6 against 9, 12, 18",
        f"{joined(total['dual'])} against {joined(total['limited'])}",
        fewer,
    )
    for key, form in (("limited", "primal"), ("dual", "two-step dual")):
        gaps = joined((r.gap for r in runs[key]), ".2%") + " above it"
        yield Claim(
            "Section 5",
            f"The {form} form reaches the WLAV optimum",
            "the simplex answer",
            gaps,
            all(r.converged for r in runs[key]),
        )


_TABLE_3_FLOWS = "1-2 1-5 2-3 2-4 2-5 3-4 4-5 4-7 4-9 5-6 6-11 6-12 6-13 7-8"
_TABLE_3_FLOWS += " 9-7 9-10 10-9 9-14 10-11 11-10 12-13 13-14"
_TABLE_3 = {
    None: "210 087 105 095 096 170 940 606 079 419 209 155 485 371 525 239 239 494 "
    "161 161 120 459 691 825 715 806 579 799 542 604 720 218 211 226 303 337",
    "normalize": "187 365 193 452 339 239 545 388 744 492 336 258 297 269 334 290 290 370 "
    "231 231 402 428 277 378 301 659 420 668 339 322 408 412 651 336 660 490",
}


def _table_3_meters(net: pg.Network) -> pg.Measurements:
    """The reactive meters in the table's order, then their real twins."""
    rows: list[dict[str, Any]] = []
    for half in "qp":
        ends = (map(int, pair.split("-")) for pair in _TABLE_3_FLOWS.split())
        rows += [{"type": half, "bus": a, "to_bus": b, "sigma": 1.0} for a, b in ends]
        rows += [{"type": half, "bus": bus, "sigma": 0.8} for bus in (1, 2, 3, 6, 8, 9, 10, 11, 12)]
        rows += [
            {"type": "vm", "bus": bus, "sigma": 0.004} for bus in (1, 2, 3, 6, 8) if half == "q"
        ]
    layout = pd.DataFrame(rows).assign(value=1.0)
    with warnings.catch_warnings(action="ignore"):  # the values only hold the places
        return pg.simulate(net, pg.read_measurements(layout, net), noise=0)


def celik_and_abur() -> Iterator[Claim]:
    net = pg.read_case("case14")
    meters = _table_3_meters(net)
    for scaling, published in _TABLE_3.items():
        table = pg.leverage(net, meters, scaling=scaling)[:36]
        name = "scaled" if scaling else "plain"
        error = np.abs(table["leverage"] - np.array(published.split(), float) / 1000).max()
        yield Claim(
            "Table 3",
            f"The {name} hat-matrix diagonal",
            "36 values",
            f"within {error:.3f}",
            error < 0.01,
        )
        found = joined(np.flatnonzero(table["suspect"]) + 1) or "none"
        expected = "none" if scaling else "7, 24, 26, 28"
        yield Claim("Table 3", f"Leverage points, {name}", expected, found, found == expected)
    small = pg.read_case("case118")
    nets = [pg.generate_network(small, size, seed=1) for size in (118, 236, 472, 944, 1534)]
    for where, claim, published, share, verdict in (
        (
            "Table 8",
            "With many injections, scaling saves simplex iterations",
            "0.83, 0.96, 0.83, 0.78, 0.77",
            0.35,
            lambda r: r.max() < 1,
        ),
        (
            "Table 9",
            "With few injections, it changes them by under 15%",
            "1.14, 1.09, 0.88, 1.01, 1.07",
            0.12,
            lambda r: np.abs(r - 1).max() < 0.15,
        ),
    ):
        ratios = np.array([_simplex_ratio(n, share) for n in nets])
        yield Claim(
            where,
            f"{claim} (scaled over plain)",
            published,
            joined(ratios, ".2f"),
            bool(verdict(ratios)),
        )


def _simplex_ratio(net: pg.Network, injection_share: float) -> float:
    """On the first LP from a flat start, by Dantzig's rule with HiGHS's own scaling off."""
    frame, random = pg.simulate(net, seed=1).to_frame(), np.random.default_rng(1)
    chance = (
        pd.Series(random.random(len(net.bus)), net.bus_numbers).reindex(frame["bus"]).to_numpy()
    )
    frame = frame[
        frame["branch"].notna()
        | np.where(frame["type"] == "vm", chance > 0.72, chance < injection_share)
    ]
    lp = Extraction(
        pg.models.wlav_lp(net, pg.read_measurements(frame, net), at="flat", form="primal")
    ).problem
    m, n = len(frame), 2 * len(net.bus)
    plain, slacks = lp.rows.linear[:, :n], lp.rows.linear[:, n:]
    by_column = scaled(plain, columns=1 / np.maximum(column_maxima(plain), 1e-12))
    factors, counts = np.where(frame["type"] == "vm", 0.5, 1.0) / row_maxima(by_column), []
    for matrix, rows in ((plain, np.ones(m)), (scaled(by_column, factors), factors)):
        rhs = lp.row_lower * rows
        highs = to_highs(
            Problem.linear(lp.cost, sp.hstack([matrix, slacks]), (rhs, rhs), (lp.lower, lp.upper))
        )
        settings = {
            "solver": "simplex",
            "presolve": "off",
            "simplex_strategy": 4,
            "simplex_scale_strategy": 0,
        }
        for name, value in (settings | {"simplex_primal_edge_weight_strategy": 0}).items():
            highs.setOptionValue(name, value)
        highs.run()
        require(highs.getModelStatus().name == "kOptimal", f"simplex on {net.name}")
        counts.append(highs.getInfo().simplex_iteration_count)
    return counts[1] / counts[0]


def external_system() -> Iterator[Claim]:
    """The meter set and limits of the worked example in docs/estimation.md."""
    net = pg.read_case("case14")
    exact = pg.simulate(net, noise=0, sigma={"vm": 0.01, "p_flow": 1, "q_flow": 1}).to_frame()
    exact.loc[exact["branch"].isin([10, 16, 17]), "sigma"] = 1.5
    unseen = exact["branch"].isin([12, 13, 18, 19, 20]) | (exact["type"] == "vm") & exact[
        "bus"
    ].isin([6, 10, 11, 12, 13, 14])
    exact = exact[~unseen & ~(exact["type"].str.endswith("inj") & exact["bus"].isin([5, 9]))]
    wrong = exact.copy()
    wrong.loc[wrong["bus"].isin([14]), "value"] = [-74.0, 25.0]

    def run(readings: pd.DataFrame, *ranges: tuple[float, float], **arguments: Any) -> pg.Estimate:
        limits = [
            {"type": kind, "branch": 17, "side": "from", "lower": a, "upper": b}
            for kind, (a, b) in zip(("p_flow", "q_flow"), ranges, strict=False)
        ]
        return pg.estimate(net, pd.concat([readings, pd.DataFrame(limits)]), **arguments)

    def at_14(estimate: pg.Estimate) -> tuple[str, float]:
        p = estimate.buses.loc[14, "p"]
        return f"bus 14 at {p:.1f} MW, flow 9-14 at {estimate.branches.loc[17, 'p_from']:.1f} MW", p

    tight, false = [(9.40, 9.45), (3.55, 4.0)], [(30.0, 31.0)]
    text, p = at_14(run(wrong))
    yield Claim(
        "Section 4",
        "A wrong injection of -74 MW at bus 14 is accepted",
        "flow 9-14 at 45 MW",
        text,
        abs(p + 74) < 1,
    )
    text, p = at_14(run(wrong, *tight, limits="penalty"))
    yield Claim(
        "Section 4", "Limits on flow 9-14 make it rejected", "rejected", text, abs(p + 14.9) < 1
    )
    soft = run(exact, *false, limits="penalty")
    yield Claim(
        "Section 4",
        "Wrong limits of 30 to 31 MW are overruled",
        "overruled",
        at_14(soft)[0],
        soft.limits["overruled"].all(),
    )
    stiff, hard = run(exact, *false, limits="penalty", penalty=1e5), run(exact, *false)
    same = abs(stiff.objective / hard.objective - 1) < 1e-5
    yield Claim(
        "Appendix A",
        "A large penalty gives the hard answer",
        "equal",
        f"objectives {stiff.objective:.3f} and {hard.objective:.3f}",
        same,
    )


def _ill_conditioned(seed: int) -> tuple[pg.Network, pd.DataFrame]:
    """case118 at up to 1.7 times its load, with five very short lines and heavy zero injections."""
    net, random = pg.read_case("case118"), np.random.default_rng(seed)
    bus = net.bus.copy()
    gen = net.gen.copy()
    branch = net.branch.copy()
    level = random.uniform(1.0, 1.7)
    bus[:, 2:4] *= level
    gen[:, 1] *= level
    load_buses = bus[bus[:, 1] == 1, 0]
    lines = np.flatnonzero((branch[:, 8] == 0) & np.isin(branch[:, :2], load_buses).all(axis=1))
    branch[random.choice(lines, 5, replace=False), 2:4] *= 10 ** random.uniform(-4, -2, (5, 1))
    net = net.replace(bus=bus, gen=gen, branch=branch)
    frame = pg.simulate(net, "sparse", seed=seed).to_frame()
    idle = np.setdiff1d(bus[~bus[:, 2:4].any(axis=1), 0], gen[:, 0])
    zeros = [
        {"type": k, "bus": b, "value": 0.0, "sigma": 10 ** random.uniform(-5, -2)}
        for b in idle
        for k in "pq"
    ]
    return net, pd.concat([frame, pd.DataFrame(zeros)])


def meng_and_demarco() -> Iterator[Claim]:
    settings: dict[str, dict[str, Any]] = {
        "Gauss-Newton": {"algorithm": "gauss_newton"},
        **{f"algorithm {k}": {"algorithm": k} for k in (1, 2, 3)},
        **{s: {"algorithm": "gauss_newton", "linear_system": s} for s in ("hachtel", "qr")},
    }
    solved, rises = dict.fromkeys([*settings, "default"], 0), 0
    for seed in range(100):
        net, frame = _ill_conditioned(seed)
        meters = pg.read_measurements(frame, net)
        runs = {
            k: pg.estimate(net, meters, "wls", options=v, preset="paper", start="flat")
            for k, v in settings.items()
        }
        runs["default"] = pg.estimate(net, meters, "wls")
        best = min(r.objective for r in runs.values() if np.isfinite(r.objective))
        for name, run in runs.items():
            solved[name] += run.converged and run.objective < 1.01 * best
            values = np.array([step.primal_objective for step in run.history])
            rises += name.startswith("algorithm") and (np.diff(values) > 1e-6 * values[:-1]).any()
    plain = solved["Gauss-Newton"]
    yield Claim(
        "Section VI",
        "The objective never rises under an optimal multiplier",
        "never",
        f"it rose in {rises} of 300 runs",
        not rises,
    )
    for k in (1, 2, 3):
        count = solved[f"algorithm {k}"]
        yield Claim(
            "Section VII",
            f"Algorithm {k} solves more ill-conditioned sets than Gauss-Newton",
            "no count",
            f"{count} of 100 against {plain}",
            count > plain,
        )
    others = f"Hachtel {solved['hachtel']}, QR {solved['qr']}, algorithm 3 {solved['algorithm 3']}"
    others += f"; our default, from its own start, {solved['default']}"
    yield Claim(
        "Section I",
        "Hachtel's method and QR do worse than algorithm 3",
        "no count",
        others,
        max(solved["hachtel"], solved["qr"]) < solved["algorithm 3"],
    )
