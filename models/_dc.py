"""MATPOWER's DC dispatch, with outage constraints from line outage distribution factors."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._flow.flow import case_outputs, require_generators
from .._network.tables import columns as c
from .._network.tables.case import Network, expect_network
from .._network.tables.unused import warn_of_unused_limits
from .._outages.factors import Factors, susceptances
from ..solvers.arrays import Floats, Ints, scaled, sparse, without_round_off
from ..solvers.calculus import Rows
from ._ac_problem import angle_limits, limits_of, ratings
from ._costs import Costs
from ._editable import editable_model
from ._links import DcLinks
from ._outages import Contingencies, outage_branches
from ._program import Constraints, Program, Variables
from ._shedding import Shedding


def dc_opf(net: Network, *, contingencies: Contingencies = None) -> Any:
    """Least generation cost in the DC model.

    `contingencies` is "all" or branch rows. The limits after each outage are all written out in
    `security`, so this suits small cases; `dispatch` adds them only as they are violated.
    """
    expect_network(net)
    problem = DcProblem(net)
    return editable_model(problem, problem.costs.added_to(problem.secured(contingencies)))


class DcProblem:
    def __init__(self, net: Network, shed_price: float | None = None) -> None:
        require_generators(net)
        warn_of_unused_limits(net)
        self.net, self.grid = net, net._grid
        susceptance = susceptances(net)
        self.by_angles = scaled(self.grid.incidence(), susceptance)
        self.by_shifts = -susceptance * self.grid.shift
        self.ratings = ratings(net)
        self.rated = np.flatnonzero(np.isfinite(self.ratings))
        self.costs, self.links = Costs.of(net, reactive=False), DcLinks.of(net, moves=True)
        self.shedding = Shedding.of(net, shed_price, by_voltage=False)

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

    def secured(self, contingencies: Contingencies) -> Program:
        """With a limit on each rated branch once it takes its share of each lost one's flow."""
        program, numbers = self.network_program, self.grid.branch_rows + 1
        if not len(outages := outage_branches(self.net, contingencies)):
            return program
        factors = Factors(self.net).lodf(outages)[self.rated].T
        k, j = np.nonzero((np.abs(factors) > 1e-9) & (outages[:, None] != self.rated))
        lost, watched, shares = outages[k], self.rated[j], factors[k, j]
        rows = self.by_angles[watched] + scaled(self.by_angles[lost], shares)
        rows = without_round_off(rows)
        labels = list(zip(numbers[watched].tolist(), numbers[lost].tolist(), strict=True))
        limits = self._flow_limits(
            labels, rows, self.by_shifts[watched] + shares * self.by_shifts[lost], watched
        )
        return replace(program, constraints=program.constraints | {"security": limits})

    def _flow_limits(
        self, labels: Any, matrix: Any, constant: Floats, branches: Ints
    ) -> Constraints:
        rows = Rows(matrix).widened(
            self.grid.buses + len(self.grid.gen_rows) + len(self.links.rows)
        )
        rating = self.ratings[branches]
        return Constraints(labels, rows, -rating - constant, rating - constant)
