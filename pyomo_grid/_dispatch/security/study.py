"""What a dispatch is to be secure against, and by which means."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, choose
from ..._flow.sharing import SLACKS, Sharing, with_one_slack
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.unused import warn_of_emergency_ratings
from ..._outages.contingency import Contingencies
from ..._outages.factors import Factors
from ..._outages.linear import LinearOutage
from ..._outages.monitor import Monitor
from ..._outages.outage import Outage, Outages
from ..._readers.contingencies.api import read_contingencies
from ..._readers.contingencies.elements import Finder
from ..._readers.contingencies.monitored import with_voltages
from ...solvers.arrays import Floats

_NAMED = Mapping | PathLike | str | pd.DataFrame | Contingencies


@dataclass(frozen=True, eq=False)
class Study:
    """`ramps` are the running generators' corrective moves in per unit, or None.

    The `unsecured` outages split the network and came without a name. They are left out of the
    problem, and those of "all" out of the analysis too.
    """

    net: Network
    outages: list[Outage]
    unsecured: list[int]
    unstudied: list[int]
    skipped: dict[str, str]
    monitor: Monitor
    slack: str
    ramps: Floats | None
    is_dc: bool
    gives_up: bool  # what cannot be secured; otherwise the problem is then infeasible
    _linear: dict[int, LinearOutage] = field(default_factory=dict)

    @staticmethod
    def of(
        net: Network,
        contingencies: Any,
        is_dc: bool,
        *,
        rating: str | None = None,
        slack: str = "single",
        corrective: Any = False,
        vm_limits: Any = None,
        give_up: bool | None = None,
    ) -> "Study":
        choose("slack", slack, SLACKS)
        if is_dc and vm_limits not in (None, False):
            raise InputError("the DC model has no voltages, so it takes no vm_limits")
        net = with_one_slack(net) if slack == "distributed" else net
        listed = read_contingencies(contingencies, net)
        outages = list(map(Outages(net), listed._items))
        is_all = isinstance(contingencies, str) and contingencies == "all"
        is_named = not is_all and isinstance(contingencies, _NAMED)
        splitting = [
            k
            for k, outage in enumerate(outages)
            if outage.splits and not is_named and (is_all or outage.contingency.kind == "branch")
        ]
        if rating is None and outages:
            warn_of_emergency_ratings(net)
        monitor = with_voltages(Monitor.of(net, rating or "A").without_voltages(), vm_limits, None)
        unsecured, unstudied = ([], splitting) if is_all else (splitting, [])
        ramps = None if corrective is False or corrective is None else _ramps(net, corrective)
        if give_up is False and not is_dc:
            raise InputError("an AC dispatch always gives up what it cannot secure")
        gives_up = (is_named or not is_dc) if give_up is None else give_up
        return Study(
            net,
            outages,
            unsecured,
            unstudied,
            listed.skipped,
            monitor,
            slack,
            ramps,
            is_dc,
            gives_up,
        )

    @cached_property
    def studied(self) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self.outages)), self.unstudied)

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.net, self.is_dc, 5 * len(self.outages))

    @cached_property
    def sharing(self) -> Sharing | None:
        return Sharing(self.net) if self.slack == "distributed" else None

    @cached_property
    def single_branches(self) -> np.ndarray:
        """By outage: the live branch that is all that it loses, or -1."""
        return np.array(
            [
                one.branches[0]
                if one.contingency.kind == "branch" and not (len(one.dead) or one.is_rewired)
                else -1
                for one in self.outages
            ],
            int,
        )

    def linear(self, outage: int) -> LinearOutage:
        if outage not in self._linear:
            self._linear[outage] = LinearOutage(
                self.outages[outage], self.net, self.factors, self.sharing
            )
        return self._linear[outage]


def _ramps(net: Network, given: Any) -> Floats:
    """True takes the case's ten-minute ramps. A generator that a mapping leaves out stays."""
    if given is True:
        ramps = net._optional("gen", c.RAMP_10, c.RAMP_10)[:, 0]
        if not ramps[net._grid.gen_rows].any():
            raise InputError(
                f"{net.origin.source} has no RAMP_10; give corrective the MW that units may move"
            )
    elif isinstance(given, Mapping | pd.Series):
        ramps, find = np.zeros(len(net.gen)), Finder(net)
        for key, value in given.items():
            (unit,) = find.of_kind("generator", key)
            if unit.table != "generators" or not isinstance(value, Real):
                raise InputError(
                    f"corrective: {key!r} needs to be a generator, with a number of MW"
                )
            ramps[unit.row] = value
    else:
        try:
            ramps = np.broadcast_to(np.asarray(given, float), len(net.gen))
        except (TypeError, ValueError):
            raise InputError(
                "corrective must be True, MW for all or for each generator, or a mapping"
            ) from None
    if not (ramps >= 0).all():
        raise InputError(
            f"corrective: generator {np.argmin(ramps >= 0) + 1} needs a ramp of 0 MW or more"
        )
    return ramps[net._grid.gen_rows] / net.base_mva
