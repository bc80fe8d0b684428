"""What the plots and the report draw of a schedule."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..solvers.arrays import Floats
from .result import Schedule

_COLORS = ["#2563a8", "#d98a00", "#23803f", "#7b3fb5", "#2aa1b3", "#a65e2e", "#d16ba5", "#8a9a2b"]
_OTHERS, _STORAGE, _SHED = "#9aa3ad", "#333b44", "#c62f2f"


class Band(NamedTuple):
    label: str
    color: str
    low: Floats
    high: Floats


def edges(plan: Schedule) -> Any:
    """Each period's start and end: on the first period's clock if there are dates, else hours."""
    horizon = plan._course.horizon
    hours, first = np.repeat(horizon.clock, 2)[1:-1], horizon.times[0]
    if isinstance(first, pd.Timestamp):
        return (first.tz_localize(None) + pd.to_timedelta(hours, "h")).to_numpy()
    return hours + (first / pd.Timedelta(hours=1) if isinstance(first, pd.Timedelta) else first)


def axis_label(plan: Schedule) -> str:
    first = plan._course.horizon.times[0]
    if not isinstance(first, pd.Timestamp):
        return "hour"
    return f"time ({first.tzname()})" if first.tz else "time"


def stepped(values: Any) -> Floats:
    """At the `edges`."""
    return np.repeat(np.asarray(values, float), 2)


def bands(plan: Schedule) -> list[Band]:
    """The largest generators, the others, storage and shed load. What is drawn lies below 0."""
    table, outputs = plan.generators, plan.outputs
    sizes = outputs.abs().sum()
    largest = sizes[sizes > 1e-6 * sizes.max()].nlargest(len(_COLORS)).index
    names = table["name"] if "name" in table else "generator " + table.index.to_series().astype(str)
    parts = [(names[k], color, outputs[k]) for k, color in zip(largest, _COLORS, strict=False)]
    parts.append(("other generators", _OTHERS, outputs.drop(columns=largest).sum(axis=1)))
    parts += [(k, color, plan.periods[k]) for k, color in (("storage", _STORAGE), ("shed", _SHED))]
    found, levels = [], np.zeros((2, 2 * len(outputs)))
    for label, color, values in parts:
        for level, side in zip(levels, (np.maximum, np.minimum), strict=True):
            if np.abs(part := side(stepped(values), 0.0)).max() > 1e-4:
                found.append(Band(str(label)[:32], color, level.copy(), level + part))
                level += part
    return found
