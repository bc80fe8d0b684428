"""The types of a pypowsybl network's buses, which it does not have itself."""

from typing import Any

import numpy as np

from ..._network.tables import columns as c
from ..._network.tables.fields import FIXED_Q
from ..._network.tables.grid import components
from ..assembly import Parts
from .nodes import Nodes


def choose_types(theirs: Any, parts: Parts, nodes: Nodes) -> None:
    """A slack for each island with a generator. The others are isolated."""
    ends = np.array([b[:2] for b in parts.branch if b[c.BR_STATUS]], int).reshape(-1, 2) - 1
    island = components(len(parts.bus), *ends.T)
    sizes = np.bincount(island)
    priority = theirs.get_extensions("referencePriorities")["priority"]
    slacks = [nodes.number_of.get(bus) for bus in theirs.get_extensions("slackTerminal")["bus_id"]]

    def rank(place: int) -> tuple[Any, ...]:
        gen, record = parts.gen[place], parts.records["generators"][place]
        chosen = priority.get(record["id"], 0)
        return (
            gen[c.GEN_BUS] in slacks,
            chosen > 0,
            -chosen,
            gen[c.PMAX] > 0,
            "setpoint" in record,
            gen[c.PG],
        )

    best = {
        island[int(parts.gen[k][c.GEN_BUS]) - 1]: k for k in sorted(range(len(parts.gen)), key=rank)
    }
    regulated = {island[k] for k, bus in enumerate(parts.bus) if bus[c.BUS_TYPE] == c.PV}
    for place, gen in enumerate(parts.gen):
        row = int(gen[c.GEN_BUS]) - 1
        is_needed = best[island[row]] == place and sizes[island[row]] > 1
        if island[row] not in regulated and nodes.has_voltage[row]:
            parts.bus[row][c.BUS_TYPE] = c.PV
        elif "setpoint" not in parts.records["generators"][place] and not is_needed:
            parts.modes[place] = FIXED_Q
    for place in best.values():
        parts.bus[int(parts.gen[place][c.GEN_BUS]) - 1][c.BUS_TYPE] = c.REF
    loaded = {
        island[parts.records["nodes"][load["node"]]["bus"] - 1] for load in parts.records["loads"]
    }
    for row, bus in enumerate(parts.bus):
        is_alone = sizes[island[row]] == 1
        if (island[row] not in loaded and (is_alone or island[row] not in best)) or (
            is_alone and island[row] not in best
        ):
            bus[c.BUS_TYPE] = c.ISOLATED
    for record in (*parts.records["loads"], *parts.records["generators"]):
        parts.records["buses"][parts.records["nodes"][record["node"]]["bus"] - 1]["internal"] = (
            False
        )
