"""HTML. All text passes through `escape` here, or reaches the page as Bokeh's data."""

from collections.abc import Iterable
from html import escape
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
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c242c; background: #f6f7f9; margin: 0 }
main { max-width: 1240px; margin: auto; padding: 24px 20px 60px }
h1 { font-size: 1.5em; margin: 0 0 12px; overflow-wrap: anywhere }
h2 { font-size: 1.1em; margin: 26px 0 8px }
.verdict { font-size: 1.15em; padding: 14px 18px; border-radius: 6px; margin: 0 }
.good { background: #e4f3e8; border-left: 5px solid #23803f }
.mixed { background: #fdf3dc; border-left: 5px solid #d98a00 }
.poor { background: #fbe9e7; border-left: 5px solid #c62f2f }
dl { display: flex; flex-wrap: wrap; gap: 10px; margin: 14px 0 }
dl div, .panel { background: white; border: 1px solid #dfe3e8; border-radius: 6px }
dl div { padding: 8px 14px }
.panel { padding: 8px }
dt, .note { color: #5a6570; font-size: .85em }
.note { margin: 0 0 8px }
dd { margin: 0; font-weight: 600 }
"""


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
    tone = "poor" if not verdict.good else "mixed" if verdict.has_findings else "good"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<link rel="icon" href="data:,">'
        f"<title>{escape(verdict.title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><main><h1>{escape(verdict.title)}</h1>"
        f'<p class="verdict {tone}">{escape(verdict.sentence)}</p><dl>{figures}</dl>\n'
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
