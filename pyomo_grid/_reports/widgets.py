"""A sheet as Bokeh's data, its sortable table, and its tooltip."""

from typing import Any

import numpy as np
from bokeh.models import (
    CDSView,
    ColumnDataSource,
    DataTable,
    HoverTool,
    NumberFormatter,
    StringFormatter,
    TableColumn,
)

from .sheets import LARGEST_FIXED, Sheet, cell_text

MOST_ROWS = 100_000
_ROW, _SHOWN, _LETTER = 26, 12, 7  # pixels, rows without scrolling, pixels
_STYLE = (
    ".slick-header-column { font-weight: 600 } .slick-cell { font-variant-numeric: tabular-nums }"
)


class Data:
    """One copy of a sheet in the page, which tables and glyphs share. Its fields are c0, c1..."""

    def __init__(self, sheet: Sheet, most: int = MOST_ROWS) -> None:
        self.sheet, self.count = sheet, min(len(sheet), most)
        self.fields = {name: f"c{k}" for k, name in enumerate(sheet.columns)}
        self.source = ColumnDataSource({f: self._values(name) for name, f in self.fields.items()})

    def _values(self, name: str) -> Any:
        column = self.sheet.frame[name][: self.count]
        if not self.sheet.is_number(name):
            return [v if isinstance(v, str) else cell_text(v) for v in column.tolist()]
        values, decimals = column.to_numpy(float, na_value=np.nan), self.sheet.decimals(name)
        if decimals is None:
            return values
        scale = 10.0 ** decimals[: self.count]
        is_usual = np.abs(values) < LARGEST_FIXED
        return np.where(
            is_usual, np.round(np.where(is_usual, values, 0) * scale) / scale + 0.0, values
        )

    def _format(self, name: str) -> str | None:
        """A Numbro pattern, or None for JavaScript's own digits."""
        decimals = self.sheet.decimals(name)
        if decimals is None or (self.sheet.frame[name].abs() >= LARGEST_FIXED).any():
            return None
        least, most = decimals.min(initial=8), decimals.max(initial=1)
        return "0,0." + ("0" * most if least == most else f"[{'0' * most}]")

    def _column(self, name: str) -> TableColumn:
        style: dict[str, Any] = {"nan_format": "", "null_format": ""}
        style |= {"text_align": "right"} if self.sheet.is_number(name) else {}
        pattern, heading = self._format(name), self.sheet.heading(name)
        values = self.source.data[self.fields[name]]
        letters = 9 if self.sheet.is_number(name) else max(map(len, values), default=0)
        return TableColumn(
            field=self.fields[name],
            title=heading,
            formatter=NumberFormatter(format=pattern, **style)
            if pattern
            else StringFormatter(**style),
            width=_LETTER * max(min(letters, 60), len(heading) + 2) + 20,
        )

    def table(self, view: CDSView | None = None, rows: int = _SHOWN) -> DataTable:
        right = "".join(
            f" .slick-header-column:nth-of-type({k}) > :first-child {{ float: right }}"
            for k, name in enumerate(self.fields, 1)
            if self.sheet.is_number(name)
        )
        return DataTable(
            source=self.source,
            view=view or CDSView(),
            columns=[self._column(name) for name in self.fields],
            index_position=None,
            reorderable=False,
            row_height=_ROW,
            height=_ROW * min(self.count, rows) + 34,
            sizing_mode="stretch_width",
            stylesheets=[_STYLE + right],
            name=self.sheet.title if view is None else "Found",
        )

    def hover(self, *renderers: Any) -> HoverTool:
        tips = [
            (
                self.sheet.heading(name),
                f"@{field}" + (f"{{{p}}}" if (p := self._format(name)) else ""),
            )
            for name, field in list(self.fields.items())[:8]
        ]
        return HoverTool(
            tooltips=tips, renderers=list(renderers), visible=False, line_policy="interp"
        )
