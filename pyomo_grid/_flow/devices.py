"""Tap changers and switched shunts that keep a voltage within a band."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .._errors import listed, warn
from .._network.edits.steps import ratio_steps, switched_shunts, with_shunts
from .._network.physics.ac import Physics
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Floats
from ..solvers.calculus import Evaluator
from .flow import FlowEquations

_NEAR = 1e-5  # per unit beyond its band, which a device lets pass
_FAINT = 1e-4  # per unit: a device whose whole range does less to its voltage stays
_TURNS = 2  # a device that has turned back this often is hunting, and stops


class _Device(NamedTuple):
    """`row` is a branch's or a shunt's, and `place` that branch's or its bus's in the grid."""

    is_tap: bool
    row: int
    place: int
    watched: int
    low: float
    high: float
    steps: Floats  # ratios, or Mvar
    is_continuous: bool = False


class Devices:
    def __init__(self, net: Network, kinds: set[str]) -> None:
        self._net, self._tables, grid = net, ratio_steps(net), net._grid
        taps = net._equipment.taps
        if len(shifters := taps["branch"][taps["moves"] == "shift"]) and "taps" in kinds:
            warn(
                f"{net.origin.source}: the phase shifters of branch {listed(shifters)} do not move"
            )

        def band(record: Any) -> tuple[int, float, float]:
            row = net._rows_of(record.regulated_bus)
            return int(grid.bus_places[row]) if row >= 0 else -1, record.low, record.high

        found = [
            _Device(
                True,
                row,
                grid.branch_places[row],
                *band(tap),
                self._tables[row]["ratio"].to_numpy(),
            )
            for tap in taps.itertuples()
            if (row := tap.branch - 1) in self._tables
        ]
        found += [
            _Device(False, one.Index, one.place, *band(one), np.sort(one.steps), one.continuous)
            for one in switched_shunts(net).itertuples()
        ]
        found = [d for d in found if ("taps" if d.is_tap else "shunts") in kinds]
        self._all = [d for d in found if min(d.place, d.watched) >= 0 and d.low <= d.high]
        self._turns, self._last = Counter[int](), dict[int, float]()

    def stepped(self, equations: FlowEquations, x: Floats) -> Network | None:
        """The network after each device outside its band has moved, or None if none can."""
        net, shunts = self._net, self._net._equipment.shunts["b"]
        due = [
            (k, device, need)
            for k, device in enumerate(self._all)
            if abs(need := np.clip(x[device.watched], device.low, device.high) - x[device.watched])
            > _NEAR
            and (self._turns[k] < _TURNS or device.is_continuous)
        ]
        if not due:
            return None
        responses = equations.responses(x, self._injections([device for _, device, _ in due], x))
        able = []
        for (k, device, need), response in zip(due, responses, strict=True):
            now = net._ratios[device.row] if device.is_tap else shunts[device.row]
            slope = response[device.watched]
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
            self._net = self._moved(moves)
        return self._net if moves else None

    def _injections(self, devices: list[_Device], x: Floats) -> Any:
        """What one more of each one's ratio, or one more Mvar, is like."""
        grid, n = self._net._grid, self._net._grid.buses
        taps = np.unique(np.array([device.place for device in devices if device.is_tap], int))
        if len(taps):
            whole = np.append(x, grid.tap[taps])
            rows = Evaluator(
                Physics(grid, taps=taps).balances(), whole, 2 * n + np.arange(len(taps))
            )
            by_tap = rows.at(grid.tap[taps]).jacobian.tocsc()
        for device in devices:
            if device.is_tap:
                real, reactive = (
                    by_tap[:, [taps.searchsorted(device.place)]].toarray().reshape(2, n)
                )
                yield -real - 1j * reactive
            else:
                yield 1j * (np.arange(n) == device.place) * x[:n] ** 2 / grid.base_mva

    def _moved(self, moves: dict[int, float]) -> Network:
        branch, shunts = self._net.branch.copy(), {}
        for k, value in moves.items():
            if (device := self._all[k]).is_tap:
                step = self._tables[device.row].iloc[device.steps.searchsorted(value)]
                branch[device.row, [c.TAP, c.SHIFT, c.BR_R, c.BR_X]] = step[
                    ["ratio", "shift", "r", "x"]
                ]
            else:
                shunts[device.row] = value
        net = self._net.replace(branch=branch, origin=self._net.origin)
        return with_shunts(net, np.array(list(shunts), int), np.array(list(shunts.values())))
