"""The experiments of chapters 4 and 5 of Yan's thesis, on mesh networks of case118."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import pyomo_grid as pg
from pyomo_grid._dispatch.outcome import Outcome
from pyomo_grid._dispatch.thesis import ThesisRules, thesis_lps
from pyomo_grid.models._ac_problem import AcProblem
from pyomo_grid.solvers._plugins.runner import Run, Runner

from ..measure import require
from . import Claim, joined

SIZES = (118, 236, 354, 708, 1062, 2124)


@cache
def network(kind: str, buses: int) -> pg.Network:
    """As in the thesis, RPD starts from the SCED answer."""
    if kind == "rpd":
        return pg.dispatch(network("sced", buses), "sced").dispatched
    return pg.generate_network(pg.read_case("case118"), buses, seed=1)


def lp(kind: str, buses: int) -> Any:
    return getattr(pg.models, f"{kind}_lp")(network(kind, buses), increments=True)


@cache
def solved(kind: str, buses: int, solver: str, **options: Any) -> Run:
    runs = [Runner(solver, {"preset": "paper"} | options).run(lp(kind, buses)) for _ in range(3)]
    return min(runs, key=lambda run: run.solver_seconds)


def figures(
    field: str, kind: str, solver: str, sizes: tuple[int, ...] = SIZES[1:], **options: Any
) -> np.ndarray:
    """NaN where the solver found no optimum."""
    runs = [solved(kind, buses, solver, **options) for buses in sizes]
    return np.array(
        [getattr(run, field) if run.status == "optimal" else np.nan for run in runs], float
    )


def counts(*arguments: Any, **options: Any) -> np.ndarray:
    return figures("iterations", *arguments, **options)


def seconds(*arguments: Any, **options: Any) -> np.ndarray:
    return figures("solver_seconds", *arguments, **options)


def _fewer(where: str, claim: str, published: str, before: np.ndarray, after: np.ndarray) -> Claim:
    holds = (after <= before).all() and after.sum() < before.sum()
    return Claim(
        where, claim, published, f"{joined(before, '.0f')} to {joined(after, '.0f')}", bool(holds)
    )


def _faster(where: str, claim: str, published: str, ratios: np.ndarray) -> Claim:
    return Claim(
        where, f"{claim} (time ratio)", published, joined(ratios, ".2f"), bool((ratios < 1).all())
    )


def algorithms() -> Iterator[Claim]:
    everything = np.concatenate([counts(kind, "pc_pdipa", SIZES) for kind in ("sced", "rpd")])
    yield Claim(
        "Table 4.2",
        "PC-PDIPA solves the SCED and RPD LPs of all six sizes",
        "all 12",
        f"iterations {joined(everything, '.0f')}",
        bool(np.isfinite(everything).all()),
    )
    for where, kind, published in (
        ("4.4", "sced", "23, 24, 24, 28, 36 to 16, 17, 20, 25, 31"),
        ("4.5", "rpd", "22, 23, 28, 32, 45 to 21, 23, 27, 30, 41"),
    ):
        yield _fewer(
            f"Table {where}",
            f"The thesis's rules save PDIPA iterations on {kind.upper()}",
            published,
            counts(kind, "pdipa", preset="baseline"),
            counts(kind, "pdipa"),
        )
    for where, kind, published in (
        ("4.6", "sced", "16, 17, 20, 25, 31 to 12, 13, 15, 20, 27"),
        ("4.7", "rpd", "21, 23, 27, 30, 41 to 16, 18, 21, 24, 30"),
    ):
        yield _fewer(
            f"Table {where}",
            f"A tolerance of 1e-4 saves iterations on {kind.upper()}",
            published,
            counts(kind, "pdipa"),
            counts(kind, "pdipa", tolerance=1e-4),
        )
    by_xi = {xi: counts("sced", "pc_pdipa", xi_3=xi) for xi in (1, 0.1, 0.01, 0.001)}
    yield _fewer(
        "Table 4.11",
        "Switching the barrier rule on feasibility saves iterations",
        "10, 12, 20, 25, 33 to 10, 11, 20, 20, 27",
        counts("sced", "pc_pdipa", preset="baseline"),
        by_xi[1],
    )
    totals = [total.sum() for total in by_xi.values()]
    yield Claim(
        "Table 4.12",
        "Of xi_3 = 1, 0.1, 0.01, 0.001, the third is best (total iterations)",
        "88, 88, 61, 76",
        joined(totals, ".0f"),
        totals[2] == min(totals),
    )
    yield _faster(
        "Table 4.13",
        "Both changes speed up PC-PDIPA",
        "0.84, 0.91, 0.65, 0.63, 0.50",
        seconds("sced", "pc_pdipa") / seconds("sced", "pc_pdipa", preset="baseline"),
    )
    several = [
        np.concatenate(
            [counts(kind, "pc_pdipa", SIZES[:3], correctors=k) for kind in ("sced", "rpd")]
        )
        for k in range(1, 6)
    ]
    yield _fewer(
        "Table 4.14",
        "Five correctors need fewer iterations than one (SCED, then RPD, to 354 buses)",
        "8, 8, 10, 13, 13, 13 to 6, 6, 6, 7, 9, 10",
        several[0],
        several[4],
    )
    failures = int(np.isnan(several[1:]).sum())
    yield Claim(
        "Table 4.14",
        "More than one corrector sometimes breaks down",
        "in some runs",
        f"{failures} of 24 runs",
        failures > 0,
    )
    for where, kind, published in (
        ("4.15", "sced", "0.68, 0.80, 0.78, 0.76, 0.61"),
        ("4.16", "rpd", "0.78, 0.70, 0.63, 0.57, 0.55"),
    ):
        yield _faster(
            f"Table {where}",
            f"PC-PDIPA is faster than PDIPA on {kind.upper()}",
            published,
            seconds(kind, "pc_pdipa") / seconds(kind, "pdipa"),
        )
    shares = figures("factorizer_seconds", "rpd", "pc_pdipa") / seconds("rpd", "pc_pdipa")
    yield Claim(
        "Table 4.17",
        "Ordering, factoring and solving take most of the time on large RPD",
        "45%, 48%, 74%, 84%, 84%",
        joined(shares, ".0%"),
        bool(shares[-1] > 0.5),
    )


@cache
def _sequence(
    kind: str, buses: int, scale: float = 1.0, **changes: float
) -> tuple[Outcome, float, int]:
    """The outcome, its objective and its LP iterations, with step limits times `scale`."""
    rules, problem = ThesisRules.of(kind), AcProblem.of(network(kind, buses), kind)
    steps = replace(rules.steps, **{k: scale * getattr(rules.steps, k) for k in ("p", "q", "vm")})
    rules = replace(rules, steps=steps, least_share=min(rules.least_share / scale, 1), **changes)  # type: ignore[arg-type]
    outcome = thesis_lps(problem, Runner("pc_pdipa", {"preset": "paper"}), rules, 60)
    return (
        outcome,
        problem.program.value(outcome.x),
        int(sum(h["lp_iterations"] for h in outcome.history)),
    )


def successive_lps() -> Iterator[Claim]:
    for kind, scales, name, published in (
        ("sced", (1, 1 / 3, 1 / 6), "60, 20, 10 MW", "8, 13, 21"),
        ("rpd", (1, 0.5, 0.25), "20, 10, 5 Mvar", "8, 9, 13"),
    ):
        lps = [_sequence(kind, 118, scale, lp_tolerance=1e-3)[0].iterations for scale in scales]
        yield Claim(
            "Table 4.18",
            f"Of first steps of {name}, the longest needs the fewest LPs",
            published,
            joined(lps),
            lps[0] < min(lps[1:]),
        )
    cases = [(kind, buses) for kind in ("sced", "rpd") for buses in (118, 1062)]
    fixed, changing, rough = (
        [_sequence(*case, **changes) for case in cases]
        for changes in ({"lp_tolerance": 1e-3}, {}, {"delta": 1e-2})
    )
    yield _fewer(
        "Table 4.19",
        "A shrinking LP tolerance saves LP iterations",
        "59, 81, 58, 87 to 34, 62, 28, 56",
        *(np.array([r[2] for r in runs]) for runs in (fixed, changing)),
    )
    yield _fewer(
        "Table 4.20",
        "delta = 0.01 needs fewer LPs than 0.001",
        "8, 8, 6, 7 to 4, 4, 4, 4",
        *(np.array([r[0].iterations for r in runs]) for runs in (changing, rough)),
    )
    errors = np.array([abs(a[1] / b[1] - 1) for a, b in zip(rough, changing, strict=True)])
    yield Claim(
        "Table 4.21",
        "and moves the objective by under 1%",
        "0.65%, 0.59%, 0.28%, 0.74%",
        joined(errors, ".2%"),
        bool(errors.max() < 0.01),
    )
    gaps = np.array(
        [
            run[1] / pg.dispatch(network(*case), case[0]).objective - 1
            for case, run in zip(cases, changing, strict=True)
        ]
    )
    yield Claim(
        "Section 4.4.4",
        "delta = 0.001 ends within 0.1% of the optimum",
        "implied",
        joined(gaps, "+.2%"),
        bool(np.abs(gaps).max() < 1e-3),
    )


def simplex() -> Iterator[Claim]:
    cases = [(kind, buses) for kind in ("sced", "rpd") for buses in (118, 354, 1062, 2124)]
    variants = [
        f"highs_primal{suffix}"
        for suffix in (
            "",
            "_no_presolve",
            "_no_scaling",
            "_dantzig",
            "_devex",
            "_steepest_edge",
            "_warm",
        )
    ]
    tables = [
        pg.compare(lp(*case), ["pc_pdipa", *variants, "highs_ipx_crossover"], time_limit=20)
        for case in cases
    ]
    for table in tables:
        require(table["gap"][table["status"] == "optimal"].max() < 1e-6, "the solvers disagree")

    def column(name: str, variant: str) -> np.ndarray:
        """NaN past the time limit."""
        return np.array(
            [
                t[name].astype(float).where(t["status"] == "optimal")[f"highs_{variant}"]
                for t in tables
            ]
        )

    def ratio(variant: str, other: str, name: str = "solver_seconds") -> np.ndarray:
        return column(name, variant) / column(name, other)

    yield _faster(
        "Table 5.3",
        "Presolve helps the two largest RPD LPs",
        "0.95, 0.91",
        ratio("primal", "primal_no_presolve")[6:],
    )
    yield _faster(
        "Table 5.4",
        "Scaling helps from 354 buses up",
        "0.85, 0.82, 0.81, 0.83, 0.77, 0.71",
        np.delete(ratio("primal", "primal_no_scaling"), [0, 4]),
    )
    warm = ratio("primal_warm", "primal", "iterations")
    yield Claim(
        "Table 5.5",
        "A warm start at least halves the iterations",
        "about 0.5",
        joined(warm, ".2f"),
        bool((warm <= 0.5).all()),
    )
    yield _faster(
        "Table 5.6",
        "A warm start saves time",
        "0.48, 0.46, 0.50, 0.50, 0.44, 0.44, 0.47, 0.50",
        ratio("primal_warm", "primal"),
    )
    edges = ratio("primal_steepest_edge", "primal_dantzig", "iterations")
    yield Claim(
        "Table 5.7",
        "Steepest edge needs fewer iterations than Dantzig's rule (ratio)",
        "0.81, 0.71, 0.65, 0.71, 0.66, 0.66, 0.57, 0.59",
        joined(edges, ".2f"),
        bool((edges[np.isfinite(edges)] < 1).all()),
    )
    yield _faster(
        "Table 5.8",
        "Devex beats Dantzig's rule on the two largest RPD LPs",
        "0.85, 0.84",
        ratio("primal_devex", "primal_dantzig")[6:],
    )
    yield _faster(
        "Table 5.9",
        "Barrier with crossover beats warm simplex on those two",
        "0.39, 0.30",
        ratio("ipx_crossover", "primal_warm")[6:],
    )
