"""Readings placed on a feeder, and the feeder as its status and tap readings have it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import InputError, listed, warn
from ..._feeder.feeder import Feeder
from ..._feeder.flow import usual_state
from ...solvers.arrays import Bools, Floats, Ints
from ...solvers.calculus import Rows
from ..kinds import CODES, IS_CARRIED, IS_SETTING
from ..measurements import Measurements, expect_measurements
from ..phases import packed
from ..placed import Meters
from .layout import IS_ANGLE, Layout
from .sites import sites_of

_ROUNDING = 0.05  # sigmas around zero, where a current's size has no derivative
# No device takes this many times its power in the file, unless that is still under so many MVA.
_MOST, _SMALL = 100.0, 0.1
_PLENTY = 10  # voltmeters, among which a lone wrong one shows in its own residual


@dataclass(frozen=True, eq=False)
class FeederMeters(Meters):
    """`site` is a quantity of `layout`. This has all that the estimator asks of `Meters`."""

    net: Any
    layout: Any = None
    are_errors_local = False  # all share the voltage of one source

    @staticmethod
    def on(net: Feeder, table: Measurements) -> FeederMeters:
        expect_measurements(table)
        net, table = configured(net, table), table._with_deadbands()
        key = table.kind.tobytes(), table.element.tobytes(), "\n".join(table.equipment)
        known, live, layout = net._grid.kept.get("layout", (None, None, None))
        if key != known:
            sites = sites_of(net, table)
            live = np.flatnonzero([site.is_live for site in sites])
            layout = Layout(net, table.kind[live], [sites[k] for k in live])
            net._grid.kept["layout"] = key, live, layout
        return FeederMeters(net, table[live], np.arange(len(live)), layout.unit, live, None, layout)

    def with_forecast_rows(self) -> FeederMeters:
        kinds = self.layout.forecast_kinds
        ids = [f"forecast {k + 1}" for k in range(len(kinds))]
        table = Measurements._of(ids, kinds, packed(0, 0, 0), value=np.nan, sigma=1.0)
        sites = len(self.layout) + np.arange(len(kinds))
        more: Any = self + replace(self, table=table, site=sites, unit=np.ones(len(kinds)))
        return more

    def function(self, physics: Any, literal: bool = False, blunt: bool = False) -> Rows:
        sigma = np.where(self.sigma > 0, self.sigma, 0.1 * self._usual_power_sigma)
        is_current = self.of_kind("i_flow") & (not literal)
        centres = self.value
        if (is_silent := IS_ANGLE[self.table.kind] & ~self.is_read).any():
            centres = np.where(is_silent, self._usual, centres)
        return self.layout.function(
            self.site, centres, np.where(is_current, _ROUNDING * sigma, 1e-9)
        )

    @property
    def _usual(self) -> Floats:
        """What each reads in the file's own flow."""
        values = self.layout.read(usual_state(self.layout.grid))
        return np.append(values, 1.0)[np.minimum(self.site, len(values))]

    @cached_property
    def usual_vm(self) -> Floats:
        return np.where(self.of_kind("vm"), self._usual, 0.0)

    @cached_property
    def _admittance(self) -> float:
        return 1.0

    @cached_property
    def buses(self) -> Ints:
        return self.layout.buses[self.site]

    @cached_property
    def touched_buses(self) -> tuple[Ints, Ints]:
        return np.arange(len(self)), self.buses

    @cached_property
    def most_carried(self) -> Floats:
        layout, grid = self.layout, self.layout.grid
        sizes = np.append(np.maximum(np.abs(layout.usual), 1.0), grid.power_unit)
        owner = np.append(layout.owner, -1)[np.minimum(self.site, len(layout))]
        most = np.maximum(_MOST * sizes[owner], _SMALL / grid.base_mva)
        return np.where(IS_CARRIED[self.table.kind], most, np.inf)

    @property
    def idle_ammeters(self) -> Ints:
        return np.zeros(0, int)

    @property
    def are_plentiful(self) -> bool:
        return bool((self.is_read & self.of_kind("vm")).sum() >= _PLENTY)

    @cached_property
    def _turn(self) -> Ints:
        """Of each meter's bus among the metered ones, on a walk down each lateral in turn."""
        return np.unique(self.layout.grid.tree.rank[self.buses], return_inverse=True)[1]

    def have_company(self, marked: Bools) -> Bools:
        count = np.bincount(self._turn[marked] + 1, minlength=len(self) + 2)
        return marked & (count[self._turn] + count[self._turn + 1] + count[self._turn + 2] > 1)


def live_readings(net: Any, table: Measurements) -> Bools:
    """Those on live equipment, of either kind of network. Raises for one that is at no place."""
    if not isinstance(net, Feeder):
        return table._sites(net) >= 0
    return np.array([site.is_live for site in sites_of(net, table)], bool) | IS_SETTING[table.kind]


def configured(net: Feeder, table: Measurements) -> Feeder:
    """A whole number is a tap's step, unless another tap of the scan is read as a ratio."""
    values = np.where(
        np.isnan(table.value) & (table.lower == table.upper), table.lower, table.value
    )
    rows = np.flatnonzero(IS_SETTING[table.kind] & ~np.isnan(values))
    is_tap = table.kind[rows] == CODES["tap"]
    are_steps, unclear, read = not (values[rows[is_tap]] % 1).any(), [], dict[Any, float]()
    for row in rows:
        key = net._find(table.equipment[row]), table.kind[row]
        if read.setdefault(key, values[row]) != values[row] or (
            key[1] == CODES["status"] and values[row] not in (0, 1)
        ):
            unclear.append(table.ids[row])
            read[key] = np.nan
    if unclear:
        warn(
            f"reading {listed(unclear)} is at odds with another, or is a status other than 1 or 0; "
            "the file's position stays"
        )
    for (element, kind), value in read.items():
        if np.isnan(value):
            continue
        if kind == CODES["status"]:
            net = net._with_status(element, bool(value))
            continue
        taps, k = net._taps, net._taps.of(element)
        if k is not None and not value % 1 and (are_steps or value != 1):
            value = (taps.low[k] + taps.high[k]) / 2 + value * taps.step[k]
        if k is not None and not taps.low[k] - 1e-6 <= value <= taps.high[k] + 1e-6:
            raise InputError(
                f"the tap of {net._elements.names[element]} is read as a ratio of {value:.5g}, "
                f"outside its range of {taps.low[k]:g} to {taps.high[k]:g}"
            )
        net = net._with_tap(element, value)
    return net
