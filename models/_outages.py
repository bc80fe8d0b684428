"""The state after an outage, as a block of an AC dispatch problem.

Real outputs and voltage setpoints stay, the slack bus takes the change of losses, and the reactive
outputs that hold a voltage are free.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError
from .._flow.flow import FlowEquations
from .._network.physics.ac import Physics
from .._network.tables.case import Network
from .._network.tables.unused import warn_of_emergency_ratings
from .._outages.islanding import Splits
from .._readers.contingencies.api import read_contingencies
from ..solvers.arrays import Floats, Ints
from ..solvers.calculus import stack
from ._ac_problem import AcProblem, balances, thermal_limits
from ._program import Constraints, Variables

Contingencies = Any  # as `read_contingencies` takes them


def outage_branches(net: Network, contingencies: Contingencies) -> Ints:
    """The live branches that the user's argument names, but for those that split the network."""
    if contingencies is None:
        return np.zeros(0, int)
    warn_of_emergency_ratings(net)
    listed, places = read_contingencies(contingencies, net)._items, net._grid.branch_places
    is_all = isinstance(contingencies, str) and contingencies == "all"
    others = [one.name for one in listed if one.kind != "branch" or places[one.row - 1] < 0]
    if others and not is_all:
        raise InputError(
            f"a model takes only single branches as contingencies, and not {others[0]!r}; "
            "pg.dispatch takes any"
        )
    branches = np.unique(places[[one.row - 1 for one in listed if one.name not in others]])
    return branches[~Splits(net._grid).splits[branches]]


def physics_without(physics: Physics, branch: int) -> Physics:
    grid, kept = physics.grid, np.arange(physics.grid.branches) != branch
    parts = {name: getattr(grid, name) * kept for name in ("series", "from_shunt", "to_shunt")}
    return Physics(replace(grid, **parts), taps=physics.taps, shunts=physics.shunts)


@dataclass(frozen=True, eq=False)
class OutageState:
    """`columns` has the program's variable for each of the physics'."""

    physics: Physics
    columns: Ints

    @cached_property
    def _flow(self) -> FlowEquations:
        return FlowEquations(self.physics)

    def settle(self, x: Floats, injections: Any) -> bool:
        """Write into x this outage's power flow at x's controls, if there is one near x."""
        with np.errstate(all="ignore"):
            state, _, converged = self._flow.solve(x[self.columns], injections, 1e-9, 15)
        x[self.columns] = state if converged else x[self.columns]
        return converged


def with_outages(problem: AcProblem, watched: Mapping[int, Ints]) -> AcProblem:
    """With a block for each outage, and in `security` the ratings that are `watched` after it."""
    if not watched:
        return problem
    program, grid, n = problem.program, problem.physics.grid, problem.physics.n
    x, variables, states = program.vector("value"), dict(program.variables), {}
    loads, angles = np.flatnonzero(~grid.holds_voltage), np.flatnonzero(~grid.is_slack)
    own, size = np.append(loads, n + angles), program.size
    for branch in watched:
        name, columns = f"outage[{grid.branch_rows[branch] + 1}]", np.arange(problem.physics.size)
        physics, start = physics_without(problem.physics, branch), x.copy()
        OutageState(physics, columns).settle(start, problem.injections(x))
        variables[f"{name}.vm"] = Variables(grid.numbers[loads], start[loads], 0.0)
        variables[f"{name}.va"] = Variables(grid.numbers[angles], start[n + angles])
        columns[own], size = size + np.arange(len(own)), size + len(own)
        states[name] = OutageState(physics, columns)
    wide = replace(program, variables=variables, objective=program.objective.widened(size))
    constraints, limits = program.widened_constraints(size), []
    for (name, state), (branch, branches) in zip(states.items(), watched.items(), strict=True):
        both = balances(state.physics, wide, problem.links, state.columns)
        for (kind, block), kept in zip(both.items(), (angles, loads), strict=True):
            parts = block.labels[kept], block.rows.take(kept), block.lower[kept], block.upper[kept]
            constraints[f"{name}.{kind}"] = Constraints(*parts)
        block = thermal_limits(problem.net, state.physics, branches[branches != branch])
        labels = [(*label, int(grid.branch_rows[branch] + 1)) for label in block.labels]
        limits.append(replace(block, labels=labels, rows=block.rows.moved(state.columns, size)))
    constraints["security"] = Constraints(
        [label for block in limits for label in block.labels],
        stack([block.rows for block in limits]),
        *(
            np.concatenate([getattr(b, part) for b in limits])
            for part in ("lower", "upper", "rating")
        ),
    )
    program = replace(wide, constraints=constraints)
    return replace(problem, program=program, outages=tuple(states.values()))


def with_all_outages(problem: AcProblem, contingencies: Contingencies) -> AcProblem:
    """Every rating after each named outage that splits nothing."""
    if not len(branches := outage_branches(problem.net, contingencies)):
        return problem
    return with_outages(problem, dict.fromkeys(branches.tolist(), problem.rated))
