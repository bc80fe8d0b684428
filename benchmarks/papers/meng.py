"""Meng and DeMarco's claims, on random meter sets with ever heavier zero injections."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import pyomo_grid as pg

from ..measure import require
from . import Claim, joined, spread
from .setups import idle_buses

CASES, SIGMAS, SEEDS = ("case118", "case300"), (1e-1, 1e-3, 1e-5, 1e-7), range(10)
_METHODS: dict[Any, dict[str, Any]] = {
    "plain": {"algorithm": "gauss_newton"},
    **{k: {"algorithm": k} for k in (1, 2, 3)},
    **{(k, "unguarded"): {"algorithm": k, "safeguards": False} for k in (2, 3)},
    **{s: {"algorithm": "gauss_newton", "linear_system": s} for s in ("hachtel", "qr")},
    (1, "hachtel"): {"algorithm": 1, "linear_system": "hachtel"},
}


def _runs(case: str, sigma: float, seed: int) -> dict[Any, Any]:
    net = pg.read_case(case)
    zeros = [
        {"type": k, "bus": b, "value": 0.0, "sigma": sigma} for b in idle_buses(net) for k in "pq"
    ]
    frame = pd.concat([pg.simulate(net, "sparse", seed=seed).to_frame(), pd.DataFrame(zeros)])
    meters, paper = pg.read_measurements(frame, net), {"preset": "paper", "start": "flat"}
    best, found = pg.estimate(net, meters, "wls"), {}
    require(best.converged, f"wls on {case}: {best.status}")
    for name, options in _METHODS.items():
        run = pg.estimate(net, meters, "wls", options=options, **paper)
        values = np.array([step.primal_objective for step in run.history])
        solved = run.converged and np.abs(run.buses["vm"] - best.buses["vm"]).max() < 1e-3
        require(solved == run.converged, f"{name} calls a wrong state optimal: {case, sigma, seed}")
        found[name] = {
            "solved": solved,
            "iterations": run.iterations if solved else np.nan,
            "rose": (np.diff(values) > 1e-6 * values[:-1]).any(),
        }
    return found


def claims() -> Iterator[Claim]:
    runs = spread(_runs, product(CASES, SIGMAS, SEEDS))

    def table(method: Any, field: str = "solved") -> np.ndarray:
        """A row for each sigma."""
        sets = list(product(CASES, SEEDS))
        return np.array([[runs[c, sigma, s][method][field] for c, s in sets] for sigma in SIGMAS])

    def solved(method: Any) -> str:
        return joined(table(method).sum(axis=1))

    def steps(method: Any, sigmas: slice) -> float:
        both = table(method)[sigmas] & table("plain")[sigmas]
        return float(table(method, "iterations")[sigmas][both].mean())

    rose = np.array([table(k, "rose") for k in (1, 2, 3)])
    claim = "The objective never rises under an optimal multiplier"
    yield Claim(
        "Section VI", claim, "never", f"in {rose.sum()} of {rose.size} runs", not rose.any()
    )
    easy, hard = slice(0, 1), slice(2, None)
    ours = [steps(k, easy) for k in (1, 2, 3, "plain")]
    claim = "With sigma 0.1, algorithms 1 to 3 need at most one iteration more than Gauss-Newton"
    words = f"{joined(ours[:3], '.1f')} against {ours[3]:.1f}"
    yield Claim("Abstract", claim, "minimal sacrifice", words, max(ours[:3]) <= ours[3] + 1)
    for k in (1, 2, 3):
        claim = f"Algorithm {k} solves as many sets as Gauss-Newton, and the harder half sooner"
        ours = steps(k, hard), steps("plain", hard)
        words = (
            f"{solved(k)} against {solved('plain')}; {ours[0]:.1f} iterations against {ours[1]:.1f}"
        )
        holds = table(k).sum() >= table("plain").sum() and ours[0] < ours[1]
        yield Claim("Abstract", claim, "more reliable", words, holds)
    cause = (
        "The exact step leads away from the optimum where its matrix is indefinite. Skipping it "
        "there is the only difference from the rows above."
    )
    for k in (2, 3):
        claim, form = (
            f"Algorithm {k} as printed, without our safeguard, solves as many",
            (k, "unguarded"),
        )
        holds = table(form).sum() >= table("plain").sum()
        yield Claim("Section VII", claim, "more reliable", solved(form), holds, cause)
    cause = (
        "On the hardest sets the normal equations lose their accuracy, which no step length "
        f"mends. With Hachtel's tableau in its place, algorithm 1 solves {solved((1, 'hachtel'))}."
    )
    words = f"{solved(3)} against {solved('hachtel')} and {solved('qr')}"
    holds = table(3).sum() >= max(table("hachtel").sum(), table("qr").sum())
    claim = "Algorithm 3 solves as many as Hachtel's method and QR"
    yield Claim("Abstract", claim, "more reliable", words, holds, cause)
