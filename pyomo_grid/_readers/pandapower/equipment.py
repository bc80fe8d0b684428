"""The elements of a pandapower network as equipment, with ids such as "line 4", and its costs."""

from typing import Any

import numpy as np
import pandas as pd

from ..._network.edits.wards import ward_part
from ..._network.tables import columns as c
from ..._network.tables.equipment import Equipment
from ...solvers.arrays import Floats, Ints
from .controls import FLEXIBLE

CONSUMERS = "load", "storage", "shunt"  # whose own meter counts what they draw
METERED = (*CONSUMERS, "sgen", "gen", "ext_grid")
_OTHER_LOADS = "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen"
_SWITCHED = {
    "l": ("line", ("from", "to")),
    "t": ("trafo", ("hv", "lv")),
    "t3": ("trafo3w", ("hv", "mv", "lv")),
}


def equipment_of(
    net: Any,
    tables: tuple[Floats, Floats, Floats],
    number_of: pd.Series,
    units: pd.DataFrame,
    taps: dict[str, Any],
) -> Equipment:
    """`net` has been through pandapower's converter; `number_of` has its buses' core buses.

    `units` are the last rows of `gen`.
    """
    bus, gen, branch = tables
    numbers = pd.Index(bus[:, c.BUS_I].astype(np.int64))
    core = number_of.reindex(numbers).fillna(numbers.to_series())
    names = _texts(net.bus["name"].reindex(numbers))
    nodes: dict[str, Any] = {"bus": core.to_numpy(int), "id": [f"node {n}" for n in numbers]}
    buses = {
        "bus": numbers,
        "id": [f"bus {n}" for n in numbers],
        "name": names,
        "node": range(len(bus)),
    }
    stars = net._pd2ppc_lookups["branch"].get("trafo3w", (0, 0))[0] + np.arange(len(net.trafo3w))
    buses["internal"] = numbers.isin(branch[stars, c.T_BUS]) & ~bus[:, [c.PD, c.QD]].any(axis=1)

    def node(own: Any, core_bus: Any) -> Ints:
        """An element's own bus, unless the converter has put it at another."""
        at = numbers.get_indexer(np.asarray(own))
        return np.where(
            (at >= 0) & (nodes["bus"][at] == core_bus), at, numbers.get_indexer(core_bus)
        )

    def devices(name: str, **columns: Any) -> pd.DataFrame:
        table = net[name]
        columns |= {
            "node": numbers.get_indexer(table["bus"]),
            "in_service": table["in_service"].to_numpy(bool),
        }
        return pd.DataFrame(
            _named(name, table) | {k: np.broadcast_to(v, len(table)) for k, v in columns.items()}
        )

    loads = []
    for name, sign in (("load", 1), ("storage", 1), ("sgen", -1)):
        table = net[name]
        p, q = (sign * (table[k] * table["scaling"]).to_numpy(float) for k in ("p_mw", "q_mvar"))
        parts = {
            f"{ours}{power}": value
            * np.nan_to_num(np.asarray(table.get(f"const_{law}_{power}_percent", 0.0), float))
            / 100
            for ours, law in (("i", "i"), ("y", "z"))
            for power, value in (("p", p), ("q", q))
        }
        rows = devices(name, kind="load" if sign > 0 else "plant", p=p, q=q, **parts)
        loads.append(rows[~rows["id"].isin(units["id"])])
    loads += [devices(name, **_constant_power(name, net[name])) for name in _OTHER_LOADS]
    g, b = _shunt_powers(net)
    shunts = [devices("shunt", g=g, b=b)]
    for name in ("ward", "xward"):
        g, b = net[name][["pz_mw", "qz_mvar"]].to_numpy(float).T
        ids = [ward_part(f"{name} {index}", "shunt") for index in net[name].index]
        shunts.append(devices(name, g=g, b=-b).assign(id=ids, name=""))
    couplers = net.switch[(net.switch["et"] == "b") & ~(net.switch["z_ohm"] > 0)]
    ends = numbers.get_indexer(couplers["bus"]), numbers.get_indexer(couplers["element"])
    joins = couplers["closed"].to_numpy(bool) & (nodes["bus"][ends[0]] == nodes["bus"][ends[1]])
    switches = _named("switch", couplers) | {
        "from_node": ends[0],
        "to_node": ends[1],
        "closed": joins,
    }

    generators, branches = _generators(net, len(gen)), _branches(net, len(branch))
    if len(units):
        generators.iloc[len(gen) - len(units) :] = units[["id", "name", "bus"]].to_numpy()
    is_fixed = np.append(np.zeros(len(gen) - len(units)), units["mode"]) > 0
    generators["setpoint"] = np.where(is_fixed, np.nan, gen[:, c.VG])
    generators["in_service"] = gen[:, c.GEN_STATUS] > 0
    generators["node"] = node(generators.pop("bus"), gen[:, c.GEN_BUS].astype(int))
    for end, column in (("from", c.F_BUS), ("to", c.T_BUS)):
        branches[f"{end}_node"] = node(branches.pop(end), branch[:, column].astype(int))
    nodes, at_ends = _end_switches(net, numbers, nodes, branches)
    return Equipment.of(
        buses=buses,
        nodes=nodes,
        branches=branches,
        generators=generators,
        loads=pd.concat([part for part in loads if len(part)] or loads[:1]),
        shunts=pd.concat([part for part in shunts if len(part)] or shunts[:1]),
        switches=pd.DataFrame(switches).to_dict("records") + at_ends,
        **taps,
    )


def _shunt_powers(net: Any) -> tuple[Floats, Floats]:
    """The MW that each draws and the Mvar that it gives, at 1 per unit."""
    shunt, columns = net.shunt, ["p_mw", "q_mvar"]
    drawn = shunt[columns].to_numpy(float) * shunt[["step"]].to_numpy(float)
    if "step_dependency_table" in shunt and (own := shunt["step_dependency_table"].eq(True)).any():
        steps = net.shunt_characteristic_table.set_index(["id_characteristic", "step"])[columns]
        own = own.to_numpy(bool, na_value=False)
        keys = pd.MultiIndex.from_frame(shunt[["id_characteristic_table", "step"]][own])
        drawn[own] = steps.reindex(keys).to_numpy(float, na_value=0.0)
    rated = (net.bus["vn_kv"][shunt["bus"]].to_numpy(float) / shunt["vn_kv"].to_numpy(float)) ** 2
    p, q = drawn.T * np.nan_to_num(rated, nan=1.0)
    return p, -q


def _end_switches(
    net: Any, numbers: pd.Index, nodes: dict[str, Any], branches: pd.DataFrame
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The nodes, and the switches between a bus and a branch, whose end gets a node of its own."""
    buses, switches, spans = nodes["bus"].tolist(), [], net._pd2ppc_lookups["branch"]
    ends = branches[["from_node", "to_node"]].to_numpy(copy=True)
    groups: dict[tuple[str, int, int], list[Any]] = {}
    for one in net.switch[net.switch["et"].isin(_SWITCHED)].itertuples():
        groups.setdefault((one.et, one.element, one.bus), []).append(one)
    for (kind, element, at), group in groups.items():
        name, sides = _SWITCHED[kind]
        side = [net[name].at[element, f"{k}_bus"] for k in sides].index(at)
        row = spans[name][0] + net[name].index.get_loc(element)
        place = row + side * len(net[name]) * (kind == "t3"), min(side, 1)
        node = numbers.get_loc(at)
        for one in group:
            # Behind an open one the converter has already made a bus.
            if one is group[-1] and buses[ends[place]] != buses[node]:
                far = ends[place]
            else:
                far = len(buses)
                buses.append(buses[node if one.closed else ends[place]])
            names = {
                "id": f"switch {one.Index}",
                "name": "" if pd.isna(one.name) else str(one.name),
            }
            switches.append(names | {"from_node": node, "to_node": far, "closed": bool(one.closed)})
            node = far
        ends[place] = node
    branches["from_node"], branches["to_node"] = ends.T
    return {"bus": buses, "id": nodes["id"] + [""] * (len(buses) - len(nodes["id"]))}, switches


def costs(net: Any, ids: pd.Index) -> Floats | None:
    """As `gencost`. As in pandapower, a unit without one is free, and a load's is negated."""
    count, rows = len(ids), {}
    for cost in net.poly_cost.itertuples():
        terms = np.array([cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw, cost.cp0_eur])
        terms *= FLEXIBLE.get(cost.et, 1)
        rows[f"{cost.et} {cost.element}"] = [c.POLYNOMIAL, 0, 0, 3, *terms]
    for cost in net.pwl_cost[net.pwl_cost["power_type"] == "p"].itertuples():
        low, high, slope = np.array(cost.points, float).T
        slope = slope * FLEXIBLE.get(cost.et, 1)
        totals = low[0] * slope[0] + np.append(0, np.cumsum((high - low) * slope))
        points = np.column_stack([np.append(low[0], high), totals])
        rows[f"{cost.et} {cost.element}"] = [c.PIECEWISE, 0, 0, len(points), *points.ravel()]
    if not (rows := {key: row for key, row in rows.items() if key in ids}):
        return None
    table = np.zeros((count, max(map(len, rows.values()))))
    table[:, c.MODEL], table[:, c.NCOST] = c.POLYNOMIAL, 1
    for key, row in rows.items():
        table[ids.get_loc(key), : len(row)] = row
    return table


def _texts(cells: pd.Series) -> list[str]:
    return ["" if pd.isna(cell) else str(cell) for cell in cells]


def _named(name: str, table: pd.DataFrame) -> dict[str, Any]:
    return {"id": [f"{name} {index}" for index in table.index], "name": _texts(table["name"])}


def _constant_power(name: str, table: pd.DataFrame) -> dict[str, Any]:
    if name == "motor":
        p = (
            table["pn_mech_mw"]
            * table["loading_percent"]
            / table["efficiency_percent"]
            * table["scaling"]
        )
        return {
            "p": p.to_numpy(float),
            "q": (p * np.tan(np.arccos(table["cos_phi"]))).to_numpy(float),
        }
    if name.endswith("ward"):
        return {"p": table["ps_mw"].to_numpy(float), "q": table["qs_mvar"].to_numpy(float)}
    sizes = table["scaling"].to_numpy(float) * (-1 if name.endswith("sgen") else 1)
    return {
        k: sizes * sum(table[f"{k}_{phase}_{unit}"].to_numpy(float) for phase in "abc")
        for k, unit in (("p", "mw"), ("q", "mvar"))
    }


def _generators(net: Any, count: int) -> pd.DataFrame:
    rows = pd.DataFrame({"id": [f"source {k}" for k in range(count)], "name": "", "bus": -1})
    for name, (first, end) in net._gen_order.items():
        if name in ("ext_grid", "gen", "xward") and end > first:
            table = net[name][net._is_elements[name]]
            own = pd.DataFrame(_named(name, table) | {"bus": table["bus"].to_numpy(int)})
            own["id"] = [ward_part(text, "source") or text for text in own["id"]]
            rows.iloc[first:end] = own.to_numpy()
    return rows


def _branches(net: Any, count: int) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            "id": [f"branch {k + 1}" for k in range(count)],
            "name": "",
            "from": -1,
            "to": -1,
            "whole": "",
            "leg": 0,
        }
    )
    sides = {
        "line": ("from_bus", "to_bus"),
        "impedance": ("from_bus", "to_bus"),
        "trafo": ("hv_bus", "lv_bus"),
    }
    for name, (first, end) in net._pd2ppc_lookups["branch"].items():
        table = net[name]
        if name in sides:
            own = _named(name, table) | {
                "from": table[sides[name][0]].to_numpy(int),
                "to": table[sides[name][1]].to_numpy(int),
            }
            rows.loc[first : end - 1, list(own)] = pd.DataFrame(own).to_numpy()
        elif name == "trafo3w":
            for k, side in enumerate(("hv", "mv", "lv")):
                own, start = _named(name, table), first + k * len(table)
                legs = {
                    key: [text and f"{text} winding {k + 1}" for text in texts]
                    for key, texts in own.items()
                }
                legs |= {
                    "whole": own["id"],
                    "leg": [k + 1] * len(table),
                    "to" if k else "from": table[f"{side}_bus"].to_numpy(int),
                }
                rows.loc[start : start + len(table) - 1, list(legs)] = pd.DataFrame(legs).to_numpy()
    return rows
