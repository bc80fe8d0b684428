"""The page's charts. Users' text goes in as data or `PlainText`, which Bokeh never interprets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from bokeh.core.properties import value
from bokeh.models import (
    AdaptiveTicker,
    CustomJSTickFormatter,
    FixedTicker,
    HoverTool,
    Legend,
    LegendItem,
    NoOverlap,
    PlainText,
    Range1d,
    Span,
)
from bokeh.plotting import figure

from .._estimation.result import Estimate
from .._network.results.result import Result
from .._network.tables import columns as c
from .._schedule import shapes
from .._schedule.result import Schedule
from .._studies.contingencies import ContingencyAnalysis
from ..plots import _AMBER, _BLUE, _GREY, _PHASES, _RED
from . import tables
from .series import Day
from .sheets import Sheet
from .sites import Sites

_BARS, _METERS, _LETTERS = 15, 25, 44


def _chart(title: str, x: str = "", y: str = "", **more: Any) -> Any:
    more = {"height": 320, "tools": "pan,box_zoom,reset,save"} | more
    chart = figure(title=title, x_axis_label=x, y_axis_label=y, sizing_mode="stretch_width", **more)
    chart.toolbar.logo, chart.toolbar.autohide, chart.outline_line_color = None, True, None
    chart.axis.axis_label_text_font_style, chart.axis.minor_tick_line_color = "normal", None
    return chart


def _short(label: str) -> str:
    """Its end has the number, which tells it from others."""
    half = _LETTERS // 2
    return label if len(label) <= _LETTERS else f"{label[: half - 1]}\u2026{label[-half:]}"


def _name_ticks(axis: Any, places: Sequence[int], labels: Any) -> None:
    axis.ticker = FixedTicker(ticks=list(places))
    axis.major_label_overrides = {
        k: PlainText(text=_short(str(label))) for k, label in zip(places, labels, strict=True)
    }


def _dots(chart: Any, x: Any, y: Any, labels: Any = None, **style: Any) -> None:
    data: dict[str, Any] = {"x": np.asarray(x, np.float32), "y": np.asarray(y, np.float32)}
    data |= {} if labels is None else {"label": [str(label) for label in labels]}
    style = {"size": 3 if len(data["x"]) > 2000 else 6, "color": _BLUE} | style
    dots = chart.scatter("x", "y", source=data, line_color=None, **style)
    if labels is not None:
        chart.add_tools(
            HoverTool(tooltips="@label: @y{0,0.[0000]}", renderers=[dots], visible=False)
        )


def _bars(title: str, unit: str, labels: Any, values: Any, colors: Any = _BLUE) -> Any:
    chart, at = _chart(title, unit, tools="save"), [-k for k in range(len(values))]
    chart.hbar(y=at, right=np.asarray(values, float), height=0.75, color=colors)
    _name_ticks(chart.yaxis, at, labels)
    chart.ygrid.visible, chart.x_range.start = False, 0
    return chart


def loadings(title: str, labels: Any, values: Any) -> Any:
    values = pd.Series(np.asarray(values, float), labels).dropna().nlargest(_BARS)
    colors = np.select([values > 100 * tables.OVERLOADED, values > 99.9], [_RED, _AMBER], _BLUE)
    chart = _bars(title, "% of rating", values.index, values, colors.tolist())
    chart.add_layout(Span(location=100, dimension="height"))
    return chart


def residuals(result: Estimate) -> Any:
    table = result.measurements
    sizes = (table["residual"] / table["sigma"].where(table["sigma"] > 0)).abs().clip(0.1, 1e30)
    chart = _chart("Residuals", "reading", "size in sigmas, from 0.1", y_axis_type="log")
    at, bad = np.arange(1, len(table) + 1), table["bad"].to_numpy()
    _dots(chart, at[~bad], sizes[~bad], color=_GREY)
    _dots(chart, at[bad], sizes[bad], table.index[bad], color=_RED)
    return chart


def _by_bus(title: str, unit: str, values: pd.Series, sites: Sites) -> Any:
    chart, numbers = _chart(title, "bus, in the case's order", unit), sites.net.bus_numbers
    _dots(chart, np.arange(1, len(numbers) + 1), values.reindex(numbers), sites.buses)
    return chart


def voltages(result: Result, sites: Sites) -> Any:
    chart = _by_bus("Voltages", "pu", result.buses["vm"], sites)
    low, high = result.network.bus[:, [c.VMIN, c.VMAX]].T.astype(np.float32)
    if (high - low < 1).all():
        at = np.arange(1, len(low) + 1, dtype=np.float32)
        chart.varea_step(at, low, high, step_mode="center", color="#e3edf7", level="underlay")
    return chart


def profile(result: Any) -> Any:
    """Of a feeder."""
    chart = _chart("Voltage against distance", "km from the source", "pu", height=420)
    nodes = result.nodes
    for phase, rows, segments in result._state.profile():
        style = {"color": _PHASES[phase - 1], "legend_label": f"phase {phase}"}
        chart.segment(*segments.reshape(-1, 4).T.astype(np.float32), **style)
        mine = nodes.iloc[rows]
        _dots(chart, mine["distance"], mine["vm"], mine.index.get_level_values(0), size=3, **style)
    for limit in result.network.voltage_limits:
        chart.add_layout(Span(location=limit, dimension="width", line_dash="dashed"))
    chart.legend.click_policy, chart.legend.location = "hide", "bottom_left"
    return chart


def prices(result: Result, sites: Sites) -> Any:
    return _by_bus("Nodal prices", tables.price_unit(result), result.buses["price"], sites)


def loading(result: Result, sites: Sites) -> Any:
    table, title = result.branches, "Most loaded branches"
    labels = sites.branches + np.where(table.get("checked", True), "", ", unchecked")
    if table["loading"].notna().any():
        return loadings(title, labels, 100 * table["loading"])
    flows = table["p_from"].abs().set_axis(labels).dropna().nlargest(_BARS)
    return _bars(title, "MW", flows.index, flows)


def convergence(result: Any) -> Any:
    history = pd.DataFrame(result.history)
    if "objective" in history:
        chart = _chart("Convergence", "LP", "objective")
        chart.line(
            np.arange(len(history)), history["objective"].to_numpy(float), color=_BLUE, width=2
        )
        return chart
    chart = _chart("Convergence", "iteration", "relative error", y_axis_type="log")
    lines = {"gap": _BLUE, "primal_infeasibility": _AMBER, "dual_infeasibility": _GREY}
    for name, color in lines.items():
        if name in history and (history[name] > 0).any():
            values, label = history[name].where(history[name] > 0), name.replace("_", " ")
            chart.line(np.arange(len(history)), values, color=color, width=2, legend_label=label)
            chart.legend.update(location="bottom_left", background_fill_alpha=0.5)
    return chart if chart.renderers else None


def times(table: pd.DataFrame) -> Any:
    shown = table[table["seconds"].notna()]
    labels = [k if s == "optimal" else f"{k} ({s})" for k, s in shown["status"].items()]
    labels = np.array(labels, object) + np.where(tables.warm_started(shown), " (warm start)", "")
    chart = _bars(
        "Time: the solver's own in blue, and Pyomo's", "s", labels, shown["seconds"], _GREY
    )
    own = shown["solver_seconds"].fillna(shown["seconds"]).to_numpy(float)
    chart.hbar(y=[-k for k in range(len(own))], right=own, height=0.75, color=_BLUE)
    chart.height = 110 + 26 * len(own)
    return chart


def outages(study: ContingencyAnalysis, sheet: Sheet) -> list[Any]:
    table, found = sheet.frame, []
    if table["max_loading"].notna().any():
        found.append(loadings("Highest loading, by outage", table["outage"], table["max_loading"]))
    chart = _chart("Lowest voltage, by outage", "outage", "pu")
    _dots(chart, np.arange(1, len(table) + 1), table["min_vm"], table["outage"])
    return [*found, chart]


def schedule(plan: Schedule) -> list[Any]:
    """Stacked outputs, then prices and the stores' charge. They share their time axis."""
    at, table, step = shapes.edges(plan), plan.periods, shapes.stepped
    axis: dict[str, Any] = {"x_axis_type": "datetime" if at.dtype.kind == "M" else "linear"}
    outputs = _chart("Outputs and load", shapes.axis_label(plan), "MW", height=380, **axis)
    items: dict[str, list[Any]] = {}
    for band in shapes.bands(plan):
        area = outputs.varea(at, band.low, band.high, color=band.color)
        items.setdefault(band.label, []).append(area)
    items["load"] = [outputs.line(at, step(table["load"]), color="black", width=2)]
    legend = [LegendItem(label=value(label), renderers=drawn) for label, drawn in items.items()]
    outputs.add_layout(Legend(items=legend[::-1], border_line_color=None), "right")
    found, axis["x_range"] = [outputs], outputs.x_range
    if table["min_price"].notna().any():
        found.append(chart := _chart("Lowest, median and highest price", "", "$/MWh", **axis))
        chart.varea(at, step(table["min_price"]), step(table["max_price"]), color="#c9dcf0")
        chart.line(at, step(plan.prices.median(axis=1)), color=_BLUE, width=2)
    if plan.charge.size:
        found.append(chart := _chart("Energy in storage", "", "MWh", **axis))
        chart.line(at[1::2], plan.charge.sum(axis=1).to_numpy(), color=_BLUE, width=2)
    return found


def day_at_a_glance(day: Day) -> list[Any]:
    """The charts share their time axis, so that zooming one zooms all."""
    scans, at = day.scans, np.arange(len(day.scans))
    span = Range1d(-0.5, len(at) - 0.5)
    worst = [k for k in day.to_repair.index[:_METERS] if k in day.wrong_in]
    margin = 70 + 6 * min(max(map(len, worst), default=0), _LETTERS)  # lines their frames up

    def chart(title: str, unit: str = "", height: int = 170) -> Any:
        made = _chart(title, "", unit, x_range=span, height=height, min_border_left=margin)
        # Powers of two fall on the hour when scans come every quarter or half of one.
        made.xaxis.ticker = made.xgrid.ticker = AdaptiveTicker(
            base=2, mantissas=[1], min_interval=1, desired_num_ticks=12
        )
        made.xaxis.formatter, made.xaxis.major_label_policy = times, NoOverlap(min_distance=12)
        return made

    times = CustomJSTickFormatter(args={"times": day.times}, code='return times[tick] ?? ""')
    bad, losses, vm = (
        chart("Bad readings; failed scans in red"),
        chart("Losses", "MW"),
        chart("Lowest and highest voltage", "pu"),
    )
    bad.vbar(x=at, top=scans["bad"].to_numpy(), width=0.9, color=_AMBER)
    bad.vstrip(at[~scans["converged"]] - 0.5, at[~scans["converged"]] + 0.5, color=_RED, alpha=0.4)
    bad.y_range.start = 0
    for where, name in ((losses, "losses_mw"), (vm, "min_vm"), (vm, "max_vm")):
        where.line(at, scans[name].to_numpy(float), color=_BLUE)
        _dots(where, at, scans[name], day.times, size=4)
    if not worst:
        return [bad, losses, vm]
    when = chart("When the worst meters were wrong", height=80 + 20 * len(worst))
    spans = [
        (-k, one[0] - 0.5, one[1] + 0.5, f"{meter}: {day.span_text(one)}")
        for k, meter in enumerate(worst)
        for one in day.spans(meter)
    ]
    source = pd.DataFrame(spans, columns=["y", "left", "right", "words"]).to_dict("list")
    when.y_range = Range1d(0.5 - len(worst), 0.5)
    when.hbar(y="y", left="left", right="right", height=0.7, color=_RED, source=source)
    when.add_tools(HoverTool(tooltips="@words", point_policy="follow_mouse", visible=False))
    _name_ticks(when.yaxis, [-k for k in range(len(worst))], worst)
    return [when, bad, losses, vm]
