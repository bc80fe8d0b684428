"""Timing, limits and tables."""

import multiprocessing
import os
import platform
import resource
from collections.abc import Callable, Iterable
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import perf_counter
from typing import Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = perf_counter()
    answer = work()
    return perf_counter() - start, answer


def median_of(
    repeats: int, measured: Callable[[], tuple[float, Any]], longest: float = 3
) -> tuple[float, Any]:
    """The run with the median time. Runs over `longest` seconds are not repeated."""
    runs = [measured()]
    while len(runs) < repeats and runs[0][0] < longest:
        runs.append(measured())
    return sorted(runs, key=lambda run: run[0])[len(runs) // 2]


def isolated(function: Callable[..., Any], *arguments: Any, limit: float) -> Any:
    """The function's answer from a new process, or None after `limit` seconds."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(limit)
        except multiprocessing.TimeoutError:
            return None


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not inherit the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def require(condition: bool, what: str) -> None:
    """A time counts only if its answer is right."""
    if not condition:
        raise AssertionError(f"wrong answer: {what}")


def markdown(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return f"{value:,}" if type(value) is int else str(value)

    header = list(header)
    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def machine(*packages: str) -> str:
    info = Path("/proc/cpuinfo")
    names = [x for x in info.read_text().splitlines() if "model name" in x] if info.exists() else []
    processor = names[0].split(":")[1].strip() if names else platform.machine()
    found = []
    for name in ("pyomo", "numpy", "scipy", "qdldl", "highspy", *packages):
        try:
            found.append(f"{name} {version(name)}")
        except PackageNotFoundError:
            continue
    software = ", ".join([f"Python {platform.python_version()}", *found])
    return f"{processor}, {os.cpu_count()} cores; {software}."


def fill(page: Path, name: str, text: str) -> None:
    """Replace what stands between a page's markers for `name`."""
    start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    before, rest = page.read_text().split(start)
    page.write_text(before + start + text + end + rest.split(end)[1])


def publish(name: str, text: str, page: Path | None) -> None:
    """Print a section, and write it into the page if there is one."""
    print(f"## {name}\n\n{text}", flush=True)
    if page:
        fill(page, name, text)
