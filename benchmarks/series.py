"""A day of scans, in one process and in several."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import pyomo_grid as pg

from .estimation import PEGASE, cold
from .measure import markdown, timed


def drifting(net: pg.Network, count: int, silent: float) -> Iterator[pg.Measurements]:
    """Load and generation move together by 3% over a day; a share of the meters is silent."""
    for k in range(count):
        bus, gen, level = net.bus.copy(), net.gen.copy(), 1 + 0.03 * np.sin(2 * np.pi * k / count)
        bus[:, 2:4] *= level
        gen[:, 1] *= level
        meters = pg.simulate(net.replace(bus=bus, gen=gen), bad=0.02, seed=k)
        yield meters[np.random.default_rng(k).random(len(meters)) >= silent * (k > 0)]


def series(limit: float) -> str:
    header = [
        "Silent meters",
        "Run",
        "Seconds per scan",
        "Share of cold",
        "Largest state difference",
    ]
    return markdown(header, ([f"{s:.0%}", *row] for s in (0.0, 0.01) for row in _series(s)))


def _series(silent: float) -> list[list[Any]]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from distributed import Client, LocalCluster

    net = pg.read_case(PEGASE[0])
    scans = list(drifting(net, 96, silent))

    def states(results: Any) -> np.ndarray:
        return np.array([np.append(r.buses["vm"], np.radians(r.buses["va"])) for r in results])

    # Each scan is estimated both ways in turn, so that a slow spell of the machine falls on both.
    single, serial, warm, results = 0.0, 0.0, pg.estimate_many(net, scans), []
    for meters in scans:
        seconds, result = timed(partial(next, warm))
        single, serial = single + cold(net, meters)[0], serial + seconds
        results.append(result)
    reference = states(results)
    rows = [
        ["one cold estimate each", single / 96, 1.0, ""],
        ["serial", serial / 96, serial / single, ""],
    ]
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with ProcessPoolExecutor(2, get_context("spawn")) as pool, cluster, Client(cluster) as client:
        for label, executor in (("2 processes", pool), ("2 Dask workers", client.get_executor())):
            states(pg.estimate_many(net, scans[:16], executor))  # starts the workers
            seconds, found = timed(
                lambda executor=executor: states(pg.estimate_many(net, scans, executor))
            )  # type: ignore[misc]
            rows.append(
                [label, seconds / 96, seconds / single, f"{np.abs(found - reference).max():.0e}"]
            )
    return rows
