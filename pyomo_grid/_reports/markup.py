"""HTML fragments. All text passes through `escape` here, and nowhere else is markup made."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import pandas as pd

from .._network.errors import missing_extra
from .verdicts import Verdict

MOST_ROWS = 300
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c242c; background: #f6f7f9; margin: 0 }
main { max-width: 1120px; margin: auto; padding: 24px 20px 60px }
h1 { font-size: 1.5em; margin: 0 0 12px; overflow-wrap: anywhere }
h2, summary { font-size: 1.1em; font-weight: 600; margin: 26px 0 8px }
summary { cursor: pointer; margin-top: 14px }
.verdict { font-size: 1.15em; padding: 14px 18px; border-radius: 6px; margin: 0 }
.good { background: #e4f3e8; border-left: 5px solid #23803f }
.poor { background: #fbe9e7; border-left: 5px solid #c62f2f }
dl { display: flex; flex-wrap: wrap; gap: 10px; margin: 14px 0 }
dl div, figure, .table { background: white; border: 1px solid #dfe3e8; border-radius: 6px }
dl div { padding: 8px 14px }
dt, .note { color: #5a6570; font-size: .85em }
dd { margin: 0; font-weight: 600 }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr));
  gap: 14px; margin-top: 22px }
figure { margin: 0; padding: 8px; max-width: 720px }
img { width: 100%; display: block }
.table { overflow: auto; max-height: 700px }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: 4px 12px; text-align: left; border-bottom: 1px solid #edf0f3 }
th { position: sticky; top: 0; background: #eef1f5 }
.number { text-align: right; white-space: nowrap }
"""


def cell_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else ""
    return f"{value + 0.0:.7g}" if pd.api.types.is_float(value) else str(value)


def table(title: str, frame: pd.DataFrame, folded: bool = False) -> str:
    """Nothing, for an empty table."""
    if frame.empty:
        return ""
    shown = frame.head(MOST_ROWS)
    shown = shown if frame.index.name == "row" else shown.reset_index()
    numeric = pd.api.types.is_numeric_dtype
    kinds = [
        ' class="number"' if numeric(t) and not pd.api.types.is_bool_dtype(t) else ""
        for t in shown.dtypes
    ]

    def row(tag: str, cells: Iterable[Any]) -> str:
        parts = (
            f"<{tag}{kind}>{escape(cell_text(cell))}</{tag}>"
            for kind, cell in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>\n"

    head = row("th", (str(name).replace("_", " ") for name in shown.columns))
    body = "".join(row("td", cells) for cells in shown.itertuples(index=False))
    note = (
        f'<p class="note">The first {MOST_ROWS} of {len(frame):,} rows.</p>'
        if len(frame) > MOST_ROWS
        else ""
    )
    content = (
        f'<div class="table"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>{note}'
    )
    if folded:
        return f"<details><summary>{escape(title)}</summary>{content}</details>"
    return f"<h2>{escape(title)}</h2>{content}"


def require_matplotlib() -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("a report", "plot") from None
    return Figure


def figures(subject: Any, draws: Iterable[Callable[[Any, Any], Any]], height: float = 3.6) -> str:
    """Each plot as an image of its own, so that nothing in it can act on the page."""
    parts = []
    for draw in draws:
        figure = require_matplotlib()(figsize=(6.2, height), layout="constrained")
        image = io.BytesIO()
        title = draw(subject, figure.subplots()).get_title(loc="left")
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
        data = base64.b64encode(image.getvalue()).decode()
        parts.append(
            f'<figure><img alt="{escape(title)}" src="data:image/svg+xml;base64,{data}"></figure>'
        )
    return f'<div class="plots">{"".join(parts)}</div>'


def page(verdict: Verdict, sections: Iterable[str]) -> str:
    figures = "".join(
        f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in verdict.figures.items()
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(verdict.title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><main><h1>{escape(verdict.title)}</h1>"
        f'<p class="verdict {"good" if verdict.good else "poor"}">{escape(verdict.sentence)}</p>'
        f"<dl>{figures}</dl>\n{''.join(sections)}</main></body></html>\n"
    )
