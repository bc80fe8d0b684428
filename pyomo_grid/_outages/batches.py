"""The outages that keep the buses and the slack, solved together on the base case's factors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._flow.api import Rules
from .._flow.flow import case_outputs, case_state
from .._flow.reactive import SLIGHT, limited_setpoints, switched
from .._flow.sharing import Sharing
from .._network.physics.ac import Physics
from .._network.tables import columns as c
from ..solvers.arrays import Bools, Floats, Ints, selection
from .base import BaseCase, q_excess, slack_outputs
from .compensation import Changes, Compensated
from .monitor import Seen
from .outage import Outage, lost_draws

_ROUNDS = 15  # of meeting and leaving reactive limits; a flow that needs more gets Newton's method
_COLLAPSING = 0.7  # per unit; below it, only Newton's method is trusted to find the upper solution
_ROUGH = 1e-4  # of the usual power: close enough to tell most generators that pass a limit


class Batch(NamedTuple):
    """`x` has NaN for a flow that was not solved. `beyond_q` is by live bus, in per unit."""

    x: Floats
    outputs: Floats
    seen: Seen
    beyond_q: Floats


class _Lost(NamedTuple):
    changes: Changes  # without the regulating generators' reactive power
    is_running: Bools
    outputs: Floats


class Batches:
    def __init__(self, base: BaseCase, rules: Rules, count: int) -> None:
        self._base, self._rules, net = base, rules, base.net
        self._physics = physics = Physics(grid := net._grid)
        self._at_buses = selection(grid.gen_bus, grid.buses).T.tocsr()
        self._given = case_outputs(net)
        self._sharing = Sharing(net) if rules.slack == "distributed" else None
        # Arrays of reactive limits have a row for each of these buses.
        self._plants = np.flatnonzero(grid.holds_voltage)
        self._at_plants = (self._at_buses @ sp.diags_array(grid.gen_controls * 1.0))[self._plants]
        self._ranges = net.gen[grid.gen_rows][:, [c.QMIN, c.QMAX]].T[:, :, None] / net.base_mva
        svc = net._equipment.generators["svc"].to_numpy()[grid.gen_rows] if net.equipment else False
        self._is_svc = np.broadcast_to(svc, len(grid.gen_rows))
        setpoints = limited_setpoints(net) if rules.q_limits else case_state(net)
        self._setpoints = setpoints[self._plants, None]
        at_limit = np.zeros(grid.buses, int) if base.at_limit is None else base.at_limit
        holds, self._at_limit = grid.holds_voltage & (at_limit == 0), at_limit[self._plants, None]
        self._solver = Compensated(physics, base.x, holds, self._shares(), count)
        self._x = np.pad(base.x, (0, self._solver.size - len(base.x)))[:, None]
        ends = np.arange(len(physics.own))
        self._currents = sp.csr_array(
            (
                np.append(physics.y_own, physics.y_other),
                (np.tile(ends, 2), np.append(physics.own, physics.other)),
            ),
            (len(ends), grid.buses),
        )
        none = self._lost([None], [None])
        given = self._solver.missing(self._x, none.changes.wanted, none.changes)[self._plants]
        low, high = self._limits(self._x, none.is_running)
        self.beyond_q = np.zeros(grid.buses)
        self.beyond_q[self._plants] = q_excess(given, low, high)[:, 0]

    def takes(self, outage: Outage) -> bool:
        """Not if the buses or the slack change, or the setpoint goes with a lost generator."""
        net, grid = self._base.net, self._physics.grid
        if outage.is_rewired or not outage.keeps_slacks:
            return False
        if not len(rows := outage.contingency.rows("generators")):
            return True
        near = (
            np.isin(net.gen[grid.gen_rows, c.GEN_BUS], net.gen[rows, c.GEN_BUS]) & grid.gen_controls
        )
        setpoints = case_state(net)[grid.gen_bus[near]]
        return bool((net.gen[grid.gen_rows[near], c.VG] == setpoints).all())

    def __call__(self, outages: Sequence[Outage], moves: Sequence[Any], tolerance: float) -> Batch:
        """`moves` are each flow's changes of the real outputs, or None."""
        n, count, lost = self._physics.n, len(outages), self._lost(outages, moves)
        x, at_limit = np.repeat(self._x, count, axis=1), np.repeat(self._at_limit, count, axis=1)
        regulates = (self._at_plants @ lost.is_running > 0) & ~lost.changes.is_dead[self._plants]
        is_limited = regulates & ~self._physics.grid.is_slack[self._plants, None]
        at_limit *= is_limited
        is_open, releases = np.ones(count, bool), np.zeros(at_limit.shape, int)
        limits, is_rough = self._limits(x, lost.is_running), self._rules.q_limits
        for _ in range(_ROUNDS):
            changes = self._held(lost.changes, regulates, at_limit, limits)
            x[self._plants] = np.where(
                changes.holds[self._plants], self._setpoints, x[self._plants]
            )
            open_ = np.flatnonzero(is_open)
            x[:, open_] = self._solver.solve(
                np.compress(is_open, x, axis=1),
                changes.among(is_open),
                lambda amounts, flows, open_=open_: (
                    self._at_buses @ self._shared(amounts, lost, open_[flows])
                ),  # type: ignore[misc]
                max(tolerance, _ROUGH * is_rough),
            )
            outputs = lost.outputs + self._shared(x[2 * n :], lost, np.arange(count))
            wanted = (
                lost.changes.wanted + self._at_buses @ (outputs - lost.outputs)
                if self._sharing
                else lost.changes.wanted
            )
            missing = self._solver.missing(x, wanted, changes)
            given, before, used = missing[self._plants], at_limit, limits
            if not self._rules.q_limits:
                break
            limits, slight = (
                self._limits(x, lost.is_running),
                SLIGHT * self._physics.grid.power_unit,
            )
            called = self._setpoints - x[self._plants]
            at_limit = switched(
                before, releases, is_limited & (before == 0), given, limits, called, slight
            )
            drift = np.where(before > 0, limits[1] - used[1], limits[0] - used[0])
            is_open = ((at_limit != before) | ((before != 0) & (np.abs(drift) > slight))).any(
                axis=0
            )
            if is_rough:
                is_open, is_rough = np.isfinite(x[0]), False
            if not is_open.any():
                break
        else:
            x[:, is_open] = np.nan
        beyond = np.zeros((n, count))
        beyond[self._plants] = np.where(regulates, q_excess(given, *limits), 0.0)
        grid = self._physics.grid
        at_slack = lost.is_running & grid.is_slack[grid.gen_bus, None]
        each = missing[n + grid.gen_bus] / np.maximum(self._at_buses @ at_slack, 1)[grid.gen_bus]
        outputs = outputs * lost.is_running + at_slack * each
        real = self._at_buses @ outputs
        return Batch(*self._seen(outages, lost, x, outputs, real), beyond)

    def _shares(self) -> Floats | None:
        """Each bus's part of a small rise of its island's load."""
        if not self._sharing:
            return None
        grid, outputs = self._physics.grid, self._given.real[:, None]
        amounts = np.full((len(grid.reference), 1), 1e-3 * grid.power_unit)
        shares = grid.at_buses(self._sharing.moves(amounts, outputs)[:, 0]) / amounts[0]
        shares[grid.reference] += 1 - np.bincount(grid.island, shares)
        return shares

    def _shared(self, amounts: Floats, lost: _Lost, flows: Ints) -> Any:
        """The generators' moves. A running one at the slack bus takes what no unit can."""
        if not self._sharing:
            return 0.0
        grid = self._physics.grid
        moves = self._sharing.moves(amounts, lost.outputs[:, flows], lost.is_running[:, flows])
        islands, at_slack = (
            grid.island[grid.gen_bus],
            lost.is_running[:, flows] & grid.is_slack[grid.gen_bus, None],
        )
        for island, amount in enumerate(amounts):
            mine = islands == island
            unit = np.argmax(at_slack & mine[:, None], axis=0)
            moves[unit, np.arange(len(flows))] += amount - moves[mine].sum(axis=0)
        return moves

    def _lost(self, outages: Sequence[Any], moves: Sequence[Any]) -> _Lost:
        net, grid, count = self._base.net, self._physics.grid, len(outages)
        is_dead, is_running = (
            np.zeros((grid.buses, count), bool),
            np.ones((len(net.gen), count), bool),
        )
        outputs = np.repeat(self._given.real[:, None], count, axis=1)
        ends, draws = [np.zeros((2, 0), int)], [np.zeros((5, 0), complex)]
        for k, (outage, move) in enumerate(zip(outages, moves, strict=True)):
            if outage is None:
                continue
            is_dead[grid.bus_places[outage.dead], k] = True
            is_running[outage.devices[outage.devices < len(net.gen)], k] = False
            outputs[:, k] += 0.0 if move is None else move
            mine = np.append(outage.branches, grid.branches + outage.branches)
            ends.append(np.array([mine, np.full(len(mine), k)]))
            if (drawn := lost_draws(outage, net)) is not None:
                draws.append(np.vstack([np.full(drawn.shape[1], k), drawn]))
        is_running = is_running[grid.gen_rows]
        outputs *= is_running
        reactive = is_running * np.where(grid.gen_controls, 0.0, self._given.imag)[:, None]
        wanted = self._at_buses @ (outputs + 1j * reactive)
        wanted -= grid.load_at(np.zeros(grid.buses))[:, None]
        flows, buses, constant, *relief = np.hstack(draws)
        relieved, lost_ends = np.array([buses, flows]).real.astype(int), np.hstack(ends)
        np.add.at(wanted, tuple(relieved), constant)
        lost_ends = lost_ends[:, ~is_dead[self._physics.own[lost_ends[0]], lost_ends[1]]]
        changes = Changes(wanted, is_dead, is_dead, lost_ends, relieved, np.array(relief))
        return _Lost(changes, is_running, outputs)

    def _limits(self, x: Floats, is_running: Bools) -> Any:
        """A static compensator's are those of a susceptance."""
        factors = np.where(self._is_svc[:, None], x[self._physics.grid.gen_bus] ** 2, 1.0)
        return tuple(self._at_plants @ np.where(is_running, q * factors, 0.0) for q in self._ranges)

    def _held(self, changes: Changes, regulates: Bools, at_limit: Ints, limits: Any) -> Changes:
        holds, wanted = np.zeros(changes.is_dead.shape, bool), changes.wanted
        holds[self._plants] = regulates & (at_limit == 0)
        if at_limit.any():
            wanted = wanted.copy()
            wanted[self._plants] += 1j * np.select([at_limit < 0, at_limit > 0], limits, 0.0)
        return changes._replace(holds=holds, wanted=wanted)

    def _seen(
        self, outages: Sequence[Outage], lost: _Lost, x: Floats, outputs: Floats, real: Floats
    ) -> tuple[Floats, Floats, Seen]:
        net, grid, own = self._base.net, self._physics.grid, self._physics.own
        vm = np.where(lost.changes.is_dead, np.nan, x[: grid.buses])
        x[:, ~(np.fmin.reduce(vm) > _COLLAPSING)] = np.nan
        voltages = self._solver.phasors(x)
        voltages[lost.changes.is_dead] = np.nan
        flows = self._currents @ voltages
        np.conjugate(flows, out=flows)
        flows *= voltages[own]
        flows[tuple(lost.changes.ends)] = np.nan
        rows, slack = np.arange(len(net.bus)), []
        for k, outage in enumerate(outages):
            found = (
                slack_outputs(net, rows, real[:, k], lost.is_running[:, k])
                if len(outage.devices)
                else np.zeros((3, 0))
            )
            slack.append(found)
        by_row = vm[grid.bus_places]
        by_row[~net._is_live_bus] = np.nan
        return x[: 2 * grid.buses], outputs, Seen(flows, vm[own], by_row, slack)
