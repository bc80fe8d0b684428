"""The result of a dispatch's model that a user has edited."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import unwarned
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._solving import describe
from ..models._dc import DcProblem
from ..models._limits import Limits
from ..models._program import Program, component
from ..solvers import Status
from ..solvers.calculus import Rows
from ..solvers.components import ArrayConstraint
from ..solvers.running import Run, Runner, objective_value
from .outcome import Outcome, explain_failure
from .result import Dispatch, ac_result, dc_result

# Where the case keeps each parameter.
_COLUMNS = {
    "p_load": ("bus", c.PD),
    "q_load": ("bus", c.QD),
    "vm_min": ("bus", c.VMIN),
    "vm_max": ("bus", c.VMAX),
    "pg_min": ("gen", c.PMIN),
    "pg_max": ("gen", c.PMAX),
    "qg_min": ("gen", c.QMIN),
    "qg_max": ("gen", c.QMAX),
    "rate": ("branch", c.RATE_A),
    "angle_min": ("branch", c.ANGMIN),
    "angle_max": ("branch", c.ANGMAX),
}


def edited_dispatch(
    model: Any, source: Any, run: Run, runner: Runner | None, solver: str
) -> Dispatch:
    """With a `runner`, the limits behind a failure are looked for."""
    problem, program, parameters = source
    net, program = _with_parameters(model, problem.net, parameters), _as_it_stands(model, program)
    outcome = Outcome(program.read(model), run.status, run.iterations)
    outcome.history = [line._asdict() for line in run.history]
    if run.status == Status.OPTIMAL and run.has_duals:
        outcome.prices = program.prices(lambda name: run.duals(component(model, name)))
    if runner:
        # Curved costs would only break ties there, and HiGHS's QP solver may cycle on them.
        linear = replace(program, objective=Rows(program.objective.linear))
        found = explain_failure(outcome, linear, Limits.of(linear), runner)
        if found is outcome and run.status in (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE):
            found.words = f"{run.status}: the model's edits cannot be met"
        outcome = found
    if outcome.status == run.status and run.status in (
        Status.STALLED,
        Status.ERROR,
        Status.DOUBTFUL,
    ):
        outcome.words = outcome.words or describe(run)
    with unwarned():
        if isinstance(problem, DcProblem):
            result = dc_result(net, DcProblem(net), program, outcome, solver)
        else:
            result = ac_result(net, replace(problem, net=net, program=program), outcome, solver)
    return (
        replace(result, objective=objective_value(model))
        if run.status == Status.OPTIMAL
        else result
    )


def _with_parameters(model: Any, net: Network, parameters: dict[str, Any]) -> Network:
    tables: dict[str, Any] = {}
    for name in filter(_COLUMNS.__contains__, parameters):
        (kind, column), given = _COLUMNS[name], parameters[name]
        values, labels = model.component(name).to_array(), np.asarray(given.labels)
        if (changed := values != given.value).any():
            table = tables.setdefault(kind, getattr(net, kind).copy())
            rows = (net._rows_of(labels) if kind == "bus" else labels - 1)[changed]
            unit = {"vm": 1.0, "angle": 180 / np.pi}.get(name.split("_")[0], net.base_mva)
            # A bus's load may be several rows' sum, less fixed sources.
            rest = table[rows, column] - given.value[changed] * unit if "load" in name else 0.0
            table[rows, column] = rest + values[changed] * unit
    if not tables:
        return net
    with unwarned():
        net = net.replace(**tables)
        _ = net._grid
    return net


def _as_it_stands(model: Any, program: Program) -> Program:
    """With the bounds that the model has now, and none on the rows that a user has taken over."""
    variables, constraints = {}, {}
    for name, v in program.variables.items():
        _, lower, upper = component(model, name).to_box()
        variables[name] = replace(v, lower=lower, upper=upper, fixed=False)
    for name, block in program.constraints.items():
        own = component(model, name)
        lifted = np.full((2, block.rows.count), [[-np.inf], [np.inf]])
        lower, upper = own.to_bounds() if isinstance(own, ArrayConstraint) else lifted
        if block.rating is None:
            constraints[name] = replace(block, lower=lower, upper=upper)
        else:  # its rows are loadings, with a limit of 1
            squares = np.clip(upper, 1e-12, 1e12)
            rating = block.rating * np.sqrt(squares)
            constraints[name] = replace(block, rows=block.rows.times(1 / squares), rating=rating)
    return replace(program, variables=variables, constraints=constraints)
