"""The commands estimate, observe and simulate."""

import sys
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import arguments as a
from .guards import STANDARD_INPUT, keep_inputs
from .output import finish, save, say, say_result, say_sheet, solving

ZeroInjection = Annotated[bool, Option("--zero-injection", help="Hold idle buses at exactly zero.")]


def estimate(
    case: a.Case,
    readings: a.Readings,
    method: Annotated[
        str | None, Option(help="wlav (the default), robust (the default with --track) or wls.")
    ] = None,
    track: Annotated[
        bool, Option("--track", help="For a series: let each scan learn from those before it.")
    ] = False,
    solver: a.Solver = None,
    option: a.SolverOptions = None,
    algorithm: a.Algorithm = "auto",
    preset: a.Preset = None,
    start: Annotated[str, Option(help="readings, flat or case.")] = "readings",
    zero_injection: ZeroInjection = False,
    limits: Annotated[str, Option(help="hard, penalty or fuzzy.")] = "hard",
    penalty: Annotated[float | None, Option(help="The weight of a soft limit.")] = None,
    scaling: Annotated[
        str | None, Option(help="normalize, arithmetic, geometric or leverage.")
    ] = None,
    threshold: Annotated[float | None, Option(help="Sigmas from which a reading is bad.")] = None,
    refit: Annotated[
        bool, Option("--refit", help="Refit by WLS without the bad readings.")
    ] = False,
    remove_bad: Annotated[bool, Option("--remove-bad", help="For wls: drop bad readings.")] = False,
    set_aside: Annotated[bool, Option(help="Look for gross errors, and leave them out.")] = True,
    uncertainty: Annotated[bool, Option("--uncertainty", help="Add standard deviations.")] = False,
    islands: Annotated[bool, Option("--islands", help="Estimate only what is observable.")] = False,
    check_model: Annotated[
        bool,
        Option(
            "--check-model", help="Find and correct wrong statuses, taps, impedances and phases."
        ),
    ] = False,
    pseudo: Annotated[
        bool, Option("--pseudo", help="Fill what no meter sees from the case's loads.")
    ] = False,
    unknown: Annotated[
        list[str] | None,
        Option(help="KIND=BRANCH: estimate its tap, r, x or impedance. Repeat for more."),
    ] = None,
    jobs: Annotated[int, Option(help="Processes for a series of scans.", min=1)] = 1,
    scheduler: Annotated[
        str | None, Option(help="A Dask scheduler's address, for a series.")
    ] = None,
    encoding: a.Encoding = None,
    decimal: a.Decimal = None,
    sheet: a.Sheet = None,
    meters: a.Meters = None,
    dates: a.Dates = None,
    timezone: a.Timezone = None,
    every: a.Every = None,
    hold: a.Hold = None,
    good: a.Good = None,
    status_bits: a.StatusBits = None,
    write_case: a.WriteCase = None,
    out: a.Out = None,
    report: a.Report = None,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
    log: a.Log = False,
) -> None:
    """Estimate the state from readings, and name the bad meters. READINGS may be - for a stream."""
    import pyomo_grid as pg

    from .._readers.readings.api import holds_several_scans
    from .._readers.writers import case_text

    keep_inputs(case, readings, meters, files=(write_case, report), out=out)
    net = a.Edits(to_open, to_close, to_set).read(case)
    timing: dict[str, Any] = {"dates": dates, "timezone": timezone, "every": every, "hold": hold}
    form: dict[str, Any] = {
        "encoding": encoding,
        "decimal": decimal,
        "sheet": sheet,
        "meters": meters,
        "good": good,
        "status_bits": status_bits,
    }
    settings: dict[str, Any] = {
        "method": method or ("robust" if track else "wlav"),
        "solver": solver,
        "algorithm": algorithm,
        "preset": preset,
        "start": start,
        "zero_injection": zero_injection,
        "limits": limits,
        "penalty": penalty,
        "scaling": scaling,
        "threshold": threshold,
        "refit": refit,
        "remove_bad": remove_bad,
        "set_aside": set_aside,
        "uncertainty": uncertainty,
        "islands": islands,
        "check_model": check_model,
        "pseudo": pseudo,
        "unknowns": _unknowns(unknown or []),
        "options": a.solver_options(option),
        "tee": log,
    }
    first: list[Any] = []
    if (is_live := readings == STANDARD_INPUT) and (jobs > 1 or scheduler):
        raise pg.InputError("a stream is estimated scan by scan, without --jobs or --scheduler")
    is_series = is_live or any((meters, timezone, every, hold))
    if is_series or holds_several_scans(readings, encoding, sheet):
        scans = pg.read_scans(sys.stdin.buffer if is_live else readings, net, **form, **timing)
        if is_live or len(first := list(islice(scans, 2))) > 1:
            from .executors import chosen_executor
            from .series import announced, saved_series

            if write_case:
                raise pg.InputError("--write-case describes one scan; use --out for a series")
            with chosen_executor(jobs, scheduler) as executor:
                estimates = pg.estimate_many(
                    net, chain(first, scans), executor, track=track, **settings
                )
                if is_live:
                    estimates = announced(estimates, as_json, sys.stdout)
                day = saved_series(net, estimates, out, report, with_bar=not is_live)
            if not as_json:
                say_result(day)
            finish(day.summary(), as_json and not is_live)
    with solving("Estimating", log):
        table = first[0][1] if first else pg.read_measurements(readings, net, **form)
        if isinstance(table, Exception):
            raise table
        result = pg.estimate(net, table, **settings)
        solved = (
            {write_case: case_text(result.estimated, write_case)}
            if write_case and result._has_state
            else {}
        )
        save(result, {k: t for k, t in result.tables().items() if len(t)}, out, report, solved)
    if not as_json:
        say_result(result)
    finish(result.summary(), as_json)


def _unknowns(pairs: list[str]) -> dict[str, list[str]]:
    named: dict[str, list[str]] = {}
    for kind, _, branch in (pair.partition("=") for pair in pairs):
        named.setdefault(kind, []).append(branch)
    return named


def observe(
    case: a.Case,
    readings: a.Readings,
    zero_injection: ZeroInjection = False,
    encoding: a.Encoding = None,
    decimal: a.Decimal = None,
    sheet: a.Sheet = None,
    meter_list: Annotated[
        Path | None, Option("--meters", help="A meter list, for an export.")
    ] = None,
    good: a.Good = None,
    status_bits: a.StatusBits = None,
    phasors: Annotated[
        bool, Option("--phasors", help="Also place the fewest phasor units that would do.")
    ] = False,
    out: a.Out = None,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
) -> None:
    """Find observable islands, critical readings, and meters to add."""
    import pandas as pd

    import pyomo_grid as pg

    from .._errors import listed
    from .._readers.readings.api import SeveralScans
    from .._reports.sheets import Sheet
    from .._reports.sites import Sites

    keep_inputs(case, readings, meter_list, out=out)
    net = a.Edits(to_open, to_close, to_set).read(case)
    form: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "sheet": sheet}
    form |= {"meters": meter_list, "good": good, "status_bits": status_bits}
    try:
        meters = pg.read_measurements(readings, net, **form)
    except SeveralScans:
        raise pg.InputError(
            f"{readings} holds several scans, and observe takes one. Cut the file to the scan in "
            "question, or run `pyomo-grid estimate` on it, which names each scan's "
            "unobservable buses"
        ) from None
    found = pg.observability(net, meters, zero_injection=zero_injection)
    members = [(bus, k) for k, island in enumerate(found.islands, 1) for bus in island]
    tables = {
        "islands": pd.DataFrame(members, columns=["bus", "island"]),
        "suggested": found.suggested,
    }
    if phasors:
        from .._studies.placement import phasor_buses

        units, is_fewest = phasor_buses(net, meters, zero_injection)
        tables["phasor_units"] = pd.DataFrame({"bus": units})
    save(found, tables | {"critical": pd.DataFrame({"id": found.critical})}, out)
    status = (
        "observable"
        if found.observable
        else f"unobservable at buses {listed(found.unobservable_buses)}"
    )
    if not as_json:
        say(f"{net.name} is {status}.")
        say(
            f"  Observable islands  "
            f"{listed((f'[{listed(i, 6)}]' for i in found.islands), 5) or 'none'}"
        )
        say(f"  Critical readings   {listed(found.critical) or 'none'}")
        sites, wanted = Sites(net), found.suggested
        where = sites.meters(wanted.reindex(columns=["bus", "branch", "side"]))
        title = "Meters that would make it observable"
        say_sheet(Sheet(title, wanted[["type"]].join(where[["equipment", "at"]])))
        if phasors:
            title = "Or phasor units at these buses"
            buses = pd.DataFrame({"bus": sites.bus_labels(units)})
            say_sheet(Sheet(title if is_fewest else f"{title}; fewer may do", buses))
        elif not found.observable:
            say("\n--phasors places the fewest phasor units instead.")
    details = vars(found) | {
        "suggested": found.suggested.astype(object)
        .where(found.suggested.notna(), None)
        .to_dict("records")
    }
    details |= {"phasor_units": units, "phasor_units_proven": is_fewest} if phasors else {}
    finish({"converged": found.observable, "status": status} | details, as_json)


def simulate(
    case: a.Case,
    out: Annotated[Path | None, Option(help="The CSV file to write; else standard output.")] = None,
    layout: Annotated[str, Option(help="full, sparse, flows, injections or phasors.")] = "full",
    noise: Annotated[float, Option(help="Gaussian errors, in sigmas.")] = 1.0,
    bad: Annotated[float, Option(help="The share of readings that are grossly wrong.")] = 0.0,
    fault: Annotated[
        list[str] | None,
        Option(help="NAME=SHARE, of unit, sign, frozen, stuck or both_ends. Repeat for more."),
    ] = None,
    seed: a.Seed = None,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
) -> None:
    """Simulate readings from the case's power flow."""
    import pyomo_grid as pg

    from .._errors import listed
    from .._readers.writers import csv_text

    if as_json and not out:
        raise pg.InputError("--json needs --out, or the readings would go nowhere")
    keep_inputs(case, files=(out,))
    net = a.Edits(to_open, to_close, to_set).read(case)
    try:
        faults = {name: float(share) for name, share in (f.split("=") for f in fault or ())}
    except ValueError:
        raise pg.InputError("--fault takes NAME=SHARE, such as unit=0.01") from None
    meters = pg.simulate(net, layout, noise=noise, bad=bad, seed=seed, faults=faults)
    wrong = meters.ids[meters.wrong].tolist()
    if out:
        pg.write_measurements(meters, out)
    else:
        say(csv_text(meters.to_frame(), index=False).replace("\r", "").rstrip())
    if not as_json:
        say(
            f"{len(meters):,} readings of {net.name}. Made wrong: {listed(wrong) or 'none'}.",
            error=not out,
        )
    finish(
        {"converged": True, "status": "simulated", "readings": len(meters), "wrong": wrong}, as_json
    )
