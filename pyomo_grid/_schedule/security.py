"""A schedule that is secure against contingencies, through the loop of the secure dispatch."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from .._dispatch.outcome import Outcome
from .._dispatch.security.dc import DcSecurity, Periods, terminal_rows
from .._dispatch.security.loop import Found, secured
from .._dispatch.security.study import Study
from .._dispatch.security.summary import insecurity, outage_words, security_fields
from .._errors import InputError, listed, warn
from .._readers.schedules.horizon import Horizon
from ..models._dc import DcProblem
from ..models._program import Program
from ..models._schedule.problem import ScheduleProblem
from ..solvers import Status
from ..solvers.arrays import selection
from ..solvers.calculus import Rows
from .result import Schedule, schedule_of
from .rolling import rolled
from .solving import Answer, Solver

_BINDING = 1e-4  # of a rating


def secure_schedule(
    horizon: Horizon, dc: DcProblem, spans: list[tuple[int, int, int]], solver: Solver, study: Study
) -> Schedule:
    solve = partial(_secure_answer, solver=solver, study=study)
    course, answer = rolled(_with_slack_running(horizon, study), dc, spans, solve)
    table, limits = _security_tables(study, answer.after, answer.is_schedule)
    plan = schedule_of(replace(course, after_outages=limits), answer, solver.runner.name)
    if answer.is_schedule and (words := insecurity(table)):
        warn(f"{horizon.net.name}: the schedule is {words}")
        plan = replace(plan, status=f"{plan.status}, but {words}")
    return replace(plan, contingencies=table)


def _with_slack_running(horizon: Horizon, study: Study) -> Horizon:
    """The slack's units make up for generation or load that is lost, so they cannot be off."""
    outages = (study.linear(k) for k in study.studied if len(study.outages[k].devices))
    takers = np.any([np.zeros_like(horizon.is_committed), *(one.takers for one in outages)], axis=0)
    if not (takers := takers & horizon.is_committed & (horizon.unit("must_run") == 0)).any():
        return horizon
    rows = listed(horizon.units.index[takers] + 1)
    words = f"generator {rows} makes up for the power that a contingency loses, so it must run"
    status = horizon.unit("initial_status")
    if (takers & (status < 0) & (-status < horizon.unit("min_down"))).any():
        raise InputError(f"{words}, yet has to stay off for its min_down")
    warn(words)
    return replace(horizon, units=horizon.units.assign(must_run=horizon.unit("must_run") + takers))


def _secure_answer(problem: ScheduleProblem, solver: Solver, study: Study) -> Answer:
    answers: list[Answer] = []

    def solve(program: Program) -> Outcome:
        answers.append(answer := solver.attempt(problem, program))
        status = Status.OPTIMAL if answer.is_schedule else answer.status
        return Outcome(answer.x, status, answer.iterations, words=answer.words)

    method = DcSecurity(study, problem.limited, _periods(problem), solve, problem.slope)
    count = len(problem.horizon.hours)
    unsecured = np.add.outer(count * np.array(study.unsecured, int), np.arange(count))
    outcome, found = secured(method, unsecured.ravel().tolist())
    answer = replace(answers[-1], iterations=outcome.iterations)
    if found is None:
        answer = replace(answer, status=outcome.status, words=outcome.words, bound=None)
        answer = solver.explained(problem, method.program, answer)
        found = Found.of(_in_problem(study, method, answer.x, count))
    (outages, periods), limits = np.divmod(found.cases, count), found.limits // count
    after = pd.DataFrame(
        {"period": periods, "outage": outages, "limit": limits, "excess": found.excess}
    )
    return replace(answer, after=after[after["excess"] > -_BINDING])


def _in_problem(study: Study, method: DcSecurity, x: Any, count: int) -> list[Found]:
    """Without an analysis, what x does to the limits that were in the problem."""
    parts = []
    for name, guard in method.guards.items():
        rows = np.array([label[0] for label in guard.block.labels], int) - 1
        limits = (
            study.net._grid.branch_places[rows]
            if name == "security"
            else 0 * rows + study.monitor.first["pg"]
        )
        parts.append(Found(guard.cases, limits * count, guard.excess(x) - _BINDING / 10))
    return parts


def _periods(problem: ScheduleProblem) -> Periods:
    """Loads follow their profiles, and share what their bus sheds. Storage is no load's."""
    dc, f, horizon = problem.dc, problem.formulation, problem.horizon
    wiring, grid = dc.net._wiring, dc.grid
    matrix, constant = terminal_rows(dc, dc.network_program, np.zeros(0, int))
    loads = wiring.device_of_load(np.arange(len(dc.net._equipment.loads)))
    is_live = wiring.is_live[loads]
    loads, drawn = (
        loads[is_live],
        horizon.demand.of_loads(horizon.net)[:, is_live] / dc.net.base_mva,
    )
    places = wiring.node_places[wiring.nodes[loads]]
    to_buses, weights = selection(places, grid.buses), drawn.clip(0.0)
    shares = weights / np.maximum(weights @ to_buses, 1e-300)[:, places]
    # What each load gives beyond the case, and then the rest of each bus.
    gain = problem.shed.of(places) * shares - drawn - wiring.schedule[loads].real / dc.net.base_mva
    rest = problem.stored + problem.shed - gain.summed(to_buses.T)
    rest -= problem.numbers["p_load"] - grid.load.real
    homes = len(wiring.nodes) - len(dc.net.bus) + grid.bus_rows
    powers = f.repeated(Rows(matrix)) + constant
    for part, devices in ((gain, loads), (rest, homes)):
        powers += part.summed(sp.csr_array(selection(2 * grid.branches + devices, len(constant)).T))
    outputs = problem.limited.columns("pg").reshape(f.periods, -1)
    limits = np.stack([problem.numbers["pg_min"], problem.numbers["pg_max"]], axis=1)
    return Periods(powers.rows(f.size).linear, powers.constant, outputs, limits)


def _security_tables(
    study: Study, after: pd.DataFrame, is_analysed: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each contingency's status, and the limits that bind or break after one, in MW."""
    outages, limits, excess = (after[name].to_numpy() for name in ("outage", "limit", "excess"))
    found = Found(outages, limits, excess) if is_analysed else None
    table = security_fields(study, found, {}, {}, np.zeros(0))["contingencies"].copy()
    is_near = np.isin(np.arange(len(table)), outages)
    table.loc[is_near & (table["status"] == "secure"), "status"] = "binding"
    grid = study.net._grid
    on_branch = limits < grid.branches
    rows = np.append(grid.branch_rows, -1)[np.where(on_branch, limits, -1)]
    rates = np.append(study.monitor.rates, np.nan)[rows]
    words = outage_words(study)
    elements = [
        (f"branch {row + 1}" if row >= 0 else "the slack") + words[outage]
        for row, outage in zip(rows.tolist(), outages.tolist(), strict=True)
    ]
    columns = {
        "period": after["period"].to_numpy(),
        "limit": np.where(on_branch, "security", "security_pg"),
        "element": elements,
        "value": rates * (1 + excess),
        "bound": rates,
        "violation": excess.clip(0.0) * np.where(on_branch, rates, study.net._usual_mva),
        "unit": "MW",
    }
    return table, pd.DataFrame(columns)
