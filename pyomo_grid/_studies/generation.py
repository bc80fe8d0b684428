"""Large networks from copies of a small one (Yan, chapter 6)."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._errors import InputError, Origin, choose
from .._flow.api import PowerFlow, power_flow
from .._network.tables import columns as c
from .._network.tables.case import MAX_BUSES, Network, expect_network
from .._network.tables.fields import (
    END_SHUNTS,
    MODES,
    MVA,
    RATINGS,
    SOURCES,
    ZIP,
    generator_modes,
    own_table,
)
from ..solvers.arrays import Floats, Ints

_GROUP = 3  # sub-networks joined at each level of a block network
_PARTNERS = 4  # a tie's far end is one of this many buses with the most similar voltage


def generate_network(
    net: Network,
    buses: int,
    topology: str = "mesh",
    ties: int = 3,
    seed: int | None = None,
    *,
    diagonal: bool = False,
    slack: int | None = None,
) -> Network:
    """Join enough whole copies of `net` to reach `buses`, with `ties` lines between neighbours.

    Bus b of copy k, from 0, is numbered b + k times the largest bus number. A "mesh" is a square
    lattice of copies, with `diagonal` links if asked; a "block" network nests groups of three.
    `slack` is a generator bus of the new network, by default the first copy's slack bus.
    """
    expect_network(net)
    choose("topology", topology, ("mesh", "block"))
    if not (1 <= buses <= MAX_BUSES and ties >= 1 and (seed is None or seed >= 0)):
        raise InputError(f"buses must be 1 to {MAX_BUSES:,}, ties at least 1, and seed 0 or more")
    if diagonal and topology != "mesh":
        raise InputError("diagonal links belong to topology 'mesh'")
    grid = net._grid
    if len(grid.reference) > 1 or grid.branches == 0:
        raise InputError(f"{net.name}: the building block must be one connected network")
    if len(grid.link_rows) or {ZIP, SOURCES} & net.extras.keys():
        raise InputError(
            f"{net.name}: a building block cannot have branches of no impedance, DC links or "
            "voltage-dependent loads"
        )
    if not (flow := power_flow(net)).converged:
        raise InputError(f"{net.name}: the building block's power flow found {flow.status}")
    copies, random = int(-(-buses // len(net.bus))), np.random.default_rng(seed)
    stride = int(net.bus_numbers.max()) + (net.bus_numbers.min() == 0)

    def tiled(table: Floats, *bus_columns: int) -> Floats:
        out = np.tile(table, (copies, 1))
        out[:, bus_columns] += stride * np.repeat(np.arange(copies), len(table))[:, None]
        return out

    bus, gen = _solved_tables(net, flow)
    bus, gen = tiled(bus, c.BUS_I), tiled(gen, c.GEN_BUS)
    links = _mesh(copies, diagonal) if topology == "mesh" else _blocks(np.arange(copies), random)
    pairs = np.repeat(np.array(list(links), int).reshape(-1, 2), ties, axis=0)
    lines = _tie_lines(net, flow, len(pairs), random)
    lines[:, [c.F_BUS, c.T_BUS]] += stride * pairs
    _choose_slack(bus, int(grid.numbers[grid.reference[0]]) if slack is None else slack)

    costs, extras = net.gencost, {}
    if costs is not None:
        halves = np.split(costs, 2) if len(costs) == 2 * len(net.gen) else [costs]
        costs = np.vstack([np.tile(half, (copies, 1)) for half in halves])
    if END_SHUNTS in net.extras:
        extras[END_SHUNTS] = np.pad(
            np.tile(net.extras[END_SHUNTS], (copies, 1)), ((0, len(lines)), (0, 0))
        )
    if RATINGS in net.extras:
        plain = np.tile([MVA, MVA, *[1.0] * 6], (len(lines), 1))
        extras[RATINGS] = np.vstack([np.tile(own_table(net, RATINGS), (copies, 1)), plain])
    if MODES in net.extras:
        modes = np.tile(generator_modes(net), copies)
        extras[MODES] = np.column_stack([np.flatnonzero(modes) + 1, modes[modes > 0]])
    name = f"{net.name}_{topology}{len(bus)}"
    branch = np.vstack([tiled(net._without_results("branch"), c.F_BUS, c.T_BUS), lines])
    return Network(name, net.base_mva, bus, gen, branch, costs, extras, Origin(name))


def _solved_tables(net: Network, flow: PowerFlow) -> tuple[Floats, Floats]:
    """With the power flow written in, each copy balances itself and needs no slack."""
    grid, bus, gen = net._grid, net._without_results("bus"), net._without_results("gen")
    bus[grid.bus_rows[:, None], [c.VM, c.VA]] = flow.buses[["vm", "va"]].to_numpy()[grid.bus_rows]
    gen[grid.gen_rows[:, None], [c.PG, c.QG]] = flow.generators[["p", "q"]].to_numpy()[
        grid.gen_rows
    ]
    kinds = np.full(len(bus), c.ISOLATED)
    kinds[grid.bus_rows] = np.where(grid.holds_voltage, c.PV, c.PQ)
    bus[:, c.BUS_TYPE] = kinds
    return bus, gen


def _mesh(copies: int, diagonal: bool) -> Iterator[tuple[int, int]]:
    width = int(np.ceil(np.sqrt(copies)))
    for k in range(copies):
        for down, right in ((0, 1), (1, 0), (1, 1), (1, -1))[: 4 if diagonal else 2]:
            if 0 <= k % width + right < width and k + down * width + right < copies:
                yield k, k + down * width + right


def _blocks(members: Ints, random: np.random.Generator) -> Iterator[tuple[int, int]]:
    if len(members) > 1:
        groups = np.array_split(members, min(_GROUP, len(members)))
        for group in groups:
            yield from _blocks(group, random)
        for a, b in combinations(groups, 2):
            yield random.choice(a), random.choice(b)


def _tie_lines(net: Network, flow: PowerFlow, count: int, random: np.random.Generator) -> Floats:
    """Typical lines between random buses of one voltage level.

    Ends of like voltage keep the ties lightly loaded. Otherwise their losses, summed over hundreds
    of copies, would have to come from the one slack bus.
    """
    from scipy.spatial import KDTree

    grid = net._grid
    levels, counts = np.unique(grid.base_kv, return_counts=True)
    pool = np.flatnonzero(grid.base_kv == levels[counts.argmax()])
    vm, va = flow.buses[["vm", "va"]].to_numpy()[grid.bus_rows[pool]].T
    points, near = np.column_stack([vm, np.radians(va)]), random.integers(len(pool), size=count)
    choices = min(_PARTNERS, len(pool))
    distance, nearest = KDTree(points).query(points, k=range(1, choices + 1))
    pick = random.integers(choices, size=count)
    far = np.where(distance[near, pick] < 0.02, nearest[near, pick], near)

    existing = net._without_results("branch")[grid.branch_rows]
    lines = np.zeros((count, existing.shape[1]))
    typical = np.median(np.abs(existing[:, [c.BR_R, c.BR_X]]), axis=0)
    lines[:, [c.BR_R, c.BR_X]] = np.round(typical * random.uniform(0.8, 1.2, (count, 1)), 12)
    lines[:, [c.F_BUS, c.T_BUS]] = grid.numbers[pool[np.column_stack([near, far])]]
    lines[:, [c.BR_STATUS, c.ANGMIN, c.ANGMAX]] = 1, -360, 360
    lines[:, c.RATE_A] = np.median(existing[:, c.RATE_A])
    return lines


def _choose_slack(bus: Floats, number: int) -> None:
    at = (bus[:, c.BUS_I] == number) & (bus[:, c.BUS_TYPE] == c.PV)
    if not at.any():
        raise InputError(f"slack: bus {number} is not a voltage-controlled bus of the new network")
    bus[at, c.BUS_TYPE] = c.REF
