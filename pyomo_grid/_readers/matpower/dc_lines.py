"""MATPOWER's `dcline` table, as converters at their schedule."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.equipment import table
from ..._network.tables.following import following_tables
from ..._network.tables.totals import own_fields

_STATUS, _SENT, _VOLTAGES, _RANGE, _Q_RANGES, _LOSSES = 2, 3, 7, 9, 11, 15


def with_dc_lines(net: Network, names: Sequence[str] = ()) -> Network:
    """As in MATPOWER, each end holds its bus's voltage. For that it gets a row in `gen`."""
    try:
        lines = np.array(net.extras["dcline"], float, ndmin=2)[:, : _LOSSES + 2]
    except (TypeError, ValueError):
        lines = np.zeros((1, 0))
    if (
        lines.shape[1] < _LOSSES + 2
        or np.isnan(lines).any()
        or (net._rows_of(lines[:, :2]) < 0).any()
    ):
        raise InputError(
            f"{net.origin.source}: dcline needs 17 columns of numbers, and buses of the case"
        )
    numbers = np.flatnonzero(lines[:, _STATUS] > 0) + 1
    lines, count = lines[numbers - 1], len(numbers)
    known = following_tables(net, net._equipment)
    rows = net._rows_of(lines[:, :2].T.ravel())
    sent = lines[:, _SENT]
    drawn = np.append(sent, lines[:, _LOSSES] + lines[:, _LOSSES + 1] * sent - sent)
    own = [names[number - 1] if names else f"DC {number}" for number in numbers.tolist()]
    ids = [f"{name} end {end}" for end in (1, 2) for name in own]
    nodes = known.buses["node"].to_numpy()[rows]
    ends = table("loads", {"id": ids, "kind": "dc", "node": nodes, "p": drawn})
    first = len(known.loads) + np.arange(count)
    links: dict[str, Any] = {
        "id": own,
        "from_load": first,
        "to_load": first + count,
    }
    links |= {
        "min_mw": lines[:, _RANGE],
        "max_mw": lines[:, _RANGE + 1],
        "loss": lines[:, _LOSSES + 1],
    }

    gen, bus = np.zeros((2 * count, net.gen.shape[1])), net.bus.copy()
    gen[:, c.GEN_BUS], gen[:, c.GEN_STATUS], gen[:, c.MBASE] = (
        net.bus_numbers[rows],
        1,
        net.base_mva,
    )
    gen[:, c.VG] = lines[:, _VOLTAGES : _VOLTAGES + 2].T.ravel()
    gen[:, c.QMIN], gen[:, c.QMAX] = (
        lines[:, [k, k + 2]].T.ravel() for k in (_Q_RANGES, _Q_RANGES + 1)
    )
    bus[rows, c.BUS_TYPE] = np.maximum(bus[rows, c.BUS_TYPE], c.PV)
    controls = table("generators", {"id": [f"{name} control" for name in ids], "node": nodes})
    costs = net.gencost
    if costs is not None:
        free = np.zeros((2 * count, costs.shape[1]))
        free[:, c.MODEL], free[:, c.NCOST] = c.POLYNOMIAL, 1
        halves = np.split(costs, 2) if len(costs) == 2 * len(net.gen) else [costs]
        costs = np.vstack([part for half in halves for part in (half, free)])
    equipment = replace(
        known,
        loads=table("loads", pd.concat([known.loads, ends])),
        generators=table("generators", pd.concat([known.generators, controls])),
        dc_links=table("dc_links", links),
    )
    extras = {k: v for k, v in own_fields(bus, equipment, net.extras).items() if k != "dcline"}
    return replace(
        net,
        bus=bus,
        gen=np.vstack([net.gen, gen]),
        gencost=costs,
        extras=extras,
        equipment=equipment,
    )
