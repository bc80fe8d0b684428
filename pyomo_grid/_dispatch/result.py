"""The result of a dispatch."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import listed
from .._flow.flow import balanced_outputs, generator_table
from .._flow.sensitivity import Sensitivity
from .._network.edits.steps import with_bus_shunts
from .._network.physics.ac import Physics
from .._network.results.result import Result, at_every_bus, spread, state_fields
from .._network.results.solved import with_setpoints
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.fields import RATINGS
from ..models._ac_problem import AcProblem
from ..models._dc import DcProblem
from ..models._generators import is_dispatchable_load
from ..models._limits import Limits
from ..models._program import Program
from ..solvers import Status
from ..solvers.arrays import Floats
from .outcome import FEASIBLE, Outcome
from .security import DcOutcome

_BINDING = 1e-5  # per unit
_ELEMENTS = {"vm": "bus", "shunt": "bus", "pg": "generator", "qg": "generator", "dc": "DC link"}
_ELEMENTS |= {"capability": "generator", "power_factor": "generator"}
_DETAILS = {"security": " without branch {}", "rating": " ({} end)", "capability": " ({} line)"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Dispatch(Result):
    """`objective` is in $/h, or MW for RPD. `dispatched` is the case with the answer written in.

    `limits` lists those that bind or are broken. The loss of one of the `splitting_outages` would
    split the network, and that of the `insecurable_outages` overloads it or leaves no power flow.
    `bound` is the objective with taps and shunts free of their steps.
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
    insecurable_outages: tuple[int, ...] = ()
    bound: float | None = None

    @property
    def violations(self) -> pd.DataFrame:
        """The limits that are broken."""
        return self.limits[self.limits["violation"] > 0]

    def summary(self) -> dict[str, Any]:
        broken = {"violations": self.violations.to_dict("records")}
        outages = {k: list(getattr(self, k)) for k in ("splitting_outages", "insecurable_outages")}
        return super().summary() | broken | outages


def ac_result(given: Network, problem: AcProblem, outcome: Outcome, solver: str) -> Dispatch:
    """The problem's network is the `given` one, perhaps on another base."""
    program, x, physics = problem.program, outcome.x, copy(problem.physics)
    given, net = _with_links(given, problem, program, x)
    grid, state = net._grid, x[: physics.size]
    physics.grid = grid
    outputs = x[program.columns("pg")] + 1j * x[program.columns("qg")]
    if program.name == "sced" and problem.costs and len(problem.costs.labels) == len(outputs):
        # Generators on a bus share its Mvar as in the power flow, unless a load's are tied.
        is_tied = (grid.at_buses(is_dispatchable_load(net) * 1.0) > 0)[grid.gen_bus]
        shared = balanced_outputs(net, physics, state, outputs).imag
        outputs = np.where(is_tied, outputs, outputs.real + 1j * shared)
    fields = state_fields(net, physics, state, grid.case_va, outputs)
    buses = fields["buses"]().assign(shunt=_shunts(problem, x))
    fields |= {"buses": buses, "branches": fields["branches"]()}
    fields["by_losses"] = 0.0 if outcome.prices is None else _loss_factors(physics, state)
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


def _with_links(
    given: Network, problem: AcProblem | DcProblem, program: Program, x: Floats
) -> tuple[Network, Network]:
    """The given network and the problem's, with the DC links as x has them."""
    links, net = problem.links, problem.net
    change = np.nan_to_num(x[program.columns("dc")] - links.scheduled) * net.base_mva
    return links.written(given, change), links.written(net, change)


def _shunts(problem: AcProblem, x: Floats) -> Floats:
    """In Mvar by bus row. Where links join rows, the first takes the change."""
    net, places = problem.net, problem.physics.shunts
    shunts, change = net.bus[:, c.BS].copy(), x[problem.program.columns("shunt")]
    shunts[net._grid.bus_rows[places]] += (change - net._grid.shunt.imag[places]) * net.base_mva
    return shunts


def _loss_factors(physics: Physics, x: Floats) -> Floats:
    """What the slack buses must give for one more unit of load at each bus, less that unit."""
    at_slack = np.append(physics.grid.is_slack[physics.own], np.zeros(len(physics.own)))
    return -Sensitivity(physics).of(x, at_slack)[1][: physics.n] - ~physics.grid.is_slack


def solved_network(problem: AcProblem, x: Floats) -> Network:
    """The problem's network as the solved case that x is."""
    program, net = problem.program, _with_links(problem.net, problem, problem.program, x)[1]
    grid, bus, gen, branch = net._grid, net.bus.copy(), net.gen.copy(), net.branch.copy()
    vm, va, pg, qg = (x[program.columns(name)] for name in ("vm", "va", "pg", "qg"))
    bus[grid.bus_rows, c.VM], bus[grid.bus_rows, c.VA], bus[:, c.BS] = (
        vm,
        np.degrees(va),
        _shunts(problem, x),
    )
    gen[grid.gen_rows[:, None], [c.PG, c.QG, c.VG]] = np.c_[
        pg * net.base_mva, qg * net.base_mva, vm[grid.gen_bus]
    ]
    branch[grid.branch_rows[problem.physics.taps], c.TAP] = x[program.columns("tap")]
    # After an outage the problem holds rate A as apparent power, so the analysis must too.
    extras = {name: field for name, field in net.extras.items() if name != RATINGS}
    return net.replace(bus=bus, gen=gen, branch=branch, extras=extras)


def dc_result(given: Network, problem: DcProblem, found: DcOutcome, solver: str) -> Dispatch:
    program, x = problem.network_program, found.outcome.x
    given, net = _with_links(given, problem, program, x)
    grid, va, pg = net._grid, x[program.columns("va")], x[program.columns("pg")]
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
        fields | {"losses_mw": 0.0, "by_losses": 0.0},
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
    grid, is_losses = net._grid, rest["problem"] == "rpd"
    prices = np.broadcast_to(prices, grid.buses)
    energy = prices[grid.reference][grid.island]
    loss = energy * fields.pop("by_losses")
    parts = prices - is_losses, energy - is_losses, loss, prices - energy - loss
    for name, part in zip(("", "_energy", "_loss", "_congestion"), parts, strict=True):
        buses[f"price{name}"] = at_every_bus(grid, part)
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
            label, *side, other = label
            detail = "".join(map(_DETAILS["rating"].format, side)) + _DETAILS[name].format(other)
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
    equipment = net.equipment
    if equipment and not is_dc:
        equipment = with_bus_shunts(net, with_setpoints(net, bus[:, c.VM]), bus[:, c.BS])
    return net.replace(bus=bus, gen=gen, branch=branch, equipment=equipment)
