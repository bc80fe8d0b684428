"""The network with its trouble marked, and a close-up. `finder.js` and `map.js` make them move."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
from bokeh.core.properties import value
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    Range1d,
    WheelZoomTool,
    ZoomInTool,
    ZoomOutTool,
)
from bokeh.plotting import figure

from .._layout import place_buses
from ..plots import _BLUE, _GREY
from .sheets import Sheet
from .sites import Sites
from .widgets import Data, Panel, as_script

MOST_BUSES = 25_000
_METER = 0.25  # of the way along its branch
_FOUND, _INK = "#00a878", "#333b44"
# Colour, width and dashes of the branches that are live and checked, unchecked, and open.
_LINES = {
    "": (_GREY, 1, "solid"),
    "Unchecked flows": ("#b8720a", 2, "2 3"),
    "Open branches": (_INK, 1, "7 5"),
}
_SHAPES = {
    "square": "9,2 19,2 19,12 9,12",
    "triangle": "14,1 20,13 8,13",
    "diamond": "14,0 19,7 14,14 9,7",
    "hex": "11,1 17,1 20,7 17,13 11,13 8,7",
}


class Mark(NamedTuple):
    """The sheet's `_near` and `_far` are bus rows. A mark `along` them colours the whole branch."""

    label: str
    sheet: Sheet
    marker: str
    color: str
    along: bool = True


class Diagram:
    def __init__(self, sites: Sites, buses: Data, branches: Data) -> None:
        self._sites, self._buses, self._branches = sites, buses, branches
        xy, self.is_geographic = place_buses(sites.net)
        self._xy = np.vstack([xy, np.full(2, np.nan)]).astype(np.float32)  # for row -1
        self._places = ColumnDataSource(
            dict(zip("xy", self._xy[:-1].T, strict=True)), name="Places"
        )
        self._ring = ColumnDataSource({"x": [], "y": []}, name="Ring")
        frame = branches.sheet.frame
        is_unchecked = frame["unchecked"] != "" if "unchecked" in frame else False
        kinds = np.where(sites.is_open, 2, np.asarray(is_unchecked, int))
        self._lines = {
            label: self._located(sites.ends[0, kinds == k], sites.ends[1, kinds == k], 0.5)
            for k, label in enumerate(_LINES)
            if (kinds == k).any()
        }

    def _located(self, near: Any, far: Any, share: float) -> ColumnDataSource:
        a, b = (self._xy[np.asarray(rows, int)] for rows in (near, far))
        columns = np.hstack([a + share * (b - a), a, b]).T
        return ColumnDataSource(dict(zip(("x", "y", "x0", "y0", "x1", "y1"), columns, strict=True)))

    def layout(
        self, marks: Sequence[Mark], related: Data | Sequence[Data], keys: Sequence[str], first: str
    ) -> Panel:
        """The search starts at `first`, and shows the `related` rows that name it in their `keys`.

        It also finds what a related table names in its first column, if that is among the keys.
        """
        related = [related] if isinstance(related, Data) else related
        shown = []
        for mark in (mark for mark in marks if len(mark.sheet)):
            ends = mark.sheet.frame["_near"], mark.sheet.frame["_far"]
            source = self._located(*ends, 0.5 if mark.along else _METER)
            shown.append((mark, Data(mark.sheet), source))
        about = {
            "buses": self._buses.key,
            "branches": self._branches.key,
            "related": [data.key for data in related],
            "marks": [{"key": data.key, "along": mark.along} for mark, data, _ in shown],
            "keys": list(keys),
            "first": first,
            "meterShare": _METER,
        }
        whole = self._plot(
            "Network", shown, 6 if self._buses.count < 1000 else 2, match_aspect=True
        )
        close_up = self._plot("Close-up", shown, 8, x_range=Range1d(), y_range=Range1d())
        return Panel(
            [
                *(self._buses, self._branches, *related, *(data for _, data, _ in shown)),
                as_script("network", about),
                '<input id="search" type="search" autocomplete="off" aria-label="Search" '
                'placeholder="Search by name or number"><div id="matches" role="status"></div>',
                f'<div id="key">{self._key(shown)}</div><div class="maps">',
                *(whole, '<div id="close-up">', close_up),
                '</div></div><div id="found"></div><div id="tip" hidden></div>',
            ]
        )

    def _key(self, shown: Any) -> str:
        entries = [
            f'<label><input type="checkbox" checked data-mark="{data.key}"><svg><polygon '
            f'points="{_SHAPES.get(mark.marker, _SHAPES["hex"])}" fill="{mark.color}"/></svg>'
            f"{escape(mark.label)} ({len(mark.sheet):,})</label>"
            for mark, data, _ in shown
        ]
        for label, source in self._lines.items():
            color, width, dashes = _LINES[label]
            entries += [
                f'<label><svg><path d="M0 7H24" stroke="{color}" stroke-width="{width}" '
                f'stroke-dasharray="{dashes}"/></svg>'
                f"{label} ({len(source.data['x']):,})</label>"
            ] * bool(label)
        return "".join(entries)

    def _plot(self, name: str, shown: Any, size: float, **ranges: Any) -> Any:
        wheel = WheelZoomTool(modifiers={"ctrl": True})  # the bare wheel scrolls the page
        zooms = BoxZoomTool(match_aspect=True), ZoomInTool(factor=0.4), ZoomOutTool(factor=0.4)
        plot = figure(
            tools=["pan", wheel, *zooms, "reset", "save"],
            active_scroll=wheel,
            toolbar_location="above",
            height=520,
            sizing_mode="stretch_width",
            name=name,
            **ranges,
        )
        plot.axis.visible = plot.grid.visible = False
        plot.toolbar.logo, plot.outline_line_color = None, "#dfe3e8"
        ends = "x0", "y0", "x1", "y1"
        for label, source in self._lines.items():
            color, width, dashes = _LINES[label]
            lines = plot.segment(*ends, source=source, color=color, line_width=width, name=label)
            lines.glyph.line_dash = dashes
        plot.scatter("x", "y", source=self._places, size=size, color=_BLUE, line_width=0)
        for mark, data, source in shown:
            style = {"source": source, "color": mark.color, "name": data.key}
            if mark.along:  # it is translucent, so the dashes of an open branch show through
                plot.segment(*ends, line_width=5, alpha=0.55, **style)
            large = size + (3 if data.count > 200 else 16 if mark.marker == "diamond" else 7)
            plot.scatter("x", "y", marker=mark.marker, size=large, line_width=0, **style)
        ring = {"size": 26, "fill_color": None, "line_color": _FOUND, "line_width": 3}
        plot.scatter("x", "y", source=self._ring, **ring)
        labels: dict[str, Any] = {key: [] for key in ("x", "y", "dx", "dy", "text")}
        plot.text(
            source=ColumnDataSource(labels, name=f"{name} labels"),
            x_offset="dx",
            y_offset="dy",
            text_baseline="top",
            text_font=value("sans-serif"),  # as `map.js` measures it
            text_font_size="11px",
            text_color=_INK,
            background_fill_color="white",
            background_fill_alpha=0.7,
        )
        return plot
