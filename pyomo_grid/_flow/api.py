"""`power_flow` and its result."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import choose, keeps_warnings, listed, warn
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
from .sharing import SLACKS, shared_flow, with_state

_CONTROLS = ("generators", "taps", "shunts", "dc_links")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PowerFlow(Result):
    """A power flow. `generators` has `bus`, `p` and `q` by 1-based row."""

    generators: pd.DataFrame = Table()
    _at_limit: Any = None  # by live bus, where limits or controls acted


@keeps_warnings
def power_flow(
    net: Network | Feeder,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 30,
    q_limits: bool = False,
    controls: bool | Iterable[str] = False,
    slack: str = "single",
) -> PowerFlow | Any:
    """Solve the AC power flow. By default each generator holds its own bus, at any reactive output.

    With `q_limits`, one at its limit lets the voltage go. With `controls`, remote regulation, tap
    changers, switched shunts and angle droops act, and the result's `network` has them where they
    stopped. A list of "generators", "taps", "shunts" and "dc_links" lets only those act.
    With `slack="distributed"`, every running generator moves by the same share of its Pmax.
    """
    if isinstance(net, Feeder):
        choose("a feeder's slack", slack, ["single"])
        return feeder_flow(net, tolerance, max_iterations, bool(q_limits or controls))
    expect_network(net)
    return Rules.of(q_limits, controls, slack).flow(net, tolerance, max_iterations)


class Rules(NamedTuple):
    """What acts in a power flow."""

    q_limits: bool = False
    controls: frozenset[str] = frozenset()
    slack: str = "single"

    @staticmethod
    def of(q_limits: bool, controls: bool | Iterable[str], slack: str) -> "Rules":
        named = [controls] if isinstance(controls, str) else controls
        acting = frozenset(named if isinstance(named, Iterable) else _CONTROLS * bool(named))
        for name in acting:
            choose("each of controls", name, _CONTROLS)
        choose("slack", slack, SLACKS)
        return Rules(bool(q_limits), acting, slack)

    def flow(
        self, net: Network, tolerance: float = 1e-9, most: int = 30, near: PowerFlow | None = None
    ) -> PowerFlow:
        """`near` is a flow on the same buses to go on from."""
        solve = partial(self._on_slack, tolerance=tolerance, most=most)
        if self.slack == "single":
            return solve(net, near)
        return shared_flow(net, solve, tolerance, near)

    def _on_slack(
        self, net: Network, near: PowerFlow | None, tolerance: float, most: int
    ) -> PowerFlow:
        with FlowEquations.kept_for(net) as equations:
            if not (self.q_limits or self.controls):
                started = with_state(net, near._state.vm, near._state.va) if near else net
                return flow_by(equations, started, tolerance, most)
            warn_of_conflicting_setpoints(net)
            limits = tolerance * min(net._grid.power_unit, 1.0), most
            start = (np.append(near._state.vm, near._state.va), near._at_limit) if near else None
            found = Controlled(net, equations, self.q_limits, set(self.controls), limits, start)
            result = _result(found.net, found.physics, found.solved, found.words)
        result, grid = result._with(_at_limit=found.at_limit), found.net._grid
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
