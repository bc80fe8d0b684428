"""Networks and meter sets to the papers' counts."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

import pyomo_grid as pg

SIGMAS = {"flow": 1.0, "injection": 0.8, "voltage": 0.004}  # which Celik and Abur's Table 3 implies


def small_network(
    name: str, loads: Sequence[tuple[float, float]], lines: Iterable[Any]
) -> pg.Network:
    """Fed from bus 1. A line is (from, to, r, x)."""
    bus = [
        [k, 1 if k > 1 else 3, *load, 0, 0, 1, 1, 0, 138, 1, 1.1, 0.9]
        for k, load in enumerate(loads, 1)
    ]
    branch = [[*line, 0, 0, 0, 0, 0, 0, 1, -360, 360] for line in lines]
    gen = [[1, 0, 0, 999, -999, 1.04, 100, 1, 999, 0]]
    return pg.Network(name, 100.0, *(np.array(table, float) for table in (bus, gen, branch)))


def idle_buses(net: pg.Network) -> np.ndarray:
    return np.setdiff1d(net.bus[~net.bus[:, 2:4].any(axis=1), 0], net.gen[:, 0]).astype(int)


def meters_at(
    net: pg.Network,
    flows: Iterable[tuple[int, int]],
    injections: Iterable[int],
    voltages: Iterable[int],
    sigmas: dict[str, float] = SIGMAS,
) -> pg.Measurements:
    """The reactive meters in this order, then their real twins. Their ids are as "q 9-10"."""
    ends = {tuple(pair): k for k, pair in enumerate(net.branch[:, :2].astype(int).tolist(), 1)}
    places: list[dict[str, Any]] = [
        {"id": f"{a}-{b}", "type": "flow", "sigma": sigmas["flow"]}
        | (
            {"branch": ends[a, b], "side": "from"}
            if (a, b) in ends
            else {"branch": ends[b, a], "side": "to"}
        )
        for a, b in flows
    ]
    places += [{"id": b, "type": "inj", "bus": b, "sigma": sigmas["injection"]} for b in injections]
    q, p = (
        [row | {"id": f"{half} {row['id']}", "type": f"{half}_{row['type']}"} for row in places]
        for half in "qp"
    )
    v = [{"id": f"v {b}", "type": "vm", "bus": b, "sigma": sigmas["voltage"]} for b in voltages]
    return pg.read_measurements(pd.DataFrame(q + v + p).assign(value=1.0), net)


def random_meters(
    net: pg.Network,
    counts: tuple[int, int, int],
    seed: int,
    *,
    flows: Sequence[tuple[int, int]] = (),
    injections: Sequence[int] = (),
    voltages: Sequence[int] = (),
) -> pg.Measurements:
    """An observable set with these counts of flows, injections and voltages, the given among them.

    Injections are drawn where there is a load or a generator. Parallel lines count once.
    """
    random = np.random.default_rng(seed)

    def drawn(given: Sequence[Any], pool: Iterable[Any], count: int) -> list[Any]:
        rest = [item for item in pool if item not in given]
        return [
            *given,
            *(rest[k] for k in sorted(random.permutation(len(rest))[: count - len(given)])),
        ]

    lines = dict.fromkeys(map(tuple, net.branch[:, :2].astype(int).tolist()))
    busy = np.setdiff1d(net.bus_numbers, idle_buses(net)).tolist()
    while True:
        pools = lines, busy, net.bus_numbers.tolist()
        meters = meters_at(net, *map(drawn, (flows, injections, voltages), pools, counts))
        if pg.observability(net, meters).observable:
            return meters


def with_errors(meters: pg.Measurements, errors: dict[str, float]) -> pd.DataFrame:
    frame = meters.to_frame()
    return frame.assign(value=frame["value"] + frame["id"].map(errors).fillna(0.0))
