"""The commands compare and solve."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import arguments as a
from . import scheduling
from .guards import keep_inputs
from .output import finish, save, say, say_result, solving


def _model(
    source: str,
    edits: a.Edits,
    problem: str | None,
    readings: Path | None,
    seed: int | None,
    tables: dict[str, Any],
) -> tuple[Any, str]:
    import pyomo_grid as pg

    from .._errors import choose
    from .._studies.lp_files import lp_suffix

    if lp_suffix(source):
        if any(edits):
            raise pg.InputError(f"{source}: --open, --close and --set are for a case, not an LP")
        return pg.read_lp(source), Path(source).name
    if problem == "schedule":
        model = pg.models.schedule(scheduling.case_or_day(source, edits), **tables)
        return model, f"the schedule of {Path(source).stem}"
    builders: dict[str, Any] = {
        "sced": pg.models.sced_lp,
        "rpd": pg.models.rpd_lp,
        "dc": pg.models.dc_opf,
    }
    problem = problem or "wlav"
    choose("--problem", problem, ("wlav", *builders, "schedule"))
    net = edits.read(source)
    if problem != "wlav":
        return builders[problem](net), f"the {problem.upper()} model of {net.name}"
    meters = (
        pg.read_measurements(readings, net) if readings else pg.simulate(net, bad=0.02, seed=seed)
    )
    state = pg.estimate(net, meters, "wls")
    return pg.models.wlav_lp(net, meters, at=state), f"the WLAV LP of {net.name}"


def compare(
    case: Annotated[str, Argument(help="A case, or an .mps or .lp file.")],
    problem: Annotated[
        str | None, Option(help="For a case: wlav (the default), sced, rpd, dc or schedule.")
    ] = None,
    solvers: Annotated[
        str | None, Option(help="Names with commas; 'all' adds every variant.")
    ] = None,
    readings: Annotated[Path | None, Option(help="For wlav; simulated if not given.")] = None,
    loads: scheduling.Loads = None,
    availability: scheduling.Availability = None,
    units: scheduling.Units = None,
    storage: scheduling.Storage = None,
    repeats: Annotated[int, Option(help="Solves per solver; the median time is shown.")] = 1,
    time_limit: a.TimeLimit = 60.0,
    seed: a.Seed = 1,
    out: a.Out = None,
    report: a.Report = None,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
) -> None:
    """Run several solvers on one model."""
    import pyomo_grid as pg

    from .._reports import verdicts
    from .._studies.comparison import DEFAULT_SOLVERS
    from .._studies.highs_variants import VARIANTS

    tables = {"loads": loads, "availability": availability, "units": units, "storage": storage}
    if any(tables.values()) and (problem := problem or "schedule") != "schedule":
        raise pg.InputError("--loads, --availability, --units and --storage are for a schedule")
    keep_inputs(case, readings, *tables.values(), files=(report,), out=out)
    usual = ("pc_pdipa", "highs") if problem in ("dc", "schedule") else DEFAULT_SOLVERS
    with solving("Comparing", log=True):
        model, name = _model(
            case, a.Edits(to_open, to_close, to_set), problem, readings, seed, tables
        )
        ours = ["pc_pdipa", "pdipa", "affine_scaling", "log_barrier"]
        if solvers == "all" and pg.solvers.BarrodaleRoberts.takes(model):
            ours.append("barrodale_roberts")
        table = pg.compare(
            model,
            [*ours, *VARIANTS] if solvers == "all" else solvers or usual,
            repeats=repeats,
            time_limit=time_limit,
        )
        save(table, {"comparison": table}, out, report, name=name)
    verdict, solved = verdicts.of(table, name), table[table["status"] == "optimal"]
    if not as_json:
        say_result(table, name, len(table))
    best = solved["objective"][solved["gap"].idxmin()] if len(solved) else None
    rows = table.astype(object).where(table.notna(), None).reset_index().to_dict("records")
    finish(
        {
            "converged": len(solved) > 0,
            "status": verdict.sentence,
            "objective": best,
            "solvers": rows,
        },
        as_json,
    )


def solve(
    file: Annotated[Path, Argument(help="An .mps or .lp file, packed or not.")],
    solver: a.Solver = None,
    option: a.SolverOptions = None,
    time_limit: a.TimeLimit = None,
    out: a.Out = None,
    as_json: a.Json = False,
    log: a.Log = False,
) -> None:
    """Solve a linear program from a file."""
    import pandas as pd

    import pyomo_grid as pg

    from .._solving import describe, make_runner, user_errors

    keep_inputs(file, out=out)
    with solving("Solving", log), user_errors():
        model = pg.read_lp(file)
        runner = make_runner(solver or "pc_pdipa", a.solver_options(option), log)
        run = runner.run(model, time_limit=time_limit)
    optimal = run.status == pg.solvers.Status.OPTIMAL
    tables = {}
    if optimal and out:
        columns = {
            "variables": (model.x, "value", model.x.to_array()),
            "rows": (model.rows, "dual", run.duals(model.rows)),
        }
        tables = {
            k: pd.DataFrame({name: values}, pd.Index(list(c.index_set()), name="name"))
            for k, (c, name, values) in columns.items()
        }
    save(run, tables, out)
    objective = model.objective() if optimal else None
    if not as_json:
        say(f"{file.name}: {describe(run)}{f', objective {objective:.10g}' if optimal else ''}")
        say(f"  {runner.name}, {run.iterations} iterations, {run.seconds:.3g} s")
    figures = {"solver": runner.name, "iterations": run.iterations, "seconds": run.seconds}
    finish(
        {"converged": optimal, "status": describe(run), "objective": objective} | figures, as_json
    )
