"""Solving one horizon: the commitment, the dispatch that goes with it, or why there is none."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import Objective

from .._errors import InputError
from .._solving import describe
from ..models._costs import Costs
from ..models._program import Program
from ..models._schedule.problem import ScheduleProblem
from ..solvers import Status
from ..solvers.arrays import Floats
from ..solvers.calculus import Rows
from ..solvers.running import Run, Runner
from .search import searched, with_decisions

BROKEN = 1e-5  # per unit
_EXACT = 1e-10  # of the cost: how near the tangents must come
_MOST_ROUNDS, _MOST_COMMITMENTS = 100, 8
_UNEXPLAINED = (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE, Status.STALLED)
_CURVED_INTEGERS = (
    "HiGHS takes no integers together with curved costs; give the generators linear costs, "
    "build a schedule with commit=True, which uses tangents, or name a solver of MIQPs"
)
# The price of breaking each limit. Load is left unserved only if no other limit can make room.
_BLAME = {"reserve_requirement": 0.5, "angle_limit": 10.0, "p_balance": 100.0, "minimum": 1e3}
_BLAME |= dict.fromkeys(("rating", "security", "budget", "final_charge", "rise", "fall"), 1.0)
_BLAME |= dict.fromkeys(("rise_when_on", "fall_when_on"), 1.0)


@dataclass(frozen=True)
class Answer:
    """`x` is NaN where there is no point. `duals` are those of the balance and of the reserve."""

    x: Floats
    status: Status
    words: str
    iterations: int = 0
    duals: dict[str, Floats] = field(default_factory=dict)
    bound: float | None = None
    after: pd.DataFrame | None = None  # the limits that are met or broken after outages

    @property
    def is_schedule(self) -> bool:
        """Whether x meets the limits, which it may do without being the best."""
        return self.status == Status.OPTIMAL or self.bound is not None


def answer_of(problem: ScheduleProblem, model: Any, run: Run) -> Answer:
    x = problem.limited.read(model) if run.loaded else np.full(problem.limited.size, np.nan)
    has_duals = run.has_duals and (run.status == Status.OPTIMAL or run.bound is not None)
    names = ("p_balance", "reserve_requirement") if has_duals else ()
    blocks = {name: model.component(name) for name in names}
    duals = {name: run.duals(block) for name, block in blocks.items() if block is not None}
    return Answer(x, run.status, describe(run), run.iterations, duals)


@dataclass(frozen=True)
class Solver:
    runner: Runner
    gap: float
    time_limit: float | None

    def __call__(self, problem: ScheduleProblem) -> Answer:
        return self.explained(problem, problem.limited, self.attempt(problem, problem.limited))

    def attempt(self, problem: ScheduleProblem, program: Program) -> Answer:
        """`program` is the problem's own, perhaps with more constraints and costs."""
        if problem.commitment:
            return self._committed(problem, program)
        return self._dispatched(problem, program, self.time_limit)

    def run(self, model: Any, time_limit: float | None, has_integers: bool = False) -> Run:
        option = self.runner.gap_option
        extra = {option: self.gap} if option and has_integers else None
        with suppress(IncompatibleModelError) if self.runner.highs else nullcontext():
            return self.runner.run(
                model, warm=bool(self.runner.highs), time_limit=time_limit, extra=extra
            )
        # Arrays hold no curves; Pyomo's own interface to HiGHS takes a quadratic objective.
        run = self.runner.run(model, time_limit=time_limit, extra=extra)
        if has_integers and run.status == Status.STALLED and _is_curved(model):
            return replace(run, message=_CURVED_INTEGERS)
        return run

    def _once(self, problem: ScheduleProblem, program: Program, limit: float | None) -> Answer:
        run = self.run(model := program.model(), limit)
        return answer_of(problem, model, replace(run, bound=None))

    def _dispatched(
        self, problem: ScheduleProblem, program: Program, limit: float | None
    ) -> Answer:
        """A solver that takes no curves gets more tangents until they fit at its answer."""
        costs = problem.costs
        if self.runner.takes_nonlinear or not len(costs.curved):
            return self._once(problem, problem.priced(program, costs), limit)
        points, iterations = _first_points(problem), 0
        for _ in range(_MOST_ROUNDS):
            lines = costs.with_tangents(points)
            answer = self._once(problem, problem.priced(program, lines), limit)
            answer = replace(answer, iterations=(iterations := iterations + answer.iterations))
            outputs = answer.x[program.columns("pg")]
            is_repeated = np.allclose(points[-1], outputs, rtol=0, atol=1e-9)
            if answer.status != Status.OPTIMAL or is_repeated or _fit(problem, lines, answer.x):
                return answer
            points.append(outputs)
        return replace(answer, status=Status.ITERATION_LIMIT, words=str(Status.ITERATION_LIMIT))

    def _committed(self, problem: ScheduleProblem, program: Program) -> Answer:
        """Tangents lie below the costs, so the MILP's bound holds for the true ones too."""
        costs, pg = problem.costs, program.columns("pg")
        points = _first_points(problem) if len(costs.curved) else []
        gap, best, least, bound, iterations = self.gap, None, np.inf, -np.inf, 0
        for _ in range(_MOST_COMMITMENTS):
            lines = costs.with_tangents(points) if points else costs
            priced = problem.priced(program, lines)
            run, model = searched(problem, priced, self.runner, gap, self.time_limit)
            found = replace(
                answer_of(problem, model, replace(run, _loader=None)), bound=proven_bound(run)
            )
            if found.bound is None:
                if best is None:
                    return found
                break
            answer = self._dispatched(problem, with_decisions(program, found.x), None)
            iterations += found.iterations + answer.iterations
            if answer.status != Status.OPTIMAL:
                return replace(answer, words=f"{answer.words}, with the commitment fixed")
            if (cost := problem.cost_of(answer.x)) < least:
                best, least = answer, cost
            bound = max(bound, found.bound)
            is_close = not points or least - bound <= (self.gap + 1e-9) * abs(least)
            if is_close or found.status != Status.OPTIMAL or bound == -np.inf:
                break
            points += [found.x[pg], answer.x[pg]]
            gap = self.gap / 2
        else:
            found = replace(found, status=Status.ITERATION_LIMIT, words=str(Status.ITERATION_LIMIT))
        assert best
        ending: dict[str, Any] = {"status": found.status, "words": found.words}
        return replace(best, iterations=iterations, bound=min(bound, least), **ending)

    def explained(self, problem: ScheduleProblem, program: Program, answer: Answer) -> Answer:
        """After a failure, the schedule that breaks the limits least."""
        if answer.status not in _UNEXPLAINED or answer.is_schedule:
            return answer
        relaxed = replace(program, objective=Rows(sp.csr_array((1, program.size))))
        for name in filter(program.constraints.__contains__, _BLAME):
            relaxed = relaxed.with_elastic_rows(name, relaxed.constraints[name], _BLAME[name])
        model = relaxed.model()
        run = self.run(model, self.time_limit, problem.commitment is not None)
        if run.status != Status.OPTIMAL or relaxed.read(model)[program.size :].max() <= BROKEN:
            return replace(answer, x=answer.x * np.nan)
        iterations = answer.iterations + run.iterations
        return Answer(program.read(model), Status.INFEASIBLE, str(Status.INFEASIBLE), iterations)


def proven_bound(run: Run) -> float | None:
    """None if the MILP found no schedule, and minus infinity if the solver names no bound."""
    if not run.loaded or run.status not in (Status.OPTIMAL, Status.TIME_LIMIT, Status.STALLED):
        return None
    return -np.inf if run.bound is None else float(run.bound)


def _is_curved(model: Any) -> bool:
    objectives = model.component_data_objects(Objective, active=True)
    return any(objective.polynomial_degree() not in (0, 1) for objective in objectives)


def _first_points(problem: ScheduleProblem) -> list[Floats]:
    points = problem.tangent_points(5)
    if (bends := problem.costs.bends(np.array(points))).min() < 0:
        generator, _ = problem.costs.labels[int(np.argmin(bends.min(axis=0)))]
        raise InputError(f"the cost of generator {generator} is not convex, so tangents miss it")
    return points


def _fit(problem: ScheduleProblem, lines: Costs, x: Floats) -> bool:
    true, near = problem.cost_of(x), problem.cost_of(x, lines)
    return true - near <= _EXACT * (1 + abs(true))
