"""The public model of a schedule."""

from typing import Any

from pyomo.core import Param, RangeSet

from ..._readers.cases import CaseLike
from ..._readers.schedules.api import read_horizon
from ..._readers.schedules.horizon import Horizon
from .._program import Source
from .problem import ScheduleProblem, dc_problem

_TANGENTS = 9  # they miss a parabola by at most 1/256 of its rise over the range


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
    commit: bool | None = None,
    timezone: Any = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Least cost over many periods, indexed by element and period. See `pg.schedule`.

    With `commit`, tangents stand for curved costs, so that the model is a MILP.
    """
    arguments = dict(locals())
    del arguments["net"], arguments["contingencies"]
    return model_of(read_horizon(net, **arguments), contingencies)


def model_of(horizon: Horizon, contingencies: Any) -> Any:
    problem = ScheduleProblem(
        horizon, dc := dc_problem(horizon), dc.secured(contingencies), editable=True
    )
    costs = problem.costs
    if problem.commitment and len(costs.curved):
        costs = costs.with_tangents(problem.tangent_points(_TANGENTS))
    program = problem.priced(problem.limited, costs)
    expressions = {"generation_cost": problem.generation_costs(program, costs)}
    model = program.model(problem.formulation.parameters, expressions)
    model.periods = RangeSet(0, len(horizon.hours) - 1)
    model.hours = Param(model.periods, initialize=dict(enumerate(horizon.hours.tolist())))
    model.base_mva = Param(initialize=problem.dc.net.base_mva)
    model._source = Source((problem, costs))
    return model
