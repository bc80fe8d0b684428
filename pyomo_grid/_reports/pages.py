"""`write_report`: a result as one self-contained page."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import InputError
from .._estimation.result import Estimate
from .._network.results.result import Result
from .._readers.io.drafts import write_files
from .._readers.io.files import PathLike
from .._schedule.result import Schedule
from .._studies.contingencies import ContingencyAnalysis
from . import markup, verdicts
from .series import Day

_WANTED = (
    "a report needs the result of estimate, estimate_many, dispatch, schedule, power_flow, "
    "contingency_analysis or compare"
)


def write_report(
    result: Result | Schedule | ContingencyAnalysis | Iterable[Estimate] | pd.DataFrame,
    path: PathLike,
    *,
    name: str = "the model",
) -> None:
    """Write one self-contained HTML page. `name` titles the table of `compare`."""
    write_files({Path(path): report_text(_subject(result), name)})


def _subject(result: Any) -> Any:
    is_table = isinstance(result, pd.DataFrame)
    if isinstance(result, Result | Schedule | ContingencyAnalysis) or (
        is_table and "solver_seconds" in result
    ):
        return result
    day = None
    for estimate in result if isinstance(result, Iterable) else ():
        if not isinstance(estimate, Estimate):
            raise InputError(_WANTED)
        day = day or Day(estimate.network)
        day.add(estimate)
    if not day:
        raise InputError(
            _WANTED + "; a series can be read only once" * isinstance(result, Iterable)
        )
    return day


def report_text(result: Any, name: str = "the model") -> str:
    # Bokeh takes a second to load, which only a report should pay.
    from bokeh.embed import components
    from bokeh.resources import Resources

    from .contents import sections

    found = list(sections(result))
    script, panels = "", iter(())
    if models := [section.model for section in found if section.model]:
        library = Resources(
            "inline", log_level="warn", components=["bokeh", "bokeh-widgets", "bokeh-tables"]
        )
        script, made = components(models)
        script, panels = library.render_js() + script, iter(made)
    body = [markup.section(s.title, s.note, next(panels) if s.model else "") for s in found]
    return markup.page(verdicts.of(result, name), [*body, script])
