"""Seeded inputs for a schedule of any case, and three independent checks of one.

The LP is written from the case's matrices alone, in flows and angles, and PyPSA runs in a
process of its own.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.optimize import linprog


def inputs(net: Any, hours: int, seed: int = 0) -> dict[str, pd.DataFrame]:
    """Loads that swing from 65% to 95% of the case's, ramps of 10% to 40% an hour, and storage."""
    random, clock = np.random.default_rng(seed), np.arange(hours)
    numbers, demand = net.bus[:, 0].astype(int), net.bus[:, 2]
    shape = 0.8 - 0.13 * np.cos(2 * np.pi * (clock - 3) / 24) + 0.02 * np.sin(clock / 27)
    times = pd.date_range("2026-01-05", periods=hours, freq="h")
    noise = random.normal(1, 0.01, (hours, len(numbers)))
    capacity = np.maximum(net.gen[:, 8], 1.0)
    ramps = random.uniform(0.1, 0.4, len(capacity)) * capacity
    sites = np.argsort(-demand)[: max(3, len(numbers) // 60)]
    power = 0.05 * demand.sum() / len(sites)
    storage = {"bus": numbers[sites], "power": power, "energy": 4 * power, "initial": 2 * power}
    return {
        "loads": pd.DataFrame(np.outer(shape, demand) * noise, times, numbers),
        "units": pd.DataFrame({"ramp": ramps}, np.arange(len(ramps)) + 1)[net.gen[:, 7] > 0],
        "storage": pd.DataFrame(storage).assign(efficiency=0.92),
    }


def plain_lp(
    net: Any, loads: pd.DataFrame, units: pd.DataFrame, storage: pd.DataFrame, hours: Any = 1.0
) -> tuple[float, np.ndarray]:
    """The least cost and the prices, for a connected case with linear costs. Powers are in MW."""
    running = net.gen[:, 7] > 0
    bus, gen, branch = net.bus, net.gen[running], net.branch[net.branch[:, 10] > 0]
    cost, periods = net.gencost[: len(running)][running], len(loads)
    terms = 4 + cost[:, 3].astype(int)
    slope, constant = (cost[np.arange(len(cost)), terms - k] for k in (2, 1))
    hours = np.broadcast_to(hours, periods).astype(float)

    def at(numbers: Any) -> Any:
        rows = pd.Index(bus[:, 0]).get_indexer(np.asarray(numbers, float))
        return sp.eye_array(len(bus), format="csc")[:, rows]

    def each(matrix: Any) -> Any:
        return sp.kron(sp.eye_array(periods), matrix)

    ends, stores = at(branch[:, 0]) - at(branch[:, 1]), at(storage["bus"])
    b = net.base_mva / branch[:, 3] / np.where(branch[:, 8] == 0, 1, branch[:, 8])
    power, energy, initial, eta = storage[["power", "energy", "initial", "efficiency"]].to_numpy().T
    back, kept = sp.eye_array(periods) - sp.eye_array(periods, k=-1), sp.diags_array(hours)
    # The columns are outputs, angles, flows, charging, discharging and energies.
    equations = sp.block_array(
        [
            [each(at(gen[:, 0])), None, each(-ends), each(-stores), each(stores), None],
            [None, each(-(ends * b).T), each(sp.eye_array(len(b))), None, None, None],
            [
                *[None] * 3,
                sp.kron(kept, sp.diags_array(-eta)),
                sp.kron(kept, sp.diags_array(1 / eta)),
                sp.kron(back, sp.eye_array(len(eta))),
            ],
        ]
    )
    demand = loads.reindex(columns=bus[:, 0].astype(int)).to_numpy() + bus[:, 4]
    shifts = -b * np.radians(branch[:, 9])
    sides = np.r_[
        demand.ravel(), np.tile(shifts, periods), initial, np.zeros(len(eta) * (periods - 1))
    ]
    ramps = sp.kron(back.tocsr()[1:], sp.eye_array(len(gen))).tocsr()
    ramps.resize(ramps.shape[0], equations.shape[1])
    reach = np.outer(hours[:-1], units["ramp"][np.flatnonzero(running) + 1]).ravel()

    rate = np.where(branch[:, 5] > 0, branch[:, 5], np.inf)
    limited = (np.abs(branch[:, 11:13]) < 360) & branch[:, 11:13].any(axis=1, keepdims=True)
    spans = np.where(limited, np.radians(branch[:, 11:13]), [-np.inf, np.inf])
    spans = np.sort(b[:, None] * spans + shifts[:, None])
    angle = np.where(bus[:, 1] == 3, 0.0, np.inf)
    ranges = [
        (gen[:, 9], gen[:, 8]),
        (-angle, angle),
        (np.maximum(-rate, spans[:, 0]), np.minimum(rate, spans[:, 1])),
        (0 * power, power),
        (0 * power, power),
        (0 * energy, energy),
    ]
    bounds = np.vstack([np.tile(np.column_stack(pair), (periods, 1)) for pair in ranges])
    bounds[len(bounds) - len(initial) :, 0] = initial
    prices = np.pad(np.outer(hours, slope).ravel(), (0, len(bounds) - periods * len(gen)))
    found = linprog(prices, sp.vstack([ramps, -ramps]), np.tile(reach, 2), equations, sides, bounds)
    assert found.status == 0, found.message
    marginal = found.eqlin.marginals[: demand.size].reshape(demand.shape) / hours[:, None]
    return found.fun + constant.sum() * hours.sum(), marginal


def checked_cost(day: dict[str, Any], plan: Any, slack: float = 1e-4) -> float:
    """The cost of a schedule of a PGLib-UC file, which must obey each of the format's rules."""
    thermal, renewable = day["thermal_generators"], day["renewable_generators"]
    outputs, held, states = (t.to_numpy().T for t in (plan.outputs, plan.reserves, plan.on))
    assert plan.generators["name"].tolist() == [*thermal, *renewable]
    assert np.allclose(outputs.sum(axis=0), day["demand"], rtol=0, atol=10 * slack)
    assert (held[: len(thermal)].sum(axis=0) >= np.array(day["reserves"]) - slack).all()
    for unit, p in zip(renewable.values(), outputs[len(thermal) :], strict=True):
        assert (unit["power_output_minimum"] <= p + slack).all()
        assert (unit["power_output_maximum"] >= p - slack).all()
    rows = zip(thermal.values(), outputs, held, states, strict=False)
    return sum(_unit_cost(*row, slack) for row in rows)


def _unit_cost(unit: dict[str, Any], outputs: Any, held: Any, states: Any, slack: float) -> float:
    low, high = unit["power_output_minimum"], unit["power_output_maximum"]
    was_on, before, spare, cost = bool(unit["unit_on_t0"]), unit["power_output_t0"], 0.0, 0.0
    since = unit["time_up_t0" if was_on else "time_down_t0"]
    curve = np.array([(point["mw"], point["cost"]) for point in unit["piecewise_production"]]).T
    for p, r, on in zip(outputs, held, states, strict=True):
        assert on or not unit["must_run"]
        assert low * on - slack <= p <= p + r + slack <= high * on + 2 * slack
        rise = (p - low) * on - (before - low) * was_on
        assert -unit["ramp_down_limit"] - slack <= rise <= unit["ramp_up_limit"] - r + slack
        if on and not was_on:
            assert since >= unit["time_down_minimum"]
            assert p + r <= unit["ramp_startup_limit"] + slack
            tiers = unit["startup"][:1] + [s for s in unit["startup"] if s["lag"] <= since]
            cost += tiers[-1]["cost"]
        if was_on and not on:
            assert since >= unit["time_up_minimum"]
            assert before + spare <= unit["ramp_shutdown_limit"] + slack
        cost += np.interp(p, *curve) * on
        since, was_on, before, spare = since + 1 if on == was_on else 1, on, p, r
    return cost


def in_pypsa(net: Any, given: dict[str, Any], limit: float) -> dict[str, Any] | None:
    """Its `seconds`, and if it finished its `cost` and `prices`. Costs must be linear."""
    arrays = {name: getattr(net, name) for name in ("bus", "gen", "branch")}
    arrays |= {
        "loads": given["loads"],
        "ramps": given["units"]["ramp"],
        "storage": given["storage"],
    }
    with TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("in.npz", "out.npz")]
        np.savez(paths[0], **arrays, prices=net.gencost[:, -2], base=net.base_mva, limit=limit)
        script = Path(__file__).with_name("pypsa_schedule.py")
        command = [os.environ.get("PYPSA_PYTHON", sys.executable), "-I", script, *paths]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            return None
        return dict(np.load(paths[1]))
