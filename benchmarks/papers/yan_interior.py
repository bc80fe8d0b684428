"""Sections 4.2, 4.3 and 4.4.1 of Yan's thesis: PDIPA and PC-PDIPA on the first LP."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import pyomo_grid as pg
from pyomo_grid.solvers import Direction, Iterate
from pyomo_grid.solvers._algorithms.engine.rules import _barrier
from pyomo_grid.solvers._algorithms.options import PcPdipaOptions
from pyomo_grid.solvers.running import Runner

from . import Claim, Figure, Panel, counted, fewer, joined, lower, mostly, paired, spread
from .yan_networks import KINDS, SEEDS, first_lp, network

SIZES = (118, 236, 354, 708, 1062, 2124)
_XI = 1, 0.1, 0.01, 0.001, 1e-4, 1e-5


def _unchecked(count: int) -> Any:
    """The thesis's repeated correctors, each taken whatever it does to the step."""
    options = PcPdipaOptions.parse({"preset": "paper"})

    def rule(iterate: Iterate) -> Direction:
        direction = iterate.direction(-iterate.products)
        target = iterate.aim(_barrier(options, iterate, iterate.products_after(direction).sum()))
        for _ in range(count):
            direction = iterate.direction(
                target - iterate.products - iterate.second_order(direction)
            )
        return direction

    return rule


def _runs(kind: str, buses: int, seed: int) -> dict[Any, dict[str, Any]]:
    base = {"preset": "baseline"}
    settings: dict[Any, tuple[str, dict[str, Any]]] = {
        "pd0": ("pdipa", base),
        "pd": ("pdipa", {}),
        "rough": ("pdipa", {"tolerance": 1e-4}),
        "pc": ("pc_pdipa", {}),
    }
    if kind == "sced":
        settings["A"] = "pdipa", base | {"feasible_step_factor": 0.9995}
        settings["A+B"] = "pdipa", base | {"feasible_step_factor": 0.9995, "start_norm": 1}
        settings["pc0"] = "pc_pdipa", base
        settings |= {xi: ("pc_pdipa", {"xi_3": xi}) for xi in _XI}
    for k in (2, 3, 4, 5) if buses <= 354 else ():
        settings["checked", k] = "pc_pdipa", {"correctors": k}
        settings["unchecked", k] = "pc_pdipa", {"step_rule": _unchecked(k)}
    model, found = first_lp(kind, buses, seed), {}
    for name, (solver, options) in settings.items():
        options = {"preset": "paper", "max_iterations": 200} | options
        timed = name in ("pd", "pc", "pc0")
        runs = [Runner(solver, options).run(model) for _ in range(3 if timed else 1)]
        run = min(runs, key=lambda run: run.solver_seconds)
        ended = 1.0 if run.status == "optimal" else np.nan
        found[name] = {
            "iterations": ended * run.iterations,
            "seconds": ended * run.solver_seconds,
            "factor share": ended * run.factorizer_seconds / run.solver_seconds,
            "objective": ended * run.history[-1].primal_objective,
            "history": pd.DataFrame(run.history),
        }
    return found


def _negative_gaps(seed: int) -> int:
    """On SCED-236 with its ratings halved, so that the cost must rise to meet them."""
    net = network("sced", 236, seed)
    branch = net.branch * np.where(np.arange(net.branch.shape[1]) == 5, 0.5, 1)
    model = pg.models.sced_lp(net.replace(branch=branch), increments=True)
    run = Runner("pdipa", {"preset": "baseline"}).run(model)
    return sum(line.primal_objective < line.dual_objective for line in run.history)


def claims() -> Iterator[Claim | Figure]:
    runs = spread(_runs, product(KINDS, SIZES, SEEDS))

    def table(
        name: Any, kind: str = "sced", field: str = "iterations", sizes: Any = SIZES[1:]
    ) -> Any:
        return np.array(
            [[runs[kind, buses, seed][name][field] for seed in SEEDS] for buses in sizes]
        )

    def history(name: str, buses: int, seed: int) -> pd.DataFrame:
        lines = runs["sced", buses, seed][name]["history"]
        return lines.assign(gap=lines["primal_objective"] - lines["dual_objective"])

    def per_iteration(before: str, after: str, kind: str = "sced") -> str:
        was, now = (np.nanmean(table(k, kind, "seconds") / table(k, kind)) for k in (before, after))
        return (
            f"Too few iterations are saved to make up for {now / was:.2f} times the time in each."
        )

    turns = [(history("pd0", 236, seed)["gap"] < 0).sum() for seed in SEEDS]
    claim = "With the published rules, PDIPA's duality gap turns negative on SCED-236"
    cause = (
        "It does so when the cost must rise to reach feasibility, as it does throughout the "
        "thesis's table. Our start meets its ratings. With them halved, the gap is negative "
        f"{joined(map(_negative_gaps, SEEDS))} times."
    )
    ours = f"{joined(turns)} times, by seed"
    yield Claim("Table 4.3", claim, "3 times", ours, mostly(np.array(turns) > 0), cause)
    steps = [np.nanmean(table(name)[0]) for name in ("pd0", "A", "A+B", "pd")]
    claim = "The changes together cut its iterations (none, A, A+B, A+B+C)"
    yield Claim("Figure 4.1", claim, "24 to 16", joined(steps, ".1f"), steps[-1] < steps[0])
    for where, kind, published in (
        ("4.4", "sced", "23, 24, 24, 28, 36 to 16, 17, 20, 25, 31"),
        ("4.5", "rpd", "22, 23, 28, 32, 45 to 21, 23, 27, 30, 41"),
    ):
        claim = f"The thesis's rules save PDIPA iterations on {kind.upper()}"
        yield fewer(f"Table {where}", claim, published, table("pd0", kind), table("pd", kind))
    for where, kind, published in (
        ("4.6", "sced", "16, 17, 20, 25, 31 to 12, 13, 15, 20, 27"),
        ("4.7", "rpd", "21, 23, 27, 30, 41 to 16, 18, 21, 24, 30"),
    ):
        claim = f"A tolerance of 1e-4 saves iterations on {kind.upper()}"
        yield fewer(f"Table {where}", claim, published, table("pd", kind), table("rough", kind))
    for where, kind, published in (("4.8", "sced", "1.3e-05"), ("4.9", "rpd", "1.8e-05")):
        error = np.nanmax(
            np.abs(table("rough", kind, "objective") / table("pd", kind, "objective") - 1)
        )
        claim = f"It moves the {kind.upper()} objective by less than itself"
        yield Claim(
            f"Table {where}", claim, f"at most {published}", f"at most {error:.1e}", error < 1e-4
        )

    stages = np.nanmean(
        [
            [
                [np.argmax(lines["primal_infeasibility"] < 1e-6), np.argmax(lines["gap"].abs() < 1)]
                for lines in (history("pc0", buses, seed) for seed in SEEDS)
            ]
            for buses in SIZES[1:]
        ]
        / table("pc0")[..., None],
        axis=1,
    )
    claim = "PC-PDIPA is feasible within a third of its iterations"
    yield Claim(
        "Table 4.10",
        claim,
        "20%, 17%, 50%, 32%, 6%",
        joined(stages[:, 0], ".0%"),
        mostly(stages[:, 0] < 0.34),
    )
    claim = "It spends nine tenths of them on bringing the gap below 1"
    counts = np.nanmean(table("pc0"), axis=1)
    cause = (
        f"The last stage takes {joined((1 - stages[:, 1]) * counts, '.1f')} iterations, like the "
        f"thesis's 0 to 2, but of a shorter whole: {joined(counts, '.0f')} against 10 to 33."
    )
    published, ours = "100%, 92%, 90%, 96%, 97%", joined(stages[:, 1], ".1%")
    yield Claim("Table 4.10", claim, published, ours, mostly(stages[:, 1] >= 0.9), cause)
    claim = "Switching the barrier rule on feasibility saves iterations"
    gains = [
        np.mean(
            [
                np.argmax(history(name, buses, seed)["gap"].abs() < 1)
                for buses, seed in product(SIZES[1:], SEEDS)
            ]
        )
        for name in ("pc0", 1)
    ]
    cause = (
        "The switch is meant to shorten the stage from feasibility to a gap of 1, which in the "
        f"thesis ends as late as iteration 32. Here it ends at {gains[0]:.1f} on average, and at "
        f"{gains[1]:.1f} with the switch. The thesis too saves only on runs of 25 and more."
    )
    published = "10, 12, 20, 25, 33 to 10, 11, 20, 20, 27"
    yield fewer("Table 4.11", claim, published, table("pc0"), table(1), cause)
    by_xi = np.array([table(xi) for xi in _XI])
    totals = np.nanmean(by_xi + 0 * by_xi.sum(axis=0), axis=2).sum(axis=1)
    claim = "Of xi_3 = 1, 0.1, 0.01, 0.001, the third is best (total iterations)"
    cause = (
        "A smaller start helps and then harms, as in the thesis, but our LPs' best is smaller: "
        f"1e-4 and 1e-5 take {joined(totals[4:], '.0f')}."
    )
    ours = joined(totals[:4], ".0f")
    yield Claim("Table 4.12", claim, "88, 88, 61, 76", ours, totals[:4].argmin() == 2, cause)
    claim = "Both changes together save iterations"
    yield fewer(
        "Figure 4.2", claim, "10, 12, 20, 25, 33 to 8, 10, 12, 15, 16", table("pc0"), table("pc")
    )
    times = table("pc0", field="seconds"), table("pc", field="seconds")
    published = "0.84, 0.91, 0.65, 0.63, 0.50"
    yield lower("Table 4.13", "and time (ratio)", published, *times, per_iteration("pc0", "pc"))

    def small(name: Any) -> np.ndarray:
        return np.vstack([table(name, kind, sizes=SIZES[:3]) for kind in KINDS])

    claim = "Five correctors need fewer iterations than one (SCED, then RPD, to 354 buses)"
    yield fewer(
        "Table 4.14",
        claim,
        "8, 8, 10, 13, 13, 13 to 6, 6, 6, 7, 9, 10",
        small("pc"),
        small(("checked", 5)),
    )
    lost = [np.isnan([small((form, k)) for k in (2, 3, 4, 5)]) for form in ("unchecked", "checked")]
    ours = f"{lost[0].sum()} of {lost[0].size} runs; {lost[1].sum()} with our check of each"
    yield Claim(
        "Table 4.14",
        "Further correctors, taken unseen, sometimes break down",
        "7 of 24 runs",
        ours,
        lost[0].any(),
    )
    for figure, where, kind, counts, ratios in (
        (
            "4.3",
            "4.15",
            "sced",
            "16, 17, 20, 25, 31 to 8, 10, 12, 15, 16",
            "0.68, 0.80, 0.78, 0.76, 0.61",
        ),
        ("4.4", "4.16", "rpd", "under half", "0.78, 0.70, 0.63, 0.57, 0.55"),
    ):
        claim = f"PC-PDIPA needs fewer iterations than PDIPA on {kind.upper()}"
        yield fewer(f"Figure {figure}", claim, counts, table("pd", kind), table("pc", kind))
        times = table("pd", kind, "seconds"), table("pc", kind, "seconds")
        yield lower(
            f"Table {where}",
            "and less time (ratio)",
            ratios,
            *times,
            per_iteration("pd", "pc", kind),
        )
    shares = np.nanmean(table("pc", "rpd", "factor share"), axis=1)
    claim = "Ordering, factoring and solving take most of the time on large RPD"
    yield Claim(
        "Table 4.17", claim, "45%, 48%, 74%, 84%, 84%", joined(shares, ".0%"), shares[-1] > 0.5
    )

    def by_size(kind: str, **labels: str) -> dict[str, Any]:
        means = paired(*(table(name, kind) for name in labels))
        return {
            label: (SIZES[1:], mean) for label, mean in zip(labels.values(), means, strict=True)
        }

    names = {"pd0": "published rules", "A": "A", "A+B": "A+B", "pd": "A+B+C"}
    gaps = {label: counted(history(name, 236, 0)["gap"].abs()) for name, label in names.items()}
    course = history("pd0", 236, 0)
    infeasibilities = {
        k: counted(course[f"{k}_infeasibility"].clip(lower=1e-16)) for k in ("primal", "dual")
    }
    yield Figure(
        [
            Panel("Table 4.3: SCED-236", "iteration", "infeasibility", infeasibilities, True),
            Panel("Figure 4.1: SCED-236", "iteration", "size of the duality gap", gaps, True),
            Panel(
                "Figure 4.2: SCED",
                "buses",
                "iterations",
                by_size("sced", pc0="PC-PDIPA0", pc="PC-PDIPA1"),
            ),
            Panel(
                "Figure 4.3: SCED",
                "buses",
                "iterations",
                by_size("sced", pd="PDIPA", pc="PC-PDIPA"),
            ),
            Panel(
                "Figure 4.4: RPD", "buses", "iterations", by_size("rpd", pd="PDIPA", pc="PC-PDIPA")
            ),
        ]
    )
