"""The solved case from which outages are taken."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._flow.api import PowerFlow
from .._flow.sharing import with_state
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class BaseCase:
    """`net` has the real outputs, taps and shunts of the solution x. The others are by live bus."""

    net: Network
    x: Floats
    at_limit: Any = None

    @staticmethod
    def of(flow: PowerFlow) -> "BaseCase":
        state = flow._state
        net = with_state(flow.network, state.vm, state.va, state.outputs.real)
        return BaseCase(net, np.append(state.vm, state.va), flow._at_limit)

    @cached_property
    def vm(self) -> Floats:
        """By bus row."""
        grid = self.net._grid
        return np.where(self.net._is_live_bus, self.x[grid.bus_places], np.nan)


def slack_outputs(net: Network, rows: Ints, outputs: Floats, is_running: Any = True) -> Floats:
    """Each slack bus's row among `rows`, its real output, and the nearest that its units can give.

    `outputs` are by live bus. A case without any real limits there has none.
    """
    grid, slacks = net._grid, np.flatnonzero(net._grid.is_slack)
    limits = net.gen[grid.gen_rows][:, [c.PMIN, c.PMAX]].T / net.base_mva
    low, high = (grid.at_buses(np.where(is_running, part, 0.0))[slacks] for part in limits)
    given = outputs[slacks]
    allowed = np.where((low == 0) & (high == 0), given, np.clip(given, low, high))
    return np.array([rows[grid.bus_rows[slacks]], given, allowed])


def q_excess(given: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(np.maximum(given - high, low - given), 0.0)
