"""The exact slopes of limits after an outage, by a dispatch's controls and by the loads."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._flow.sensitivity import Roles, Sensitivity
from ..._outages.flows import State
from ...models._ac_problem import AcProblem
from ...solvers.arrays import Bools, Floats, Sparse, largest, sparse
from ...solvers.calculus import Rows, stack
from .rows import Case, device_rows


class Slopes(NamedTuple):
    """One function in each row: by the problem's variables, by corrective moves, and by loads."""

    by_variable: Floats
    by_move: Floats
    by_load: Floats


class Controls:
    """A power flow holds the setpoints, taps, shunts and devices' powers, and finds the rest."""

    def __init__(self, problem: AcProblem) -> None:
        self._problem, program, net = problem, problem.program, problem.net
        self._sensitivity, shed = Sensitivity(problem.physics), problem.shedding
        self.real = device_rows(net, problem.links, program, shed.devices)[0]
        values = np.append(np.ones(len(net._grid.gen_rows)), shed.drawn.imag / shed.drawn.real)
        places = (
            np.append(net._grid.gen_rows, shed.devices),
            np.append(program.columns("qg"), program.columns("shed")),
        )
        self._reactive = sparse(values, *places, self.real.shape)
        self.count, self.state = (
            self._sensitivity.count,
            self._sensitivity.state.widened(program.size),
        )
        ends = self.state.take(np.arange(len(problem.physics.own))).times(-1.0)
        shunts = sp.csr_array((len(net._wiring.shunt_nodes), program.size))
        # The terminals' real powers, but for constants, and the dearest price of one per unit.
        self.terminals = stack([ends, Rows(self.real), Rows(shunts)])
        self.slope = (
            largest(program.objective.gradient(program.vector("value"), np.ones(1))[0]) or 1.0
        )

    def before(self, x: Floats, weights: Sparse) -> Slopes:
        """Of functions of the base state, as `Sensitivity` takes them.

        A last row, here and `after`, is what the slack buses must give beyond their schedule.
        """
        physics, wiring = self._problem.physics, self._problem.net._wiring
        direct, by_injection = (
            _summed(part, weights.shape[0])
            for part in self._sensitivity.of(x[: physics.size], weights)
        )
        real, reactive = np.split(by_injection, 2, axis=1)
        places = wiring.node_places[wiring.nodes]
        by_variable = self._by_variable(direct, real[:, places], reactive[:, places])
        return Slopes(by_variable, np.zeros((len(real), len(physics.grid.gen_bus))), -real)

    def after(self, x: Floats, case: Case, state: State, weights: Sparse, is_held: Bools) -> Slopes:
        """Of functions of the state after an outage that keeps the buses."""
        physics, linear, count = self._problem.physics, case.linear, weights.shape[0]
        grid, voltages = physics.grid, state.x
        holds = grid.at_buses(1.0 * (grid.gen_controls & linear.is_running)) > 0
        if state.flow:
            places = state.flow.network._grid.bus_places[grid.bus_rows]
            voltages = state.x.reshape(2, -1)[:, places].ravel()
        roles = Roles(linear.outage.branches, holds, linear.is_slack, linear.homes < 0)
        whole = np.append(voltages, x[2 * grid.buses : physics.size])
        direct, by_injection = self._sensitivity.of(whole, weights, roles)
        # What the slack buses would give more is shared out, until they give no more.
        shares = np.bincount(linear.gen_bus % grid.buses, linear.shares(~is_held), grid.buses)
        for k, slack in enumerate(np.flatnonzero(linear.is_slack), count):
            pulls = by_injection[:, : grid.buses] @ (shares * (grid.island == grid.island[slack]))
            for part in (direct, by_injection) if abs(pulls[k]) > 0.1 else ():
                part[:count] -= np.outer(pulls[:count] / pulls[k], part[k])
        direct, by_injection = _summed(direct, count), _summed(by_injection, count)
        (real, reactive), buses = np.split(by_injection, 2, axis=1), linear.device_buses
        by_device = real[:, buses] * (buses >= 0)
        direct[:, : 2 * grid.buses] *= np.append(holds, linear.is_slack)
        by_variable = self._by_variable(direct, by_device, reactive[:, buses] * (buses >= 0))
        return Slopes(by_variable, by_device[:, grid.gen_rows], -real)

    def _by_variable(self, direct: Floats, real: Floats, reactive: Floats) -> Floats:
        out = (self.real.T @ real.T + self._reactive.T @ reactive.T).T
        out[:, : direct.shape[1]] += direct
        return out


def _summed(rows: Floats, first: int) -> Floats:
    return np.vstack([rows[:first], rows[first:].sum(axis=0)])
