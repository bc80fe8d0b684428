"""The four interior-point plug-ins."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._algorithms import options
from .._algorithms.l1 import solve_l1
from .._algorithms.lp import primal, rules
from .._algorithms.lp.driver import Method, solve_lp
from .._algorithms.lp.primal_dual import primal_dual
from .._algorithms.nlp import solve_nlp
from .._algorithms.optimality import check
from .._algorithms.problem import Solution, Status, UnsupportedProblem
from .base import Job, Plugin, is_accurate, register
from .crossover import crossover


class _InteriorPoint(Plugin):
    def _method(self, job: Job) -> Method:
        raise NotImplementedError

    def _interior(self, job: Job) -> Solution:
        return solve_lp(job.problem, self._method(job), job.options, job.monitor, job.guess)

    def _run(self, job: Job) -> Solution:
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

    _OPTIONS = options.PcPdipaOptions
    _TAKES_NONLINEAR = True

    def _method(self, job: Job) -> Method:
        return partial(primal_dual, rules.predictor_corrector(job.options), job.options)

    def _interior(self, job: Job) -> Solution:
        problem, monitor = job.problem, job.monitor
        is_warm_lp = job.guess is not None and problem.is_linear
        if job.options.l1_path and not is_warm_lp:
            solution = solve_l1(problem, job.options, monitor, job.workspace)
            if solution and solution.x is not None and solution.y is not None:
                solution.residuals = check(problem, solution.x, solution.y)
                stopped = solution.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
                if stopped or (
                    solution.status == Status.OPTIMAL and is_accurate(solution, job.options)
                ):
                    return solution
                monitor.say("The L1 path did not finish; taking the general path")
                if np.isfinite(solution.x).all():
                    problem = replace(problem, start=solution.x)
        if problem.is_linear:
            return super()._interior(job)
        return solve_nlp(problem, job.options, monitor, job.guess)


@register("pdipa", "Infeasible primal-dual path following, for LP")
class Pdipa(_InteriorPoint):
    """Infeasible primal-dual path following, for linear models."""

    _OPTIONS = options.PdipaOptions

    def _method(self, job: Job) -> Method:
        return partial(primal_dual, rules.path_following(job.options), job.options)


@register("affine_scaling", "Affine scaling with implicit bounds, for LP")
class AffineScaling(_InteriorPoint):
    """Affine scaling with implicit bounds, for linear models."""

    _OPTIONS = options.AffineScalingOptions

    def _method(self, job: Job) -> Method:
        return partial(primal.affine_scaling, job.options)


@register("log_barrier", "Primal projected Newton barrier, for LP")
class LogBarrier(_InteriorPoint):
    """The primal projected Newton barrier method, for linear models."""

    _OPTIONS = options.LogBarrierOptions

    def _method(self, job: Job) -> Method:
        return partial(primal.log_barrier, job.options)
