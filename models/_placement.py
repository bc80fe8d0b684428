"""Where phasor units make a network observable."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .._meters.decoupled import ZERO, HalfModel, halves
from .._meters.measurements import Measurements
from .._meters.placed import Meters
from .._network.tables.case import Network
from .._network.tables.grid import components


def phasor_placement(
    net: Network, meters: Measurements | None = None, *, zero_injection: bool = False
) -> Any:
    """The fewest phasor units that, with the `meters`, make the network observable.

    `place[bus]` is 1 for a unit that reads the bus's voltage and the currents of all its branches.
    It is a mixed-integer model, for HiGHS.
    """
    none = np.zeros(0, int)
    table = Measurements._of([], none, none) if meters is None else meters
    angles, magnitudes = halves(Meters.place(net, table, zero_injection))
    model = pyo.ConcreteModel("phasor_placement")
    model.buses = pyo.Set(initialize=angles.grid.numbers.tolist())
    model.place = pyo.Var(model.buses, domain=pyo.Binary, initialize=0)
    model.objective = pyo.Objective(expr=pyo.quicksum(model.place.values()))
    both = [_unanchored(half) for half in (angles, magnitudes)]
    is_same = all(
        set(getattr(both[0], name)) == set(getattr(both[1], name))
        for name in ("flows", "states", "injections")
    )
    for name, half in zip(("angles", "magnitudes"), both[: 2 - is_same], strict=False):
        model.add_component(name, block := pyo.Block())
        _require_tree(block, list(model.place.values()), half)
    return model


def _unanchored(half: HalfModel) -> HalfModel:
    """Once a unit reads an angle, the reference bus ties nothing. What is seen anyway is tied."""
    grid = half.grid
    moves = np.abs(half.null_vectors()).max(axis=1) > ZERO
    is_loose = np.isin(grid.island, grid.island[moves])
    states = np.append(half.states, np.flatnonzero(~is_loose))
    return replace(half, states=states, held=half.held[:0])


def _require_tree(block: Any, place: list[Any], half: HalfModel) -> None:
    """Krumpholz, Clements and Davis's test: each injection stands for one branch at its bus, and
    those branches, with the metered ones, must join every bus to one whose voltage is known.
    """
    grid, parts, ground = half.grid, half.parts, half.parts[-1]
    own, other = np.append(grid.start, grid.end), np.append(grid.end, grid.start)
    pairs = np.unique(
        [np.append(own, np.arange(grid.buses)), np.append(parts[other], parts[:-1])], axis=1
    )
    loose = np.setdiff1d(parts, ground).tolist()
    units: dict[int, list[Any]] = {part: [] for part in loose}
    for bus, part in pairs[:, pairs[1] != ground].T.tolist():
        units[part].append(place[bus])
    # An arc is (the injection's bus, a part that is seen, a part that it then shows).
    bus, far = pairs[:, np.isin(pairs[0], half.injections) & (pairs[1] != parts[pairs[0]])]
    triples = np.hstack([[bus, parts[bus], far], [bus, far, parts[bus]]])
    triples = triples[:, triples[2] != ground]
    arcs = list(map(tuple, triples.T.tolist()))
    inner = triples[1:, triples[1] != ground]
    group = components(parts.max() + 1, *inner)
    size = np.bincount(group)[group].tolist()

    block.use = pyo.Var(arcs, domain=pyo.Binary, initialize=0)
    block.depth = pyo.Var(np.unique(inner).tolist(), bounds=lambda _, part: (0, size[part] - 1))
    block.seen, block.once, block.acyclic = (pyo.ConstraintList() for _ in range(3))
    by_bus: dict[int, list[Any]] = {}
    by_pair: dict[tuple[int, int], list[Any]] = {}
    for (at, seen, shown), use in block.use.items():
        units[shown].append(use)
        by_bus.setdefault(at, []).append(use)
        by_pair.setdefault((seen, shown), []).append(use)
    for ways in units.values():
        block.seen.add(pyo.quicksum(ways) >= 1)
    for uses in by_bus.values():
        block.once.add(pyo.quicksum(uses) <= 1)
    for (seen, shown), uses in by_pair.items():
        if seen != ground:
            # Miller, Tucker and Zemlin's rows, lifted by the opposite arc.
            most, back = size[seen], pyo.quicksum(by_pair.get((shown, seen), []))
            rise = block.depth[seen] - block.depth[shown]
            block.acyclic.add(rise + most * pyo.quicksum(uses) + (most - 2) * back <= most - 1)
