"""Batches of work on a user's executor."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from time import monotonic
from typing import Any
from uuid import uuid4

from ._errors import InputError

_AHEAD = 2  # tasks in flight for each worker
_RECOUNT = 1.0  # seconds after which a cluster may have grown
_MOST_THREADS = 8
_worker = threading.local()
Work = Callable[[list[Any]], list[Any]]


def checked_executor(executor: Any) -> Executor | None:
    """A Dask client becomes its executor."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}")
    return executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor


def _workers(executor: Executor) -> int:
    """How many tasks it runs at once. Where it does not tell, as many as this machine has cores."""
    count = getattr(executor, "_max_workers", 0)
    client: Any = getattr(executor, "_client", None)
    if hasattr(client, "nthreads"):
        with suppress(OSError, RuntimeError):  # a lost scheduler fails the tasks themselves
            count = sum(client.nthreads().values())
    return max(count, os.cpu_count() or 1)


def in_threads(work: Work, items: list[Any], size: int = 64) -> Iterator[Any]:
    """For work that spends its time in NumPy and the kernels, which let other threads run."""
    batches = [items[first : first + size] for first in range(0, len(items), size)]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        for results in pool.map(work, batches):
            yield from results


def _run(token: str, set_up: Callable[[], Work], batch: list[Any]) -> list[Any]:
    """On a worker, which keeps what it has set up from one batch of a job to the next."""
    if getattr(_worker, "token", None) != token:
        _worker.work, _worker.token = set_up(), token
    return _worker.work(batch)


def in_batches(
    executor: Executor,
    set_up: Callable[[], Work],
    items: Iterator[Any],
    size: int,
    failed: Callable[[Any, Exception], Any],
) -> Iterator[Any]:
    """The result for each item, in order. An item whose worker is lost twice has `failed`."""
    token = uuid4().hex
    ahead, asked = 0, -math.inf
    pending: deque[tuple[list[Any], Future[list[Any]]]] = deque()

    def submit(batch: list[Any]) -> Future[list[Any]]:
        try:
            return executor.submit(_run, token, set_up, batch)
        except Exception as error:  # a broken pool
            future: Future[list[Any]] = Future()
            future.set_exception(error)
            return future

    def collect(batch: list[Any], future: Future[list[Any]], retry: bool = True) -> list[Any]:
        try:
            return future.result()
        except Exception as error:  # the worker was lost: try its items once more, one by one
            if retry:
                return [collect([item], submit([item]), retry=False)[0] for item in batch]
            return [failed(batch[0], error)]

    try:
        while True:
            if monotonic() - asked > _RECOUNT:
                ahead, asked = _AHEAD * _workers(executor), monotonic()
            while len(pending) < ahead and (batch := list(islice(items, size))):
                pending.append((batch, submit(batch)))
            if not pending:
                return
            yield from collect(*pending.popleft())
    finally:
        for _, future in pending:
            future.cancel()
