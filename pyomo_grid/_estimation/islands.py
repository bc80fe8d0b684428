"""Estimating the observable islands of a network that is not observable as a whole."""

from dataclasses import replace

import numpy as np

from .._meters.kinds import IS_INJECTION
from .._meters.measurements import Measurements, Meters
from .._meters.observability import find_islands, require_observable
from .._network import columns as c
from .._network.case import Network
from .._network.results import spread
from .estimator import Estimator
from .procedure import run_estimator
from .result import Estimate
from .settings import Settings


def estimate_islands(net: Network, table: Measurements, settings: Settings) -> Estimate:
    """Unobservable branches are opened, and each island gets a reference of its own."""
    meters = Meters.place(net, table, settings.zero_injection)
    grid, islands = meters.grid, find_islands(meters)
    seen = np.flatnonzero(islands.label >= 0)
    if not len(seen):
        require_observable(meters)
    seen = seen[np.argsort(~np.isin(seen, grid.reference), kind="stable")]
    references = seen[np.unique(islands.label[seen], return_index=True)[1]]
    bus, branch = net.bus.copy(), net.branch.copy()
    bus[:, c.BUS_TYPE] = c.ISOLATED
    bus[grid.bus_rows[seen], c.BUS_TYPE] = c.PQ
    bus[grid.bus_rows[references], c.BUS_TYPE] = c.REF
    bus[grid.bus_rows[np.setdiff1d(references, grid.reference)], c.VA] = 0.0
    unknown = grid.branch_rows[~islands.branches]
    branch[unknown, c.BR_STATUS] = 0
    part = net.replace(bus=bus, branch=branch, gen=net.gen[:0], gencost=None)

    usable = ~IS_INJECTION[meters.table.kind]
    usable[~usable] = islands.interior[meters.site[~usable]]
    estimator = Estimator(part, replace(settings, zero_injection=False))
    result = run_estimator(estimator, meters.table[usable])

    buses, branches = result.buses, result.branches
    buses["energized"] = grid.bus_places >= 0
    buses["island"] = spread(part._grid.island + 1, part._grid.bus_rows, len(bus), 0)
    buses.loc[spread(~islands.interior, grid.bus_rows, len(bus), False), ["p", "q"]] = np.nan
    branches["in_service"] = grid.branch_places >= 0
    branches.loc[unknown + 1, ["p_from", "q_from", "p_to", "q_to", "loading"]] = np.nan
    readings = result.measurements[result.measurements.index.isin(table.ids)]
    return replace(result, network=net, measurements=readings)
