"""WLAV estimation by successive LPs: with a trust region, as in the papers, or decoupled."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.core import Var

from ..models._equations import Equations
from ..models._wlav_lp import Linearization, dual_form, primal_form
from ..solvers import Status
from ..solvers.arrays import Floats, dot, largest, moderated
from ..solvers.calculus import Evaluator
from ..solvers.running import Run, Runner
from .decoupling import halves
from .vertex import exact_fit

_TOLERANCE = 1e-6  # of the decrease that an LP still promises, relative to the objective
_SETTLED = 1e-3  # the step at which Celik and Abur stop; Singh and Alvarado give no figure
_OPTIMAL_GAP = 1e-4
_EARLY_TOLERANCE = 1e-5


@dataclass
class Outcome:
    """Where a solve ended. `runs` has one entry for each call of the solver."""

    x: Floats
    status: Status
    iterations: int
    runs: list[Run] = field(default_factory=list)
    gap: float | None = None
    words: str = ""  # where the status alone says too little


@dataclass(frozen=True)
class Plan:
    """`lp_iterations` limits the first LPs in turn, or all of them if it is one number."""

    form: str = "dual"
    lp_iterations: int | Sequence[int] | None = None
    early_finish: bool = False
    decoupled: bool = False
    trust_region: bool = True
    max_iterations: int = 100

    def limit(self, count: int) -> int | None:
        limits = self.lp_iterations
        if limits is None or isinstance(limits, int):
            return limits
        return limits[count] if count < len(limits) else None


class _Lps:
    def __init__(self, equations: Equations, x: Floats, runner: Runner, plan: Plan) -> None:
        self.equations, self.runner, self.plan = equations, runner, plan
        self.function = Evaluator(equations.rows, x, equations.free)
        self.runs: list[Run] = []
        # Under a step limit a hard row may be out of reach, so it gets an exact penalty.
        soft = np.concatenate([equations.up, equations.down])
        self.penalty = 1e2 * max(soft[np.isfinite(soft)].max(initial=1.0), 1.0)

    def linearize(self, x: Floats) -> Linearization:
        linear = Linearization.of(self.equations, self.function, x)
        up, down = (np.where(np.isinf(w), self.penalty, w) for w in (linear.up, linear.down))
        return replace(linear, up=up, down=down)

    def step(
        self, linear: Linearization, radius: float = np.inf, limit: int | None = None
    ) -> Floats | None:
        """The LP's step in the Jacobian's columns, or None if the solver failed."""
        if self.plan.early_finish and radius == np.inf:
            rough = self._solve(linear, radius, limit, tolerance=_EARLY_TOLERANCE)
            vertex = None if rough is None else exact_fit(linear, rough)
            if vertex is not None or limit is not None:
                return rough if vertex is None else vertex
            spent = self.runs.pop().iterations
            step = self._solve(linear, radius, None)
            self.runs[-1].iterations += spent
            return step
        return self._solve(linear, radius, limit)

    def _solve(
        self, linear: Linearization, radius: float, limit: int | None, **options: Any
    ) -> Floats | None:
        is_primal = self.plan.form == "primal"
        model = (primal_form if is_primal else dual_form)(linear, radius)
        options |= {} if limit is None else {"max_iterations": limit}
        run = self.runner.run(model, warm=True, extra=options)
        self.runs.append(run)
        cut_short = limit is not None and run.status == Status.ITERATION_LIMIT
        if not (run.status == Status.OPTIMAL or cut_short):
            return None
        if not is_primal:
            return run.duals(model.balance)
        return np.concatenate([v.to_array() for v in model.component_objects(Var)])[linear.free]

    def failure(self, x: Floats, count: int) -> Outcome:
        status = self.runs[-1].status
        return Outcome(x, status, count, self.runs, words=f"an LP ended as {status}")

    def violation(self, linear: Linearization) -> float:
        equations, r = self.equations, linear.residual
        return largest(r[np.isinf(np.where(r > 0, equations.up, equations.down))])


def _losses(linear: Linearization, step: Floats | None) -> Floats:
    r = linear.residual if step is None else linear.residual - linear.jacobian @ step
    return np.maximum(linear.up * r, -linear.down * r)


def _value(linear: Linearization, step: Floats | None = None) -> float:
    moved = 0.0 if step is None else dot(linear.cost, step)
    return float(_losses(linear, step).sum()) + linear.offset + moved


def _size(linear: Linearization, step: Floats | None = None) -> float:
    """The value that tolerances are shares of, which an absurd reading must not inflate."""
    losses = _losses(linear, step)
    return abs(_value(linear, step) - float((losses - moderated(losses)).sum()))


def _moved(x: Floats, linear: Linearization, step: Floats) -> Floats:
    x = x.copy()
    x[linear.free] += step
    return x


def successive_lps(equations: Equations, x: Floats, runner: Runner, plan: Plan) -> Outcome:
    lps = _Lps(equations, x, runner, plan)
    limited = isinstance(plan.lp_iterations, int)
    return (_settle if plan.decoupled or limited or not plan.trust_region else _descend)(lps, x)


def _descend(lps: _Lps, x: Floats) -> Outcome:
    """Steps are free until one disappoints. A step may rise if the next makes up for it."""
    linear, radius, raises = lps.linearize(x), np.inf, 0
    best, merits = (x, linear), [_value(linear)]
    voltages = linear.free < lps.equations.physics.size
    for count in range(1, lps.plan.max_iterations + 1):
        limit = lps.plan.limit(count - 1)
        if (step := lps.step(linear, radius, limit)) is None:
            return lps.failure(best[0], count)
        merit, length = _value(linear), largest(step[voltages])
        promised = merit - _value(linear, step)
        trial_x = _moved(x, linear, step)
        trial = lps.linearize(trial_x)
        if _value(trial) < _value(best[1]):
            best = trial_x, trial
        # Under a small radius only a proportionally small promise shows an optimum.
        enough = _TOLERANCE * (1 + _size(linear)) * min(1.0, max(radius / 1e-3, 1e-2))
        if limit is None and promised <= enough and merit <= _value(best[1]) + 2 * enough:
            x, linear = best
            if lps.violation(linear) <= 1e-7:
                return Outcome(x, Status.OPTIMAL, count, lps.runs)
            if raises == 3:
                return Outcome(x, Status.LOCALLY_INFEASIBLE, count, lps.runs)
            lps.penalty, raises, radius = 100 * lps.penalty, raises + 1, np.inf
            linear = lps.linearize(x)
            best, merits = (x, linear), [_value(linear)]
            continue
        gained = max(merits[-2:]) - _value(trial)
        if limit is not None or gained > 0.1 * promised > 0:
            if merit - _value(trial) > 0.75 * promised and length > 0.9 * radius:
                radius *= 2
            elif limit is None and merit - _value(trial) < 0.1 * promised:
                radius = min(radius, length) / 2
            x, linear = trial_x, trial
            merits.append(_value(linear))
        else:
            (x, linear), radius = best, min(radius, length or 1.0) / 4
            merits = [_value(linear)]
    return Outcome(best[0], Status.ITERATION_LIMIT, lps.plan.max_iterations, lps.runs)


def _full_steps(lps: _Lps, x: Floats) -> Outcome:
    """The papers' iteration, which ends when a step is short."""
    plan = lps.plan
    parts = halves(lps.equations, x) if plan.decoupled else [None]
    for count in range(plan.max_iterations):
        length = 0.0
        for half in parts:
            linear = half.of(lps.linearize(x)) if half else lps.linearize(x)
            if (step := lps.step(linear, limit=plan.limit(count))) is None:
                return lps.failure(x, count)
            x, length = _moved(x, linear, step), max(length, largest(step))
        # An LP that was cut short may hardly move, so it cannot end a run that has whole ones left.
        is_cut = any(run.status != Status.OPTIMAL for run in lps.runs[-1 - plan.decoupled :])
        if length < _SETTLED and (isinstance(plan.lp_iterations, int) or not is_cut):
            return Outcome(x, Status.SETTLED, count + 1, list(lps.runs))
    return Outcome(x, Status.ITERATION_LIMIT, plan.max_iterations, list(lps.runs))


def _settle(lps: _Lps, x: Floats) -> Outcome:
    """Full steps do not always end at the optimum, so the gap is measured."""
    if (ended := _full_steps(lps, x)).words:
        return ended
    x, count, status = ended.x, ended.iterations, ended.status
    runs, linear = ended.runs, lps.linearize(x)
    lps.runner, lps.plan = lps.runner.with_default_options(), Plan(lps.plan.form)
    if (step := lps.step(linear)) is None:
        return lps.failure(x, count)
    gap = max(_value(linear) - _value(linear, step), 0.0) / max(_size(linear, step), 1.0)
    if gap <= _OPTIMAL_GAP and lps.violation(linear) <= 1e-6:
        return Outcome(x, Status.OPTIMAL, count, runs, gap)
    return Outcome(x, status, count, runs, gap, f"{status}, {gap:.2%} above the optimum")
