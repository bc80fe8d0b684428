"""Several solvers on one model."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd
from pyomo.core import Objective, Var
from pyomo.core.base.block import BlockData

from .._errors import InputError, expect
from .._progress import tracked
from .._schedule.result import Schedule
from ..models._schedule.api import model_of
from ..solvers import BarrodaleRoberts, Status
from ..solvers.components import ArrayVar
from ..solvers.running import Run, Runner, SolverUnavailable, largest_violation, open_integers
from .highs_variants import VARIANTS, run_variant

DEFAULT_SOLVERS = ("pc_pdipa", "pdipa", "highs_dual", "highs_ipx", "highs_hipo")
_FOR_QPS = ("pc_pdipa", "highs")
WARM = "warm start, from the optimal basis at costs changed by 1%, which is not timed"
_NUMBERS = (
    "objective",
    "gap",
    "violation",
    "iterations",
    "seconds",
    "interface_seconds",
    "solver_seconds",
)


def compare(
    model: Any,
    solvers: Iterable[Any] | Mapping[str, Any] = DEFAULT_SOLVERS,
    *,
    repeats: int = 1,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Solve a Pyomo model with each solver from the same start, and tabulate what happened.

    A solver is a name, a Pyomo solver, a HiGHS variant's name, or a pair (solver, options); a
    mapping gives them labels. Times are those of the median repeat. `gap` is the relative distance
    from the best optimum. A solver that fails is a row. The model's values are left as they were.
    On a linear L1 fit, `barrodale_roberts` joins the default solvers; with integers, HiGHS is the
    only one. A `Schedule` stands for the model of its whole horizon.
    """
    if isinstance(model, Schedule):
        if solvers is DEFAULT_SOLVERS and len(model._course.dc.costs.curved):
            solvers = DEFAULT_SOLVERS if model._course.horizon.is_committed.any() else _FOR_QPS
        model = model_of(model._course.horizon, model._listed)
    expect("model", model, BlockData, "a Pyomo model or a schedule")
    if solvers is DEFAULT_SOLVERS and open_integers(model):
        solvers = ["highs"]
    if repeats < 1 or not (time_limit is None or time_limit > 0):
        raise InputError("repeats and time_limit must be positive")
    objectives = list(model.component_data_objects(Objective, active=True))
    entries, restore = _labelled(solvers), _snapshot(model)
    if solvers is DEFAULT_SOLVERS and BarrodaleRoberts.takes(model):
        entries |= _labelled(["barrodale_roberts"])
    rows = {}
    # Other solvers turn array blocks into Pyomo objects, which would slow ours if they came later.
    order = sorted(entries, key=lambda label: not _is_ours(entries[label][0]))
    try:
        for label in tracked(order, "Solvers", len(order)):
            rows[label] = _row(model, objectives, *entries[label], repeats, time_limit, restore)
    finally:
        restore()
    table = pd.DataFrame(
        [rows[label] for label in entries], columns=["status", *_NUMBERS, "message"]
    )
    table = table.astype(dict.fromkeys(_NUMBERS, float)).astype({"iterations": "Int64"})
    optimal = table["objective"].where(table["status"] == Status.OPTIMAL)
    best = optimal.max() if objectives and objectives[0].sense < 0 else optimal.min()
    table["gap"] = (table["objective"] - best).abs() / max(1.0, abs(best))
    return table.set_axis(pd.Index(list(entries), name="solver"))


def _labelled(solvers: Any) -> dict[str, tuple[Any, Any]]:
    solvers = [name.strip() for name in solvers.split(",")] if isinstance(solvers, str) else solvers
    entries: dict[str, tuple[Any, Any]] = {}
    for given, item in (
        solvers.items() if isinstance(solvers, Mapping) else ((None, s) for s in solvers)
    ):
        solver, options = item if isinstance(item, tuple) else (item, {})
        words = [str(getattr(solver, "name", solver)), *(f"{k}={v}" for k, v in options.items())]
        label = given or " ".join(words)
        entries[f"{label} #{len(entries) + 1}" if label in entries else label] = solver, options
    if not entries:
        raise InputError("there are no solvers to compare")
    return entries


def _is_ours(solver: Any) -> bool:
    try:
        return Runner(solver).is_ours
    except SolverUnavailable:
        return False


def _snapshot(model: Any) -> Callable[[], None]:
    """A function that puts the variables' present values back."""
    components = list(model.component_objects(Var))
    arrays = [(v, v.to_array()) for v in components if isinstance(v, ArrayVar)]
    scalars = [(v, v.value) for c in components if not isinstance(c, ArrayVar) for v in c.values()]

    def restore() -> None:
        for variable, values in arrays:
            variable.from_array(values)
        for variable, old in scalars:
            variable.set_value(old, skip_validation=True)

    return restore


def _row(
    model: Any,
    objectives: list[Any],
    solver: Any,
    options: Any,
    repeats: int,
    time_limit: float | None,
    restore: Callable[[], None],
) -> dict[str, Any]:
    runs: list[Run] = []
    try:
        while len(runs) < repeats and (not runs or runs[-1].status == Status.OPTIMAL):
            restore()
            if isinstance(solver, str) and solver in VARIANTS and not options:
                runs.append(run_variant(solver, model, time_limit))
            else:
                runs.append(Runner(solver, options).run(model, time_limit=time_limit))
    except SolverUnavailable as error:
        return {"status": "unavailable", "message": str(error)}
    except Exception as error:  # any solver may fail in any way
        return {
            "status": "failed",
            "message": f"{type(error).__name__}: {' '.join(str(error).split())[:300]}",
        }
    last, timed = runs[-1], sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
    row = {
        "status": str(last.status),
        "iterations": last.iterations,
        "seconds": timed.seconds,
        "interface_seconds": timed.seconds - timed.solver_seconds,
        "solver_seconds": timed.solver_seconds,
        "message": last.message,
    }
    if isinstance(solver, str) and solver in VARIANTS and VARIANTS[solver].warm:
        row["message"] = "; ".join(filter(None, (WARM, last.message)))
    if last.loaded:
        row["objective"] = objectives[0](exception=False) if objectives else 0.0
        row["violation"] = largest_violation(model)
    return row
