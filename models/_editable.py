"""A dispatch's model as users get it, with its loads and limits as parameters."""

from typing import Any

import numpy as np
import pandas as pd

from .._network.tables.case import Network
from ._costs import Costs
from ._program import Parameter, Program, Source, Use

_BOUNDED = ("pg", "qg", "vm", "tap", "shunt", "dc")
_SIDES = (("min", "lower"), ("max", "upper"))


def editable_model(problem: Any, program: Program) -> Any:
    """Of a `DcProblem` or an `AcProblem`, whose `program` has its objective."""
    net, costs = problem.net, problem.costs
    parameters = load_parameters(net, program) | _rates(net, program)
    parts = {name: v for name, v in program.variables.items() if name in _BOUNDED}
    if program.name == "sced":  # which limits neither
        del parts["vm"], parts["qg"]
    for name, part in (parts | {"angle_limit": program.constraints["angle_limit"]}).items():
        for word, side in _SIDES if len(part.labels) else ():
            values = np.broadcast_to(getattr(part, side), len(part.labels))
            key = f"{name.removesuffix('_limit')}_{word}"
            parameters[key] = Parameter(part.labels, values, [Use(name, side)])
    model = program.model(parameters, _in_money(costs, program))
    model._source = Source((problem, program, parameters))
    return model


def _in_money(costs: Costs | None, program: Program) -> dict[str, Any]:
    return {"generation_cost": costs.by_output(program)} if costs else {}


def load_parameters(net: Network, program: Program) -> dict[str, Parameter]:
    """Each outage's block has the same loads."""
    grid, parameters = net._grid, {}
    buses = pd.Index(grid.numbers)
    for kind, values in (("p", grid.load.real), ("q", grid.load.imag)):
        uses = [
            Use(name, "both", -1.0, buses.get_indexer(block.labels))
            for name, block in program.constraints.items()
            if name.endswith(f"{kind}_balance")
        ]
        if uses:
            parameters[f"{kind}_load"] = Parameter(grid.numbers, values, uses)
    return parameters


def _rates(net: Network, program: Program) -> dict[str, Parameter]:
    """A row's label starts with its branch. In AC the row is the square of a loading."""
    rows = net._grid.branch_rows[np.isfinite(net._ratings[net._grid.branch_rows])]
    numbers, rates, uses = pd.Index(rows + 1), net._ratings[rows] / net.base_mva, []
    for name in filter(program.constraints.__contains__, ("rating", "security")):
        block = program.constraints[name]
        places = numbers.get_indexer([k[0] if isinstance(k, tuple) else k for k in block.labels])
        if block.rating is None:
            uses += [Use(name, "lower", -1.0, places), Use(name, "upper", 1.0, places)]
        else:
            uses.append(Use(name, "upper", rates[places] ** -2.0, places, 2))
    return {"rate": Parameter(rows + 1, rates, uses)} if len(rows) else {}
