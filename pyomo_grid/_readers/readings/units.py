"""The `unit` column of readings."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._errors import InputError, listed, warn
from ..._meters.kinds import NAMES
from ..._meters.measurements import Measurements
from ..._meters.targets import bus_rows
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ...solvers.arrays import Floats

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_PER_UNIT = dict.fromkeys(("pu", "perunit"), 1.0) | {"%": 0.01}
# For each first letter of a kind: its units, in the one that we use (for voltages, in kV).
_UNITS = {
    "p": {f"{prefix}w": size for prefix, size in _PREFIXES.items()},
    "q": {f"{prefix}{v}": size for prefix, size in _PREFIXES.items() for v in ("var", "vr")},
    "vm": {"v": 1e-3, "kv": 1.0},
    "i": {"a": 1e-3, "amp": 1e-3, "amps": 1e-3, "ka": 1.0},
    "angle": dict.fromkeys(("deg", "degree", "degrees", "\u00b0"), 1.0)
    | dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi),
}


def _plain(unit: Any) -> str:
    return "".join(str(unit).lower().split()).replace(".", "").replace("_", "").replace("-", "")


def is_unit(text: str) -> bool:
    return any(_plain(text) in known for known in (*_UNITS.values(), _PER_UNIT))


def unit_factors(
    net: Network, table: Measurements, cells: Sequence[Any], where: Callable[[int], str]
) -> Floats:
    """What turns each reading into MW, Mvar, per-unit voltage, kA or degrees."""
    factors, units = np.ones(len(table)), np.array([_plain(cell) for cell in cells], object)
    kv, unknown = net.bus[bus_rows(net, table), c.BASE_KV], {}
    kv = np.where(kv > 0, kv, np.nan)
    for kind, unit in dict.fromkeys(zip(table.kind.tolist(), units.tolist(), strict=True)):
        name, rows = NAMES[kind], np.flatnonzero((table.kind == kind) & (units == unit))
        quantity = "angle" if name in ("va", "ia_flow") else name.split("_")[0]
        if not unit or quantity not in _UNITS:
            continue
        if unit in _UNITS[quantity]:
            factors[rows] = _UNITS[quantity][unit] / (kv[rows] if quantity == "vm" else 1)
        elif unit in _PER_UNIT and quantity != "angle" and (unit != "%" or quantity == "vm"):
            bases = {"vm": 1.0, "i": net.base_mva / (np.sqrt(3) * kv[rows])}
            factors[rows] = _PER_UNIT[unit] * bases.get(quantity, net.base_mva)
        elif is_unit(unit):
            raise InputError(f"{where(rows[0])}: {cells[rows[0]]!r} is no unit of a {name} reading")
        else:
            unknown[int(rows[0])] = repr(str(cells[rows[0]])[:20])
    if np.isnan(factors).any():
        row = int(np.argmax(np.isnan(factors)))
        raise InputError(
            f"{where(row)}: {cells[row]!r} needs its bus's baseKV, which the case leaves at 0"
        )
    if unknown:
        warn(
            f"{where(min(unknown))}: unknown unit {listed(unknown.values(), 4)}; such values are "
            "taken to be in MW, Mvar, per unit, kA or degrees"
        )
    return factors
