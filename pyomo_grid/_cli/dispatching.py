"""The dispatch command."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from . import arguments as a
from . import outages as o
from .guards import keep_inputs
from .output import finish, save, say_result, solving


def _numbers(name: str, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [] if text == "none" else [int(n) for n in text.split(",")]
    except ValueError:
        raise BadParameter(f"{text!r} is not a list like 3,7,12", param_hint=name) from None


def dispatch(
    case: a.Case,
    problem: Annotated[str, Option(help="sced, rpd, opf, dc or sced+rpd.")] = "sced",
    solver: a.Solver = None,
    option: a.SolverOptions = None,
    algorithm: a.Algorithm = "auto",
    preset: a.Preset = None,
    contingencies: o.Contingencies = None,
    subsystems: o.Subsystems = None,
    sheet: o.Sheet = None,
    skip_unknown: o.SkipUnknown = False,
    rating: Annotated[str | None, o.RATING] = None,
    slack: a.Slack = "single",
    vm_limits: o.VmLimits = None,
    corrective: Annotated[
        str | None, Option(help="The MW that units may move after an outage; or case for RAMP_10.")
    ] = None,
    give_up: Annotated[
        bool, Option("--give-up", help="In dc, secure what can be secured.")
    ] = False,
    shed_price: Annotated[
        float | None, Option(help="Let load be shed at this price per MWh.")
    ] = None,
    taps: Annotated[str | None, Option(help="The branch rows whose taps move, or none.")] = None,
    shunts: Annotated[str | None, Option(help="The buses whose shunts move, or none.")] = None,
    discrete: Annotated[bool, Option("--discrete", help="Keep taps and shunts on steps.")] = False,
    max_moves: Annotated[int | None, Option(help="The most taps and shunts that move.")] = None,
    write_case: Annotated[
        Path | None, Option(help="Write the dispatched case as a .m file.")
    ] = None,
    out: a.Out = None,
    report: a.Report = None,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
    log: a.Log = False,
) -> None:
    """Find the cheapest secure dispatch, or the least losses."""
    import pyomo_grid as pg

    from .._readers.writers import case_text

    keep_inputs(case, o.list_file(contingencies), subsystems, files=(write_case, report), out=out)
    with solving("Dispatching", log):
        net = a.Edits(to_open, to_close, to_set).read(case)
        result = pg.dispatch(
            net,
            problem,
            solver or "pc_pdipa",
            algorithm,
            a.solver_options(option),
            preset=preset,
            taps=_numbers("--taps", taps),
            shunts=_numbers("--shunts", shunts),
            contingencies=o.listed(contingencies, net, subsystems, skip_unknown, sheet),
            rating=rating,
            slack=slack,
            vm_limits=o.voltage_limits(vm_limits),
            corrective=corrective == "case" or corrective or False,
            give_up=give_up or None,
            shed_price=shed_price,
            tee=log,
            discrete=discrete,
            max_moves=max_moves,
        )
        written = (
            {write_case: case_text(result.dispatched, write_case)}
            if write_case and result.converged
            else {}
        )
        save(result, result.tables(), out, report, written)
    if not as_json:
        say_result(result, most=10)
    finish(result.summary(), as_json)
