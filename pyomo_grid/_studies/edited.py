"""`solve` and `result_of`: from a dispatch's or a schedule's Pyomo model back to a result."""

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from .._dispatch.edited import edited_dispatch
from .._errors import InputError, warn
from .._schedule.api import GAP, make_solver
from .._schedule.edited import edited_schedule
from .._schedule.solving import Solver, proven_bound
from .._solving import user_errors
from ..models._program import Source
from ..models._schedule.problem import ScheduleProblem
from ..solvers import Status
from ..solvers.running import Run, integers_fixed, judged, open_integers


def solve(
    model: Any,
    solver: Any = None,
    options: Mapping[str, Any] | None = None,
    *,
    gap: float = GAP,
    time_limit: float | None = None,
    tee: bool = False,
) -> Any:
    """Solve a model of `pg.models`, with any edits, and return its `Dispatch` or `Schedule`.

    The default solver is pc_pdipa, or HiGHS where there are integers. Prices then come from a
    second solve with the integers fixed.
    """
    began, source = perf_counter(), _source(model)
    has_integers = bool(open_integers(model))
    chosen = make_solver(solver, options, tee, gap, time_limit, has_integers)
    with user_errors(), np.errstate(all="ignore"):
        run = chosen.run(model, time_limit, has_integers)
        run.bound = proven_bound(run) if has_integers else None
        if run.bound is not None:
            with integers_fixed(model):
                priced = chosen.run(model, None)
            run = replace(run, _loader=priced._loader if priced.status == Status.OPTIMAL else None)
        result = _result(model, source, run, chosen, chosen.runner.name)
    return replace(result, seconds=perf_counter() - began)


def result_of(model: Any, results: Any = None) -> Any:
    """The `Dispatch` or `Schedule` in a model of `pg.models` that you have solved yourself.

    `results` is what the solver returned. Prices need duals: our solvers keep theirs, and others
    need a suffix `dual` on the model.
    """
    source = _source(model)
    with user_errors(), np.errstate(all="ignore"):
        run = judged(model, results)
        has_integers = bool(open_integers(model))
        run.bound = proven_bound(run) if has_integers else None
        if run.status == Status.OPTIMAL and not run.has_duals:
            cure = "pg.solve" if has_integers else "a suffix `dual` on the model, or pg.solve,"
            warn(f"the solver left no duals, so there are no prices; {cure} gives them")
        name = getattr(results, "solver_name", None) or getattr(
            getattr(results, "solver", None), "name", ""
        )
        return _result(
            model, source, run, None, name if isinstance(name, str) and name else "your solver"
        )


def _source(model: Any) -> Any:
    if not isinstance(source := getattr(model, "_source", None), Source):
        raise InputError(
            "a result needs a model from schedule, dc_opf, opf, sced or rpd of pg.models, "
            f"not {getattr(model, 'name', type(model).__name__)!r}"
        )
    return source.problem


def _result(model: Any, source: Any, run: Run, solver: Solver | None, name: str) -> Any:
    if isinstance(source[0], ScheduleProblem):
        return edited_schedule(model, source[0], source[1], run, solver, name)
    return edited_dispatch(model, source, run, solver.runner if solver else None, name)
