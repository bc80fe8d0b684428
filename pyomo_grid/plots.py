"""Plots of results. Each draws on `ax`, or on new Matplotlib axes, and returns the axes."""

from typing import Any

import numpy as np
import pandas as pd

from ._errors import InputError as _InputError
from ._errors import missing_extra as _missing_extra
from ._layout import place_buses as _place_buses
from ._network.tables import columns as _c
from ._network.tables.case import expect_network as _expect_network

__all__ = [
    "convergence",
    "line_loading",
    "network",
    "outputs",
    "prices",
    "residuals",
    "times",
    "voltage_profile",
]

_BLUE, _RED, _GREY, _AMBER = "#2563a8", "#c62f2f", "#9aa3ad", "#d98a00"
_PHASES = _BLUE, _AMBER, "#23803f"
_MANY = 2000  # points, from which markers shrink and are drawn as pixels


def _needs(result: Any, field: str, kind: str) -> None:
    if not hasattr(result, field):
        raise _InputError(f"this plot needs {kind}, not {type(result).__name__}")


def _axes(ax: Any, title: str, x: str = "", y: str = "") -> Any:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise _missing_extra("plotting", "plot") from None
        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(title, loc="left", fontweight="bold")
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e9ed")
    return ax


def _dots(ax: Any, x: Any, y: Any, color: str, **style: Any) -> None:
    ax.scatter(
        x, y, 3 if len(x) > _MANY else 14, color, linewidths=0, rasterized=len(x) > _MANY, **style
    )


def _by_bus(ax: Any, result: Any, column: str) -> np.ndarray:
    """Buses stand in the order of the case, under their own numbers."""
    numbers, at = result.buses.index.to_numpy(), np.arange(len(result.buses))
    _dots(ax, at, result.buses[column], _BLUE, zorder=3)
    ticks = np.unique(np.linspace(0, len(at) - 1, 14 if len(at) <= 14 else 8).round().astype(int))
    ax.set_xticks(ticks, numbers[ticks])
    return at


def convergence(result: Any, ax: Any = None) -> Any:
    """The gap and infeasibilities of each iteration, or the objective of each successive LP."""
    history = pd.DataFrame(result.history)
    ax = _axes(ax, "Convergence", "iteration", "relative error")
    ax.xaxis.get_major_locator().set_params(integer=True)
    if "objective" in history:
        ax.plot(history["objective"].to_numpy(), "o-", color=_BLUE, markersize=4)
        ax.set(xlabel="LP", ylabel="objective")
        return ax
    for name, color in (
        ("gap", _BLUE),
        ("primal_infeasibility", _AMBER),
        ("dual_infeasibility", _GREY),
    ):
        if name in history and (history[name] > 0).any():
            values = history[name].where(history[name] > 0).to_numpy()
            ax.semilogy(values, "o-", color=color, markersize=3, label=name.replace("_", " "))
            ax.legend(frameon=False)
    return ax


def times(table: pd.DataFrame, ax: Any = None) -> Any:
    """The table of `compare`: each solver's own time, and its interface's."""
    ax = _axes(ax, "Time", "seconds")
    shown = table[table["seconds"].notna()].iloc[::-1]
    own, at = shown["solver_seconds"].fillna(shown["seconds"]), np.arange(len(shown))
    ax.barh(at, own, color=_BLUE, label="solver")
    ax.barh(at, shown["seconds"] - own, left=own, color=_GREY, label="Pyomo interface")
    labels = [
        name if status == "optimal" else f"{name} ({status})"
        for name, status in shown["status"].items()
    ]
    ax.set_yticks(at, labels, parse_math=False)
    ax.grid(visible=False, axis="y")
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def voltage_profile(result: Any, ax: Any = None) -> Any:
    """Each bus's voltage magnitude, over the band that the case allows.

    On a feeder it is each phase's, against the distance from the source.
    """
    if hasattr(result, "nodes"):
        return _feeder_profile(
            result, _axes(ax, "Voltage profile", "km from the source", "per unit")
        )
    ax = _axes(ax, "Voltage profile", "bus", "per unit")
    at = _by_bus(ax, result, "vm")
    low, high = result.network.bus[:, [_c.VMIN, _c.VMAX]].T
    if (high - low < 1).all():
        ax.fill_between(
            at, low, high, step="mid", color="#e3edf7", linewidth=0, rasterized=len(at) > _MANY
        )
    return ax


def _feeder_profile(result: Any, ax: Any) -> Any:
    from matplotlib.collections import LineCollection

    ax.axhspan(*result.network.voltage_limits, color="#e3edf7", linewidth=0, zorder=0)
    for phase, rows, segments in result._state.profile():
        color, nodes = _PHASES[phase - 1], result.nodes.iloc[rows]
        ax.add_collection(LineCollection(list(segments), colors=color, linewidths=0.8))
        _dots(ax, nodes["distance"], nodes["vm"], color, label=f"phase {phase}", zorder=3)
    ax.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def residuals(result: Any, ax: Any = None) -> Any:
    """Each reading's residual in sigmas, with the bad ones marked and the worst named."""
    _needs(result, "measurements", "an estimate")
    ax = _axes(ax, "Residuals", "reading", "residual / sigma")
    table = result.measurements
    errors = (table["residual"] / table["sigma"].where(table["sigma"] > 0)).to_numpy()
    at, bad = np.arange(1, len(table) + 1), table["bad"].to_numpy()
    _dots(ax, at[~bad], errors[~bad], _GREY, label="accepted")
    _dots(ax, at[bad], errors[bad], _RED, label="bad")
    for k in np.flatnonzero(bad)[np.argsort(-np.abs(errors[bad]))[:6]]:
        ax.annotate(
            str(table.index[k])[:24],
            (at[k], errors[k]),
            (4, 2),
            textcoords="offset points",
            fontsize=8,
            parse_math=False,
        )
    ax.margins(0.08)
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def line_loading(result: Any, ax: Any = None) -> Any:
    """The most loaded branches in per cent of their rating, or in MW where none is rated."""
    branches = result.branches[result.branches["in_service"]]
    rated = branches["loading"].notna().any()
    values = (
        (100 * branches["loading"] if rated else branches["p_from"].abs()).nlargest(15).iloc[::-1]
    )
    ax = _axes(ax, "Most loaded branches", "% of rating" if rated else "MW")
    colors = np.select([rated & (values > 100.01), rated & (values > 99.9)], [_RED, _AMBER], _BLUE)
    ends = branches.loc[values.index]
    ax.barh(
        [
            f"{'.'.join(map(str, k)) if isinstance(k, tuple) else k}: {a}-{b}"
            for k, a, b in zip(ends.index, ends["from_bus"], ends["to_bus"], strict=True)
        ],
        values,
        color=colors,
    )
    ax.grid(visible=False, axis="y")
    if rated:
        ax.axvline(100, color="black", linewidth=0.8)
    return ax


def outputs(plan: Any, ax: Any = None) -> Any:
    """A schedule's outputs, stacked, with its load. Storage lies below 0 while it charges."""
    from ._schedule import shapes

    _needs(plan, "outputs", "a schedule")
    ax, at = _over_time(ax, plan, "Outputs", "MW")
    drawn = {
        band.label: ax.fill_between(at, band.low, band.high, color=band.color, linewidth=0)
        for band in shapes.bands(plan)
    }
    drawn["load"] = ax.plot(at, shapes.stepped(plan.periods["load"]), color="black")[0]
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    legend = ax.legend([*drawn.values()][::-1], [*drawn][::-1], frameon=False, fontsize=8, **place)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def _over_time(ax: Any, plan: Any, title: str, unit: str) -> tuple[Any, Any]:
    from ._schedule import shapes

    ax, at = _axes(ax, title, shapes.axis_label(plan), unit), shapes.edges(plan)
    ax.set_xlim(at[0], at[-1])
    if at.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return ax, at


def prices(result: Any, ax: Any = None) -> Any:
    """The objective's change for one more MW of load at each bus; for a schedule, over time."""
    if hasattr(result, "outputs"):
        ax, at = _over_time(ax, result, "Nodal prices", "\\$/MWh")
        low, middle, high = np.repeat(result.prices.quantile([0, 0.5, 1], axis=1).to_numpy(), 2, 1)
        ax.fill_between(at, low, high, color="#c9dcf0", linewidth=0, label="all buses")
        ax.plot(at, middle, color=_BLUE, label="median")
        ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
        return ax
    _needs(result, "problem", "a dispatch")
    ax = _axes(
        ax,
        "Nodal prices",
        "bus",
        "MW of loss per MW" if result.problem.endswith("rpd") else "\\$/MWh",
    )
    _by_bus(ax, result, "price")
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def network(result: Any, ax: Any = None) -> Any:
    """A diagram, for small cases: buses by voltage, branches by flow, full ones in red."""
    _expect_network(result.network)
    ax, grid = _axes(ax, "Network"), result.network._grid  # first, to name a missing extra
    from matplotlib.collections import LineCollection

    xy = _place_buses(result.network)[0][grid.bus_rows]
    branches = result.branches.iloc[grid.branch_rows]
    flows = branches["p_from"].abs().fillna(0.0).to_numpy()
    widths = 0.6 + 3 * flows / (flows.max(initial=0.0) or 1)
    colors = np.where(branches["loading"] > 0.999, _RED, _GREY)
    ax.add_collection(
        LineCollection(
            list(np.stack([xy[grid.start], xy[grid.end]], 1)),
            linewidths=widths,
            colors=colors,
            zorder=1,
        )
    )
    vm, small = result.buses["vm"].to_numpy()[grid.bus_rows], grid.buses <= 60
    dots = ax.scatter(
        *xy.T,
        170 if small else 30,
        vm,
        cmap="YlGnBu",
        alpha=1,
        edgecolors="#46505a",
        linewidths=0.5,
    )
    for number, point, level in zip(grid.numbers, xy, dots.norm(vm), strict=True) if small else ():
        ax.text(
            *point,
            str(number),
            ha="center",
            va="center",
            fontsize=7,
            color="white" if level > 0.55 else "black",
        )
    ax.figure.colorbar(dots, ax=ax, label="voltage, per unit", shrink=0.8)
    ax.set_axis_off()
    return ax
