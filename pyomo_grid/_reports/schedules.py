"""A schedule's verdict and readable tables."""

import numpy as np
import pandas as pd

from .._schedule.result import Schedule
from .sheets import Sheet
from .sites import Sites

_UNITS = dict.fromkeys(("load", "generation", "storage", "shed", "curtailed"), "MW")
_UNITS |= dict.fromkeys(("min_price", "max_price"), "$/MWh")
_UNITS |= {"energy": "MWh", "cost": "$", "running_cost": "$"}


def has_values(plan: Schedule) -> bool:
    return bool(np.isfinite(plan.objective))


def figures(plan: Schedule) -> dict[str, str]:
    table = plan.periods
    found = {"Periods": f"{len(table):,} from {table.index[0]}, {table['hours'].sum():g} hours"}
    if not has_values(plan):
        return found
    for name in ("load", "curtailed", "shed"):
        if (energy := table["hours"] @ table[name]) > 1e-3:
            found[name.capitalize()] = f"{energy:,.1f} MWh"
    if table["min_price"].notna().any():
        found["Prices"] = (
            f"{table['min_price'].min():,.2f} to {table['max_price'].max():,.2f} $/MWh"
        )
    if plan._course.horizon.is_committed.any():
        found["Starts"] = f"{plan.generators['starts'].sum():,}"
    if (listed := plan.contingencies) is not None:
        counts = listed["status"].value_counts().items()
        found["Contingencies"] = ", ".join(f"{count:,} {status}" for status, count in counts)
    if plan.gap is not None:
        found["Gap"] = f"{plan.gap:.3%}, to a bound of {plan.bound:,.2f} $"
    return found


def periods(plan: Schedule) -> Sheet:
    table = plan.periods
    idle = [name for name in ("storage", "shed", "curtailed") if not table[name].any()]
    frame = table.drop(columns=idle).reset_index().astype({"time": str})
    return Sheet("Periods", frame, _UNITS, plan.network)


def generators(plan: Schedule) -> Sheet:
    frame = plan.generators[["energy", "hours_on", "starts", "running_cost"]].reset_index(drop=True)
    frame.insert(0, "generator", Sites(plan.network).generators)
    frame = frame.sort_values("energy", ascending=False, kind="stable")
    return Sheet("Generators", frame, _UNITS, plan.network)


def _named(plan: Schedule, elements: pd.Series) -> pd.Series:
    sites = Sites(plan.network)
    names = {f"branch {k}": label for k, label in enumerate(sites.branches, 1)}
    names |= {f"generator {k}": label for k, label in enumerate(sites.generators, 1)}
    return elements.map(lambda element: names.get(element, element))


def violations(plan: Schedule) -> Sheet:
    frame = plan.violations.drop(columns="period").astype({"time": str})
    frame = frame.assign(element=_named(plan, frame["element"]))
    return Sheet("Limits that cannot be met", frame, net=plan.network)


def binding(plan: Schedule) -> Sheet:
    """One row for each limit. Outputs at their ends are the rule, so they come last."""
    table = plan.limits[plan.limits["violation"] == 0]
    parts = {"periods": ("time", "size"), "first": ("time", "first"), "last": ("time", "last")}
    frame = table.groupby(["limit", "element"], as_index=False).agg(**parts)
    frame = frame.iloc[np.lexsort((-frame["periods"], frame["limit"] == "pg"))]
    frame = frame.astype({"first": str, "last": str}).assign(element=_named(plan, frame["element"]))
    return Sheet("Binding limits", frame)


def findings(plan: Schedule) -> list[Sheet]:
    if not has_values(plan):
        return []
    return [violations(plan)] if len(plan.violations) else [periods(plan), generators(plan)]
