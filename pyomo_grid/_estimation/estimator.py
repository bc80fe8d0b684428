"""`Estimator`: scan after scan on one model, with a memory."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, keeps_warnings, listed, warn
from .._feeder.feeder import Feeder
from .._meters.kinds import IS_SETTING
from .._meters.measurements import Measurements
from .._network.tables.case import Network
from .._readers.cases import CaseLike, read_case
from .._readers.io.files import PathLike
from .._readers.readings.form import Form
from .._readers.readings.meter_list import read_meter_list
from ..solvers.arrays import Ints
from .balanced import Balanced
from .feeder.modelling import ThreePhase
from .fits import Scan
from .fitter import Fitter
from .islands import by_islands
from .modelling import Modelling
from .procedure import final_fit, plain_fit, result_of
from .result import Estimate
from .search import Search
from .settings import Settings, default_solver


def modelling_of(net: Network | Feeder) -> Modelling:
    return ThreePhase() if isinstance(net, Feeder) else Balanced()


class Estimator:
    """Estimates the scans of one meter list in turn, and learns from each.

    It remembers the state, a forecast of the injections, each meter's record and the errors found
    in the case. `meters` is a meter list, or readings whose values are not used. The other
    arguments are those of `estimate`, but `method` is "robust" unless it is given.
    """

    def __init__(
        self, net: CaseLike, meters: Any, method: str = "robust", **arguments: Any
    ) -> None:
        self._begin(read_case(net), Settings.of("Estimator", method=method, **arguments), True)
        self._list = read_meter_list(meters, self.network, Form())
        self._table, self._last = self._list.table._copy(), np.full(len(self._list.table), np.nan)

    @classmethod
    def _of(cls, net: Network, settings: Settings, tracks: bool = False) -> Estimator:
        """One that is given whole tables of readings."""
        estimator = cls.__new__(cls)
        estimator._begin(net, settings, tracks)
        return estimator

    def _begin(self, net: Network, settings: Settings, tracks: bool) -> None:
        if tracks and (settings.islands or not settings.searches):
            raise InputError(
                "tracking needs the search for bad data, so it cannot be combined with islands, "
                "set_aside=False, the papers' methods, or 'wls' without remove_bad"
            )
        settings.runner(default_solver(settings.method))  # a wrong option fails now
        self._modelling = modelling = modelling_of(net)
        self.network, self._settings = net, modelling.settled(settings)
        self._memory, self._fitter = (
            modelling.memory(tracks),
            Fitter(modelling, net, self._settings),
        )
        self._given, self._positions = net, b""
        self._scan: Scan | None = None

    @keeps_warnings
    def update(self, values: Any) -> Estimate:
        """Estimate the next scan.

        `values` is a Series or a mapping by id, or an array in the order of the meter list, in the
        list's units; NaN or an id that is left out is a silent meter, and a silent status or tap
        stays where it was. It may also be the readings of one scan, as `read_scans` yields them.
        """
        if isinstance(values, Measurements):
            return self._estimate(values._copy())
        table, (factor, offset) = self._table, self._list.scaling
        try:
            if isinstance(values, pd.Series) or hasattr(values, "keys"):
                values = self._in_order(pd.Series(values))
            values = np.array(values, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"the values cannot be used: {error}") from None
        if values.shape != (len(table),):
            raise InputError(
                f"there are {len(table)} meters, and the values have shape {values.shape}"
            )
        values[~(np.abs(values) <= 1e30)] = np.nan
        values = values * factor + offset
        self._last = values = np.where(self._list.is_setting & np.isnan(values), self._last, values)
        return self._estimate(replace(table, value=values))

    def _in_order(self, values: pd.Series) -> Any:
        ids = self._table.ids
        if len(values) == len(ids) and (values.index.to_numpy() == ids).all():
            return values.to_numpy(float, na_value=np.nan)
        places = np.array([self._list.place(tag) for tag in values.index], int)
        if (places < 0).all() or np.bincount(places[places >= 0]).max() > 1:
            raise ValueError("each must have the id of another meter of the list")
        if (places < 0).any():
            warn(f"not in the meter list, so ignored: {listed(values.index[places < 0], 6)}")
        out = np.full(len(ids) + 1, np.nan)
        out[places] = values.to_numpy(float, na_value=np.nan)
        return out[:-1]

    @property
    def health(self) -> pd.DataFrame:
        """What `meter_health` gives for the scans so far."""
        return self._memory.records.table()

    def save(self, path: PathLike) -> None:
        """Write the memory to a JSON file."""
        self._memory.save(path, self.network)

    def restore(self, path: PathLike) -> None:
        """Go on from a memory that `save` wrote, in place of the present one."""
        self._memory, self._positions = self._memory.read(path, self.network), b"?"

    def _forget(self) -> None:
        self._memory, self._positions = self._modelling.memory(self._memory.tracks), b"?"

    def _estimate(self, table: Measurements, order: Ints | None = None) -> Estimate:
        """The result lists the live readings in this `order`, and keeps `table`'s arrays."""
        began, settings, memory = perf_counter(), self._settings, self._memory
        table, modelling = self._configured(table), self._modelling
        with np.errstate(all="ignore"):
            if settings.islands:
                table = table if order is None else table[order]
                return by_islands(self._fitter.net, table, settings, Estimator._of)
            scan = self._scan = Scan.of(self._fitter, table, self._scan)
            may_fill = settings.pseudo or (memory.tracks and memory.forecast is not None)
            if not may_fill:
                modelling.require_observable(scan)
            start = memory.state_on(scan)
            if not isinstance(settings.start, str) and start is None:
                start = modelling.state_of(scan.meters.net, settings.start)
            is_unseen = settings.method != "robust" and modelling.needs_pseudo_readings(
                scan, may_fill
            )
            needs_search = memory.tracks or settings.check_model or is_unseen
            fit, search = None if needs_search else plain_fit(scan, start), None
            if fit is None:
                forecast = memory.forecast_on(scan, start)
                suspects = modelling.proposer(memory) if settings.check_model else None
                search = Search(scan, forecast, memory.records.of, memory.flipped(), suspects)
                scan = self._continued(search)
                scan = scan.with_pseudo_readings(search.fit) if is_unseen else scan
            first, fit = final_fit(scan, fit, search.fit if search else None, memory.tracks)
            errors = memory.errors(self._given, search)
            result = result_of(first, fit, search, order, errors)
            memory.learn(result, fit, search)
        return result._with(seconds=perf_counter() - began)

    def _continued(self, search: Search) -> Scan:
        """The search's scan. On a corrected network, the user's unknowns are not in it yet."""
        scan = search.fit.scan
        if scan.fitter is self._fitter:
            return scan
        self._positions = b"?"  # so that switching back and forth leaves no spare rows
        if self._settings.unknowns:
            scan, solves = Scan.of(self._fitter.on(scan.meters.net), scan.table), scan.solves
            scan.solves = solves
        if self._memory.tracks:
            self._fitter = scan.fitter
        return scan

    def _configured(self, table: Measurements) -> Measurements:
        """Set the network as the status and tap readings have it, and silence those."""
        is_setting = IS_SETTING[table.kind]
        positions = b"".join(
            column[is_setting].tobytes()
            for column in (table.value, table.lower, table.element, table.kind)
        ) + "\n".join(table.equipment[is_setting]).encode(errors="replace")
        if positions != self._positions:
            self._given = self._modelling.configured(self.network, table)
            net = self._memory.corrected(self._given)
            if not self._modelling.are_alike(net, self._fitter.net):
                self._fitter = self._fitter.on(net)
            self._positions = positions
        return table._without_settings() if is_setting.any() else table
