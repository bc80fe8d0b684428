"""One scan from its readings to its result: the first fit, and what the settings add."""

from time import perf_counter
from typing import Any

import numpy as np

from .._meters.measurements import Measurements
from .._network.errors import warn
from .._network.results import at_every_bus, state_fields
from .._network.states import impossibility
from ..solvers import Status
from ..solvers.arrays import Bools, Ints, positions
from .doubts import doubt, hint_at_model, undetermined
from .estimator import Estimator
from .fits import BAD, Fit, Scan
from .model_check import ModelCheck
from .pseudo import with_pseudo_readings
from .refinement import cleaned, refitted
from .result import Estimate, ReadingTable, limit_table
from .statistics import chi_square, objective, spread_at
from .wild import is_cut_short, is_ordinary, without_wild_readings


def run_estimator(
    estimator: Estimator, table: Measurements, last: Any = None, order: Ints | None = None
) -> Estimate:
    """`last` is an earlier state to start from, in place of the settings' start.

    The result lists the live readings in this `order`, and keeps `table`'s arrays. The
    estimator's network is already as the `status` and `tap` readings have it.
    """
    began, settings, given = perf_counter(), estimator.settings, estimator
    fill = with_pseudo_readings(estimator, table, last) if settings.pseudo else None
    if fill:
        if order is not None:
            order = np.append(order, np.arange(len(table), len(fill.table)))
        table = fill.table
    scan, plain, check = Scan(estimator.net, table, settings.zero_injection), None, None
    with np.errstate(all="ignore"):
        if settings.check_model:
            check = ModelCheck(estimator.plain, scan, table, last)
            scan, plain = check.trial.fit.scan, check.trial.fit if settings.is_plain else None
            scan.solves = check.solves
            if scan.meters.net is not estimator.net:
                estimator, last = Estimator(scan.meters.net, settings), None
        scan.solves += fill.solves if fill else []
        first = _first_fit(scan, estimator, last, plain)
        fit, bad = _final_fit(estimator, first)
        result = _result(estimator, first, fit, bad, _listed(scan, len(table), order))
        if first.solve.converged and settings.rejects:
            hint_at_model(first, settings.check_model)
    estimator.latest = given.latest = fit.voltages if result.converged else None
    if not np.array_equal(estimator.net._grid.numbers, given.net._grid.numbers):
        given.latest = None
    result = fill.marked(result) if fill else result
    return result._with(seconds=perf_counter() - began, _model_errors=check and check.table())


def _first_fit(scan: Scan, estimator: Estimator, last: Any, plain: Fit | None) -> Fit:
    """An earlier state is only a short cut: whatever is amiss from there is done again without."""
    settings, cold = estimator.settings, estimator.settings.start
    if not isinstance(cold, str):
        last, cold = cold if last is None else last, "readings"
    if not settings.screens:
        if last is not None:
            fit = scan.fit(estimator, last)
            sound = fit.solve.converged and not impossibility(scan.meters.grid, *fit.voltages)
            if sound or is_cut_short(fit, estimator) or settings.takes_short_cuts:
                return fit
        return scan.fit(estimator, cold)

    robust = estimator if settings.method == "wlav" else estimator.other
    if last is not None:
        plain = plain or scan.fit(robust, last, scan.impossible)
        plain = plain if is_ordinary(plain) or is_cut_short(plain, robust) else None
    fit = without_wild_readings(scan, robust, cold, plain)
    if robust is estimator:
        return fit
    scan.suspects = (fit.errors > max(BAD, settings.threshold or 0)) & fit.solve.converged
    start = fit.voltages if fit.solve.converged else cold
    return scan.fit(estimator, start, fit.unused)


def _final_fit(estimator: Estimator, first: Fit) -> tuple[Fit, Bools]:
    """The fit to report, and the bad readings."""
    settings = estimator.settings
    if settings.remove_bad:
        fit = cleaned(estimator, first)
        return fit, fit.unused
    bad = first.unused | (first.errors > (settings.threshold or BAD))
    is_refitted = settings.refit and first.solve.converged
    return refitted(estimator.other, first, bad) if is_refitted else first, bad


def _listed(scan: Scan, count: int, order: Ints | None) -> Ints:
    """Where the live ones of a table's `count` readings are among the scan's, in `order`."""
    rows = positions(scan.meters.source, count)
    rows = rows if order is None else rows[order]
    rows = rows[rows >= 0]
    return rows[scan.meters.given._listed()[rows]]


def _result(estimator: Estimator, first: Fit, fit: Fit, bad: Bools, rows: Ints) -> Estimate:
    settings, scan, solve = estimator.settings, fit.scan, fit.solve
    is_squares = settings.method == "wls" or fit is not first
    termination, status = solve.outcome.status, solve.outcome.words or str(solve.outcome.status)
    unknowns = estimator.unknowns
    wants_spread = solve.converged and (settings.uncertainty or len(unknowns.rows))
    found = spread_at(estimator, fit, bad & settings.rejects) if wants_spread else None
    parameters = (
        unknowns.table(
            estimator.net, fit.parameters, found.parameters if found else fit.parameters * np.nan
        )
        if len(unknowns.rows)
        else None
    )
    found = found if settings.uncertainty else None
    if reason := solve.converged and (
        undetermined(parameters, estimator.net) or doubt(fit, settings.rejects)
    ):
        termination, status = Status.DOUBTFUL, f"{Status.DOUBTFUL}: {reason}"
        warn(f"the estimate of {estimator.net.name} is {status}")
    if len(unknowns.rows) and not solve.converged:
        status += "; perhaps the readings do not determine every unknown"
    is_mixed = first.unused.any() or settings.refit or settings.check_model or settings.pseudo
    solvers = dict.fromkeys(s.solver for s in scan.solves if is_mixed)
    runs = [run for s in scan.solves for run in s.outcome.runs]
    works = [s.equations.work for s in scan.solves]
    readings = ReadingTable(
        estimator.net,
        scan.meters.table,
        scan.meters.composition,
        scan.halves,
        rows,
        fit.estimates * scan.meters.unit,
        bad,
        first.unused,
        fit.unused,
        scan.impossible,
        found.normalized if found and is_squares else None,
    )
    result = Estimate(
        converged=termination == Status.OPTIMAL,
        termination=termination,
        status=status,
        iterations=sum(s.outcome.iterations for s in scan.solves),
        objective=objective(fit, 2 if is_squares else 1),
        measurements=readings,
        limits=limit_table(scan.meters, fit.estimates),
        method="wlav+wls" if settings.refit and is_squares else settings.method,
        solver="+".join(solvers) or solve.solver,
        factorizations=sum(w.factorizations for w in works) + sum(r.factorizations for r in runs),
        factorizer_seconds=sum(w.seconds for w in works) + sum(r.factorizer_seconds for r in runs),
        history=tuple(line for run in runs for line in run.history),
        lp_iterations=tuple(r.iterations for s in scan.solves if s.by_lps for r in s.outcome.runs),
        gap=solve.outcome.gap,
        chi_square=chi_square(fit) if is_squares else None,
        seconds=0.0,
        _parameters=parameters,
        **state_fields(
            fit.network, solve.equations.physics, solve.x, solve.near, known=readings.known
        ),
    )
    if found:
        result.buses["vm_std"] = at_every_bus(scan.meters.grid, found.vm)
        result.buses["va_std"] = at_every_bus(scan.meters.grid, np.degrees(found.va))
    return result
