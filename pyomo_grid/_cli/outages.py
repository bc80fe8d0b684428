"""The outages command, and the arguments about contingencies that dispatch shares."""

from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from . import arguments as a
from .guards import keep_inputs
from .output import finish, save, say_result

Contingencies = Annotated[
    str | None, Option(help="all, branch rows or names as 3,7, or a CSV, xlsx, .con or JSON file.")
]
Subsystems = Annotated[Path | None, Option(help="The .sub file of a .con or .mon file.")]
SkipUnknown = Annotated[
    bool, Option("--skip-unknown", help="Leave out contingencies that name what the case lacks.")
]
VmLimits = Annotated[
    str | None, Option(help="Voltage limits after an outage, as 0.9,1.1; or case for its own.")
]
Sheet = Annotated[str | None, Option(help="The worksheet that holds the contingencies.")]
RATING = Option(help="The rating that holds after an outage: A, B or C.")


def list_file(text: str | None) -> Path | None:
    """The file that --contingencies names, if it is one."""
    suffixes = (".csv", ".tsv", ".txt", ".xlsx", ".con", ".json", ".gz")
    return (
        Path(text) if text and (Path(text).is_file() or text.lower().endswith(suffixes)) else None
    )


def listed(
    text: str | None,
    net: Any,
    subsystems: Path | None,
    skip_unknown: bool,
    sheet: str | None = None,
) -> Any:
    import pyomo_grid as pg

    if path := list_file(text):
        return pg.read_contingencies(
            path, net, subsystems=subsystems, skip_unknown=skip_unknown, sheet=sheet
        )
    return None if text is None else a.elements(text)


def voltage_limits(text: str | None) -> Any:
    try:
        return False if text is None else text == "case" or tuple(map(float, text.split(",")))
    except ValueError:
        raise BadParameter(f"{text!r} is not like 0.9,1.1", param_hint="--vm-limits") from None


def outages(
    case: a.Case,
    branches: Annotated[str, Option(help="all, none, or rows or names as 3,7.")] = "all",
    generators: Annotated[str, Option(help="The same for generators.")] = "none",
    contingencies: Contingencies = None,
    monitor: Annotated[Path | None, Option(help="A .mon file of what is watched.")] = None,
    subsystems: Subsystems = None,
    sheet: Sheet = None,
    skip_unknown: SkipUnknown = False,
    rating: Annotated[str, RATING] = "A",
    vm_limits: VmLimits = None,
    max_drop: Annotated[
        float | None, Option(help="The most that a voltage may fall, in pu.")
    ] = None,
    q_limits: a.QLimits = False,
    controls: a.Controls = False,
    slack: a.Slack = "single",
    islands: Annotated[
        str, Option(help="lost, or solved where they can carry their load.")
    ] = "lost",
    jobs: Annotated[int, Option(help="Processes, in place of threads.", min=1)] = 1,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.")] = None,
    out: a.Out = None,
    report: a.Report = None,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
) -> None:
    """Solve the AC power flow after each outage, and list the broken limits."""
    import pyomo_grid as pg

    from .executors import chosen_executor

    keep_inputs(case, list_file(contingencies), monitor, subsystems, files=(report,), out=out)
    net = a.Edits(to_open, to_close, to_set).read(case)
    with chosen_executor(jobs, scheduler) as executor:
        study = pg.contingency_analysis(
            net,
            a.elements(branches),
            a.elements(generators),
            executor,
            contingencies=listed(contingencies, net, subsystems, skip_unknown, sheet),
            rating=rating,
            q_limits=q_limits,
            controls=controls,
            slack=slack,
            islands=islands,
            monitor=monitor,
            subsystems=subsystems,
            vm_limits=voltage_limits(vm_limits),
            max_drop=max_drop,
        )
    save(study, study.tables(), out, report)
    if not as_json:
        say_result(study)
    finish(study.summary(), as_json, is_whole=bool(len(study.outages) or not study.skipped))
