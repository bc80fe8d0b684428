"""pypowsybl's tables: the columns that we use, and what is named because it is not modelled."""

from typing import Any

import numpy as np
import pandas as pd

_TERMINAL = "name voltage_level_id bus_id bus_breaker_bus_id node connected p q"
_REGULATION = "regulating regulation_mode regulation_value regulated_element_id"
_SOURCE = f"{_TERMINAL} {_REGULATION} local_target_v local_target_q"
_Q_LIMITS = "min_q max_q min_q_at_target_p max_q_at_target_p"
_CHANGER = f"side tap solved_tap_position {_REGULATION} target_deadband regulating_bus_id"
# Asking for every column of these tables would bring deprecated ones.
USED = {
    "generators": f"{_SOURCE} {_Q_LIMITS} regulated_bus_id target_p min_p max_p",
    "batteries": f"{_SOURCE} target_p",
    "static_var_compensators": f"{_SOURCE} regulated_bus_id b_min b_max slope",
    "vsc_converter_stations": f"{_SOURCE} {_Q_LIMITS} regulated_bus_id loss_factor",
    "shunt_compensators": f"{_TERMINAL} {_REGULATION} local_target_v target_deadband "
    "regulating_bus_id max_section_count section_count solved_section_count",
    "ratio_tap_changers": f"{_CHANGER} oltc regulated_side",
}
_UNMODELLED = ("dc_lines", "voltage_source_converters", "grounds")


def table(theirs: Any, kind: str) -> pd.DataFrame:
    """Whatever regulates gets `holds_voltage`, `target_v` and `target_q`, local or remote."""
    get = getattr(theirs, f"get_{kind}")
    frame = get(attributes=USED[kind].split()) if kind in USED else get(all_attributes=True)
    if kind.endswith("tap_changers"):
        frame = frame.assign(flow=_held_flows(frame), holds_voltage=False)
    if kind not in USED:
        return frame
    is_voltage = frame["regulation_mode"].astype(str).str.startswith("VOLTAGE")
    is_own, value = frame["regulated_element_id"] == frame.index, frame["regulation_value"]
    volts, mvar = (frame.get(f"local_target_{k}", value) for k in "vq")
    return frame.assign(
        holds_voltage=frame["regulating"] & is_voltage & frame.get("oltc", True),
        target_v=np.where((is_own & (volts > 0)) | ~(value > 0), volts, value),
        target_q=np.where(mvar.isna() & is_own & ~is_voltage, value, mvar),
    )


def _held_flows(changers: pd.DataFrame) -> Any:
    """For those that hold the flow of their own winding, whether it is "p" or "q"."""
    side, mode = changers["regulated_side"], changers["regulation_mode"]
    is_own = (side != "") & ((changers["side"] == "") | (changers["side"] == side))
    acts = changers["regulating"] & changers["oltc"] & is_own
    held = [acts & (mode == name) for name in ("ACTIVE_POWER_CONTROL", "REACTIVE_POWER")]
    return np.select(held, ["p", "q"], "")


def unmodelled(theirs: Any) -> dict[str, list[str]]:
    """For each thing that acts in pypowsybl's own flow and not in ours, what has it."""
    found = {k.replace("_", " "): getattr(theirs, f"get_{k}")(attributes=[]) for k in _UNMODELLED}
    for kind in ("generators", "vsc_converter_stations", "static_var_compensators"):
        rows = table(theirs, kind)
        is_remote = rows["regulated_element_id"] != rows.index
        found[f"the remote Mvar control of {kind.replace('_', ' ')}"] = rows[
            rows["regulating"] & ~rows["holds_voltage"] & is_remote
        ]
    found["the slope of"] = rows[rows["holds_voltage"] & (rows["slope"].abs() > 0)]
    for kind, what in (("ratio", "remote Mvar control"), ("phase", "current or remote MW control")):
        rows = table(theirs, f"{kind}_tap_changers")
        is_idle = ~rows["holds_voltage"] & (rows["flow"] == "")
        found[f"the {what} of"] = rows[rows["regulating"] & rows["oltc"] & is_idle]
    rows = table(theirs, "batteries")
    found["the voltage control of battery"] = rows[rows["holds_voltage"]]
    rows = theirs.get_boundary_lines_generation()
    found["the voltage control of boundary line"] = rows[rows["voltage_regulator_on"].astype(bool)]
    rows = theirs.get_buses(attributes=["fictitious_p0", "fictitious_q0"])
    found["the fictitious injection at"] = rows[rows.fillna(0.0).to_numpy().any(axis=1)]
    rows = theirs.get_extensions("standbyAutomaton")
    found["the standby automaton of"] = rows[rows["standby"].astype(bool) | (rows["b0"] != 0)]
    return {what: rows.index.tolist() for what, rows in found.items()}
