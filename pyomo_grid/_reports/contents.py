"""What the report of each kind of result holds."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._dispatch.result import Dispatch
from .._estimation.result import Estimate
from .._feeder.results import ByPhase
from .._network.results.result import Result
from .._schedule.result import Schedule
from .._studies.contingencies import ContingencyAnalysis
from ..plots import _AMBER, _RED
from . import charts, feeders, outages, schedules, tables
from .diagram import MOST_BUSES, Diagram, Mark
from .series import Day
from .sheets import Sheet
from .sites import Sites
from .widgets import MOST_ROWS, Data, Panel

_PURPLE, _DARK, _PALE = "#7b3fb5", "#333b44", "#8fb8a8"


class Section(NamedTuple):
    title: str
    model: Any
    note: str = ""


def sections(result: Any) -> Iterator[Section]:
    found = [_table(Data(sheet)) for sheet in tables.findings(result)]
    if isinstance(result, pd.DataFrame):
        yield from (*found, _charts("Times", [charts.times(result)]))
        return
    sites = tables.sites_of(result.network)
    if isinstance(result, ByPhase):
        yield from _by_phase(result, sites, found)
    elif isinstance(result, Day):
        yield from _series(result, sites, found)
    elif isinstance(result, Schedule):
        yield from _schedule(result, found) if schedules.has_values(result) else ()
    elif isinstance(result, ContingencyAnalysis):
        yield from _outages(result, sites, found)
    elif isinstance(result, Dispatch) or result.converged or getattr(result, "_has_state", False):
        yield from _state(result, sites, found)
    elif drawn := getattr(result, "history", None) and charts.convergence(result):
        yield _charts("Charts", [drawn])


def _table(data: Data) -> Section:
    return Section(data.sheet.caption(MOST_ROWS), data.table())


def _charts(title: str, drawn: list[Any], stacked: bool = False) -> Section:
    start = f'<div class="charts{" stacked" * stacked}">'
    return Section(title, Panel([start, *filter(None, drawn), "</div>"]))


def _network(
    sites: Sites, data: Sequence[Data], marks: Sequence[Mark], keys: Sequence[str], first: str = ""
) -> Section:
    """`data` are the buses, the branches, and the other tables under the search."""
    if max(len(sites.net.bus), len(sites.net.branch) // 4) > MOST_BUSES:
        return Section("Network", None, f"A network of over {MOST_BUSES:,} buses is not drawn.")
    diagram = Diagram(sites, *data[:2])
    note = "At the case's coordinates" if diagram.is_geographic else "Laid out by its connections"
    note += (
        ". Drag to move, hold Ctrl and scroll to zoom, and point for values. A click on the map,"
    )
    note += " or on a row of a table, shows what is there."
    return Section("Network", diagram.layout(marks, data[2:], keys, first), note)


def _first(*choices: tuple[Sheet, str]) -> str:
    return next((str(sheet.frame[name].iloc[0]) for sheet, name in choices if len(sheet)), "")


def _some_buses(sites: Sites, chosen: Any) -> Sheet:
    rows = np.flatnonzero(chosen)
    return Sheet("", pd.DataFrame({"bus": sites.buses[rows], "_near": rows, "_far": rows}))


def _state(result: Result, sites: Sites, found: list[Section]) -> Iterator[Section]:
    buses, branches = Data(tables.buses(result, sites)), Data(tables.branches(result, sites))
    overloads, drawn, rest = tables.overloads(result, sites), [], [buses, branches]
    marks = [Mark("Overloads", overloads, "square", _AMBER)]
    beyond = tables.voltages_out_of_limits(result, sites)
    marks.append(Mark("Voltages out of limits", beyond, "hex", _AMBER))
    related, keys, first = [], ["branch"], _first((overloads, "branch"), (beyond, "bus"))
    if isinstance(result, Estimate):
        bad, errors = tables.readings(result, sites, True), tables.model_errors(result, sites)
        state = result.buses.reindex(sites.net.bus_numbers)
        unseen = state["vm"].isna() & state["energized"]
        marks = [
            Mark("Unobserved buses", _some_buses(sites, unseen), "hex", _DARK, False),
            Mark(
                "On pseudo-readings",
                _some_buses(sites, state.get("pseudo", [])),
                "hex",
                _PALE,
                False,
            ),
            *marks,
            Mark("Bad meters", bad, "triangle", _RED, False),
            Mark("Model errors", errors, "diamond", _PURPLE),
        ]
        related, keys = [Data(tables.readings(result, sites))], ["id", "equipment", "at"]
        on_branches = errors.where(result.model_errors["branch"].notna())
        first = _first((bad, "id"), (on_branches, "equipment")) or first
        drawn.append(charts.residuals(result))
        rest = [Data(tables.reading_limits(result, sites)), *related, *rest]
    elif isinstance(result, Dispatch):
        broken, binding = (tables.dispatch_limits(result, sites, k) for k in (True, False))
        binding_here = binding.where(binding.frame["_site"] != "")
        marks = [Mark("Binding at buses and branches", binding_here, "square", _AMBER)]
        marks.append(Mark("Broken limits", broken, "triangle", _RED))
        lines = binding.where(binding.frame["_near"] != binding.frame["_far"])
        first = _first((broken, "_site"), (lines, "_site")) or next(iter(sites.branches), "")
        drawn += [charts.prices(result, sites)] if result.converged else []
        related = [Data(tables.generators(result, sites)), Data(broken), Data(binding)]
        keys = ["generator", "at", "element"]
        rest = [related[-1], Data(tables.splitting(result, sites)), *rest]
    if getattr(result, "problem", "") != "dc":
        drawn.append(charts.voltages(result, sites))
    drawn.append(charts.loading(result, sites))
    drawn += [charts.convergence(result)] if len(getattr(result, "history", ())) else []
    yield _network(sites, (buses, branches, *related), marks, keys, first)
    yield from (*found, _charts("Charts", drawn))
    yield from (_table(data) for data in rest if data.count)


def _schedule(plan: Schedule, found: list[Section]) -> Iterator[Section]:
    outputs, *others = charts.schedule(plan)
    yield _charts("Outputs", [outputs])
    if others:
        yield _charts("Prices and storage" if len(others) > 1 else "Over time", others)
    yield from found
    if len(binding := schedules.binding(plan)):
        yield _table(Data(binding))


def _by_phase(result: Any, sites: Sites, found: list[Section]) -> Iterator[Section]:
    if not (result.converged or getattr(result, "_has_state", False)):
        return
    yield Section("Voltage profile", charts.profile(result))
    yield from found
    loading, rest = result.branches["loading"].groupby("equipment").max(), feeders.whole(result)
    drawn = [charts.loadings("Most loaded branches", loading.index, 100 * loading)]
    if isinstance(result, Estimate):
        drawn.append(charts.residuals(result))
        rest = [tables.reading_limits(result, sites), tables.readings(result, sites), *rest]
    yield _charts("Charts", drawn)
    yield from (_table(Data(sheet)) for sheet in rest if len(sheet))


def _bare(sites: Sites) -> tuple[Data, Data]:
    return Data(tables.buses(None, sites)), Data(tables.branches(None, sites))


def _series(day: Day, sites: Sites, found: list[Section]) -> Iterator[Section]:
    yield from found
    yield _charts("The day at a glance", charts.day_at_a_glance(day), stacked=True)
    faulty, meters = tables.meters(day, sites, only_faulty=True), Data(tables.meters(day, sites))
    is_erratic, is_dead = (day.to_repair["fault"] == fault for fault in ("erratic", "dead"))
    marks = [
        Mark("Erratic meters", faulty.where(is_erratic), "triangle", _AMBER, False),
        Mark("Dead meters", faulty.where(is_dead), "triangle", _DARK, False),
        Mark(
            "Meters with a lasting fault",
            faulty.where(~(is_erratic | is_dead)),
            "triangle",
            _RED,
            False,
        ),
    ]
    keys, first = ["id", "equipment", "at"], _first((faulty, "id"))
    if isinstance(sites, Sites):  # a feeder is not drawn
        yield _network(sites, (*_bare(sites), meters), marks, keys, first)
    yield from (_table(data) for data in (Data(tables.scans(day, sites)), meters) if data.count)


def _outages(study: ContingencyAnalysis, sites: Sites, found: list[Section]) -> Iterator[Section]:
    new, old = (outages.violations(study, sites, in_base) for in_base in (False, True))
    worst, every = new.where(~new.frame["breaks"].duplicated()), outages.outages(study, sites)
    is_voltage = worst.frame["unit"].isin(("pu", "pu change"))
    marks = [
        Mark("Broken before any outage", old, "square", _PALE),
        Mark("Voltage out of limits", worst.where(is_voltage), "hex", _AMBER),
        Mark("Overloaded by an outage", worst.where(~is_voltage), "square", _RED),
        Mark("No solution without it", outages.unsolved(study, sites), "diamond", _PURPLE),
    ]
    listed, broken = Data(every), Data(outages.every_violation(study, sites))
    first = _first((worst, "breaks"))
    yield _network(sites, (*_bare(sites), listed, broken), marks, ["outage", "breaks"], first)
    yield from (*found, _charts("Charts", charts.outages(study, every)), _table(listed))
