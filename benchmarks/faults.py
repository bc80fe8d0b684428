"""How well each estimator stands the faults of real telemetry."""

import warnings
from typing import Any

import numpy as np

import pyomo_grid as pg

from .measure import markdown

FAULTS = ("unit", "sign", "frozen", "stuck", "both_ends")
SHARE = 0.005
SCANS = {"case118": 20, "case2869pegase": 2}
ESTIMATORS: dict[str, dict[str, Any]] = {
    "Robust": {"method": "robust"},
    "WLAV": {},
    "WLS with removal": {"method": "wls", "remove_bad": True, "set_aside": False},
}


def faults(limit: float) -> str:
    header = ["Case", "Fault", "Estimator", "Solved", "Caught", "Sound blamed per scan"]
    header += ["vm error (pu)", "Angle error (degrees)"]
    rows = []
    for name, count in SCANS.items():
        net = pg.read_case(name)
        for fault in FAULTS:
            scans = [_scan(net, fault, seed) for seed in range(count)]
            for label, arguments in ESTIMATORS.items():
                rows.append([name, fault, label, *_figures(net, scans, arguments)])
    return markdown(header, rows)


def _scan(net: pg.Network, fault: str, seed: int) -> pg.Measurements:
    """No estimator can see a fault in a critical reading, so those stay sound."""
    sound = pg.simulate(net, "sparse", seed=seed)
    meters = pg.simulate(net, "sparse", seed=seed, faults={fault: SHARE})
    critical = np.flatnonzero(np.isin(meters.ids, pg.observability(net, meters).critical))
    meters.value[critical], meters.wrong[critical] = sound.value[critical], False
    return meters


def _figures(net: pg.Network, scans: list[pg.Measurements], arguments: dict[str, Any]) -> list[Any]:
    truth = pg.power_flow(net).buses[["vm", "va"]]
    with warnings.catch_warnings(action="ignore", category=pg.InputWarning):
        results = [pg.estimate(net, meters, **arguments) for meters in scans]
    wrong = np.concatenate([meters.wrong for meters in scans])
    bad = np.concatenate([result.measurements["bad"] for result in results])
    errors = [(result.buses[["vm", "va"]] - truth).abs().max() for result in results]
    solved = f"{sum(result.converged for result in results)} of {len(scans)}"
    blamed = float((bad & ~wrong).sum() / len(scans))
    return [solved, f"{bad[wrong].mean():.0%}", blamed, *np.median(errors, axis=0).tolist()]
