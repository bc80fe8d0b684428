"""The readable tables and the figures of a feeder's results."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import listed
from .sheets import Sheet

UNITS = dict.fromkeys(("vm", "limit"), "pu") | {"va": "degrees", "current": "kA"}
UNITS |= dict.fromkeys(("unbalance", "loading"), "%") | {"distance": "km"}
UNITS |= dict.fromkeys(("p", "p_from", "p_to"), "MW") | dict.fromkeys(
    ("q", "q_from", "q_to"), "Mvar"
)


class FeederSites:
    """What `Sites` is to the tables of meters. A feeder is not drawn, so nothing has a place."""

    def __init__(self, net: Any) -> None:
        self.net = net

    def meters(self, table: pd.DataFrame) -> pd.DataFrame:
        named = table.reindex(columns=["bus", "equipment", "side", "phase"]).astype(object)
        bus, equipment, side, phase = named.where(named.notna(), "").to_numpy().T
        at = side + np.where((side != "") & (phase != ""), ", ", "")
        at = at + np.where(phase != "", "phase " + phase, "")
        columns = {"equipment": np.where(bus != "", "bus " + bus, equipment), "at": at}
        return pd.DataFrame(columns | {"near": -1, "far": -1}, table.index)


def _sheet(title: str, table: pd.DataFrame, result: Any) -> Sheet:
    shares = {name: 100 * table[name] for name in table if UNITS.get(name) == "%"}
    table = table.drop(columns=["checked", "energized", "in_service", "base_kv"], errors="ignore")
    return Sheet(title, table.assign(**shares).reset_index(), UNITS, result.network)


def whole(result: Any) -> list[Sheet]:
    nodes = result.nodes.join(result.buses["unbalance"], on="bus")
    named = {"Nodes": nodes, "Branches": result.branches, "Loads": result.loads}
    named |= {"Generators, PV and storage": result.generators, "Regulators": result.network.taps}
    return [_sheet(title, table, result) for title, table in named.items()]


def limits(result: Any, overloaded: float) -> list[Sheet]:
    over = result.branches[result.branches["loading"] > overloaded]
    over = over.sort_values("loading", ascending=False)[["p_from", "q_from", "current", "loading"]]
    return [
        _sheet("Voltages out of limits", result.violations, result),
        _sheet("Overloaded branches", over, result),
    ]


def model_errors(result: Any) -> Sheet:
    table = result.model_errors

    def words(column: str) -> list[str]:
        pairs = zip(table["kind"], table[column], strict=True)
        return [f"ratio {v:.5f}" if kind == "tap" else f"phase {v:g}" for kind, v in pairs]

    columns = {"equipment": table["name"], "kind": table["kind"], "recorded": words("given")}
    columns |= {"really": words("estimated")}
    columns |= {"could_also_be": [listed(causes, 3) for causes in table["alternatives"]]}
    return Sheet("Errors in the records, now corrected", pd.DataFrame(columns))


def figures(result: Any) -> dict[str, str]:
    buses, found = result.buses, {}
    found["Losses"] = f"{1e3 * result.losses_mw:,.2f} kW"
    found["Voltages"] = f"{buses['min_vm'].min():.4f} to {buses['max_vm'].max():.4f} pu"
    if buses["unbalance"].notna().any():
        worst = buses["unbalance"].idxmax()
        found["Unbalance"] = f"up to {buses['unbalance'][worst]:.2%}, at bus {worst}"
    return found


def troubles(result: Any, overloaded: float) -> str:
    """Sentences on the limits that are broken."""
    low, high = result.network.voltage_limits
    over = result.branches.index[result.branches["loading"] > overloaded].unique(0)
    counts = {
        ("node is", "nodes are", f"outside {low:g} to {high:g} per unit"): len(result.violations),
        ("branch is", "branches are", "overloaded"): len(over),
    }
    return "".join(f" {n:,} {words[n > 1]} {words[2]}." for words, n in counts.items() if n)
