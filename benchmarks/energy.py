"""Dispatch and expansion LPs beside HiGHS and PIQP. Every solve has a process of its own."""

import logging
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_grid as pg
from pyomo_grid.solvers.compiling import SWITCH

from . import energy_models, peers
from .measure import isolated, markdown, peak_megabytes, require, timed

_OWN = {
    f"{kind.__name__}, {zones} zones, {hours} h": partial(kind, zones, hours)
    for kind, sizes in (
        (energy_models.dispatch, [(400, 24), (60, 168), (12, 720), (12, 4380)]),
        (energy_models.expansion, [(120, 48), (30, 168), (6, 1000), (3, 4380)]),
    )
    for zones, hours in sizes
}
_EGRET, _PYPSA = "Egret's relaxed commitment", "PyPSA, from its LP file"
_PYPSA_PYTHON = "PYPSA_PYTHON"  # names an interpreter that has PyPSA, if this one has not
_PATIENCE = 3  # times our solver's seconds, for a peer; or the best peer's, if that is less


class Timing(NamedTuple):
    whole: float
    alone: float
    objective: float | None  # None if the solver did not finish
    megabytes: float
    variables: int


def _run(make: Any, method: str, limit: float) -> Timing:
    """Another model first, so that loading the libraries and the kernels is not timed."""
    logging.disable(logging.WARNING)
    if method == "PIQP":
        model = make()
        seconds, value = peers.piqp(model)
        return Timing(seconds, seconds, value, peak_megabytes(), 0)
    name, options = ("pc_pdipa", {}) if method == "ours" else ("highs", peers.HIGHS_METHODS[method])
    quiet = {"solver_options": options, "raise_exception_on_nonoptimal_result": False}
    SolverFactory(name).solve(
        energy_models.dispatch(*((4, 24) if options else (40, 168))),
        time_limit=1 if options else 600,
        load_solutions=False,
        **quiet,
    )
    model = make()
    seconds, results = timed(
        partial(SolverFactory(name).solve, model, time_limit=limit, load_solutions=False, **quiet)
    )
    if is_solved := results.solution_status.name == "optimal":
        seconds += timed(results.solution_loader.load_solution)[0]
    require(method != "HiPO" or "HiPO" in results.solver_log, "HiPO needs highspy-extras")
    alone = results.timing_info["highs_time" if options else "solver_time"]
    value = results.incumbent_objective if is_solved else None
    return Timing(seconds, alone, value, peak_megabytes(), model.nvariables())


def _compared(label: str, make: Any) -> tuple[list[Any], float, float]:
    ours = isolated(_run, make, "ours", 600, limit=900)
    require(ours.objective is not None, f"pc_pdipa on {label}")
    runs: dict[str, Timing] = {}
    for method in ("HiPO", "simplex", "IPX"):
        finished = [run.alone for run in runs.values() if run.objective is not None]
        # HiPO gets longer, since its objective and memory are the ones to compare with.
        patience = _PATIENCE * (4 if method == "HiPO" else 1) * ours.alone
        runs[method] = isolated(_run, make, method, min([patience, *finished]), limit=900)
    for method, run in runs.items():
        agrees = run.objective is None or abs(run.objective / ours.objective - 1) < 1e-6
        require(agrees, f"{method} on {label}")
    # A method that ran out of time would have taken longer, so its ratio is an upper bound.
    best = min(runs, key=lambda method: runs[method].alone + 0.1 * (runs[method].objective is None))
    whole, alone = ours.whole / runs[best].whole, ours.alone / runs[best].alone
    bound = "under " if runs[best].objective is None else ""
    piqp = isolated(_run, make, "PIQP", 0, limit=6 + 2 * _PATIENCE * ours.whole)
    row = [label, ours.variables, ours.whole, ours.alone, best + " at its limit" * bool(bound)]
    row += [f"{bound}{whole:.2f}", f"{bound}{alone:.2f}"]
    row.append(f"{ours.alone / piqp.alone:.2f}" if piqp and piqp.objective else "no answer")
    row += [ours.megabytes / runs["HiPO"].megabytes]
    row.append(", ".join(m for m, run in runs.items() if run.objective is not None) or "none")
    print(row, file=sys.stderr, flush=True)
    return row, whole, alone


def energy(limit: float) -> str:
    os.environ.pop(SWITCH, None)
    models: dict[str, Any] = _OWN | {
        _EGRET: partial(energy_models.commitment, "rts_gmlc/2020-01-27")
    }
    with TemporaryDirectory() as folder:
        path, script = Path(folder, "pypsa.lp"), Path(__file__).with_name("pypsa_model.py")
        command = [os.environ.get(_PYPSA_PYTHON, sys.executable), "-I", script, path]
        if subprocess.run(command, capture_output=True, check=False).returncode == 0:
            models[_PYPSA] = partial(pg.read_lp, path)
        rows, whole, alone = zip(*(_compared(*item) for item in models.items()), strict=True)
    header = "Model; Variables; pc_pdipa (s); Alone (s); HiGHS's best; Our time over its; Alone"
    header += "; Alone, over PIQP's; Peak memory over HiPO's; Same objective"
    means = [np.exp(np.log(ratios[: len(_OWN)]).mean()) for ratios in (whole, alone)]
    note = "\nOver the first {} models the geometric mean is {:.2f}; of the solvers alone {:.2f}.\n"
    missing = "" if _PYPSA in models else f"PyPSA was not found; see {_PYPSA_PYTHON}.\n"
    return markdown(header.split("; "), rows) + note.format(len(_OWN), *means) + missing
