"""The rounds of a secure AC dispatch: rough while much is broken, and then exact."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._flow.sharing import with_one_slack
from ..._outages.base import BaseCase
from ...models._ac_problem import AcProblem
from ...models._program import Program
from ...solvers import Status
from ...solvers.arrays import Floats
from ...solvers.calculus import Rows, Terms, square
from ..outcome import Outcome
from ..solved import solved_network
from .ac_rows import Key, SecuredProblem
from .loop import Found, Ledger, Round
from .rows import MISSED, Guard, elastic, misses
from .screening import Screening
from .slopes import Controls
from .study import Study

# The tolerances of a solve whose limits will change anyway, and of one whose rows are not exact.
ROUGH, FINE = 1e-4, 1e-7
_FAR = 0.1  # of a rating: a limit that is broken by more makes the next solve rough
_WORTH = 1e-4  # of the objective: a limit with less at stake keeps its rough slopes
_STUBBORN = 4  # rounds in which nothing is given up; after them, rough slopes are to blame
# After this many, the answers are taken to cycle, as when units of a distributed slack meet and
# leave their limits in turn. Ever more damping then ends them, short of a proven optimum.
_CYCLING = 25
_SETTLING = 20  # tolerances: once the objective changes by less, steps are damped
# What a step of one per unit counts, squared. The rows lack their curvature, and without some in
# the objective the controls swing between answers that cost the same.
_STEPS = {"vm": 1.0, "tap": 1.0, "pg": 4e-4, "shed": 4e-4, "dc": 4e-4}
_WANDERING = 1e-3  # of the objective, for a change of a move by the usual power, squared
_NEARBY = 0.03**2  # such a step, within which exact slopes are kept
_MOST_DAMPING = 0.25  # of the objective, for such a step


class AcSecurity:
    """A `loop.Method`. Afterwards, `problem`, `guards` and `moves` are those of the last answer.

    `solve` also gets the tolerance that will do, if it is not the solver's own.
    """

    def __init__(
        self,
        study: Study,
        problem: AcProblem,
        solve: Callable[[AcProblem, float | None], Outcome],
        by_lps: bool,
        tolerance: float,
    ) -> None:
        self._study, self._base, self._solve = study, problem, solve
        self._by_lps, self._tolerance = by_lps, tolerance
        self.problem, self.moves, self.guards = problem, dict[int, Floats](), dict[str, Guard]()
        self._screening, self._controls = Screening(study), Controls(problem)
        self._x, self._dear = problem.program.vector("value"), set[Key]()
        self._change, self._known = np.inf, dict[Key, Floats]()
        self._is_settling, self._step, self._damping = False, 0.0, 0.0
        self._calm = 0  # rounds since a case was given up
        self._promised: dict[Key, tuple[float, float]] = {}  # each limit's price and level
        program, grid = problem.program, problem.physics.grid
        self._sizes = np.zeros(program.size)
        for name, weight in _STEPS.items():
            self._sizes[program.columns(name)] = weight
        self._sizes[program.columns("vm")] *= grid.holds_voltage
        self._sizes[problem.physics.size :] /= grid.power_unit**2

    def analyse(self, ledger: Ledger, is_whole: bool) -> Found:
        return self._screening.whole() if is_whole else self._screening.likely(ledger)

    def hopeless(self, broken: Found) -> set[int]:
        program = self._base.program
        room = [
            (program.vector(side) - self._x)[program.columns("pg")] for side in ("lower", "upper")
        ]
        # Only the generators' moves are counted, so there must be no other means.
        has_others = (
            len(program.columns("dc"))
            or len(program.columns("shed"))
            or self._study.ramps is not None
        )
        return set() if has_others else self._screening.hopeless(broken, *room)

    def solve(self, ledger: Ledger) -> Round:
        self.problem, self.guards = self._base.starting_at(self._x), {}
        if not ledger.watched:
            if (outcome := self._solve(self.problem, None)).is_answer:
                self._move_to(outcome.x, {}, False)
            return Round(outcome)
        secured, is_rough = self._secured(ledger)
        self.problem, self.guards, before = secured.problem, secured.guards, self._x
        eased = replace(self.problem, program=self._eased(self.problem.program, is_rough))
        outcome = self._solve(eased, ROUGH if is_rough else FINE)
        outcome.x = x = outcome.x[: self.problem.program.size]
        has_point = outcome.is_answer or outcome.status == Status.LOCALLY_INFEASIBLE
        missed = misses(self.guards, x, 10 * ROUGH if is_rough else MISSED) if has_point else {}
        if not (outcome.is_answer or missed):
            return Round(outcome)
        self._calm *= not missed
        self._move_to(x, secured.after.moves(x), is_rough)
        cost = abs(self._base.program.value(self._x)) or 1.0
        self._change = abs(cost - abs(self._base.program.value(before))) / cost
        self._step, self._promised = self._sizes @ (self._x - before) ** 2, {}
        if (duals := outcome.duals.get("after_outage")) is not None:
            outcome.prices = outcome.prices + duals @ secured.by_load
            if (own := outcome.duals.get("security_pg")) is not None:
                outcome.prices = outcome.prices - own @ secured.slack_by_load
            stakes = np.abs(duals[: len(secured.keys)]) / cost
            kept = secured.exact if self._is_settling and not missed else set()
            self._dear = kept | {
                secured.keys[k] for k in np.flatnonzero(stakes * secured.effects > _WORTH)
            }
            self._promised = dict(
                zip(secured.keys, zip(stakes, secured.levels(x), strict=True), strict=True)
            )
        is_final = self._change <= self._tolerance and self._dear <= secured.exact and not is_rough
        if self._damping > _MOST_DAMPING and outcome.is_answer and not self._by_lps:
            outcome.status = Status.SETTLED
        return Round(outcome, missed, is_final)

    def _secured(self, ledger: Ledger) -> tuple[SecuredProblem, bool]:
        """With the limits as the last answer has them, and whether it is still far from those."""
        states = [after.state for after in self._screening.after(ledger.watched) if after.state]
        found = self._screening.found(list(ledger.watched))
        is_rough = found.excess.max(initial=0.0) > _FAR and not self._by_lps
        self._calm += 1
        is_rough &= self._calm <= _STUBBORN
        is_slow = self._change < _SETTLING * self._tolerance or self._calm > _STUBBORN
        self._is_settling = is_slow and not is_rough
        if self._is_settling:
            # A limit that was met in the problem and is broken in fact has misleading slopes.
            broken = set(
                zip(found.broken.cases.tolist(), found.broken.limits.tolist(), strict=True)
            )
            count = self._base.physics.grid.branches
            self._dear |= {(k, end) for k, end in self._promised if (k, end % count) in broken}
        # With corrective moves, the variables differ from round to round.
        known = (
            self._known
            if self._is_settling and self._step < _NEARBY and self._study.ramps is None
            else {}
        )
        exact = set() if is_rough else self._dear
        secured = SecuredProblem(
            self._study, self._controls, self.problem, ledger, states, self.moves, exact, known
        )
        levels = zip(
            secured.keys, secured.levels(secured.problem.program.vector("value")), strict=True
        )
        errors = (
            self._promised[key][0] * abs(level - self._promised[key][1])
            for key, level in levels
            if key in self._promised
        )
        # The curvature that foretells the last step's errors, but never much less than before.
        curvature = 2 * sum(errors) / self._step if self._step and self._is_settling else 0.0
        self._known, self._damping = (
            secured.known,
            min(max(curvature, self._damping / 2), _MOST_DAMPING),
        )
        if self._calm > _CYCLING:
            self._damping = _MOST_DAMPING * 3.0 ** min(self._calm - _CYCLING, 12)
        return secured, is_rough

    def _eased(self, program: Program, is_rough: bool) -> Program:
        """Successive LPs make all limits elastic themselves, and limit their own steps."""
        if self._by_lps:
            return program
        cost, weights = abs(self._base.program.value(self._x)), np.zeros(program.size)
        weights[: len(self._x)] = self._damping * self._sizes * (not is_rough)
        # Corrective moves are free, and would wander from round to round, and the losses with them.
        moves = np.append(program.columns("rise_after"), program.columns("fall_after"))
        weights[moves] = self._is_settling * _WANDERING / self._base.physics.grid.power_unit**2
        if len(at := np.flatnonzero(weights)):
            weights, x = cost * weights, program.vector("value")
            squares = Terms(square, at[None], sp.csr_array(weights[at][None]))
            pull = Rows(sp.csr_array(-2 * (weights * x)[None]), (squares,))
            program = replace(
                program, objective=program.objective + pull, offset=program.offset + weights @ x**2
            )
        prices = {name: guard.weights for name, guard in self.guards.items()}
        return elastic(program, prices, self._controls.slope)

    def _move_to(self, x: Floats, moves: dict[int, Floats], is_rough: bool) -> None:
        physics, self._x, self.moves = self._base.physics, x[: self._base.program.size], moves
        net = solved_network(self._base, self._x)
        base = BaseCase(with_one_slack(net) if self._study.sharing else net, x[: 2 * physics.n])
        self._screening.move_to(base, physics.complex_powers(x[: physics.size])[0], moves, is_rough)
