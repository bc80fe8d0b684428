"""The four interior-point plug-ins."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from warnings import warn

import numpy as np

from .._algorithms import options
from .._algorithms.engine import rules
from .._algorithms.l1 import solve_l1
from .._algorithms.l1.structure import Form, find_l1
from .._algorithms.least_squares import solve_robust
from .._algorithms.lp import primal
from .._algorithms.lp.driver import Method, solve_lp
from .._algorithms.lp.iterate import solve_primal_dual
from .._algorithms.lp.quadratic import convex_quadratic
from .._algorithms.nlp import solve_nlp
from .._algorithms.optimality import check
from .._algorithms.options import OptionError
from .._algorithms.problem import LIMITS, Guess, Problem, Solution, Status, UnsupportedProblem
from .._algorithms.vertex import solve_at_last_vertex
from .base import Job, Plugin, is_accurate, register
from .crossover import crossover


class _InteriorPoint(Plugin):
    def _method(self, job: Job) -> Method:
        raise NotImplementedError

    def _interior(self, job: Job) -> Solution:
        return solve_lp(
            job.problem, self._method(job), job.options, job.monitor, job.guess, job.workspace
        )

    def run(self, job: Job) -> Solution:
        if job.options.crossover and not job.problem.is_linear:
            raise UnsupportedProblem("crossover needs a linear model.")
        solution = self._interior(job)
        if not job.options.crossover or solution.status != Status.OPTIMAL:
            return solution
        assert solution.x is not None and solution.y is not None
        job.monitor.say("Crossover to a vertex by HiGHS")
        vertex = crossover(job.problem, solution.x, solution.y, job.monitor.seconds_left())
        if vertex is None:
            status = Status.TIME_LIMIT if job.monitor.seconds_left() == 0 else Status.STALLED
            return Solution(status, solution.x, solution.y, "HiGHS found no vertex.", solution.path)
        return Solution(Status.OPTIMAL, *vertex, "The vertex is from HiGHS.", solution.path)


@register("pc_pdipa", "Predictor-corrector primal-dual interior points, for LP and smooth NLP")
class PcPdipa(_InteriorPoint):
    """Predictor-corrector primal-dual interior points, for linear and smooth nonlinear models."""

    OPTIONS = options.PcPdipaOptions
    TAKES_NONLINEAR = True

    def _interior(self, job: Job) -> Solution:
        problem, chosen, monitor, guess = job.problem, job.options, job.monitor, job.guess
        rule = chosen.step_rule or rules.predictor_corrector(chosen)
        method = partial(solve_primal_dual, rule, chosen)
        solution: Solution | None
        unfinished = None
        if not problem.is_linear:
            # The thesis's presets are defined for LPs, and run a QP as any nonlinear model.
            is_preset = chosen.stopping == "thesis" and "stopping" not in chosen._named
            if not is_preset and (quadratic := convex_quadratic(problem)):
                solution = solve_lp(
                    problem, method, chosen, monitor, guess, job.workspace, quadratic
                )
                if solution.status != Status.STALLED or chosen.for_lps_only():
                    return solution
                unfinished = solution
                monitor.say("The QP path did not finish; taking the nonlinear path")
            _refuse_lp_options(chosen)
            problem = problem if guess is None else replace(problem, start=guess[0])
            if chosen.scaling and chosen.linear_system == "auto" and problem.is_robust:
                with suppress(UnsupportedProblem):
                    solution = solve_robust(problem, chosen, monitor, job.workspace)
                    if solution.status in (Status.OPTIMAL, *LIMITS):
                        return solution
                monitor.say("Annealing did not finish; taking the general path")
        form = _l1_form(problem, chosen, guess)
        if form and chosen.last_vertex:
            solution = solve_at_last_vertex(form, monitor, job.workspace)
            if solution and _passes(job, solution):
                monitor.say("The last vertex, or one beside it, is optimal")
                return solution
            monitor.say("No earlier vertex serves")
        if form and not form.fit.fills_gain:
            solution = solve_l1(form, rule, chosen, monitor, job.workspace)
            if _passes(job, solution) or solution.status in LIMITS:
                return solution
            monitor.say("The L1 path did not finish; taking the general path")
            if solution.x is not None and np.isfinite(solution.x).all():
                problem = replace(problem, start=solution.x)
        if problem.is_linear:
            return solve_lp(problem, method, chosen, monitor, guess, job.workspace)
        solution = solve_nlp(problem, rule, chosen, monitor, guess and guess[1])
        return unfinished if unfinished and _refutes(job, unfinished, solution) else solution


def _refutes(job: Job, one: Solution, other: Solution) -> bool:
    """Whether `one` is feasible and clearly better, so that `other` is no optimum."""
    if one.x is None or one.y is None or other.x is None or other.status != Status.OPTIMAL:
        return False
    problem, accepted = job.problem, job.options.accepted
    gain, size = problem.value(other.x) - problem.value(one.x), 1 + abs(problem.value(other.x))
    return gain > accepted**0.5 * size and check(problem, one.x, one.y).primal <= accepted


def _refuse_lp_options(chosen: options.PcPdipaOptions) -> None:
    """For a nonlinear model. Those that come from a preset only warn."""
    lp_only = chosen.for_lps_only()
    if named := [name for name in lp_only if name in chosen._named]:
        raise OptionError(f"Option {named[0]!r} is for linear models, and this is not one.")
    if lp_only:
        warn(f"On a nonlinear model the preset's {', '.join(lp_only)} do not apply.", stacklevel=1)


def _l1_form(problem: Problem, chosen: options.PcPdipaOptions, guess: Guess) -> Form | None:
    """The L1 path has a start, a scaling and a linear system of its own, so options can bar it."""
    is_open = chosen.scaling and chosen.linear_system == "auto" and not chosen.for_lps_only()
    is_open &= chosen.l1_path and not (guess is not None and problem.is_linear)
    form = find_l1(problem) if is_open else None
    if chosen.last_vertex and form is None:
        raise OptionError("Option 'last_vertex' is for L1 fits on the L1 path.")
    return form


def _passes(job: Job, solution: Solution) -> bool:
    assert solution.x is not None and solution.y is not None
    solution.residuals = check(job.problem, solution.x, solution.y)
    return solution.status == Status.OPTIMAL and is_accurate(solution, job.options)


@register("pdipa", "Infeasible primal-dual path following, for LP")
class Pdipa(_InteriorPoint):
    """Infeasible primal-dual path following, for linear models."""

    OPTIONS = options.PdipaOptions

    def _method(self, job: Job) -> Method:
        return partial(
            solve_primal_dual,
            job.options.step_rule or rules.path_following(job.options),
            job.options,
        )


@register("affine_scaling", "Affine scaling with implicit bounds, for LP")
class AffineScaling(_InteriorPoint):
    """Affine scaling with implicit bounds, for linear models."""

    OPTIONS = options.AffineScalingOptions

    def _method(self, job: Job) -> Method:
        return partial(primal.affine_scaling, job.options)


@register("log_barrier", "Primal projected Newton barrier, for LP")
class LogBarrier(_InteriorPoint):
    """The primal projected Newton barrier method, for linear models."""

    OPTIONS = options.LogBarrierOptions

    def _method(self, job: Job) -> Method:
        return partial(primal.log_barrier, job.options)
