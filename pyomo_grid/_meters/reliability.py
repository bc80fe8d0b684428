"""External reliability: how far one undetected error could move each flow and each voltage.

A reading's largest undetected error is the bar, in sigmas, over the root of its redundancy. The
readings are dealt into a few groups, and each group's errors are made together in one solve. An
error acts near its meter, so the largest change over the groups is nearly that over the readings.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._network.physics import Physics
from .._network.results import Voltages, spread
from ..solvers.arrays import Bools, Floats, Ints
from ..solvers.calculus import Rows
from ..solvers.linalg import GainSystem
from .kinds import IS_CARRIED
from .leverage import finite_weights
from .measurements import Meters

_FLOOR, _SHARE = 0.1, 0.05  # of the usual power and of a flow: together, what an error may move it
_VOLTAGE = 0.025  # per unit: the same for a bus's voltage
_GROUPS, _GUESS_GROUPS = 64, 4
_TRACE = 1e-3  # of a usual weight, for a row that is left out, in case the state hangs on it


class Verdict(NamedTuple):
    """By live branch and bus: what an unchecked quantity rests on, or "" for a checked one."""

    branches: np.ndarray
    buses: np.ndarray
    excess: Floats  # how many times its allowance each flow could move


@dataclass(frozen=True, eq=False)
class Reliability:
    """Holds a fit's arrays, and does its work when it is first asked."""

    meters: Meters
    function: Rows | None  # of the polar state, if the fit had it
    unknown: Ints  # branches
    state: Voltages
    parameters: Floats
    free: Ints
    is_used: Bools  # the real readings in the fit, which are the first of `meters`
    forecast: Any  # 1 / spread for each row
    bar: float
    doubted: list[int]  # rows of the case whose correction has an equally good rival

    @cached_property
    def verdict(self) -> Verdict:
        meters, grid = self.meters, self.meters.grid
        physics = Physics(grid, unknown=self.unknown)
        x = np.append(physics.state(*self.state), self.parameters)
        function, free = self.function or meters.function(physics), self.free[self.free < len(x)]
        # The scans of a series share one pattern. It is taken out while in use, for threads.
        system = GainSystem.of(function, x, free, None, meters.net._kept.pop("reliability", None))
        point = system.function.at(x[system.function.free])
        is_used = np.pad(self.is_used, (0, len(meters) - len(self.is_used)))
        usual = np.where(IS_CARRIED[meters.table.kind], meters._usual_power_sigma, 0.004)
        weight = finite_weights(np.where(is_used, np.minimum(meters.weight, 1e3 / usual), 0.0))
        guess = np.maximum(self.forecast, _TRACE / usual * (meters.is_read & ~is_used))
        guess *= ~is_used | (self.forecast > 0)
        redundancy = 1 - weight**2 * system.variances(point, weight**2 + guess**2)[1]
        system.refactor(point, weight**2 + guess**2)
        # No error goes unseen that the network could not carry.
        most = np.minimum(
            meters.most_carried, np.where(IS_CARRIED[meters.table.kind], 10 * grid.power_unit, 0.7)
        )
        error = np.minimum(
            self.bar / weight / np.sqrt(np.maximum(redundancy, 1e-12)),
            np.maximum(most, self.bar / weight),
        )
        pulls = np.where(is_used & (meters.sigma > 0), weight**2 * error, 0.0), 3 * guess

        count, v = grid.branches, self.state.vm * np.exp(1j * self.state.va)
        own, other = (
            y[:count] * v[at]
            for y, at in ((physics.y_own, grid.start), (physics.y_other, grid.end))
        )
        own, other = v[grid.start] * own.conj(), v[grid.start] * other.conj()
        allowed = _FLOOR * grid.power_unit + _SHARE * np.abs(own + other)
        flows, volts = np.zeros((2, count)), np.zeros((2, grid.buses))
        random, step = np.random.default_rng(0), np.zeros(len(x))
        for k, (pull, groups) in enumerate(zip(pulls, (_GROUPS, _GUESS_GROUPS), strict=True)):
            rows = random.permutation(np.flatnonzero(pull))
            signs = random.choice([-1.0, 1.0], len(pull))
            for group in range(min(groups, len(rows))):
                some, mine = np.zeros(len(pull)), rows[group::groups]
                some[mine] = pull[mine] * signs[mine]
                step[system.function.free] = system.factor.solve(point.pull(some))
                d_vm, d_va = step[: 2 * grid.buses].reshape(2, -1)
                change = d_vm / self.state.vm + 1j * d_va  # of each voltage, relative to itself
                near, far = change[grid.start], change[grid.end]
                moved = 2 * near.real * own + (near + far.conj()) * other
                np.maximum(flows[k], np.abs(moved) / allowed, out=flows[k])
                np.maximum(volts[k], np.abs(d_vm) / _VOLTAGE, out=volts[k])
        meters.net._kept["reliability"] = system
        for ends in (grid.start, grid.end):
            for at_buses, on_branches in zip(volts, flows, strict=True):
                np.maximum.at(at_buses, ends, on_branches)
        branches, buses = (
            np.select([~(sizes[1] <= 1), ~(sizes[0] <= 1)], ["forecast", "one reading"], "").astype(
                object
            )
            for sizes in (flows, volts)
        )
        return Verdict(branches, buses, flows.max(axis=0))

    def columns(self, table: str) -> dict[str, Any]:
        """`checked` and `rests_on` for the rows of the case. What is dead is not in doubt."""
        net, grid = self.meters.net, self.meters.grid
        with np.errstate(all="ignore"):
            buses = np.append(self.verdict.buses, "")
        if table == "buses":
            rests_on = buses[grid.bus_places]
        else:
            rests_on = spread(
                self.verdict.branches, grid.branch_rows, len(net.branch), np.array("", object)
            )
            rests_on[grid.link_rows] = buses[
                grid.bus_places[net._rows_of(net.branch[grid.link_rows, 0])]
            ]
            rests_on[self.doubted] = "a choice of model"
        return {"checked": rests_on == "", "rests_on": rests_on}

    def mending(self) -> pd.DataFrame:
        """Flow meters for the unchecked branches, the least sure first: a check needs two."""
        meters, grid = self.meters, self.meters.grid
        with np.errstate(all="ignore"):
            branches, _, excess = self.verdict
        is_used = np.pad(self.is_used, (0, len(meters) - len(self.is_used)))
        unchecked = np.flatnonzero(branches != "")
        unchecked = unchecked[np.argsort(-excess[unchecked], kind="stable")]
        kinds, sides = np.array(["p_flow", "q_flow"], object), np.array(["from", "to"], object)
        lacks = np.array(
            [
                np.bincount(
                    meters.site[meters.of_kind(kind) & is_used], minlength=2 * grid.branches
                )
                == 0
                for kind in kinds
            ]
        ).reshape(2, 2, -1)[:, :, unchecked]
        at, side, kind = np.nonzero(lacks.T)
        return pd.DataFrame(
            {
                "type": kinds[kind],
                "branch": grid.branch_rows[unchecked[at]] + 1,
                "side": sides[side],
            }
        )
