"""Rows of cells from CSV, TSV, gzip, xlsx and DataFrames, with the header found."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._network.errors import InputError, missing_extra
from .files import find_encoding, first_bytes, open_text, refuse_unpacked
from .times import joined
from .writers import FORMULA

Row = tuple[int, list[Any]]  # a line number, and cells
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # rows
_NUMBERED_LINE = re.compile(r"\n[^#\n0-9]*[0-9]")
_MAX_LINE = 1 << 26  # a wide export has all tags on one

_SYNONYMS = {
    "id": "id name label tag meter meter_id measurement_id tagname tag_name point point_name",
    "type": "type kind measurement_type meas_type quantity",
    "bus": "bus from_bus bus_from bus_id bus_number bus_i fbus node",
    "to_bus": "to_bus bus_to tbus",
    "circuit": "circuit ckt",
    "branch": "branch branch_id branch_row line",
    "side": "side end",
    "value": "value reading measured val",
    "sigma": "sigma std_dev stddev std stdev sd standard_deviation",
    "lower": "lower min lower_limit",
    "upper": "upper max upper_limit",
    "equipment": "equipment equipment_id equipment_name device asset mrid",
    "unit": "unit units uom engunits eng_units engineering_units",
    "quality": "quality qual data_quality quality_code",
    "scan": "scan time timestamp datetime date_time date/time time_stamp ts utc time_utc utc_time "
    "timestamp_utc datetime_utc local_time time_local time_of_day zeit uhrzeit zeitstempel",
    "date": "date day datum",
}
_COLUMNS = {word: name for name, words in _SYNONYMS.items() for word in words.split()}


def plain_word(text: Any) -> str:
    """Lower case, with stray spaces gone and inner ones as underscores."""
    return re.sub(r"[\s\-_]+", "_", str(text).replace("\ufeff", "").strip().lower())


def cell_label(cell: Any, keep_numbers: bool = False) -> Any:
    if isinstance(cell, str):
        cell = cell.strip()
        return cell[1:] if cell[:1] == "'" and FORMULA.match(cell) else cell
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return cell if keep_numbers else str(cell)


@dataclass(frozen=True)
class Sheet:
    """`rows()` reads the rows below the header anew each time, without the empty ones."""

    source: str
    unit: str  # what a row is called in messages
    columns: dict[str, int]
    rows: Callable[[], Iterator[Row]]
    header: list[Any]
    delimiter: str | None = None
    # A count from below that stops beyond its argument; much quicker than `rows`.
    fewest_rows: Callable[[int], int] = lambda most: 0

    @property
    def has_scans(self) -> bool:
        return "scan" in self.columns or "date" in self.columns

    def scan_of(self, cells: list[Any]) -> Any:
        """A row's label, from its scan or time, and its date if that stands apart."""
        parts = [
            cell_label(cells[self.columns[k]], True) for k in ("date", "scan") if k in self.columns
        ]
        return joined(*parts) if len(parts) == 2 else parts[0] if parts else 0

    def at(self, line: int) -> str:
        return f"{self.source}, {self.unit} {line}"


class Header(NamedTuple):
    """What a header must name, in words, and the function that finds its columns in a row."""

    wanted: str
    find: Callable[[list[Any], str], dict[str, int] | None]


def _reading_columns(cells: list[Any], where: str) -> dict[str, int] | None:
    return find_columns(
        cells, where, lambda names: "type" in names and bool({"value", "lower", "upper"} & names)
    )


_READINGS = Header("'type' and 'value'", _reading_columns)


def open_sheet(
    source: Any, encoding: str | None = None, sheet: str | None = None, header: Header = _READINGS
) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return _frame_sheet(source, header)
    try:
        path = Path(source)
    except TypeError:
        raise InputError(
            f"readings are a path or a DataFrame, not a {type(source).__name__}"
        ) from None
    head = first_bytes(path)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: old .xls and encrypted workbooks are not read; save it as .xlsx")
    if head.startswith(b"PK\x03\x04"):
        titles = [title for title in _worksheet_titles(path) if sheet in (None, title)]
        found = [_with_header(f"{path} [{t}]", "row", _worksheet(path, t), header) for t in titles]
        if sum(map(bool, found)) > 1:
            raise InputError(f"{path}: several sheets hold readings; name one of {titles} as sheet")
    else:
        found = [_text_sheet(path, find_encoding(path, encoding), header)]
    for candidate in filter(None, found):
        return candidate
    raise InputError(
        f"{path}, line 1: no header that names the columns {header.wanted} "
        f"in the first {_HEADER_WITHIN} rows"
        + "; a historian's export needs its meter list, as meters"
        * (header is _READINGS)
    )


def _text_sheet(path: Path, codec: str, header: Header) -> Sheet | None:
    """With the wrong delimiter a wide line is one huge field, so a fault waits for the others."""
    faults = []
    for mark in _DELIMITERS:
        try:
            if found := _with_header(str(path), "line", _text(path, codec, mark), header, mark):
                return replace(found, fewest_rows=partial(_plain_lines, path, codec))
        except InputError as fault:
            faults.append(fault)
    if faults:
        raise faults[0]
    return None


def find_columns(
    cells: list[Any],
    where: str,
    suffices: Callable[[set[Any]], bool],
    standard: Mapping[str, str] | None = None,
    more: Mapping[str, str] | None = None,
) -> dict[str, int] | None:
    """`standard` has other first choices of a column's name, and `more` further names."""
    words = [plain_word(re.sub(r"\s*[(\[].*[)\]]\s*$", "", str(cell)[:200])) for cell in cells]
    known = _COLUMNS | {word: name for name, word in (more or {}).items()}
    names = [known.get(word) for word in words]
    if not suffices(set(names)):
        return None
    columns = {}
    for name in filter(None, dict.fromkeys(names)):
        # Beside a column with the standard name, one with another name is an extra column.
        first = (standard or {}).get(name, name)
        places = [k for k, word in enumerate(words) if word == first]
        places = places or [k for k, word in enumerate(words) if word == name]
        places = places or [k for k, other in enumerate(names) if other == name]
        if len(places) > 1:
            both = " and ".join(repr(str(cells[k])) for k in places[:2])
            raise InputError(f"{where}: the columns {both} both mean '{name}'")
        columns[name] = places[0]
    return columns


def _with_header(
    source: str,
    unit: str,
    read: Callable[[], Iterator[Row]],
    wanted: Header,
    delimiter: str | None = None,
) -> Sheet | None:
    skip = 0
    for line, header in islice(read(), _HEADER_WITHIN):
        skip += 1
        if columns := wanted.find(header, f"{source}, {unit} {line}"):
            break
    else:
        return None
    width, needed = len(header), max(columns.get(k, 0) for k in ("type", "value", "sigma")) + 1

    def rows() -> Iterator[Row]:
        for line, cells in islice(read(), skip, None):
            text = next(filter(None, (str(cell).strip() for cell in cells)), "")
            if cells == header or not text:
                continue
            if text.startswith("#") and not any(cells[needed - 1 :]):
                continue
            if len(cells) != width:
                if delimiter and (len(cells) < needed or "".join(cells[width:]).strip()):
                    raise InputError(
                        f"{source}, line {line}: {len(cells)} fields where the header has {width}"
                    )
                cells = (cells + [""] * width)[:width]
            yield line, cells

    return Sheet(source, unit, columns, rows, header, delimiter)


def _text(path: Path, encoding: str, delimiter: str) -> Callable[[], Iterator[Row]]:
    def read() -> Iterator[Row]:
        with open_text(path, encoding, newline="") as stream:
            lines = (text.rstrip("\x1a") for text in iter(lambda: stream.readline(_MAX_LINE), ""))
            reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
            try:
                for cells in reader:
                    yield line, cells
                    line = reader.line_num + 1
            except csv.Error as error:
                raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from None

    return read


def _plain_lines(path: Path, encoding: str, most: int) -> int:
    """The lines below any header that hold a number, up to the first quote, which may join some."""
    count = -_HEADER_WITHIN
    with open_text(path, encoding) as stream:
        while count <= most and (text := stream.read(1 << 22)) and '"' not in text:
            count += len(_NUMBERED_LINE.findall(text))
    return count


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


def _worksheet_titles(path: Path) -> list[str]:
    try:
        return [worksheet.title for worksheet in _open_workbook(path).worksheets]
    except Exception as error:
        raise _unreadable(path, error) from None


def _worksheet(path: Path, title: str) -> Callable[[], Iterator[Row]]:
    def read() -> Iterator[Row]:
        try:
            worksheet = _open_workbook(path)[title]
            worksheet.reset_dimensions()  # some writers store wrong ones
            for line, cells in enumerate(worksheet.iter_rows(values_only=True), 1):
                yield line, ["" if cell is None else cell for cell in cells]
        except Exception as error:
            raise _unreadable(path, error) from None

    return read


def _frame_sheet(frame: pd.DataFrame, header: Header) -> Sheet:
    if (
        isinstance(frame.index, pd.DatetimeIndex)
        and frame.index.name is None
        and header is not _READINGS
    ):
        frame = frame.rename_axis("time")
    named = [n for n in frame.index.names if plain_word(n) in _COLUMNS and n not in frame.columns]
    used = frame.reset_index(named) if named else frame
    if (columns := header.find(list(used.columns), "the table")) is None:
        raise InputError(f"the table has no columns {header.wanted}")
    step = 1 + 100_000 // len(used.columns)

    def rows() -> Iterator[Row]:
        for start in range(0, len(used), step):
            part = used.iloc[start : start + step].astype(object)
            for line, cells in enumerate(
                part.where(part.notna(), "").to_numpy().tolist(), start + 1
            ):
                if any(type(cell) is not str or cell for cell in cells):
                    yield line, cells

    return Sheet("the table", "row", columns, rows, list(used.columns))
