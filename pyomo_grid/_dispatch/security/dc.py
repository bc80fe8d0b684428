"""Security in the DC model, where the flows after an outage are linear and exact."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._outages.linear import LinearOutage, terminal_powers
from ..._outages.monitor import SLIGHT
from ...models._dc import DcProblem
from ...models._program import Constraints, Program
from ...solvers.arrays import Floats, Ints, Sparse, selection, without_round_off
from ...solvers.calculus import Rows
from ..outcome import Outcome
from .loop import Found, Ledger, Round
from .rows import AfterOutages, Case, Guard, device_rows, elastic, guarded, misses
from .study import Study

_CELLS = 4_000_000  # flows after outages that are held at a time
_NEAR = 0.01  # of a rating: a limit this close is likely to be broken in the next round


class Periods(NamedTuple):
    """Where a problem has its powers. Each array has a row for each period.

    `matrix` @ x + `constant` are the powers of all periods' terminals, as `terminal_rows` gives
    them for one. `outputs` are the columns of `pg`, and `limits` its least and its most.
    """

    matrix: Sparse
    constant: Floats
    outputs: Ints
    limits: Floats

    @staticmethod
    def single(problem: DcProblem, program: Program) -> "Periods":
        matrix, constant = terminal_rows(problem, program, problem.shedding.devices)
        pg = program.columns("pg")
        limits = np.array([program.vector(side)[pg] for side in ("lower", "upper")])
        return Periods(matrix, constant[None], pg[None], limits[None])


def terminal_rows(problem: DcProblem, program: Program, shed: Ints) -> tuple[Sparse, Floats]:
    """The terminals' powers as matrix @ x + constant. `shed` are that variable's devices."""
    net, flows = (
        problem.net,
        Rows(problem.by_angles).moved(program.columns("va"), program.size).linear,
    )
    constant = terminal_powers(net, np.append(problem.by_shifts, -problem.by_shifts), 0.0)
    devices, scheduled = device_rows(net, problem.links, program, shed)
    constant[2 * flows.shape[0] :][: len(scheduled)] -= scheduled
    shunts = sp.csr_array((len(net._wiring.shunt_nodes), program.size))
    return sp.vstack([-flows, flows, devices, shunts], "csr"), constant


class DcSecurity:
    """A `loop.Method`. Case k is outage k // periods in period k % periods, and so for limits.

    `solve` gets `program` with more variables and constraints. It adds the generators' costs to
    the objective, if there is one, and its x starts with that program's variables. `slope` is the
    dearest price of one per unit. Afterwards, `program` and `moves` are those of the last answer.
    """

    def __init__(
        self,
        study: Study,
        program: Program,
        periods: Periods,
        solve: Callable[[Program], Outcome],
        slope: float,
    ) -> None:
        self._study, self._base, self._periods, self._solve, self._slope = (
            study,
            program,
            periods,
            solve,
            slope,
        )
        self._count, grid = len(periods.outputs), study.net._grid
        self._ratings = np.nan_to_num(
            study.monitor.rates[grid.branch_rows] / study.net.base_mva, nan=np.inf
        )
        self.program, self.moves, self.guards = program, dict[int, Floats](), dict[str, Guard]()
        self._x, self._found, self._is_strained = np.zeros(0), Found.of([]), False
        self._after: dict[int, tuple[Floats, ...]] = {}

    def solve(self, ledger: Ledger) -> Round:
        """Until the limits are once seen to conflict, none is broken at any price."""
        after = self._rows(ledger)
        self.program = program = guarded(after.program, self.guards)
        outcome = None if self._is_strained and ledger.watched else self._solve(program)
        if self._study.gives_up and ledger.watched and not (outcome and outcome.is_answer):
            first, self._is_strained = outcome, True
            outcome = self._solve(elastic(program, dict.fromkeys(self.guards, 1.0), self._slope))
            outcome.iterations += first.iterations if first else 0
        assert outcome
        self._x = outcome.x = outcome.x[: program.size]
        if not outcome.is_answer:
            return Round(outcome)
        self.moves = after.moves(self._x)
        self._found = Found.of(self._analysed())
        return Round(
            outcome, misses(self.guards, self._x) if self._is_strained else {}, outcome.is_exact
        )

    def analyse(self, ledger: Ledger, is_whole: bool) -> Found:
        return self._found

    def hopeless(self, broken: Found) -> set[int]:
        return set()

    def _rows(self, ledger: Ledger) -> AfterOutages:
        study, periods, count = self._study, self._periods, self._count
        grid, terminals = study.net._grid, periods.constant.shape[1]
        cases = []
        for number, limits in ledger.watched.items():
            (outage, t), branches = divmod(number, count), limits // count
            own: Any = (
                periods.outputs[t],
                periods.limits[t],
                t * terminals,
                *self._after.get(number, ()),
            )
            cases.append(
                Case(number, study.linear(outage), branches[branches < grid.branches], *own)
            )
        after = AfterOutages(study, self._base, cases, periods.constant.size, self._slope)
        owners = np.array([case.number for case in cases for _ in case.branches], int)
        branches = np.concatenate([owners[:0], *(case.branches for case in cases)])
        own_flows = selection(owners % count * terminals + branches, periods.constant.size, -1.0)
        flows = after.changes._replace(by_terminal=after.changes.by_terminal + own_flows)
        margins = np.array([ledger.margins.get(k, 0.0) for k in owners.tolist()])
        most = self._ratings[branches] * (1 - margins)
        labels = list(zip((grid.branch_rows[branches] + 1).tolist(), owners.tolist(), strict=True))
        taken_by = np.array([number for _, number in after.taken_labels], int)
        self.guards = {}
        for name, affine, own_labels, (low, high), whose, sizes in (
            ("security", flows, labels, (-most, most), owners, self._ratings[branches]),
            (
                "security_pg",
                after.taken,
                after.taken_labels,
                after.taken_limits,
                taken_by,
                grid.power_unit,
            ),
        ):
            rows = Rows(without_round_off(affine.rows(Rows(periods.matrix)).linear))
            constant = affine.constant + affine.by_terminal @ periods.constant.ravel()
            block = Constraints(own_labels, rows, low - constant, high - constant)
            self.guards[name] = Guard(block, whose, sizes)
        return after

    def _analysed(self) -> Iterator[Found]:
        study, periods, count = self._study, self._periods, self._count
        x, size = self._x[: self._base.size], study.net._grid.branches
        powers = ((periods.matrix @ x).reshape(count, -1) + periods.constant).T
        singles = study.single_branches[study.studied]
        is_simple = (singles >= 0) & ~np.isin(study.studied, [k // count for k in self.moves])
        yield from self._by_lodf(study.studied[is_simple], singles[is_simple], -powers[:size])
        outputs, self._after = x[periods.outputs].T, {}
        for outage in study.studied[~is_simple].tolist():
            linear, numbers = study.linear(outage), outage * count + np.arange(count)
            moves = np.array([self.moves.get(k, 0 * outputs[:, 0]) for k in numbers.tolist()]).T
            change, after = linear.answer(powers, outputs, moves)
            excess = np.abs(change - powers[:size]) / self._ratings[:, None] - 1
            excess[linear.is_open] = -1.0
            if linear.loses_power:
                excess = np.vstack([excess, self._slack_excess(linear, after)])
            if study.sharing:
                taken = (after - outputs - moves) * linear.is_running[:, None]
                self._after |= {
                    k: (after[:, t], taken[:, t]) for t, k in enumerate(numbers.tolist())
                }
            limits, t = np.nonzero(excess > -_NEAR)
            numbered = np.where(limits < size, limits, study.monitor.first["pg"])
            yield Found(numbers[t], numbered * count + t, excess[limits, t] - SLIGHT)

    def _by_lodf(self, outages: Ints, lost: Ints, flows: Floats) -> Iterator[Found]:
        """Only pairs whose largest flows could overload are looked at period by period."""
        rated, count = np.flatnonzero(np.isfinite(self._ratings)), self._count
        ratings, largest = self._ratings[rated], np.abs(flows).max(axis=1)
        room = (1 - _NEAR) * ratings - largest[rated]
        for block in np.array_split(np.arange(len(lost)), 1 + len(lost) * len(flows) // _CELLS):
            shares = self._study.factors.lodf(lost[block])[rated]
            pairs = np.nonzero(np.abs(shares) * largest[lost[block]] > room[:, None])
            for part in np.array_split(
                np.arange(len(pairs[0])), 1 + len(pairs[0]) * count // _CELLS
            ):
                j, k = pairs[0][part], pairs[1][part]
                after = flows[rated[j]] + shares[j, k, None] * flows[lost[block[k]]]
                excess = np.abs(after) / ratings[j, None] - 1
                at, t = np.nonzero(excess > -_NEAR)
                yield Found(
                    outages[block[k[at]]] * count + t,
                    rated[j[at]] * count + t,
                    excess[at, t] - SLIGHT,
                )

    def _slack_excess(self, linear: LinearOutage, after: Floats) -> Floats:
        """By period, the most that the units which make up a loss pass their limits by."""
        takers, (low, high) = (
            linear.members @ sp.diags_array(linear.takers * 1.0),
            self._periods.limits.transpose(1, 2, 0),
        )
        given, low, high = (
            takers @ np.where(linear.takers[:, None], part, 0.0) for part in (after, low, high)
        )
        excess = np.where((low == 0) & (high == 0), -np.inf, np.maximum(low - given, given - high))
        return excess.max(axis=0) / self._study.net._grid.power_unit
