"""Tap changers and switched shunts that keep a voltage or a flow within a band."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._network.edits.steps import ratio_steps, switched_shunts, with_shunts
from .._network.physics.ac import Physics
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Floats
from .flow import FlowEquations

_NEAR = 1e-5  # beyond its band, which a device lets pass
_FAINT = 1e-4  # a device whose whole range does less to what it watches stays
_TURNS = 2  # a device that has turned back this often is hunting, and stops
_NUDGE = 1e-6  # of a ratio, a degree or a Mvar, for slopes


class _Device(NamedTuple):
    """`row` is a branch's or a shunt's, and `place` that branch's or its bus's in the grid.

    `watched` is a place in `_watchable`, and the band is in its units.
    """

    moves: str  # "ratio", "shift" or "b"
    row: int
    place: int
    watched: int
    low: float
    high: float
    steps: Floats  # ratios, degrees or Mvar
    is_continuous: bool = False


def _watchable(physics: Physics, x: Floats) -> Floats:
    """The voltages, then the real and the reactive flows as shares of the usual power."""
    flows = physics.complex_powers(x)[0] / physics.grid.power_unit
    return np.concatenate([x[: physics.n], flows.real, flows.imag])


class Devices:
    def __init__(self, net: Network, kinds: set[str]) -> None:
        self._net, grid, found = net, net._grid, []
        self._tables = ratio_steps(net) | ratio_steps(net, "shift") if "taps" in kinds else {}

        def band(record: Any) -> tuple[int, float, float]:
            row = net._rows_of(record.regulated_bus)
            return int(grid.bus_places[row]) if row >= 0 else -1, record.low, record.high

        def flow_band(tap: Any, place: int) -> tuple[int, float, float]:
            first = grid.buses + grid.branches * (2 * (tap.flow == "q") + (tap.flow_side == "to"))
            return first + place, tap.min_flow / net._usual_mva, tap.max_flow / net._usual_mva

        for tap in net._equipment.taps.itertuples():
            if (row := tap.branch - 1) in self._tables:
                place, steps = grid.branch_places[row], self._tables[row][tap.moves].to_numpy()
                watched = flow_band(tap, place) if tap.flow else band(tap)
                found.append(_Device(tap.moves, row, place, *watched, steps))
        found += [
            _Device("b", one.Index, one.place, *band(one), np.sort(one.steps), one.continuous)
            for one in switched_shunts(net).itertuples()
            if "shunts" in kinds
        ]
        self._all = [d for d in found if min(d.place, d.watched) >= 0 and d.low <= d.high]
        self._turns, self._last = Counter[int](), dict[int, float]()

    def stepped(
        self, equations: FlowEquations, x: Floats, net: Network | None = None
    ) -> Network | None:
        """The network after each device outside its band has moved, or None if none can.

        `net` is needed if anything else has changed it since the last step.
        """
        net = net or self._net
        if not self._all:
            return None
        values = _watchable(equations.physics, x)
        due = [
            (k, d, need)
            for k, d in enumerate(self._all)
            if abs(need := np.clip(values[d.watched], d.low, d.high) - values[d.watched]) > _NEAR
            and (self._turns[k] < _TURNS or d.is_continuous)
        ]
        if not due:
            return None
        settings = {"ratio": net._ratios, "shift": net.branch[:, c.SHIFT]}
        settings["b"], able = net._equipment.shunts["b"].to_numpy(), []
        slopes = _slopes([device for _, device, _ in due], equations, x)
        for (k, device, need), slope in zip(due, slopes, strict=True):
            now = settings[device.moves][device.row]
            ahead = device.steps[
                (device.steps - now) * np.sign(need * slope) > 1e-6 * np.ptp(device.steps)
            ]
            if len(ahead) and abs(slope) * np.ptp(device.steps) > _FAINT:
                able.append((k, device, now, need / slope, ahead))
        sharing, moves = Counter(device.watched for _, device, *_ in able), {}
        for k, device, now, change, ahead in able:
            wanted = now + change / sharing[device.watched]
            moves[k] = (
                np.clip(wanted, *device.steps[[0, -1]])
                if device.is_continuous
                else ahead[np.argmin(np.abs(ahead - wanted))]
            )
            self._turns[k] += self._last.get(k, 0.0) * change < 0
            self._last[k] = change
        if moves:
            self._net = self._moved(net, moves)
        return self._net if moves else None

    def _moved(self, net: Network, moves: dict[int, float]) -> Network:
        branch, shunts = net.branch.copy(), {}
        for k, value in moves.items():
            if (device := self._all[k]).moves != "b":
                step = self._tables[device.row].iloc[device.steps.searchsorted(value)]
                branch[device.row, [c.TAP, c.SHIFT, c.BR_R, c.BR_X]] = step[
                    ["ratio", "shift", "r", "x"]
                ]
            else:
                shunts[device.row] = value
        net = net.replace(branch=branch, origin=net.origin)
        return with_shunts(net, np.array(list(shunts), int), np.array(list(shunts.values())))


def _slopes(devices: list[_Device], equations: FlowEquations, x: Floats) -> Iterator[float]:
    """What one more of each one's ratio, degrees or Mvar does to the quantity that it watches."""
    physics = equations.physics
    grid, n = physics.grid, physics.n
    ratio, shift = (
        np.isin(np.arange(grid.branches), [d.place for d in devices if d.moves == moves]) * _NUDGE
        for moves in ("ratio", "shift")
    )
    # At fixed voltages a tap changes only its own branch's flows, so all are nudged at once.
    nudged = Physics(replace(grid, tap=grid.tap + ratio, shift=grid.shift + np.radians(shift)))
    more = nudged.complex_powers(x)[0] - physics.complex_powers(x)[0]

    def injections(device: _Device) -> Any:
        change, ends = np.zeros(n, complex), device.place + np.array([0, grid.branches])
        if device.moves == "b":
            change[device.place] = 1j * _NUDGE * x[device.place] ** 2 / grid.base_mva
        else:
            np.subtract.at(change, physics.own[ends], more[ends])
        return change

    before, responses = _watchable(physics, x), equations.responses(x, map(injections, devices))
    for device, response in zip(devices, responses, strict=True):
        if device.watched < n:
            yield response[device.watched] / _NUDGE
        else:
            yield (_watchable(nudged, x + response) - before)[device.watched] / _NUDGE
