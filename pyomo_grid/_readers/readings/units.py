"""The `unit` column of readings."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, listed, warn
from ..._meters.kinds import NAMES
from ..._meters.measurements import Measurements
from ...solvers.arrays import Floats
from .form import Form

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


# An energy over an interval is that interval's average power.
_ENERGIES = {k: {f"{unit}h": size for unit, size in _UNITS[k].items()} for k in "pq"}


class Bases(NamedTuple):
    """What one per unit is, for each reading or for all; NaN where it has no meaning."""

    kv: Floats
    ka: Floats
    mva: float


def interval_hours(text: str) -> float:
    """NaN for what is no duration with a unit. A bare number could be minutes or seconds."""
    try:
        is_clear = bool(re.search("[a-zA-Z:]", text))
        return ((Form(every=text).period or np.nan) if is_clear else np.nan) / 3.6e9
    except InputError:
        return np.nan


def _plain(unit: Any) -> str:
    return "".join(str(unit).lower().split()).replace(".", "").replace("_", "").replace("-", "")


def is_unit(text: str) -> bool:
    units = *_UNITS.values(), *_ENERGIES.values(), _PER_UNIT
    return any(_plain(text) in known for known in units)


def unit_factors(
    bases: Bases,
    hours: Floats,
    table: Measurements,
    cells: Sequence[Any],
    where: Callable[[int], str],
) -> Floats:
    """What turns each reading into MW, Mvar, per-unit voltage, kA or degrees."""
    factors, units = np.ones(len(table)), np.array([_plain(cell) for cell in cells], object)
    kv, unknown = bases.kv, {}
    for kind, unit in dict.fromkeys(zip(table.kind.tolist(), units.tolist(), strict=True)):
        name, rows = NAMES[kind], np.flatnonzero((table.kind == kind) & (units == unit))
        quantity = "angle" if name in ("va", "ia_flow") else name.split("_")[0]
        if not unit or quantity not in _UNITS:
            continue
        if unit in _UNITS[quantity]:
            factors[rows] = _UNITS[quantity][unit] / (kv[rows] if quantity == "vm" else 1)
        elif unit in _PER_UNIT and quantity != "angle" and (unit != "%" or quantity == "vm"):
            if quantity != "vm" and np.isnan(bases.mva):
                raise InputError(f"{where(rows[0])}: a feeder has no base for a {name} in per unit")
            ones: dict[str, Any] = {"vm": 1.0, "i": bases.ka[rows]}
            factors[rows] = _PER_UNIT[unit] * ones.get(quantity, bases.mva)
        elif unit in _ENERGIES.get(quantity, ()):
            if np.isnan(hours[rows]).any():
                raise InputError(
                    f"{where(rows[np.isnan(hours[rows])][0])}: a reading in {cells[rows[0]]} needs "
                    "a column 'interval' with the time that it covers, such as 15min"
                )
            factors[rows] = _ENERGIES[quantity][unit] / hours[rows]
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
