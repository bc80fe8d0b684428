"""The estimate command on a series of scans."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from .._estimation.health import Tally
from .._estimation.series import estimate_many
from .._network.case import Network
from .._network.errors import InputError
from .._progress import tracked
from .._readers.drafts import staged_files
from .._readers.writers import csv_text
from .executors import chosen_executor
from .output import finish, say, say_table


def estimate_series(
    net: Network,
    scans: Any,
    settings: dict[str, Any],
    workers: tuple[int, str | None],
    out: Path | None,
    as_json: bool,
) -> NoReturn:
    """Tables are written as the scans finish, and appear under their names only at the end."""
    rows, started, tally = [], set(), Tally()
    with (
        chosen_executor(*workers) as executor,
        staged_files() as write,
        redirect_stdout(sys.stderr),
    ):
        for result in tracked(estimate_many(net, scans, executor, **settings), "Scans"):
            figures = {
                "converged": result.converged,
                "status": result.status,
                "objective": result.objective,
            }
            rows.append(
                {"scan": result.scan}
                | figures
                | {"bad": len(result.bad), "seconds": result.seconds}
                | {"set_aside": len(result.set_aside)}
            )
            tally.add(result)
            for name, table in result.tables().items() if out and result._has_state else ():
                if len(table) and out:
                    table = table.reset_index()
                    table.insert(0, "scan", str(result.scan))
                    write(
                        out / f"{name}.csv",
                        csv_text(table, index=False, header=name not in started),
                    )
                    started.add(name)
        if not rows:
            raise InputError("there are no readings below the header")
        table = pd.DataFrame(rows)
        health = tally.table()
        if out:
            write(out / "scans.csv", csv_text(table, index=False))
            write(out / "meters.csv", csv_text(health))
    solved = int(table["converged"].sum())
    status = f"{solved} of {len(table)} scans solved"
    if not as_json:
        say(f"{net.name}: {status}, with {table['bad'].sum():,} bad readings in all.")
        faulty = health[health["fault"] != ""].sort_values("bad", ascending=False, kind="stable")
        unshown = ["bus", "branch"] if "substation" in faulty else []
        say_table("Meters at fault", faulty.drop(columns=unshown))
        say_table("Failed or doubtful scans", table.loc[~table["converged"], ["scan", "status"]])
    finish({"converged": solved == len(table), "status": status, "scans": rows}, as_json)
