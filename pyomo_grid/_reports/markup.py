"""HTML. All text passes through `escape` here, or reaches the page as Bokeh's data."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from . import tables, verdicts
from .sheets import Sheet
from .verdicts import Verdict

_NOTEBOOK_ROWS = 10
# Bokeh compiles its links between widgets at run time. Nothing may be fetched.
_POLICY = (
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline' 'unsafe-eval' blob:"
)
_TONES = {"good": "Sound.", "mixed": "Needs a look.", "poor": "Trouble."}
_SCRIPTS = "tables.js", "finder.js", "map.js", "page.js"


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def script() -> str:
    """It runs before Bokeh's, so the tables show at once."""
    code = "".join(map(_asset, _SCRIPTS))
    return f'<script>"use strict"; (() => {{\n{code}}})()</script>'


def warnings(messages: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(message)}</li>" for message in messages)
    return items and section("Warnings", "", f'<ul id="warnings">{items}</ul>')


def section(title: str, note: str, panel: str) -> str:
    """`panel` is markup."""
    note = note and f'<p class="note">{escape(note)}</p>'
    panel = panel and f'<div class="panel">{panel}</div>'
    return f"<section><h2>{escape(title)}</h2>{note}{panel}</section>\n"


def page(verdict: Verdict, body: Iterable[str]) -> str:
    """`body` is markup. The verdict stands before it, and so shows before any script has run."""
    figures = "".join(
        f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in verdict.figures.items()
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<link rel="icon" href="data:,">'
        f"<title>{escape(verdict.title)}</title><style>{_asset('page.css')}</style></head>\n"
        f"<body><main><h1>{escape(verdict.title)}</h1>"
        f'<p class="verdict {verdict.tone}"><b>{_TONES[verdict.tone]}</b> '
        f"{escape(verdict.sentence)}</p><dl>{figures}</dl>\n"
        "<noscript>The diagram and the tables need JavaScript.</noscript>"
        f"{''.join(body)}</main></body></html>\n"
    )


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _table(sheet: Sheet) -> str:
    texts = sheet.texts(_NOTEBOOK_ROWS)
    body = "".join(_row("td", cells) for cells in texts.itertuples(index=False))
    return (
        f"<p><b>{escape(sheet.caption(_NOTEBOOK_ROWS))}</b></p>"
        f"<table><thead>{_row('th', texts.columns)}</thead><tbody>{body}</tbody></table>"
    )


def notebook_summary(result: Any) -> str:
    """The classes keep a notebook from reading dollar signs as mathematics."""
    verdict = verdicts.of(result)
    figures = "".join(_row("td", pair) for pair in verdict.figures.items())
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(verdict.title)}</b><br>'
        f"{escape(verdict.sentence)}</p><table>{figures}</table>"
        f"{''.join(map(_table, tables.findings(result)))}</div>"
    )
