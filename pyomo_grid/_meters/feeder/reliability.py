"""External reliability on a feeder: what each node's voltage and each phase's flow rests on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._feeder.results import branch_conductors
from ...solvers.arrays import Bools, Floats, selection
from ...solvers.calculus import Rows, stack
from ...solvers.linalg import GainSystem
from ..kinds import IS_CARRIED
from ..leverage import with_law_weights
from ..reliability import causes, largest_changes
from .forecast import is_guess, weights
from .meters import FeederMeters

# What an error may move a flow by: these shares of the whole feeder's load and of the flow itself.
_FLOOR, _SHARE = 0.1, 0.05
_VOLTAGE = 0.01  # per unit; a feeder's whole band is only ten times this
_FORECAST_ERROR = 3.0  # spreads
_CRITICAL = 1e-2  # the redundancy below which an error of 50 sigmas goes unseen


@dataclass(frozen=True, eq=False)
class FeederReliability:
    """Of the rows of `with_forecast_rows` at the state x. It works when it is first asked."""

    meters: FeederMeters
    x: Floats
    free: Any
    is_used: Bools  # the readings that are in the fit
    bar: float
    doubted: list[str]  # the equipment whose correction is not sure

    def _factored(self, loose: float) -> tuple[Any, ...]:
        """With the forecast's spreads times `loose`: the system, its point, and their weights."""
        meters, physics = self.meters, self.meters.layout.physics
        rows: Rows = stack([meters.function(physics), physics.laws])
        system = GainSystem.of(rows, self.x, self.free)
        point = system.function.at(self.x[self.free])
        usual = np.where(IS_CARRIED[meters.table.kind], meters._usual_power_sigma, 0.004)
        weight = np.where(self.is_used, np.minimum(meters.weight, 1e3 / usual), 0.0)
        sharpness, is_open = weights(meters, self.is_used)
        guessed = is_guess(meters.layout, is_open)
        guess = sharpness / np.where(guessed | ~is_open, loose, 1.0)
        squares = with_law_weights(point, weight**2 + guess**2)
        fitted = system.variances(point, squares)[1][: len(meters)]
        system.refactor(point, squares)
        return system, point, weight, guess * guessed, fitted

    def unseen(self) -> Bools:
        """By bus: whether the meters leave its load open, though the forecast be far wider."""
        layout, (system, point, _, guess, _) = self.meters.layout, self._factored(30.0)
        spare, random = np.zeros(len(point.values) - len(guess)), np.random.default_rng(0)
        sizes, moved = np.maximum(np.abs(layout.usual), 0.5), np.zeros(layout.grid.buses)
        step, start = np.zeros(len(self.x)), layout.physics.loading(self.x).powers[layout.legs]
        at = selection(layout.device_bus, layout.grid.buses)
        for _ in range(4):
            pull = np.append(guess * random.standard_normal(len(guess)), spare)
            step[self.free] = 1e-3 * system.factor.solve(point.pull(pull))
            change = layout.totals @ (
                layout.physics.loading(self.x + step).powers[layout.legs] - start
            )
            moved = np.maximum(moved, 1e3 * np.abs(change @ at) / np.maximum(sizes @ at, 1e-9))
        return ~(moved < 3.0)

    @cached_property
    def _found(self) -> tuple[np.ndarray, np.ndarray, Bools]:
        meters, physics, grid = self.meters, self.meters.layout.physics, self.meters.layout.grid
        system, point, weight, guess, fitted = self._factored(_FORECAST_ERROR)
        state, step, near = physics.state(self.x), np.zeros(len(self.x)), branch_conductors(grid)[0]
        at, spare = grid.ends[near], np.zeros(len(point.values) - len(meters))
        volts, currents = at @ state.v, state.conductor_currents[near]
        flows, direction = _SHARE * np.abs(volts * currents), np.exp(-1j * np.angle(state.v))

        def moved(pull: Floats) -> Floats:
            step[self.free] = system.factor.solve(point.pull(np.append(pull, spare)))
            change = physics.state(step)
            powers = (at @ change.v) * currents.conj() + volts * change.conductor_currents[
                near
            ].conj()
            return np.abs(np.append(powers, (change.v * direction).real / _VOLTAGE))

        redundancy, weight = 1 - weight**2 * fitted, weight * (meters.sigma > 0)
        most = np.where(IS_CARRIED[meters.table.kind], meters.most_carried, 0.7)
        highest = self.bar / np.sqrt(np.clip(redundancy, 1e-12, 1))
        sizes = largest_changes(
            moved, guess, weight * np.clip(most * weight, self.bar, highest), weight
        )
        # A small load that is guessed is still guessed, so the forecast has no floor to speak of.
        sizes[:, : len(near)] /= flows + _FLOOR * np.array(
            [[1.0], [grid.power_unit], [grid.power_unit]]
        )
        by_flow, by_node = sizes[:, : len(near)], sizes[:, len(near) :]
        beyond = branch_conductors(grid)[1] @ grid.ends
        for ends in (at.tocoo(), beyond.tocoo()):
            np.maximum.at(by_node.T, ends.col, by_flow.T[ends.row])
        return causes(by_flow), causes(by_node), self.is_used & (redundancy < _CRITICAL)

    @property
    def critical(self) -> Bools:
        with np.errstate(all="ignore"):
            return self._found[2]

    def columns(self, table: str) -> dict[str, Any]:
        """`checked` and `rests_on`. What is dead is not in doubt."""
        grid = self.meters.layout.grid
        with np.errstate(all="ignore"):
            branches, nodes, _ = self._found
        elements, rests_on = grid.feeder._elements, np.append(nodes, "")[grid.places[:-1]]
        doubted = np.isin(elements.names, self.doubted)[elements.owner]
        rests_on[grid.feeder._conductor_nodes[doubted & (elements.node >= 0)]] = _CHOICE
        if table == "branches":
            rests_on = np.where(doubted[branch_conductors(grid)[0]], _CHOICE, branches)
        elif table == "buses":
            by_node, rests_on = rests_on, np.full(grid.buses, "", object)
            rests_on[grid.feeder._nodes.bus[by_node != ""]] = by_node[by_node != ""]
        return {"checked": rests_on == "", "rests_on": rests_on}

    def mending(self) -> pd.DataFrame:
        """The devices whose power no meter reads, the largest first."""
        layout = self.meters.layout
        order = np.argsort(-np.abs(layout.usual), kind="stable")
        device, half = np.nonzero(~layout.coverage(self.meters.site[self.is_used])[0][:, order].T)
        names = layout.grid.feeder._elements.names[layout.devices[order[device]]]
        return pd.DataFrame({"type": np.array(["p", "q"], object)[half], "equipment": names})


_CHOICE = "a choice of model"
