"""Numbers as spreadsheets in any locale write them."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError
from ...solvers.arrays import Floats, Ints

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "<na>"}
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{point}]\d*)?"
_PLAIN = r"[-+]?(?:(?:\d+(?:[{point}]\d*)?|[{point}]\d+)(?:e[-+]?\d+)?|inf|infinity)"
_FORMS = {
    point: re.compile(f"{_PLAIN}|{_GROUPED}".format(point=point, group=group + " '"), re.ASCII)
    for point, group in (".,", ",.")
}
_DIGIT = re.compile(r"\d|^\s*[-+]?inf(inity)?\s*$", re.I)
_TIDY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_TIDY |= {0xFEE0 + ord(mark): mark for mark in "0123456789+-.,"}  # their full-width forms


def parse_numbers(
    columns: Mapping[str, Sequence[Any]],
    where: Callable[[int], str],
    decimal: str | None,
    delimiter: str | None,
) -> dict[str, Floats]:
    """The columns as floats, NaN where empty. They share one decimal mark."""
    if decimal == "." or (decimal is None and delimiter != ";"):
        try:
            return {name: _plain(cells) for name, cells in columns.items()}
        except (ValueError, TypeError, OverflowError):
            pass
    texts = {name: [_tidy(cell) for cell in cells] for name, cells in columns.items()}
    point = decimal or _decimal_mark(texts, where, delimiter)
    return {name: _convert(name, cells, point, where) for name, cells in texts.items()}


class Values:
    """Reads the values of one file, part by part. Text without a number is a lost value."""

    def __init__(self, decimal: str | None, delimiter: str | None) -> None:
        self._point, self._delimiter = decimal, delimiter

    def read(self, cells: Any, where: Callable[[int], str]) -> tuple[Floats, Ints]:
        """The values, and the rows that hold a digit but are no number."""
        text = "".join([cell for cell in cells if type(cell) is str])
        point = self._point or self._find_point(cells, where, text)
        rough = cells
        if point == ",":
            rough = np.array(
                [
                    c if type(c) is not str else "?" if "." in c else c.replace(",", ".")
                    for c in cells
                ],
                object,
            )
        values = np.array(pd.to_numeric(pd.Series(rough, dtype=object), errors="coerce"), float)
        with suppress(ValueError, TypeError):  # pandas is quick, but may miss the last bit
            values[~np.isnan(values)] = rough[~np.isnan(values)].astype(float)
        rest = np.flatnonzero(np.isnan(values))
        codes, distinct = pd.factorize(cells[rest], use_na_sentinel=False)
        tidy = [_tidy(without_text(cell)) for cell in distinct]
        fits = [not isinstance(cell, str) or bool(_FORMS[point].fullmatch(cell)) for cell in tidy]
        tidy = [cell if ok else np.nan for cell, ok in zip(tidy, fits, strict=True)]
        values[rest] = _convert("value", tidy, point, where)[codes]
        return values, rest[~np.array(fits, bool)[codes]]

    def _find_point(self, cells: Any, where: Callable[[int], str], text: str) -> str:
        if "," not in text and "." not in text:
            return "."
        tidy = {"value": [_tidy(without_text(cell)) for cell in cells]}
        point = _decimal_mark(tidy, where, self._delimiter)
        self._point = (
            point
            if any(isinstance(cell, str) and point in cell for cell in tidy["value"])
            else None
        )
        return point


def without_text(cell: Any) -> Any:
    """Empty for what a historian writes in a lost value's place. "12 MW" stays, to be refused."""
    is_text = isinstance(cell, str) and (
        cell.lstrip()[:1] in ("#", "[") or ".#" in cell or not _DIGIT.search(cell)
    )
    return "" if is_text else cell


def _plain(cells: Sequence[Any]) -> Floats:
    if any("_" in cell for cell in cells if type(cell) is str):
        raise ValueError  # float() would take 1_0 for 10
    return np.array([np.nan if cell == "" else float(cell) for cell in cells], float)


def _tidy(cell: Any) -> Any:
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
        return cell
    text = str(cell).translate(_TIDY).strip().lower()
    return np.nan if text in _MISSING else text


def _decimal_mark(
    texts: Mapping[str, list[Any]], where: Callable[[int], str], delimiter: str | None
) -> str:
    """The mark that the unambiguous numbers use. 1,234 alone does not say which it is."""
    proofs: dict[str, tuple[int, str]] = {}
    doubts: dict[str, tuple[int, str]] = {}
    for cells in texts.values():
        for row, text in enumerate(cells):
            if isinstance(text, str) and ("," in text or "." in text):
                fits = [point for point, form in _FORMS.items() if form.fullmatch(text)]
                if len(fits) == 1:
                    proofs.setdefault(fits[0], (row, text))
                elif fits:
                    doubts.setdefault("," if "," in text else ".", (row, text))
    if len(proofs) == 2:
        (row, text), (_, other) = sorted(proofs.values(), reverse=True)
        raise InputError(f"{where(row)}: {text!r} and {other!r} use different decimal marks")
    point = next(iter(proofs), ".")
    # A dot is taken at its word, except beside decimal commas or in a semicolon file without proof.
    unsure = doubts.get("." if point == "," else ",")
    if not proofs and delimiter == ";":
        unsure = unsure or doubts.get(".")
    if unsure and not _groups_digits(texts, point):
        raise InputError(
            f"{where(unsure[0])}: {unsure[1]!r} may hold a decimal mark or a thousands separator; "
            "set decimal to '.' or ','"
        )
    return point


def _groups_digits(texts: Mapping[str, list[Any]], point: str) -> bool:
    """Whether some number shows both marks, as in 1,234.5."""
    return any(
        isinstance(text, str) and "," in text and "." in text and _FORMS[point].fullmatch(text)
        for cells in texts.values()
        for text in cells
    )


def _convert(name: str, cells: list[Any], point: str, where: Callable[[int], str]) -> Floats:
    to_python = str.maketrans({" ": "", "'": "", ",": "", ".": "", point: "."})
    out = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if isinstance(cell, str):
            if not _FORMS[point].fullmatch(cell):
                raise InputError(f"{where(row)}: {name} {cell[:40]!r} is not a number")
            cell = cell.translate(to_python)
        out[row] = float(str(cell))
    return out
