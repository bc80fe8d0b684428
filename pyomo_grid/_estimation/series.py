"""A series of scans, in this process or on any executor."""

import os
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from dataclasses import fields, replace
from itertools import islice
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from .._network.case import Network
from .._network.errors import InputError, choose
from .._network.measurements import Measurements
from .._network.physics import Physics
from .._network.results import state_fields
from .._readers.cases import CaseLike, read_case
from .._readers.readings import read_measurements, read_scans
from .._solving import user_errors
from ..solvers._linalg.arrays import Ints
from .estimator import Estimator
from .islands import estimate_islands
from .refinement import run_estimator
from .result import Estimate
from .settings import Settings

Scan = tuple[Any, Measurements | Exception]
_BATCH = 8  # consecutive scans in one task
_AHEAD = 2  # tasks in flight for each core
_worker = threading.local()


def estimate_many(
    net: CaseLike, scans: Any, executor: Executor | None = None, **arguments: Any
) -> Iterator[Estimate]:
    """Yield an estimate for each scan, in order, with the scan's label in `scan`.

    `scans` is a file or DataFrame with a `scan` or `time` column, a mapping from labels to
    readings, or an iterable of readings or of (label, readings). A scan that fails gives an
    estimate with `converged` False and the cause in `status`. `arguments` are `estimate`'s.
    """
    for name in arguments:
        choose("an argument of estimate_many", name, (field.name for field in fields(Settings)))
    network, settings = read_case(net), Settings(**arguments)
    with user_errors():
        settings.runner(has_limits=False).check_options()
    labelled = _labelled(scans, network)
    if executor is None:
        return map(_Series(network, settings).estimate, labelled)
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    return _spread_over(executor, network, settings, labelled)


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


class _Series:
    """Keeps every meter seen so far in the model, without weight while it is silent."""

    def __init__(self, net: Network, settings: Settings) -> None:
        self.net, self.settings, self.token = net, settings, ""
        self._estimator = Estimator(net, settings)
        self._known: Measurements | None = None
        self.last: Estimate | None = None

    def estimate(self, scan: Scan) -> Estimate:
        label, table = scan
        try:
            if isinstance(table, Exception):
                raise table
            return replace(self._estimate(table), scan=label)
        except Exception as error:  # one scan's failure must not cost the others
            return _failed(self.net, self.settings, label, error)

    def _estimate(self, table: Measurements) -> Estimate:
        if self.settings.islands:
            return estimate_islands(self.net, table, self.settings)
        padded, places = self._padded(table[table._sites(self.net) >= 0])
        result = run_estimator(self._estimator, padded, self.last or self.settings.start)
        if self.last and not result.converged:
            result = run_estimator(self._estimator, padded, self.settings.start)
        self.last = result if result.converged else None
        listed = padded._listed()
        order = (np.cumsum(listed) - 1)[places[listed[places]]]
        return (
            result
            if (np.diff(order) > 0).all()
            else replace(result, measurements=result.measurements.iloc[order])
        )

    def _padded(self, table: Measurements) -> tuple[Measurements, Ints]:
        """The scan in the known meters' order, and where each of its readings went."""
        known = table[:0] if self._known is None else self._known
        places = pd.Index(_keys(known)).get_indexer(_keys(table))
        places[places < 0] = len(known) + np.arange((places < 0).sum())
        silent = replace(
            known,
            value=known.value * np.nan,
            lower=np.full(len(known), -np.inf),
            upper=np.full(len(known), np.inf),
        )
        source = np.arange(max(len(known), places.max(initial=-1) + 1))
        source[places] = len(known) + np.arange(len(table))
        self._known = (silent + table)[source]
        return self._known, places


def _keys(table: Measurements) -> Ints:
    """A number for each meter: its site and kind, and its rank among the meters that share them."""
    site = (table.element.astype(np.int64) * 2 + table.at_to) * 16 + table.kind
    order = np.argsort(site, kind="stable")
    rank = np.empty(len(site), np.int64)
    rank[order] = np.arange(len(site)) - site[order].searchsorted(site[order])
    return site * (1 << 20) + rank


def _failed(net: Network, settings: Settings, label: Any, error: BaseException) -> Estimate:
    physics = Physics(net._grid)
    nothing = np.full(physics.size, np.nan)
    columns = {name: np.zeros(0) for name in ("value", "sigma", "estimate", "residual")}
    return Estimate(
        converged=False,
        status=str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}",
        iterations=0,
        objective=np.nan,
        measurements=pd.DataFrame(columns | {"bad": np.zeros(0, bool)}).rename_axis("id"),
        limits=pd.DataFrame().rename_axis("id"),
        method=settings.method,
        solver="",
        factorizations=0,
        seconds=0.0,
        factorizer_seconds=0.0,
        history=(),
        scan=label,
        **state_fields(net, physics, nothing, nothing[: physics.n]),
    )


def _run_batch(token: str, net: Network, settings: Settings, batch: list[Scan]) -> list[Estimate]:
    """On a worker, which keeps its model from one batch of a series to the next."""
    series = getattr(_worker, "series", None)
    if series is None or series.token != token:
        series = _worker.series = _Series(net, settings)
        series.token = token
    series.last = None  # whichever batch came before is not this one's neighbour
    return [series.estimate(scan) for scan in batch]


def _spread_over(
    executor: Executor, net: Network, settings: Settings, scans: Iterator[Scan]
) -> Iterator[Estimate]:
    token, ahead = (
        uuid4().hex,
        _AHEAD * max(getattr(executor, "_max_workers", 0), os.cpu_count() or 1),
    )
    pending: deque[tuple[list[Scan], Future[list[Estimate]]]] = deque()

    def submit(batch: list[Scan]) -> Future[list[Estimate]]:
        try:
            return executor.submit(_run_batch, token, net, settings, batch)
        except Exception as error:  # a broken pool
            future: Future[list[Estimate]] = Future()
            future.set_exception(error)
            return future

    def collect(
        batch: list[Scan], future: Future[list[Estimate]], retry: bool = True
    ) -> list[Estimate]:
        try:
            return [replace(result, network=net) for result in future.result()]
        except Exception as error:  # the worker was lost: try its scans once more, one by one
            if retry:
                return [collect([scan], submit([scan]), retry=False)[0] for scan in batch]
            return [_failed(net, settings, batch[0][0], error)]

    try:
        while True:
            while len(pending) < ahead and (batch := list(islice(scans, _BATCH))):
                pending.append((batch, submit(batch)))
            if not pending:
                return
            yield from collect(*pending.popleft())
    finally:
        for _, future in pending:
            future.cancel()
