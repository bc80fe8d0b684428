"""Tracked scans of three-phase feeders, beside our power flow and power-grid-model's WLS.

FEEDERS names a folder with OpenDSS's 123Bus, LVTestCase and 8500-Node; by default it is `feeders`
in REFERENCE_DATA.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyomo_grid as pg

from .measure import markdown, require, timed

MASTERS = "123Bus/IEEE123Master.dss", "LVTestCase/Master.dss", "8500-Node/Master.dss"
_SCANS, _PASSES = 8, 5  # the first two passes warm up


class Scan:
    """Loads of 0.5 to 1.2 times the file's, and 2% of the voltages 0.08 too high."""

    def __init__(self, net: pg.Feeder, layout: pg.Measurements, seed: int) -> None:
        random, loads = np.random.default_rng(seed), pg.power_flow(net).loads[["p", "q"]]
        values = loads.mul(random.uniform(0.5, 1.2, len(loads)), axis=0).to_dict("index")
        self.truth = pg.power_flow(net.edit(values=values))
        self.clean = pg.simulate(net, layout, at=self.truth, seed=seed).to_frame()
        voltmeters = self.clean.index[self.clean["type"] == "vm"]
        wrong = random.choice(voltmeters, -(-len(voltmeters) // 50), replace=False)
        self.values = self.clean["value"].to_numpy() + 0.08 * self.clean.index.isin(wrong)
        self.wrong = set(self.clean["id"][wrong])


def feeders(_: float) -> str:
    folder = Path(
        os.environ.get("FEEDERS") or Path(os.environ.get("REFERENCE_DATA", ""), "feeders")
    )
    rows = []
    for master in MASTERS:
        reading, net = timed(lambda master=master: pg.read_case(folder / master))
        layout = pg.simulate(net, seed=0)
        scans, live = [Scan(net, layout, k) for k in range(_SCANS)], pg.Estimator(net, layout)
        peer = _peer(folder / master, net) if master.startswith("LV") else None
        times = []
        for scan in scans * _PASSES:
            ours, found = timed(lambda scan=scan, live=live: live.update(scan.values))
            errors = np.abs(found._state.vm - scan.truth._state.vm)
            require(set(found.bad) == scan.wrong and np.nanmax(errors) < 0.005, master)
            flow = timed(lambda net=net: pg.power_flow(net))[0]
            times.append([ours, flow, *(peer(scan) if peer else [np.nan] * 2)])
        ours, flow, *theirs = 1e3 * np.median(times[2 * _SCANS :], axis=0)
        ratios = [f"{time:.3g} ({ours / time:.2g})" if peer else "" for time in theirs]
        sizes = len(found.nodes), len(layout)
        rows.append([master.split("/")[0], *sizes, reading, flow, ours, ours / flow, *ratios])
    header = ["Feeder", "Nodes", "Readings", "Reading (s)", "Flow (ms)", "Tracked scan (ms)"]
    header += ["In flows", "power-grid-model, linear (ms, our ratio)", "Its Newton-Raphson"]
    return markdown(header, rows)


def _peer(path: Path, net: pg.Feeder) -> Callable[[Scan], list[float]]:
    """Its seconds for a scan without the wrong meters, by each method.

    For the LV feeder only, from its busbar on. With the transformer, or at its default tolerance,
    it does not converge in its default 20 iterations.
    """
    import power_grid_model as pgm

    flow, ids = pg.power_flow(net), iter(range(10**6))

    def table(kind: str, count: int, **columns: Any) -> Any:
        made = pgm.initialize_array("input", kind, count)
        made["id"] = [next(ids) for _ in range(count)]
        for name, values in columns.items():
            made[name] = values
        return made

    kv = flow.nodes["base_kv"].groupby("bus", sort=False).first().drop("sourcebus")
    node, loads = pd.Series(range(len(kv)), kv.index), flow.loads
    data = {"node": table("node", len(kv), u_rated=1e3 * np.sqrt(3) * kv)}
    lines = _lines(path)
    ends = {end: node[lines.pop(end)].to_numpy() for end in ("from_node", "to_node")}
    closed = {"from_status": 1, "to_status": 1}
    data["line"] = table("line", len(lines), **ends, **lines, **closed, c1=0, c0=0, tan1=0, tan0=0)
    data["source"] = table("source", 1, node=node["1"], status=1, u_ref=1.05)
    at, count = node[loads["bus"]].to_numpy(), len(loads)
    data["asym_load"] = table("asym_load", count, node=at, status=1, type=0)
    powers = table("asym_power_sensor", count, measured_object=data["asym_load"]["id"])
    powers["measured_terminal_type"] = pgm.MeasuredTerminalType.load
    volts = table("asym_voltage_sensor", count, measured_object=at, u_sigma=0.002 * 240)
    own = np.arange(count), loads["phases"].astype(int).to_numpy() - 1
    powers["p_measured"], powers["q_measured"], powers["power_sigma"] = 0.0, 0.0, 15.0
    volts["u_measured"] = 240.0
    data |= {"asym_power_sensor": powers, "asym_voltage_sensor": volts}
    model, random = pgm.PowerGridModel(data, system_frequency=50), np.random.default_rng(0)

    def run(scan: Scan) -> list[float]:
        p, q, _ = scan.clean["value"].to_numpy().reshape(3, -1)
        update = {kind: pgm.initialize_array("update", kind, count) for kind in list(data)[-2:]}
        for kind, rows in update.items():
            rows["id"] = data[kind]["id"]
        for name, values in (("p_measured", p), ("q_measured", q)):
            update["asym_power_sensor"][name] = 0.0
            update["asym_power_sensor"][name][own] = -1e6 * values
        # Its voltmeters read all three phases.
        true = scan.truth.nodes["vm"].to_numpy().reshape(-1, 3)[1:]
        read = true[at] + 0.002 * random.standard_normal((count, 3))
        update["asym_voltage_sensor"]["u_measured"] = read * 416 / np.sqrt(3)

        def estimate(method: str) -> Any:
            model.update(update_data=update)
            return model.calculate_state_estimation(
                symmetric=False,
                error_tolerance=1e-6,
                max_iterations=100,
                calculation_method=method,
                output_component_types=["node"],
            )

        runs = [timed(lambda m=m: estimate(m)) for m in ("iterative_linear", "newton_raphson")]
        for _, found in runs:
            require(np.abs(found["node"]["u_pu"] - true).max() < 0.005, "power-grid-model")
        return [seconds for seconds, _ in runs]

    return run


def _lines(path: Path) -> pd.DataFrame:
    from opendssdirect import dss

    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{path.resolve()}"')
    rows = []
    for line in dss.Lines:
        (r, r_mutual), (x, x_mutual) = line.RMatrix()[:2], line.XMatrix()[:2]
        ohms = np.array([r - r_mutual, x - x_mutual, r + 2 * r_mutual, x + 2 * x_mutual])
        rows.append([line.Bus1(), line.Bus2(), *ohms * line.Length()])
    return pd.DataFrame(rows, columns=["from_node", "to_node", "r1", "x1", "r0", "x0"])
