"""What a section shows: Bokeh's figures, and tables that `tables.js` draws from their data."""

import json
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from .sheets import Sheet

MOST_ROWS = 100_000


class Panel(NamedTuple):
    """Markup, Bokeh's models and `Data`, in their order on the page."""

    parts: Sequence[Any]


def as_script(name: str, value: Any) -> str:
    """Data for the page's scripts. Without a "<", no text can end the element."""
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False).replace("<", "\\u003c")
    return f'<script type="application/json" id="{escape(name)}">{text}</script>'


class Data:
    """One copy of a sheet in the page, as the texts that the terminal shows too."""

    def __init__(self, sheet: Sheet, most: int = MOST_ROWS) -> None:
        self.sheet, self.count, self.key = sheet, min(len(sheet), most), f"sheet-{id(self)}"

    def table(self) -> Panel:
        title = escape(self.sheet.title)
        return Panel([self, f'<div data-sheet="{self.key}" data-title="{title}"></div>'])

    def script(self) -> str:
        sheet, texts = self.sheet, self.sheet.texts(self.count)
        columns = [
            {"name": name, "heading": heading, "isNumber": sheet.is_number(name)} | _packed(cells)
            for name, (heading, cells) in zip(sheet.columns, texts.items(), strict=True)
        ]
        places = {
            name: sheet.frame[f"_{name}"][: self.count].tolist()
            for name in ("near", "far", "site")
            if f"_{name}" in sheet.frame
        }
        about = {"title": sheet.title, "count": self.count, "whole": len(sheet)}
        return as_script(self.key, about | places | {"columns": columns})


def _packed(cells: pd.Series) -> dict[str, Any]:
    """A column that repeats itself holds each text once."""
    codes, texts = pd.factorize(cells)
    if 2 * len(texts) > len(cells):
        return {"texts": cells.tolist()}
    return {"texts": texts.tolist(), "codes": codes.tolist()}
