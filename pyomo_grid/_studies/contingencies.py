"""`contingency_analysis` and its result."""

from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, listed, warn
from .._flow.api import power_flow
from .._flow.outages import (
    After,
    Outage,
    OutageFlows,
    chosen_rows,
    ratings_after,
    with_state,
)
from .._network.results.result import Result
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._notebook import Summarized
from .._parallel import checked_executor, in_batches, in_threads
from .._progress import tracked
from .._readers.cases import read_balanced

_BATCH = 128  # outages in one task
_PER_VOLTAGE = 10.0  # 0.01 per unit beyond a voltage limit ranks like 10% over a rating


@dataclass(frozen=True, eq=False, repr=False)
class ContingencyAnalysis(Summarized):
    """`outages` has a row for each outage, and `violations` each broken limit, the worst first."""

    outages: pd.DataFrame
    violations: pd.DataFrame
    network: Network
    seconds: float

    def __repr__(self) -> str:
        return f"<ContingencyAnalysis of {self.network.name}: {self.status}>"

    @property
    def converged(self) -> bool:
        """Whether the power flow after every outage was solved."""
        return bool(self.outages["converged"].all())

    @property
    def status(self) -> str:
        return f"{self.outages['converged'].sum()} of {len(self.outages)} outages solved"

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"outages": self.outages, "violations": self.violations}

    def summary(self) -> dict[str, Any]:
        """The single values, ready for JSON."""
        return {
            "case": self.network.name,
            "converged": self.converged,
            "status": self.status,
            "outages": len(self.outages),
            "violations": len(self.violations),
            "seconds": self.seconds,
        }


def contingency_analysis(
    net: Any,
    branches: Any = "all",
    generators: Any = (),
    executor: Any = None,
    *,
    rating: str = "A",
) -> ContingencyAnalysis:
    """The AC power flow after each outage, from a case, an estimate or a dispatch.

    `branches` and `generators` are "all", or lists of 1-based rows, ids or names. `rating` is the
    one that holds after an outage. Without an `executor`, threads use the machine's cores.
    """
    began, executor = perf_counter(), checked_executor(executor)
    if isinstance(net, Result):
        net = getattr(net, "estimated", None) or getattr(net, "dispatched", net.network)
    net = read_balanced(net)
    outages = [
        (kind, row)
        for kind, table, chosen in (
            ("branch", "branches", branches),
            ("generator", "generators", generators),
        )
        for row in chosen_rows(net, table, chosen, table).tolist()
    ]
    ratings, links = ratings_after(net, rating), net._grid.link_rows
    if len(links := links[np.isfinite(ratings[links])]):
        warn(f"{net.name}: branch {listed(links + 1)} has no impedance; its rating is not checked")
    if (flow := power_flow(net)).status != "converged":
        raise InputError(f"{net.name} has no power flow to take outages from: {flow.status}")
    set_up = partial(OutageFlows, with_state(net, flow), rating, len(outages))
    flows = set_up()
    found = (
        in_batches(executor, set_up, iter(outages), _BATCH, _raised)
        if executor
        else in_threads(flows, outages)
    )
    after = list(tracked(found, "Outages", len(outages)))
    table = pd.DataFrame(outages, columns=["kind", "row"]).astype({"row": int})
    table["row"] += 1
    if net.equipment:
        table["name"] = _names(net, outages)
    figures = pd.DataFrame([one[:5] for one in after], columns=After._fields[:5])
    figures = figures.astype(dict.fromkeys(figures, float) | {"converged": bool})
    violations = _violations(net, table, after, flows.judged_flow(flow), ratings)
    return ContingencyAnalysis(table.join(figures), violations, net, perf_counter() - began)


def _raised(outage: Outage, error: Exception) -> After:
    """A row that said "no solution" would be a false alarm."""
    raise RuntimeError(f"the executor lost {outage[0]} {outage[1] + 1} twice") from error


def _names(net: Network, outages: list[Outage]) -> list[str]:
    labels = {
        kind: net._equipment._labels(table)
        for kind, table in (("branch", "branches"), ("generator", "generators"))
    }
    return [labels[kind][row] for kind, row in outages]


def _violations(
    net: Network, outages: pd.DataFrame, after: list[After], base: After, ratings: Any
) -> pd.DataFrame:
    parts = []
    for limit, field, table in (("rating", "overloads", "branches"), ("vm", "voltages", "buses")):
        found = [getattr(one, field) for one in after]
        rows, values = np.hstack([np.zeros((2, 0)), *found])
        rows, owner = (
            rows.astype(int),
            np.repeat(np.arange(len(found)), [f.shape[1] for f in found]),
        )
        if limit == "rating":
            element, bound, excess, values = (
                rows + 1,
                ratings[rows],
                values - 1,
                values * ratings[rows],
            )
        else:
            element, bound = (
                net.bus_numbers[rows],
                np.clip(values, *net.bus[rows][:, [c.VMIN, c.VMAX]].T),
            )
            excess = _PER_VOLTAGE * np.abs(values - bound)
        names = {"element_name": net._equipment._labels(table)[rows]} if net.equipment else {}
        parts.append(
            outages.iloc[owner].assign(
                limit=limit,
                element=element,
                **names,
                value=values,
                bound=bound,
                severity=excess,
                in_base=np.isin(rows, getattr(base, field)[0]),
            )
        )
    whole = pd.concat(parts)
    return whole.iloc[np.argsort(-whole["severity"].round(9), kind="stable")].reset_index(drop=True)
