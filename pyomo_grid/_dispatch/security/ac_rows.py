"""The limits after outages in an AC problem, without a state for each outage.

After an outage a branch carries its own flow, the change that the DC model gives, and an offset
that makes this exact at the last answer. Such rows are sparse, and have slightly wrong slopes. So
a limit that matters also gets the difference from its exact slopes (Marchetti, Chachuat and Bonvin,
"Modifier-adaptation methodology for real-time optimization"). An answer that these rows leave where
it is meets the optimality conditions of the problem with all the outages' states.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._network.physics.formulas import squared_phasor
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.fields import CURRENT, MW
from ..._outages.flows import State
from ...models._ac_problem import AcProblem
from ...models._program import Constraints, Variables
from ...solvers.arrays import Floats, Ints, Sparse, scaled, selection
from ...solvers.calculus import Rows, Terms
from .loop import Ledger
from .rows import AfterOutages, Case, Guard, guarded
from .slopes import Controls
from .study import Study

Key = tuple[int, int]  # a case with a branch end, or with a bus row that counts on from the ends
_MARGIN = 5e-6  # of a rating, kept free for what is left of the rows' error at the end
# Where even the worst outage does this little to a branch, hundreds of others do nearly as much.
# A wider margin there covers them.
_SLIGHT, _CROWDED = 0.05, 1e-4
_VOLTAGE = 0.1  # per unit, which is as grave as a whole rating
_NEAR_OUTPUT = 0.05  # of the usual power
_FAINT = 1e-5  # of a rating, for the usual power: an error that is not worth a nonzero


class _Part(NamedTuple):
    """by_state @ (real flows, reactive flows, vm) + by_variable @ x, but for a constant."""

    by_state: Sparse
    by_variable: Sparse


@dataclass(frozen=True)
class _Defined:
    """Variables that equal `rows`, which successive LPs recompute like a power flow."""

    columns: Ints
    rows: Rows
    offset: Floats

    def settle(self, x: Floats, injections: Any) -> bool:
        x[self.columns] = self.rows(x[: self.rows.size]) + self.offset
        return True


class SecuredProblem:
    """`problem` is the given one, from its present values, with the limits that are watched.

    Its variable `after` has each watched flow along its present phasor, in ratings; then the
    watched voltages; then the flows across their phasors. `keys` name the first two kinds.
    The `exact` ones get exact slopes: those that are `known` from an answer nearby, or new ones.
    """

    def __init__(
        self,
        study: Study,
        controls: Controls,
        problem: AcProblem,
        ledger: Ledger,
        states: list[State],
        moves: dict[int, Floats],
        exact: set[Key],
        known: dict[Key, Floats],
    ) -> None:
        self._study, self._controls, self._given, self._states = study, controls, problem, states
        net, program = problem.net, problem.program
        grid, self._x = net._grid, program.vector("value")
        limits = net.gen[grid.gen_rows][:, [c.PMIN, c.PMAX]].T / net.base_mva
        self._cases = [
            Case(
                k,
                study.linear(k),
                own[own < grid.branches],
                program.columns("pg"),
                limits,
                0,
                _outputs(state, net),
            )
            for (k, own), state in zip(ledger.watched.items(), states, strict=True)
        ]
        self.after = AfterOutages(
            study, program, self._cases, controls.terminals.count, controls.slope
        )
        x = self.after.start(self._x, moves)
        margins = _MARGIN + np.array([ledger.margins.get(k, 0.0) for k in ledger.watched])

        ends, ends_of, rating, loading, effects, (along, across, true) = self._flows()
        buses, buses_of = self._buses(ledger)
        voltages = selection(4 * grid.branches + grid.bus_places[buses], controls.count)
        places, numbers = np.append(ends_of, buses_of), np.array(list(ledger.watched))
        self.keys = list(
            zip(
                numbers[places].tolist(),
                np.append(ends, 2 * grid.branches + buses).tolist(),
                strict=True,
            )
        )
        along = _Part(
            _below(along.by_state, voltages),
            _below(along.by_variable, sp.csr_array((len(buses), len(x)))),
        )
        # A voltage has nothing like the DC model to go by, so it always needs its exact slopes.
        chosen = np.flatnonzero([key in exact or k >= len(ends) for k, key in enumerate(self.keys)])
        # How much of each row is the outage's doing, which is where its slopes can be wrong.
        self.effects = np.append(effects, np.ones(len(buses)))
        self.exact = {self.keys[k] for k in chosen}
        self.known = {key: known[key] for key in self.exact & known.keys()}
        errors, by_load = self._errors(places, chosen, along, _below(true, voltages))
        self.by_load = _below(by_load, sp.csr_array((len(ends), grid.buses)))
        rows = controls.state.mixed(_below(along.by_state, across.by_state)).widened(len(x))
        rows += Rows(_below(along.by_variable + errors, across.by_variable))
        vm = [states[k].vm[row] for k, row in zip(buses_of, buses, strict=True)]
        values = np.concatenate(
            [loading + margins[ends_of] + _CROWDED * (effects < _SLIGHT), vm, 0 * loading]
        )
        columns, size = len(x) + np.arange(len(values)), len(x) + len(values)
        defined = _Defined(columns, rows, values - rows(x))

        count, sides = len(ends), np.where(ends < grid.branches, "from", "to").tolist()
        labels = zip(
            (grid.branch_rows[ends % grid.branches] + 1).tolist(),
            sides,
            numbers[ends_of].tolist(),
            strict=True,
        )
        sizes = Terms(
            squared_phasor,
            np.array([columns[:count], columns[len(places) :]]),
            selection(np.arange(count), count),
        )
        rated = Constraints(
            list(labels), Rows.of(size, sizes), np.full(count, -np.inf), np.ones(count), rating
        )
        low, high = study.monitor.band[:, buses] + np.outer(
            [_VOLTAGE, -_VOLTAGE], margins[buses_of]
        )
        named = list(zip(net.bus_numbers[buses].tolist(), numbers[buses_of].tolist(), strict=True))
        banded = Constraints(named, Rows(selection(columns[count : len(places)], size)), low, high)
        self.guards = {
            "security": Guard(rated, numbers[ends_of], 1.0),
            "security_vm": Guard(banded, numbers[buses_of], _VOLTAGE),
            "security_pg": self._slack_guard(x, dict(zip(ledger.watched, margins, strict=True))),
        }
        self.problem = self._with_variables(x, values, defined)

    def levels(self, x: Floats) -> Floats:
        """Each key's loading or voltage, as the problem has it."""
        loadings = np.sqrt(self.guards["security"].block.rows(x))
        return np.append(loadings, self.guards["security_vm"].block.rows(x))

    def _with_variables(self, x: Floats, values: Floats, defined: _Defined) -> AcProblem:
        program, size, labels = (
            self.after.program.with_vectors(value=x),
            len(x) + len(values),
            range(len(values)),
        )
        rows = Rows(selection(defined.columns, size)) + defined.rows.times(-1.0).widened(size)
        program = replace(
            program,
            variables=program.variables | {"after": Variables(labels, values)},
            constraints=program.widened_constraints(size)
            | {"after_outage": Constraints(labels, rows, defined.offset, defined.offset)},
            objective=program.objective.widened(size),
        )
        return replace(self._given, program=guarded(program, self.guards), outages=(defined,))

    def _flows(self) -> tuple[Ints, Ints, Floats, Floats, Floats, tuple[_Part, _Part, Sparse]]:
        """The watched ends, the places of their cases, their ratings, loadings and `effects`.

        Then their rows along and across the present phasor, and the first by the state after.
        """
        physics, cases, width = self._given.physics, self._cases, self._controls.count
        size, branches = physics.grid.branches, np.concatenate([case.branches for case in cases])
        ratings = self._study.monitor.ratings.take(branches)
        sides, rows = np.nonzero(ratings.sizes > 0)
        ends, rating, kinds = (
            branches[rows] + size * sides,
            ratings.sizes[sides, rows],
            ratings.kinds[sides, rows],
        )
        places = np.repeat(np.arange(len(cases)), [len(case.branches) for case in cases])[rows]
        flows = np.array(
            [self._states[k].flows[end] for k, end in zip(places, ends, strict=True)], complex
        )
        vm = np.array(
            [self._states[k].end_vm[end] for k, end in zip(places, ends, strict=True)], float
        )
        flows = np.where(kinds == MW, flows.real, flows)
        turn = np.exp(-1j * np.angle(flows)) / (rating * np.where(kinds == CURRENT, vm, 1.0))
        loading = np.abs(flows * turn)

        change = selection(rows, len(branches), 1.0 - 2 * sides)
        by_terminal, by_variable = (
            change @ self.after.changes.by_terminal,
            change @ self.after.changes.by_variable,
        )
        by_end, by_device = self._by_kind(by_terminal)
        by_variable, own = (
            by_variable + _widened(by_device, by_variable.shape[1]),
            selection(ends, 2 * size),
        )
        # Reactive power does not travel to the slack, so only what went through a branch shifts.
        through = sp.csr_array(by_end - by_end[:, np.roll(np.arange(2 * size), size)]) / 2
        is_whole = np.array([not len(case.linear.outage.dead) for case in cases])[places]
        real, reactive = (
            own + by_end,
            scaled(own + scaled(through, 1.0 * is_whole), 1.0 * (kinds != MW)),
        )

        def turned(p: Sparse, q: Sparse, factor: Any) -> Sparse:
            return _widened(sp.hstack([scaled(p, factor.real), scaled(q, -factor.imag)]), width)

        along, across = (
            _Part(turned(real, reactive, f), scaled(by_variable, f.real))
            for f in (turn, -1j * turn)
        )
        by_voltage = selection(
            4 * size + physics.own[ends], width, (kinds == CURRENT) * loading / vm
        )
        effects = np.minimum(abs(by_terminal).sum(axis=1) + abs(by_variable).sum(axis=1), 1.0)
        return (
            ends,
            places,
            rating,
            loading,
            effects,
            (along, across, turned(own, own, turn) - by_voltage),
        )

    def _buses(self, ledger: Ledger) -> tuple[Ints, Ints]:
        """The rows of those whose voltages are watched, and the places of their cases."""
        first, own = self._study.monitor.first, list(ledger.watched.values())
        limits, places = np.concatenate(own), np.repeat(np.arange(len(own)), list(map(len, own)))
        is_vm = (limits >= first["vm"]) & (limits < first["vm_change"])
        return limits[is_vm] - first["vm"], places[is_vm]

    def _errors(
        self, places: Ints, chosen: Ints, rows: _Part, true: Sparse
    ) -> tuple[Sparse, Sparse]:
        """The exact slopes of the chosen rows less those that they have, and the same by loads."""
        (count, size), grid, cases = rows.by_variable.shape, self._given.physics.grid, self._cases
        chosen = chosen[[not cases[k].linear.outage.is_rewired for k in places[chosen]]]
        if not len(chosen):
            return sp.csr_array((count, size)), sp.csr_array((count, grid.buses))
        if len(fresh := chosen[[self.keys[k] not in self.known for k in chosen]]):
            before = self._controls.before(self._x, rows.by_state[fresh])
            errors, by_load = -rows.by_variable[fresh].toarray(), -before.by_load[:-1]
            errors[:, : len(self._x)] -= before.by_variable[:-1]
            for k in np.unique(places[fresh]).tolist():
                mine, held = np.flatnonzero(places[fresh] == k), self.after.held(cases[k])
                exact = self._controls.after(
                    self._x, cases[k], self._states[k], true[fresh[mine]], held
                )
                errors[mine] += self.after.by_move(k, exact.by_move[:-1]).toarray()
                errors[mine, : len(self._x)] += exact.by_variable[:-1]
                by_load[mine] += exact.by_load[:-1]
            self.known |= zip(
                (self.keys[k] for k in fresh), np.hstack([errors, by_load]), strict=True
            )
        errors, by_load = np.hsplit(np.array([self.known[self.keys[k]] for k in chosen]), [size])
        errors[~(np.abs(errors) * grid.power_unit >= _FAINT)] = 0.0
        spread = selection(chosen, count).T.tocsr()
        return spread @ sp.csr_array(errors), spread @ sp.csr_array(np.nan_to_num(by_load))

    def _slack_guard(self, x: Floats, margins: dict[int, float]) -> Guard:
        """Near its limit, the slack's output also gets the slopes of the outage's losses."""
        after, grid = self.after, self._given.physics.grid
        rows, whose = (
            after.taken.rows(self._controls.terminals),
            [case for _, case in after.taken_labels],
        )
        errors, self.slack_by_load = (
            np.zeros((len(whose), len(x))),
            np.zeros((len(whose), grid.buses)),
        )
        room = np.abs(after.taken_limits - after.taken_after).min(axis=0) / grid.power_unit
        near, places = (
            np.flatnonzero(room < _NEAR_OUTPUT),
            {case.number: k for k, case in enumerate(self._cases)},
        )
        if len(
            near := near[[not self._cases[places[whose[j]]].linear.outage.is_rewired for j in near]]
        ):
            by_end, by_device = self._by_kind(after.taken.by_terminal[near])
            before = self._controls.before(self._x, _widened(by_end, self._controls.count))
            errors[near, : len(self._x)] -= (
                before.by_variable[:-1] + before.by_variable[-1] + by_device
            )
            self.slack_by_load[near] -= before.by_load[:-1] + before.by_load[-1]
        for j in near:
            case, none = self._cases[k := places[whose[j]]], sp.csr_array((0, self._controls.count))
            exact = self._controls.after(self._x, case, self._states[k], none, after.held(case))
            errors[j] += after.by_move(k, exact.by_move + case.linear.is_running).toarray()[0]
            errors[j, : len(self._x)] += exact.by_variable[0]
            self.slack_by_load[j] += exact.by_load[0]
        rows += Rows(sp.csr_array(np.where(np.abs(errors) >= _FAINT, errors, 0.0)))
        kept = np.outer([grid.power_unit, -grid.power_unit], [margins[case] for case in whose])
        low, high = after.taken_limits + rows(x) - after.taken_after + kept
        block = Constraints(after.taken_labels, rows, low, np.maximum(low, high))
        return Guard(block, np.array(whose, int), grid.power_unit)

    def _by_kind(self, by_terminal: Sparse) -> tuple[Sparse, Sparse]:
        """The same slopes by the real flows, and by the devices' variables."""
        ends, devices = len(self._given.physics.own), self._controls.real
        return -by_terminal[:, :ends], by_terminal[:, ends : ends + devices.shape[0]] @ devices


def _below(first: Sparse, second: Sparse) -> Sparse:
    return sp.vstack([first, second], "csr")


def _widened(matrix: Any, size: int) -> Sparse:
    return Rows(matrix.tocsr()).widened(size).linear


def _outputs(state: State, net: Network) -> Floats:
    """By the generators that run in the base case."""
    if not state.flow:
        return state.outputs
    outputs = np.zeros(len(net.gen))
    outputs[state.flow.network._grid.gen_rows] = state.outputs
    return outputs[net._grid.gen_rows]
