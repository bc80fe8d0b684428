"""`power_flow` and its result."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._errors import choose, listed, warn
from .._feeder.feeder import Feeder
from .._feeder.flow import feeder_flow
from .._network.physics.ac import Physics
from .._network.results.result import Result, Table, spread, state_fields
from .._network.tables import columns as c
from .._network.tables.case import Network, expect_network
from .._network.tables.unused import warn_of_conflicting_setpoints
from ..solvers.status import Status
from .controls import Controlled
from .flow import (
    FlowEquations,
    Solved,
    balanced_outputs,
    case_outputs,
    generator_table,
    solve_case,
)

_CONTROLS = ("generators", "taps", "shunts", "dc_links")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PowerFlow(Result):
    """A power flow. `generators` has `bus`, `p` and `q` by 1-based row."""

    generators: pd.DataFrame = Table()


def power_flow(
    net: Network | Feeder,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 30,
    q_limits: bool = False,
    controls: bool | Iterable[str] = False,
) -> PowerFlow | Any:
    """Solve the AC power flow. By default each generator holds its own bus, at any reactive output.

    With `q_limits`, one at its limit lets the voltage go. With `controls`, remote regulation, tap
    changers, switched shunts and angle droops act, and the result's `network` has them where they
    stopped. A list of "generators", "taps", "shunts" and "dc_links" lets only those act.
    """
    if isinstance(net, Feeder):
        return feeder_flow(net, tolerance, max_iterations, bool(q_limits or controls))
    expect_network(net)
    named = [controls] if isinstance(controls, str) else controls
    acting = set(named if isinstance(named, Iterable) else _CONTROLS * bool(named))
    for name in acting:
        choose("each of controls", name, _CONTROLS)
    with FlowEquations.kept_for(net) as equations:
        if not (q_limits or acting):
            return flow_by(equations, net, tolerance, max_iterations)
        warn_of_conflicting_setpoints(net)
        limits = tolerance * min(net._grid.power_unit, 1.0), max_iterations
        found = Controlled(net, equations, q_limits, acting, limits)
        result = _result(found.net, found.physics, found.solved, found.words)
    grid = found.net._grid
    at_limit = (found.at_limit != 0)[grid.gen_bus] & grid.gen_controls
    result.generators["at_limit"] = spread(at_limit, grid.gen_rows, len(net.gen), False)
    result.buses["shunt"] = found.net.bus[:, c.BS]
    return result


def flow_by(
    equations: FlowEquations, net: Network, tolerance: float = 1e-9, most: int = 30
) -> PowerFlow:
    warn_of_conflicting_setpoints(net)
    solved = solve_case(net, equations, tolerance * min(net._grid.power_unit, 1.0), most)
    return _result(net, equations.physics, solved)


def _result(net: Network, physics: Physics, solved: Solved, words: str = "") -> PowerFlow:
    x, iterations, converged, collapsed, escaped = solved
    status = "converged" if converged else words or f"no solution after {iterations} Newton steps"
    termination = Status.OPTIMAL if converged else Status.STALLED
    if collapsed:
        status = f"converged to a low-voltage solution, at bus {listed(collapsed)}"
        termination = Status.DOUBTFUL
        warn(f"{net.origin.source}: the power flow {status}; no grid runs there")
    elif escaped:
        warn(
            f"{net.origin.source}: the case's voltages lead to a low-voltage solution, "
            "so the power flow started again from the unloaded network"
        )
    with np.errstate(all="ignore"):
        outputs = balanced_outputs(net, physics, x, case_outputs(net))
        return PowerFlow(
            converged=converged,
            status=status,
            termination=termination,
            iterations=iterations,
            generators=partial(generator_table, net, outputs),
            **state_fields(net, physics, x, net._grid.case_va, outputs),
        )
