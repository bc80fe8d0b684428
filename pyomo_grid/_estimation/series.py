"""A series of scans, in this process or on any executor."""

import os
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from dataclasses import fields, replace
from itertools import islice
from typing import Any, NamedTuple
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
from ..solvers._linalg.arrays import Ints
from .estimator import Estimator
from .islands import estimate_islands
from .refinement import run_estimator
from .result import Estimate
from .settings import Settings

Scan = tuple[Any, Measurements | Exception]
_BATCH = 16  # consecutive scans in one task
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
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}")
    for name in arguments:
        choose("an argument of estimate_many", name, (field.name for field in fields(Settings)))
    network, settings = read_case(net), Settings(**arguments)
    settings.runner(has_limits=False)  # a wrong solver or option fails now, not in every scan
    labelled = _padded(_labelled(scans, network), network)
    if executor is None:
        return _Series(network, settings).run(labelled)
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


class _Padded(NamedTuple):
    """A scan among all meters seen so far, and where each of its readings went."""

    label: Any
    table: Measurements | Exception
    places: Ints


def _padded(scans: Iterator[Scan], net: Network) -> Iterator[_Padded]:
    """Silent meters stay in the table without a value, so that the model keeps its shape."""
    known = Measurements._of([], np.zeros(0, int), np.zeros(0, int))
    index = pd.Index(_keys(known))
    for label, table in scans:
        try:
            if isinstance(table, Exception):
                raise table
            table = table[table._sites(net) >= 0]
        except InputError as error:
            yield _Padded(label, error, np.zeros(0, int))
            continue
        places = index.get_indexer(_keys(table))
        fresh = places < 0
        places[fresh] = len(known) + np.arange(fresh.sum())
        far = np.full(len(known), np.inf)
        source = np.arange(len(known) + fresh.sum())
        source[places] = len(known) + np.arange(len(table))
        known = (replace(known, value=far * np.nan, lower=-far, upper=far) + table)[source]
        index = pd.Index(_keys(known)) if fresh.any() else index
        yield _Padded(label, known, places)


class _Series:
    def __init__(self, net: Network, settings: Settings, token: str = "") -> None:
        self.net, self.settings, self.token = net, settings, token
        self._estimator = Estimator(net, settings)
        self._last: Estimate | None = None

    def run(self, scans: Iterable[_Padded]) -> Iterator[Estimate]:
        for count, (label, table, places) in enumerate(scans):
            # Where the optimum is not unique the start decides, so every executor restarts alike.
            self._last = self._last if count % _BATCH else None
            try:
                if isinstance(table, Exception):
                    raise table
                result = replace(self._estimate(table, places), scan=label)
            except Exception as error:  # one scan's failure must not cost the others
                result = _failed(self.net, self.settings, label, error)
            yield result

    def _estimate(self, table: Measurements, places: Ints) -> Estimate:
        if self.settings.islands:
            return estimate_islands(self.net, table[places], self.settings)
        result = run_estimator(self._estimator, table, self._last or self.settings.start)
        if self._last and not result.converged:
            result = run_estimator(self._estimator, table, self.settings.start)
        self._last = result if result.converged else None
        listed = table._listed()
        order = (np.cumsum(listed) - 1)[places[listed[places]]]
        if (np.diff(order) > 0).all():
            return result
        return replace(result, measurements=result.measurements.iloc[order])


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


def _run_batch(
    token: str, net: Network, settings: Settings, batch: list[_Padded]
) -> list[Estimate]:
    """On a worker, which keeps its model from one batch of a series to the next."""
    series = getattr(_worker, "series", None)
    if series is None or series.token != token:
        series = _worker.series = _Series(net, settings, token)
    return list(series.run(batch))


def _spread_over(
    executor: Executor, net: Network, settings: Settings, scans: Iterator[_Padded]
) -> Iterator[Estimate]:
    token, ahead = (
        uuid4().hex,
        _AHEAD * max(getattr(executor, "_max_workers", 0), os.cpu_count() or 1),
    )
    pending: deque[tuple[list[_Padded], Future[list[Estimate]]]] = deque()

    def submit(batch: list[_Padded]) -> Future[list[Estimate]]:
        try:
            return executor.submit(_run_batch, token, net, settings, batch)
        except Exception as error:  # a broken pool
            future: Future[list[Estimate]] = Future()
            future.set_exception(error)
            return future

    def collect(
        batch: list[_Padded], future: Future[list[Estimate]], retry: bool = True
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
