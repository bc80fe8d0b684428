"""Time pyomo_grid beside its peers: python -m benchmarks.speed [SECTION ...]"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from . import (
    energy,
    estimation,
    faults,
    feeders,
    layouts,
    model_errors,
    networks,
    others,
    outages,
    scale,
    schedules,
    series,
)
from .measure import machine, publish

SECTIONS: dict[str, Callable[[float], str]] = {
    "machine": lambda _: (
        machine(
            "power-grid-model", "pandapower", "piqp", "cyipopt-wheels", "numba", "lightsim2grid"
        )
        + "\n"
    ),
    "tracking": series.tracking,
    "feeders": feeders.feeders,
    "whole": estimation.whole,
    "one-lp": estimation.one_lp,
    "l1-simplex": estimation.l1_simplex,
    "pandapower": estimation.pandapower,
    "scale": scale.scale,
    "million": scale.million,
    "flow": estimation.flow,
    "series": series.series,
    "workers": series.workers,
    "analyses": estimation.analyses,
    "faults": faults.faults,
    "layouts": layouts.layouts,
    "model-errors": model_errors.model_errors,
    "model-check-cost": model_errors.model_check_cost,
    "outages": outages.outages,
    "opf": others.opf,
    "secure": outages.secure,
    "dispatch-lp": others.dispatch_lp,
    "week": schedules.week,
    "periods": schedules.periods,
    "commitment": schedules.commitment,
    "energy": energy.energy,
    "networks": others.networks,
    "breaker": networks.breaker,
    "start-up": others.start_up,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", help=f"any of {', '.join(SECTIONS)}, lp-files, lp-counts"
    )
    parser.add_argument("--limit", type=float, default=30, help="seconds for a peer's LP solve")
    parser.add_argument("--lp-folder", type=Path, help="MPS files for lp-files and lp-counts")
    parser.add_argument("--write", type=Path, help="a page whose marked tables are replaced")
    arguments = parser.parse_args()
    sections = dict(SECTIONS)
    if arguments.lp_folder:
        sections["lp-files"] = partial(others.lp_files, folder=arguments.lp_folder)
        sections["lp-counts"] = partial(others.lp_counts, folder=arguments.lp_folder)
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown, or in need of --lp-folder: {', '.join(unknown)}")
    for name in arguments.sections or [name for name in sections if name != "million"]:
        publish(name, sections[name](arguments.limit), arguments.write)


if __name__ == "__main__":
    main()
