"""The notation in which each format's table says what becomes of every field.

A plain name is used. One with a tilde has no effect on our results. One with a default after an
equals sign is not modelled, and is named in a warning where it has another value.
"""

from typing import Any

import pandas as pd


def names_in(text: str) -> list[str]:
    return [name.lstrip("~").partition("=")[0] for name in text.split()]


def read_in(text: str) -> list[str]:
    """Those that are used or warned of."""
    return [name.partition("=")[0] for name in text.split() if name[0] != "~"]


def defaults_in(text: str) -> dict[str, Any]:
    """Of those that are not modelled: a number, or a word in capitals. Nothing stands for NaN."""
    pairs = (name.split("=") for name in text.split() if "=" in name)
    return {name: value if value.isupper() else float(value or "nan") for name, value in pairs}


def idle(text: str) -> str:
    """These names, each with a tilde."""
    return " ".join(f"~{name}" for name in text.split())


def departures(frame: pd.DataFrame, text: str) -> dict[str, list[Any]]:
    """For each column that is not modelled, the rows where it is neither empty nor its default."""
    found = {}
    for name, default in defaults_in(text).items():
        if name in frame and len(rows := (cells := frame[name].dropna()).index[cells != default]):
            found[name] = rows.unique().tolist()
    return found
