"""The demo command."""

from typing import Any

from . import arguments as a
from .output import finish, say, say_sheet, solving


def _with_an_open_breaker(net: Any) -> tuple[Any, Any]:
    """The real state, and the row of the line that is open in it: a loaded one, in a loop."""
    import numpy as np

    import pyomo_grid as pg

    from .._errors import unwarned
    from .._network.tables import columns as c

    closed = pg.power_flow(net)
    flows = closed.branches["p_from"].abs().fillna(0).to_numpy()
    for row in (
        np.argsort(-flows, kind="stable")[len(flows) // 10 :][:10] if closed.converged else ()
    ):
        branch = net.branch.copy()
        branch[row, c.BR_STATUS] = 0
        with unwarned():
            truth = pg.power_flow(net.replace(branch=branch))
        if truth.converged and truth.buses["energized"].equals(closed.buses["energized"]):
            return truth, int(row) + 1
    return closed, None


def _tracked(net: Any, seed: int) -> dict[str, Any]:
    """A dozen thin scans of a rising load. From the fourth on, three large meters are reversed."""
    from dataclasses import replace

    import numpy as np

    import pyomo_grid as pg

    from .._network.tables import columns as c

    layout = pg.simulate(net, "sparse", seed=seed)
    live, wrong = (
        pg.Estimator(net, layout),
        np.argsort(-np.abs(layout.value / layout.sigma) * ~layout._of_kind("vm"))[9:30:7],
    )
    found = []
    for k in range(12):
        bus = net.bus.copy()
        bus[:, [c.PD, c.QD]] *= 1 + 0.002 * k
        scan = pg.simulate(net.replace(bus=bus), layout, seed=seed + k)
        is_wrong = np.isin(np.arange(len(scan)), wrong) & (k >= 3)
        found.append(live.update(replace(scan, value=np.where(is_wrong, -scan.value, scan.value))))
    faults = live.health["fault"]
    return {
        "scans": len(found),
        "solved": sum(each.converged for each in found),
        "reversed": layout.ids[np.sort(wrong)].tolist(),
        "to_repair": faults[faults != ""].to_dict(),
        "factorizations": float(np.mean([each.factorizations for each in found[1:]])),
    }


def demo(
    case: a.Case = "case118",
    seed: int = 1,
    to_open: a.Open = None,
    to_close: a.Close = None,
    to_set: a.Set = None,
    as_json: a.Json = False,
) -> None:
    """Track thin, faulty telemetry; then find a wrong breaker, and time WLAV beside HiGHS."""
    import pyomo_grid as pg

    from .._reports import tables, verdicts
    from .._reports.sites import Sites

    net = a.Edits(to_open, to_close, to_set).read(case)
    with solving("Estimating"):
        day = _tracked(net, seed)
        truth, opened = _with_an_open_breaker(net)
        at = truth if truth.converged else None
        meters = pg.simulate(truth.network, bad=0.02, seed=seed, at=at)
        found = pg.estimate(net, meters, check_model=True)
        # The faster of two runs each, so that neither pays for loading its libraries.
        ours, highs = (
            min(
                (pg.estimate(found.network, meters, solver=solver) for _ in range(2)),
                key=lambda run: run.seconds,
            )
            for solver in ("pc_pdipa", "highs")
        )
    wrong, flagged = set(meters.ids[meters.wrong]), set(found.bad)
    if not as_json:
        repairs = ", ".join(f"{name} ({fault})" for name, fault in day["to_repair"].items())
        say(
            f"Tracked {day['scans']} thin scans of {net.name}, in which "
            f"{', '.join(day['reversed'])} become reversed: {day['solved']} solved, with "
            f"{day['factorizations']:.1f} factorisations each.\nTo repair: {repairs or 'none'}.\n"
        )
        breaker = f", and branch {opened} opened without telling the model" if opened else ""
        say(f"{net.name}: {len(wrong)} of {len(meters):,} simulated readings made wrong{breaker}.")
        say(verdicts.of(found).sentence)
        sites = Sites(found.network)
        say_sheet(tables.model_errors(found, sites), 2)
        say_sheet(tables.readings(found, sites, only_bad=True).without("at"), 5)
        error = (found.buses["vm"] - truth.buses["vm"]).abs().max()
        say(
            f"\nCaught {len(wrong & flagged)} of the {len(wrong)} wrong readings, with "
            f"{len(flagged - wrong)} false alarms. Voltages are within {error:.4f} pu."
        )
        say("One estimate of the corrected case, through Pyomo:")
        for run in (ours, highs):
            objective = f"objective {run.objective:,.4f}"
            say(f"  {run.solver:<9} {run.seconds:6.3f} s  {objective}  {run.status}")
    figures = {
        "tracked": day,
        "wrong": sorted(wrong),
        "opened_branch": opened,
        "seconds": ours.seconds,
    }
    figures |= {"highs_seconds": highs.seconds, "highs_objective": highs.objective}
    finish(found.summary() | figures, as_json)
