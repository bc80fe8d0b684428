"""What a heading or a row's label stands for in the case."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ...solvers.arrays import Bools
from ..io.headers import cell_label
from ..readings.names import Names
from .sources import split_heading

_NUMBERED = re.compile(r"(bus|area|zone|gen|generator)?[ _]*(\d{1,15})(?:\.0*)?")
_TOTALS = {"total", "system", "load", "demand", "reserve", "reserves"}
_SOUGHT = {"buses": ("load", "bus, load or area"), "generators": ("generator", "generator")}


class Place(NamedTuple):
    """A row of "buses", "generators" or "loads", an "area" or a "zone" by number, or "total"."""

    kind: str
    row: int = 0

    def buses(self, net: Network) -> Bools:
        """The rows of the bus table that a bus, an area, a zone or the total covers."""
        if self.kind in ("area", "zone"):
            return net.bus[:, c.BUS_AREA if self.kind == "area" else c.ZONE] == self.row
        return (np.arange(len(net.bus)) == self.row) | (self.kind == "total")


def find_place(net: Network, label: Any, numbers: str, where: str) -> Place:
    """A bare number is one of the `numbers`: "buses" or "generators"."""
    text = cell_label(label)
    if text.isdecimal() and (place := _numbered(net, text, numbers)):
        return place
    sought, what = _SOUGHT[numbers]
    try:
        return Place(*Names.of(net).find(text, sought, np.nan, 0, False))
    except LookupError as error:
        if place := _numbered(net, text.casefold(), numbers):
            return place
        if text.casefold() in _TOTALS:
            return Place("total")
        cause = str(error) if "could be" in str(error) else f"the case has no {what} {text!r}"
        counted = f"; its rows count from 1 to {len(net.gen)}" * (numbers == "generators")
        raise InputError(f"{where}: {cause}{counted * text.isdecimal()}") from None


def find_column(net: Network, heading: Any, numbers: str, where: str) -> tuple[Place, str]:
    """A heading's place and its unit. Brackets that are part of a name are no unit."""
    name, unit = split_heading(heading)
    if unit and not name.isdecimal():
        try:
            return find_place(net, heading, numbers, where), ""
        except InputError:
            pass
    return find_place(net, name, numbers, where), unit


def _numbered(net: Network, text: str, numbers: str) -> Place | None:
    if not (found := _NUMBERED.fullmatch(text)):
        return None
    word, number = found[1] or numbers, int(found[2])
    if word in ("area", "zone"):
        return place if (place := Place(word, number)).buses(net).any() else None
    if word.startswith("bus"):
        return Place("buses", row) if (row := int(net._rows_of(number))) >= 0 else None
    is_there = numbers == "generators" and 1 <= number <= len(net.gen)
    return Place("generators", number - 1) if is_there else None
