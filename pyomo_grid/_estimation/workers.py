"""Batches of scans on an executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any

from .._network.case import Network
from .._parallel import Work, in_batches
from .result import Estimate
from .scans import BATCH, Padded, Series, failed
from .settings import Settings


def _series_work(net: Network, settings: Settings) -> Work:
    """Results go with their tables unmade: arrays travel much faster than frames full of text."""
    series = Series(net, settings)
    return lambda batch: [
        {k: v for k, v in vars(result).items() if v is not net} for result in series.run(batch)
    ]


def spread_over(
    executor: Executor, net: Network, settings: Settings, scans: Iterator[Padded]
) -> Iterator[Estimate]:
    def lost(scan: Padded, error: Exception) -> dict[str, Any]:
        return vars(failed(net, settings, scan.label, error))

    for fields in in_batches(executor, partial(_series_work, net, settings), scans, BATCH, lost):
        yield Estimate._from_fields({"network": net} | fields)
