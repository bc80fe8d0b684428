"""A table as a reader sees it: units in its headings, and only the digits that mean something."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._network.tables.case import Network

_DECIMALS = {"pu": 4, "degrees": 2, "kA": 4, "%": 1, "$/MWh": 2, "$": 2, "sigmas": 1, "s": 3, "": 4}
_DECIMALS["km"] = 3
_POWERS = "MW", "Mvar", "MVA", "MWh"
_SMALLER = {"kW": 3, "kvar": 3, "W": 6, "var": 6}  # powers of ten below a MW
_METERED = {"kV": 2, "V": 1, "A": 1}
_NUMBERS = "integer", "floating", "mixed-integer-float"
LARGEST_FIXED = 1e9


@dataclass(frozen=True, eq=False)
class Sheet:
    """`units` has a column's one unit. Other floats are in their row's `unit`, if there is one.

    Columns that start with an underscore are not shown. They lead to the map: `_near` and `_far`
    are bus rows, and `_site` is a label.
    """

    title: str
    frame: pd.DataFrame
    units: Mapping[str, str] = field(default_factory=dict)
    net: Network | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.frame if not name.startswith("_")]

    def where(self, chosen: Any) -> "Sheet":
        return replace(self, frame=self.frame[np.asarray(chosen, bool)])

    def without(self, name: str) -> "Sheet":
        return replace(self, frame=self.frame.drop(columns=name))

    def heading(self, name: str) -> str:
        unit = self.units.get(name, "")
        return name.replace("_", " ") + (f" ({unit})" if unit and unit != name else "")

    def decimals(self, name: str) -> np.ndarray | None:
        """For each row; None where the values are shown as they are."""
        if not pd.api.types.is_float_dtype(self.frame[name]):
            return None
        if name not in self.units and "unit" not in self.frame:
            return None
        # Hundredths of a MW suit a transmission grid, and would hide a feeder's loads.
        power = 4 - round(np.log10(self.net._usual_mva)) if self.net else 2
        known = _DECIMALS | _METERED | dict.fromkeys(_POWERS, min(power, 8))
        known |= {unit: max(known["MW"] - shift, 0) for unit, shift in _SMALLER.items()}
        if name in self.units:
            return np.full(len(self), known.get(self.units[name], 4))
        return (
            self.frame["unit"]
            .str.lower()
            .map({k.lower(): v for k, v in known.items()})
            .fillna(4)
            .to_numpy(int)
        )

    def texts(self, most: int) -> pd.DataFrame:
        """The first rows, as text."""
        columns = {}
        for name in self.columns:
            values, decimals = self.frame[name][:most].tolist(), self.decimals(name)
            columns[self.heading(name)] = [
                cell_text(value, None if decimals is None else decimals[k])
                for k, value in enumerate(values)
            ]
        return pd.DataFrame(columns)

    def is_number(self, name: str) -> bool:
        """Numbers may stand in a column of objects, beside blanks."""
        return pd.api.types.infer_dtype(self.frame[name], skipna=True) in _NUMBERS

    def caption(self, most: int) -> str:
        return self.title + (f" ({most:,} of {len(self):,})" if len(self) > most else "")


def cell_text(value: Any, decimals: int | None = None) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else ""
    if not pd.api.types.is_float(value):
        return str(value)
    if decimals is None or abs(value) >= LARGEST_FIXED:
        return f"{value + 0.0:.7g}"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"
