"""Each model's last answer, for warm starts."""

from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._algorithms.problem import Guess
from ..arrays import Floats
from .extract import Extraction

_Values = dict[int, Floats]
_LAST: WeakKeyDictionary[Any, tuple[_Values, _Values]] = WeakKeyDictionary()


def remember(model: Any, extraction: Extraction, x: Floats, y: Floats) -> None:
    # Keyed by id, so nothing here keeps the model alive; a stale id only spoils a guess.
    _LAST[model] = (
        {id(owner): x[span] for owner, span in extraction.columns.spans()},
        {id(owner): y[span] for owner, span in extraction.row_spans()},
    )


def recall(model: Any, extraction: Extraction) -> Guess:
    """The last answer in today's columns and rows, or None."""
    if model not in _LAST:
        return None
    problem, (columns, rows) = extraction.problem, _LAST[model]
    return (
        _filled(problem.start.copy(), extraction.columns.spans(), columns),
        _filled(np.zeros(problem.rows.count), extraction.row_spans(), rows),
    )


def _filled(out: Floats, spans: Iterable[tuple[Any, slice]], known: _Values) -> Floats:
    for owner, span in spans:
        values = known.get(id(owner))
        if values is not None and len(values) == span.stop - span.start:
            out[span] = values
    return out
