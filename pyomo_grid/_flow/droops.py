"""DC links that emulate an AC line: their power goes with the angle between their ends."""

from dataclasses import replace

import numpy as np

from .._network.edits.links import drawn_at, set_ends
from .._network.tables.case import Network
from ..solvers.arrays import Floats
from .flow import FlowEquations

_SETTLED = 1e-8  # of the usual power


class Droops:
    """Between two islands an angle means nothing, so there a link keeps its schedule."""

    def __init__(self, net: Network) -> None:
        links = net._equipment.dc_links
        self._links, self._places = links[links["droop"].notna()], np.zeros((0, 2), int)
        if len(self._links):
            wiring = net._wiring
            ends = wiring.device_of_load(self._links[["from_load", "to_load"]].to_numpy())
            places = wiring.node_places[wiring.nodes[ends]]
            acts = wiring.is_live[ends].all(axis=1) & (np.ptp(net._grid.island[places], 1) == 0)
            self._links, self._places = self._links[acts], places[acts]

    def moved(self, net: Network, equations: FlowEquations, x: Floats) -> Network | None:
        """The network after a Newton step on the links' powers, or None if they have settled."""
        links, n = self._links, net._grid.buses
        if not len(links):
            return None
        start, end = net._equipment.loads["p"].to_numpy()[links[["from_load", "to_load"]]].T
        now, droop = np.where(start >= 0, start, -end), links["droop"].to_numpy()
        low, high = links["min_mw"].fillna(-np.inf), links["max_mw"].fillna(np.inf)

        def pull(state: Floats) -> Floats:
            return droop * np.degrees(np.subtract(*state[n + self._places.T]))

        wanted = links["p0"].to_numpy() + pull(x)
        if np.abs(np.clip(wanted, low, high) - now).max() < _SETTLED * net._usual_mva:
            return None
        changes = np.zeros((len(links), n), complex)
        for change, places, link, order in zip(
            changes, self._places, links.itertuples(), now, strict=True
        ):
            slopes = np.subtract(drawn_at(link, order + 1e-4), drawn_at(link, order)) / 1e-4
            np.subtract.at(change, places, slopes / net.base_mva)
        gain = np.column_stack([pull(r) for r in equations.responses(x, changes)])
        orders = _within(np.eye(len(now)) - gain, wanted - gain @ now, low.values, high.values)
        loads = net._equipment.loads.copy()
        for link, order in zip(links.itertuples(), orders, strict=True):
            set_ends(loads, link, drawn_at(link, order))
        return net.replace(equipment=replace(net._equipment, loads=loads))


def _within(matrix: Floats, wanted: Floats, low: Floats, high: Floats) -> Floats:
    """Solves matrix @ orders = wanted, but for the orders that stop at a limit (Gauss-Seidel)."""
    orders = np.clip(np.linalg.solve(matrix, wanted), low, high)
    for _ in range(200):
        before = orders.copy()
        for k, row in enumerate(matrix):
            orders[k] = np.clip(orders[k] + (wanted[k] - row @ orders) / row[k], low[k], high[k])
        if np.allclose(orders, before, rtol=1e-12, atol=0):
            break
    return orders
