"""Observable islands, and the meters that would join them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._errors import UnobservableError, listed
from .._network.tables.case import Network
from .._network.tables.grid import components
from ..solvers.arrays import Bools, Floats, Ints, magnitudes, sparse
from .decoupled import ZERO, HalfModel, Halves, halves
from .kinds import CODES
from .measurements import Measurements
from .placed import Meters
from .redundancy import critical_readings

_BATCH = 128  # null vectors drawn at a time while choosing meters


@dataclass(frozen=True, eq=False)
class Observability:
    """`islands` lists the bus numbers of each group that can be estimated alone, largest first.

    `critical` holds the ids of readings whose error cannot be detected, and `suggested` the
    fewest meters that would make the whole network observable.
    """

    observable: bool
    unobservable_buses: list[int]
    islands: list[list[int]]
    critical: list[str]
    suggested: pd.DataFrame


@dataclass(frozen=True)
class Islands:
    """By live bus: its island or -1, and whether all its branches' flows are known."""

    label: Ints
    interior: Bools
    branches: Bools

    def members(self, numbers: Ints) -> list[list[int]]:
        order = np.argsort(self.label, kind="stable")
        order = order[self.label[order] >= 0]
        groups = np.split(numbers[order], np.flatnonzero(np.diff(self.label[order])) + 1)
        return sorted((group.tolist() for group in groups if len(group)), key=len, reverse=True)


def observability(
    net: Network, meters: Measurements, *, zero_injection: bool = False
) -> Observability:
    """Which buses the readings determine, in the decoupled model."""
    placed = Meters.place(net, meters, zero_injection)
    grid, both = placed.grid, halves(placed)
    unseen = unseen_buses(both)
    return Observability(
        observable=not unseen.any(),
        unobservable_buses=grid.numbers[unseen].tolist(),
        islands=find_islands(placed).members(grid.numbers),
        critical=_critical_ids(placed, both),
        suggested=_suggestions(both),
    )


def _critical_ids(meters: Meters, both: Halves) -> list[str]:
    critical = critical_readings(both, len(meters))
    if meters.composition:
        checked = magnitudes(meters.composition.sums.matrix).T @ (meters.is_read & ~critical)
        critical = (checked == 0) & ~np.isnan(meters.given.value)
    return meters.given.ids[critical].tolist()


def require_observable(meters: Meters, both: Halves | None = None) -> None:
    grid = meters.grid
    if not (unseen := unseen_buses(both or halves(meters))).any():
        return
    islands = find_islands(meters).members(grid.numbers)
    found = listed((f"[{listed(island, 6)}]" for island in islands), 4) or "none"
    hint = "" if (meters.of_kind("vm") & meters.is_read).any() else " There is no voltage reading."
    raise UnobservableError(
        f"too few readings: the state is unobservable at buses {listed(grid.numbers[unseen])}."
        f"{hint} Observable islands: {found}.",
        grid.numbers[unseen].tolist(),
        islands,
    )


def _moves(changes: Floats) -> Bools:
    return np.abs(changes).max(axis=1, initial=0.0) > ZERO


def unseen_buses(both: Halves) -> Bools:
    return _moves(np.hstack([half.null_vectors() for half in both]))


def find_islands(meters: Meters) -> Islands:
    """An injection beside a branch of unknown flow is of no use, and others may fall with it."""
    grid, both = meters.grid, list(halves(meters))
    while True:
        angles, levels = (half.null_vectors() for half in both)
        null = np.hstack([angles, levels])
        known = ~_moves(null[grid.start] - null[grid.end]) & ~_moves(levels)[grid.start]
        interior = np.ones(grid.buses, bool)
        interior[grid.start[~known]] = interior[grid.end[~known]] = False
        kept = [
            replace(
                half,
                injections=half.injections[interior[half.injections]],
                flows=half.flows[known[half.flows]],
            )
            for half in both
        ]
        if all(
            len(a.injections) + len(a.flows) == len(b.injections) + len(b.flows)
            for a, b in zip(kept, both, strict=True)
        ):
            label = components(grid.buses, grid.start[known], grid.end[known])
            return Islands(np.where(_moves(levels), -1, label), interior, known)
        both = kept


def _suggestions(both: Halves) -> pd.DataFrame:
    grid, kinds, elements = both[0].grid, [], []
    for half, flow, state in zip(both, ("p_flow", "q_flow"), ("va", "vm"), strict=True):
        branches, buses = _completion(half)
        kinds += [CODES[flow]] * len(branches) + [CODES[state]] * len(buses)
        elements += [*(grid.branch_rows[branches] + 1), *grid.numbers[buses]]
    table = Measurements._of([""] * len(kinds), np.array(kinds, int), np.array(elements, int))
    return pd.DataFrame(table._site_columns())


def _completion(half: HalfModel) -> tuple[Ints, Ints]:
    """Flow meters and state meters, each of which raises the rank by one, until it is full."""
    from scipy.linalg import qr

    grid, flows, states = half.grid, len(half.flows), len(half.states)
    if not len(half.held):
        unanchored = grid.references_without(half.states)
        half = replace(half, states=np.concatenate([half.states, unanchored]))
    half = replace(half, flows=np.concatenate([half.flows, _untouched_parts(half)]))
    while True:
        null = half.null_vectors(_BATCH)
        changes = null[grid.start] - null[grid.end]
        candidates = np.flatnonzero(_moves(changes))
        if not len(candidates):
            return half.flows[flows:], half.states[states:]
        upper, order = qr(changes[candidates].T, mode="r", pivoting=True)
        pivots = np.abs(upper.diagonal())
        chosen = candidates[order[: np.count_nonzero(pivots > 1e-4 * pivots[0])]]
        half = replace(half, flows=np.concatenate([half.flows, chosen]))


def _untouched_parts(half: HalfModel) -> Ints:
    """Branches that attach every part that no injection sees; these need no linear algebra."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    grid, parts = half.grid, half.parts
    size = parts.max() + 1
    touched = np.bincount(half.reduced.indices, minlength=size) > 0
    node = np.where(touched[parts], parts[-1], parts)
    ends = np.sort([node[grid.start], node[grid.end]], axis=0)
    first = np.unique(ends, axis=1, return_index=True)[1]
    first = first[ends[0, first] != ends[1, first]]
    tree = minimum_spanning_tree(sparse(first + 1, ends[0, first], ends[1, first], (size, size)))
    return tree.data.astype(int) - 1
