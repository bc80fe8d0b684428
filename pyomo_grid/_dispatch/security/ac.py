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
_SETTLING = 20  # tolerances: once the objective changes by less, steps are damped
# Shares of the objective for a step of one per unit, squared. The rows lack their curvature,
# which is about that, and without it the controls swing between answers that cost the same.
_DAMPING = {"vm": 0.25, "tap": 0.25, "pg": 1e-4}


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
        states = [after.state for after in self._screening.after(ledger.watched) if after.state]
        is_rough = (
            self._screening.found(list(ledger.watched)).excess.max(initial=0.0) > _FAR
            and not self._by_lps
        )
        exact, is_settling = (
            set() if is_rough else self._dear,
            self._change < _SETTLING * self._tolerance and not is_rough,
        )
        # With corrective moves, the variables differ from round to round.
        known = self._known if is_settling and self._study.ramps is None else {}
        secured = SecuredProblem(
            self._study, self._controls, self.problem, ledger, states, self.moves, exact, known
        )
        self.problem, self.guards = secured.problem, secured.guards
        self._known = secured.known
        outcome = self._solve(
            replace(self.problem, program=self._eased(self.problem.program, is_settling)),
            ROUGH if is_rough else FINE,
        )
        outcome.x = x = outcome.x[: self.problem.program.size]
        has_point = outcome.is_answer or outcome.status == Status.LOCALLY_INFEASIBLE
        missed = misses(self.guards, x, 10 * ROUGH if is_rough else MISSED) if has_point else {}
        if not (outcome.is_answer or missed):
            return Round(outcome)
        before = self._base.program.value(self._x)
        self._move_to(x, secured.after.moves(x), is_rough)
        cost = self._base.program.value(self._x)
        self._change = abs(cost - before) / (abs(cost) or 1.0)
        if (duals := outcome.duals.get("after_outage")) is not None:
            outcome.prices = outcome.prices + duals @ secured.by_load
            stakes = np.abs(duals[: len(secured.keys)]) * secured.effects / (abs(cost) or 1.0)
            self._dear = {secured.keys[k] for k in np.flatnonzero(stakes > _WORTH)}
        is_final = self._change <= self._tolerance and self._dear <= secured.exact and not is_rough
        return Round(outcome, missed, is_final)

    def _eased(self, program: Program, is_settling: bool) -> Program:
        """Successive LPs make all limits elastic themselves, and limit their own steps."""
        if self._by_lps:
            return program
        if is_settling:
            program = self._damped(program)
        weights = {name: guard.weights for name, guard in self.guards.items()}
        return elastic(program, weights, self._controls.slope)

    def _damped(self, program: Program) -> Program:
        grid, x, weights = self._base.physics.grid, program.vector("value"), np.zeros(program.size)
        for name, weight in _DAMPING.items():
            weights[program.columns(name)] = weight * abs(self._base.program.value(self._x))
        weights[program.columns("vm")] *= grid.holds_voltage
        weights[program.columns("pg")] /= grid.power_unit**2
        at = np.flatnonzero(weights)
        squares = Terms(square, at[None], sp.csr_array(weights[at][None]))
        objective = program.objective + Rows(sp.csr_array(-2 * (weights * x)[None]), (squares,))
        return replace(program, objective=objective, offset=program.offset + weights @ x**2)

    def _move_to(self, x: Floats, moves: dict[int, Floats], is_rough: bool) -> None:
        physics, self._x, self.moves = self._base.physics, x[: self._base.program.size], moves
        net = solved_network(self._base, self._x)
        base = BaseCase(with_one_slack(net) if self._study.sharing else net, x[: 2 * physics.n])
        self._screening.move_to(base, physics.complex_powers(x[: physics.size])[0], moves, is_rough)
