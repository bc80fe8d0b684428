"""The tables and the verdict's words for outages."""

import numpy as np
import pandas as pd

from .._dispatch.result import Dispatch
from .._dispatch.security.summary import INSECURE
from .._outages.contingency import Contingency
from .._studies.contingencies import ContingencyAnalysis
from .sheets import Sheet
from .sites import Sites

_UNITS = dict.fromkeys(("lost_load", "lost_generation", "move", "shed"), "MW")
_UNITS |= dict.fromkeys(("min_vm", "max_vm"), "pu") | dict.fromkeys(("max_loading", "carries"), "%")
_CHANGES = {"new": "by this outage", "worse": "before, and worse now", "base": "before"}
_OF_LIMITS = {"rating": "MVA", "vm": "pu", "vm_change": "pu change", "pg": "MW", "interface": "MW"}


def _site(one: Contingency, sites: Sites) -> tuple[str, int, int]:
    """Its label, and the bus rows of its first element."""
    if not one.elements:
        return one.name, -1, -1
    (table, row), equipment = one.elements[0], sites.net._equipment
    if table in ("buses", "bus_shunts"):
        return one.name, row, row
    if one.kind in ("branch", "generator") and one.name.startswith(equipment._labels(table)[row]):
        label = getattr(sites, table)[row]
    else:
        label = one.name
    if table == "branches":
        return label, *sites.ends[:, row]
    node = getattr(equipment, table).filter(like="node").iloc[row, 0]
    return label, (bus := int(sites.net._rows_of(equipment._bus_of(node)))), bus


def _lost(study: ContingencyAnalysis, table: pd.DataFrame, sites: Sites) -> pd.DataFrame:
    """The label and the place of each row's outage."""
    rows = [_site(one, sites) for one in study._listed._items]
    found = pd.DataFrame(rows, list(study._listed), ["outage", "_near", "_far"])
    return found.loc[table["contingency"]].astype({"_near": int, "_far": int}).set_axis(table.index)


def outages(study: ContingencyAnalysis, sites: Sites) -> Sheet:
    table = study.outages
    frame = _lost(study, table, sites).assign(
        lost_load=table["lost_mw"],
        lost_generation=table["lost_generation_mw"],
        max_loading=100 * table["max_loading"],
        min_vm=table["min_vm"],
        max_vm=table["max_vm"],
        no_solution=~table["converged"],
    )
    frame = frame.assign(note=table["note"]) if table["note"].any() else frame
    return Sheet("All outages", frame, _UNITS, sites.net)


def unsolved(study: ContingencyAnalysis, sites: Sites) -> Sheet:
    table = study.outages[~study.outages["converged"]]
    buses = table["collapse_bus"]
    frame = _lost(study, table, sites).assign(
        carries=100 * table["loadability"],
        collapses_at=np.where(buses.isna(), "", sites.bus_labels(buses.fillna(-1).to_numpy(int))),
    )
    return Sheet("Outages without a solution", frame.reset_index(drop=True), _UNITS, sites.net)


def losing_load(study: ContingencyAnalysis, sites: Sites) -> Sheet:
    frame = outages(study, sites).frame.query("lost_load > 0")
    frame = frame.sort_values("lost_load", ascending=False, kind="stable")
    shown = frame[["outage", "lost_load", "lost_generation", "_near", "_far"]]
    return Sheet("Outages that lose load", shown.reset_index(drop=True), _UNITS, sites.net)


def left_out(study: ContingencyAnalysis) -> Sheet:
    return Sheet("Left out of the list", pd.DataFrame({"why": list(study.skipped.values())}))


def violations(study: ContingencyAnalysis, sites: Sites, in_base: bool) -> Sheet:
    """A limit that is broken before any outage would fill a row for each, so it shows its worst."""
    table = study.violations[study.violations["in_base"] == in_base]
    table = table.drop_duplicates(["limit", "element"]) if in_base else table
    title = "Limits broken before any outage, at their worst" if in_base else "Broken limits"
    return Sheet(title, _broken(study, table, sites), _UNITS, sites.net)


def every_violation(study: ContingencyAnalysis, sites: Sites) -> Sheet:
    """For the search. Those that an outage leaves as they were come last, and are cut first."""
    table = study.violations.sort_values("change", key=lambda c: c == "base", kind="stable")
    frame = _broken(study, table, sites).assign(broken=table["change"].map(_CHANGES).to_numpy())
    return Sheet("All broken limits", frame, _UNITS, sites.net)


def _broken(study: ContingencyAnalysis, table: pd.DataFrame, sites: Sites) -> pd.DataFrame:
    element, limit = table["element"].to_numpy(int), table["limit"].to_numpy(object)
    on, at = limit == "rating", np.isin(limit, ("vm", "vm_change", "pg"))
    labels, ends = np.empty(len(on), object), np.full((2, len(on)), -1)
    labels[on], labels[at] = sites.branches[element[on] - 1], sites.bus_labels(element[at])
    labels[limit == "pg"] = "the slack at " + labels[limit == "pg"]
    labels[~on & ~at] = (
        "interface " + study.interfaces.columns.to_numpy(object)[element[~on & ~at] - 1]
    )
    ends[:, on], ends[:, at] = sites.ends[:, element[on] - 1], sites.net._rows_of(element[at])
    frame = _lost(study, table, sites).assign(breaks=labels, _near=ends[0], _far=ends[1])
    frame = frame.join(table[["value", "bound"]]).assign(before=table["base_value"])
    frame["unit"] = table["limit"].map(_OF_LIMITS)
    return frame.reset_index(drop=True)


def of_dispatch(result: Dispatch, sites: Sites) -> list[Sheet]:
    """What a secure dispatch leaves insecure, what binds it, and what it sheds and moves."""
    found = []
    if (table := result.contingencies) is not None:
        table = table.reset_index()
        table["_site"] = sites.of_names(table["contingency"])
        insecure = table[table["status"].isin((*INSECURE, "left out"))]
        insecure = insecure.sort_values("severity", ascending=False, na_position="first")
        frame = insecure[["contingency", "status", "breaks", "_site"]].assign(
            by=100 * insecure["severity"]
        )
        found.append(Sheet("Contingencies that are not secured", frame, {"by": "%"}))
        found.append(
            Sheet(
                "Binding contingencies",
                table.loc[table["status"] == "binding", ["contingency", "_site"]],
            )
        )
    if result.shed is not None:
        frame = result.shed.rename_axis("load").reset_index()
        frame["_site"] = sites.of_names(frame["load"])
        found.append(Sheet("Load that is shed", frame, _UNITS, sites.net))
    if (moves := result.redispatch) is not None:
        frame = moves.assign(generator=sites.generators[moves["generator"] - 1])
        found.append(Sheet("Corrective moves", frame, _UNITS, sites.net))
    return found
