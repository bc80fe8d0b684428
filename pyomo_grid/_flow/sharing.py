"""A distributed slack: every running generator moves by the same share of its Pmax."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._errors import unwarned
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Floats, largest, selection
from ..solvers.status import Status

SLACKS = ("single", "distributed")
_UNLIMITED = 1e9  # MW; such a unit takes nearly all, as an external grid does
_ROUNDS = 30


class Sharing:
    """In per unit. Arrays have a row for each running generator, and a column for each flow."""

    def __init__(self, net: Network) -> None:
        grid = net._grid
        limits = np.clip(net.gen[grid.gen_rows][:, [c.PMIN, c.PMAX]].T, -_UNLIMITED, _UNLIMITED)
        self.low, self.high = limits[:, :, None] / net.base_mva
        self.weights = np.maximum(self.high, 0.0)
        self._members = selection(grid.island[grid.gen_bus], len(grid.reference)).T.tocsr()

    def moves(
        self, amounts: Floats, outputs: Floats, is_running: Any = True, members: Any = None
    ) -> Floats:
        """Those that add up to each island's amount, as far as the units' limits allow.

        `members` has each island's generators in a row, where they are not the case's.
        """
        moves, running = (
            np.zeros(outputs.shape),
            self.weights * np.broadcast_to(is_running, outputs.shape),
        )
        members = self._members if members is None else members
        for mine, amount in zip(
            np.split(members.indices, members.indptr[1:-1]), amounts, strict=True
        ):
            weights, now = running[mine], outputs[mine]
            room = np.where(amount > 0, self.high[mine] - now, now - self.low[mine])
            room = np.maximum(room, 0.0) * (weights > 0)
            order = np.argsort(room / np.where(weights > 0, weights, 1.0), axis=0)
            full, rest = (np.take_along_axis(a, order, axis=0) for a in (room, weights))
            # With the first k units at their limits, the others share what is left.
            before = np.vstack([0 * amount, np.cumsum(full, axis=0)])[:-1]
            rest = np.cumsum(rest[::-1], axis=0)[::-1]
            share = ((np.abs(amount) - before) / np.where(rest > 0, rest, np.inf)).max(
                axis=0, initial=0
            )
            moves[mine] = np.sign(amount) * np.minimum(share * weights, room)
        return moves


def with_one_slack(net: Network) -> Network:
    """Of an island's several slack buses, only the first holds its angle."""
    grid = net._grid
    others = np.setdiff1d(np.flatnonzero(grid.is_slack), grid.reference)
    if not len(others):
        return net
    bus = net.bus.copy()
    bus[np.isin(grid.bus_places, others) & (bus[:, c.BUS_TYPE] == c.REF), c.BUS_TYPE] = c.PV
    return net.replace(bus=bus, origin=net.origin)


def with_state(net: Network, vm: Floats, va: Floats, outputs: Floats | None = None) -> Network:
    """With voltages to start from, by live bus, and real outputs in per unit. Setpoints stay."""
    grid, bus, gen = net._grid, net.bus.copy(), net.gen.copy()
    rows = np.flatnonzero(grid.bus_places >= 0)
    bus[rows, c.VA] = np.degrees(va)[grid.bus_places[rows]]
    # A stored voltage at a generator tells the controls whose setpoint holds.
    rows = rows[~grid.holds_voltage[grid.bus_places[rows]]]
    bus[rows, c.VM] = vm[grid.bus_places[rows]]
    if outputs is not None:
        gen[grid.gen_rows, c.PG] = outputs * net.base_mva
    with unwarned():
        return net.replace(bus=bus, gen=gen, origin=net.origin)


def shared_flow(
    net: Network, solve: Callable[[Network, Any], Any], tolerance: float, near: Any
) -> Any:
    """The flow by `solve` in which the slack buses give only their share, and what no unit can."""
    net = with_one_slack(net)
    grid, sharing = net._grid, Sharing(net)
    given = net.gen[grid.gen_rows, c.PG] / net.base_mva
    islands = grid.island[grid.gen_bus]

    def by_island(values: Floats, at: Any) -> Floats:
        return np.bincount(at, values, len(grid.reference))

    vm = np.where(grid.case_vm > 0, grid.case_vm, 1.0)
    drawn = grid.load_at(vm).real + grid.shunt.real * vm**2
    amounts, last = by_island(drawn, grid.island) - by_island(given, islands), None
    for _ in range(_ROUNDS):
        gen = net.gen.copy()
        gen[grid.gen_rows, c.PG] += (
            sharing.moves(amounts[:, None], given[:, None])[:, 0] * net.base_mva
        )
        with unwarned() if last else nullcontext():
            flow = near = solve(net.replace(gen=gen, origin=net.origin), near)
        if not flow.converged:
            return flow
        missing = by_island(flow._state.outputs.real - given, islands) - amounts
        if largest(missing) <= 10 * tolerance * grid.power_unit:
            return flow
        # The secant's slope is 1 but for the change of losses.
        slope = np.ones(len(amounts))
        if last is not None:
            np.divide(last[1] - missing, amounts - last[0], out=slope, where=amounts != last[0])
        amounts, last = amounts + missing / np.clip(slope, 0.3, 3.0), (amounts, missing)
    status = f"the slack was not shared out after {_ROUNDS} rounds"
    return flow._with(converged=False, status=status, termination=Status.STALLED)
