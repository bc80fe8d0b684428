"""The demo command."""

from . import arguments as a
from .output import finish, say, say_table, say_verdict, solving


def demo(case: a.Case = "case118", seed: int = 1, as_json: a.Json = False) -> None:
    """Catch wrong readings on a bundled case, and time it beside HiGHS."""
    import numpy as np

    import pyomo_grid as pg

    from .._reports import pages, verdicts

    net = pg.read_case(case)
    with solving("Estimating"):
        truth = pg.power_flow(net)
        meters = pg.simulate(net, bad=0.02, seed=seed, at=truth if truth.converged else None)
        # The faster of two runs each, so that neither pays for loading its libraries.
        ours, highs = (
            min(
                (pg.estimate(net, meters, solver=solver) for _ in range(2)), key=lambda r: r.seconds
            )
            for solver in ("pc_pdipa", "highs")
        )
    wrong, flagged = set(meters.ids[meters.wrong]), set(ours.bad)
    if not as_json:
        say(
            f"Simulated {len(meters):,} readings of {net.name}, "
            f"{len(wrong)} of them wrong by 20 to 50 sigma.\n"
        )
        say_verdict(verdicts.of_estimate(ours))
        say_table("Bad readings", pages.worst_first(ours))
        say(
            f"\nCaught {len(wrong & flagged)} of the {len(wrong)} wrong readings; "
            f"false alarms: {len(flagged - wrong)}."
        )
        say(
            f"Largest voltage error: {np.abs(ours.buses['vm'] - truth.buses['vm']).max():.4f} pu.\n"
        )
        for result in (ours, highs):
            say(
                f"  {result.solver:<9} {result.seconds:7.3f} s   "
                f"objective {result.objective:.4f}   {result.status}"
            )
        say("Both times are whole estimates through Pyomo; HiGHS solves successive LPs.")
    figures = {
        "wrong": sorted(wrong),
        "highs_seconds": highs.seconds,
        "highs_objective": highs.objective,
    }
    finish(ours.summary() | figures, as_json)
