"""The source papers' experiments. Each yields claims and figures from our own runs."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np


class Claim(NamedTuple):
    """`holds` is None if it cannot be tested here. `cause` is shown unless it holds."""

    where: str
    claim: str
    published: str
    ours: str
    holds: Any
    cause: str = ""


class Panel(NamedTuple):
    title: str
    x: str
    y: str
    lines: Mapping[str, tuple[Any, Any]]
    is_log: bool = False


class Figure(NamedTuple):
    panels: Sequence[Panel]


def joined(values: Iterable[Any], form: str = "") -> str:
    return ", ".join(
        format(value, form) if value == value and value is not None else "no answer"
        for value in values
    )


def counted(values: Iterable[Any], first: int = 0) -> tuple[range, list[Any]]:
    """A line over 0, 1, 2 and so on."""
    values = list(values)
    return range(first, first + len(values)), values


def mostly(truths: Any) -> bool:
    return bool(np.mean(truths) > 0.5)


def paired(before: Any, after: Any) -> tuple[np.ndarray, np.ndarray]:
    """Means over the last axis, the seeds, of those runs that ended on both sides."""
    before, after = np.asarray(before, float), np.asarray(after, float)
    both = np.isfinite(before + after)
    with np.errstate(invalid="ignore"):
        return tuple(np.where(both, v, 0).sum(-1) / both.sum(-1) for v in (before, after))  # type: ignore[return-value]


def _lost(before: Any, after: Any) -> str:
    ended = np.isfinite(np.add(before, after))
    return "" if ended.all() else f" ({(~ended).sum()} of {ended.size} pairs did not converge)"


def fewer(
    where: str, claim: str, published: str, before: Any, after: Any, cause: str = ""
) -> Claim:
    """Holds if the count falls in all, and for most cases. Rows are cases, and columns seeds."""
    was, now = paired(before, after)
    ours = f"{joined(was, '.0f')} to {joined(now, '.0f')}{_lost(before, after)}"
    holds = np.nansum(now) < np.nansum(was) and mostly((now < was)[np.isfinite(now)])
    return Claim(where, claim, published, ours, holds, cause)


def lower(
    where: str, claim: str, published: str, before: Any, after: Any, cause: str = ""
) -> Claim:
    """The same, shown as ratios."""
    was, now = paired(before, after)
    ours = joined(now / was, ".2f") + _lost(before, after)
    return fewer(where, claim, published, before, after, cause)._replace(ours=ours)


def spread(function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> dict[Any, Any]:
    """Each task's answer, from two processes."""
    tasks = list(tasks)
    with ProcessPoolExecutor(2, initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        return dict(zip(tasks, pool.map(function, *zip(*tasks, strict=True)), strict=True))
