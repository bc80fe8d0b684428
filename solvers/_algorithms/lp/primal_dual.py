"""The loop of PDIPA and PC-PDIPA (Yan, sections 3.3.6 and 3.4.5)."""

from ..._linalg.arrays import Floats, largest
from ..monitor import Monitor
from ..options import PrimalDualOptions
from ..problem import Status
from .iterate import Iterate
from .newton import NewtonSystem
from .progress import Judge, Outcome, Progress
from .rules import Rule
from .starts import STARTS, warm


def primal_dual(
    rule: Rule,
    options: PrimalDualOptions,
    system: NewtonSystem,
    judge: Judge,
    monitor: Monitor,
    guess: tuple[Floats, Floats] | None,
) -> Outcome:
    lp = system.lp
    point = warm(lp, *guess) if guess else STARTS[options.start](lp, system, options)
    iterate, length = Iterate(lp, system, point), 0.5
    progress = Progress(judge, options, monitor, patience=20)
    runaway = 1e12 * (1 + largest(point.x) + largest(point.duals))
    while True:
        errors, (x, y, _, _) = iterate.errors, iterate.point
        dual_objective = iterate.dual_objective * lp.objective_unit + lp.offset
        monitor.record(lp.objective(x), dual_objective, errors.gap, errors.primal, errors.dual)
        enough = options.stopping == "thesis" and errors.worst <= options.tolerance
        if outcome := progress.verdict(x, y, errors, enough):
            return outcome
        if largest(x) + largest(y) > runaway:
            return Status.STALLED, x, y
        iterate.factor()
        direction = rule(iterate, length)
        # (3.24) and (3.25)
        nearly_feasible = iterate.infeasibility <= 1e-2
        factor = options.feasible_step_factor if nearly_feasible else options.step_factor
        primal = min(1.0, factor * direction.primal_length)
        dual = min(1.0, factor * direction.dual_length)
        length = min(primal, dual)
        if not options.separate_steps:
            primal = dual = length
        iterate = iterate.moved(direction.change, primal, dual)
