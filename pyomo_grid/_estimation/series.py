"""`estimate_many`, the entry point for a series of scans."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import pandas as pd

from .._errors import InputError, keeps_warnings
from .._network.tables.case import Network
from .._parallel import Work, checked_executor, in_batches
from .._readers.cases import CaseLike, read_case
from .._readers.readings.api import read_measurements, read_scans
from .estimator import Estimator
from .result import Estimate
from .scans import Padded, Scan, estimates, failed, padded, remembering
from .settings import Settings

# Consecutive scans in one task. A stretch that is tracked is longer, since its first scan is cold.
_BATCH, _STRETCH = 16, 48


@keeps_warnings
def estimate_many(
    net: CaseLike,
    scans: Any,
    executor: Executor | None = None,
    *,
    track: bool = False,
    **arguments: Any,
) -> Iterator[Estimate]:
    """Yield an estimate for each scan, in order, with the scan's label in `scan`.

    `scans` is a file or DataFrame with a `scan` or `time` column, a mapping from labels to
    readings, or an iterable of readings or of (label, readings). A scan that fails gives an
    estimate with `converged` False and the cause in `status`. `arguments` are `estimate`'s.
    With `track`, each scan learns from those before it, and the method is "robust" by default.
    """
    executor, network = checked_executor(executor), read_case(net)
    settings = Settings.of("estimate_many", **({"method": "robust"} if track else {}) | arguments)
    live = Estimator._of(network, settings, track)  # a wrong argument fails now, not in every scan
    labelled = padded(_labelled(scans, network), network)
    size = (_STRETCH if executor else sys.maxsize) if track else _BATCH
    labelled = remembering(labelled, size) if settings.pseudo or (track and executor) else labelled
    if executor is None:
        return estimates(live, size, labelled)

    def lost(scan: Padded, error: Exception) -> dict[str, Any]:
        return vars(failed(network, settings, scan.label, error))

    found = in_batches(
        executor, partial(_work, network, settings, track, size), labelled, size, lost
    )
    kind = live._modelling.result_type
    return (kind._from_fields({"network": network} | fields) for fields in found)


def _work(net: Network, settings: Settings, track: bool, size: int) -> Work:
    """Results go with their tables unmade: arrays travel much faster than frames full of text."""
    live = Estimator._of(net, settings, track)
    return lambda batch: [
        {k: v for k, v in vars(result).items() if v is not net}
        for result in estimates(live, size, batch)
    ]


def _labelled(scans: Any, net: Network) -> Iterator[Scan]:
    if isinstance(scans, str | os.PathLike | pd.DataFrame):
        return read_scans(scans, net)
    if not isinstance(scans, Iterable):
        raise InputError("scans must be a file, a DataFrame, a mapping or an iterable of readings")

    def read(number: int, item: Any) -> Scan:
        label, source = item if isinstance(item, tuple) else (number, item)
        try:
            return label, source if isinstance(source, Exception) else read_measurements(
                source, net
            )
        except InputError as error:
            return label, error

    return (
        read(*pair) for pair in enumerate(scans.items() if isinstance(scans, Mapping) else scans)
    )
