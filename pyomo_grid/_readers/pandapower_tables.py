"""What a pandapower network holds that its converter leaves out."""

from typing import Any

import numpy as np
import pandas as pd

from .._network.errors import listed, warn
from ..solvers.arrays import Ints

_INJECTORS = ["load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen"]
_INJECTORS += ["ward", "xward", "gen", "ext_grid"]
# Tables, the columns of which one must be set (none: any row counts), and what is lost.
_DROPPED: list[tuple[list[str], list[str], str]] = [
    (["poly_cost"], ["cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"], "reactive costs"),
    (["controller"], [], "controllers (taps and setpoints stay as they are)"),
    (["asymmetric_load", "asymmetric_sgen"], [], "unbalance (the phases are summed)"),
    (["load", "sgen", "storage"], ["controllable"], "controllability (the power is constant)"),
    (["gen", "sgen"], ["reactive_capability_curve"], "capability curves"),
    (["gen"], ["min_vm_pu", "max_vm_pu"], "voltage limits (the bus's count)"),
    (["gen", "xward"], ["slack_weight"], "slack weights (the reference bus takes all)"),
    (["dcline"], [], "control of DC lines (each end is a generator at the schedule)"),
    (["line"], ["tdpf", "temperature_degree_celsius"], "temperatures"),
    (["bus_dc", "load_dc", "source_dc"], [], "the DC network"),
]


def _in_service(net: Any, name: str) -> pd.DataFrame:
    table = net.get(name, pd.DataFrame())
    return table[table["in_service"].to_numpy(bool)] if "in_service" in table else table


def occupied_buses(net: Any) -> Ints:
    """The buses at which something draws or gives power, whatever it is set to now."""
    ends = [(name, "bus") for name in _INJECTORS] + [("dcline", "from_bus"), ("dcline", "to_bus")]
    buses = [np.asarray(_in_service(net, name).get(column, []), int) for name, column in ends]
    return np.unique(np.concatenate(buses))


def warn_of_dropped_data(net: Any) -> None:
    found = []
    for names, columns, what in _DROPPED:
        places = []
        for name in names:
            table = _in_service(net, name)
            if columns:
                cells = table.reindex(columns=columns).astype("Float64").fillna(0.0)
                table = table[cells.to_numpy(float).any(axis=1)]
            places += [f"{name} {listed(table.index, 4)}"] * bool(len(table))
        found += [f"{what}, of {' and '.join(places)}"] * bool(places)
    for name in ("poly_cost", "pwl_cost"):
        table = net.get(name, pd.DataFrame(columns=["et"]))
        others = table.index[
            ~table["et"].isin(["gen", "ext_grid"]) | (table.get("power_type", "p") == "q")
        ]
        found += [
            f"costs of what stays constant or is reactive, in {name} {listed(others, 4)}"
        ] * bool(len(others))
    if options := net.get("user_pf_options"):
        found.append(f"the power-flow options {listed(options)}")
    if found:
        warn(f"the pandapower network: not converted: {'; '.join(found)}")
