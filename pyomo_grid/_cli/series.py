"""The estimate command on a series of scans."""

import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path

from .._estimation.result import Estimate
from .._network.case import Network
from .._progress import tracked
from .._reports.pages import report_text
from .._reports.series import Day
from .folder import output_folder


def saved_series(
    net: Network, estimates: Iterable[Estimate], out: Path | None, report: Path | None
) -> Day:
    """Tables are written as the scans finish, and appear under their names only at the end."""
    day = Day(net)
    with output_folder(out) as folder, redirect_stdout(sys.stderr):
        for result in tracked(estimates, "Scans"):
            day.add(result)
            for name, table in result.tables().items() if out and result._has_state else ():
                if len(table):
                    table = table.reset_index()
                    table.insert(0, "scan", str(result.scan))
                    folder.append(name, table)
        folder.add("scans", day.scans)
        folder.add("meters", day.health)
        if report:
            folder.write(report, report_text(day))
    return day
