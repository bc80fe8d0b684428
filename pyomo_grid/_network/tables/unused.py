"""Warnings for columns of a case that hold something, and that a calculation does not honour."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import listed, warn
from . import columns as c
from .case import Network


def warn_of_ignored(where: str, ignored: Mapping[str, Sequence[Any]]) -> None:
    """One warning for a file, with each thing that is not honoured and what has it."""
    if named := [f"{what} {listed(items, 4)}" for what, items in ignored.items() if len(items)]:
        warn(f"{where}: not modelled, so ignored: {'; '.join(named)}")


def warn_of_unknown_columns(net: Network) -> None:
    """Columns beyond MATPOWER's, and values that it gives no clear meaning."""
    source = net.origin.source
    for name, (_, width) in c.RESULTS.items():
        filled = np.flatnonzero(np.nan_to_num(getattr(net, name)[:, width:]).any(axis=0))
        if len(filled):
            warn(f"{source}: not modelled, so ignored: {name} column {listed(filled + width + 1)}")
    for broken, meaning in (
        (~np.isin(net.branch[:, c.BR_STATUS], (0, 1)), "a status above 0 counts as 1, others as 0"),
        (net.branch[:, c.RATE_A] < 0, "a negative rate A counts as no limit"),
    ):
        if broken.any():
            warn(f"{net.origin.at('branch', int(np.argmax(broken)))}: {meaning}")


def warn_of_unused_limits(net: Network) -> None:
    """Limits that a user may take for part of a dispatch. MATPOWER's OPF leaves them out too."""
    grid, source = net._grid, net.origin.source
    ramps = net._optional("gen", c.RAMP_AGC, c.RAMP_Q)[grid.gen_rows]
    if (limited := (np.isfinite(ramps) & (ramps != 0)).any(axis=1)).any():
        rows = listed(grid.gen_rows[limited] + 1)
        warn(f"{source}: a dispatch is for one moment, and ignores the ramp rates of gen {rows}")
    if len(rated := grid.link_rows[net.branch[grid.link_rows, c.RATE_A] > 0]):
        warn(
            f"{source}: branch {listed(rated + 1)} has no impedance, and its rating is not enforced"
        )


def without_ramps(net: Network) -> Network:
    """For a caller that has used the ramp rates, so that no warning calls them ignored."""
    if not net.gen[:, c.RAMP_AGC : c.RAMP_Q + 1].any():
        return net
    gen = net.gen.copy()
    gen[:, c.RAMP_AGC : c.RAMP_Q + 1] = 0.0
    return net.replace(gen=gen, origin=net.origin)


def warn_of_emergency_ratings(net: Network) -> None:
    grid, source = net._grid, net.origin.source
    rates = net.branch[grid.branch_rows][:, [c.RATE_A, c.RATE_B, c.RATE_C]]
    if ((rates != 0) & (rates != rates[:, :1])).any():
        warn(
            f"{source}: flows after an outage are held to rate A; rates B and C are ignored, "
            "unless a dispatch's rating names one"
        )


def warn_of_conflicting_setpoints(net: Network) -> None:
    grid = net._grid
    wanted, held = net.gen[grid.gen_rows, c.VG], np.zeros(grid.buses)
    controls = grid.gen_controls
    held[grid.gen_bus[controls]] = wanted[controls]
    clash = controls & (np.abs(wanted - held[grid.gen_bus]) > 1e-6)
    if clash.any():
        buses = listed(grid.numbers[np.unique(grid.gen_bus[clash])])
        warn(
            f"{net.origin.source}: generators at bus {buses} have different voltage setpoints; "
            "as in MATPOWER, the last one's holds"
        )
