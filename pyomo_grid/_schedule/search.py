"""The search for a commitment.

A tight relaxation has most decisions right, and HiGHS spends long on cuts before it uses that. So
it first gets small MILPs around the relaxation's answer (Berthold, "RENS: the optimal rounding").
The relaxation's bound often proves one of their schedules good enough.
"""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ..models._program import Program
from ..models._schedule.problem import ScheduleProblem
from ..solvers import Status
from ..solvers.arrays import Bools, Floats
from ..solvers.running import Run, Runner

_WHOLE = 1e-6
_WORTHWHILE = 1e-3  # of the cost
_WIDTH, _STRIDE = 16, 8  # periods; enough to move a start or a stop, and few enough to be quick


def searched(
    problem: ScheduleProblem, program: Program, runner: Runner, gap: float, seconds: float | None
) -> tuple[Run, Any]:
    """The last run, with the best bound of all, and the model that holds its schedule."""
    deadline, iterations = perf_counter() + (seconds or np.inf), 0

    def run(program: Program, **extra: Any) -> tuple[Run, Any]:
        nonlocal iterations
        left = seconds and max(deadline - perf_counter(), 1e-3)
        model = program.model()
        found = runner.run(model, warm=bool(runner.highs), time_limit=left, extra=extra)
        found.iterations = iterations = iterations + found.iterations
        return found, model

    option = runner.gap_option
    if not runner.highs:
        return run(program, **({option: gap} if option else {}))
    relaxed, model = run(with_decisions(program))
    if relaxed.status != Status.OPTIMAL:
        return relaxed, model
    x, bound, best = program.read(model), model.objective(), None
    gap = float(runner.options.get("mip_rel_gap", gap))
    target = bound / (1 - np.copysign(min(gap, 0.99), bound))
    on, cells = program.columns("on"), problem.formulation.cells["on"]
    near, least = x, np.inf
    waiting = _neighbourhoods(cells.spread(x[on]), problem.numbers["pg_max"])
    spans = waiting[1:]
    while waiting:
        held = on[~cells.pick(free := waiting.pop(0))]
        lower, upper = program.vector("lower"), program.vector("upper")
        lower[held] = upper[held] = near[held].round()
        small = program.with_vectors(lower=lower, upper=upper)
        found, model = run(small, mip_rel_gap=gap / 5, objective_target=target, mip_max_nodes=1)
        if not found.loaded:
            break
        best, program = model, program.with_vectors(value=(near := program.read(model)))
        if (cost := model.objective()) <= target:
            return replace(found, status=Status.OPTIMAL, message="", bound=bound), model
        if cost < least - max(gap, _WORTHWHILE) * abs(cost):  # the periods beside may gain too
            beside = (s for s in spans if s is not free and (s & free).any())
            waiting += [s for s in beside if not any(s is other for other in waiting)]
        least = cost
    found, model = run(program, mip_rel_gap=gap)
    if not found.loaded and best is not None and found.status == Status.TIME_LIMIT:
        return replace(found, loaded=True, bound=bound), best
    return replace(found, bound=max(bound, found.bound or -np.inf)), model


def _neighbourhoods(shares: Floats, sizes: Floats) -> list[Bools]:
    """The decisions left open: the fractional ones, then all of a few periods at a time.

    The periods with the most fractional capacity go first.
    """
    fractions, periods = np.abs(shares - shares.round()), np.arange(len(shares))
    doubts = np.where(fractions > _WHOLE, fractions * sizes, 0.0).sum(axis=1)
    firsts = range(0, len(periods) - _WIDTH + _STRIDE, _STRIDE) if len(periods) > _WIDTH else ()
    spans = [(periods >= first) & (periods < first + _WIDTH) for first in firsts]
    spans.sort(key=lambda span: -doubts[span].sum())
    return [fractions > _WHOLE, *(span[:, None] for span in spans if doubts[span].any())]


def with_decisions(program: Program, x: Floats | None = None) -> Program:
    """With the binary variables fixed as in x, or free to take any share."""
    variables = dict(program.variables)
    for name, span in program.spans():
        if variables[name].binary:
            held: dict[str, Any] = {} if x is None else {"value": x[span].round(), "fixed": True}
            variables[name] = replace(variables[name], binary=False, **held)
    return replace(program, variables=variables)
