"""pypowsybl's tables: what we read of them, and what is named because it is not modelled."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..ledger import departures, read_in
from .columns import EXTENSIONS, MEANINGS, TABLES, WARNED_EXTENSIONS, WARNED_TABLES


def table(theirs: Any, kind: str) -> pd.DataFrame:
    """Whatever regulates gets `holds_voltage`, `target_v` and `target_q`, local or remote."""
    frame = getattr(theirs, f"get_{kind}")(attributes=read_in(TABLES[kind]))
    if kind.endswith("tap_changers"):
        frame = frame.assign(flow=_held_flows(frame), holds_voltage=False)
    if "regulated_element_id" not in frame:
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
    from pypowsybl import PyPowsyblError

    found = {
        k.replace("_", " "): getattr(theirs, f"get_{k}")(attributes=[])
        for k in WARNED_TABLES.split()
    }
    for name in WARNED_EXTENSIONS.split():
        zones = "zones" if name == "secondaryVoltageControl" else ""
        # One that belongs to the whole network raises where it is absent.
        with suppress(PyPowsyblError):
            found[f"the extension {name} of"] = theirs.get_extensions(name, zones)
    for kind in ("generators", "vsc_converter_stations", "static_var_compensators"):
        rows = table(theirs, kind)
        is_remote = rows["regulated_element_id"] != rows.index
        found[f"the remote Mvar control of {kind.replace('_', ' ')}"] = rows[
            rows["regulating"] & ~rows["holds_voltage"] & is_remote
        ]
    for kind, what in (("ratio", "remote Mvar control"), ("phase", "current or remote MW control")):
        rows = table(theirs, f"{kind}_tap_changers")
        is_idle = ~rows["holds_voltage"] & (rows["flow"] == "")
        found[f"the {what} of"] = rows[rows["regulating"] & rows["oltc"] & is_idle]
    rows = table(theirs, "batteries")
    found["the voltage control of battery"] = rows[rows["holds_voltage"]]
    ratios, phases = (table(theirs, f"{k}_tap_changers") for k in ("ratio", "phase"))
    is_paired = ratios.set_index("side", append=True).index.isin(
        list(zip(phases.index, phases["side"], strict=True))
    )
    found["the ratio control, beside a phase shifter, of"] = ratios[
        is_paired & ratios["regulating"]
    ]
    named = {what: rows.index.get_level_values(0).unique().tolist() for what, rows in found.items()}
    for kind, columns in (TABLES | EXTENSIONS).items():
        if "=" in columns:
            rows = table(theirs, kind) if kind in TABLES else theirs.get_extensions(kind)
            for column, ids in departures(rows, columns).items():
                named.setdefault(f"the {MEANINGS[column]} of", []).extend(ids)
    return named
