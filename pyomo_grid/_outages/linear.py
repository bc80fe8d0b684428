"""An outage in the DC model: how the flows after it follow from the powers before it.

A terminal is a branch end, a device or a shunt, in the order of `Wiring`, and gives its bus some
real power. An outage takes terminals away or moves them, which leaves injections to be carried off.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._flow.sharing import Sharing
from .._network.tables.case import Network
from ..solvers.arrays import Bools, Floats, Ints, Sparse, sparse
from .factors import Factors, FactorsWithout
from .outage import Outage, device_rows, left_by


def terminal_powers(net: Network, flows: Floats, outputs: Floats | float) -> Floats:
    """In per unit, from the `flows` into the live branches' ends and the running units' outputs."""
    wiring = net._wiring
    devices = wiring.schedule.real / net.base_mva
    devices[net._grid.gen_rows] = outputs
    return np.concatenate([-flows, devices, -wiring.shunt_drawn.real / net.base_mva])


class LinearOutage:
    """`grid` is the one that is left, with its buses. Generators and branches are the base's.

    `injections` has what each bus gains from each terminal's power.
    """

    def __init__(
        self, outage: Outage, net: Network, factors: Factors, sharing: Sharing | None
    ) -> None:
        self.outage, self._sharing, base, wiring = outage, sharing, net._grid, net._wiring
        self._base_factors, ends = factors, np.append(base.start, base.end)
        was = np.concatenate(
            [ends, wiring.node_places[np.append(wiring.nodes, wiring.shunt_nodes)]]
        )
        self._left = left = left_by(outage, net) if outage.is_rewired else net
        self.grid = grid = left._grid
        places = grid.bus_places.copy()
        places[outage.dead] = -1
        self.homes, self._branches = places[base.bus_rows], grid.branch_places[base.branch_rows]
        self._branches[outage.branches] = -1
        rows = np.append(wiring.rows, wiring.node_rows[wiring.shunt_nodes])
        if outage.is_rewired:
            shunts = left._rows_of(left._equipment._bus_of(wiring.shunt_nodes))
            rows = np.append(device_rows(net, left), shunts)
        own = np.where(
            self._branches >= 0, [grid.start[self._branches], grid.end[self._branches]], -1
        )
        now = np.append(own, places[rows])
        first_shunt, named = len(ends) + len(wiring.nodes), len(wiring.equipment.shunts)
        rests = named + np.flatnonzero(net._is_live_bus).searchsorted(
            outage.contingency.rows("bus_shunts")
        )
        now[first_shunt + np.append(outage.contingency.rows("shunts"), rests)] = -1
        now[len(ends) + outage.devices] = -1
        if not outage.is_rewired:
            now[: len(ends)][self.homes[ends] < 0] = -1
        self.device_buses = now[len(ends) : first_shunt]
        self.gen_bus = self.device_buses[base.gen_rows]
        self.is_running = self.gen_bus >= 0
        home = np.append(self.homes, -1)[was]
        moved = np.flatnonzero((now != home) & (was >= 0))
        buses, signs = np.append(now[moved], home[moved]), np.repeat([1.0, -1.0], len(moved))
        live = buses >= 0
        self.injections = sparse(
            signs[live], buses[live], np.tile(moved, 2)[live], (grid.buses, len(was))
        )
        self.is_slack = grid.is_slack.copy()
        if not outage.is_rewired:
            self.is_slack[base.bus_places[outage.old_slacks]] = False
            self.is_slack[base.bus_places[outage.new_slacks]] = True
        self._slopes: tuple[bytes, Any] = b"", None  # the last, which the next round asks for again
        self.is_open = (now[: len(ends)].reshape(2, -1) < 0).any(axis=0)

    @property
    def loses_power(self) -> bool:
        """Whether generation or load goes, which the slack must make up within its limits."""
        return bool(len(self.outage.devices))

    @cached_property
    def _factors(self) -> Factors | FactorsWithout:
        if self.outage.is_rewired:
            return Factors(self._left, self._base_factors.is_exact)
        return FactorsWithout(self._base_factors, self.outage.branches, bool(len(self.outage.dead)))

    @cached_property
    def members(self) -> Sparse:
        """Islands by generators."""
        running = np.flatnonzero(self.is_running)
        shape = len(self.grid.reference), len(self.gen_bus)
        return sparse(1.0, self.grid.island[self.gen_bus[running]], running, shape)

    @cached_property
    def surplus(self) -> Sparse:
        """Islands by terminals: the real power that each island has over."""
        grid = self.grid
        return (
            sparse(1.0, grid.island, np.arange(grid.buses), (len(grid.reference), grid.buses))
            @ self.injections
        )

    @cached_property
    def at_slack(self) -> Bools:
        return self.is_running & self.is_slack[self.gen_bus]

    @cached_property
    def takers(self) -> Bools:
        """The generators that make up a loss."""
        return self.at_slack | (
            self.is_running & (self._sharing.weights[:, 0] > 0) if self._sharing else False
        )

    def shares(self, is_free: Bools) -> Floats:
        """Each generator's part of its island's further shortfall, among those that are free."""
        weights = (
            self._sharing.weights[:, 0] * (is_free & self.is_running)
            if self._sharing
            else 0.0 * is_free
        )
        is_left = self.members.T @ (self.members @ weights) == 0
        weights = np.where(is_left, self.at_slack, weights)
        return weights / np.maximum(self.members.T @ (self.members @ weights), 1e-300)

    def answer(self, powers: Floats, outputs: Floats, moves: Floats) -> tuple[Floats, Floats]:
        """The change of the base's flows, and the outputs after. Each state has a column."""
        outputs = (outputs + moves) * self.is_running[:, None]
        short = -(self.surplus @ powers + self.members @ moves)
        taken = np.zeros(outputs.shape)
        if self._sharing:
            taken = self._sharing.moves(short, outputs, self.is_running[:, None], self.members)
        rest = self.members.T @ (short - self.members @ taken)
        taken += self.shares(np.zeros(len(outputs), bool))[:, None] * rest
        injections = self.injections @ powers
        np.add.at(injections, self.gen_bus[self.is_running], (moves + taken)[self.is_running])
        return self._factors.flows(injections)[self._branches], outputs + taken

    def slopes(self, branches: Ints, is_held: Bools) -> tuple[Ints, Floats, Floats]:
        """The terminals that matter, and the slopes of the change of these flows by their powers.

        Then the slopes by each generator's move, while those that are held take no share.
        """
        if (key := branches.tobytes() + is_held.tobytes()) != self._slopes[0]:
            ptdf = self._factors.ptdf(self._branches[branches])
            taken = self.members @ (ptdf[:, self.gen_bus] * self.shares(~is_held)).T
            ptdf = ptdf - taken[self.grid.island].T
            moved = np.unique(self.injections.indices)
            by_terminal = (self.injections[:, moved].T @ ptdf.T).T
            self._slopes = key, (moved, by_terminal, ptdf[:, self.gen_bus] * self.is_running)
        return self._slopes[1]
