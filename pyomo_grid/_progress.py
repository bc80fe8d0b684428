"""Progress on standard error, on a terminal only."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


@contextmanager
def working(title: str, total: int | None = None) -> Iterator[Any]:
    """Shows a bar while the block runs, and gives a function that advances it."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    count = "" if total == 0 else "{task.completed:.0f}" + (f"/{total}" if total else "")
    columns = TextColumn(title, markup=False), BarColumn(), TextColumn(count), TimeElapsedColumn()
    console = Console(file=sys.stderr)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(title, total=total or None)
        yield lambda: progress.advance(task)


def tracked(items: Iterable[T], title: str, total: int | None = None) -> Iterator[T]:
    with working(title, total) as advance:
        for item in items:
            yield item
            advance()
