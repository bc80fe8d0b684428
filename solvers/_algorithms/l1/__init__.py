"""The fast path for problems that minimise a weighted sum of absolute residuals."""

from ..monitor import Monitor
from ..options import PcPdipaOptions
from ..problem import Problem, Solution
from ..workspace import Workspace
from .interior import minimize_l1
from .structure import find_l1


def solve_l1(
    problem: Problem, options: PcPdipaOptions, monitor: Monitor, workspace: Workspace
) -> Solution | None:
    """None when the problem has no such structure. The caller checks the answer."""
    form = find_l1(problem)
    if form is None:
        return None
    fit = form.fit
    monitor.say(f"L1 path, {form.name} form: {fit.rows.count} residuals, {len(fit.free)} unknowns")
    system = workspace.gain_system(fit.rows, fit.base, fit.free, monitor.work)
    status, x, y, met = minimize_l1(fit, system, options, monitor)
    x, y = form.recover(system.function.full(x), y, met)
    return Solution(status, x, y, path=f"l1 {form.name}")
