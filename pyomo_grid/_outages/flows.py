"""The power flow after each outage, and the limits that it breaks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._flow.api import PowerFlow, Rules
from .._flow.sharing import with_state
from .._network.tables import columns as c
from .._network.tables.ratings import end_voltages
from ..solvers.arrays import Floats
from .base import BaseCase, q_excess, slack_outputs
from .batches import Batches
from .compensation import TOLERANCE
from .monitor import SLIGHT, Judged, Monitor, Seen
from .outage import Outage, former_rows, left_by
from .retries import Attempt, newton, persisting

_QUICKLY = 10  # of Newton's steps from the base case, where a dispatch only asks for a verdict
TOGETHER = 32  # outages; more would leave the cache


class State(NamedTuple):
    """After an outage: the flows into the base case's live branch ends, and vm by its bus rows.

    x and the real `outputs` are by the base case's live elements, or by those of `flow`.
    """

    flows: Any
    end_vm: Floats
    vm: Floats
    x: Floats
    outputs: Floats
    flow: PowerFlow | None = None


class After(NamedTuple):
    converged: bool
    judged: Judged = Judged()
    beyond_q: float = np.nan  # the most that a bus's Mvar passes its limit by more than before
    attempt: Attempt = Attempt(None)
    state: State | None = None


class OutageFlows:
    """For about `count` outages. With `persists`, all is tried before one has no solution."""

    def __init__(
        self, base: BaseCase, rules: Rules, monitor: Monitor, count: int, persists: bool = True
    ) -> None:
        self.base, self._rules, self._monitor, self._persists = base, rules, monitor, persists
        self._batches = Batches(base, rules, count)
        self._has_controls = bool(rules.controls and base.net.equipment)

    def __call__(
        self,
        outages: Sequence[Outage],
        moves: Mapping[Outage, Floats] = {},
        *,
        near: float = -SLIGHT,
        tolerance: float = TOLERANCE,
        with_states: bool = False,
    ) -> list[After]:
        """`moves` change the running generators' real outputs after some of the outages."""
        found = dict(self._together(outages, moves, near, tolerance, with_states))
        return [
            found.get(outage) or self._alone(outage, moves.get(outage), near, with_states)
            for outage in outages
        ]

    def _together(
        self,
        outages: Sequence[Outage],
        moves: Mapping[Outage, Floats],
        near: float,
        tolerance: float,
        with_states: bool,
    ) -> Iterator[tuple[Outage, After]]:
        usual = [] if self._has_controls else list(filter(self._batches.takes, outages))
        for first in range(0, len(usual), TOGETHER):
            group = usual[first : first + TOGETHER]
            with np.errstate(all="ignore"):
                batch = self._batches(group, [moves.get(outage) for outage in group], tolerance)
                judged = self._monitor.judged(batch.seen, self.base.vm, near)
            beyond = (batch.beyond_q - self._beyond_before[self.base.net._grid.bus_rows, None]).max(
                axis=0, initial=0.0
            )
            for k in np.flatnonzero(np.isfinite(batch.x[0])).tolist():
                parts = *batch.seen[:3], batch.x, batch.outputs
                state = (
                    State._make([*(part[:, k].copy() for part in parts), None])
                    if with_states
                    else None
                )
                yield group[k], After(True, judged[k], beyond[k], state=state)

    def _alone(self, outage: Outage, move: Floats | None, near: float, keeps_state: bool) -> After:
        net, grid = self.base.net, self.base.net._grid
        if move is not None:
            outputs = net.gen[grid.gen_rows, c.PG] / net.base_mva + move
            net = with_state(net, self.base.x[: grid.buses], self.base.x[grid.buses :], outputs)
        left = left_by(outage, net)
        attempt = (
            persisting(left, self._rules, bool(len(outage.devices)))
            if self._persists
            else Attempt(newton(left, self._rules, most=_QUICKLY))
        )
        if not (flow := attempt.flow):
            weakest = former_rows(net, left)[attempt.weakest] if attempt.weakest >= 0 else -1
            return After(False, attempt=attempt._replace(weakest=int(weakest)))
        seen = self.seen(flow, bool(len(outage.devices)))
        beyond = _beyond_q(flow)
        beyond = (beyond - self._beyond_before[former_rows(net, flow.network)]).max(initial=0.0)
        x, outputs = np.append(flow._state.vm, flow._state.va), flow._state.outputs.real
        state = State(seen.flows[:, 0], seen.end_vm[:, 0], seen.vm[:, 0], x, outputs, flow)
        (judged,) = self._monitor.judged(seen, self.base.vm, near)
        return After(
            True, judged, beyond, Attempt(None, attempt.note), state if keeps_state else None
        )

    def seen(self, flow: PowerFlow, with_slack: bool = True) -> Seen:
        """A flow of the base case, or of what an outage left of it."""
        net, left, state = self.base.net, flow.network, flow._state
        rows, places = net._grid.branch_rows, left._grid.branch_places[net._grid.branch_rows]
        flows = np.append(state.flows.reshape(2, -1), np.full((2, 1), np.nan), axis=1)[:, places]
        own = np.where(left._is_live_bus, state.vm[left._grid.bus_places], np.nan)
        vm, parents = own[: len(net.bus)].copy(), former_rows(net, left)
        for row in range(len(net.bus), len(left.bus)):  # of a parted bus, the worse part counts
            if not left._equipment.buses["internal"].iloc[row]:
                both = np.array([vm[parents[row]], own[row]])
                vm[parents[row]] = both[np.argmax(np.nan_to_num(np.abs(both - 1), nan=-1.0))]
        slack = slack_outputs(left, parents, left._grid.at_buses(state.outputs.real))
        return Seen(
            flows.reshape(-1, 1) / net.base_mva,
            end_voltages(left, state.vm)[:, rows].reshape(-1, 1),
            vm[:, None],
            [slack[:, : None if with_slack else 0]],
        )

    @cached_property
    def _beyond_before(self) -> Floats:
        """By bus row."""
        out = np.zeros(len(self.base.net.bus))
        out[self.base.net._grid.bus_rows] = self._batches.beyond_q
        return out


def _beyond_q(flow: PowerFlow) -> Floats:
    """By bus row, in per unit."""
    net, grid = flow.network, flow.network._grid
    limits = net.gen[grid.gen_rows][:, [c.QMIN, c.QMAX]].T / net.base_mva
    parts = (np.where(grid.gen_controls, q, 0.0) for q in (flow._state.outputs.imag, *limits))
    out = np.zeros(len(net.bus))
    out[grid.bus_rows] = q_excess(*map(grid.at_buses, parts))
    return out
