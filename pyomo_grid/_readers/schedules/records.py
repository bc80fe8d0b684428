"""Tables with a row for each generator or store, and columns that may be left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ...solvers.arrays import Bools
from ..io.headers import Header, cell_label, column_word, is_unheaded
from ..io.numbers import parse_numbers
from ..io.sheets import Sheet
from ..readings.form import Form
from .sources import factor, framed, header_place, opened, split_heading

_KEYS = ("generator", "gen", "unit", "row", "id", "name", "storage", "store")
_TRUTHS = {"true": 1, "yes": 1, "false": 0, "no": 0}


class Column(NamedTuple):
    """`unit` is one of `UNITS`, or None for text. `least` is the smallest value allowed."""

    unit: str | None
    default: Any = np.nan
    least: float = 0.0
    may_be_infinite: bool = False


@dataclass(frozen=True, eq=False)
class Records:
    """`frame` has every known column, with NaN or "" where the user gave nothing."""

    sheet: Sheet
    lines: list[int]
    frame: pd.DataFrame

    def at(self, row: int) -> str:
        return self.sheet.at(self.lines[row])

    def refuse(self, broken: Bools, cause: str) -> None:
        if len(rows := np.flatnonzero(broken)):
            raise InputError(f"{self.at(rows[0])}: {cause}")


def _find(known: Mapping[str, Column], cells: list[Any], where: str) -> dict[str, int] | None:
    is_header = len(cells) > 1 and any(column_word(cell) in known for cell in cells)
    return {"value": 1} if is_header else None


def read_records(source: Any, name: str, known: Mapping[str, Column], form: Form) -> Records:
    """Rows are labelled by a DataFrame's index, or by a column such as "name"."""
    if isinstance(source, list | pd.Series):
        source = framed(name, source)
    if isinstance(source, pd.DataFrame):
        sheet = Sheet(name, "row", {}, lambda: iter(()), list(source.columns))
        lines, cells = list(range(1, len(source) + 1)), np.array(source.astype(object), object)
        cells[source.isna().to_numpy(bool)] = ""
        labels = source.index
    else:
        header = Header(listed(map(repr, known), 4), partial(_find, known))
        rows = list((sheet := opened(source, name, form, header)).rows())
        lines, labels = [line for line, _ in rows], pd.RangeIndex(len(rows))
        cells = np.array([row for _, row in rows], object).reshape(len(rows), len(sheet.header))
    words, where = [column_word(heading) for heading in sheet.header], header_place(sheet)
    keys = [words.index(word) for word in _KEYS if word in words]
    keys += [0] if words and is_unheaded(cell_label(sheet.header[0])) else []
    if keys and labels.equals(pd.RangeIndex(len(labels))):
        labels = pd.Index([cell_label(cell, True) for cell in cells[:, keys[0]]], object)
    unknown = [k for k, word in enumerate(words) if word and word not in known and k not in keys]
    if unknown:
        names = listed(repr(str(sheet.header[k])) for k in unknown)
        warn(f"{where}: the column {names} is not used; those known are {listed(known, 30)}")
    if twice := [word for word in known if words.count(word) > 1]:
        raise InputError(f"{where}: two columns are called {twice[0]!r}")

    def column(word: str) -> list[Any]:
        own = cells[:, words.index(word)] if word in words else [""] * len(lines)
        is_flag = known[word].unit == ""
        return [_TRUTHS.get(str(cell).strip().lower(), cell) if is_flag else cell for cell in own]

    numeric = {word: column(word) for word, kind in known.items() if kind.unit is not None}
    values = parse_numbers(numeric, lambda k: sheet.at(lines[k]), form.decimal, sheet.delimiter)
    texts = {word: list(map(cell_label, column(word))) for word in known.keys() - numeric.keys()}
    records = Records(sheet, lines, pd.DataFrame(values | texts, labels))
    for word in (word for word in numeric if word in words):
        heading, kind = sheet.header[words.index(word)], known[word]
        records.frame[word] *= factor(split_heading(heading)[1], kind.unit or "", where, heading)
        records.refuse(values[word] < kind.least, f"{word} cannot be below {kind.least:g}")
        records.refuse(np.isinf(values[word]) & (not kind.may_be_infinite), f"{word} is infinite")
    return records


def with_defaults(frame: pd.DataFrame, known: Mapping[str, Column]) -> pd.DataFrame:
    columns = {word: frame[word].where(frame[word].notna(), k.default) for word, k in known.items()}
    return pd.DataFrame(columns)
