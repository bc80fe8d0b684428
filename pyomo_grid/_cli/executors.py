"""The executors behind --jobs and --scheduler."""

import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import get_context, parent_process
from typing import Any

from .._errors import InputError, missing_extra


def _serve_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it even if that is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


class _Processes(Executor):
    """A pool that is started anew when it has lost a worker, which breaks Python's for good."""

    def __init__(self, count: int) -> None:
        self._start = partial(ProcessPoolExecutor, count, get_context("spawn"), _serve_parent)
        self._pool, self._max_workers = self._start(), count

    def submit(self, function: Any, /, *arguments: Any, **named: Any) -> Future[Any]:
        try:
            return self._pool.submit(function, *arguments, **named)
        except BrokenExecutor:
            self._pool.shutdown(wait=False)
            self._pool = self._start()
            return self._pool.submit(function, *arguments, **named)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait, cancel_futures=cancel_futures)

    def __exit__(self, kind: Any, *_: Any) -> None:
        """After an error or a signal, nobody wants the batches in progress."""
        for process in list((self._pool._processes or {}).values()) if kind else ():
            process.terminate()
        self.shutdown()


@contextmanager
def chosen_executor(jobs: int, scheduler: str | None) -> Iterator[Any]:
    if scheduler and jobs > 1:
        raise InputError("use --jobs or --scheduler, not both")
    with ExitStack() as stack:
        if scheduler:
            yield stack.enter_context(_dask_client(scheduler))
        else:
            yield stack.enter_context(_Processes(jobs)) if jobs > 1 else None


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "dask") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}") from None
