"""What a secure dispatch says of each contingency."""

from typing import Any

import numpy as np
import pandas as pd

from ..._errors import listed
from ..._outages.monitor import LIMITS
from ...solvers.arrays import Floats
from .loop import NO_FLOW, Found
from .rows import Guard
from .study import Study

_BINDING = 1e-4  # of a rating
_STILL = 1e-6  # of the usual power: a smaller move is what an interior point leaves of none
INSECURE = ("insecure", "no solution")


def security_fields(
    study: Study, found: Found | None, guards: dict[str, Guard], moves: dict[int, Floats], x: Floats
) -> dict[str, Any]:
    """The fields of a `Dispatch`. Without an analysis of its answer, no outage is known secure."""
    items = [outage.contingency for outage in study.outages]
    status = np.full(len(items), "secure" if found else "not studied", object)
    breaks, excess = np.full(len(items), "", object), np.full(len(items), np.nan)
    status[study.unstudied] = "splits the network"
    if found:
        for guard in guards.values():
            status[guard.cases[guard.excess(x) > -_BINDING]] = "binding"
        broken = found.broken
        cases, limits, over = broken.where(np.argsort(broken.excess))
        status[cases] = np.where(limits == NO_FLOW, "no solution", "insecure")
        for case, limit in dict(zip(cases.tolist(), limits.tolist(), strict=True)).items():
            breaks[case] = "" if limit == NO_FLOW else _limit(study, limit)
        excess[cases] = np.where(limits == NO_FLOW, np.nan, over)
    table = pd.DataFrame(
        {
            "status": status,
            "breaks": breaks,
            "severity": excess,
            "splits": [one.splits for one in study.outages],
        },
        pd.Index([one.name for one in items], name="contingency", dtype=object),
    )
    left_out = np.isin(np.arange(len(items)), study.unsecured + study.unstudied)
    is_insecure = np.isin(status, INSECURE)

    def rows(chosen: np.ndarray) -> tuple[int, ...]:
        return tuple(
            sorted(items[k].row for k in np.flatnonzero(chosen) if items[k].kind == "branch")
        )

    skipped = pd.DataFrame(
        {"status": "left out", "breaks": "", "splits": False},
        pd.Index(list(study.skipped), name="contingency"),
    )
    fields = {
        "contingencies": pd.concat([table, skipped]) if len(skipped) else table,
        "splitting_outages": rows(left_out),
        "insecurable_outages": rows(is_insecure & ~left_out),
    }
    return fields | ({} if study.ramps is None else {"redispatch": _redispatch(study, moves)})


def insecurity(table: pd.DataFrame) -> str:
    """In words, or nothing."""
    names = table.index[table["status"].isin((*INSECURE, "left out"))]
    count = f"{len(names)} contingencies: " * (len(names) > 3)
    return f"not secure against {count}{listed(names, 3)}" * bool(len(names))


def _limit(study: Study, limit: int) -> str:
    (kind,), (place,) = study.monitor.split(np.array([limit]))
    if LIMITS[kind] == "rating":
        return f"rating of branch {study.net._grid.branch_rows[place] + 1}"
    return (
        f"vm of bus {study.net.bus_numbers[place]}" if LIMITS[kind] == "vm" else "pg of the slack"
    )


def _redispatch(study: Study, moves: dict[int, Floats]) -> pd.DataFrame:
    net, rows = study.net, []
    for case, own in sorted(moves.items()):
        for unit in np.flatnonzero(np.abs(own) > _STILL * net._grid.power_unit).tolist():
            rows.append(
                (
                    study.outages[case].contingency.name,
                    net._grid.gen_rows[unit] + 1,
                    own[unit] * net.base_mva,
                )
            )
    table = pd.DataFrame(rows, columns=["contingency", "generator", "move"])
    return table.astype({"generator": int, "move": float}).rename_axis("row")


def outage_words(study: Study) -> list[str]:
    """For each case, what follows the name of a limit that holds after it."""
    return [
        f" without branch {one.contingency.row}"
        if one.contingency.kind == "branch"
        else f" after {one.contingency.name!r}"
        for one in study.outages
    ]
