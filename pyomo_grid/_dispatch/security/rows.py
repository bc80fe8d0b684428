"""The real powers after each watched case, as linear functions of a problem's variables."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._network.tables.case import Network
from ..._outages.linear import LinearOutage
from ...models._ac_lp import PENALTY
from ...models._links import DcLinks
from ...models._program import Constraints, Program, Variables
from ...solvers.arrays import Bools, Floats, Ints, Sparse, selection, sparse
from ...solvers.calculus import Rows
from .study import Study

MISSED = 1e-5  # of a rating: by more, the problem has chosen to break it
# Of the dearest price. It keeps moves from being larger than they need be, and costs no more.
_MOVE_PRICE = 1e-5
_AT_LIMIT = 1e-6  # of the usual power


class Case(NamedTuple):
    """A watched outage. `branches` are live ones, and arrays are by running generator.

    `outputs` has the columns of `pg`, and `first` the first of its terminals among all.
    `after` are the outputs after the outage, at the last answer.
    """

    number: int
    linear: LinearOutage
    branches: Ints
    outputs: Ints
    limits: Floats
    first: int = 0
    after: Floats | None = None
    taken: Any = 0.0  # the part of those that a distributed slack gave


class Affine(NamedTuple):
    """by_terminal @ (the terminals' powers) + by_variable @ x + constant."""

    by_terminal: Sparse
    by_variable: Sparse
    constant: Floats

    def rows(self, terminals: Rows) -> Rows:
        size = self.by_variable.shape[1]
        return terminals.mixed(self.by_terminal).widened(size) + Rows(self.by_variable)


class AfterOutages:
    """`program` gains the corrective moves `rise` and `fall`, with their limits and their price.

    `changes` has a row for each watched branch of each case: what the outage adds to its flow.
    `taken` has one for each island that loses power: the output of the units that make that up.
    """

    def __init__(
        self, study: Study, program: Program, cases: list[Case], terminals: int, slope: float
    ) -> None:
        self._study, self._cases, self._terminals = study, cases, terminals
        self._movers = [np.flatnonzero(self._may_move(case)) for case in cases]
        counts = np.array([len(units) for units in self._movers], int)
        self._count, self._size = counts.sum(), program.size + 2 * counts.sum()
        self._firsts = program.size + np.cumsum(counts) - counts
        self.program = self._with_moves(program, slope) if self._count else program
        self.changes = self._changes()
        losing = [k for k, case in enumerate(cases) if case.linear.loses_power]
        parts = [self._taken(k) for k in losing]
        self.taken = self._stacked([part[0] for part in parts])
        self.taken_limits = np.hstack([np.zeros((2, 0)), *(part[1] for part in parts)])
        self.taken_after = np.concatenate([np.zeros(0), *(part[3] for part in parts)])
        self.taken_labels = [label for part in parts for label in part[2]]

    def moves(self, x: Floats) -> dict[int, Floats]:
        """By case, of each running generator."""
        found = {}
        for case, units, first in zip(self._cases, self._movers, self._firsts, strict=True):
            if len(units):
                found[case.number] = np.zeros(len(case.outputs))
                rises = first + np.arange(len(units))
                found[case.number][units] = x[rises] - x[rises + self._count]
        return found

    def start(self, x: Floats, moves: dict[int, Floats]) -> Floats:
        """The program's variables, from those of the problem and the moves of an earlier answer."""
        own = [
            moves.get(case.number, 0.0 * case.outputs)[units]
            for case, units in zip(self._cases, self._movers, strict=True)
        ]
        moved = np.concatenate(own)
        return np.concatenate([x, np.maximum(moved, 0.0), np.maximum(-moved, 0.0)])

    def by_move(self, k: int, slopes: Floats) -> Sparse:
        """Rows over all variables, from slopes by each generator's move in the k-th case."""
        return _dense_rows(*self._by_move(k, slopes), self._size)

    def _by_move(self, k: int, slopes: Floats) -> tuple[Floats, Ints]:
        own, columns = slopes[:, self._movers[k]], self._firsts[k] + np.arange(len(self._movers[k]))
        return np.hstack([own, -own]), np.append(columns, columns + self._count)

    def _may_move(self, case: Case) -> Bools:
        """A single slack that makes up a loss has no move of its own."""
        ramps, linear = self._study.ramps, case.linear
        if ramps is None:
            return np.zeros(len(case.outputs), bool)
        is_taker = linear.at_slack & linear.loses_power & (self._study.sharing is None)
        return (ramps > 0) & linear.is_running & (case.limits[0] < case.limits[1]) & ~is_taker

    def _with_moves(self, program: Program, slope: float) -> Program:
        assert self._study.ramps is not None
        numbers, pairs = (
            self._study.net._grid.gen_rows + 1,
            list(zip(self._cases, self._movers, strict=True)),
        )
        labels = [(int(numbers[unit]), case.number) for case, units in pairs for unit in units]
        ramps = self._study.ramps[np.concatenate(self._movers)]
        low, high = np.hstack([case.limits[:, units] for case, units in pairs])
        moves = Variables(labels, 0.0, 0.0, np.minimum(ramps, high - low))
        size, rises = self._size, program.size + np.arange(self._count)
        outputs = np.concatenate([case.outputs[units] for case, units in pairs])
        moved = (
            selection(outputs, size) + selection(rises, size) - selection(rises + self._count, size)
        )
        balanced = [
            self.by_move(k, case.linear.members.toarray())
            for k, case in enumerate(self._cases)
            if not case.linear.loses_power
        ]
        sums = sp.vstack([sp.csr_array((0, size)), *balanced], "csr")
        sums = sums[np.diff(sums.indptr) > 0]
        zeros = np.zeros(sums.shape[0])
        added = {
            "moved_output": Constraints(labels, Rows(moved), low, high),
            "move_balance": Constraints(range(len(zeros)), Rows(sums), zeros, zeros),
        }
        columns = np.arange(program.size, size)
        price = Rows(sparse(_MOVE_PRICE * slope, 0 * columns, columns, (1, size)))
        return replace(
            program,
            variables=program.variables | {"rise_after": moves, "fall_after": moves},
            constraints=program.widened_constraints(size)
            | {k: v for k, v in added.items() if v.rows.count},
            objective=price + program.objective.widened(size) if program.objective else price,
        )

    def held(self, case: Case) -> Bools:
        """The units that a distributed slack has taken to a limit."""
        if case.after is None or self._study.sharing is None:
            return np.zeros(len(case.outputs), bool)
        room = np.abs(case.after - np.hstack([self._study.sharing.low, self._study.sharing.high]).T)
        return case.linear.takers & (
            room.min(axis=0) < _AT_LIMIT * self._study.net._grid.power_unit
        )

    def _changes(self) -> Affine:
        by_terminal, by_variable, constants = _Entries(), _Entries(), [np.zeros(0)]
        for k, case in enumerate(self._cases):
            is_held, first = self.held(case), by_terminal.rows
            terminals, values, slopes = case.linear.slopes(case.branches, is_held)
            by_terminal.add(values, case.first + terminals)
            # A unit at its limit is taken to give what it last gave. The exact slope, that it ends
            # there wherever it starts, holds so narrowly that the answers would cycle.
            constants.append(slopes @ (is_held * case.taken))
            by_variable.add(*self._by_move(k, slopes), first)
        return Affine(
            by_terminal.matrix(self._terminals),
            by_variable.matrix(self._size),
            np.concatenate(constants),
        )

    def _taken(self, k: int) -> tuple[Affine, Floats, list[tuple[int, int]], Floats]:
        case, linear = self._cases[k], self._cases[k].linear
        members = linear.members.toarray()
        takers = members * linear.takers
        limits = np.array([np.where(takers > 0, side, 0.0).sum(axis=1) for side in case.limits])
        surplus = linear.surplus
        kept = (np.diff(surplus.indptr) > 0) & limits.any(axis=0)
        own = _dense_rows(takers, case.outputs, self._size) + self.by_move(k, takers - members)
        slacks = [np.argmax(row * linear.at_slack) for row in members[kept]]
        grid = self._study.net._grid
        after = 0.0 * case.outputs if case.after is None else case.after
        labels = [(int(grid.numbers[grid.gen_bus[unit]]), case.number) for unit in slacks]
        return (
            Affine(self._placed(-surplus[kept], case), own[kept], np.zeros(kept.sum())),
            limits[:, kept],
            labels,
            takers[kept] @ after,
        )

    def _placed(self, by_terminal: Sparse, case: Case) -> Sparse:
        parts = by_terminal.data, by_terminal.indices + case.first, by_terminal.indptr
        return sp.csr_array(parts, (by_terminal.shape[0], self._terminals))

    def _stacked(self, parts: list[Affine]) -> Affine:
        none = Affine(
            sp.csr_array((0, self._terminals)), sp.csr_array((0, self._size)), np.zeros(0)
        )
        terminals, variables, constants = zip(none, *parts, strict=True)
        return Affine(
            sp.vstack(terminals, "csr"), sp.vstack(variables, "csr"), np.concatenate(constants)
        )


def device_rows(
    net: Network, links: DcLinks, program: Program, shed: Ints
) -> tuple[Sparse, Floats]:
    """What the variables add to each device's power, and what they add at the case's schedule."""
    table, wiring = net._equipment.dc_links.iloc[links.rows], net._wiring
    ends = wiring.device_of_load(table[["from_load", "to_load"]].to_numpy(int).T.ravel())
    given, dc = (
        np.append(-np.ones(len(table)), 1 - table["loss"].to_numpy()),
        np.tile(program.columns("dc"), 2),
    )
    values = np.concatenate([np.ones(len(net._grid.gen_rows) + len(shed)), given])
    columns = np.concatenate([program.columns("pg"), program.columns("shed"), dc])
    matrix = sparse(
        values,
        np.concatenate([net._grid.gen_rows, shed, ends]),
        columns,
        (len(wiring.nodes), program.size),
    )
    return matrix, np.bincount(ends, given * np.tile(links.scheduled, 2), len(wiring.nodes))


class _Entries:
    """Gathers small dense blocks, since a sparse matrix for each would cost more than the solve."""

    def __init__(self) -> None:
        self.rows, self._parts = 0, [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    def add(self, values: Floats, columns: Ints, first: int | None = None) -> None:
        first = self.rows if first is None else first
        rows, at = np.nonzero(np.abs(values) > 1e-12)
        self._parts.append((values[rows, at], first + rows, columns[at]))
        self.rows = first + len(values)

    def matrix(self, size: int) -> Sparse:
        values, rows, columns = map(np.concatenate, zip(*self._parts, strict=True))
        return sparse(values, rows, columns, (self.rows, size))


def _dense_rows(values: Floats, columns: Ints, size: int) -> Sparse:
    (entries := _Entries()).add(values, columns)
    return entries.matrix(size)


class Guard(NamedTuple):
    """A block of limits after outages. A row's `size` is what an excess of 1 would be in it."""

    block: Constraints
    cases: Ints
    sizes: Any

    @property
    def weights(self) -> Any:
        """What makes one more of a row like one more per unit of power."""
        return 1.0 if self.block.rating is None else self.block.rating / 2

    def excess(self, x: Floats) -> Floats:
        block, values = self.block, self.block.rows(x[: self.block.rows.size])
        if block.rating is not None:
            return np.sqrt(np.abs(values)) - 1
        return np.maximum(block.lower - values, values - block.upper) / self.sizes


def guarded(program: Program, guards: dict[str, Guard]) -> Program:
    blocks = {
        name: replace(g.block, rows=g.block.rows.widened(program.size))
        for name, g in guards.items()
        if len(g.cases)
    }
    return replace(program, constraints=program.constraints | blocks)


def elastic(program: Program, weights: dict[str, Any], slope: float) -> Program:
    """With guards that may be broken, at a price that no relief should reach."""
    program = replace(program, objective=program.objective or Rows(sp.csr_array((1, program.size))))
    for name in filter(program.constraints.__contains__, weights):
        program = program.with_elastic_rows(
            name, program.constraints[name], PENALTY * slope * weights[name]
        )
    return program


def misses(guards: dict[str, Guard], x: Floats, beyond: float = MISSED) -> dict[int, float]:
    found: dict[int, float] = {}
    for guard in guards.values():
        excess = guard.excess(x)
        for k in np.flatnonzero(excess > beyond):
            found[int(guard.cases[k])] = max(found.get(int(guard.cases[k]), 0.0), excess[k])
    return found
