"""The result of a dispatch."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from .._errors import listed
from .._flow.flow import balanced_outputs, generator_table
from .._flow.sensitivity import Sensitivity
from .._network.edits.steps import with_bus_shunts
from .._network.physics.ac import Physics
from .._network.results.result import Result, at_every_bus, spread, state_fields
from .._network.results.solved import with_setpoints
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..models._ac_problem import AcProblem
from ..models._dc import DcProblem
from ..models._generators import is_dispatchable_load
from ..models._limits import Limits
from ..models._program import Program
from ..solvers import Status
from ..solvers.arrays import Floats
from .outcome import FEASIBLE, Outcome
from .security.summary import INSECURE, insecurity
from .solved import bus_shunts, with_devices

_BINDING = 1e-5  # per unit
_ELEMENTS = {"vm": "bus", "shunt": "bus", "pg": "generator", "qg": "generator", "dc": "DC link"}
_ELEMENTS |= {"security_vm": "bus", "security_pg": "bus"}
_ELEMENTS |= {"capability": "generator", "power_factor": "generator"}
_DETAILS = {"security": " without branch {}", "rating": " ({} end)", "capability": " ({} line)"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Dispatch(Result):
    """`objective` is in $/h, or MW for RPD. `dispatched` is the case with the answer written in.

    `limits` lists those that bind or are broken. The loss of one of the `splitting_outages` would
    split the network, and that of the `insecurable_outages` overloads it or leaves no power flow.
    `bound` is the objective with taps and shunts free of their steps. `contingencies` has the
    status of each, `redispatch` the corrective moves, and `shed` what loads go without, in MW.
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
    contingencies: pd.DataFrame | None = None
    redispatch: pd.DataFrame | None = None
    shed: pd.DataFrame | None = None

    @property
    def secure(self) -> bool:
        """Whether this is an answer, and no listed contingency breaks a limit or was left out."""
        is_answer = self.termination in (Status.OPTIMAL, Status.SETTLED)
        return is_answer and not (self.contingencies is not None and insecurity(self.contingencies))

    @property
    def binding_contingencies(self) -> tuple[str, ...]:
        """Those after which a limit is just met."""
        return self._with_status("binding")

    @property
    def insecure_contingencies(self) -> tuple[str, ...]:
        return self._with_status(*INSECURE)

    def _with_status(self, *words: str) -> tuple[str, ...]:
        table = self.contingencies
        return () if table is None else tuple(table.index[table["status"].isin(words)])

    @property
    def violations(self) -> pd.DataFrame:
        """The limits that are broken."""
        return self.limits[self.limits["violation"] > 0]

    def summary(self) -> dict[str, Any]:
        broken = {"violations": self.violations.to_dict("records")}
        names = ["splitting_outages", "insecurable_outages"]
        names += ["binding_contingencies", "insecure_contingencies"]
        outages = {name: list(getattr(self, name)) for name in names}
        return super().summary() | broken | {"secure": self.secure} | outages


def ac_result(
    given: Network, problem: AcProblem, outcome: Outcome, solver: str, after: Sequence[str] = ()
) -> Dispatch:
    """The problem's network is the `given` one, perhaps on another base.

    `after` has the words for each case that a limit may hold after.
    """
    program, x, physics = problem.program, outcome.x, copy(problem.physics)
    given, net = (with_devices(one, problem, program, x) for one in (given, problem.net))
    grid, state = net._grid, x[: physics.size]
    physics.grid = grid
    outputs = x[program.columns("pg")] + 1j * x[program.columns("qg")]
    if program.name == "sced" and problem.costs and len(problem.costs.labels) == len(outputs):
        # Generators on a bus share its Mvar as in the power flow, unless a load's are tied.
        is_tied = (grid.at_buses(is_dispatchable_load(net) * 1.0) > 0)[grid.gen_bus]
        shared = balanced_outputs(net, physics, state, outputs).imag
        outputs = np.where(is_tied, outputs, outputs.real + 1j * shared)
    fields = state_fields(net, physics, state, grid.case_va, outputs)
    buses = fields["buses"]().assign(shunt=bus_shunts(problem, x))
    fields |= {"buses": buses, "branches": fields["branches"]()}
    fields["by_losses"] = 0.0 if outcome.prices is None else _loss_factors(physics, state)
    costs = problem.costs
    objective = (
        costs(np.concatenate([outputs.real, outputs.imag])).sum() if costs else fields["losses_mw"]
    )
    limits = _limit_table(net, problem.limits, x, after)
    return _result(
        given,
        fields,
        outcome,
        outputs,
        limits,
        **_with_shedding(float(objective), problem, program, x),
        problem=program.name,
        solver=solver,
    )


def _loss_factors(physics: Physics, x: Floats) -> Floats:
    """What the slack buses must give for one more unit of load at each bus, less that unit."""
    sensitivity = Sensitivity(physics)
    by_injection = sensitivity.of(x, sp.csr_array((0, sensitivity.count)))[1]
    return -by_injection[:, : physics.n].sum(axis=0) - 1


def _with_shedding(
    objective: float, problem: AcProblem | DcProblem, program: Program, x: Floats
) -> dict[str, Any]:
    if not (shedding := problem.shedding).price:
        return {"objective": objective}
    shed = pd.DataFrame({"shed": shedding.megawatts(program, x)}, pd.Index(shedding.ids, name="id"))
    return {
        "objective": objective + shedding.price * shed["shed"].sum(),
        "shed": shed[shed["shed"] > 0],
    }


def dc_result(
    given: Network,
    problem: DcProblem,
    program: Program,
    outcome: Outcome,
    solver: str,
    after: Sequence[str] = (),
) -> Dispatch:
    """`program` is the problem's, perhaps with limits after outages."""
    x = outcome.x
    given, net = (with_devices(one, problem, program, x) for one in (given, problem.net))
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
        outcome,
        pg + 0j,
        _limit_table(net, Limits.of(program), x, after),
        **_with_shedding(float(problem.costs(pg).sum()), problem, program, x),
        problem="dc",
        solver=solver,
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


def _limit_table(net: Network, limits: Limits, x: Floats, after: Sequence[str]) -> pd.DataFrame:
    """The limits that bind or are broken, in file units, worst first."""
    excess, values = limits.excess(x), limits.values(x)
    at = np.flatnonzero(excess > -_BINDING)
    at = at[np.argsort(-np.where(excess[at] > FEASIBLE, excess[at], 0.0), kind="stable")]
    power = net.base_mva
    units = {
        "vm": (1.0, "pu"),
        "security_vm": (1.0, "pu"),
        "tap": (1.0, ""),
        "angle_limit": (180 / np.pi, "degrees"),
    }
    units |= dict.fromkeys(("qg", "shunt", "capability", "power_factor"), (power, "Mvar"))
    rows = []
    for k in at.tolist():
        name, label = str(limits.names[k]), limits.labels[k]
        scale, unit = units.get(name, (power, "MVA" if limits.rating[k] else "MW"))
        detail = ""
        if isinstance(label, tuple):
            label, *side, other = label
            detail = "".join(map(_DETAILS["rating"].format, side))
            detail += (
                after[other]
                if after and name.startswith("security")
                else _DETAILS[name].format(other)
            )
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
