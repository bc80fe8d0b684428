"""A feeder's state, and its tables by node and phase."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..solvers.arrays import Bools, Floats, Ints, scatter
from .circuit import Circuit, picking

_TURN = np.exp(2j * np.pi / 3)
_NEUTRAL = 0.3  # per unit: a node below this in the file's solution is no phase


class ByPhase:
    """What the results of a feeder have beside those of a balanced network."""

    _state: Any
    nodes: pd.DataFrame

    @property
    def violations(self) -> pd.DataFrame:
        """The nodes outside the feeder's `voltage_limits`, the worst first."""
        return self._state.violations()

    @property
    def generators(self) -> pd.DataFrame:
        """What each generator, PV system and storage unit gives."""
        return self._state.generators()

    def tables(self) -> dict[str, pd.DataFrame]:
        more = ("loads", "generators", "switches", "violations")
        found = {"nodes": self.nodes} | super().tables()  # type: ignore[misc]
        return found | {name: getattr(self, name) for name in more}

    def summary(self) -> dict[str, Any]:
        state = self._state
        return super().summary() | {  # type: ignore[misc]
            "min_vm": float(np.fmin.reduce(state.vm)),
            "max_vm": float(np.fmax.reduce(state.vm)),
            "max_unbalance": float(np.fmax.reduce(state.unbalance)),
            "violations": len(self.violations),
        }


@dataclass(frozen=True, eq=False)
class FeederState:
    """The live nodes' voltages, the legs' currents and the factor on the sources, in per unit."""

    grid: Circuit
    v: Any
    currents: Any
    source: complex
    is_whole = True

    def fields(self) -> dict[str, Any]:
        """Those of a `Result` that follow from the state."""
        grid = self.grid
        ends, through, forced = grid.at_sources
        taken = (ends @ self.v) @ (through @ self.v - forced * self.source).conj()
        given = -(taken + self.leg_powers.sum()).real * grid.base_mva
        tables = {name: getattr(self, name) for name in ("nodes", "buses", "branches")}
        return tables | {"network": grid.feeder, "losses_mw": float(given), "_state": self}

    @cached_property
    def leg_powers(self) -> Any:
        return (self.grid.incidence @ self.v) * self.currents.conj()

    @cached_property
    def conductor_currents(self) -> Any:
        return self.grid.conductor_currents(self.v, self.currents, self.source)

    @cached_property
    def _powers(self) -> Any:
        """Into each conductor, in MVA."""
        return (self.grid.ends @ self.v) * self.conductor_currents.conj() * self.grid.base_mva

    @cached_property
    def _voltages(self) -> Any:
        return np.append(self.v, np.nan)[self.grid.places[:-1]]

    @cached_property
    def is_phase(self) -> Bools:
        """The live nodes that are no neutral."""
        nodes = self.grid.feeder._nodes
        return (self.grid.places[:-1] >= 0) & (
            (nodes.phase <= 3) | (np.abs(nodes.solved) > _NEUTRAL)
        )

    @cached_property
    def vm(self) -> Floats:
        """By node, and NaN for all but the live phases."""
        return np.where(self.is_phase, np.abs(self._voltages), np.nan)

    @cached_property
    def unbalance(self) -> Floats:
        """By bus: the negative sequence of its voltages over the positive, in either rotation."""
        nodes = self.grid.feeder._nodes
        abc, mine = np.full((3, len(nodes.names)), complex(np.nan)), nodes.phase <= 3
        abc[nodes.phase[mine] - 1, nodes.bus[mine]] = self._voltages[mine]
        sequences = np.abs(
            [abc[0] + turn * abc[1] + turn**2 * abc[2] for turn in (_TURN, 1 / _TURN)]
        )
        return sequences.min(axis=0) / np.maximum(sequences.max(axis=0), 1e-12)

    def profile(self) -> Iterator[tuple[int, Ints, Floats]]:
        """Each phase, its nodes, and from each to the node that feeds it, both (km, per unit).

        Beyond a transformer on one phase, all nodes count as that phase.
        """
        grid, nodes = self.grid, self.grid.feeder._nodes
        joined, rank = abs(grid.y).tocoo(), grid.tree.rank[grid.bus]
        is_up = (grid.tree.parent[grid.bus[joined.row]] == grid.bus[joined.col]) & self.is_phase[
            grid.numbers[joined.col]
        ]
        order = np.argsort(joined.data[is_up], kind="stable")  # the strongest is written last
        feeding = np.arange(len(rank))
        feeding[joined.row[is_up][order]] = joined.col[is_up][order]
        phase, width = (
            nodes.phase[grid.numbers],
            np.bincount(grid.bus[self.is_phase[grid.numbers]], minlength=grid.buses),
        )
        outwards = np.argsort(rank, kind="stable")
        for node in outwards[width[grid.bus[outwards]] < 3]:
            phase[node] = phase[feeding[node]]
        points = np.column_stack([grid.distances[grid.bus], np.abs(self.v)])
        for own in (1, 2, 3):
            if len(mine := np.flatnonzero((phase == own) & self.is_phase[grid.numbers])):
                yield own, grid.numbers[mine], np.stack([points[feeding[mine]], points[mine]], 1)

    def nodes(self) -> pd.DataFrame:
        feeder, grid = self.grid.feeder, self.grid
        nodes, elements = feeder._nodes, feeder._elements
        is_device = np.isin(elements.owner, feeder._legs.element)
        is_device |= elements.kinds[elements.owner] == "vsource"
        drawn = np.append(grid.ends.T @ (self._powers * is_device), np.nan)[grid.places[:-1]]
        columns = {
            "vm": np.abs(self._voltages),
            "va": np.degrees(np.angle(self._voltages)),
            "p": 0.0 - drawn.real,
            "q": np.where(np.isnan(drawn), np.nan, 0.0 - drawn.imag),
            "base_kv": nodes.kv[nodes.bus],
            "distance": grid.distances[nodes.bus],
            "energized": grid.places[:-1] >= 0,
        }
        index = pd.MultiIndex.from_arrays([nodes.names[nodes.bus], nodes.phase], names=_NODE)
        return pd.DataFrame(columns, index)

    def buses(self) -> pd.DataFrame:
        nodes = self.grid.feeder._nodes
        first = nodes.bus.searchsorted(np.arange(len(nodes.names)))
        vm = np.append(self.vm, np.nan)
        vm = np.where(
            np.bincount(nodes.bus, minlength=len(first)) > 0,
            [np.fmin.reduceat(vm, first), np.fmax.reduceat(vm, first)],
            np.nan,
        )
        columns = {
            "min_vm": vm[0],
            "max_vm": vm[1],
            "unbalance": self.unbalance,
            "distance": self.grid.distances,
            "energized": np.isin(np.arange(len(first)), self.grid.bus),
        }
        return pd.DataFrame(columns, pd.Index(nodes.names, name="bus"))

    def violations(self) -> pd.DataFrame:
        nodes, (low, high) = self.grid.feeder._nodes, self.grid.feeder.voltage_limits
        limit = np.clip(self.vm, low, high)
        rows = np.flatnonzero((beyond := np.abs(self.vm - limit)) > 1e-6)
        rows = rows[np.argsort(-beyond[rows], kind="stable")]
        index = pd.MultiIndex.from_arrays(
            [nodes.names[nodes.bus[rows]], nodes.phase[rows]], names=_NODE
        )
        return pd.DataFrame({"vm": self.vm[rows], "limit": limit[rows]}, index)

    def branches(self) -> pd.DataFrame:
        feeder, (near, far) = self.grid.feeder, branch_conductors(self.grid)
        nodes, elements = feeder._nodes, feeder._elements
        owner = elements.owner[near]
        ka = (
            np.abs(self.conductor_currents[near])
            * self.grid.base_mva
            / nodes.kv[elements.bus[near]]
        )
        beyond = far @ self._powers
        columns = {
            "from_bus": nodes.names[elements.bus[near]],
            "to_bus": nodes.names[elements.bus[elements.owner.searchsorted(owner + 1) - 1]],
            "p_from": self._powers[near].real,
            "q_from": self._powers[near].imag,
            "p_to": beyond.real,
            "q_to": beyond.imag,
            "current": ka,
            "loading": 1e3
            * ka
            / np.where(elements.amperes[owner] > 0, elements.amperes[owner], np.nan),
            "in_service": feeder._is_on[owner],
        }
        keys = elements.names[owner], nodes.phase[feeder._conductor_nodes[near]]
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays(keys, names=["equipment", "phase"]))

    def switches(self) -> pd.DataFrame:
        elements, table = self.grid.feeder._elements, self.branches()
        names = {"in_service": "closed", "p_from": "p", "q_from": "q"}
        table = table[elements.is_switch[elements.owner[branch_conductors(self.grid)[0]]]]
        return table[["from_bus", "to_bus", *names]].rename(columns=names)

    def _devices(self, are_loads: bool) -> pd.DataFrame:
        feeder, legs = self.grid.feeder, self.grid.feeder._legs
        elements, (devices, place) = feeder._elements, np.unique(legs.element, return_inverse=True)
        powers = self.leg_powers * self.grid.base_mva * (1 if are_loads else -1)
        phases = np.append(feeder._nodes.phase, 0)[feeder._conductor_nodes]
        columns = {
            "bus": feeder._nodes.names[elements.bus[elements.owner.searchsorted(devices)]],
            "phases": [
                ".".join(str(k) for k in phases[elements.conductors(d)] if k) for d in devices
            ],
            "p": scatter(place, powers.real, len(devices)) + 0.0,
            "q": scatter(place, powers.imag, len(devices)) + 0.0,
        }
        table = pd.DataFrame(columns, pd.Index(elements.names[devices], name="equipment"))
        return table[(elements.kinds[devices] == "load") == are_loads]

    def loads(self) -> pd.DataFrame:
        return self._devices(True)

    def generators(self) -> pd.DataFrame:
        return self._devices(False)


_NODE = ["bus", "phase"]


def branch_conductors(grid: Circuit) -> tuple[Ints, Any]:
    """Those of each branch's first terminal, and the sums that give their far ends' powers.

    A far conductor goes with the near one in its place, or with the first if that is grounded.
    """
    elements, node = grid.feeder._elements, grid.feeder._conductor_nodes
    first = elements.owner.searchsorted(elements.owner)
    is_branch = ~np.isnan(elements.amperes[elements.owner])
    near = np.flatnonzero(is_branch & (elements.terminal == 0) & (node >= 0))
    width = np.bincount(elements.owner[elements.terminal == 0])[elements.owner]
    rows = np.full(len(node), -1)
    rows[near] = np.arange(len(near))
    mate = rows[first + (np.arange(len(node)) - first) % width]
    mate = np.where(mate < 0, rows[first], mate)
    return near, picking(np.where(elements.terminal > 0, mate, -1), len(near)).T
