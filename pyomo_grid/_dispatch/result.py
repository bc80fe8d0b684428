"""The result of a dispatch."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._flow.flow import balanced_outputs, generator_table
from .._network import columns as c
from .._network.case import Network
from .._network.errors import listed
from .._network.physics import Physics
from .._network.results import Result, at_every_bus, spread, state_fields
from ..models._ac import AcProblem
from ..models._dc import DcProblem
from ..models._generators import is_dispatchable_load
from ..models._limits import Limits
from ..solvers import Status
from ..solvers.arrays import Floats
from .outcome import FEASIBLE, Outcome
from .security import DcOutcome

_BINDING = 1e-5  # per unit
_ELEMENTS = {"vm": "bus", "shunt": "bus", "pg": "generator", "qg": "generator"}
_ELEMENTS |= {"capability": "generator", "power_factor": "generator"}
_DETAILS = {"security": " without branch {}", "rating": " ({} end)", "capability": " ({} line)"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Dispatch(Result):
    """`objective` is in $/h, or MW for RPD. `dispatched` is the case with the answer written in.

    `limits` lists those that bind or are broken, and `splitting_outages` the branches whose loss
    would split the network, which no dispatch can secure.
    """

    objective: float
    generators: pd.DataFrame
    limits: pd.DataFrame
    history: pd.DataFrame
    dispatched: Network
    problem: str
    solver: str
    seconds: float = 0.0
    splitting_outages: tuple[int, ...] = ()
    previous: "Dispatch | None" = None

    @property
    def violations(self) -> pd.DataFrame:
        """The limits that are broken."""
        return self.limits[self.limits["violation"] > 0]

    def summary(self) -> dict[str, Any]:
        broken = {"violations": self.violations.to_dict("records")}
        return super().summary() | broken | {"splitting_outages": list(self.splitting_outages)}


def ac_result(given: Network, problem: AcProblem, outcome: Outcome, solver: str) -> Dispatch:
    """The problem's network is the `given` one, perhaps on another base."""
    net, physics, program, x = problem.net, problem.physics, problem.program, outcome.x
    grid, state = physics.grid, x[: physics.size]
    outputs = x[program.columns("pg")] + 1j * x[program.columns("qg")]
    if program.name == "sced" and problem.costs and len(problem.costs.labels) == len(outputs):
        # Generators on a bus share its Mvar as in the power flow, unless a load's are tied.
        is_tied = (grid.at_buses(is_dispatchable_load(net) * 1.0) > 0)[grid.gen_bus]
        shared = balanced_outputs(net, physics, state, outputs).imag
        outputs = np.where(is_tied, outputs, outputs.real + 1j * shared)
    fields = state_fields(net, physics, state, grid.case_va, outputs)
    shunts = net.bus[:, c.BS].copy()
    others = grid.shunt.imag[physics.shunts] - shunts[grid.bus_rows[physics.shunts]] / net.base_mva
    shunts[grid.bus_rows[physics.shunts]] = (x[program.columns("shunt")] - others) * net.base_mva
    fields |= {"buses": fields["buses"]().assign(shunt=shunts), "branches": fields["branches"]()}
    costs = problem.costs
    objective = (
        costs(np.concatenate([outputs.real, outputs.imag])).sum() if costs else fields["losses_mw"]
    )
    limits = _limit_table(net, problem.limits, x)
    return _result(
        given,
        fields,
        outcome,
        outputs,
        limits,
        objective=float(objective),
        problem=program.name,
        solver=solver,
    )


def dc_result(given: Network, problem: DcProblem, found: DcOutcome, solver: str) -> Dispatch:
    net, grid, x = problem.net, problem.grid, found.outcome.x
    va, pg = np.split(x, [grid.buses])
    fields = state_fields(net, Physics(grid), np.concatenate([np.ones(grid.buses), va]), va)
    flows = spread(problem.flows(va) * net.base_mva, grid.branch_rows, len(net.branch), 0.0)
    ends = np.append(flows[grid.branch_rows], -flows[grid.branch_rows])
    state = fields["_state"] = replace(fields["_state"], flows=ends + 0j, outputs=pg + 0j)
    flows[grid.link_rows] = state.link_flows.real
    loading = np.abs(flows) / net._ratings
    injections = spread(
        (grid.at_buses(pg) - grid.load.real) * net.base_mva, grid.bus_rows, len(net.bus)
    )
    # In this linear model a whole turn across a branch is a flow like any other.
    angles = at_every_bus(grid, np.degrees(va))
    fields["branches"] = fields["branches"]().assign(
        p_from=flows, p_to=-flows, q_from=0.0, q_to=0.0, loading=loading
    )
    fields["buses"] = fields["buses"]().assign(
        va=angles, p=injections, q=0.0, shunt=net.bus[:, c.BS]
    )
    return _result(
        given,
        fields | {"losses_mw": 0.0},
        found.outcome,
        pg + 0j,
        _limit_table(net, found.limits, x),
        objective=float(problem.costs(pg).sum()),
        problem="dc",
        solver=solver,
        splitting_outages=tuple((grid.branch_rows[found.splitting] + 1).tolist()),
    )


def _result(
    given: Network,
    fields: dict[str, Any],
    outcome: Outcome,
    outputs: Any,
    limits: pd.DataFrame,
    **rest: Any,
) -> Dispatch:
    net, buses = fields["network"], fields["buses"]
    prices = np.nan if outcome.prices is None else outcome.prices / net.base_mva
    # RPD's objective is generation less load, and the duals see only the first.
    prices = prices - (rest["problem"] == "rpd")
    buses["price"] = at_every_bus(net._grid, np.broadcast_to(prices, net._grid.buses))
    generators = generator_table(net, outputs)
    generators["vm"] = buses["vm"].reindex(generators["bus"]).to_numpy()
    status, broken = outcome.words or str(outcome.status), limits[limits["violation"] > 0]
    is_infeasible = outcome.status in (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE)
    if is_infeasible and len(broken) and not outcome.words:
        worst = (
            f"{r.limit} of {r.element} by {r.violation:.4g} {r.unit}".rstrip()
            for r in broken.itertuples()
        )
        status += f": these limits cannot be met: {listed(worst, 3)}"
    fields["network"] = given
    return Dispatch(
        converged=outcome.status == Status.OPTIMAL,
        status=status,
        termination=outcome.status,
        iterations=outcome.iterations,
        generators=generators,
        limits=limits,
        history=pd.DataFrame(outcome.history).rename_axis("step"),
        dispatched=_dispatched(
            given, buses, fields["branches"], generators, rest["problem"] == "dc"
        ),
        **fields,
        **rest,
    )


def _limit_table(net: Network, limits: Limits, x: Floats) -> pd.DataFrame:
    """The limits that bind or are broken, in file units, worst first."""
    excess, values = limits.excess(x), limits.values(x)
    at = np.flatnonzero(excess > -_BINDING)
    at = at[np.argsort(-np.where(excess[at] > FEASIBLE, excess[at], 0.0), kind="stable")]
    power = net.base_mva
    units = {"vm": (1.0, "pu"), "tap": (1.0, ""), "angle_limit": (180 / np.pi, "degrees")}
    units |= dict.fromkeys(("qg", "shunt", "capability", "power_factor"), (power, "Mvar"))
    rows = []
    for k in at.tolist():
        name, label = str(limits.names[k]), limits.labels[k]
        scale, unit = units.get(name, (power, "MVA" if limits.rating[k] else "MW"))
        detail = ""
        if isinstance(label, tuple):
            label, other = label
            detail = _DETAILS[name].format(other)
        low, high = limits.lower[k], limits.rating[k] or limits.upper[k]
        bound = low if values[k] - low < high - values[k] else high
        violation = excess[k] * scale if excess[k] > FEASIBLE else 0.0
        element = f"{_ELEMENTS.get(name, 'branch')} {label}{detail}"
        rows.append((name, element, values[k] * scale, bound * scale, violation, unit))
    table = pd.DataFrame(rows, columns=["limit", "element", "value", "bound", "violation", "unit"])
    return table.rename_axis("row")


def _dispatched(
    net: Network, buses: pd.DataFrame, branches: pd.DataFrame, generators: pd.DataFrame, is_dc: bool
) -> Network:
    grid, (bus, gen, branch) = net._grid, map(net._without_results, ("bus", "gen", "branch"))
    at_buses = {c.VA: "va"} | ({} if is_dc else {c.VM: "vm", c.BS: "shunt"})
    at_generators = {c.PG: "p"} | ({} if is_dc else {c.QG: "q", c.VG: "vm"})
    tables = [
        (bus, np.flatnonzero(grid.bus_places >= 0), buses, at_buses),
        (gen, grid.gen_rows, generators, at_generators),
        (branch, np.flatnonzero(branches["tap"] != net._ratios), branches, {c.TAP: "tap"}),
    ]
    for table, rows, source, columns in tables:
        for column, name in columns.items():
            values = source[name].to_numpy()[rows]
            table[rows, column] = np.where(np.abs(values) < 1e15, values, table[rows, column])
    return net.replace(bus=bus, gen=gen, branch=branch)
