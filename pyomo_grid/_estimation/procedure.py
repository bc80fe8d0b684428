"""The user's method on a scan, and its result."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import listed, warn
from .._meters.loss import GROSS, Loss, are_gross
from ..solvers import Status
from ..solvers.arrays import Ints, positions
from .fits import Fit, Scan
from .plausibility import doubt, undetermined
from .refinement import cleaned, refitted
from .result import Estimate, ReadingTable, limit_table
from .search import Search
from .statistics import chi_square, spread_at

_FINAL = (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE, Status.TIME_LIMIT)


def plain_fit(scan: Scan, last: Any) -> Fit | None:
    """The fit of all readings, or None where the search has to look at them first.

    The state `last` is only a short cut: whatever is amiss from there is done again without.
    """
    settings = scan.fitter.settings
    is_plain = settings.method == "wlav" and scan.meters.are_plentiful
    if settings.searches and not (is_plain and not scan.impossible.any()):
        return None
    cold = settings.start if isinstance(settings.start, str) else "readings"
    fit = scan.fit(settings.method, cold if last is None else last)
    status = fit.solve.outcome.status
    if status in _FINAL or (status == Status.ITERATION_LIMIT and settings.is_limited):
        return fit
    is_sound = fit.solve.converged and not scan.fitter.modelling.implausible(fit)
    if settings.searches:
        return fit if is_sound and not are_gross(fit.errors, fit.freedom).any() else None
    is_done = is_sound or last is None or settings.takes_short_cuts
    return fit if is_done else scan.fit(settings.method, cold)


def final_fit(scan: Scan, first: Fit | None, robust: Fit | None, tracks: bool) -> tuple[Fit, Fit]:
    """The fit by the user's method, from a plain or a `robust` one, and what the settings add."""
    settings, count = scan.fitter.settings, len(scan.meters)
    suspects = scan.nothing
    if robust and robust.priors and settings.method == "robust":
        first = robust
        if (
            scan is not robust.scan
            or settings.solver not in (None, "least_squares")
            or (not robust.solve.converged and robust.solve.equations.is_hard.any())
        ):
            priors, released = robust.priors.blurred(0.0), robust.unused & ~scan.is_judged
            first = scan.robust_fit(robust.voltages, priors, released, is_search=False)
    elif robust and np.isfinite(robust.solve.values).all():
        more = 0, count - len(robust.errors)
        freedom = robust.freedom + int(robust.rejected.sum())
        # WLAV follows any error at a leverage point, so what is surely no reading goes as well.
        is_sure = tracks | scan.fitter.modelling.has_leverage | (robust.scan.meters.value == 0)
        unused = robust.unused | are_gross(robust.errors, freedom) | (robust.rejected & is_sure)
        unused = np.pad(unused, more) & settings.searches
        is_chosen = isinstance(settings.start, str) and settings.start != "readings"
        start = settings.start if is_chosen else robust.voltages
        first = scan.fit(settings.method, start, unused, np.pad(robust.estimates, more))
        suspects = np.pad(robust.rejected, more)
    first = first or scan.fit(
        settings.method, "readings", scan.impossible, scan.meters.of_kind("vm") * 1.0
    )
    if settings.remove_bad:
        return first, cleaned(first, suspects)
    return first, refitted(first) if settings.refit and first.solve.converged else first


def result_of(
    first: Fit, fit: Fit, search: Search | None, order: Ints | None, errors: pd.DataFrame | None
) -> Estimate:
    scan, solve, settings = fit.scan, fit.solve, fit.scan.fitter.settings
    method, unknowns = "wls" if fit is not first else settings.method, scan.fitter.unknowns
    bad = fit.unused if settings.remove_bad else first.rejected
    if (
        scan.fitter.modelling.has_leverage
        and search
        and settings.method == "wlav"
        and settings.searches
    ):
        bad = first.unused  # at a leverage point, noise alone can leave WLAV a large residual
    termination, status = solve.outcome.status, solve.outcome.words or str(solve.outcome.status)
    wants_spread = solve.converged and (settings.uncertainty or len(unknowns.rows))
    found = spread_at(fit, bad & settings.rejects) if wants_spread else None
    deviations = found.parameters if found else fit.parameters * np.nan
    net, test = scan.fitter.net, None if method == "wlav" else chi_square(fit)
    parameters = unknowns.table(net, fit.parameters, deviations) if len(unknowns.rows) else None
    found = found if settings.uncertainty else None
    if reason := solve.converged and (undetermined(parameters, net) or doubt(fit, test)):
        termination, status = Status.DOUBTFUL, f"{Status.DOUBTFUL}: {reason}"
        warn(f"the estimate of {net.name} is {status}")
    elif solve.converged and test and not test.passed:
        status += ", but the chi-square test fails: the readings fit worse than their sigmas allow"
    if len(unknowns.rows) and not solve.converged:
        status += "; perhaps the readings do not determine every unknown"
    if first.solve.converged and settings.rejects:
        scan.fitter.modelling.hint(
            first, np.isfinite(first.priors.blur[: len(bad)]) if first.priors else ~scan.nothing
        )
    if (released := fit.unused & ~scan.is_judged).any():
        buses = listed(np.unique(scan.meters.grid.numbers[scan.meters.buses[released]]))
        warn(f"the readings show power at bus {buses} of {net.name}, so it is not held at zero")

    is_mixed = fit.unused.any() or fit is not first or settings.check_model or settings.pseudo
    solvers = dict.fromkeys(s.runner.name for s in scan.solves if is_mixed or fit.priors)
    runs = [run for s in scan.solves for run in s.outcome.runs]
    works = [each.work for each in dict.fromkeys(s.equations for s in scan.solves)] + (
        [search.work] if search else []
    )
    readings = ReadingTable(
        net,
        scan.meters,
        scan.count,
        _listed(scan, order),
        fit.estimates * scan.meters.unit,
        bad,
        first.unused | (first.errors > GROSS) & bad if fit.priors else first.unused,
        fit.left_out,
        scan.impossible,
        found.normalized if found and method != "wlav" else None,
    )
    used = fit.errors[~fit.unused | (scan.is_judged & bool(fit.priors))]
    return scan.fitter.modelling.result(
        fit,
        readings,
        errors,
        found,
        converged=termination == Status.OPTIMAL,
        termination=termination,
        status=status,
        iterations=sum(s.outcome.iterations for s in scan.solves),
        objective=Loss(method, settings.threshold).total(used)
        if np.isfinite(solve.x).all()
        else np.nan,
        limits=limit_table(scan.meters, fit.estimates),
        method="wlav+wls" if settings.refit and method == "wls" else settings.method,
        solver="+".join(solvers) or solve.runner.name,
        factorizations=sum(w.factorizations for w in works) + sum(r.factorizations for r in runs),
        factorizer_seconds=sum(w.seconds for w in works) + sum(r.factorizer_seconds for r in runs),
        history=tuple(line for run in runs for line in run.history),
        lp_iterations=tuple(r.iterations for s in scan.solves if s.by_lps for r in s.outcome.runs),
        gap=solve.outcome.gap,
        chi_square=test,
        seconds=0.0,
        _parameters=parameters,
        _model_errors=errors,
    )


def _listed(scan: Scan, order: Ints | None) -> Ints:
    """Where the live ones of the table's readings are among the scan's, in `order`."""
    rows = positions(scan.meters.source, len(scan.table))
    rows = rows if order is None else rows[order]
    rows = rows[rows >= 0]
    return rows[scan.meters.given._listed()[rows]]
