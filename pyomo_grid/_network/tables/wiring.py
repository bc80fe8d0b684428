"""Inside a grid's buses: nodes, the links of no impedance between them, and what hangs there."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...solvers.arrays import Floats, Ints, Sparse, selection
from . import columns as c
from .equipment import GENERATING
from .following import ROUNDING
from .grid import OCCUPIED, SOURCES, components, own_table

_LEAST_SIZE = 1e-4  # of the usual power: a device at 0 still takes a part of a mismatch
_TRUST = 1e9  # of a reading, beside a schedule


class Shares(NamedTuple):
    """Complex MVA: what each device gives, and what each link carries from its first node."""

    devices: Any
    links: Any


class Wiring:
    """Devices are the generators, the loads, and for each bus row whatever else it may draw.

    Links are the branches of no impedance, then the switches. Powers are in MVA.
    """

    def __init__(self, net: Any) -> None:
        self.net, self.equipment, grid = net, net._equipment, net._grid
        equipment = self.equipment
        self.node_rows = net._rows_of(equipment.nodes["bus"].to_numpy())
        self.node_places = np.append(grid.bus_places, -1)[self.node_rows]
        self.homes = equipment.buses["node"].to_numpy()
        ends = equipment.branches[["from_node", "to_node"]].to_numpy()
        self.end_nodes = ends[grid.branch_rows].T.ravel()
        switches = equipment.switches
        self.link_nodes = np.vstack([ends[grid.link_rows], switches[["from_node", "to_node"]]]).T
        self.is_closed = np.append(
            ~equipment.branches["tie"].to_numpy()[grid.link_rows], switches["closed"]
        )
        self.is_closed &= (self.node_places[self.link_nodes] >= 0).all(axis=0)
        self._place_devices()
        self._place_shunts()

    def link_of_switch(self, rows: Any) -> Any:
        return len(self.net._grid.link_rows) + rows

    def device_of_load(self, rows: Any) -> Any:
        return len(self.net.gen) + rows

    def _place_devices(self) -> None:
        net, loads, count = self.net, self.equipment.loads, len(self.net.bus)
        self.nodes = np.concatenate([self.equipment.generators["node"], loads["node"], self.homes])
        self.rows = self.node_rows[self.nodes]
        self.rows[-count:] = np.arange(count)
        on = np.concatenate(
            [net.gen[:, c.GEN_STATUS] > 0, loads["in_service"], np.ones(count, bool)]
        )
        self.is_live = on & (self.rows >= 0) & (net.bus[self.rows, c.BUS_TYPE] != c.ISOLATED)
        self.is_live &= self.node_places[self.nodes] >= 0
        span = slice(len(net.gen), -count)
        drawn = (loads["p"] + 1j * loads["q"]).to_numpy() * self.is_live[span]
        rest, sources = net.bus[:, c.PD] + 1j * net.bus[:, c.QD], own_table(net, SOURCES)
        np.subtract.at(rest, net._rows_of(sources[:, 0]), sources[:, 1] + 1j * sources[:, 2])
        np.subtract.at(rest, self.rows[span], drawn)
        self.schedule = np.concatenate([net.gen[:, c.PG] + 1j * net.gen[:, c.QG], -drawn, -rest])
        self.schedule *= self.is_live
        self.own_sign = np.ones(len(self.nodes))
        self.own_sign[span] = np.where(loads["kind"].isin(GENERATING), 1.0, -1.0)
        # Without a list of its equipment, an empty bus may still have some.
        is_empty = np.bincount(self.rows[:-count][self.is_live[:-count]], minlength=count) == 0
        occupied = np.isin(net.bus_numbers, own_table(net, OCCUPIED))
        self.is_real = self.is_live.copy()
        self.is_real[-count:] &= (np.abs(rest) > 2 * ROUNDING) | (
            is_empty & (occupied | (net.equipment is None))
        )

    def _place_shunts(self) -> None:
        """Named shunts, then what is left of each live bus's. `drawn` is at 1 per unit."""
        grid, shunts = self.net._grid, self.equipment.shunts
        nodes = shunts["node"].to_numpy()
        places = self.node_places[nodes]
        drawn = (shunts["g"] - 1j * shunts["b"]).to_numpy() * (
            shunts["in_service"].to_numpy() & (places >= 0)
        )
        rows = np.flatnonzero(self.net._is_live_bus)
        rest = self.net.bus[:, c.GS] - 1j * self.net.bus[:, c.BS]
        np.subtract.at(rest, self.node_rows[nodes], drawn)
        # The charging of links, which the grid has put at their bus.
        left = grid.shunt.conj() * grid.base_mva
        np.subtract.at(left, np.append(places, grid.bus_places[rows]), np.append(drawn, rest[rows]))
        rest[grid.bus_rows] += left
        self.shunt_nodes = np.append(nodes, self.homes[rows])
        self.shunt_drawn = np.append(drawn, np.where(np.abs(rest[rows]) > 1e-9, rest[rows], 0.0))

    def at(self, vm: Floats) -> Any:
        """The devices' schedule at these voltages."""
        loads, out = self.equipment.loads, self.schedule.copy()
        span = slice(len(self.net.gen), len(self.net.gen) + len(loads))
        v = np.append(vm, 1.0)[self.node_places[self.nodes[span]]]
        change = (loads["ip"] + 1j * loads["iq"]) * (v - 1) + (loads["yp"] + 1j * loads["yq"]) * (
            v**2 - 1
        )
        out[span] -= change.to_numpy() * self.is_live[span]
        return out

    def shunt_powers(self, vm: Floats) -> Any:
        return self.shunt_drawn * np.append(vm, 0.0)[self.node_places[self.shunt_nodes]] ** 2

    @cached_property
    def _carrying(self) -> tuple[Sparse, Sparse, Ints]:
        """Links' incidence, their flows from a level at each node, and a label for each group."""
        (a, b), size, grid = self.link_nodes, len(self.node_rows), self.net._grid
        closed = self.is_closed * 1.0
        incidence = selection(a, size, closed) - selection(b, size, closed)
        # Around a loop, power divides as the impedances say, and those of 0 count as equal.
        sizes = np.hypot(*self.net.branch[grid.link_rows][:, [c.BR_R, c.BR_X]].T)
        sizes = np.pad(sizes, (0, len(a) - len(sizes))) / (sizes.max(initial=0.0) or 1.0)
        label = components(size, a[self.is_closed], b[self.is_closed])
        moving = np.delete(np.arange(size), np.unique(label, return_index=True)[1])
        flows = sp.diags_array(1 / np.maximum(sizes, 1e-4)) @ incidence
        return incidence, flows.tocsr()[:, moving], label

    def shares(
        self,
        vm: Floats,
        flows: Any,
        schedule: Any,
        known: list[tuple[Sparse, Floats]] | None = None,
    ) -> Shares:
        """Powers that balance each node, given the `flows` into the branch ends.

        `known` has, for real and for reactive power, rows over the devices and links and their
        values. The devices that those leave free stay as near their `schedule` as they can.
        """
        from scipy.sparse.linalg import splu

        incidence, carried, label = self._carrying
        size, count = len(self.node_rows), len(self.nodes)
        leaving = np.zeros(size, complex)
        np.add.at(
            leaving,
            np.append(self.end_nodes, self.shunt_nodes),
            np.append(flows, self.shunt_powers(vm)),
        )
        live = np.flatnonzero(np.isin(label, label[self.nodes[self.is_live]]))
        idle = np.flatnonzero(
            ~np.isin(np.arange(carried.shape[1]), (incidence.T @ carried)[live].indices)
        )
        balance = sp.hstack(
            [selection(self.nodes, size, self.is_live).T, -incidence.T @ carried], "csr"
        )[live]

        def solved(k: int, wanted: Floats, give: Floats) -> Floats:
            stiffness = np.append(1 / give, np.zeros(carried.shape[1]))
            stiffness[count + idle] = 1.0
            matrix, pull = sp.diags_array(stiffness), np.zeros(len(stiffness))
            pull[:count] = wanted / give
            if known and known[k][0].shape[0]:
                rows = known[k][0] @ sp.block_diag([sp.eye_array(count), carried])
                matrix, pull = matrix + _TRUST * rows.T @ rows, pull + _TRUST * rows.T @ known[k][1]
            whole = sp.block_array([[matrix, balance.T], [balance, None]], format="csc")
            lu, rhs = splu(whole), np.append(pull, (leaving.real, leaving.imag)[k][live])
            x = lu.solve(rhs)
            return (x + lu.solve(rhs - whole @ x))[: len(stiffness)]

        parts, gen = [], self.net.gen
        has_mate = np.bincount(label[self.nodes[: len(gen)]], self.is_live[: len(gen)]) > 1
        for k, limits in enumerate(([c.PMIN, c.PMAX], [c.QMIN, c.QMAX])):
            wanted = (schedule.real, schedule.imag)[k].copy()
            give = np.abs(wanted) / self.net._usual_mva + _LEAST_SIZE
            give = np.where(self.is_real, give, 1e-10)
            low, high = np.sort(np.column_stack([gen[:, limits], wanted[: len(gen)]]))[:, ::2].T
            is_free = has_mate[label[self.nodes[: len(gen)]]] & self.is_live[: len(gen)]
            # A unit that would pass its limit stays there, and those beside it take the rest.
            while True:
                x = solved(k, wanted, give)
                within = np.clip(x[: len(gen)], low, high)
                if not len(
                    over := np.flatnonzero(is_free & (np.abs(within - x[: len(gen)]) > 1e-6))
                ):
                    break
                wanted[over], give[over], is_free[over] = within[over], give[over] * 1e-7, False
            parts.append(x)
        found = parts[0] + 1j * parts[1]
        return Shares(found[:count] * self.is_live, carried @ found[count:])
