"""`schedule`, the entry point."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from time import perf_counter
from typing import Any

import numpy as np

from .._dispatch.security.study import Study
from .._errors import InputError, keeps_warnings, warn
from .._readers.cases import CaseLike
from .._readers.schedules.api import read_horizon
from .._solving import make_runner, user_errors
from ..models._schedule.problem import dc_problem
from .result import Schedule, schedule_of
from .rolling import hours_in, rolled, windows
from .security import secure_schedule
from .solving import Solver

GAP = 0.001


@keeps_warnings
def schedule(
    net: CaseLike,
    *,
    loads: Any = None,
    availability: Any = None,
    units: Any = None,
    storage: Any = None,
    reserve: Any = None,
    shed_price: float | None = None,
    contingencies: Any = None,
    rating: str | None = None,
    give_up: bool | None = None,
    commit: bool | None = None,
    gap: float = GAP,
    window: Any = None,
    lookahead: Any = 0,
    solver: Any = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    tee: bool = False,
    timezone: Any = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Schedule:
    """Find the cheapest dispatch of many periods on the DC network.

    `net` is a case or a PGLib-UC file. `loads`, `availability` and `reserve` are profiles in MW,
    and `units` and `storage` tables; each is a DataFrame or a file. With `commit`, units start and
    stop, and HiGHS replaces pc_pdipa as the default solver; it ends at `gap`. With `window`,
    that many hours are settled at a time. docs/schedules.md describes the tables' columns.
    """
    began = perf_counter()
    horizon = read_horizon(
        net,
        loads=loads,
        availability=availability,
        units=units,
        storage=storage,
        reserve=reserve,
        shed_price=shed_price,
        commit=commit,
        timezone=timezone,
        dates=dates,
        decimal=decimal,
        encoding=encoding,
    )
    if contingencies is None and not (rating is None and give_up is None):
        raise InputError("rating and give_up concern outages, and need contingencies")
    ahead = hours_in("lookahead", lookahead)
    if window is None and ahead:
        raise InputError("lookahead needs a window")
    spans = windows(horizon, np.inf if window is None else hours_in("window", window), ahead)
    solve = make_solver(solver, options, tee, gap, time_limit, bool(horizon.is_committed.any()))
    with user_errors(), np.errstate(all="ignore"):
        dc = dc_problem(horizon)
        if contingencies is None:
            plan = schedule_of(*rolled(horizon, dc, spans, solve), solve.runner.name)
        else:
            study = Study.of(dc.net, contingencies, True, rating=rating, give_up=give_up)
            plan = replace(secure_schedule(horizon, dc, spans, solve, study), _listed=contingencies)
    return replace(plan, seconds=perf_counter() - began)


def make_solver(
    solver: Any, options: Any, tee: bool, gap: float, time_limit: float | None, has_integers: bool
) -> Solver:
    if not (isinstance(gap, Real) and 0 <= gap < 1):
        raise InputError(f"gap must be a share from 0 to below 1, such as 0.005, not {gap!r}")
    if not (time_limit is None or (isinstance(time_limit, Real) and time_limit > 0)):
        raise InputError(f"time_limit must be seconds above 0, not {time_limit!r}")
    usual = "highs" if has_integers else "pc_pdipa"
    runner = make_runner(usual if solver is None else solver, options, tee)
    if runner.name == "least_squares":
        raise InputError("solver 'least_squares' cannot dispatch")
    if has_integers and runner.is_ours:
        raise InputError(
            f"{runner.name} takes no on and off decisions; use 'highs' or another MILP solver"
        )
    if has_integers and not runner.gap_option:
        warn(f"gap is not passed to {runner.name}; set its own option for that in options")
    return Solver(runner, gap, time_limit)
