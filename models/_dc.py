"""MATPOWER's DC dispatch, with outage constraints from line outage distribution factors."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError
from .._flow.flow import case_outputs, require_generators
from .._network.tables import columns as c
from .._network.tables.case import Network, expect_network
from .._network.tables.unused import warn_of_unused_limits
from ..solvers.arrays import Floats, Ints, scaled, sparse, without_round_off
from ..solvers.calculus import Rows
from ._ac_problem import angle_limits, limits_of, ratings
from ._costs import Costs
from ._links import DcLinks
from ._outages import Contingencies, outage_branches
from ._program import Constraints, Program, Variables

_BLOCK_CELLS = 4_000_000  # distribution factors held at a time


def dc_opf(net: Network, *, contingencies: Contingencies = None) -> Any:
    """Least generation cost in the DC model.

    `contingencies` is "all" or branch rows. The limits after each outage are all written out in
    `security`, so this suits small cases; `dispatch` adds them only as they are violated.
    """
    expect_network(net)
    problem = DcProblem(net)
    program = problem.network_program
    if len(outages := outage_branches(net, contingencies)):
        found = [
            (block[k], problem.rated[j], factors[j, k])
            for block, factors, _ in problem.distribution_factors(outages)
            for j, k in [np.nonzero(np.abs(factors) > 1e-9)]
        ]
        lost, watched, shares = map(np.concatenate, zip(*found, strict=True))
        other = lost != watched
        program = problem.secured(lost[other], watched[other], shares[other])
    return problem.costs.added_to(program).model()


class DcProblem:
    def __init__(self, net: Network) -> None:
        require_generators(net)
        warn_of_unused_limits(net)
        self.net, self.grid = net, net._grid
        reactance = net.branch[self.grid.branch_rows, c.BR_X]
        if not reactance.all():
            row = self.grid.branch_rows[np.argmin(np.abs(reactance))]
            raise InputError(f"{net.origin.at('branch', row)}: the DC model needs x other than 0")
        susceptance = 1 / (reactance * self.grid.tap)
        self.by_angles = scaled(self.grid.incidence(), susceptance)
        self.by_shifts = -susceptance * self.grid.shift
        self.ratings = ratings(net)
        self.rated = np.flatnonzero(np.isfinite(self.ratings))
        self.costs, self.links = Costs.of(net, reactive=False), DcLinks.of(net, moves=True)

    def flows(self, va: Floats) -> Floats:
        return self.by_angles @ va + self.by_shifts

    @cached_property
    def network_program(self) -> Program:
        """Variables va, pg and dc with the balance and the limits, and no objective yet."""
        net, grid = self.net, self.grid
        va = np.where(grid.is_slack, grid.case_va, grid.frame)
        variables = {
            "va": Variables(grid.numbers, va, fixed=grid.is_slack),
            "pg": Variables(
                grid.gen_rows + 1,
                case_outputs(net).real,
                *limits_of(net, "gen", c.PMIN, c.PMAX, net.base_mva),
            ),
        }
        program, sums = (
            Program("dc_opf", variables | self.links.variables),
            grid.incidence().T.tocsr(),
        )
        supply = sparse(-1.0, grid.gen_bus, program.columns("pg"), (grid.buses, program.size))
        linked, scheduled = self.links.supply(program)
        balance = (
            Rows(sums @ self.by_angles).widened(program.size) + Rows(supply) + linked.times(-1.0)
        )
        demand = -(grid.load.real + grid.shunt.real + sums @ self.by_shifts + scheduled)
        rated = self.rated
        limits = self._flow_limits(
            grid.branch_rows[rated] + 1, self.by_angles[rated], self.by_shifts[rated], rated
        )
        return replace(
            program,
            constraints={
                "p_balance": Constraints(grid.numbers, balance, demand, demand),
                "rating": limits,
                "angle_limit": angle_limits(net, program),
            },
        )

    def secured(self, lost: Ints, watched: Ints, shares: Floats) -> Program:
        """With a limit on each `watched` branch once it takes its share of a `lost` one's flow."""
        program, numbers = self.network_program, self.grid.branch_rows + 1
        rows = self.by_angles[watched] + scaled(self.by_angles[lost], shares)
        rows = without_round_off(rows)
        labels = list(zip(numbers[watched].tolist(), numbers[lost].tolist(), strict=True))
        limits = self._flow_limits(
            labels, rows, self.by_shifts[watched] + shares * self.by_shifts[lost], watched
        )
        return replace(program, constraints=program.constraints | {"security": limits})

    def distribution_factors(self, outages: Ints) -> Iterator[tuple[Ints, Floats, Ints]]:
        """In blocks: outages, each rated branch's share of their flows, and outages that split."""
        incidence, free = self.grid.incidence(), self._free
        for block in np.array_split(outages, 1 + len(outages) * self.grid.branches // _BLOCK_CELLS):
            transfers = self.by_angles[:, free] @ self._lu.solve(
                incidence[block][:, free].T.toarray()
            )
            elsewhere = 1 - transfers[block, np.arange(len(block))]
            splits = np.abs(elsewhere) < 1e-8
            transfers[block, np.arange(len(block))] = -elsewhere
            yield (
                block[~splits],
                transfers[self.rated][:, ~splits] / elsewhere[~splits],
                block[splits],
            )

    @cached_property
    def _free(self) -> Ints:
        return np.setdiff1d(np.arange(self.grid.buses), self.grid.reference)

    @cached_property
    def _lu(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu((self.grid.incidence().T @ self.by_angles)[self._free][:, self._free].tocsc())

    def _flow_limits(
        self, labels: Any, matrix: Any, constant: Floats, branches: Ints
    ) -> Constraints:
        rows = Rows(matrix).widened(
            self.grid.buses + len(self.grid.gen_rows) + len(self.links.rows)
        )
        rating = self.ratings[branches]
        return Constraints(labels, rows, -rating - constant, rating - constant)
