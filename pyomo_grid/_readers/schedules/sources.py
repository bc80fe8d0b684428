"""Opening a schedule's tables, and the units in their headings."""

import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..._errors import InputError, listed
from ..io.files import first_bytes
from ..io.headers import Header, cell_label, plain_word
from ..io.sheets import Sheet, open_sheet
from ..io.workbooks import worksheet_titles
from ..readings.form import Form

_POWER = {"MW": 1.0, "kW": 1e-3, "GW": 1e3, "W": 1e-6}
_ENERGY = {f"{name}h": size for name, size in _POWER.items()}
_MONEY = re.compile(r"^([$€£]|usd|eur|gbp)")
# For each unit that we use, those that are converted to it.
UNITS: dict[str, dict[str, float]] = {
    "MW": _POWER,
    "MWh": _ENERGY,
    "MW/h": {f"{n}/{t}": s * k for n, s in _POWER.items() for t, k in (("h", 1), ("min", 60))},
    "h": {"h": 1.0, "hours": 1.0, "min": 1 / 60},
    "$": {"$": 1.0},
    "$/MWh": {f"$/{name}": 1 / size for name, size in _ENERGY.items()},
    "share": {"pu": 1.0, "%": 0.01},
    "": {},
}
_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]\s*")


def opened(source: Any, name: str, form: Form, header: Header) -> Sheet:
    """A file's table. Of a workbook, the sheet called `name` if there is one."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{name} must be a DataFrame or a path, not {type(source).__name__}")
    title, path = None, Path(source)
    if first_bytes(path).startswith(b"PK\x03\x04"):
        titles = worksheet_titles(path)
        title = next((text for text in titles if plain_word(text) == name), None)
        if title is None and len(titles) > 1:
            raise InputError(f"{path}: name the sheet {name!r}; it has {listed(map(repr, titles))}")
    return open_sheet(path, form.encoding, title, header)


def framed(name: str, source: Any, is_by_column: bool = True, index: Any = None) -> pd.DataFrame:
    """A mapping of columns or of rows, or a list of rows."""
    try:
        if is_by_column:
            return pd.DataFrame(source, index)
        return pd.DataFrame.from_dict(dict(source), orient="index")
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{name} does not make a table: {error}") from None


def header_place(sheet: Sheet) -> str:
    return f"{sheet.source}, " + ("header" if sheet.line is None else f"{sheet.unit} {sheet.line}")


def split_heading(heading: Any) -> tuple[str, str]:
    """The name, and the text in the brackets that end it."""
    text = cell_label(heading)
    found = _BRACKETS.fullmatch(text[:300])
    return (found[1], found[2].strip()) if found and found[1] else (text, "")


def factor(unit: str, wanted: str, where: str, heading: Any) -> float:
    """What turns a column's values into the `wanted` unit."""
    known = {name.lower(): size for name, size in UNITS[wanted].items()}
    plain = _MONEY.sub("$", unit.lower().replace(" ", "").replace(".", ""))
    if unit and plain not in known:
        others = f"; use {listed(UNITS[wanted])}" if known else ""
        raise InputError(f"{where}: the column {str(heading)!r} cannot be in {unit}{others}")
    return known.get(plain, 1.0)
