"""Tables as the sheets of one xlsx workbook."""

import io
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._network.errors import warn

_MOST_ROWS, _MOST_LETTERS = 1_048_575, 32_767


def workbook_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Text is written as text, so no cell is a formula or a link."""
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"constant_memory": True, "use_zip64": True}) as book:
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            if len(table) > _MOST_ROWS:
                warn(f"the table {name} is too long for a workbook; its CSV file is whole")
                continue
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
            for k, heading in enumerate(map(str, table.columns)):
                sheet.set_column(k, k, max(len(heading) + 4, 12))
                sheet.write_string(0, k, heading, bold)
            columns = (column.tolist() for _, column in table.items())
            for row, cells in enumerate(zip(*columns, strict=True), 1):
                for k, cell in enumerate(cells):
                    _write(sheet, row, k, cell)
    return stream.getvalue()


def _write(sheet: Any, row: int, column: int, cell: Any) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif pd.isna(cell) is not True and (text := str(cell)):
        text = text.encode("utf-8", "replace").decode()
        if len(text) > _MOST_LETTERS:
            warn(f"a cell of {sheet.name} is cut short in the workbook; its CSV file is whole")
        if text.startswith("<r>") and text.endswith("</r>"):
            text += " "  # XlsxWriter would copy it into the file as markup
        sheet.write_string(row, column, text)
