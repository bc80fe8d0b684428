"""Security in the AC problems, without a state for each outage.

After an outage a branch carries its own flow, the change that the DC model gives, and an offset
that makes this exact at the last answer. Such rows are sparse, and have slightly wrong slopes. So
each limit that binds also gets the difference from its exact slopes (Marchetti, Chachuat and
Bonvin, "Modifier-adaptation methodology for real-time optimization"). An answer that these rows
leave where it is meets the optimality conditions of the problem with all the outages' states.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._network.physics.formulas import squared_phasor
from ..._network.tables import columns as c
from ..._network.tables.fields import CURRENT, MW
from ..._outages.base import BaseCase
from ..._outages.flows import State
from ...models._ac_problem import AcProblem
from ...models._program import Constraints, Variables
from ...solvers import Status
from ...solvers.arrays import Floats, Ints, Sparse, largest, scaled, selection
from ...solvers.calculus import Rows, Terms, stack
from ..outcome import Outcome
from ..solved import solved_network
from .loop import Found, Ledger, Round
from .rows import AfterOutages, Case, Guard, elastic, guarded, misses
from .screening import Screening
from .slopes import Controls
from .study import Study

_MARGIN = 5e-6  # of a rating, kept free for what is left of the rows' error at the end
_BINDING = 1e-3  # of a rating: a limit this near gets its exact slopes
_FAINT = 1e-5  # a slope's error that is not worth a nonzero


class _Watched(NamedTuple):
    """The rows for the watched limits: those of branch ends, and then those of voltages.

    `weights` give them from the base state's real flows, reactive flows and voltages, and `exact`
    from those after the outage. A flow's row is its part along its present phasor, in ratings.
    """

    keys: list[tuple[int, int]]  # a case and an end, or a case and a bus row after all ends
    places: Ints  # of the cases, in the list of those that are watched
    weights: Sparse
    exact: Sparse
    values: Floats


@dataclass(frozen=True)
class _Defined:
    """Variables that equal `rows`, which successive LPs recompute like a power flow."""

    columns: Ints
    rows: Rows
    offset: Floats

    def settle(self, x: Floats, injections: Any) -> bool:
        x[self.columns] = self.rows(x[: self.rows.size]) + self.offset
        return True


class AcSecurity:
    """A `loop.Method`. Afterwards, `problem` and `moves` are those of the last answer."""

    def __init__(
        self,
        study: Study,
        problem: AcProblem,
        solve: Callable[[AcProblem], Outcome],
        by_lps: bool,
        tolerance: float,
    ) -> None:
        self._study, self._base, self._solve = study, problem, solve
        self._by_lps, self._tolerance = by_lps, tolerance
        self.problem, self.moves, self.guards = problem, dict[int, Floats](), dict[str, Guard]()
        program, physics, ends = (
            problem.program,
            problem.physics,
            np.arange(len(problem.physics.own)),
        )
        self._slope = (
            largest(program.objective.gradient(program.vector("value"), np.ones(1))[0]) or 1.0
        )
        parts = [
            physics.real_flows(ends),
            physics.reactive_flows(ends),
            physics.magnitudes(np.arange(physics.n)),
        ]
        self._state = stack(parts).widened(program.size)
        self._screening, self._controls = Screening(study), Controls(problem)
        self._x, self._binding = program.vector("value"), set[tuple[int, int]]()

    def analyse(self, ledger: Ledger, is_whole: bool) -> Found:
        return self._screening.whole(ledger) if is_whole else self._screening.likely(ledger)

    def solve(self, ledger: Ledger) -> Round:
        before, self.problem = self._base.program.value(self._x), self._base.starting_at(self._x)
        after, corrected, by_load, self.guards = None, set[tuple[int, int]](), None, {}
        if ledger.watched:
            after, corrected, by_load = self._secure(ledger)
        problem = self.problem
        if after and not self._by_lps:  # successive LPs make all limits elastic themselves
            weights = {name: guard.weights for name, guard in self.guards.items()}
            problem = replace(problem, program=elastic(problem.program, weights, self._slope))
        outcome = self._solve(problem)
        outcome.x = x = outcome.x[: self.problem.program.size]
        has_point = outcome.is_answer or outcome.status == Status.LOCALLY_INFEASIBLE
        missed = misses(self.guards, x) if has_point else {}
        if not (outcome.is_answer or missed):
            return Round(outcome)
        self._x, self.moves = x[: self._base.program.size], after.moves(x) if after else {}
        physics = self._base.physics
        base = BaseCase(solved_network(self._base, self._x), x[: 2 * physics.n])
        self._screening.move_to(base, physics.complex_powers(x[: physics.size])[0], self.moves)
        if not after:
            return Round(outcome)
        if outcome.prices is not None:
            outcome.prices = outcome.prices + outcome.duals["security_flows"] @ by_load
        excess = np.append(*(self.guards[name].excess(x) for name in ("security", "security_vm")))
        self._binding = {self._keys[k] for k in np.flatnonzero(excess > -_BINDING)}
        tight = {self._keys[k] for k in np.flatnonzero(excess > -10 * _MARGIN)}
        cost = self._base.program.value(self._x)
        is_final = abs(cost - before) <= self._tolerance * abs(cost) and tight <= corrected
        return Round(outcome, missed, is_final)

    def _secure(self, ledger: Ledger) -> tuple[AfterOutages, set[tuple[int, int]], Any]:
        """Gives `problem` the watched limits."""
        study, net, program = self._study, self._base.net, self.problem.program
        grid, monitor = net._grid, study.monitor
        limits = net.gen[grid.gen_rows][:, [c.PMIN, c.PMAX]].T / net.base_mva
        cases, states = [], []
        for (number, own), found in zip(
            ledger.watched.items(), self._screening.after(ledger.watched), strict=True
        ):
            assert found.state
            outputs = _by_base_unit(found.state, net)
            cases.append(
                Case(
                    number,
                    study.linear(number),
                    own[own < grid.branches],
                    program.columns("pg"),
                    limits,
                    0,
                    outputs,
                )
            )
            states.append(found.state)
        terminals = self._terminals()
        after = AfterOutages(study, program, cases, terminals.count, self._slope)
        x = after.start(self._x, self.moves)
        buses = [
            own[(own >= monitor.first["vm"]) & (own < monitor.first["vm_change"])]
            - monitor.first["vm"]
            for own in ledger.watched.values()
        ]
        watched, across, by_device, by_variable, rating = self._watched(after, cases, states, buses)
        self._keys, count = watched.keys, len(rating)
        by_variable = by_variable + _widened(by_device @ self._controls.real, len(x))
        corrected = np.flatnonzero(
            [key in self._binding or k >= count for k, key in enumerate(watched.keys)]
        )
        errors, by_load = self._errors(after, cases, states, watched, corrected, by_variable)
        along = self._state.mixed(watched.weights).widened(len(x)) + Rows(by_variable + errors)
        sideways = self._state.mixed(across[0]).widened(len(x)) + Rows(
            across[1] + _widened(across[2] @ self._controls.real, len(x))
        )
        rows = stack([along, sideways])
        margins = _MARGIN + np.array([ledger.margins.get(case, 0.0) for case, _ in watched.keys])
        values = np.concatenate(
            [watched.values[:count] + margins[:count], watched.values[count:], np.zeros(count)]
        )
        offset, size = values - rows(x), len(x) + len(values)
        columns = len(x) + np.arange(len(values))
        whose = np.array([case for case, _ in watched.keys], int)
        at = np.array([place for _, place in watched.keys], int)
        sides = np.where(at[:count] < grid.branches, "from", "to").tolist()
        labels = list(
            zip(
                (grid.branch_rows[at[:count] % grid.branches] + 1).tolist(),
                sides,
                whose.tolist(),
                strict=False,
            )
        )
        sizes = Terms(
            squared_phasor,
            np.array([columns[:count], columns[len(at) :]]),
            selection(np.arange(count), count),
        )
        rated = Constraints(
            labels, Rows.of(size, sizes), np.full(count, -np.inf), np.ones(count), rating
        )
        rows_of_buses = at[count:] - 2 * grid.branches
        low, high = monitor.band[:, rows_of_buses] + np.outer([0.1, -0.1], margins[count:])
        numbers = list(
            zip(net.bus_numbers[rows_of_buses].tolist(), whose[count:].tolist(), strict=True)
        )
        banded = Constraints(numbers, Rows(selection(columns[count : len(at)], size)), low, high)
        self.guards = {
            "security": Guard(rated, whose[:count], 1.0),
            "security_vm": Guard(banded, whose[count:], 0.1),
            "security_pg": self._slack_guard(after, terminals, x, cases, ledger),
        }
        wide = after.program.with_vectors(value=x)
        definition = Constraints(
            range(len(values)),
            Rows(selection(columns, size)) + rows.times(-1.0).widened(size),
            offset,
            offset,
        )
        wide = replace(
            wide,
            variables=wide.variables | {"security_flow": Variables(range(len(values)), values)},
            constraints=wide.widened_constraints(size) | {"security_flows": definition},
            objective=wide.objective.widened(size),
        )
        self.problem = replace(
            self.problem,
            program=guarded(wide, self.guards),
            outages=(_Defined(columns, rows, offset),),
        )
        return (
            after,
            {watched.keys[k] for k in corrected},
            sp.vstack([by_load, sp.csr_array((count, grid.buses))]),
        )

    def _terminals(self) -> Rows:
        """Their real powers, but for constants."""
        ends, net = np.arange(len(self._base.physics.own)), self._base.net
        shunts = sp.csr_array((len(net._wiring.shunt_nodes), self._state.size))
        return stack([self._state.take(ends).times(-1.0), Rows(self._controls.real), Rows(shunts)])

    def _watched(
        self, after: AfterOutages, cases: list[Case], states: list[State], buses: list[Ints]
    ) -> Any:
        physics, monitor = self._base.physics, self._study.monitor
        grid, size, width = physics.grid, physics.grid.branches, self._controls.count
        branches = np.concatenate([case.branches for case in cases])
        places: Ints = np.tile(
            np.repeat(np.arange(len(cases)), [len(case.branches) for case in cases]), 2
        )
        ends = np.append(branches, size + branches)
        rows: Ints = np.tile(np.arange(len(branches)), 2)
        rating, kinds = (part.ravel()[ends] for part in monitor.ratings)
        ends, rows, places, rating, kinds = (
            part[rating > 0] for part in (ends, rows, places, rating, kinds)
        )
        flows = np.array(
            [states[k].flows[end] for k, end in zip(places, ends, strict=True)], complex
        )
        vm = np.array([states[k].end_vm[end] for k, end in zip(places, ends, strict=True)], float)
        per_rating = 1 / (rating * np.where(kinds == CURRENT, vm, 1.0))
        flows = np.where(kinds == MW, flows.real, flows)
        turn, loading = np.exp(-1j * np.angle(flows)) * per_rating, np.abs(flows) * per_rating

        change = selection(rows, len(branches), np.where(ends < size, 1.0, -1.0))
        by_terminal, by_variable = (
            change @ after.changes.by_terminal,
            change @ after.changes.by_variable,
        )
        by_end, by_device = (
            -by_terminal[:, : 2 * size],
            by_terminal[:, 2 * size :][:, : self._controls.real.shape[0]],
        )
        real = selection(ends, 2 * size) + by_end
        # Reactive power does not travel to the slack, so only what went through a branch shifts.
        through = (by_end - by_end[:, np.roll(np.arange(2 * size), size)]) / 2
        is_whole = np.array([not len(case.linear.outage.dead) for case in cases])[places]
        reactive = scaled(
            selection(ends, 2 * size) + scaled(through.tocsr(), 1.0 * is_whole), 1.0 * (kinds != MW)
        )

        def turned(a: Floats, b: Floats, p: Sparse = real, q: Sparse = reactive) -> Sparse:
            return _widened(sp.hstack([scaled(p, a), scaled(q, b)], "csr"), width)

        own = selection(ends, 2 * size)
        exact = turned(turn.real, -turn.imag, own, own) - selection(
            4 * size + physics.own[ends], width, (kinds == CURRENT) * loading / vm
        )
        whose, rows_of_buses = (
            np.repeat(np.arange(len(cases)), list(map(len, buses))),
            np.concatenate(buses),
        )
        voltages = selection(4 * size + grid.bus_places[rows_of_buses], width)
        places = np.append(places, whose)
        watched = _Watched(
            list(
                zip(
                    [cases[k].number for k in places],
                    np.append(ends, 2 * size + rows_of_buses).tolist(),
                    strict=True,
                )
            ),
            places,
            sp.vstack([turned(turn.real, -turn.imag), voltages], "csr"),
            sp.vstack([exact, voltages], "csr"),
            np.append(
                loading, [states[k].vm[row] for k, row in zip(whose, rows_of_buses, strict=True)]
            ),
        )
        across = (
            turned(turn.imag, turn.real),
            scaled(by_variable, turn.imag),
            scaled(by_device, turn.imag),
        )
        by_device, by_variable = (
            sp.vstack([scaled(part, turn.real), sp.csr_array((len(whose), part.shape[1]))], "csr")
            for part in (by_device, by_variable)
        )
        return watched, across, by_device, by_variable, rating

    def _errors(
        self,
        after: AfterOutages,
        cases: list[Case],
        states: list[State],
        watched: _Watched,
        chosen: Ints,
        by_variable: Sparse,
    ) -> tuple[Sparse, Sparse]:
        """The exact slopes of the chosen rows less those that they have, and the same by loads."""
        count, size = by_variable.shape
        chosen = chosen[[not cases[k].linear.outage.is_rewired for k in watched.places[chosen]]]
        if not len(chosen):
            return sp.csr_array((count, size)), sp.csr_array((count, self._base.physics.n))
        before = self._controls.before(self._x, watched.weights[chosen])
        errors, by_load = -by_variable[chosen].toarray(), -before.by_load
        errors[:, : len(self._x)] -= before.by_variable
        for k in np.unique(watched.places[chosen]).tolist():
            mine = np.flatnonzero(watched.places[chosen] == k)
            exact = self._controls.after(
                self._x, cases[k], states[k], watched.exact[chosen[mine]], after.held(cases[k])
            )
            errors[mine] += after.by_move(k, exact.by_move).toarray()
            errors[mine, : len(self._x)] += exact.by_variable
            by_load[mine] += exact.by_load
        errors, spread = np.nan_to_num(errors), selection(chosen, count).T
        errors[np.abs(errors) * self._base.physics.grid.power_unit < _FAINT] = 0.0
        return (spread @ sp.csr_array(errors)).tocsr(), spread @ sp.csr_array(
            np.nan_to_num(by_load)
        )

    def _slack_guard(
        self, after: AfterOutages, terminals: Rows, x: Floats, cases: list[Case], ledger: Ledger
    ) -> Guard:
        rows, unit = after.taken.rows(terminals), self._base.physics.grid.power_unit
        whose = np.array([case for _, case in after.taken_labels], int)
        margins = unit * (
            _MARGIN + np.array([ledger.margins.get(case, 0.0) for case in whose.tolist()])
        )
        low, high = after.taken_limits + rows(x) - after.taken_after + np.outer([1, -1], margins)
        return Guard(Constraints(after.taken_labels, rows, low, np.maximum(low, high)), whose, unit)


def _widened(matrix: Sparse, size: int) -> Sparse:
    return Rows(matrix.tocsr()).widened(size).linear


def _by_base_unit(state: State, net: Any) -> Floats:
    if not state.flow:
        return state.outputs
    outputs = np.zeros(len(net.gen))
    outputs[state.flow.network._grid.gen_rows] = state.outputs
    return outputs[net._grid.gen_rows]
