"""What an estimator keeps from one scan to the next, and the file that holds it."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._meters.forecast import Forecast, metered_devices
from .._network.results.result import Voltages
from .._network.tables.case import Network
from .._network.tables.grid import Grid
from .._readers.io.drafts import write_files
from .._readers.io.files import PathLike, chunks
from .changes import Change, Correction
from .fits import Fit, Scan
from .health import FIELDS, Records
from .result import Estimate, error_table
from .search import Search

_FORMAT, _VERSION = "pyomo-grid memory", 1
_RETRIAL = 8  # scans. A line may close again with no reading to show it, and a trial costs a fit.


class Memory:
    """Unless it `tracks`, it keeps only the last state, and for `pseudo` a forecast."""

    def __init__(self, tracks: bool) -> None:
        self.tracks, self.records = tracks, Records()
        self.corrections: dict[tuple[str, int], Correction] = {}
        self.forecast: Forecast | None = None
        self.state: Voltages | None = None
        self._numbers, self._load = np.zeros(0, int), np.zeros(0, complex)  # by live bus

    def state_on(self, grid: Grid) -> Voltages | None:
        return self.state if np.array_equal(grid.numbers, self._numbers) else None

    def forecast_on(self, scan: Scan, start: Voltages | None) -> Forecast | None:
        """After switching has made or joined buses, each keeps its change from the case."""
        grid, last = scan.meters.grid, self.forecast
        if last and np.array_equal(grid.numbers, self._numbers):
            return last
        is_chosen = start is not None and (start is not self.state or scan.fitter.settings.pseudo)
        if not ((last or is_chosen) and (case := Forecast.of_case(scan.meters.net, scan.work))):
            return None
        if not last:
            assert start
            physics = scan.fitter.physics()
            powers = physics.complex_powers(np.append(physics.state(*start), physics.parameters))[1]
            return case.after(start, np.array([powers.real, powers.imag, start.vm]))
        _, ours, theirs = np.intersect1d(grid.numbers, self._numbers, return_indices=True)
        mean, moved = case.mean.copy(), self._load[theirs] - grid.load[ours]
        mean[:, ours] = last.mean[:, theirs] + [moved.real, moved.imag, 0 * moved.real]
        return replace(case, mean=mean)

    def learn(self, result: Estimate, fit: Fit, search: Search | None) -> None:
        """A scan that failed or is doubtful teaches nothing."""
        grid = fit.scan.meters.grid
        self.state = fit.voltages if result.converged else None
        if not result.converged:
            return
        if search and (self.tracks or fit.scan.fitter.settings.pseudo):
            robust = search.fit
            mean = robust.solve.values[robust.scan.wide.first_at_buses] - metered_devices(
                robust.scan.wide
            )
            mean[2] = robust.voltages.vm
            self.forecast = search.forecast.after(
                robust.voltages, mean, (robust.solve.equations.function, robust.solve.values)
            )
        else:
            self.forecast = None
        self._numbers, self._load = grid.numbers, grid.load
        if self.tracks:
            self.records.add(result)

    def corrected(self, net: Network) -> Network:
        """With the errors found so far mended, but for those whose telemetry has since moved."""
        self.corrections = {
            k: c for k, c in self.corrections.items() if c.change.value(net) == c.given
        }
        for correction in self.corrections.values():
            net = correction.change.applied(net)
        return net

    def flipped(self) -> dict[Change, bool]:
        """The corrected statuses, and whether it is each one's turn to be tried as given."""
        changes = (each.change for each in self.corrections.values() if not each.change.guess)
        return {change: not (self.records.scans + change.row) % _RETRIAL for change in changes}

    def errors(self, given: Network, search: Search | None) -> pd.DataFrame | None:
        """The table of all that is mended in this result. A change that is undone is none."""
        if not (search and (self.corrections or search.fit.scan.fitter.settings.check_model)):
            return None
        found, net = dict(self.corrections), search.fit.network
        for change, explains, alternatives in search.findings:
            found[change.reported_kind + change.name(given), change.row] = Correction(
                change, change.value(given), explains, alternatives
            )
        found = {k: c._replace(change=c.change.as_in(net)) for k, c in found.items()}
        found = {
            k: c
            for k, c in found.items()
            if c.change.value(net) != c.given and c.change.is_credible(given)
        }
        self.corrections = found if self.tracks else {}
        return error_table([correction.row(given, net) for correction in found.values()])

    def save(self, path: PathLike, net: Network) -> None:
        forecast, records = self.forecast, self.records
        buses = forecast and {
            "number": self._numbers.tolist(),
            "values": np.vstack(
                [*forecast.state, forecast.mean, forecast.spread, self._load.real, self._load.imag]
            ).tolist(),
        }
        sites = records.sites.astype(object).where(records.sites.notna(), None)
        sums = np.where(np.isfinite(records.sums), records.sums, None).tolist()  # type: ignore[call-overload]
        content = {
            "format": _FORMAT,
            "version": _VERSION,
            "case": _fingerprint(net),
            "buses": buses,
        }
        content |= {"scans": records.scans, "meters": sites.to_dict("split")}
        content |= {"records": dict(zip(FIELDS, sums, strict=True))}
        content |= {"model_errors": [[*key, *each] for key, each in self.corrections.items()]}
        write_files({Path(path): json.dumps(content, default=np.generic.item, allow_nan=False)})

    @staticmethod
    def read(path: PathLike, net: Network) -> Memory:
        text = b"".join(chunks(Path(path)))
        try:
            content = json.loads(text)
            if (content["format"], content["version"]) != (_FORMAT, _VERSION):
                raise ValueError(
                    f"its format is {content['format']!r}, version {content['version']}"
                )
            if content["case"] != _fingerprint(net):
                raise InputError(f"{path}: this is the memory of another network than {net.name}")
            return Memory._of(content, net)
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, RecursionError) as error:
            raise InputError(f"{path}: not an estimator's memory ({error!r})") from None

    @staticmethod
    def _of(content: dict[str, Any], net: Network) -> Memory:
        memory = Memory(True)
        if buses := content["buses"]:
            memory._numbers = np.array(buses["number"], int)
            values = np.array(buses["values"], float).reshape(10, len(memory._numbers))
            if not (np.isfinite(values).all() and (values[5:8] > 0).all()):
                raise ValueError("a bus has a value that is no number")
            memory.state, memory._load = Voltages(*values[:2]), values[8] + 1j * values[9]
            memory.forecast = Forecast(memory.state, values[2:5], values[5:8], True)
        records, sites = memory.records, pd.DataFrame(**content["meters"], dtype=object)
        records.sites = sites.astype({"bus": "Int64", "branch": "Int64"})
        sums = np.array([content["records"][name] for name in FIELDS], float)
        records.scans, records.sums = int(content["scans"]), sums.reshape(len(FIELDS), len(sites))
        for name, row, (kind, _, guess), *rest in content["model_errors"]:
            change = Change(kind, int(row), tuple(map(float, guess)))
            change.applied(net)  # fails on a row or a kind that there is not
            memory.corrections[name, row] = Correction(change, *rest)
        return memory


def _fingerprint(net: Network) -> list[int]:
    """Loads, statuses and impedances may change; the buses and the branches' ends may not."""
    ends = net.branch[:, :2].astype(np.int64) @ [1, 3]
    return [len(net.bus), len(ends), int((ends * np.arange(1, len(ends) + 1) % 1_000_003).sum())]
