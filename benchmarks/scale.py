"""WLAV on the largest networks."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import pyomo_grid as pg
from pyomo_grid.solvers.compiling import SWITCH

from .estimation import PEGASE, cold, readings
from .measure import isolated, markdown, median_of, peak_megabytes, require, timed

_SIZES = (7_000, 70_000)


def _warmed_up(switch: str = "always") -> pg.Network:
    """A small estimate loads the libraries and the kernels."""
    os.environ[SWITCH] = switch
    small = pg.read_case("case118")
    cold(small, readings(small))
    return small


def _growth(topology: str) -> float:
    """The two sizes take turns, so that a slow spell of the machine falls on both."""
    nets = (pg.generate_network(_warmed_up(), size, topology, seed=1) for size in _SIZES)
    small, large = (partial(cold, net, readings(net)) for net in nets)
    return float(np.median([large()[0] / median_of(5, small)[0] for _ in range(3)]))


def _at_scale(case: str | int, topology: str = "", switch: str = "always") -> list[Any]:
    """In a process of its own, so that the peak memory is this case's."""
    small = _warmed_up(switch)
    idle = peak_megabytes()
    net = (
        pg.read_case(case)
        if isinstance(case, str)
        else pg.generate_network(small, case, topology, seed=1)
    )
    meters = readings(net)
    net = replace(net)  # forgets what the simulation cached
    seconds, estimate = timed(partial(pg.estimate, net, meters))
    require(estimate.converged, f"WLAV on {net.name}: {estimate.status}")
    peak = peak_megabytes()
    if seconds < 30:
        seconds = median_of(3, partial(cold, net, meters), longest=10)[0]
    caught = estimate.measurements["bad"].to_numpy()[meters.wrong].mean()
    share = f"{estimate.factorizer_seconds / estimate.seconds:.0%}"
    return [
        net.name + ", plain path" * (switch == "never"),
        len(meters),
        seconds,
        estimate.factorizations,
        share,
        peak,
        peak - idle,
        f"{caught:.1%}",
    ]


_HEADER = "Case, Readings, Seconds, Factorisations, Time in the factoriser, Peak (MB)"
_HEADER += ", Above idle (MB), Wrong readings caught"


def scale(limit: float) -> str:
    cases: list[tuple[Any, ...]] = [(size, t) for t in ("mesh", "block") for size in _SIZES]
    cases += [(name,) for name in (PEGASE[2], "case_ACTIVSg25k", "case_ACTIVSg70k")]
    cases += [("case_ACTIVSg70k", "", "never")]
    rows = [isolated(_at_scale, *case, limit=10 * limit) for case in cases]
    growth = "; ".join(
        f"{topology} {isolated(_growth, topology, limit=10 * limit):.1f} times the time and "
        f"{large[6] / small[6]:.1f} times the memory above idle"
        for topology, small, large in (("mesh", *rows[:2]), ("block", *rows[2:4]))
    )
    return markdown(_HEADER.split(", "), rows) + f"\nTen times the buses costs: {growth}.\n"


def million(limit: float) -> str:
    return markdown(_HEADER.split(", "), [isolated(_at_scale, 10**6, "mesh", limit=60 * limit)])
