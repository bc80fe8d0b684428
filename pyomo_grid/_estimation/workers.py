"""Batches of scans on an executor."""

import os
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from itertools import islice
from typing import Any
from uuid import uuid4

from .._network.case import Network
from .result import Estimate
from .scans import BATCH, Padded, Series, failed
from .settings import Settings

_AHEAD = 2  # tasks in flight for each core
_worker = threading.local()
# A result with its tables unmade: arrays travel much faster than frames full of text.
_Fields = dict[str, Any]


def _run_batch(token: str, net: Network, settings: Settings, batch: list[Padded]) -> list[_Fields]:
    """On a worker, which keeps its model from one batch of a series to the next."""
    series = getattr(_worker, "series", None)
    if series is None or series.token != token:
        series = _worker.series = Series(net, settings, token)
    return [
        {k: v for k, v in vars(result).items() if v is not series.net}
        for result in series.run(batch)
    ]


def spread_over(
    executor: Executor, net: Network, settings: Settings, scans: Iterator[Padded]
) -> Iterator[Estimate]:
    token = uuid4().hex
    ahead = _AHEAD * max(getattr(executor, "_max_workers", 0), os.cpu_count() or 1)
    pending: deque[tuple[list[Padded], Future[list[_Fields]]]] = deque()

    def submit(batch: list[Padded]) -> Future[list[_Fields]]:
        try:
            return executor.submit(_run_batch, token, net, settings, batch)
        except Exception as error:  # a broken pool
            future: Future[list[_Fields]] = Future()
            future.set_exception(error)
            return future

    def collect(
        batch: list[Padded], future: Future[list[_Fields]], retry: bool = True
    ) -> list[Estimate]:
        try:
            return [Estimate._from_fields({"network": net} | fields) for fields in future.result()]
        except Exception as error:  # the worker was lost: try its scans once more, one by one
            if retry:
                return [collect([scan], submit([scan]), retry=False)[0] for scan in batch]
            return [failed(net, settings, batch[0][0], error)]

    try:
        while True:
            while len(pending) < ahead and (batch := list(islice(scans, BATCH))):
                pending.append((batch, submit(batch)))
            if not pending:
                return
            yield from collect(*pending.popleft())
    finally:
        for _, future in pending:
            future.cancel()
