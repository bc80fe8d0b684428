"""The energised part of a network, in per unit and radians, with buses counted from 0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..solvers._linalg.arrays import Bools, Floats, Ints, Sparse, positions, scatter, sparse
from . import columns as c
from .errors import InputError, listed, warn

# Per-unit admittance at each branch's two ends, beyond MATPOWER's columns: g and b at each.
END_SHUNTS = "branch_shunt"
# Rows of (bus, bus): the first, listed as isolated, is another name for the second.
FUSED = "bus_fused"


def components(size: int, starts: Ints, ends: Ints) -> Ints:
    """A label for each node of a graph, equal within each connected part."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(sparse(1.0, starts, ends, (size, size)), directed=False)[1]


@dataclass(frozen=True, eq=False)
class Grid:
    """`*_rows` give each live element's row in the case, and `*_places` the way back, or -1."""

    base_mva: float
    bus_rows: Ints
    branch_rows: Ints
    gen_rows: Ints
    bus_places: Ints
    branch_places: Ints
    numbers: Ints
    island: Ints
    is_slack: Bools
    holds_voltage: Bools
    reference: Ints  # one bus per island
    case_vm: Floats
    case_va: Floats
    base_kv: Floats
    load: Any  # complex, like the next four
    shunt: Any
    series: Any
    from_shunt: Any
    to_shunt: Any
    start: Ints
    end: Ints
    tap: Floats
    shift: Floats
    gen_bus: Ints

    @property
    def buses(self) -> int:
        return len(self.bus_rows)

    @property
    def branches(self) -> int:
        return len(self.branch_rows)

    @property
    def frame(self) -> Floats:
        """For each bus, the case's angle at its island's reference."""
        return self.case_va[self.reference][self.island]

    @property
    def first_at_bus(self) -> Bools:
        """For each generator, whether it is the first at its bus."""
        first = np.zeros(len(self.gen_bus), bool)
        first[np.unique(self.gen_bus, return_index=True)[1]] = True
        return first

    def references_without(self, buses: Ints) -> Ints:
        """The reference buses of the islands that hold none of `buses`."""
        return self.reference[~np.isin(np.arange(len(self.reference)), self.island[buses])]

    def is_covered_by(self, ends: Ints) -> bool:
        """Whether every branch has an end among these. From ends count first, then to ends."""
        return bool(np.bincount(ends % max(self.branches, 1), minlength=self.branches).all())

    def incidence(self) -> Sparse:
        """Branches by buses: +1 at the from end, -1 at the to end."""
        ends = np.column_stack([self.start, self.end]).ravel().astype(np.int32)
        signs, pointers = (
            np.tile([1.0, -1.0], self.branches),
            np.arange(0, len(ends) + 1, 2, dtype=np.int32),
        )
        matrix = sp.csr_array((signs, ends, pointers), (self.branches, self.buses))
        matrix.sum_duplicates()
        return matrix

    def at_buses(self, per_generator: Floats) -> Floats:
        return scatter(self.gen_bus, per_generator, self.buses)


def live_part(net: Any, ends: tuple[Ints, Ints], gen_bus: Ints) -> Grid:
    """`ends` and `gen_bus` are rows of the bus table."""
    bus, branch, kind = net.bus, net.branch, net.bus[:, c.BUS_TYPE]
    start, end = ends
    present = kind != c.ISOLATED
    closed = (branch[:, c.BR_STATUS] > 0) & present[start] & present[end]
    running = (net.gen[:, c.GEN_STATUS] > 0) & present[gen_bus]
    label = components(len(bus), start[closed], end[closed])
    has_gen = np.bincount(gen_bus[running], minlength=len(bus)) > 0
    sources = (has_gen & (np.bincount(label)[label] > 1)) | (kind == c.REF)
    live = np.isin(label, label[sources])
    if not live.any():
        raise InputError(f"{net.origin.source}: no bus has a generator or is a reference bus")
    if (present & ~live).any():
        cut_off = listed(net.bus_numbers[present & ~live])
        warn(
            f"{net.origin.source}: no generator reaches the island of buses {cut_off}; "
            "they are dead"
        )

    buses, branches = np.flatnonzero(live), np.flatnonzero(closed & live[start])
    generators = np.flatnonzero(running & live[gen_bus])
    place = positions(buses, len(bus))
    bus, branch = bus[buses], branch[branches]
    island = np.unique(label[buses], return_inverse=True)[1]
    numbers = net.bus_numbers[buses]
    is_slack, reference = _slack_buses(
        net.origin.source, numbers, kind[buses], has_gen[buses], island
    )
    extra = np.zeros((len(branch), 4))
    if END_SHUNTS in net.extras:
        if np.shape(net.extras[END_SHUNTS]) != (len(net.branch), 4):
            raise InputError(f"{net.origin.source}: {END_SHUNTS} needs 4 columns for each branch")
        extra = np.asarray(net.extras[END_SHUNTS], float)[branches]
    if FUSED in net.extras:
        pairs = net._rows_of(np.array(net.extras[FUSED], float, ndmin=2))
        if pairs.shape[1] != 2 or (pairs < 0).any() or present[pairs[:, 0]].any():
            raise InputError(
                f"{net.origin.source}: {FUSED} needs rows of an isolated bus and a bus"
            )
        place[pairs[:, 0]] = place[pairs[:, 1]]
    return Grid(
        base_mva=net.base_mva,
        bus_rows=buses,
        branch_rows=branches,
        gen_rows=generators,
        bus_places=place,
        branch_places=positions(branches, len(net.branch)),
        numbers=numbers,
        island=island,
        is_slack=is_slack,
        holds_voltage=is_slack | ((kind[buses] == c.PV) & has_gen[buses]),
        reference=reference,
        case_vm=bus[:, c.VM],
        case_va=np.radians(bus[:, c.VA]),
        base_kv=bus[:, c.BASE_KV],
        load=(bus[:, c.PD] + 1j * bus[:, c.QD]) / net.base_mva,
        shunt=(bus[:, c.GS] + 1j * bus[:, c.BS]) / net.base_mva,
        series=1 / (branch[:, c.BR_R] + 1j * branch[:, c.BR_X]),
        from_shunt=extra[:, 0] + 1j * (extra[:, 1] + branch[:, c.BR_B] / 2),
        to_shunt=extra[:, 2] + 1j * (extra[:, 3] + branch[:, c.BR_B] / 2),
        start=place[start[branches]],
        end=place[end[branches]],
        tap=net._ratios[branches],
        shift=np.radians(branch[:, c.SHIFT]),
        gen_bus=place[gen_bus[generators]],
    )


def _slack_buses(
    source: str, numbers: Ints, kind: Floats, has_gen: Bools, island: Ints
) -> tuple[Bools, Ints]:
    """As in MATPOWER: every reference bus with a generator, else the first voltage control."""
    is_slack = (kind == c.REF) & has_gen
    rank = np.select([is_slack, (kind == c.PV) & has_gen, has_gen, kind == c.REF], [0, 1, 2, 3], 4)
    order = np.lexsort((rank, island))
    reference = order[np.diff(island[order], prepend=-1) != 0]
    stand_ins = reference[has_gen[reference] & ~is_slack[reference]]
    if len(stand_ins):
        warn(
            f"{source}: an island has no reference bus with a running generator; "
            f"bus {listed(numbers[stand_ins])} takes over"
        )
    is_slack[reference] = True
    return is_slack, reference
