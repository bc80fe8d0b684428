"""The readable tables of each kind of result, for the terminal, the notebook and the page."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._dispatch.result import Dispatch
from .._errors import listed
from .._estimation.result import Estimate
from .._feeder.feeder import Feeder
from .._feeder.results import ByPhase
from .._meters.kinds import KINDS
from .._network.results.result import Result
from .._network.tables import columns as c
from .._schedule.result import Schedule
from .._studies.comparison import WARM
from .._studies.contingencies import ContingencyAnalysis
from . import feeders, outages, schedules
from .series import Day, own_units
from .sheets import Sheet, cell_text
from .sites import Sites

OVERLOADED = 1.0001
_BEYOND = 1e-4  # per unit: the last digit that a table shows of a voltage
_SYMBOLS = {kind.name: kind.symbol for kind in KINDS}
_UNITS = (
    dict.fromkeys(("vm", "vm_std", "min_vm", "max_vm"), "pu")
    | dict.fromkeys(("va", "va_std"), "degrees")
    | dict.fromkeys(("p", "p_from", "p_to", "losses"), "MW")
    | dict.fromkeys(("q", "q_from", "q_to", "shunt"), "Mvar")
    | dict.fromkeys(("loading",), "%")
    | dict.fromkeys(("tap", "given", "estimated", "std", "objective"), "")
    | {"sigmas": "sigmas", "time": "s"}
)
_FAULTS = {
    "frozen": "frozen",
    "sign": "sign reversed",
    "unit": "reads {size:,.7g} times the truth",
    "offset": "offset of {size:+,.7g} {unit}",
    "erratic": "erratic",
    "dead": "dead: it gave no value",
    "": "",
}


def _sheet(title: str, frame: pd.DataFrame, sites: Sites, **units: str) -> Sheet:
    shares = {name: 100 * frame[name] for name in frame if _UNITS.get(name) == "%"}
    return Sheet(title, frame.assign(**shares).reset_index(drop=True), _UNITS | units, sites.net)


def _some(frame: pd.DataFrame, *names: str) -> pd.DataFrame:
    return frame[[name for name in names if name in frame]]


def _meters(table: pd.DataFrame, sites: Sites, own: pd.DataFrame) -> pd.DataFrame:
    """With each meter's own `unit`, and the `_factor` that takes its values to ours."""
    where = sites.meters(table).rename(columns={"near": "_near", "far": "_far"})
    own, ours = own.reindex(table.index), table["type"].map(_SYMBOLS)
    frame = pd.concat([table["type"], where], axis=1)
    unit = np.where(own["unit"].fillna("") == "", ours, own["unit"])
    return frame.assign(unit=unit, _factor=own["factor"].fillna(1.0).to_numpy(float))


def _unit_last(frame: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    return frame.drop(columns="unit").assign(**columns, unit=frame["unit"])


def readings(result: Estimate, sites: Sites, only_bad: bool = False) -> Sheet:
    table = result.measurements
    table = table.assign(sigmas=table["residual"] / table["sigma"].where(table["sigma"] > 0))
    if only_bad:
        table = table[table["bad"]].sort_values("sigmas", key=abs, ascending=False, kind="stable")
    frame = _meters(table, sites, own_units(result))
    frame = _unit_last(frame, **{k: table[k] / frame["_factor"] for k in ("value", "estimate")})
    frame["sigmas"] = table["sigmas"] * np.sign(frame["_factor"])
    marks = _some(table, "set_aside", *([] if only_bad else ["bad", "critical", "pseudo"]))
    note = np.select([marks[k] for k in marks], [k.replace("_", " ") for k in marks], "")
    frame = frame.assign(note=note) if (note != "").any() else frame
    title = "Bad readings" if only_bad else "All readings"
    return _sheet(title, frame.rename_axis("id").reset_index(), sites)


def model_errors(result: Estimate, sites: Sites) -> Sheet:
    table = result.model_errors
    rows, names = table["branch"].fillna(0).to_numpy(int) - 1, table["name"].to_numpy(object).copy()
    near, far = np.tile(sites.rows_of(names) if (rows < 0).any() else rows, (2, 1))
    names[rows >= 0] = sites.branches[rows[rows >= 0]]
    near[rows >= 0], far[rows >= 0] = sites.ends[:, rows[rows >= 0]]

    def words(column: str) -> list[str]:
        forms = {"tap": "ratio {:.4f}", "impedance": "x = {:.4g} pu"}
        return [
            forms[kind].format(value) if kind in forms else "closed" if value else "open"
            for kind, value in zip(table["kind"], table[column], strict=True)
        ]

    columns = {"equipment": names, "kind": table["kind"], "case_says": words("given")}
    columns |= {"really": words("estimated"), "explains": table["readings"].map(len)}
    if table["alternatives"].map(bool).any():
        columns["could_also_be"] = [listed(causes, 3) for causes in table["alternatives"]]
    frame = pd.DataFrame(columns).assign(_near=near, _far=far)
    return _sheet("Errors in the case, now corrected", frame, sites, explains="readings")


def _parameters(result: Estimate, sites: Sites) -> Sheet:
    table = result.parameters
    frame = table.assign(branch=sites.branches[table["branch"].to_numpy(int) - 1])
    frame["unit"] = np.where(table["kind"] == "tap", "", "pu")
    return _sheet("Estimated parameters", frame, sites)


def _ambiguous(result: Estimate) -> Sheet:
    """For each set of readings that check only each other, the blamed and the other suspects."""
    bad = set(result.bad)
    rows = [
        (listed(i for i in ids if i in bad), listed(i for i in ids if i not in bad))
        for ids in result.ambiguous
    ]
    frame = pd.DataFrame(rows, columns=["blamed", "could as well be"])
    return Sheet("Readings that cannot be told apart", frame)


def reading_limits(result: Estimate, sites: Sites) -> Sheet:
    table, own = result.limits.copy(), own_units(result).reindex(result.limits.index)
    if len(table):
        factor = own["factor"].fillna(1.0).to_numpy(float)
        table["lower"], table["upper"] = np.sort(table[["lower", "upper"]].T / factor, axis=0)
        table["estimate"], table["violation"] = (
            table["estimate"] / factor,
            table["violation"] / abs(factor),
        )
    return Sheet("Limits, in their readings' units", table.reset_index(), net=sites.net)


def buses(result: Result | None, sites: Sites) -> Sheet:
    frame, units = pd.DataFrame({"bus": sites.buses}), {}
    if result:
        table = result.buses.reindex(sites.net.bus_numbers).reset_index(drop=True)
        prices = [name for name in table if name.startswith("price")]
        shown = _some(table, "vm", "va", "p", "q", "vm_std", "va_std", "shunt", *prices, "pseudo")
        frame, units = frame.join(shown), dict.fromkeys(prices, price_unit(result))
    return _sheet("Buses", frame, sites, **units)


def price_unit(result: Any) -> str:
    return "MW/MW" if getattr(result, "problem", "").endswith("rpd") else "$/MWh"


def branches(result: Result | None, sites: Sites) -> Sheet:
    near, far = sites.ends
    frame = pd.DataFrame({"branch": sites.branches, "_near": near, "_far": far})
    frame["out_of_service"] = sites.is_open
    if result:
        table, frame = result.branches.reset_index(drop=True), frame.drop(columns="out_of_service")
        frame = frame.join(table[["p_from", "q_from", "p_to", "q_to", "tap", "loading"]])
        frame["out_of_service"] = ~table["in_service"]
        if "rests_on" in table and table["rests_on"].any():
            frame["unchecked"] = table["rests_on"].map(lambda why: why and f"rests on {why}")
    return _sheet("Branches", frame, sites)


def overloads(result: Result, sites: Sites) -> Sheet:
    frame = branches(result, sites).frame
    frame = frame[frame["loading"] > 100 * OVERLOADED].sort_values("loading", ascending=False)
    frame = _some(frame, "branch", "p_from", "q_from", "loading", "unchecked", "_near", "_far")
    return Sheet("Overloaded branches", frame, _UNITS, sites.net)


def voltages_out_of_limits(result: Result, sites: Sites) -> Sheet:
    vm, (low, high) = (
        result.buses["vm"].reindex(sites.net.bus_numbers).to_numpy(),
        sites.net.bus[:, [c.VMIN, c.VMAX]].T,
    )
    limit, rows = np.where(low < high, np.clip(vm, low, high), vm), np.arange(len(vm))
    frame = pd.DataFrame(
        {"bus": sites.buses, "vm": vm, "limit": limit, "_near": rows, "_far": rows}
    )
    excess = pd.Series(abs(vm - limit))
    worst_first = excess[excess > _BEYOND].sort_values(ascending=False, kind="stable").index
    return _sheet("Voltages out of limits", frame.loc[worst_first], sites, limit="pu")


def generators(result: Dispatch, sites: Sites) -> Sheet:
    table = result.generators
    frame = _some(table, "p", "q", "vm").copy()
    frame.insert(0, "generator", sites.generators[table.index - 1])
    frame.insert(1, "at", sites.bus_labels(table["bus"]))
    frame["_near"] = frame["_far"] = sites.net._rows_of(table["bus"])
    return _sheet("Generators", frame.sort_values("p", ascending=False, kind="stable"), sites)


def dispatch_limits(result: Dispatch, sites: Sites, broken: bool) -> Sheet:
    table = result.limits[(result.limits["violation"] > 0) == broken]

    def label(found: re.Match[str]) -> str:
        if found[1] == "bus":
            return str(sites.bus_labels([int(found[2])])[0])
        return str(
            (sites.branches if found[1] == "branch" else sites.generators)[int(found[2]) - 1]
        )

    def place(element: str) -> tuple[int, int]:
        kind, number = [*element.split(), ""][:2]
        if kind == "branch":
            return tuple(sites.ends[:, int(number) - 1])
        bus = {"bus": int, "generator": lambda k: sites.net.gen[int(k) - 1, 0]}.get(kind)
        return (row := int(sites.net._rows_of(bus(number))) if bus else -1), row

    near, far = np.array([place(text) for text in table["element"]], int).reshape(-1, 2).T
    # What follows " after " is the user's name for a contingency.
    parts = (text.partition(" after ") for text in table["element"])
    named = [re.sub(r"\b(bus|branch|generator) (\d+)", label, a) + b + c for a, b, c in parts]
    frame = table.assign(element=named, _near=near, _far=far)
    frame["_site"] = [
        label(m) if (m := re.match(r"(bus|branch) (\d+)", t)) else "" for t in table["element"]
    ]
    title = "Limits that cannot be met" if broken else "Binding limits"
    return _sheet(title, frame if broken else frame.drop(columns="violation"), sites)


def splitting(result: Dispatch, sites: Sites) -> Sheet:
    frame = pd.DataFrame({"branch": sites.branches[np.array(result.splitting_outages, int) - 1]})
    return Sheet("Outages that split the network", frame)


def meters(day: Day, sites: Sites, only_faulty: bool = False) -> Sheet:
    table = day.health
    if only_faulty:
        table = day.to_repair
    frame = _meters(table, sites, day.own_units)
    sizes = table["size"] / np.where(table["fault"] == "offset", frame["_factor"], 1.0)
    frame["fault"] = [
        _FAULTS[fault].format(size=float(f"{size:.4g}"), unit=unit)
        for fault, size, unit in zip(table["fault"], sizes, frame.pop("unit"), strict=True)
    ]
    frame["wrong_at"] = [listed(map(day.span_text, day.spans(meter)), 3) for meter in table.index]
    counts = table[["bad", "scans", "silent"]].rename(columns={"bad": "wrong", "scans": "read"})
    frame = pd.concat([frame, counts], axis=1).rename_axis("id").reset_index()
    title = "Meters to repair first" if only_faulty else "All meters"
    return _sheet(title, frame, sites, **dict.fromkeys(counts, "scans"))


def scans(day: Day, sites: Sites, only_failed: bool = False) -> Sheet:
    table = day.scans.assign(scan=day.scans["scan"].map(cell_text))
    if only_failed:
        return Sheet("Failed or doubtful scans", table.loc[~table["converged"], ["scan", "status"]])
    table = table.rename(columns={"losses_mw": "losses", "seconds": "time"}).drop(
        columns="converged"
    )
    return _sheet("All scans", table, sites)


def warm_started(table: pd.DataFrame) -> pd.Series:
    return table["message"].fillna("").str.startswith(WARM)


def comparison(table: pd.DataFrame) -> Sheet:
    digits = dict.fromkeys(["gap", "violation"], 2) | dict.fromkeys(table.filter(like="seconds"), 3)
    shown = table.assign(
        **{name: [float(f"{v:.{n}g}") for v in table[name]] for name, n in digits.items()}
    )
    if (is_warm := warm_started(table)).any():
        shown.insert(1, "start", np.where(is_warm, "warm", "cold"))
    names = {"interface_seconds": "interface (s)", "solver_seconds": "in solver (s)"}
    shown = shown.rename(columns=names | {"seconds": "time (s)"})
    return Sheet("Results", shown.drop(columns="message").reset_index())


def messages(table: pd.DataFrame) -> Sheet:
    return Sheet(
        "What the solvers said", table.loc[table["message"] != "", ["message"]].reset_index()
    )


def sites_of(net: Any) -> Any:
    return feeders.FeederSites(net) if isinstance(net, Feeder) else Sites(net)


def _by_phase(result: Any, sites: Sites) -> list[Sheet]:
    if not isinstance(result, Estimate):
        return feeders.limits(result, OVERLOADED) if result.converged else []
    if not result._has_state:
        return []
    found = [feeders.model_errors(result), readings(result, sites, True)]
    return found + feeders.limits(result, OVERLOADED)


def findings(result: Any) -> list[Sheet]:
    """The tables that say where the trouble is, without the empty ones."""
    if isinstance(result, pd.DataFrame):
        return [sheet for sheet in (comparison(result), messages(result)) if len(sheet)]
    sites, found = sites_of(result.network), []
    if isinstance(result, ByPhase):
        found = _by_phase(result, sites)
    elif isinstance(result, Day):
        found = [meters(result, sites, only_faulty=True), scans(result, sites, only_failed=True)]
    elif isinstance(result, ContingencyAnalysis):
        found = [outages.violations(result, sites, False), outages.unsolved(result, sites)]
        found += [outages.left_out(result), outages.losing_load(result, sites)]
        found.append(outages.violations(result, sites, True))
    elif isinstance(result, Schedule):
        found = schedules.findings(result)
    elif isinstance(result, Dispatch):
        found = [dispatch_limits(result, sites, broken=True), *outages.of_dispatch(result, sites)]
        found += [generators(result, sites)] if result.converged else []
    elif isinstance(result, Estimate):
        if result._has_state:
            found = [model_errors(result, sites), _parameters(result, sites)]
            found += [readings(result, sites, True), _ambiguous(result), overloads(result, sites)]
            found.append(voltages_out_of_limits(result, sites))
    elif result.converged:
        found = [overloads(result, sites), voltages_out_of_limits(result, sites)]
    return [sheet for sheet in found if len(sheet)]
