"""Estimation beside HiGHS, PIQP, pandapower and power-grid-model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_grid as pg

from . import peers
from .measure import isolated, markdown, median_of, peak_megabytes, require, timed

PEGASE = ("case1354pegase", "case2869pegase", "case9241pegase")


def readings(net: pg.Network, bad: float = 0.02) -> pg.Measurements:
    return pg.simulate(net, bad=bad, seed=1)


def cold(
    net: pg.Network, meters: pg.Measurements, method: str = "wlav"
) -> tuple[float, pg.Estimate]:
    """A whole estimate, on a copy of the network that has cached nothing."""
    seconds, estimate = timed(partial(pg.estimate, replace(net), meters, method))
    require(estimate.converged, f"{method} on {net.name}: {estimate.status}")
    return seconds, estimate


def sparse_with_ammeters(net: pg.Network) -> pg.Measurements:
    """The sparse layout, and an ammeter on every fifth branch."""
    branches = np.arange(1, len(net.branch) + 1, 5)
    columns = {"type": "i_flow", "branch": branches, "side": "from", "value": 0.0, "sigma": 0.002}
    ammeters = pg.read_measurements(
        pd.DataFrame(columns | {"id": [f"i{k}" for k in branches]}), net
    )
    return pg.simulate(net, "sparse", seed=1) + ammeters


def whole(limit: float) -> str:
    rows = []
    layouts = [(name, "") for name in PEGASE]
    for name, label in [*layouts, (PEGASE[1], ", sparse"), (PEGASE[1], ", sparse with ammeters")]:
        net = pg.read_case(name)
        full, layout = readings(net, 0.0), "sparse" if label else "full"
        layout = sparse_with_ammeters(net) if "ammeters" in label else layout
        sound, spoiled = (pg.simulate(net, layout, bad=bad, seed=1) for bad in (0.0, 0.02))
        ways = (sound, "wls"), (sound, "wlav"), (spoiled, "wlav"), (spoiled, "robust")
        rounds = []
        # All take turns, so that a slow spell of the machine falls on all alike.
        for _ in range(15):
            peer = peers.PowerGridModel(net, full)
            times, fits = zip(*(cold(net, *way) for way in ways), strict=True)
            close = np.abs(fits[0]._state.vm - peer.vm).max() < (0.02 if label else 1e-3)
            require(close, f"WLS on {name}")
            rounds.append(
                [peer.first, *np.divide(times, peer.first), timed(fits[2].tables)[0] / peer.first]
            )
            if sum(times) * len(rounds) > limit / 2:
                break
        rows.append([name + label, *np.median(rounds, axis=0).tolist(), fits[2].factorizations])
    header = "Case, power-grid-model WLS (s), Our WLS, WLAV, WLAV with errors, Robust with errors"
    return markdown([*header.split(", "), "WLAV's tables", "Its factorisations"], rows)


def flow(limit: float) -> str:
    rows = []
    for name in PEGASE[1:]:
        net, rounds = pg.read_case(name), []
        try:
            peer = peers.LightSim(net)
        except ImportError:
            return "Needs `pip install --no-deps lightsim2grid`.\n"
        for _ in range(21):
            (theirs, vm), (ours, found) = timed(peer.solve), timed(partial(pg.power_flow, net))
            require(np.abs(found.buses["vm"] - vm).max() < 1e-6, f"the flow on {name}")
            first = timed(partial(pg.power_flow, replace(net)))[0]
            rounds.append([theirs, ours, ours / theirs, first])
        rows.append([name, *np.median(rounds, axis=0).tolist()])
    return markdown(["Case", "lightsim2grid (s)", "Ours (s)", "Ratio", "Our first call (s)"], rows)


def one_lp(limit: float) -> str:
    rows = []
    for name in PEGASE[:2]:
        net = pg.read_case(name)
        build = partial(pg.models.wlav_lp, net, readings(net), at=pg.power_flow(net))
        ours, best = median_of(7, lambda build=build: solve(build()))  # type: ignore[misc]
        rows.append([name, "pc_pdipa", "dual", ours, 1.0])
        solvers: dict[str, Any] = {
            f"HiGHS {k}": partial(peers.highs, options=v, limit=limit)
            for k, v in peers.HIGHS_METHODS.items()
        }
        for label, solver in (solvers | {"PIQP": peers.piqp}).items():
            runs = {
                form: median_of(3, partial(solver, build(form=form))) for form in ("primal", "dual")
            }
            done = {form: t for form, (t, value) in runs.items() if value is not None}
            for form in done:
                require(abs(runs[form][1] / best - 1) < 1e-5, f"{label} on {name}")
            form = min(done, key=done.__getitem__, default=None)
            rows.append(
                [
                    name,
                    label,
                    *([form, done[form], done[form] / ours] if form else ["no answer", "", ""]),
                ]
            )
    return markdown(["Case", "Solver", "Better form", "Seconds", "Times ours"], rows)


def l1_simplex(limit: float) -> str:
    rows = []
    for name in ("case118", "case300", *PEGASE[:2]):
        net = pg.read_case(name)
        model = pg.models.wlav_lp(net, readings(net), form="primal")
        table = pg.compare(model, ["barrodale_roberts", "highs_primal"])
        require((table["status"] == "optimal").all() and table["gap"].max() < 1e-8, name)
        pivots, seconds = table["iterations"].tolist(), table["solver_seconds"].tolist()
        rows.append([name, *pivots, *seconds, seconds[0] / seconds[1]])
    header = "Case, Our pivots, HiGHS's, Ours (s), HiGHS (s), Time ratio"
    return markdown(header.split(", "), rows)


def solve(model: Any, solver: str = "pc_pdipa") -> tuple[float, float]:
    seconds, results = timed(lambda: pyo.SolverFactory(solver).solve(model))
    require(pyo.check_optimal_termination(results), f"{solver} on {model.name}")
    return seconds, pyo.value(model.objective)


def pandapower(limit: float) -> str:
    rows = []
    for name, algorithm, bad in ((PEGASE[0], "lp", 0.02), (PEGASE[1], "wls", 0.0)):
        ours, estimate = median_of(
            5, partial(cold, *pg.from_pandapower(peers.pandapower_case(name, bad)))
        )
        label = "LAV" if algorithm == "lp" else "WLS"
        if answer := isolated(peers.pandapower, name, bad, algorithm, limit=4 * limit):
            require(np.abs(estimate.buses["vm"] - answer[1]).max() < 0.01, f"pandapower on {name}")
            rows.append([name, label, answer[0], ours, answer[0] / ours])
        else:
            rows.append([name, label, f"over {4 * limit:g}", ours, ""])
    return markdown(["Case", "Their method", "pandapower (s)", "Our WLAV (s)", "Times ours"], rows)


def _analyses() -> list[list[Any]]:
    net = pg.read_case(PEGASE[2])
    meters = readings(net)
    base, _ = median_of(3, partial(cold, net, meters))
    thinned = meters[np.random.default_rng(1).random(len(meters)) < 0.4]
    tasks = {
        "leverage": partial(pg.leverage, net, meters),
        "observability": partial(pg.observability, net, meters),
        "observability with 40% of the meters": partial(pg.observability, net, thinned),
        "WLS with normalised residuals": partial(pg.estimate, net, meters, "wls", uncertainty=True),
        "WLS with bad-data removal": partial(pg.estimate, net, meters, "wls", remove_bad=True),
    }
    return [
        [name, seconds := median_of(3, partial(timed, task))[0], seconds / base, peak_megabytes()]
        for name, task in tasks.items()
    ]


def analyses(limit: float) -> str:
    header = ["On case9241pegase", "Seconds", "Times a WLAV estimate", "Peak so far (MB)"]
    return markdown(header, isolated(_analyses, limit=10 * limit))
