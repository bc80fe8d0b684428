"""The network, with its trouble marked, a search box, and a close-up that follows the search."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import (
    AutocompleteInput,
    CDSView,
    DataRange1d,
    Div,
    GroupFilter,
    HoverTool,
    Legend,
    UnionFilter,
)
from bokeh.plotting import figure

from .._layout import place_buses
from ..plots import _BLUE, _GREY
from ..solvers.arrays import Floats
from .sheets import Sheet
from .sites import Sites
from .widgets import Data

MOST_BUSES = 25_000
_METER = 0.25  # of the way along its branch
_CLOSE = 3.5  # usual branch lengths across the close-up
_FOUND = "#00a878"


class Mark(NamedTuple):
    """The sheet's `_near` and `_far` are bus rows. A mark `along` them colours the whole branch."""

    label: str
    sheet: Sheet
    marker: str
    color: str
    along: bool = True


class Diagram:
    """`related` is the table under the search, which matches the search in its `keys`."""

    def __init__(self, sites: Sites, buses: Data, branches: Data) -> None:
        self._sites, self._buses, self._branches = sites, buses, branches
        self._xy, self.is_geographic = place_buses(sites.net)
        self._xy = np.vstack([self._xy, np.full(2, np.nan)])  # for row -1
        self._locate(buses, *np.tile(np.arange(buses.count), (2, 1)))
        self._locate(branches, sites.ends[0], sites.ends[1], along=True)
        self._first = ""
        self._search = AutocompleteInput(
            placeholder="Search for a meter, a bus or a branch",
            search_strategy="includes",
            case_sensitive=False,
            min_characters=1,
            max_completions=15,
            width=520,
            name="Search",
        )

    def _locate(self, data: Data, near: Any, far: Any, along: bool = False) -> None:
        a, b = (self._xy[np.asarray(rows, int)[: data.count]] for rows in (near, far))
        points: Mapping[str, Floats] = {"": a + (0.5 if along else _METER) * (b - a)}
        for suffix, xy in (dict(points) | ({"0": a, "1": b} if along else {})).items():
            for name, values in zip("xy", xy.T.astype(np.float32), strict=True):
                data.source.data[name + suffix] = values

    def _matching(self, data: Data, *keys: str) -> CDSView:
        filters = [GroupFilter(column_name=data.fields[k], group=self._first) for k in keys]
        for one in filters:
            self._search.js_link("value", one, "group")
        return CDSView(filter=UnionFilter(operands=filters))

    def layout(self, marks: Sequence[Mark], related: Data, keys: Sequence[str], first: str) -> Any:
        """The search starts at `first`. With `id` among the keys, it finds the related rows too."""
        self._first = first or self._sites.buses[0]
        ids = related.source.data[related.fields["id"]] if "id" in keys else []
        self._search.completions = [*ids, *self._sites.buses, *self._sites.branches]
        shown = [(mark, Data(mark.sheet)) for mark in marks if len(mark.sheet)]
        for mark, data in shown:
            self._locate(data, mark.sheet.frame["_near"], mark.sheet.frame["_far"], mark.along)
        found = [(self._buses, "bus"), (self._branches, "branch")]
        if ids:
            self._locate(related, related.sheet.frame["_near"], related.sheet.frame["_far"])
            found.append((related, "id"))
        views = [(data, self._matching(data, key)) for data, key in found]
        plots = row(
            self._whole(shown, views), self._close_up(shown, views), sizing_mode="stretch_width"
        )
        table = related.table(self._matching(related, *keys), rows=5)
        caption = Div(text=f"{related.sheet.title.removeprefix('All ').capitalize()} there:")
        return column(self._search, plots, caption, table, sizing_mode="stretch_width")

    def _draw(self, plot: Any, shown: Any, views: Any, size: float) -> tuple[list[Any], list[Any]]:
        """The legend's items, and the rings around what was found."""
        plot.axis.visible = plot.grid.visible = False
        plot.toolbar.logo, plot.outline_line_color = None, "#dfe3e8"
        ends, steady = ("x0", "y0", "x1", "y1"), {"nonselection_alpha": 1.0}
        lines = plot.segment(*ends, source=self._branches.source, color=_GREY, **steady)
        dots = plot.scatter(
            "x", "y", source=self._buses.source, size=size, color=_BLUE, line_width=0, **steady
        )
        hovers: list[HoverTool] = [self._buses.hover(dots), self._branches.hover(lines)]
        items = []
        for mark, data in shown:
            style = {"source": data.source, "color": mark.color}
            drawn = [plot.segment(*ends, line_width=3, **style)] if mark.along else []
            large = size + (3 if data.count > 200 else 16 if mark.marker == "diamond" else 7)
            drawn.append(
                plot.scatter("x", "y", marker=mark.marker, size=large, line_width=0, **style)
            )
            hovers.append(data.hover(drawn[-1]))
            items.append((f"{mark.label} ({len(mark.sheet):,})", drawn))
        plot.add_tools(*hovers)
        ring = {"size": 26, "fill_color": None, "line_color": _FOUND, "line_width": 3} | steady
        return items, [plot.scatter("x", "y", source=d.source, view=v, **ring) for d, v in views]

    def _whole(self, shown: Any, views: Any) -> Any:
        plot = figure(
            tools="pan,wheel_zoom,box_zoom,reset,save",
            active_scroll="wheel_zoom",
            match_aspect=True,
            height=560,
            sizing_mode="stretch_width",
            name="Network",
        )
        items, _ = self._draw(plot, shown, views, 6 if self._buses.count < 1000 else 2)
        if items:
            legend = Legend(
                items=items, click_policy="hide", ncols=3, spacing=14, border_line_color=None
            )
            plot.add_layout(legend, "above")
        return plot

    def _close_up(self, shown: Any, views: Any) -> Any:
        lengths = np.hypot(*np.subtract(*self._xy[self._sites.ends]).T)
        span = _CLOSE * (float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0)
        x_range, y_range = (DataRange1d(default_span=span) for _ in "xy")
        plot = figure(
            title="Close-up",
            x_range=x_range,
            y_range=y_range,
            tools="",
            toolbar_location=None,
            width=480,
            height=560,
            name="Close-up",
        )
        x_range.renderers = y_range.renderers = self._draw(plot, shown, views, 8)[1]
        plot.text(
            "x",
            "y",
            self._buses.fields["bus"],
            source=self._buses.source,
            x_offset=6,
            y_offset=-4,
            text_font_size="10px",
            nonselection_text_alpha=1.0,
        )
        return plot
