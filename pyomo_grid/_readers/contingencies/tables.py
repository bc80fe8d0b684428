"""Contingencies from CSV, xlsx or a DataFrame, with one element in each row."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, listed
from ..._outages.contingency import Element
from ..io.headers import Header, cell_label, column_word
from ..io.sheets import open_sheet
from .elements import Collector, Finder, table_of

_NAMES = {
    "contingency": "contingency contingency_name contingency_id outage label case name",
    "kind": "kind type element_type element_kind equipment_type",
    "element": "element elements equipment element_id element_name equipment_id row id",
    "from_bus": "from_bus from bus_from frombus",
    "to_bus": "to_bus to bus_to tobus",
    "third_bus": "third_bus",
    "bus": "bus",
    "circuit": "circuit ckt",
}


def _columns(cells: list[Any], where: str) -> dict[str, int] | None:
    words = [column_word(cell) for cell in cells]
    columns = {
        name: words.index(first)
        for name, choices in _NAMES.items()
        if (first := next((word for word in choices.split() if word in words), None))
    }
    if (
        "element" not in columns
        and "name" in words
        and columns["contingency"] != words.index("name")
    ):
        columns["element"] = words.index("name")
    return columns if {"element", "from_bus", "bus"} & columns.keys() else None


def read_table(source: Any, into: Collector, sheet_name: str | None) -> None:
    """A row without a name belongs to the contingency above it, as under a merged cell."""
    sheet = open_sheet(source, None, sheet_name, Header("'contingency' and 'element'", _columns))
    if unused := sheet.unused():
        into.note(sheet.source, f"the column {listed(map(repr, unused))} is not used")
    name, known = "", set[str]()
    for line, cells in sheet.rows():
        row = {
            key: "" if pd.isna(cells[k]) else cell_label(cells[k])
            for key, k in sheet.columns.items()
        }
        where, find = sheet.at(line), partial(_elements, into.find, row)
        if "contingency" not in row:
            name = into.begin(" ".join(filter(None, row.values())), where)
        elif not (name := row["contingency"] or name):
            raise InputError(f"{where}: the contingency has no name")
        elif name not in known:
            known.add(into.begin(name, where))
        into.add(name, where, find)


def _elements(find: Finder, row: dict[str, str]) -> list[Element]:
    kind, element = row.get("kind", ""), row.get("element", "")
    buses = [row[key] for key in ("from_bus", "to_bus", "third_bus", "bus") if row.get(key)]
    if not all(bus.isdecimal() for bus in buses):
        raise InputError(f"{listed(map(repr, buses))} is no bus number")
    numbers, own = list(map(int, buses)), row.get("circuit") or element
    if len(numbers) > 1:
        if (
            not own
            and len(numbers) == 2
            and np.isin(find.ends, find.net._rows_of(numbers)).all(axis=0).sum() > 1
        ):
            raise InputError(f"several circuits join bus {numbers[0]} and {numbers[1]}; name one")
        return find.between(numbers, own or "1")
    if numbers and kind and (table := table_of(kind)) in ("generators", "loads", "shunts"):
        return find.at_bus(table, numbers[0], own)
    element = element or "".join(buses)
    if not element:
        raise InputError("the row names no element")
    if not kind and element.isdecimal():
        raise InputError(f"{element} could be a row or a bus; say which in a column 'kind'")
    return find.of_kind(kind, element) if kind else find(element)
