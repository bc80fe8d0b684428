"""What the meters would read if a customer, or a meter, were on another phase."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._feeder.circuit import picking
from ..._feeder.flow import usual_state
from ..._feeder.results import FeederState
from ..._meters.feeder.layout import IS_ANGLE, IS_POWER, IS_REACTIVE, IS_VOLTAGE, Quantities
from ..._meters.feeder.meters import FeederMeters
from ..._meters.feeder.sites import Finder, lone_phases
from ..._meters.kinds import NAMES
from ..._meters.phases import BUS, unpacked
from ...solvers.arrays import Floats, Ints
from .changes import FeederChange, Together

_APART = np.radians([90, 150])  # two phases, unlike the halves of a centre tap


class Phasing:
    """The `changes` that are open to one layout of meters: first the customers', then the meters'.

    A customer is a load or a generator on one phase, or all beyond a line or a transformer that
    hangs on one phase. `own` marks the meters that each change takes to the other phase.
    """

    def __init__(self, meters: FeederMeters) -> None:
        self._layout, self._net = layout, net = meters.layout, meters.net
        self.changes: list[Any] = []
        moves, own, taken = [], [], np.zeros(len(layout), bool)
        for conductor, nodes, rows in self._customers(meters):
            for node in nodes[1:]:
                phase = float(net._nodes.phase[layout.grid.numbers[node]])
                self.changes.append(Together((FeederChange("phase", conductor, (phase,)),)))
                moves.append((conductor, nodes[0], node))
                own.append(rows)
            taken[rows] |= net._elements.owner[conductor] in layout.devices
        self._conductor, self._from, self._to = np.array(moves, int).reshape(-1, 3).T
        self.customers, sites = len(moves), []
        for change, rows, theirs in self._swaps(meters, taken):
            self.changes.append(change)
            own.append(rows)
            sites += theirs
        # By pair of a change and one of its own meters.
        self.change = np.repeat(np.arange(len(own)), [len(rows) for rows in own])
        self.row = np.concatenate([*own, np.zeros(0, int)]).astype(int)
        self._swapped = Quantities(net, layout.kind[self.row[len(self.row) - len(sites) :]], sites)
        self.keys = [repr([tuple(part) for part in change.parts]) for change in self.changes]

    def _customers(self, meters: FeederMeters) -> Iterator[tuple[int, list[int], Ints]]:
        """Each one's conductor, its node and the others that it could be on, and its meters."""
        net, layout, grid = self._net, self._layout, self._layout.grid
        elements, tree, usual = net._elements, grid.tree, usual_state(grid).v
        node = grid.places[net._conductor_nodes]
        is_phase = (node >= 0) & (net._nodes.phase[grid.numbers[node]] <= 3)
        sides = elements.owner * grid.buses + elements.bus
        _, place, count = np.unique(sides[is_phase], return_inverse=True, return_counts=True)
        lone = np.flatnonzero(is_phase)[count[place] == 1]
        lone = lone[np.bincount(grid.bus, minlength=grid.buses)[elements.bus[lone]] > 1]
        table, phases, by_name = meters.table, lone_phases(net, meters.table), defaultdict(list)
        for row, name in enumerate(table.equipment[: len(layout)]):
            by_name[name].append(row)
        for conductor in lone.tolist():
            element, bus = elements.owner[conductor], elements.bus[conductor]
            beyond = set(elements.bus[elements.conductors(element)].tolist()) - {bus}
            rows = by_name[elements.names[element]]
            if element in layout.devices:
                if phases.get(bus) == net._nodes.phase[elements.node[conductor]]:
                    rows = rows + by_name[BUS + net._nodes.names[bus]]
            elif (
                len(beyond) == 1 and tree.parent[far := beyond.pop()] == bus and net._is_on[element]
            ):
                is_beyond = tree.are_beyond(np.arange(grid.buses), far)
                # As one of a bank, or with a loop beyond it, it cannot be moved alone.
                if np.isin(elements.owner, elements.owner[is_beyond[elements.bus]])[
                    ~is_beyond[elements.bus]
                    & (elements.owner != element)
                    & net._is_on[elements.owner]
                ].any():
                    continue
                rows = sorted({*rows, *np.flatnonzero(is_beyond[layout.bus]).tolist()})
            else:
                continue
            others = np.flatnonzero(grid.bus == bus)
            apart = np.abs(np.angle(usual[others] / usual[node[conductor]]))
            others = others[
                (apart > _APART[0]) & (apart < _APART[1]) & (np.abs(usual[others]) > 0.5)
            ]
            yield conductor, [node[conductor], *others], np.array(rows, int)

    def _swaps(
        self, meters: FeederMeters, taken: Any
    ) -> Iterator[tuple[Together, Ints, list[Any]]]:
        """Two labels of one place exchanged: the change, its meters, and their other sites."""
        net, layout, table, places = self._net, self._layout, meters.table, defaultdict(list)
        terminal, first, second = (part.tolist() for part in unpacked(table.element))
        for row in np.flatnonzero(~taken).tolist():
            if 0 < first[row] < 4:
                places[int(layout.place[row])].append(row)
        finder = Finder.of(net)
        for place, rows in places.items():
            now = net._relabelled.get(place, (1, 2, 3))
            for a, b in ((1, 2), (1, 3), (2, 3)):
                order = [0, *(a + b - k if k in (a, b) else k for k in now), *range(4, 1000)]
                labels = {k for row in rows for k in (first[row], second[row]) if 0 < k < 4}
                labels = {k for k in labels if order[k] != now[k - 1]}
                mine = [row for row in rows if {first[row], second[row]} & labels]
                try:
                    sites = [
                        finder.site(
                            table.equipment[row],
                            NAMES[table.kind[row]],
                            terminal[row],
                            order[first[row]],
                            order[second[row]],
                        )
                        for row in mine
                    ]
                except LookupError:  # the place has no such phase
                    continue
                if sites and all(site.is_live for site in sites):
                    parts = [
                        FeederChange("meter phase", 3 * place + k - 1, (float(order[k]),))
                        for k in sorted(labels)
                    ]
                    yield Together(tuple(parts)), np.array(mine), sites

    def own_shifts(self, state: FeederState, values: Floats, after: Any = None) -> Floats:
        """Of each change's own meters. `after` is each customer's voltage once it has moved."""
        count, kind = len(self.row) - len(self._swapped.kind), self._layout.kind[self.row]
        ratio = ((state.v[self._to] if after is None else after) / state.v[self._from])[
            self.change[:count]
        ]
        is_size = IS_VOLTAGE[kind[:count]] & ~IS_ANGLE[kind[:count]]
        shifts = is_size * values[self.row[:count]] * (np.abs(ratio) - 1)
        shifts += IS_ANGLE[kind[:count]] * np.angle(ratio)
        return np.append(shifts, self._swapped.read(state) - values[self.row[count:]])

    def shifts(self, state: FeederState, chosen: Ints) -> tuple[Floats, Any]:
        """Of all meters as the `chosen` customers' currents move, by column; and their voltages."""
        layout, grid, columns = self._layout, self._layout.grid, np.arange(len(chosen))
        old, new = self._from[chosen], self._to[chosen]
        current = state.conductor_currents[self._conductor[chosen]]
        injected = np.zeros((len(state.v), len(chosen)), complex, order="F")
        injected[old, columns] = current
        injected[new, columns] = -current * (state.v[old] / state.v[new]).conj()
        change = grid.factor.solve(injected)

        # The linear part of each meter's quantity, apart from what devices draw, which stays.
        (v, i), kind, legs = layout.factors(state), layout.kind[layout.row], len(grid.leg_y)
        across = picking(layout.high, len(state.v)) - picking(layout.low, len(state.v))
        through = picking(np.maximum(layout.current - legs, -1), grid.primitive.shape[0])
        through = through @ grid.primitive @ grid.ends
        is_carried = np.diff(through.indptr) > 0
        by_voltage = np.where(IS_VOLTAGE[kind], 1.0, IS_POWER[kind] * is_carried * i.conj())
        by_current = np.where(IS_POWER[kind], v.conj(), ~IS_VOLTAGE[kind] * 1.0)
        carried = (sp.diags_array(by_current) @ through) @ change
        carried[IS_POWER[kind]] = carried[IS_POWER[kind]].conj()
        moved = layout.sums @ ((sp.diags_array(by_voltage) @ across) @ change + carried)
        phasors = layout.phasors(state) + 1e-12
        kinds = [IS_ANGLE[layout.kind], IS_REACTIVE[layout.kind], IS_POWER[layout.kind]]
        turn = np.select(kinds, [-1j / phasors, -1j, 1.0], np.abs(phasors) / phasors)
        after = state.v[self._to].copy()
        after[chosen] += change[new, columns]
        return (turn[:, None] * moved).real, after
