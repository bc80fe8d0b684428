"""The schedule command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import arguments as a
from . import outages as o
from .guards import keep_inputs
from .output import finish, save, say_result, say_sheet, solving

Loads = Annotated[Path | None, Option(help="A profile of loads in MW: CSV or xlsx.")]
Availability = Annotated[Path | None, Option(help="A profile of what generators can give, in MW.")]
Units = Annotated[Path | None, Option(help="A table of the generators' ramps and other limits.")]
Storage = Annotated[Path | None, Option(help="A table of storage.")]


def case_or_day(case: str, edits: a.Edits) -> Any:
    from .._errors import InputError
    from .._readers.schedules.pglib_uc import day_file

    if (path := day_file(case)) and any(edits):
        raise InputError(f"{case}: --open, --close and --set are for a case, not a PGLib-UC file")
    return path or edits.read(case)


def schedule(
    case: Annotated[str, Argument(help="A case, or a PGLib-UC file.")],
    loads: Loads = None,
    availability: Availability = None,
    units: Units = None,
    storage: Storage = None,
    reserve: Annotated[str | None, Option(help="Spinning reserve: MW, or a profile.")] = None,
    shed_price: Annotated[float | None, Option(help="Let load be shed, at this $/MWh.")] = None,
    contingencies: o.Contingencies = None,
    subsystems: o.Subsystems = None,
    skip_unknown: o.SkipUnknown = False,
    rating: Annotated[str | None, o.RATING] = None,
    give_up: Annotated[bool, Option("--give-up", help="Secure what can be secured.")] = False,
    commit: Annotated[bool, Option("--commit", help="Decide which units run.")] = False,
    gap: Annotated[float, Option(help="The relative gap at which a commitment ends.")] = 0.001,
    window: Annotated[str | None, Option(help="Settle this much at a time, such as 24h.")] = None,
    lookahead: Annotated[str, Option(help="How far each window looks beyond its end.")] = "0",
    check_ac: Annotated[bool, Option("--check-ac", help="Run each period's power flow.")] = False,
    solver: a.Solver = None,
    option: a.SolverOptions = None,
    time_limit: a.TimeLimit = None,
    timezone: a.Timezone = None,
    dates: a.Dates = None,
    decimal: a.Decimal = None,
    encoding: a.Encoding = None,
    out: a.Out = None,
    report: a.Report = None,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
    log: a.Log = False,
) -> None:
    """Find the cheapest dispatch of many periods, with ramps, storage, reserve and commitment."""
    import pyomo_grid as pg

    from .._reports.schedules import has_values
    from .._reports.sheets import Sheet

    try:
        needed: Any = None if reserve is None else float(reserve)
    except ValueError:
        needed = Path(str(reserve))
    inputs = loads, availability, units, storage, needed if isinstance(needed, Path) else None
    keep_inputs(case, *inputs, o.list_file(contingencies), subsystems, files=(report,), out=out)
    # Windows and power flows have bars of their own.
    with solving("Scheduling", log or window is not None):
        net = case_or_day(case, a.Edits(to_open, to_close, to_set))
        plan = pg.schedule(
            net,
            loads=loads,
            availability=availability,
            units=units,
            storage=storage,
            reserve=needed,
            shed_price=shed_price,
            contingencies=o.listed(contingencies, net, subsystems, skip_unknown),
            rating=rating,
            give_up=give_up or None,
            commit=commit or None,
            gap=gap,
            window=window,
            lookahead=lookahead,
            solver=solver,
            options=a.solver_options(option),
            time_limit=time_limit,
            tee=log,
            timezone=timezone,
            dates=dates,
            decimal=decimal,
            encoding=encoding,
        )
    tables, summary = plan.tables() if has_values(plan) else {}, plan.summary()
    if checked := plan.check_ac() if check_ac and has_values(plan) else None:
        tables |= {"ac_periods": checked.periods, "ac_violations": checked.violations}
        summary["ac_unsolved"] = int((~checked.periods["converged"]).sum())
        summary["ac_violations"] = len(checked.violations)
    save(plan, tables, out, report)
    if not as_json:
        say_result(plan, most=10)
    if checked and not as_json:
        unsolved = checked.periods.loc[~checked.periods["converged"], ["status"]].reset_index()
        say_sheet(Sheet("Periods without a power flow", unsolved), 10)
        broken = checked.violations.drop(columns="period")
        say_sheet(Sheet("Limits that the power flows break", broken, net=plan.network), 10)
    finish(summary, as_json)
