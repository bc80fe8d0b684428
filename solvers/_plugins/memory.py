"""Each model's last answer, for warm starts."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._algorithms.problem import Guess
from ..arrays import Floats, ranges
from .extract import Extraction
from .numbering import Layout

_Values = tuple[Layout, Floats]
_LAST: WeakKeyDictionary[Any, tuple[_Values, _Values]] = WeakKeyDictionary()


def remember(model: Any, extraction: Extraction, x: Floats, y: Floats) -> None:
    # Keyed by id, so nothing here keeps the model alive; a stale id only spoils a guess.
    _LAST[model] = (extraction.columns.layout(), x), (extraction.row_layout(), y)


def recall(model: Any, extraction: Extraction) -> Guess:
    """The last answer in today's columns and rows, or None."""
    if model not in _LAST:
        return None
    problem, (columns, rows) = extraction.problem, _LAST[model]
    return (
        _filled(problem.start.copy(), extraction.columns.layout(), *columns),
        _filled(np.zeros(problem.rows.count), extraction.row_layout(), *rows),
    )


def _filled(out: Floats, now: Layout, then: Layout, values: Floats) -> Floats:
    _, here, there = np.intersect1d(now.ids, then.ids, assume_unique=True, return_indices=True)
    same = now.sizes[here] == then.sizes[there]
    to, source = (
        ranges((np.cumsum(layout.sizes) - layout.sizes)[at[same]], layout.sizes[at[same]])
        for layout, at in ((now, here), (then, there))
    )
    out[to] = values[source]
    return out
