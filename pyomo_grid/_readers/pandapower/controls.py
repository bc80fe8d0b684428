"""What pandapower's power flow or its OPF honours, and its converter's tables leave out."""

from typing import Any

import numpy as np
import pandas as pd

from ..._network.tables import columns as c
from ..._network.tables.fields import CURRENT, FIXED_Q, FIXED_VOLTAGE, FLEXIBLE_LOAD
from ..._network.tables.ratings import PLAIN
from ...solvers.arrays import Bools, Floats, Ints

FLEXIBLE = {"sgen": 1, "load": -1, "storage": -1}  # and the sign of what each gives
_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
_MOST_STEPS = 999


def is_controllable(table: pd.DataFrame, default: bool = False) -> Bools:
    cells = table.get("controllable", [None] * len(table))
    return np.array([default if pd.isna(cell) else bool(cell) for cell in cells], bool)


def is_flexible(table: pd.DataFrame) -> Bools:
    """Those that become generators. Our generators' power cannot go with the voltage."""
    shares = table.filter(regex="^const_[iz]_").to_numpy(float, na_value=0.0)
    return is_controllable(table) & ~shares.any(axis=1)


def take_units(net: Any) -> pd.DataFrame:
    """The plants, loads and storage that a dispatch may move. They are put out of service here."""
    parts = []
    for name, sign in FLEXIBLE.items():
        chosen = is_flexible(net[name])
        parts.append(_units(name, net[name][chosen], sign, FIXED_Q if sign > 0 else FLEXIBLE_LOAD))
        net[name].loc[chosen, "in_service"] = False
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def idle_generators(net: Any) -> pd.DataFrame:
    """Those for which the converter has made no row, and that an edit may bring back."""
    table = net.gen[~net._is_elements["gen"]]
    return _units("gen", table.assign(q_mvar=0.0), 1, 0).assign(vm=table["vm_pu"].to_numpy(float))


def _units(name: str, table: pd.DataFrame, sign: int, mode: int) -> pd.DataFrame:
    limits = table.reindex(columns=_LIMITS).to_numpy(float, na_value=np.nan)
    limits = sign * np.where(np.isnan(limits), [-np.inf, np.inf] * 2, limits)
    columns = {
        "id": [f"{name} {index}" for index in table.index],
        "name": ["" if pd.isna(cell) else str(cell) for cell in table["name"]],
        "bus": table["bus"].to_numpy(int),
        "on": table["in_service"].to_numpy(bool),
        "p": sign * (table["p_mw"] * table["scaling"]).to_numpy(float),
        "q": sign * (table["q_mvar"] * table["scaling"]).to_numpy(float),
        "vm": 1.0,
        "mode": mode,
    }
    ordered = limits if sign > 0 else limits[:, [1, 0, 3, 2]]
    return pd.DataFrame(columns | dict(zip(_LIMITS, ordered.T, strict=True)))


def unit_rows(units: pd.DataFrame, buses: Ints, base_mva: float) -> Floats:
    """As rows of `gen`."""
    columns = ["bus", "p", "q", "max_q_mvar", "min_q_mvar", "vm", "mva", "on", *_LIMITS[1::-1]]
    return units.assign(bus=buses, mva=base_mva)[columns].to_numpy(float)


def fix_units(net: Any, gen: Floats, ids: pd.Index, units: pd.DataFrame) -> Floats:
    """Returns the modes. As in `runopp`, what is not controllable keeps its setpoints."""
    modes = np.append(np.zeros(len(gen) - len(units)), units["mode"])
    for name, default in (("ext_grid", False), ("gen", True)):
        fixed = net[name].index[~is_controllable(net[name], default)]
        rows = np.flatnonzero(ids.isin([f"{name} {index}" for index in fixed]))
        modes[rows] = FIXED_VOLTAGE
        if name == "gen":
            gen[rows, c.PMIN] = gen[rows, c.PMAX] = gen[rows, c.PG]
    return np.column_stack([1 + np.arange(len(gen)), modes])[modes > 0]


def dc_lines(net: Any, number_of: pd.Series) -> tuple[Floats, list[str]]:
    """As MATPOWER's `dcline` table, from the end that sends; and their ids."""
    lines = net.dcline
    table, is_forward = np.zeros((len(lines), 17)), lines["p_mw"].to_numpy(float) > 0

    def by_end(pattern: str, empty: float = np.nan) -> Floats:
        pair = lines[[pattern.format(end) for end in ("from", "to")]].to_numpy(float)
        pair = np.where(is_forward[:, None], pair, pair[:, ::-1])
        return np.where(np.isnan(pair), empty, pair)

    table[:, :2] = number_of.reindex(by_end("{}_bus").ravel()).to_numpy(float).reshape(-1, 2)
    table[:, 2], table[:, 3] = lines["in_service"], lines["p_mw"].abs()
    table[:, 7:9], table[:, 10] = by_end("vm_{}_pu"), lines["max_p_mw"].astype(float).fillna(np.inf)
    table[:, [11, 13]] = by_end("min_q_{}_mvar", -np.inf)
    table[:, [12, 14]] = by_end("max_q_{}_mvar", np.inf)
    table[:, 15], table[:, 16] = lines["loss_mw"], lines["loss_percent"] / 100
    return table, [f"dcline {index}" for index in lines.index]


def current_limits(net: Any, count: int) -> Floats:
    """The field that says what the ratings limit. pandapower's are of the current at each end."""
    table, spans = np.tile(np.array(PLAIN, float), (count, 1)), net._pd2ppc_lookups["branch"]

    def kv(name: str, side: str) -> Floats:
        return net.bus["vn_kv"][net[name][f"{side}_bus"]].to_numpy(float)

    def share(name: str, side: str) -> Floats:
        return kv(name, side) / net[name][f"vn_{side}_kv"].to_numpy(float)

    none = np.zeros(len(net.trafo3w))
    hv, mv, lv = (share("trafo3w", side) for side in ("hv", "mv", "lv"))
    for name, ends in (
        ("line", (np.ones(len(net.line)), kv("line", "to") / kv("line", "from"))),
        ("trafo", (share("trafo", "hv"), share("trafo", "lv"))),
        ("trafo3w", (np.concatenate([hv, none, none]), np.concatenate([none, mv, lv]))),
    ):
        rows = slice(*spans.get(name, (0, 0)))
        table[rows, :2], table[rows, 2:] = CURRENT, np.tile(np.column_stack(ends), 3)
    return table


def tap_tables(net: Any, ppc: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """`taps` and `tap_steps`, from pandapower's own model of each transformer at each position."""
    from pandapower.build_branch import _calc_trafo3w_parameter, _calc_trafo_parameter

    parts, trial = [], ppc | {"branch": ppc["branch"].copy()}
    for name, build in (("trafo", _calc_trafo_parameter), ("trafo3w", _calc_trafo3w_parameter)):
        table = net[name]
        low, high, now = (table[f"tap_{k}"].to_numpy(float).copy() for k in ("min", "max", "pos"))
        spans = np.where((high - low < _MOST_STEPS) & np.isfinite(now), high - low, -1)
        rows = np.arange(*net._pd2ppc_lookups["branch"].get(name, (0, 0)))
        owners = np.resize(np.arange(len(table)), len(rows))
        for k in range(int(spans.max(initial=-1)) + 1):
            table["tap_pos"] = np.where(k <= spans, low + k, now)
            build(net, trial)
            has = k <= spans[owners]
            values = trial["branch"][rows[has]][:, [c.TAP, c.SHIFT, c.BR_R, c.BR_X]].real
            parts.append(np.column_stack([rows[has] + 1, low[owners[has]] + k, values]))
        table["tap_pos"] = now
    if not parts:
        return {}
    steps = pd.DataFrame(np.vstack(parts), columns=["branch", "step", "ratio", "shift", "r", "x"])
    groups = steps.groupby("branch")[["ratio", "shift"]]
    spread = groups.max() - groups.min()
    spread = spread[spread.max(axis=1) > 1e-12]
    moves = np.where(np.radians(spread["shift"]) > spread["ratio"], "shift", "ratio")
    return {
        "taps": pd.DataFrame({"branch": spread.index, "moves": moves}),
        "tap_steps": steps[steps["branch"].isin(spread.index)].sort_values(["branch", "step"]),
    }
