"""`estimate_many`, the entry point for a series of scans."""

import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any

import pandas as pd

from .._network.case import Network
from .._network.errors import InputError, choose
from .._network.unknowns import Unknowns
from .._parallel import checked_executor
from .._readers.cases import CaseLike, read_case
from .._readers.readings import read_measurements, read_scans
from .result import Estimate
from .scans import Scan, Series, padded, remembering
from .settings import Settings
from .workers import spread_over


def estimate_many(
    net: CaseLike, scans: Any, executor: Executor | None = None, **arguments: Any
) -> Iterator[Estimate]:
    """Yield an estimate for each scan, in order, with the scan's label in `scan`.

    `scans` is a file or DataFrame with a `scan` or `time` column, a mapping from labels to
    readings, or an iterable of readings or of (label, readings). A scan that fails gives an
    estimate with `converged` False and the cause in `status`. `arguments` are `estimate`'s.
    """
    executor = checked_executor(executor)
    for name in arguments:
        choose("an argument of estimate_many", name, (field.name for field in fields(Settings)))
    network, settings = read_case(net), Settings(**arguments)
    settings.runner(has_limits=False)  # a wrong solver or option fails now, not in every scan
    Unknowns.of(network, settings.unknowns)
    labelled = padded(_labelled(scans, network), network)
    labelled = remembering(labelled) if settings.pseudo else labelled
    if executor is None:
        return Series(network, settings).run(labelled)
    return spread_over(executor, network, settings, labelled)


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
