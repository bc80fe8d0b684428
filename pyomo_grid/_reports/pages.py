"""`write_report`: a result as one self-contained page."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import InputError, hear, listening, warnings_of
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
    with listening(result):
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
        hear(*warnings_of(estimate))
    if not day:
        raise InputError(
            _WANTED + "; a series can be read only once" * isinstance(result, Iterable)
        )
    return day


def report_text(result: Any, name: str = "the model") -> str:
    from .contents import sections
    from .widgets import Data, Panel

    found = list(sections(result))
    panels = [
        s.model.parts if isinstance(s.model, Panel) else [s.model] * bool(s.model) for s in found
    ]
    parts = dict.fromkeys(part for panel in panels for part in panel if not isinstance(part, str))
    data = [part.script() for part in parts if isinstance(part, Data)]
    figures, bokeh = _drawn([part for part in parts if not isinstance(part, Data)])
    body = [
        markup.section(
            s.title, s.note, "".join(p if isinstance(p, str) else figures.get(p, "") for p in panel)
        )
        for s, panel in zip(found, panels, strict=True)
    ]
    warned = warnings_of(getattr(result, "network", None), result)
    verdict = verdicts.of(result, name).warned(len(warned))
    return markup.page(verdict, [markup.warnings(warned), *body, *data, markup.script(), bokeh])


def _drawn(models: list[Any]) -> tuple[dict[Any, str], str]:
    """The markup of each figure, and the scripts that draw them."""
    # Bokeh takes a second to load, which only a report should pay.
    from bokeh.document import Document
    from bokeh.embed import components
    from bokeh.models import CustomJS
    from bokeh.resources import Resources

    if not models:
        return {}, ""
    document = Document()
    with document.models.freeze():
        for model in models:
            document.add_root(model)
    if whole := next((model for model in models if model.name == "Network"), None):
        start = CustomJS(args={"whole": whole}, code="startMap(whole.document)")
        document.js_on_event("document_ready", start)
    script, made = components(models)
    library = Resources("inline", log_level="warn", components=["bokeh"]).render_js()
    figures = (f'<div class="figure">{figure}</div>' for figure in made)
    return dict(zip(models, figures, strict=True)), library + script
