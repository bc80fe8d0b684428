"""What an estimator keeps from one scan to the next, and the file that holds it."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._network.tables.case import Network
from .._readers.io.drafts import write_files
from .._readers.io.files import PathLike, chunks
from .changes import Change, Correction
from .fits import Fit, Scan
from .health import FIELDS, Records
from .result import Estimate, error_table
from .search import Search

_FORMAT, _VERSION = "pyomo-grid memory", 1
_RETRIAL = 8  # scans. A line may close again with no reading to show it, and a trial costs a fit.


class Memory(ABC):
    """Unless it `tracks`, it keeps only the last state, and for `pseudo` a forecast.

    Each kind of network has its own state and forecast. `evidence` is for its `Proposer`.
    """

    _change: Any  # the class of its changes

    def __init__(self, tracks: bool) -> None:
        self.tracks, self.records = tracks, Records()
        self.corrections: dict[tuple[str, int], Correction] = {}
        self.evidence: dict[str, list[float]] = {}
        self.forecast: Any = None
        self.state: Any = None

    @abstractmethod
    def state_on(self, scan: Scan) -> Any:
        """The last state, if it suits this scan's network."""

    @abstractmethod
    def forecast_on(self, scan: Scan, start: Any) -> Any: ...

    @abstractmethod
    def _learn(self, fit: Fit, search: Search | None) -> None:
        """Make the next forecast of the search, or with none, forget it."""

    @abstractmethod
    def _dumped(self) -> Any:
        """The forecast, for JSON."""

    @abstractmethod
    def _load_from(self, dumped: Any, net: Any) -> None: ...

    @staticmethod
    @abstractmethod
    def _fingerprint(net: Any) -> list[int]: ...

    def learn(self, result: Estimate, fit: Fit, search: Search | None) -> None:
        """A scan that failed or is doubtful teaches nothing."""
        self.state = fit.voltages if result.converged else None
        if not result.converged:
            return
        self._learn(fit, search if self.tracks or fit.scan.fitter.settings.pseudo else None)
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
        records = self.records
        sites = records.sites.astype(object).where(records.sites.notna(), None)
        sums = np.where(np.isfinite(records.sums), records.sums, None).tolist()  # type: ignore[call-overload]
        content = {
            "format": _FORMAT,
            "version": _VERSION,
            "case": self._fingerprint(net),
            "buses": self._dumped(),
        }
        content |= {"scans": records.scans, "meters": sites.to_dict("split")}
        content |= {"records": dict(zip(FIELDS, sums, strict=True))}
        content |= {"model_errors": [[*key, *each] for key, each in self.corrections.items()]}
        content |= {"evidence": self.evidence} if self.evidence else {}
        write_files({Path(path): json.dumps(content, default=np.generic.item, allow_nan=False)})

    @classmethod
    def read(cls, path: PathLike, net: Network) -> Memory:
        text = b"".join(chunks(Path(path)))
        try:
            content = json.loads(text)
            if (content["format"], content["version"]) != (_FORMAT, _VERSION):
                raise ValueError(
                    f"its format is {content['format']!r}, version {content['version']}"
                )
            if content["case"] != cls._fingerprint(net):
                raise InputError(f"{path}: this is the memory of another network than {net.name}")
            return cls._of(content, net)
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise InputError(f"{path}: not an estimator's memory ({error!r})") from None

    @classmethod
    def _of(cls, content: dict[str, Any], net: Network) -> Memory:
        memory = cls(True)
        if content["buses"]:
            memory._load_from(content["buses"], net)
        for key, sums in content.get("evidence", {}).items():
            memory.evidence[key] = np.array(sums, float).reshape(5).tolist()
        records, sites = memory.records, pd.DataFrame(**content["meters"], dtype=object)
        records.sites = (
            sites if "phase" in sites else sites.astype({"bus": "Int64", "branch": "Int64"})
        )
        sums = np.array([content["records"][name] for name in FIELDS], float)
        records.scans, records.sums = int(content["scans"]), sums.reshape(len(FIELDS), len(sites))
        for name, row, (kind, _, guess), *rest in content["model_errors"]:
            change = cls._change(kind, int(row), tuple(map(float, guess)))
            change.applied(net)  # fails on a row or a kind that there is not
            memory.corrections[name, row] = Correction(change, *rest)
        return memory
