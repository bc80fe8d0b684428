"""The topology step: from nodes and switches to the buses of the bus-branch tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...solvers.arrays import Bools, Floats, Ints
from ..tables import columns as c
from ..tables.case import AGREED, Network
from ..tables.equipment import Equipment, table
from ..tables.fields import END_SHUNTS, FUSED, POSITIONS, holds_no_voltage, own_table
from ..tables.grid import components
from ..tables.totals import SUMMED, bus_rows, own_fields, totals


def with_switches(net: Network, closed: Bools) -> Network:
    """The network with its switches so.

    A bus keeps its number on the side of its own node, and each part that is split off gets a new
    row. Buses that switches join keep their rows too, with a branch of no impedance between them.
    """
    old, bus, extras = net._equipment, net.bus.copy(), dict(net.extras)
    a, b = (old.switches[f"{end}_node"].to_numpy()[closed] for end in ("from", "to"))
    part, homes = components(len(old.nodes), a, b), old.buses["node"].to_numpy()
    owns = _owners(net, part[homes], extras)
    number, sources, ties = _numbers(old, part, (a, b), net.bus_numbers[owns], homes[owns])
    parents = net._rows_of(old._bus_of(sources))
    bus[:, SUMMED] -= totals(bus, old)
    revived = np.flatnonzero(owns & (old._bus_of(homes) != net.bus_numbers))
    bus[revived, c.BUS_TYPE] = c.PQ
    added = bus[parents]
    added[:, c.BUS_I], added[:, c.BUS_TYPE], added[:, SUMMED] = number[sources], c.PQ, 0.0
    bus = np.vstack([bus, added])
    if POSITIONS in extras:
        places = net._positions
        places = np.column_stack([bus[:, c.BUS_I], np.vstack([places, places[parents]])])
        extras[POSITIONS] = places[~np.isnan(places[:, 1])]

    named = old.buses.iloc[parents].assign(bus=number[sources], node=sources, internal=False)
    for column in ("id", "name"):
        parts = named[column] + " part " + named["bus"].astype(str)
        named[column] = parts.where(named[column] != "", "")
    home = pd.Series(homes, net.bus_numbers)
    # An earlier switching may have left a tie between the same buses.
    again = f" ({len(net.branch)})" if old.branches["tie"].any() else ""
    tied = [
        {"id": f"tie {i}-{j}{again}", "from_node": home[i], "to_node": home[j], "tie": True}
        for i, j in ties.tolist()
    ]
    new = replace(
        old,
        buses=pd.concat([old.buses, named], ignore_index=True) if len(named) else old.buses,
        nodes=old.nodes.assign(bus=number),
        branches=pd.concat([old.branches, table("branches", tied)], ignore_index=True)
        if tied
        else old.branches,
        switches=old.switches.assign(closed=closed),
    )
    branch = np.pad(net.branch, ((0, len(ties)), (0, 0)))
    branch[new.branches["tie"], c.BR_STATUS] = 0
    branch[len(net.branch) :, [c.BR_STATUS, c.ANGMIN, c.ANGMAX]] = 1, -360, 360
    for place, end in ((c.F_BUS, "from_node"), (c.T_BUS, "to_node")):
        branch[:, place] = new._bus_of(new.branches[end])
    if END_SHUNTS in extras:
        extras[END_SHUNTS] = np.pad(extras[END_SHUNTS], ((0, len(ties)), (0, 0)))
    gen = net.gen.copy()
    gen[:, c.GEN_BUS] = new._bus_of(new.generators["node"])
    _retype(net, bus, gen, branch, new)
    bus[:, SUMMED] += totals(bus, new)
    bus[:, SUMMED] = bus[:, SUMMED].round(10)
    extras.pop("bus_name", None)
    new = replace(new, buses=new.buses.assign(internal=_is_internal(new, len(net.bus))))
    extras = own_fields(bus, new, extras)
    return net.replace(
        bus=bus, gen=gen, branch=branch, extras=extras, equipment=new, _before=AGREED
    )


def with_energised(net: Network, nodes: Ints, started: Ints) -> Network:
    """With the isolated buses that these nodes reach in service again, and their loads.

    Their generators hold their voltage, and so do those that were `started`.
    """
    old, bus = net._equipment, net.bus.copy()
    is_dead = bus[:, c.BUS_TYPE] == c.ISOLATED
    is_dead[net._rows_of(own_table(net, FUSED)[:, 0])] = False
    ends = net._rows_of(net.branch[net.branch[:, c.BR_STATUS] > 0, :2].T)
    label, seeds = components(len(bus), *ends), bus_rows(bus, old, nodes)
    area = components(len(bus), *ends[:, is_dead[ends].all(axis=0)])
    is_wired = np.bincount(label)[label] > 1
    # A bus that a switch has just joined is live already, and its neighbours may not be.
    reached = np.append(seeds[seeds >= 0], ends[:, np.isin(ends, seeds).any(axis=0)])
    revived = is_dead & is_wired & np.isin(area, area[reached])
    bus[revived, c.BUS_TYPE] = c.PQ
    rows = net._rows_of(net.gen[:, c.GEN_BUS])
    holds = revived[rows] | np.isin(np.arange(len(rows)), started)
    holds &= (net.gen[:, c.GEN_STATUS] > 0) & old.generators["setpoint"].notna().to_numpy()
    np.maximum.at(bus[:, c.BUS_TYPE], rows[holds], c.PV)
    if np.array_equal(bus, net.bus):
        return net
    if net.equipment is None:
        bus[rows[revived[rows]], c.BUS_TYPE] = c.PV
        return net.replace(bus=bus)
    own = bus[revived, SUMMED]
    bus[revived, SUMMED] = np.where(own == 0, totals(bus, old)[revived], own)
    return net.replace(bus=bus, extras=own_fields(bus, old, net.extras))


def _owners(net: Network, parts: Ints, extras: dict[str, Floats]) -> Bools:
    """The rows that are buses of their own. An alias becomes one once it is cut off."""
    owns = np.ones(len(net.bus), bool)
    if extras.pop(FUSED, None) is not None:
        pairs = own_table(net, FUSED)
        alias, target = net._rows_of(pairs).T
        stays = parts[alias] == parts[target]
        owns[alias[stays]] = False
        extras |= {FUSED: pairs[stays]} if stays.any() else {}
    return owns


def _numbers(
    old: Equipment, part: Ints, closed: tuple[Ints, Ints], numbers: Ints, homes: Ints
) -> tuple[Ints, Ints, Ints]:
    """Each node's bus, a node of each new bus, and the pairs of buses that switches join."""
    before, (a, b) = old.nodes["bus"].to_numpy().copy(), closed
    before[homes] = numbers
    by_part = np.full(part.max() + 1, -1)
    by_part[part[homes][::-1]] = numbers[::-1]
    used = old._terminals()
    used = used[by_part[part[used]] < 0]
    sources = used[np.unique(part[used], return_index=True)[1]]
    by_part[part[sources]] = old.buses["bus"].max() + 1 + np.arange(len(sources))
    same = before[a] == before[b]
    piece = components(len(before), a[same], b[same])
    by_piece = np.full(piece.max() + 1, -1)
    by_piece[piece[homes]] = numbers
    # A node without terminals, between open switches, may be said to be anywhere.
    number = np.select(
        [by_piece[piece] >= 0, by_part[part] >= 0], [by_piece[piece], by_part[part]], before
    )
    ties = np.column_stack([by_part[part[homes]], numbers])
    return number, sources, ties[ties[:, 0] != ties[:, 1]]


def _retype(net: Network, bus: Floats, gen: Floats, branch: Floats, new: Equipment) -> None:
    """A bus's control goes with its generators, and what they no longer reach is isolated."""
    was, now = net._rows_of(net.gen[:, c.GEN_BUS]), bus_rows(bus, new, new.generators["node"])
    kinds, running = bus[:, c.BUS_TYPE], gen[:, c.GEN_STATUS] > 0
    ends = np.array([bus_rows(bus, new, new.branches[end]) for end in ("from_node", "to_node")])
    ends = ends[:, branch[:, c.BR_STATUS] > 0]
    is_wired = np.bincount(ends.ravel(), minlength=len(bus)) > 0
    wanted = net.bus[was, c.BUS_TYPE]
    # A generator that the case had cut off holds its voltage if it has a setpoint.
    is_free = np.isnan(new.generators["setpoint"].to_numpy())
    wanted = np.where(wanted == c.ISOLATED, np.where(is_free, c.PQ, c.PV), wanted)
    wanted[holds_no_voltage(net)] = c.PQ
    moved = running & (was != now)
    left = np.setdiff1d(was[moved], now[running])
    kinds[left] = np.where(kinds[left] == c.ISOLATED, c.ISOLATED, c.PQ)
    touched = np.concatenate([now[moved], ends[:, _has_moved(net, branch)].ravel()])
    kinds[touched[kinds[touched] == c.ISOLATED]] = c.PQ
    joined = moved | (running & (net.bus[was, c.BUS_TYPE] == c.ISOLATED) & np.isin(now, touched))
    np.maximum.at(kinds, now[joined], wanted[joined])
    changed = np.union1d(np.append(touched, left), np.arange(len(net.bus), len(bus))).astype(int)
    kinds[changed[~is_wired[changed]]] = c.ISOLATED


def _has_moved(net: Network, branch: Floats) -> Bools:
    """For each closed branch, whether it is new or has an end at another bus."""
    moved = np.ones(len(branch), bool)
    moved[: len(net.branch)] = (branch[: len(net.branch), :2] != net.branch[:, :2]).any(axis=1)
    return moved[branch[:, c.BR_STATUS] > 0]


def _is_internal(new: Equipment, first_added: int) -> Bools:
    """Buses at which nothing can draw power: star points, and line ends behind an open switch."""
    devices = np.concatenate([new.generators["node"], new.loads["node"]])
    marked = new.buses["internal"].to_numpy() | (np.arange(len(new.buses)) >= first_added)
    return marked & ~np.isin(new.buses["bus"], new._bus_of(devices))
