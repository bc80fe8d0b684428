"""Singh and Alvarado's test results, on meter sets with the counts of their Table 1."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import pyomo_grid as pg

from . import Claim, Figure, Panel, counted, fewer, joined, mostly, spread
from .setups import idle_buses, random_meters, small_network

# By buses: pairs of flows, of measured injections and of zero injections; voltages; the limits.
TABLE_1 = {5: (7, 2, 1, 3, (4,)), 30: (36, 12, 6, 10, (4, 2)), 118: (143, 66, 5, 44, (3, 2))}
SEEDS = range(10)
_STEPS = 2, 4, 8, 16


def _readings(
    buses: int, seed: int, level: float = 1.0, noise: int | None = None
) -> tuple[pg.Network, Any]:
    if buses == 5:
        lines = [
            (a, b, x / 3, x)
            for a, b, x in (
                (1, 2, 0.07),
                (1, 3, 0.2),
                (2, 3, 0.15),
                (2, 4, 0.17),
                (2, 5, 0.1),
                (3, 4, 0.05),
                (4, 5, 0.22),
            )
        ]
        net = small_network("five", [(0, 0), (25, 8), (0, 0), (55, 12), (50, 15)], lines)
    else:
        net = pg.read_case("case_ieee30" if buses == 30 else "case118")
    flows, measured, zeros, voltages, _ = TABLE_1[buses]
    idle = idle_buses(net)[:zeros].tolist()
    layout = random_meters(net, (flows, measured + zeros, voltages), seed, injections=idle)
    bus, gen = net.bus.copy(), net.gen.copy()
    bus[:, 2:4] *= level
    gen[:, 1] *= level
    truth = pg.power_flow(net.replace(bus=bus, gen=gen))
    frame = pg.simulate(net, layout, seed=seed if noise is None else noise, at=truth).to_frame()
    frame.loc[frame["type"].str.endswith("inj") & frame["bus"].isin(idle), ["value", "sigma"]] = (
        0,
        0.1,
    )
    return net, frame


def _runs(buses: int, seed: int) -> dict[Any, Any]:
    net, frame = _readings(buses, seed)
    routes: dict[Any, dict[str, Any]] = {
        "free": {"solver": "log_barrier", "lp_iterations": ()},
        "guarded": {"solver": "log_barrier", "lp_iterations": (), "options": {"safeguards": True}},
        "limited": {"solver": "log_barrier", "lp_iterations": TABLE_1[buses][-1]},
        "early": {"solver": "affine_scaling", "lp_iterations": (), "early_finish": True},
        "whole": {"solver": "affine_scaling", "lp_iterations": ()},
        "simplex": {"solver": "barrodale_roberts"},
        "wls": {"method": "wls", "options": {"algorithm": "gauss_newton"}},
        **{k: {"solver": "affine_scaling", "lp_iterations": k} for k in _STEPS},
    }
    runs = {
        k: pg.estimate(net, frame, preset="paper", start="flat", **v) for k, v in routes.items()
    }
    best = pg.estimate(net, frame, set_aside=False)
    found: dict[Any, Any] = {
        name: {
            "lps": run.lp_iterations,
            "total": sum(run.lp_iterations)
            if run.termination in ("optimal", "settled")
            else np.nan,
            "above": run.objective / best.objective - 1,
            "off": np.abs(run.buses["vm"] - best.buses["vm"]).max(),
            "history": pd.DataFrame(run.history),
        }
        for name, run in runs.items()
    }
    costs = np.array([line.primal_objective for line in runs["wls"].history])
    return found | {"wls": int(np.argmax(costs < 1.01 * costs[-1]))}


def _series(buses: int, seed: int, lasting: bool) -> float:
    """The share of scans that the last vertex serves, as the load rises by 0.1% a scan."""
    scans = [_readings(buses, seed, 1 + k / 1000, None if lasting else k) for k in range(6)]
    found = pg.estimate_many(scans[0][0], [s[1] for s in scans], options={"last_vertex": True})
    return float(np.mean([result.converged and not result.history for result in found][1:]))


def claims() -> Iterator[Claim | Figure]:
    runs = spread(_runs, product(TABLE_1, SEEDS))

    def table(route: Any, field: str) -> np.ndarray:
        """NaN where a run did not end by its own test."""
        found = [[runs[buses, seed][route] for seed in SEEDS] for buses in TABLE_1]
        return np.array([[run[field] + 0 * run["total"] for run in row] for row in found])

    def typical(route: Any, field: str = "total") -> np.ndarray:
        return np.nanmedian(table(route, field), axis=1)

    totals = {route: table(route, "total") for route in ("free", "limited", "early", "whole", 2)}
    free, guarded = (np.isfinite(table(route, "total")).sum(1) for route in ("free", "guarded"))
    cause = (
        "The barrier falls at every step, so the iterates reach their bounds too soon and jam. "
        f"With `safeguards`, which wait until a point is centred, {joined(guarded)} converge."
    )
    ours = f"in {joined(free)} of {len(SEEDS)} sets"
    claim = "The primal form converges without limits"
    yield Claim("Table 2", claim, "for each size", ours, (free > len(SEEDS) / 2).all(), cause)
    claim = "Limits on the first LPs save primal iterations"
    yield fewer(
        "Table 2, Figure 3", claim, "12, 21, 35 to 9, 12, 18", totals["free"], totals["limited"]
    )
    threes = (totals[2] <= 6).sum(axis=1)
    yield Claim(
        "Table 2",
        "The dual form settles in three LPs of two steps",
        "2+2+2 for each size",
        f"in {joined(threes)} of {len(SEEDS)} sets",
        mostly(totals[2] <= 6),
    )
    claim = "The dual form needs fewer steps than the primal"
    yield fewer("Figure 4", claim, "9, 12, 18 to 6, 6, 6", totals["limited"], totals[2])
    rises = []
    for seed in SEEDS:
        if np.isfinite((run := runs[30, seed]["free"])["total"]):
            values = run["history"]["primal_objective"].to_numpy()
            again = np.flatnonzero(run["history"]["iteration"] == 0)[1:]
            rises += list(values[again] > values[again - 1])
    claim = "The primal objective rises at each new linearisation"
    yield Claim(
        "Figure 2", claim, "both times", f"{sum(rises)} of {len(rises)} times", mostly(rises)
    )

    above = [np.nanmedian(table(k, "above")[-1]) for k in _STEPS]
    cause = (
        f"Two steps leave each LP unsolved. With {joined(_STEPS)} steps the 118-bus estimate is "
        f"{joined(above, '.2%')} above the optimum. Even with two, its voltages are within "
        f"{typical(2, 'off')[-1]:.4f} per unit of the optimum's."
    )
    simplex = table("simplex", "above")
    for route, form in (("limited", "primal"), (2, "two-step dual")):
        gaps = np.nanmedian(table(route, "above") - simplex, axis=1)
        claim = f"The {form} form gives Barrodale and Roberts's estimate"
        ours = f"objective {joined(np.abs(gaps), '.2%')} above theirs"
        yield Claim("Section 5", claim, "the same", ours, (gaps < 1e-3).all(), cause)
    steps = np.median([[runs[buses, seed]["wls"] for seed in SEEDS] for buses in TABLE_1], axis=1)
    claim = "WLS takes two or three iterations (to within 1% of its objective)"
    yield Claim("Section 5", claim, "2 to 3", joined(steps, ".0f"), (steps <= 3).all())
    claim = "Solving for the exactly met readings ends the iterations early"
    yield fewer("Section 4", claim, "no count", totals["whole"], totals["early"])

    served = spread(_series, product(TABLE_1, SEEDS[:5], (True, False)))
    lasting, fresh = (
        np.mean([[served[buses, seed, kind] for seed in SEEDS[:5]] for buses in TABLE_1], axis=1)
        for kind in (True, False)
    )
    claim = "The exactly met readings serve the next scan, if the meters' errors last"
    yield Claim(
        "Section 4", claim, "assumed", f"{joined(lasting, '.0%')} of scans", mostly(lasting > 0.5)
    )
    cause = (
        "The noise decides which readings are met. The row above has the same loads and meters, "
        "and only keeps each meter's error."
    )
    ours = f"{joined(fresh, '.0%')} of scans"
    yield Claim(
        "Section 4", "and if each scan has new noise", "assumed", ours, mostly(fresh > 0.5), cause
    )

    def course(route: str) -> Any:
        return counted(runs[30, 0][route]["history"]["primal_objective"])

    names = {"free": "primal", "limited": "primal with limits", 2: "dual"}
    by_size = {label: (list(TABLE_1), typical(route)) for route, label in names.items()}
    yield Figure(
        [
            Panel(
                "Figure 2: no limits", "iterate", "objective", {"30 buses": course("free")}, True
            ),
            Panel(
                "Figure 3: limits", "iterate", "objective", {"30 buses": course("limited")}, True
            ),
            Panel("Figure 4: growth", "buses", "iterations", by_size),
        ]
    )
