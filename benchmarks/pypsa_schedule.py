"""A schedule in PyPSA: python pypsa_schedule.py IN.npz OUT.npz

It imports nothing of ours, so it can run in an environment of PyPSA's own. PyPSA has no limits on
angles here, and a phase shift is a pair of injections around its line.
"""

import sys
from time import perf_counter

import numpy as np
import pandas as pd
import pypsa


def network(given: np.lib.npyio.NpzFile) -> pypsa.Network:
    bus, gen, branch, loads = (given[name] for name in ("bus", "gen", "branch", "loads"))
    n = pypsa.Network()
    n.set_snapshots(range(len(loads)))

    def names(numbers: np.ndarray) -> list[str]:
        return [f"{number:.0f}" for number in numbers]

    def rows(table: np.ndarray) -> pd.Index:
        return pd.RangeIndex(len(table)).astype(str)

    n.add("Bus", buses := names(bus[:, 0]), v_nom=1.0)
    x = branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]) / given["base"]
    shifted, demand = -np.radians(branch[:, 9]) / x, loads + bus[:, 4]
    for column, sign in ((0, 1), (1, -1)):
        np.add.at(
            demand.T, pd.Index(bus[:, 0]).get_indexer(branch[:, column]), sign * shifted[:, None]
        )
    n.add("Load", buses, bus=buses, p_set=pd.DataFrame(demand, n.snapshots, buses))
    ends = {"bus0": names(branch[:, 0]), "bus1": names(branch[:, 1])}
    n.add("Line", rows(branch), **ends, x=x, s_nom=np.where(branch[:, 5] > 0, branch[:, 5], 1e6))
    size = np.maximum(np.abs(gen[:, 8:10]).max(axis=1), 1.0)
    limits = {"p_max_pu": gen[:, 8] / size, "p_min_pu": gen[:, 9] / size}
    limits |= dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), given["ramps"] / size)
    n.add(
        "Generator",
        rows(gen),
        bus=names(gen[:, 0]),
        p_nom=size,
        marginal_cost=given["prices"],
        **limits,
    )
    at, power, energy, initial, efficiency = given["storage"].T
    stores = {"p_nom": power, "max_hours": energy / power, "state_of_charge_initial": initial}
    stores |= dict.fromkeys(("efficiency_store", "efficiency_dispatch"), efficiency)
    n.add("StorageUnit", rows(at), bus=names(at), **stores)
    return n


def end_no_lower(n: pypsa.Network, snapshots: pd.Index) -> None:
    last = n.model["StorageUnit-state_of_charge"].sel(snapshot=snapshots[-1])
    n.model.add_constraints(last >= n.storage_units["state_of_charge_initial"], name="final")


if __name__ == "__main__":
    began, n = perf_counter(), network(given := np.load(sys.argv[1]))
    options = {"solver": "simplex", "time_limit": float(given["limit"])}
    _, ending = n.optimize(
        solver_options=options, extra_functionality=end_no_lower, io_api="direct"
    )
    found = (
        {"cost": n.objective, "prices": n.buses_t.marginal_price[n.buses.index]}
        if ending == "optimal"
        else {}
    )
    np.savez(sys.argv[2], seconds=perf_counter() - began, **found)
