"""The fast path for problems that minimise a weighted sum of absolute residuals."""

from ..engine.driver import primal_dual
from ..engine.iterate import StepRule
from ..engine.stopping import Stopping
from ..monitor import Monitor
from ..options import PcPdipaOptions
from ..problem import Solution, Status
from ..workspace import Workspace
from .iterate import L1Iterate
from .newton import GainForm, TableauForm
from .residuals import ScaledFit
from .start import robust_start
from .structure import Form

# The default, for linear and nonlinear fits. The gap is a sum over all rows, so that of LPs
# would be needlessly tight.
_TOLERANCES = 1e-8, 1e-7
_SETTLING = 2
_MOST_PIVOTED = 1_000_000  # rows; the tableau of more would not fit in memory


def solve_l1(
    form: Form,
    rule: StepRule,
    options: PcPdipaOptions,
    monitor: Monitor,
    workspace: Workspace,
) -> Solution:
    """The caller checks the answer."""
    fit, tolerance = form.fit, options.tolerance_or(_TOLERANCES[bool(form.fit.rows.terms)])
    monitor.say(f"L1 path, {form.name} form: {fit.rows.count} residuals, {len(fit.free)} unknowns")
    system = workspace.gain_system(fit.rows, fit.base, fit.free, monitor.work)
    function, x = system.function, fit.base[fit.free]
    point = function.at(x, second=True)
    scaled = ScaledFit(fit, point.row_maxima(), x)
    x, point = robust_start(scaled, system, x, point)
    scaled.pull_in(point.values)
    newton: GainForm | TableauForm = GainForm(system, scaled.scale)
    is_small = fit.rows.count <= _MOST_PIVOTED
    while True:
        iterate = L1Iterate(options, tolerance, scaled, function, newton, (x, point))
        del point  # a large Jacobian, which only a restart would need again
        status = primal_dual(
            iterate, rule, stopping := Stopping(options, monitor, tolerance, _SETTLING)
        )
        if scaled.release(iterate.residual):
            monitor.say("A far target is within reach; starting again with it in place")
        elif status == Status.STALLED and isinstance(newton, GainForm) and is_small:
            monitor.say("The gain matrix is too ill-conditioned; starting again with the tableau")
            plain = system.plain()
            function, newton = plain.function, TableauForm(plain, scaled.scale)
        else:
            break
        point = function.at(x, second=True)
    x, y, residual = stopping.answer
    if options.last_vertex:
        workspace.vertices[len(x)] = fit.likely_met(y, residual)
    x, y = form.recover(function.full(x), y, (residual == 0) & (scaled.scale > 0))
    return Solution(status, x, y, path=f"l1 {form.name}")
