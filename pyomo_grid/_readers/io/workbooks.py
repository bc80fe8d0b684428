"""The sheets of xlsx workbooks, in and out."""

import io
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..._errors import InputError, missing_extra, warn
from .files import refuse_unpacked, temporary_space

_MOST_ROWS, _MOST_LETTERS = 1_048_575, 32_767


def workbook_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Text is written as text, so no cell is a formula or a link."""
    import xlsxwriter

    stream = io.BytesIO()
    options = {"constant_memory": True, "use_zip64": True}
    with (
        temporary_space(xlsxwriter.exceptions.FileCreateError),
        xlsxwriter.Workbook(stream, options) as book,
    ):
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


def _open_workbook(path: Path) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(f"{path}: reading a workbook", "excel") from None
    with zipfile.ZipFile(path) as archive:
        refuse_unpacked(path, sum(member.file_size for member in archive.infolist()))
    # A stream, because openpyxl judges a path by its suffix. Formulas give their stored values.
    return openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)


def _unreadable(path: Path, error: Exception) -> InputError:
    """openpyxl and the parsers below it raise many kinds of error on a damaged file."""
    if isinstance(error, InputError):
        return error
    return InputError(f"{path}: not a readable .xlsx workbook ({error})")


def worksheet_titles(path: Path) -> list[str]:
    try:
        return [worksheet.title for worksheet in _open_workbook(path).worksheets]
    except Exception as error:
        raise _unreadable(path, error) from None


def worksheet_rows(path: Path, title: str) -> Callable[[], Iterator[tuple[int, list[Any]]]]:
    def read() -> Iterator[tuple[int, list[Any]]]:
        try:
            worksheet = _open_workbook(path)[title]
            worksheet.reset_dimensions()  # some writers store wrong ones
            for line, cells in enumerate(worksheet.iter_rows(values_only=True), 1):
                yield line, ["" if cell is None else cell for cell in cells]
        except Exception as error:
            raise _unreadable(path, error) from None

    return read
