"""WLAV on the largest networks, with and without the supernodal factoriser."""

import os
from functools import partial
from typing import Any

import numpy as np

import pyomo_grid as pg
from pyomo_grid.solvers.compiling import SWITCH

from .estimation import PEGASE, cold, readings
from .measure import isolated, markdown, median_of, peak_megabytes

_SIZES = (7_000, 70_000)


def _warmed_up(supernodal: str) -> pg.Network:
    """A small estimate loads the libraries, and Numba's kernels if they may be used."""
    os.environ[SWITCH] = "never" if supernodal == "never" else "always"
    small = pg.read_case("case118")
    cold(small, readings(small))
    os.environ[SWITCH] = supernodal
    return small


def _growth(supernodal: str, topology: str) -> float:
    """The two sizes take turns, so that a slow spell of the machine falls on both."""
    block = _warmed_up(supernodal)
    nets = (pg.generate_network(block, size, topology, seed=1) for size in _SIZES)
    small, large = (partial(cold, net, readings(net)) for net in nets)
    return float(np.median([large()[0] / median_of(5, small)[0] for _ in range(3)]))


def _at_scale(supernodal: str, case: str | int, topology: str = "") -> list[Any]:
    """In a process of its own, so that the peak memory is this case's."""
    small = _warmed_up(supernodal)
    idle = peak_megabytes()
    net = (
        pg.read_case(case)
        if isinstance(case, str)
        else pg.generate_network(small, case, topology, seed=1)
    )
    meters = readings(net)
    seconds, estimate = median_of(3, partial(cold, net, meters), longest=60)
    caught = estimate.measurements["bad"].to_numpy()[meters.wrong].mean()
    share = f"{estimate.factorizer_seconds / seconds:.0%}"
    return [
        net.name,
        len(meters),
        seconds,
        estimate.factorizations,
        share,
        peak_megabytes(),
        peak_megabytes() - idle,
        f"{caught:.1%}",
    ]


def scale(limit: float, supernodal: str = "never") -> str:
    cases: list[tuple[Any, ...]] = [
        (name,) for name in (PEGASE[2], "case_ACTIVSg10k", "case_ACTIVSg25k", "case_ACTIVSg70k")
    ]
    cases += [(size, topology) for topology in ("mesh", "block") for size in _SIZES]
    rows = [isolated(_at_scale, supernodal, *case, limit=10 * limit) for case in cases]
    header = "Case, Readings, Seconds, Factorisations, Time in the factoriser, Peak (MB)"
    header += ", Above idle (MB), Wrong readings caught"
    growth = "; ".join(
        f"{topology} {isolated(_growth, supernodal, topology, limit=10 * limit):.1f} times the "
        "time and "
        f"{large[6] / small[6]:.1f} times the memory above idle"
        for topology, small, large in (("mesh", *rows[4:6]), ("block", *rows[6:8]))
    )
    return markdown(header.split(", "), rows) + f"\nTen times the buses costs: {growth}.\n"


def scale_fast(limit: float) -> str:
    return scale(limit, "auto")
