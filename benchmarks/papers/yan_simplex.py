"""Chapter 5 of Yan's thesis, with HiGHS in place of CPLEX, on the second of the successive LPs."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from pyomo_grid.solvers._algorithms.problem import Problem
from pyomo_grid.solvers._plugins.extract import Extraction
from pyomo_grid.solvers._plugins.highs import to_highs

from ..measure import timed
from . import Claim, fewer, joined, lower, paired, spread
from .yan_networks import KINDS, SEEDS, Recorder, network, sequence

_CASES = list(product(KINDS, (118, 354, 1062, 2124)))
_PRICING = "simplex_primal_edge_weight_strategy"
_COLD: dict[str, dict[str, Any]] = {
    "cold": {},
    "presolved": {"presolve": "on"},
    "unscaled": {"simplex_scale_strategy": 0},
    "dual": {"simplex_strategy": 1},
    "barrier": {"solver": "ipx", "run_crossover": "on"},
}
_WARM = {"warm": {}, "dantzig": {_PRICING: 0}, "devex": {_PRICING: 1}, "steepest": {_PRICING: 2}}


def _solve(lp: Problem, options: dict[str, Any], basis: Any = None) -> tuple[Any, dict[str, float]]:
    highs = to_highs(lp)
    primal = {"solver": "simplex", "simplex_strategy": 4, "presolve": "off", "time_limit": 60.0}
    with TemporaryDirectory() as folder:
        log = Path(folder, "log")  # only the developers' log counts the phases apart
        for name, value in (primal | options | {"log_file": str(log), "log_dev_level": 1}).items():
            highs.setOptionValue(name, value)
        if basis:
            highs.setBasis(basis)
        seconds = timed(highs.run)[0]
        highs.setOptionValue("log_file", "")
        first = sum(map(int, re.findall(r"PrPh1 (\d+);", log.read_text())))
    ended = 1.0 if highs.getModelStatus().name == "kOptimal" else np.nan
    counts = {"iterations": highs.getInfo().simplex_iteration_count, "phase 1": first}
    return highs, {name: ended * value for name, value in (counts | {"seconds": seconds}).items()}


def _runs(kind: str, buses: int, seed: int) -> dict[str, Any]:
    import highspy

    sequence(network(kind, buses, seed), kind, runner := Recorder(), most=2, lp_tolerance=1e-3)
    first, second = (Extraction(model).problem for model in runner.models)
    old, basis = _solve(first, _COLD["barrier"])[0].getBasis(), highspy.HighsBasis()
    # Limits that came into play are rows at the end, each with two slacks in two last blocks.
    added, kinds = second.rows.count - first.rows.count, highspy.HighsBasisStatus
    kept = len(first.cost) - len(runner.models[0].limit)
    columns, new = old.col_status, [kinds.kLower] * added
    basis.col_status = columns[:kept] + new + columns[kept:] + new
    basis.row_status, basis.valid = old.row_status + [kinds.kBasic] * added, True
    found = {name: _solve(second, options)[1] for name, options in _COLD.items()}
    return found | {name: _solve(second, options, basis)[1] for name, options in _WARM.items()}


def claims() -> Iterator[Claim]:
    runs = spread(_runs, ((*case, seed) for case in reversed(_CASES) for seed in SEEDS))

    def table(name: str, field: str = "seconds") -> np.ndarray:
        return np.array([[runs[*case, seed][name][field] for seed in SEEDS] for case in _CASES])

    cold, warm = table("cold"), table("warm")

    def by_count(before: str, after: str, first: int = 0) -> str:
        was, now = paired(*(table(name, "iterations")[first:] for name in (before, after)))
        return (
            f"The ratios of the iterations, which no timing blurs, are {joined(now / was, '.2f')}"
        )

    claim = "The primal simplex is faster than the dual (time ratio)"
    cause = f"{by_count('dual', 'cold')}: the primal needs fewer only on the larger RPD LPs."
    yield lower("Section 5.3", claim, "no figures", table("dual"), cold, cause)
    claim = "Presolve helps the two largest RPD LPs (time ratio)"
    cause = f"{by_count('cold', 'presolved', 6)}: the gain is as small as the timing's noise."
    yield lower("Table 5.3", claim, "0.95, 0.91", cold[6:], table("presolved")[6:], cause)
    published = "1.00, 0.85, 0.82, 0.81, 0.87, 0.83, 0.77, 0.71"
    cause = f"{by_count('unscaled', 'cold')}: scaling does not shorten HiGHS's path on these LPs."
    yield lower(
        "Table 5.4", "Scaling saves time (ratio)", published, table("unscaled"), cold, cause
    )
    claim = "The previous LP's basis saves iterations (ratio)"
    yield lower(
        "Table 5.5", claim, "about 0.5", table("cold", "iterations"), table("warm", "iterations")
    )
    yield fewer(
        "Table 5.5",
        "and Phase I iterations",
        "by a factor of 5 to 12",
        table("cold", "phase 1"),
        table("warm", "phase 1"),
    )
    published = "0.48, 0.46, 0.50, 0.50, 0.44, 0.44, 0.47, 0.50"
    yield lower("Table 5.6", "and time (ratio)", published, cold, warm)
    claim = "From that basis, steepest edge needs fewer iterations than Dantzig's rule (ratio)"
    published = "0.81, 0.71, 0.65, 0.71, 0.66, 0.66, 0.57, 0.59"
    yield lower(
        "Table 5.7",
        claim,
        published,
        table("dantzig", "iterations"),
        table("steepest", "iterations"),
    )
    claim = "Devex beats Dantzig's rule on the two largest RPD LPs (time ratio)"
    yield lower("Table 5.8", claim, "0.85, 0.84", table("dantzig")[6:], table("devex")[6:])
    claim = "Barrier with crossover beats the warm simplex on those two (time ratio)"
    yield lower("Table 5.9", claim, "0.39, 0.30", warm[6:], table("barrier")[6:])
