"""External reliability: how far one undetected error could move each flow and each voltage.

A reading's largest undetected error is the bar, in sigmas, over the root of its redundancy. The
readings are dealt into a few groups, and each group's errors are made together in one solve. An
error acts near its meter, so the largest change over the groups is nearly that over the readings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._network.physics.ac import Physics
from .._network.results.result import Voltages, spread
from ..solvers.arrays import Bools, Floats, Ints, scatter
from ..solvers.calculus import Rows
from ..solvers.linalg import GainSystem
from .kinds import IS_CARRIED
from .placed import Meters

_FLOOR, _SHARE = 0.1, 0.05  # of the usual power and of a flow: together, what an error may move it
_VOLTAGE = 0.025  # per unit: the same for a bus's voltage
_GROUPS, _PROBES = 64, 12
_NOISE = 3.5  # standard deviations
_CAUSES = ["forecast", "one reading", "noise"]
_TRACE = 1e-3  # of a usual weight, for a forecast or a reading that is left out


def largest_changes(
    moved: Callable[[Floats], Floats], guess: Floats, error: Floats, noise: Floats
) -> Floats:
    """For each cause, the most that its pulls on the readings have `moved` each quantity."""
    random, sizes = np.random.default_rng(0), np.zeros((len(_CAUSES), len(moved(0 * noise))))
    for size, pull, groups in ((sizes[0], guess, _PROBES // 2), (sizes[1], error, _GROUPS)):
        rows = random.permutation(np.flatnonzero(pull))
        pull = pull * random.choice([-1.0, 1.0], len(pull))
        for mine in (rows[group::groups] for group in range(min(groups, len(rows)))):
            np.maximum(size, moved(scatter(mine, pull[mine], len(pull))), out=size)
    draws = (moved(noise * random.choice([-1.0, 1.0], len(noise))) for _ in range(_PROBES))
    sizes[2] = _NOISE * np.sqrt(sum(draw**2 for draw in draws) / _PROBES)
    return sizes


def causes(sizes: Floats) -> np.ndarray:
    """The first cause that could move each quantity by more than its allowance, or ""."""
    return np.select(list(~(sizes <= 1)), _CAUSES, "").astype(object)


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
    has_forecast: Bools | bool
    bar: float
    doubted: list[int]  # rows of the case whose correction is not sure

    @cached_property
    def verdict(self) -> Verdict:
        meters, grid = self.meters, self.meters.grid
        physics = Physics(grid, unknown=self.unknown)
        x = np.append(physics.state(*self.state), self.parameters)
        function, free = self.function or meters.function(physics), self.free[self.free < len(x)]
        # The scans of a series share one pattern. It is taken out while in use, for threads.
        system = GainSystem.of(function, x, free, None, meters.net._kept.pop("reliability", None))
        point, step = system.function.at(x[free]), np.zeros(len(x))

        # A from end's power is the sum of these two, of its own voltage and of the far one's.
        count, v = grid.branches, self.state.vm * np.exp(1j * self.state.va)
        own = self.state.vm[grid.start] ** 2 * physics.y_own[:count].conj()
        other = v[grid.start] * (physics.y_other[:count] * v[grid.end]).conj()
        allowed = _FLOOR * grid.power_unit + _SHARE * np.abs(own + other)

        def moved(pull: Floats) -> Floats:
            """Each flow's change and then each voltage's, in times its allowance."""
            step[free] = system.factor.solve(point.pull(pull))
            d_vm, d_va = step[: 2 * grid.buses].reshape(2, -1)
            change = d_vm / self.state.vm + 1j * d_va
            near, far = change[grid.start], change[grid.end]
            flows = 2 * near.real * own + (near + far.conj()) * other
            return np.abs(np.append(flows / allowed, d_vm / _VOLTAGE))

        sizes = largest_changes(moved, *self._pulls(system, point))
        meters.net._kept["reliability"] = system

        flows, volts = sizes[:, :count], sizes[:, count:]
        for at_buses, on_branches in zip(volts, flows, strict=True):
            np.maximum.at(at_buses, np.append(grid.start, grid.end), np.tile(on_branches, 2))
        return Verdict(causes(flows), causes(volts), flows.max(axis=0))

    def _pulls(self, system: GainSystem, point: Any) -> tuple[Floats, Floats, Floats]:
        """Weight times error: of each guess, of each largest undetected error, and of the noise.

        It leaves the system factored. The guesses are made too faint to check a reading.
        """
        meters, is_carried = self.meters, IS_CARRIED[self.meters.table.kind]
        is_used, usual = self._is_used, np.where(is_carried, meters._usual_power_sigma, 0.004)
        weight = np.where(is_used, np.minimum(meters.weight, 1e3 / usual), 0.0)
        is_guess = self.has_forecast | (meters.is_read & ~is_used)
        guess = is_guess * _TRACE / usual
        redundancy = 1 - weight**2 * system.variances(point, weight**2 + guess**2)[1]
        system.refactor(point, weight**2 + guess**2)
        weight[meters.sigma == 0] = 0.0
        # No error goes unseen that the network could not carry.
        most = np.where(
            is_carried, np.minimum(meters.most_carried, 10 * meters.grid.power_unit), 0.7
        )
        sigmas = np.clip(most * weight, self.bar, self.bar / np.sqrt(np.clip(redundancy, 1e-12, 1)))
        return guess, weight * sigmas, weight

    @property
    def _is_used(self) -> Bools:
        return np.pad(self.is_used, (0, len(self.meters) - len(self.is_used)))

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
        is_used = self._is_used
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
