"""Sections 4.4.2 to 4.4.4 of Yan's thesis: the successive LPs."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import pyomo_grid as pg
from pyomo_grid.solvers.running import Runner

from . import Claim, Figure, Panel, counted, fewer, joined, mostly, spread
from .yan_networks import KINDS, network, sequence

_CASES = list(product(KINDS, (118, 1062)))
_SCALES = {"sced": (1, 1 / 3, 1 / 6), "rpd": (1, 1 / 2, 1 / 4)}
_SEEDS = range(5)


def _runs(kind: str, buses: int, seed: int) -> dict[Any, Any]:
    net, fixed = network(kind, buses, seed), {"lp_tolerance": 1e-3}
    settings: dict[Any, dict[str, Any]] = {1: fixed, "changing": {}, "rough": {"delta": 1e-2}}
    if buses == 118:
        settings |= {scale: fixed | {"scale": scale} for scale in _SCALES[kind][1:]}
        settings["never halved"] = fixed | {"least_share": 1.0, "most": 20}
    found: dict[Any, Any] = {"best": pg.dispatch(net, kind).objective}
    for name, changes in settings.items():
        outcome, last = sequence(net, kind, Runner("pc_pdipa", {"preset": "paper"}), **changes)
        ended = 1.0 if outcome.status in ("optimal", "settled") else np.nan
        each = [line["lp_iterations"] for line in outcome.history]
        found[name] = {
            "lps": ended * len(each),
            "iterations": ended * sum(each),
            "objective": ended * last,
            "each": each,
            "course": [*(line["objective"] for line in outcome.history), last],
        }
    return found


def claims() -> Iterator[Claim | Figure]:
    runs = spread(_runs, ((*case, seed) for case in _CASES for seed in _SEEDS))

    def table(name: Any, field: str, cases: Any = _CASES) -> np.ndarray:
        return np.array([[runs[*case, seed][name][field] for seed in _SEEDS] for case in cases])

    for figure, kind, name, published in (
        ("4.5", "sced", "60, 20, 10 MW", "8, 13, 21"),
        ("4.6", "rpd", "20, 10, 5 Mvar", "8, 9, 13"),
    ):
        lps = np.vstack([table(scale, "lps", [(kind, 118)]) for scale in _SCALES[kind]])
        lps = np.nanmean(lps + 0 * lps.sum(axis=0), axis=1)
        claim = f"Of first steps of {name}, the longest needs the fewest LPs"
        rises = [
            np.mean([np.diff(runs[kind, 118, s][scale]["course"][:4]).max() > 0 for s in _SEEDS])
            for scale in _SCALES[kind]
        ]
        cause = (
            "The longest step overshoots on our networks, and is halved at once: the objective "
            f"rises within three LPs in {joined(rises, '.0%')} of the runs with the three steps."
        )
        where, ours = f"Table 4.18, Figure {figure}", joined(lps, ".1f")
        yield Claim(where, claim, published, ours, lps.argmin() == 0, cause)
    yield fewer(
        "Table 4.19, Figures 4.7 and 4.8",
        "A shrinking LP tolerance saves LP iterations",
        "59, 81, 58, 87 to 34, 62, 28, 56",
        table(1, "iterations"),
        table("changing", "iterations"),
    )
    early = np.nanmean(
        [
            [
                (c[0] - c[min(3, len(c) - 1)]) / (c[0] - c[-1]) + 0 * run["lps"]
                for run in (runs[kind, 118, s]["changing"] for s in _SEEDS)
                for c in [run["course"]]
            ]
            for kind in KINDS
        ],
        axis=1,
    )
    claim = "The first three LPs make most of the gain (SCED-118, RPD-118)"
    yield Claim("Figure 4.9", claim, "about 90%", joined(early, ".0%"), (early > 0.5).all())
    claim = "delta = 0.01 needs fewer LPs than 0.001"
    yield fewer(
        "Table 4.20",
        claim,
        "8, 8, 6, 7 to 4, 4, 4, 4",
        table("changing", "lps"),
        table("rough", "lps"),
    )
    errors = np.nanmean(
        np.abs(table("rough", "objective") / table("changing", "objective") - 1), axis=1
    )
    rpd = _CASES[2:]
    more = table("changing", "lps", rpd) - table("rough", "lps", rpd)
    left = table("rough", "objective", rpd) / table("changing", "objective", rpd) - 1
    cause = (
        "Our RPD goes on gaining a little at each LP after the loose test has stopped it: "
        f"on average {np.nansum(left) / np.nansum(more):.2%} in each of {np.nanmean(more):.1f}."
    )
    claim, published = "and moves the objective by under 1%", "0.65%, 0.59%, 0.28%, 0.74%"
    yield Claim("Table 4.21", claim, published, joined(errors, ".2%"), mostly(errors < 0.01), cause)

    def lines(kind: str, field: str, labels: dict[Any, str]) -> dict[str, Any]:
        found = runs[kind, 118, 0]
        return {label: counted(found[k][field], field == "each") for k, label in labels.items()}

    tolerances = {1: "fixed tolerance", "changing": "shrinking"}
    sced = {1: "60 MW, halved", 1 / 3: "20 MW", "never halved": "60 MW"}
    rpd = {1: "20 Mvar, halved", 1 / 4: "5 Mvar", "never halved": "20 Mvar"}
    courses = {kind.upper(): np.array(runs[kind, 118, 0]["changing"]["course"]) for kind in KINDS}
    gains = {k: counted(100 * (c[0] - c) / (c[0] - c[-1])) for k, c in courses.items()}
    yield Figure(
        [
            Panel("Figure 4.5: SCED-118", "LPs", "cost an hour", lines("sced", "course", sced)),
            Panel("Figure 4.6: RPD-118", "LPs", "losses, MW", lines("rpd", "course", rpd)),
            Panel(
                "Figure 4.7: SCED-118", "LP", "its iterations", lines("sced", "each", tolerances)
            ),
            Panel("Figure 4.8: RPD-118", "LP", "its iterations", lines("rpd", "each", tolerances)),
            Panel("Figure 4.9", "LPs", "% of the whole gain", gains),
        ]
    )
