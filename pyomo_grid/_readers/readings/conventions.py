"""What only the whole of a table of readings shows: its qualities, its statuses and its meters."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...solvers.arrays import Bools, Floats
from ..io.headers import cell_label, plain_word
from ..io.sheets import Block, Row, Sheet, block_of
from .form import Form
from .quality import FLAGS, Qualities, qualities_of
from .statuses import Statuses, status_code

STATUS_TYPES = ("status", "state", "position", "breaker", "switch")
SITE = ("type", "bus", "to_bus", "circuit", "branch", "side", "equipment", "phase")


class Conventions:
    """Is shown every row by `survey` before any is parsed; a stream's, as they come."""

    def __init__(self, sheet: Sheet, form: Form) -> None:
        self.form, self._sheet = form, sheet
        self._qualities, self._statuses = Qualities(form.good, sheet.at), Statuses(sheet.source)
        self._naming = [sheet.columns[name] for name in ("id", *SITE) if name in sheet.columns]
        self._numbers: dict[tuple[str, ...], int] = {}  # of the status meters
        self._bits: dict[int, Any] = {}
        self._ids: dict[Any, str] = {}
        self._is_settled = False

    def survey(self, block: Block) -> None:
        columns = self._sheet.columns
        if (cells := qualities_of(block, columns, self._sheet.at)) is not None:
            numbers = self._qualities.take(cells, block.lines)
        if "value" not in columns:
            return
        codes, types = pd.factorize(block.cells[:, columns["type"]], use_na_sentinel=False)
        is_status = np.array([plain_word(word) in STATUS_TYPES for word in types])[codes]
        for row in np.flatnonzero(is_status).tolist():
            own = block.cells[row]
            meter, value = self._number(own), cell_label(status_code(own[columns["value"]]))
            self._bits[meter] = cell_label(own[columns["bits"]])[:1] if "bits" in columns else ""
            if (code := value.removesuffix(".0").removesuffix(",0")) in ("0", "1", "2", "3"):
                quality = 0 if cells is None else numbers[row]
                self._statuses.take(*np.array([[meter], [int(code)], [quality]]))
                self._is_settled = False

    def _number(self, cells: Any) -> int:
        key = tuple(cell_label(cells[k]) for k in self._naming)
        return self._numbers.setdefault(key, len(self._numbers))

    def settle(self) -> None:
        """Raises if the file leaves the meaning of its codes open."""
        verdicts = self._qualities.verdicts()
        if not self._is_settled:
            told = {"1": 1, "2": 2}
            self._statuses.settle(
                lambda meter: told.get(self._bits[meter], self.form.status_bits),
                [
                    key[0] if "id" in self._sheet.columns else " ".join(filter(None, key))
                    for key in self._numbers
                ],
                verdicts,
            )
            self._is_settled = True

    def are_good(self, rows: list[Row]) -> Bools:
        if self._sheet.columns.keys().isdisjoint(("quality", *FLAGS)):
            return np.ones(len(rows), bool)
        cells = qualities_of(block := block_of(rows), self._sheet.columns, self._sheet.at)
        numbers = self._qualities.take(cells, block.lines)
        return self._qualities.verdicts()[numbers]

    def positions(self, rows: list[Row], values: Floats) -> Floats:
        return self._statuses.positions(np.array([self._number(row[1]) for row in rows]), values)

    def ids(self, given: list[str], sites: Iterable[Any]) -> list[str]:
        """A meter without an id is named after its row in the first scan, and keeps that name."""
        ranks, ids = Counter[Any](), list(given)
        for row, site in enumerate(sites):
            ranks[site] += 1
            default = self._ids.setdefault((site, ranks[site]), f"m{len(self._ids) + 1}")
            ids[row] = ids[row] or default
        return ids


def surveyed(sheet: Sheet, rows: list[Row], form: Form) -> Conventions:
    """For rows that are all of their file."""
    whole = Conventions(sheet, form)
    whole.survey(block_of(rows))
    whole.settle()
    return whole
