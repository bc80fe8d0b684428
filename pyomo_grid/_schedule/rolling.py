"""A long horizon, solved as one window after another."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._progress import tracked
from .._readers.readings.form import microseconds
from .._readers.schedules.horizon import Horizon
from ..models._dc import DcProblem
from ..models._schedule.commitment import SLIGHT
from ..models._schedule.problem import ScheduleProblem, numbers_of
from ..solvers import Status
from ..solvers.arrays import Floats
from .course import Course, values_of
from .solving import Answer


def hours_in(name: str, duration: Any) -> float:
    """A bare number is hours."""
    try:
        hours = float(duration)
    except (TypeError, ValueError):
        hours = (microseconds(name, duration) or 0) / 3.6e9
    if not (hours > 0 or (hours == 0 and name == "lookahead")):
        raise InputError(f"{name} must be hours or a duration such as '24h', not {duration!r}")
    return hours


def windows(horizon: Horizon, window: float, lookahead: float) -> list[tuple[int, int, int]]:
    """For each, its first period, the end of those kept, and the end of those solved."""
    clock, found, first = horizon.clock, [], 0
    while first < (count := len(horizon.hours)):
        kept = min(max(int(clock.searchsorted(clock[first] + window - SLIGHT)), first + 1), count)
        end = min(int(clock.searchsorted(clock[kept] + lookahead - SLIGHT)), count)
        found.append((first, kept, end))
        first = kept
    return found


def rolled(
    horizon: Horizon,
    dc: DcProblem,
    spans: list[tuple[int, int, int]],
    solve: Callable[[ScheduleProblem], Answer],
) -> tuple[Course, Answer]:
    """Stops at a window that has no schedule; the course then ends with that window."""
    left, parts, iterations, worst = horizon, list[dict[str, Floats]](), 0, None
    after: list[pd.DataFrame] = []
    for first, kept, end in tracked(spans, "Windows", len(spans)) if len(spans) > 1 else spans:
        # A budget is spread evenly over the hours that remain.
        share = horizon.hours[first:end].sum() / horizon.hours[first:].sum()
        units = left.units.assign(energy=left.units["energy"] * share)
        problem = ScheduleProblem(left.during(slice(end - first), units=units), dc)
        answer = solve(problem)
        values, iterations = values_of(problem, answer), iterations + answer.iterations
        if worst is None or answer.status != Status.OPTIMAL:
            worst = answer
        count = (kept if answer.is_schedule else end) - first
        parts.append({name: part[:count] for name, part in values.items()})
        if (found := answer.after) is not None:
            after.append(found.assign(period=found["period"] + first)[found["period"] < count])
        if not answer.is_schedule:
            break
        left = _after(left, parts[-1], dc.net.base_mva)
    assert worst
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if len(spans) > 1:
        words = worst.words
        if not answer.is_schedule:
            words += f" in the window from {horizon.times[first]}"
            used = horizon.units["energy"] - left.units["energy"].where(np.isfinite, 0.0)
            budget = used.where(np.isfinite, 0.0) + units["energy"]
            horizon = horizon.during(slice(end), units=horizon.units.assign(energy=budget))
        worst = replace(worst, words=words, bound=-np.inf if answer.is_schedule else None)
    return Course(horizon, dc, numbers_of(horizon, dc), joined), replace(
        worst, iterations=iterations, after=pd.concat(after) if after else None
    )


def _after(horizon: Horizon, values: dict[str, Floats], base: float) -> Horizon:
    """The rest of the horizon, which starts as these periods end."""
    count, status = len(values["pg"]), horizon.unit("initial_status")
    hours = horizon.hours[:count]
    for length, is_on in zip(hours, values["on"] > 0, strict=True):
        status = np.where(is_on, np.maximum(status, 0.0) + length, np.minimum(status, 0.0) - length)
    outputs = values["pg"] * values["on"] * base
    energy = np.maximum(horizon.unit("energy") - hours @ outputs, 0.0)
    units = horizon.units.assign(initial=outputs[-1], initial_status=status, energy=energy)
    storage = horizon.storage.assign(initial=values["charge"][-1] * base)
    return horizon.during(slice(count, None), units=units, storage=storage, step_before=hours[-1])
