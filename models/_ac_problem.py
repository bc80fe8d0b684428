"""The three AC dispatch problems. They differ in what moves, and in the objective."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import InputError
from .._flow.flow import (
    FlowEquations,
    case_outputs,
    case_state,
    require_generators,
    scheduled,
    solve_case,
)
from .._network.physics.ac import Physics
from .._network.physics.linear import unloaded_angles, unloaded_magnitudes
from .._network.results.result import voltages_of
from .._network.tables import columns as c
from .._network.tables.case import Network, expect_network
from .._network.tables.fields import FIXED_VOLTAGE, generator_modes
from .._network.tables.ratings import Ratings
from .._network.tables.unused import warn_of_conflicting_setpoints, warn_of_unused_limits
from ..solvers.arrays import Bools, Floats, Ints, sparse
from ..solvers.calculus import Rows
from ._costs import Costs
from ._devices import Movable, moving_shunts, moving_taps
from ._generators import capability_curves, is_dispatchable_load, power_factors
from ._limits import Limits
from ._links import DcLinks
from ._program import Constraints, Program, Variables
from ._shedding import Shedding

_UNRATED = 100.0  # times the rate: an end without a limit keeps its row, which cannot bind


@dataclass(frozen=True)
class AcProblem:
    """The variables are vm, va, tap, shunt, pg, qg, dc and, for piecewise costs, cost."""

    net: Network
    physics: Physics
    program: Program
    costs: Costs | None
    rated: Ints  # the branches behind the rows of `rating`
    links: DcLinks
    shedding: Shedding
    outages: tuple[Any, ...] = ()  # each an `OutageState`

    @staticmethod
    def of(
        net: Network,
        kind: str,
        start: Any = None,
        taps: Movable = None,
        shunts: Movable = None,
        shed_price: float | None = None,
    ) -> "AcProblem":
        expect_network(net)
        require_generators(net)
        warn_of_unused_limits(net)
        grid = net._grid
        tap_places, tap = moving_taps(net, taps, kind == "rpd")
        shunt_places, shunt = moving_shunts(net, shunts, kind == "rpd")
        physics = Physics(grid, taps=tap_places, shunts=shunt_places)
        costs = None if kind == "rpd" else Costs.of(net, reactive=True)
        variables = _voltages(net, kind, start) | {"tap": tap, "shunt": shunt}
        has_reactive_costs = costs is not None and len(costs.labels) > len(grid.gen_rows)
        links = DcLinks.of(net, moves=kind != "rpd")
        program = Program(
            kind, variables | _outputs(net, kind, has_reactive_costs) | links.variables
        )
        if kind != "opf" or start is not None:
            program = _balanced_start(physics, program)
        rated = np.flatnonzero(np.isfinite(ratings(net)))
        thermal = thermal_limits(net, physics, rated)
        constraints = balances(physics, program, links, np.arange(physics.size)) | {
            "rating": replace(thermal, rows=thermal.rows.widened(program.size)),
            "angle_limit": angle_limits(net, program),
        }
        ties = {"power_factor": power_factors(net, program)}
        if kind == "sced":
            warn_of_conflicting_setpoints(net)
        else:
            ties["capability"] = capability_curves(net, program)
        constraints |= {name: block for name, block in ties.items() if block.rows.count}
        program = replace(program, constraints=constraints)
        program = _with_losses(physics, program) if costs is None else costs.added_to(program)
        shedding = Shedding.of(net, shed_price, by_voltage=True)
        return AcProblem(net, physics, shedding.added_to(program), costs, rated, links, shedding)

    @cached_property
    def limits(self) -> Limits:
        return Limits.of(self.program)

    def injections(self, x: Floats) -> Any:
        """What the power flow is to give each bus, at x's outputs."""
        real, reactive = (x[self.program.columns(name)] for name in ("pg", "qg"))
        others = self.links.injected(self.program, x) + self.shedding.injected(self.program, x)
        return scheduled(self.physics, real + 1j * reactive) + others

    def starting_at(self, x: Floats) -> "AcProblem":
        return replace(self, program=self.program.with_vectors(value=x))


def ratings(net: Network) -> Floats:
    """Rate A of each live branch in per unit; infinite where there is none."""
    rate = net.branch[net._grid.branch_rows, c.RATE_A]
    return np.where(rate > 0, rate / net.base_mva, np.inf)


def limits_of(
    net: Network, table: str, low: int, high: int, unit: float = 1.0
) -> tuple[Floats, Floats]:
    """Two columns of the live rows of "bus" or "gen"."""
    rows = getattr(net._grid, f"{table}_rows")
    lower, upper = getattr(net, table)[rows][:, [low, high]].T
    if table == "bus" and len(net._grid.link_rows):
        linked = net._rows_of(net.branch[net._grid.link_rows][:, [c.F_BUS, c.T_BUS]]).ravel()
        np.maximum.at(lower, net._grid.bus_places[linked], net.bus[linked, low])
        np.minimum.at(upper, net._grid.bus_places[linked], net.bus[linked, high])
    _refuse_crossed(net, table, lower, upper)
    return lower / unit, upper / unit


def _refuse_crossed(net: Network, table: str, lower: Floats, upper: Floats, what: str = "") -> None:
    if (lower > upper).any():
        k = int(np.argmax(lower > upper))
        raise InputError(
            f"{net.origin.at(table, getattr(net._grid, f'{table}_rows')[k])}: "
            f"the minimum {what}{lower[k]:g} is above the maximum {upper[k]:g}"
        )


def _voltages(net: Network, kind: str, start: Any) -> dict[str, Variables]:
    grid = net._grid
    setpoints = case_state(net)[: grid.buses]
    bounds = (0.0, np.inf) if kind == "sced" else limits_of(net, "bus", c.VMIN, c.VMAX)
    vm, va = _start(net, kind, bounds) if start is None else voltages_of(net, start)
    is_fixed = (generator_modes(net)[grid.gen_rows] == FIXED_VOLTAGE) | (kind == "sced")
    holds = grid.at_buses((_regulating(net) & is_fixed) * 1.0) > 0
    va = np.where(grid.is_slack, grid.case_va, va)
    return {
        "vm": Variables(grid.numbers, np.where(holds, setpoints, vm), bounds[0], bounds[1], holds),
        "va": Variables(grid.numbers, va, fixed=grid.is_slack),
    }


def _regulating(net: Network) -> Bools:
    """The generators that hold their bus's voltage. A load's power factor leaves it no means to."""
    return net._grid.gen_controls & ~is_dispatchable_load(net)


def _start(net: Network, kind: str, bounds: tuple[Any, Any]) -> tuple[Floats, Floats]:
    """The case's power flow, or failing that its stored or its unloaded voltages.

    OPF moves everything, and its cases often come with a dispatch that has no power flow.
    """
    grid, physics = net._grid, Physics(net._grid)
    flow = (
        None
        if kind == "opf"
        else solve_case(net, FlowEquations(physics), 1e-6 * grid.power_unit, 12)
    )
    if flow and flow.converged and not flow.collapsed:
        x = flow.x
    else:
        stored = case_state(net)
        wanted = scheduled(physics, case_outputs(net), stored)
        level = stored[: grid.buses]
        if kind != "sced":
            level = np.clip(1.0, *np.percentile(np.clip(bounds, 0, 2), [30, 70], axis=0))
        calm = np.concatenate([unloaded_magnitudes(grid, level), unloaded_angles(grid)])
        x = min(
            (stored, calm), key=lambda x: float(np.abs(physics.complex_powers(x)[1] - wanted).sum())
        )
    return x[: grid.buses], x[grid.buses :]


def _outputs(net: Network, kind: str, has_reactive_costs: bool) -> dict[str, Variables]:
    grid, given = net._grid, case_outputs(net)
    labels, is_load, base = grid.gen_rows + 1, is_dispatchable_load(net), net.base_mva
    # Where a bus's outputs are unlimited and free of cost only their sum matters, so one moves.
    if kind == "rpd":
        balancing = grid.first_at_bus(~is_load) & grid.is_slack[grid.gen_bus]
        lower, upper = np.sort(net.gen[grid.gen_rows][:, [c.PMIN, c.PMAX]]).T / base
        lower[balancing], upper[balancing] = -np.inf, np.inf
        pg = Variables(labels, given.real, lower, upper, fixed=~balancing)
    else:
        pg = Variables(labels, given.real, *limits_of(net, "gen", c.PMIN, c.PMAX, base))
    if kind == "sced":
        regulating = _regulating(net)
        moves = regulating if has_reactive_costs else grid.first_at_bus(regulating)
        qg = Variables(labels, given.imag, fixed=~(moves | is_load))
    else:
        qg = Variables(labels, given.imag, *limits_of(net, "gen", c.QMIN, c.QMAX, base))
    return {"pg": pg, "qg": qg}


def _balanced_start(physics: Physics, program: Program) -> Program:
    """With outputs that balance each bus at the starting voltages, where one there may move."""
    grid, x = physics.grid, program.vector("value")
    moves = program.vector("lower") < program.vector("upper")
    pg, qg = program.columns("pg"), program.columns("qg")
    missing = physics.complex_powers(x[: physics.size])[1] - scheduled(
        physics, x[pg] + 1j * x[qg], x
    )
    for columns, need in ((pg, missing.real), (qg, missing.imag)):
        x[columns] += (
            moves[columns]
            * (need / np.maximum(grid.at_buses(moves[columns] * 1.0), 1))[grid.gen_bus]
        )
    return program.with_vectors(value=x)


def balances(
    physics: Physics, program: Program, links: DcLinks, columns: Ints
) -> dict[str, Constraints]:
    """Injection less generation equals minus the load. `columns` hold the physics' variables."""
    grid, buses, out = physics.grid, np.arange(physics.n), {}
    both, constant = physics.balances(), grid.load_at(np.zeros(physics.n))
    for name, injections, load in (
        ("p", both.take(buses), constant.real),
        ("q", both.take(physics.n + buses), constant.imag),
    ):
        supply = sparse(-1.0, grid.gen_bus, program.columns(f"{name}g"), (physics.n, program.size))
        rows = injections.moved(columns, program.size) + Rows(supply)
        if name == "p" and len(links.rows):
            linked, scheduled_by_links = links.supply(program)
            rows, load = rows + linked.times(-1.0), load + scheduled_by_links
        out[f"{name}_balance"] = Constraints(grid.numbers, rows, -load, -load)
    return out


def thermal_limits(net: Network, physics: Physics, rated: Ints) -> Constraints:
    """(size / rating)^2 <= 1 at both ends."""
    numbers = (physics.grid.branch_rows[rated] + 1).tolist()
    labels = [(number, side) for side in ("from", "to") for number in numbers]
    sizes, kinds = Ratings.of(net).take(physics.grid.branch_rows[rated])
    rating = np.where(np.isnan(sizes), _UNRATED * ratings(net)[rated], sizes / net.base_mva).ravel()
    rows = physics.loadings(rated, kinds).times(rating**-2.0)
    return Constraints(labels, rows, np.full(len(labels), -np.inf), np.ones(len(labels)), rating)


def angle_limits(net: Network, program: Program) -> Constraints:
    grid = net._grid
    low, high = net.branch[grid.branch_rows][:, [c.ANGMIN, c.ANGMAX]].T
    unset = (low == 0) & (high == 0)
    lower = np.where(unset | (low <= -360), -np.inf, low)
    upper = np.where(unset | (high >= 360), np.inf, high)
    _refuse_crossed(net, "branch", lower, upper, "angle limit ")
    at = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    rows = Rows(grid.incidence()[at]).moved(program.columns("va"), program.size)
    return Constraints(grid.branch_rows[at] + 1, rows, np.radians(lower[at]), np.radians(upper[at]))


def _with_losses(physics: Physics, program: Program) -> Program:
    """Branch losses are what the generators give beyond the loads and the shunts."""
    grid, pg = physics.grid, program.columns("pg")
    buses, by_square = np.arange(physics.n), (grid.shunt + grid.load_by_square).real
    drawn = physics.squared_magnitudes(buses).mixed(sp.csr_array(-by_square[None]))
    drawn += physics.magnitudes(buses).mixed(sp.csr_array(-grid.load_by_vm.real[None]))
    constant = float(grid.load_at(np.zeros(physics.n)).real.sum()) - grid.dc_losses
    supplied = Rows(sparse(1.0, np.zeros(len(pg)), pg, (1, program.size)))
    objective = (drawn.widened(program.size) + supplied).times(grid.base_mva)
    return replace(program, objective=objective, offset=-grid.base_mva * constant)
