"""The list that says what each tag of an export reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import InputError, listed, warn
from ..._meters.kinds import CODES, IS_SETTING
from ..._meters.measurements import Measurements
from ..._network.tables.case import Network
from ...solvers.arrays import Bools, Floats
from ..io.headers import Header, cell_label, find_columns
from ..io.sheets import open_sheet
from .conventions import Conventions
from .feeder import parser_of
from .form import Form
from .limits import counted_rows
from .parser import Parser, Scaling

_HEADER = Header(
    "'id' (or 'tag') and 'type'",
    lambda cells, where: find_columns(
        cells, where, lambda names: {"id", "type"} <= names, {"id": "tag"}
    ),
)


@dataclass(frozen=True)
class MeterList:
    """`table` has no values yet. `bits` is 0 and `deadband` NaN where the list does not say."""

    table: Measurements
    scaling: Scaling
    bits: Floats
    deadband: Floats

    @staticmethod
    def parsed(parser: Parser) -> "MeterList":
        table, scaling = parser.meters()
        deadband = np.where(np.isnan(parser.numbers["deadband"]), np.nan, table.deadband)
        return MeterList(table, scaling, np.nan_to_num(parser.numbers["bits"]), deadband)

    @cached_property
    def is_status(self) -> Bools:
        return self.table.kind == CODES["status"]

    @cached_property
    def is_setting(self) -> Bools:
        return IS_SETTING[self.table.kind]

    @cached_property
    def _places(self) -> tuple[dict[str, int], dict[str, int]]:
        exact = {tag: row for row, tag in enumerate(self.table.ids)}
        folded = {tag.casefold(): row for tag, row in exact.items()}
        return exact, folded if len(folded) == len(exact) else {}

    def place(self, cell: Any) -> int:
        """A tag's row, or -1. Letter case matters only where it tells two tags apart."""
        tag, (exact, folded) = cell_label(cell).lstrip("\ufeff"), self._places
        return exact.get(tag, folded.get(tag.casefold(), -1))


def read_meter_list(source: Any, net: Network, form: Form) -> MeterList:
    if isinstance(source, Measurements):
        zeros, where = np.zeros(len(source)), lambda row: "the meter list"
        deadband = np.where(source.deadband > 0, source.deadband, np.nan)
        meters = MeterList(source, Scaling(zeros + 1, zeros), zeros, deadband)
    else:
        sheet = open_sheet(source, form.encoding, None, _HEADER)
        parser = parser_of(sheet, counted_rows(sheet, "meters"), net, Conventions(sheet, form))
        meters, where = MeterList.parsed(parser), parser.where
        if unused := sheet.unused():
            warn(f"{sheet.source}: these columns are not used: {listed(unused, 6)}")
    seen: dict[str, int] = {}
    for row, tag in enumerate(meters.table.ids):
        if seen.setdefault(tag, row) != row:
            raise InputError(f"{where(row)}: the tag {tag!r} is listed twice")
    return meters
