"""The estimate command on a series of scans."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import TextIO

from .._errors import listed
from .._estimation.result import Estimate
from .._network.tables.case import Network
from .._progress import tracked
from .._reports.pages import report_text
from .._reports.series import Day
from .folder import output_folder
from .output import say, say_json

_TABLES = ("scans", "meters", "buses", "branches", "measurements")  # that every series writes


def announced(estimates: Iterable[Estimate], as_json: bool, stream: TextIO) -> Iterator[Estimate]:
    """One line for each scan, flushed as soon as it is solved."""
    for result in estimates:
        with redirect_stdout(stream):
            if as_json:
                say_json(result.summary() | {"scan": result.scan})
            else:
                say(
                    f"{result.scan}  {result.status}"
                    + f"; bad: {listed(result.bad)}" * bool(result.bad)
                )
        yield result


def saved_series(
    net: Network,
    estimates: Iterable[Estimate],
    out: Path | None,
    report: Path | None,
    with_bar: bool = True,
) -> Day:
    """Tables are written as the scans finish, and appear under their names only at the end."""
    day = Day(net)
    with output_folder(out, _TABLES, [report]) as folder, redirect_stdout(sys.stderr):
        for result in tracked(estimates, "Scans") if with_bar else estimates:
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
