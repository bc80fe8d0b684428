"""A day of scans, in one process and in several."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import chain
from multiprocessing import get_context
from typing import Any

import numpy as np

import pyomo_grid as pg

from . import peers
from .estimation import PEGASE, cold, readings
from .measure import markdown, require, timed
from .telemetry import day

_SCANS = 96


def drifting(net: pg.Network, count: int, silent: float) -> Iterator[pg.Measurements]:
    """Load and generation move together by 3% over a day; a share of the meters is silent."""
    for k in range(count):
        bus, gen, level = net.bus.copy(), net.gen.copy(), 1 + 0.03 * np.sin(2 * np.pi * k / count)
        bus[:, 2:4] *= level
        gen[:, 1] *= level
        meters = pg.simulate(net.replace(bus=bus, gen=gen), bad=0.02, seed=k)
        yield meters[np.random.default_rng(k).random(len(meters)) >= silent * (k > 0)]


def tracking(limit: float) -> str:
    """Each scan and the peer's call take turns, so that a slow spell falls on both."""
    rows = []
    for name in ("case118", *PEGASE):
        net, runs = pg.read_case(name), []
        peer = peers.PowerGridModel(net, readings(net, 0.0))
        for seed in range(4):
            scans = list(day(net, seed))
            live = pg.Estimator(net, scans[0].readings)
            first = live.update(scans[0].readings.value)
            for scan in scans[1:] if seed else ():  # the first day only loads the kernels
                theirs, (ours, found) = (
                    peer.again(),
                    timed(partial(live.update, scan.readings.value)),
                )
                require(found.converged, f"a tracked scan of {name}")
                tables, checked = timed(lambda found=found: found.branches["checked"])  # type: ignore[misc]
                wrong, bad = scan.wrong_flows(found), np.isin(scan.readings.ids, found.bad)
                gross = np.abs(scan.errors) > 10
                counts = gross.sum(), (bad & gross).sum(), (bad & ~scan.readings.wrong).sum()
                effort = found.factorizations, first.factorizations
                runs.append([theirs, ours, tables, *effort, checked.mean(), *counts, wrong.sum()])
        theirs, ours, tables, steps, cold_steps, checked, gross, caught, blamed, wrong = np.mean(
            runs, axis=0
        ).tolist()
        times = [1e3 * theirs, 1e3 * ours, ours / theirs, 1e3 * tables]
        rows.append(
            [
                name,
                *times,
                steps,
                cold_steps,
                f"{caught / gross:.1%}",
                blamed,
                wrong,
                f"{checked:.0%}",
            ]
        )
    header = (
        "Case, power-grid-model (ms), Tracked scan (ms), Ratio, Its `checked` (ms), Factorisations"
    )
    header += ", In the first scan, Errors caught, Sound blamed, Wrong flows, Flows checked"
    return markdown(header.split(", "), rows)


def series(limit: float) -> str:
    net, rows = pg.read_case(PEGASE[1]), []
    for silent in (0.0, 0.01):
        scans, rounds = list(drifting(net, _SCANS, silent)), []
        peer, results = peers.PowerGridModel(net, readings(net, 0.0)), pg.estimate_many(net, scans)
        # Each scan is done all ways in turn, so that a slow spell of the machine falls on all.
        for meters in scans:
            theirs, (ours, result) = peer.again(), timed(partial(next, results))
            if not result.converged and "unobservable" in result.status:
                continue
            single, alone = cold(net, meters)
            require(abs(result.objective / alone.objective - 1) < 1e-4, "a scan in a series")
            rounds.append([theirs, ours, ours / theirs, ours / single])
        rows.append([f"{silent:.0%}", *np.median(rounds, axis=0).tolist()])
    header = "Silent meters, power-grid-model's later call (s), Our scan (s), Ratio, Share of cold"
    return markdown(header.split(", "), rows)


@cache
def _day() -> tuple[pg.Network, list[pg.Measurements]]:
    net = pg.read_case(PEGASE[1])
    scans = list(drifting(net, _SCANS, 0.0))
    cold(net, scans[0])
    return net, scans


def _objectives(executor: Any = None, half: int | None = None) -> list[float]:
    net, scans = _day()
    scans = scans if half is None else scans[half * _SCANS // 2 :][: _SCANS // 2]
    return [result.objective for result in pg.estimate_many(net, scans, executor)]


def workers(limit: float) -> str:
    """Separate processes, each with half of the scans and nothing to send, are the ceiling."""
    with ProcessPoolExecutor(2, get_context("spawn"), _day) as pool:
        ways = {
            "one process": _objectives,
            "two separate processes": lambda: list(
                chain(*pool.map(_objectives, [None] * 2, (0, 1)))
            ),
            "two workers": partial(_objectives, pool),
        }
        runs = [[timed(work) for work in ways.values()] for _ in range(6)][1:]
    for _, found in runs[0]:
        require(np.allclose(found, runs[0][0][1], 1e-6), "scans on workers")
    seconds = np.array([[run[0] for run in row] for row in runs])
    columns = (np.median(a, axis=0).tolist() for a in (seconds / _SCANS, seconds[:, :1] / seconds))
    return markdown(["Run", "Seconds per scan", "Speed-up"], zip(ways, *columns, strict=True))
