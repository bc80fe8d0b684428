"""The result of a schedule's model that a user has edited."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import warn
from ..models._costs import Costs
from ..models._program import Program
from ..models._schedule.problem import ScheduleProblem
from ..solvers import Status
from ..solvers.running import Run, objective_value
from .course import Course, values_of
from .limits import Limit, limit_table
from .result import Schedule, schedule_of
from .solving import Solver, answer_of


def edited_schedule(
    model: Any, problem: ScheduleProblem, costs: Costs, run: Run, solver: Solver | None, name: str
) -> Schedule:
    """`costs` are the model's. With a `solver`, the limits behind a failure are looked for."""
    numbers, cells = dict(problem.numbers), problem.formulation.cells
    for key in problem.formulation.parameters:
        numbers[key] = cells[key].spread(model.component(key).to_array(), numbers[key])
    problem = ScheduleProblem(
        problem.horizon, problem.dc, problem.one, editable=True, numbers=numbers
    )
    answer, objective = replace(answer_of(problem, model, run), bound=run.bound), None
    if answer.is_schedule or (run.loaded and solver is None):
        # The tangents of a commitment fall a little short of the true costs.
        missed = problem.cost_of(answer.x) - problem.cost_of(answer.x, costs)
        objective = objective_value(model) + missed * getattr(
            model.component("objective"), "active", 0
        )
    elif solver:
        answer = solver.explained(problem, problem.limited, answer)
        if answer.status == Status.INFEASIBLE and np.isnan(answer.x).all():
            answer = replace(answer, words=f"{answer.words}: the model's edits cannot be met")
    course = Course(problem.horizon, problem.dc, numbers, values_of(problem, answer))
    course = replace(
        course, after_outages=_after_outages(course, problem.one), is_vouched_for=answer.is_schedule
    )
    plan = schedule_of(course, answer, name, objective)
    is_cut = len(costs.curved) < len(problem.costs.curved)
    if solver and is_cut and plan.converged and (plan.gap or 0.0) > solver.gap + 1e-9:
        warn(
            f"the schedule is proven within a gap of {plan.gap:.2g}, not {solver.gap:g}: this "
            "model has fixed tangents for the curved costs, and the gap is that of the curves"
        )
    return plan


def _after_outages(course: Course, one: Program) -> pd.DataFrame | None:
    if not (block := one.constraints.get("security")):
        return None
    flows = course.values["va"] @ block.rows.linear[:, : course.dc.grid.buses].T
    flows -= (block.lower + block.upper) / 2
    watched = one.constraints["rating"].labels.searchsorted([k for k, _ in block.labels])
    rates = course.numbers["rate"][:, watched]
    names = [f"branch {branch} without branch {lost}" for branch, lost in block.labels]
    return limit_table(
        course.horizon.times, course.base, [Limit("security", names, flows, -rates, rates)]
    )
