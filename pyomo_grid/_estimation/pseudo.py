"""Pseudo-readings for what the meters do not see, at the values of the robust fit.

That fit has bent the forecast to the meters. Only as many of its quantities as make the network
observable enter WLAV or WLS. Those few are critical, so they cannot pull on what is metered.
"""

from dataclasses import replace

import numpy as np

from .._meters.decoupled import halves
from .._meters.forecast import pseudo_ids
from .._meters.observability import find_islands, unseen_buses
from .._meters.placed import Meters
from .._meters.redundancy import needed
from .._network.results.result import at_every_bus, spread
from .fits import Fit, Scan
from .result import Estimate


def pseudo_readings(scan: Scan, robust: Fit) -> Meters:
    assert robust.priors
    wide, sharpness = robust.scan.wide, robust.priors.sharpness
    is_open = (sharpness > 0) & ~wide.is_read & np.isinf(wide.table.upper - wide.table.lower)
    ids = pseudo_ids(wide.table.kind, wide.grid.numbers[wide.buses])
    table = replace(
        wide.table, ids=ids, value=robust.solve.values * wide.unit, sigma=wide.unit / sharpness
    )
    guesses = replace(wide, table=table)[is_open]
    # What the metered part leaves over is best taken up beside it: further off, it would grow.
    reading, bus = scan.meters.touched_buses
    is_near = np.bincount(bus[scan.is_judged[reading]], minlength=wide.grid.buses) > 0
    dislike = is_near[guesses.buses] + 0.5 / (1 + guesses.sigma) + guesses.of_kind("vm") * -0.5
    count, both = len(scan.meters), scan.meters + guesses
    kept = needed(halves(both), np.arange(len(both)) >= count, np.append(np.zeros(count), dislike))
    return guesses[kept[count:]]


def marked(result: Estimate, fit: Fit) -> Estimate:
    """With the column `pseudo`, for what the meters alone do not fix."""
    meters = fit.scan.meters[: fit.scan.count]
    grid, islands = meters.grid, find_islands(meters)
    is_unseen = unseen_buses(halves(meters))
    is_open = (is_unseen | ~islands.interior) & is_unseen.any()
    result.buses["pseudo"] = np.nan_to_num(at_every_bus(grid, is_open * 1.0)) > 0
    result.branches["pseudo"] = spread(
        ~islands.branches, grid.branch_rows, len(result.branches), False
    )
    guesses = fit.scan.meters.table.ids[fit.scan.count :]
    result.measurements["pseudo"] = result.measurements.index.isin(guesses)
    return result
