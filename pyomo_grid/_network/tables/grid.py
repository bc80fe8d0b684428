"""The energised part of a network, in per unit and radians, with buses counted from 0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._errors import InputError, listed, warn
from ...solvers.arrays import Bools, Floats, Ints, Sparse, positions, scatter, sparse
from . import columns as c
from .fields import END_SHUNTS, FUSED, SOURCES, WARDS, ZIP, holds_no_voltage, own_table
from .fields import OCCUPIED as OCCUPIED
from .fields import OWN_FIELDS as OWN_FIELDS
from .fields import POSITIONS as POSITIONS

_TINY = 2e-7  # per unit of the usual power: below this impedance, a branch's ends are one bus


def components(size: int, starts: Ints, ends: Ints) -> Ints:
    """A label for each node of a graph, equal within each connected part."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(sparse(1.0, starts, ends, (size, size)), directed=False)[1]


def loops_joined(size: int, starts: Ints, ends: Ints) -> Ints:
    """A label for each node, equal among those that no single edge's loss would part."""
    from scipy.sparse.csgraph import connected_components, depth_first_order

    # With a search tree's edges pointing down and all others up, loops become strongly connected.
    roots = np.unique(components(size, starts, ends), return_index=True)[1]
    a, b = np.append(starts, roots[1:]), np.append(ends, roots[:-1])
    order, parent = depth_first_order(sparse(1.0, a, b, (size, size)), roots[0], directed=False)
    place = positions(order, size)
    upper, lower = np.where(place[starts] < place[ends], [starts, ends], [ends, starts])
    in_tree = np.full(size, -1)
    in_tree[lower[parent[lower] == upper]] = np.flatnonzero(parent[lower] == upper)
    down = in_tree[lower] == np.arange(len(lower))
    tails, heads = np.where(down, [upper, lower], [lower, upper])
    return connected_components(sparse(1.0, tails, heads, (size, size)), connection="strong")[1]


@dataclass(frozen=True, eq=False)
class Grid:
    """`*_rows` give each live element's row in the case, and `*_places` the way back, or -1.

    Buses that links (branches of no impedance) join are one, and the links are no branches here.
    """

    base_mva: float
    power_unit: float  # `Network._usual_mva` in per unit
    bus_rows: Ints
    branch_rows: Ints
    gen_rows: Ints
    link_rows: Ints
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
    dc_losses: float
    load: Any  # at 1 per unit, less the sources; complex, like the next six
    load_by_vm: Any  # the part of it that goes with the voltage
    load_by_square: Any
    shunt: Any
    series: Any
    from_shunt: Any
    to_shunt: Any
    start: Ints
    end: Ints
    tap: Floats
    shift: Floats
    gen_bus: Ints
    gen_may_control: Bools  # not so at a fixed output, or on a load bus that a link joins
    ward_shunt: Any  # complex, by bus
    ward_branches: Ints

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
    def gen_controls(self) -> Bools:
        """The generators that hold their bus's voltage."""
        return self.holds_voltage[self.gen_bus] & self.gen_may_control

    def has_equations_of(self, other: Grid) -> bool:
        """Whether both differ only in loads, outputs, setpoints and starting voltages."""
        names = ["is_slack", "holds_voltage", "start", "end", "series", "tap", "shift"]
        names += ["shunt", "from_shunt", "to_shunt", "load_by_vm", "load_by_square"]
        return self is other or (
            all(np.array_equal(getattr(self, n), getattr(other, n)) for n in names)
            and np.array_equal(self.case_va[self.is_slack], other.case_va[self.is_slack])
        )

    def first_at_bus(self, among: Any = True) -> Bools:
        """For each generator, whether it is the first at its bus, `among` those marked."""
        first = np.zeros(len(self.gen_bus), bool)
        marked = np.flatnonzero(first | among)
        first[marked[np.unique(self.gen_bus[marked], return_index=True)[1]]] = True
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

    def load_at(self, vm: Floats) -> Any:
        return self.load + self.load_by_vm * (vm - 1) + self.load_by_square * (vm**2 - 1)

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
    is_link = closed & are_links(net)
    extra = own_table(net, END_SHUNTS) if END_SHUNTS in net.extras else np.zeros((len(branch), 4))
    if len(extra) != len(branch):
        raise InputError(f"{net.origin.source}: {END_SHUNTS} needs 4 columns for each branch")
    charging = extra[:, ::2] + 1j * (extra[:, 1::2] + branch[:, [c.BR_B]] / 2)
    is_able = running & ~holds_no_voltage(net)
    head = _heads(kind, start[is_link], end[is_link], gen_bus[is_able])
    may_control = (kind[gen_bus] != c.PQ) | (head[gen_bus] == gen_bus)
    gen_bus = head[gen_bus]
    has_gen = np.bincount(gen_bus[is_able], minlength=len(bus)) > 0
    may_control &= is_able | ~has_gen[gen_bus]  # a slack bus needs one, whatever its mode
    # A generator that is cut off alone has work only if its own bus draws power.
    has_work = (np.bincount(label)[label] > 1) | bus[:, [c.PD, c.QD, c.GS]].any(axis=1)
    has_work[gen_bus[running & (net.gen[:, c.PMIN] < 0) & (net.gen[:, c.PMAX] == 0)]] = True
    fed = own_table(net, SOURCES)
    is_plant = running & (net.gen[:, c.PMAX] > 0)  # a converter alone cannot feed its own link
    has_work[gen_bus[is_plant & np.isin(net.gen[:, c.GEN_BUS], fed[fed[:, 1] != 0, 0])]] = True
    sources = (has_gen & has_work) | (kind == c.REF)
    live = np.isin(label, label[sources])
    if not live.any():
        raise InputError(f"{net.origin.source}: no bus has a generator or is a reference bus")
    for cut_off, cause in (
        (present & ~live & ~has_gen, "no generator reaches the island of buses {}; they are dead"),
        (~live & has_gen, "the generators at buses {} are cut off from any load; they are dead"),
    ):
        if cut_off.any():
            warn(f"{net.origin.source}: {cause.format(listed(net.bus_numbers[cut_off]))}")

    buses = np.flatnonzero(live & (head == np.arange(len(bus))))
    branches, links = (np.flatnonzero(m & live[start]) for m in (closed & ~is_link, is_link))
    generators = np.flatnonzero(running & live[gen_bus])
    place = positions(buses, len(bus))[head]
    demand = (bus[:, c.PD] + 1j * bus[:, c.QD]) / net.base_mva
    shunt = _summed(place, (bus[:, c.GS] + 1j * bus[:, c.BS]) / net.base_mva)
    np.add.at(shunt, place[start[links]], charging[links].sum(axis=1))
    load, by_vm, by_square, dc_losses = _loads(net, place, demand)
    bus, branch = bus[buses], branch[branches]
    island = np.unique(label[buses], return_inverse=True)[1]
    numbers = net.bus_numbers[buses]
    is_slack, reference = _slack_buses(
        net.origin.source, numbers, kind[buses], has_gen[buses], island
    )
    if FUSED in net.extras:
        pairs = net._rows_of(own_table(net, FUSED))
        if (pairs < 0).any() or present[pairs[:, 0]].any():
            raise InputError(
                f"{net.origin.source}: {FUSED} needs rows of an isolated bus and a bus"
            )
        place[pairs[:, 0]] = place[pairs[:, 1]]
    branch_places = positions(branches, len(net.branch))
    ward_shunt, ward_branches = _wards(net, place, branch_places)
    return Grid(
        base_mva=net.base_mva,
        power_unit=net._usual_mva / net.base_mva,
        bus_rows=buses,
        branch_rows=branches,
        gen_rows=generators,
        link_rows=links,
        bus_places=place,
        branch_places=branch_places,
        numbers=numbers,
        island=island,
        is_slack=is_slack,
        holds_voltage=is_slack | ((kind[buses] == c.PV) & has_gen[buses]),
        reference=reference,
        case_vm=bus[:, c.VM],
        case_va=np.radians(bus[:, c.VA]),
        base_kv=bus[:, c.BASE_KV],
        dc_losses=dc_losses,
        load=load,
        load_by_vm=by_vm,
        load_by_square=by_square,
        shunt=shunt,
        series=1 / (branch[:, c.BR_R] + 1j * branch[:, c.BR_X]),
        from_shunt=charging[branches, 0],
        to_shunt=charging[branches, 1],
        start=place[start[branches]],
        end=place[end[branches]],
        tap=net._ratios[branches],
        shift=np.radians(branch[:, c.SHIFT]),
        gen_bus=place[gen_bus[generators]],
        gen_may_control=may_control[generators],
        ward_shunt=ward_shunt[: len(buses)],
        ward_branches=ward_branches,
    )


def are_links(net: Any) -> Bools:
    """The branches whose ends are one bus, if they are closed."""
    branch = net.branch
    tiny = np.hypot(branch[:, c.BR_R], branch[:, c.BR_X]) * net._usual_mva < _TINY * net.base_mva
    return tiny & (net._ratios == 1) & (branch[:, c.SHIFT] == 0)


def _heads(kind: Floats, starts: Ints, ends: Ints, generating: Ints) -> Ints:
    """For each bus row, the one with most control among those that links join it to."""
    if not len(starts):
        return np.arange(len(kind))
    label, control = components(len(kind), starts, ends), np.where(kind == c.REF, 1.5, 0.0)
    control[generating] = kind[generating]
    order = np.lexsort((-control, label))
    return order[np.diff(label[order], prepend=-1) != 0][label]


def _summed(place: Ints, values: Any, size: int | None = None) -> Any:
    size = (place.max() + 1 if size is None else size) + 1
    return (scatter(place + 1, values.real, size) + 1j * scatter(place + 1, values.imag, size))[1:]


def _loads(net: Any, place: Ints, demand: Any) -> tuple[Any, Any, Any, float]:
    shares, sources = own_table(net, ZIP), own_table(net, SOURCES)
    rows, fed, size = net._rows_of(shares[:, 0]), net._rows_of(sources[:, 0]), place.max() + 1
    if (rows < 0).any() or (fed < 0).any():
        raise InputError(f"{net.origin.source}: {ZIP} or {SOURCES} has a bus that the case lacks")
    parts = (
        demand[rows, None].real * shares[:, 1::2] + 1j * demand[rows, None].imag * shares[:, 2::2]
    )
    given = _summed(place[fed], sources[:, 1] + 1j * sources[:, 2], size) / net.base_mva
    by_vm, by_square = (_summed(place[rows], part, size) for part in parts.T)
    lost = -float(sources[place[fed] >= 0, 3].sum()) / net.base_mva
    return _summed(place, demand) - given, by_vm, by_square, lost


def _wards(net: Any, bus_places: Ints, branch_places: Ints) -> tuple[Any, Ints]:
    table = own_table(net, WARDS)
    shunt = np.zeros(len(net.bus) + 1, complex)  # the last takes those of dead buses
    if not table.size:
        return shunt, np.zeros(0, int)
    rows = net._rows_of(table[:, 0])
    if (rows < 0).any() or not np.isin(table[:, 3], np.arange(len(net.branch) + 1)).all():
        raise InputError(f"{net.origin.source}: {WARDS} needs rows of a bus, G, B and a branch")
    np.add.at(shunt, bus_places[rows], (table[:, 1] + 1j * table[:, 2]) / net.base_mva)
    branches = branch_places[table[table[:, 3] > 0, 3].astype(int) - 1]
    return shunt, branches[branches >= 0]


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
