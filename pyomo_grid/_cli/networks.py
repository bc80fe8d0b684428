"""The commands flow, outages and generate."""

from pathlib import Path
from typing import Annotated

from typer import Option

from . import arguments as a
from .guards import keep_inputs
from .output import finish, save, say, say_result, solving


def flow(
    case: a.Case,
    q_limits: a.QLimits = False,
    controls: a.Controls = False,
    slack: a.Slack = "single",
    dc_lines: Annotated[
        bool, Option("--dc-lines", help="Let a MATPOWER case's DC lines carry their schedule.")
    ] = False,
    out: a.Out = None,
    report: a.Report = None,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
) -> None:
    """Solve the AC power flow."""
    import pyomo_grid as pg

    keep_inputs(case, files=(report,), out=out)
    with solving("Solving"):
        net = a.Edits(to_open, to_close, to_set).read(case, dc_lines=dc_lines)
        result = pg.power_flow(net, q_limits=q_limits, controls=controls, slack=slack)
        save(result, result.tables(), out, report)
    if not as_json:
        say_result(result)
    finish(result.summary(), as_json)


def generate(
    case: a.Case,
    buses: Annotated[int, Option(help="The size; rounded up to whole copies of the case.")],
    out: Annotated[Path, Option(help="The .m file to write.")],
    topology: Annotated[str, Option(help="mesh or block.")] = "mesh",
    ties: Annotated[int, Option(help="Lines between neighbouring copies.")] = 3,
    diagonal: Annotated[bool, Option("--diagonal", help="Add diagonal links to a mesh.")] = False,
    slack: Annotated[int | None, Option(help="The new network's slack bus.")] = None,
    seed: a.Seed = None,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
) -> None:
    """Build a large network from copies of a case."""
    import pyomo_grid as pg

    keep_inputs(case, files=(out,))
    with solving("Generating"):
        net = pg.generate_network(
            a.Edits(to_open, to_close, to_set).read(case),
            buses,
            topology,
            ties,
            seed,
            diagonal=diagonal,
            slack=slack,
        )
        pg.write_case(net, out)
    sizes = {"buses": len(net.bus), "branches": len(net.branch), "generators": len(net.gen)}
    if not as_json:
        say(f"Wrote {out}: {', '.join(f'{count:,} {name}' for name, count in sizes.items())}.")
    finish({"converged": True, "status": "generated"} | sizes, as_json)
