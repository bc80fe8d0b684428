"""Primal-dual interior points for smooth nonlinear problems, and what follows a jam."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Bools, Floats
from ..engine.driver import primal_dual
from ..engine.iterate import StepRule
from ..engine.stopping import Stopping
from ..monitor import Monitor
from ..optimality import check
from ..options import PrimalDualOptions
from ..problem import LIMITS, Problem, Solution, Status
from .elastic import elastic, least_violation, missed
from .iterate import NlpIterate
from .kkt import Kkt
from .scaled import ScaledProblem
from .transient import steady_state

_TOLERANCE, _SETTLING = 1e-8, 4
_PATIENT, _IMPATIENT = 60, 25  # slow steps; the second where another way is left to try
_PENALTIES = (1e3, 1e6)  # per unit of scaled violation, beside a gradient of at most 100
_FEASIBLE, _NEARLY_FEASIBLE = 1e-6, 1e-3  # the second only needs a higher penalty
_RESTORATIONS = 8  # each must take a tenth off the violation
_CONCAVE = 1e-5  # an inertia correction at the end that is more than a flat direction needs
_FEW = 200  # variables, up to which other starts are tried before a model is called infeasible
# A limit this near is active. Rows give way by so little that the gap stays acceptable.
_TOUCHING, _OVERLAP = 1e-9, 5e-14
_ENDS = (Status.OPTIMAL, *LIMITS)


def solve_nlp(
    problem: Problem,
    rule: StepRule,
    options: PrimalDualOptions,
    monitor: Monitor,
    y: Floats | None = None,
) -> Solution:
    """Where the direct iteration jams, relaxed problems find a way on or show there is none."""
    scaled = ScaledProblem(problem, options.scaling)
    monitor.say(f"Nonlinear path: {scaled.m} rows, {scaled.n} variables")
    if not scaled.at(scaled.start(1e-2)).is_finite:
        return Solution(Status.ERROR, message="The model has no value or no slope at its start.")
    search = _Search(rule, options, monitor, scaled)
    solution = search.minimize(scaled, y, _IMPATIENT if scaled.m else _PATIENT)
    return search.recover(solution) if solution.status == Status.STALLED else solution


@dataclass(frozen=True)
class _Search:
    rule: StepRule
    options: PrimalDualOptions
    monitor: Monitor
    scaled: ScaledProblem
    feasible_points: list[Floats] = field(default_factory=list)

    def minimize(
        self, scaled: ScaledProblem, y: Floats | None = None, patience: int = _PATIENT
    ) -> Solution:
        options, tolerance = self.options, self.options.tolerance_or(_TOLERANCE)
        kkt = Kkt(scaled, self.monitor.work, wary=scaled is not self.scaled and scaled.n < _FEW)
        iterate = NlpIterate(options, tolerance, scaled, kkt, y, patience)
        stopping = Stopping(options, self.monitor, tolerance, _SETTLING)
        status = primal_dual(iterate, self.rule, stopping)
        found = Solution(status, stopping.answer[0], stopping.answer[1], path="nlp")
        found.residuals = stopping.residuals
        on_saddle = status == Status.OPTIMAL and kkt.shift > _CONCAVE and scaled is self.scaled
        return self._off_saddle(found) if on_saddle and scaled.n < _FEW else found

    def _off_saddle(self, found: Solution) -> Solution:
        """A symmetric start leads to a saddle as well as to a minimum. A nudge tells them apart."""
        assert found.x is not None
        nudge = 1e-2 * np.random.default_rng(0).standard_normal(len(found.x))
        other = self._again(
            "The curvature is negative; trying a point nearby",
            found.x + nudge * (np.abs(found.x) + 0.1),
        )
        value = self.scaled.problem.value
        is_better = (
            other.status == Status.OPTIMAL
            and other.x is not None
            and value(other.x) < value(found.x)
        )
        return other if is_better else found

    def recover(self, stalled: Solution) -> Solution:
        """Infeasible only if a restart says so, and none finds a feasible point."""
        if (found := self._on_active_set(stalled)) and found.status in _ENDS:
            return found
        if (found := self._by_continuation()) and found.status in _ENDS:
            return found
        verdict = None
        for found in self._restarts():
            if found.status in _ENDS:
                return verdict if verdict and found.status == Status.ITERATION_LIMIT else found
            if found.status == Status.LOCALLY_INFEASIBLE:
                verdict = verdict or found
                if self.scaled.n >= _FEW or not self.scaled.problem.rows.terms:
                    break
        return verdict if verdict and not self.feasible_points else stalled

    def _on_active_set(self, stalled: Solution) -> Solution | None:
        """Where limits only touch, there is no interior and the multipliers grow without bound."""
        problem, x, y = self.scaled.problem, stalled.x, stalled.y
        if x is None or y is None or not check(problem, x, y).primal <= _TOUCHING:
            return None
        rows = _held(problem.rows(x), problem.row_lower, problem.row_upper, _OVERLAP)
        lower, upper = _held(x, problem.lower, problem.upper, 0.0)
        if np.array_equal(rows[0], problem.row_lower):
            return None
        side = replace(
            problem, row_lower=rows[0], row_upper=rows[1], lower=lower, upper=upper, start=x
        )
        self.monitor.say("Holding the active limits as equations")
        found = self.minimize(ScaledProblem(side, self.options.scaling), y, _IMPATIENT)
        assert found.x is not None and found.y is not None
        found.residuals = check(problem, found.x, found.y)
        is_wrong = found.status == Status.OPTIMAL and found.residuals.worst > self.options.accepted
        return None if is_wrong else found

    def _by_continuation(self) -> Solution | None:
        scaled = self.scaled
        if scaled.m != scaled.n or len(scaled.ranged) or not scaled.problem.rows.terms:
            return None
        self.monitor.say("Following a pseudo-transient from the start")
        x = steady_state(scaled, self.monitor)
        return None if x is None else self._again("Starting again from its steady state", x)

    def _restarts(self) -> Iterator[Solution]:
        problem = self.scaled.problem
        # Relaxed equations add much nonconvexity, so inequalities give way first.
        inequalities = problem.row_lower != problem.row_upper
        everything = np.ones(self.scaled.m, bool)
        choices = [rows for rows in (inequalities, everything) if rows.any()]
        for rows in choices[int(inequalities.all()) :]:
            for penalty in _PENALTIES:
                yield (found := self._with_penalties(rows, penalty))
                assert found.x is not None and found.residuals
                if penalty == max(_PENALTIES) or not found.residuals.primal < _NEARLY_FEASIBLE:
                    yield (found := self._restored(found.x, rows))
                    if found.status == Status.LOCALLY_INFEASIBLE:
                        break
        start = problem.start_in_bounds()
        near, far = np.random.default_rng(0).standard_normal((2, len(start))) * [[0.3], [3.0]]
        for nudge in (0.0, near, -2.0, far) if self.scaled.n < _FEW else (0.0,):  # -2 mirrors it
            x = start + nudge * np.where(start == 0, 1.0, start)
            yield self._again("Starting again in the units of the start", x, relative=True)
            if self.scaled.m:
                yield self._restored(x, everything)

    def _again(self, title: str, x: Floats, relative: bool = False) -> Solution:
        self.monitor.say(title)
        problem = replace(self.scaled.problem, start=x)
        return self.minimize(
            ScaledProblem(problem, self.options.scaling, relative), None, _IMPATIENT
        )

    def _side(self, title: str, side: Problem, patience: int) -> Solution:
        """Solve with more variables after the model's own, and judge the answer on the model."""
        problem = self.scaled.problem
        with self.monitor.phase(title):
            found = self.minimize(ScaledProblem(side, self.options.scaling), None, patience)
        assert found.x is not None and found.y is not None
        x = found.x[: problem.rows.size]
        return replace(found, x=x, residuals=check(problem, x, found.y))

    def _with_penalties(self, rows: Bools, penalty: float) -> Solution:
        scaled = self.scaled
        weights = penalty * scaled.row_scale / scaled.objective_scale
        side = elastic(scaled.problem, scaled.problem.start, rows, weights)
        found = self._side(
            "Starting again with elastic rows", side, _PATIENT if rows.all() else _IMPATIENT
        )
        assert found.residuals
        if (
            found.status in (Status.OPTIMAL, Status.UNBOUNDED)
            and found.residuals.worst > self.options.accepted
        ):
            found.status = Status.STALLED
        return found

    def _restored(self, x: Floats, rows: Bools) -> Solution:
        """Minimise the violation from x; if it vanishes, solve from there."""
        problem, scale = self.scaled.problem, self.scaled.row_scale
        loose = replace(self, options=self.options.with_tolerances(1e-6, 1e-4))
        if not (np.abs(x) < 1e15).all():
            x = problem.start
        for _ in range(_RESTORATIONS):
            if check(problem, x, np.zeros(len(rows))).primal <= _FEASIBLE:
                self.feasible_points.append(x)
                return self._again("Starting again from a feasible point", x)
            before = float(scale @ missed(problem, x))
            found = loose._side(
                "Minimising the rows' violation",
                least_violation(problem, x, rows, scale),
                _PATIENT if rows.all() else _IMPATIENT,
            )
            assert found.x is not None
            x, after = found.x, float(scale @ missed(problem, found.x))
            if found.status in LIMITS:
                return found
            if not after < 0.9 * before and found.residuals and found.residuals.primal > _FEASIBLE:
                if found.status == Status.OPTIMAL:
                    message = "The rows' violation has a local minimum above zero."
                    return replace(found, status=Status.LOCALLY_INFEASIBLE, message=message)
                break
        return replace(found, status=Status.STALLED)


def _held(values: Floats, lower: Floats, upper: Floats, overlap: float) -> tuple[Floats, Floats]:
    """The limits, closed just beyond each side that its value touches."""
    nearest = np.where(values - lower < upper - values, lower, upper)
    size = 1 + np.abs(values)
    touches = (np.abs(values - nearest) <= _TOUCHING * size) & (lower < upper)
    at = nearest + overlap * size * np.where(nearest == lower, -1.0, 1.0)
    return np.where(touches, at, lower), np.where(touches, at, upper)
