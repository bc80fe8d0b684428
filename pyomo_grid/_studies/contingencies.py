"""`contingency_analysis` and its result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, choose, keeps_warnings, listed, unwarned, warn
from .._flow.api import PowerFlow, Rules
from .._network.results.result import Result
from .._network.tables.case import Network
from .._notebook import Summarized
from .._outages.base import BaseCase
from .._outages.contingency import Contingencies
from .._outages.flows import OutageFlows
from .._outages.monitor import Monitor
from .._outages.outage import Outage, Outages, left_by
from .._outages.retries import persisting
from .._parallel import checked_executor, in_batches, in_threads
from .._progress import tracked
from .._readers.cases import read_balanced
from .._readers.contingencies.api import by_kind, read_contingencies, subsystems_for
from .._readers.contingencies.elements import Finder
from .._readers.contingencies.monitored import with_file, with_interfaces, with_voltages
from .._readers.io.files import PathLike
from .outage_tables import interface_table, outage_table, violation_table

_BATCH = 128  # outages in one task


@dataclass(frozen=True, eq=False, repr=False)
class ContingencyAnalysis(Summarized):
    """`outages` has a row for each outage, and `violations` each broken limit, the worst first.

    `interfaces` has their MW after each outage. `skipped` says why a listed one was not studied.
    """

    outages: pd.DataFrame
    violations: pd.DataFrame
    network: Network
    seconds: float
    interfaces: pd.DataFrame = field(default_factory=pd.DataFrame)
    skipped: dict[str, str] = field(default_factory=dict)
    _listed: Contingencies = field(default_factory=Contingencies)
    _set_up: Any = None  # the base case, the rules and the outages

    def __repr__(self) -> str:
        return f"<ContingencyAnalysis of {self.network.name}: {self.status}>"

    @property
    def converged(self) -> bool:
        """Whether the power flow after every outage was solved."""
        return bool(self.outages["converged"].all())

    @property
    def status(self) -> str:
        left_out = f"; {len(self.skipped)} more left out" * bool(self.skipped)
        return f"{self.outages['converged'].sum()} of {len(self.outages)} outages solved{left_out}"

    def flow(self, contingency: str) -> PowerFlow:
        """The whole power flow after one contingency, by its name."""
        base, rules, outages = self._set_up
        named = [outage for outage in outages if outage.contingency.name == contingency]
        if not named:
            raise InputError(f"the study has no contingency {contingency!r}")
        left = left_by(named[0], base.net)
        found = persisting(left, rules, bool(len(named[0].devices))).flow
        with unwarned():
            return found or rules.flow(left)

    def tables(self) -> dict[str, pd.DataFrame]:
        more = {"interfaces": self.interfaces} if len(self.interfaces.columns) else {}
        return {"outages": self.outages, "violations": self.violations} | more

    def summary(self) -> dict[str, Any]:
        """The single values, ready for JSON."""
        return {
            "case": self.network.name,
            "converged": self.converged,
            "status": self.status,
            "outages": len(self.outages),
            "violations": len(self.violations),
            "skipped": list(self.skipped.values()),
            "seconds": self.seconds,
        }


@keeps_warnings
def contingency_analysis(
    net: Any,
    branches: Any = "all",
    generators: Any = (),
    executor: Any = None,
    *,
    rating: str = "A",
    contingencies: Any = None,
    q_limits: bool = False,
    controls: bool | Iterable[str] = False,
    slack: str = "single",
    islands: str = "lost",
    monitor: PathLike | None = None,
    subsystems: PathLike | None = None,
    vm_limits: tuple[float, float] | None = None,
    max_drop: float | None = None,
    interfaces: Mapping[str, Mapping[str, Any]] | None = None,
) -> ContingencyAnalysis:
    """The AC power flow after each outage, from a case, an estimate or a dispatch.

    `contingencies` is whatever `read_contingencies` takes. Without it, `branches` and `generators`
    are "all", or lists of 1-based rows, ids or names. `q_limits`, `controls` and `slack` are those
    of `power_flow`. docs/contingencies.md has the limits. Without an `executor`, threads use the
    machine's cores.
    """
    began, executor = perf_counter(), checked_executor(executor)
    choose("islands", islands, ("lost", "solved"))
    if isinstance(net, Result):
        net = getattr(net, "estimated", None) or getattr(net, "dispatched", net.network)
    net = read_balanced(net)
    if contingencies is None:
        named = by_kind(net, branches, generators)
    elif not (isinstance(branches, str) and branches == "all") or len(by_kind(net, (), generators)):
        raise InputError("give either contingencies, or branches and generators")
    else:
        named = read_contingencies(contingencies, net, subsystems=subsystems)
    watched, find = Monitor.of(net, rating), Finder(net)
    if monitor is not None:
        watched = with_file(
            watched, Path(monitor), find, subsystems_for(Path(monitor), find, subsystems)
        )
    watched = with_interfaces(with_voltages(watched, vm_limits, max_drop), interfaces, find)
    if len(links := net._grid.link_rows[np.isfinite(watched.rates[net._grid.link_rows])]):
        warn(f"{net.name}: branch {listed(links + 1)} has no impedance; its rating is not checked")

    rules = Rules.of(q_limits, controls, slack)
    if (flow := rules.flow(net)).status != "converged":
        raise InputError(f"{net.name} has no power flow to take outages from: {flow.status}")
    base = BaseCase.of(flow)
    outages = list(map(Outages(base.net, islands == "solved"), named._items))
    set_up = partial(OutageFlows, base, rules, watched, len(outages))
    flows = set_up()
    found = (
        in_batches(executor, set_up, iter(outages), _BATCH, _raised)
        if executor
        else in_threads(flows, outages)
    )
    after, before = list(tracked(found, "Outages", len(outages))), flows.seen(flow)
    table = outage_table(base.net, outages, after)
    return ContingencyAnalysis(
        table,
        violation_table(watched, table, after, before),
        net,
        perf_counter() - began,
        interface_table(watched, table, after, before),
        named.skipped,
        named,
        (base, rules, outages),
    )


def _raised(outage: Outage, error: Exception) -> Any:
    """A row that said "no solution" would be a false alarm."""
    raise RuntimeError(f"the executor lost the outage {outage.contingency.name} twice") from error
