"""What a written case lacks, found by reading it back."""

import numpy as np
import pandas as pd

from .._errors import listed, warn
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.equipment import TERMINAL
from .._network.tables.fields import END_SHUNTS, own_table

_SLIGHT = 2e-3  # MW or Mvar
_BRANCH = {"r": c.BR_R, "x": c.BR_X, "b": c.BR_B, "shift": c.SHIFT}
_BRANCH |= {"rate A": c.RATE_A, "rate B": c.RATE_B, "rate C": c.RATE_C}
_GEN = {"min p": c.PMIN, "max p": c.PMAX, "min q": c.QMIN, "max q": c.QMAX}
_ENDS = ("from", "to")


def warn_of_losses(net: Network, back: Network, where: str) -> None:
    """`back` is what the file that was written from `net` gives."""
    lost = []
    for describe in (_branches, _generators, _shunts, _switches, _links, _buses):
        ours, tolerance = describe(net)
        theirs = describe(back)[0]
        if describe is _buses:  # parts that were split off have other names in the file
            ours = ours[ours.index.isin(theirs.index)]
        theirs = theirs.reindex(ours.index).fillna({"status": 0.0})
        a, b = ours.to_numpy(float), theirs.to_numpy(float)
        differs = ~np.isclose(a, b, rtol=1e-5, atol=tolerance) & ~np.isnan(a)
        for row in np.flatnonzero(differs.any(axis=1)):
            lost.append(f"{ours.index[row]} ({listed(ours.columns[differs[row]], 3)})")
    if net.gencost is not None:
        lost.append("the costs")
    if lost:
        warn(f"{where}: the file cannot take the changes to {listed(lost, 5)}; they are left out")


def warn_of_lost_controls(net: Network, where: str) -> None:
    """MATPOWER's tables have the electrical model, and nothing that would move it."""
    if equipment := net.equipment:
        counts = {
            "switches": len(equipment.switches),
            "tap changers' steps": len(equipment.taps),
            "shunts' steps": sum(len(steps or ()) > 1 for steps in equipment.shunts["steps"]),
            "remote regulation": (equipment.generators["regulated_bus"] >= 0).sum(),
            "DC links' ranges": len(equipment.dc_links),
            "angle droops": equipment.dc_links["droop"].notna().sum(),
        }
        if lost := [name for name, count in counts.items() if count]:
            warn(f"{where}: a .m file has the present state, without the {', '.join(lost)}")


def _frame(ids: pd.Series, columns: dict[str, np.ndarray], on: np.ndarray) -> pd.DataFrame:
    """Of what is off, only that counts."""
    values = {name: np.where(on, column, np.nan) for name, column in columns.items()}
    return pd.DataFrame({"status": on * 1.0} | values, ids.to_numpy())


def _branches(net: Network) -> tuple[pd.DataFrame, float]:
    table, grid = net._equipment.branches, net._grid
    ends, on = own_table(net, END_SHUNTS), np.zeros(len(table), bool)
    on[grid.branch_rows] = on[grid.link_rows] = True
    columns = {name: net.branch[:, k] for name, k in _BRANCH.items()} | {"tap": net._ratios}
    columns["b"] = columns["b"] + (ends[:, 1::2].sum(axis=1) if len(ends) else 0.0)
    # The magnetising branch goes with a tap in the file, and stays where it was here.
    columns["b"] = np.where(net.branch[:, c.TAP] == 0, columns["b"], np.nan)
    return _frame(table["id"], columns, on)[~table["tie"].to_numpy()], 1e-6


def _generators(net: Network) -> tuple[pd.DataFrame, float]:
    grid, on, holds = net._grid, *np.zeros((2, len(net.gen)), bool)
    on[grid.gen_rows], holds[grid.gen_rows] = True, grid.gen_controls
    columns = {name: net.gen[:, k] for name, k in _GEN.items()}
    columns["setpoint"] = np.where(holds, 100 * net.gen[:, c.VG], np.nan)
    return _frame(net._equipment.generators["id"], columns, on), _SLIGHT


def _shunts(net: Network) -> tuple[pd.DataFrame, float]:
    table = net._equipment.shunts
    on = table["in_service"].to_numpy() & (net._wiring.node_places[table["node"]] >= 0)
    return _frame(table["id"], {k: table[k].to_numpy() for k in ("low", "high")}, on), 1e-5


def _switches(net: Network) -> tuple[pd.DataFrame, float]:
    table = net._equipment.switches
    table = table[~table["id"].str.contains(TERMINAL).astype(bool)]
    return _frame(table["id"], {}, table["closed"].to_numpy()), 0.0


def _links(net: Network) -> tuple[pd.DataFrame, float]:
    table = net._equipment.dc_links
    ends = net._wiring.device_of_load(table[["from_load", "to_load"]].to_numpy(int))
    on = net._wiring.is_live[ends].all(axis=1)
    columns = {k: table[k].to_numpy() for k in ("min_mw", "max_mw", "p0")}
    # A file may stop a link by a schedule of 0.
    carries = net._wiring.schedule[ends].real.any(axis=1) | table["droop"].notna().to_numpy()
    return _frame(table["id"], columns, on).assign(status=(on & carries) * 1.0), _SLIGHT


def _buses(net: Network) -> tuple[pd.DataFrame, float]:
    """Named by the first branch end at each: its band, its shunt, and its given injection."""
    grid, table = net._grid, net._equipment.branches
    gen = net.gen[grid.gen_rows]
    drawn = grid.load_at(grid.case_vm) * net.base_mva
    columns = {
        "p": np.where(grid.is_slack, np.nan, grid.at_buses(gen[:, c.PG]) - drawn.real),
        "q": np.where(grid.holds_voltage, np.nan, grid.at_buses(gen[:, c.QG]) - drawn.imag),
        "shunt g": grid.shunt.real * net.base_mva,
        "shunt b": grid.shunt.imag * net.base_mva,
        "min vm": 100 * net.bus[grid.bus_rows, c.VMIN],
        "max vm": 100 * net.bus[grid.bus_rows, c.VMAX],
    }
    ids = table["id"].to_numpy(object)[grid.branch_rows]
    places, ends = np.append(grid.start, grid.end), [f"{e} end of {k}" for e in _ENDS for k in ids]
    order = np.lexsort((np.array(ends, str), places))
    first = order[np.diff(places[order], prepend=-1) != 0]
    values = {name: column[places[first]] for name, column in columns.items()}
    return pd.DataFrame(values, [f"the bus at the {ends[k]}" for k in first]), _SLIGHT
