"""Rows of cells from CSV, TSV, gzip, xlsx, Parquet and DataFrames, with the header found."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError
from ...solvers.arrays import Ints
from .dates import joined
from .files import find_encoding, first_bytes, open_text
from .frames import frame_rows, parquet_frames, with_index
from .headers import READINGS, Header, cell_label, is_time_heading, is_unheaded
from .workbooks import worksheet_rows, worksheet_titles

Row = tuple[int, list[Any]]  # a line number, and cells
DELIMITERS = ",;\t|"
HEADER_WITHIN = 50  # rows
_MAX_LINE = 1 << 26  # a wide export has all tags on one
_BLOCK = 100_000  # cells


class Block(NamedTuple):
    """Rows as one array of objects."""

    lines: Ints
    cells: Any


@dataclass(frozen=True)
class Sheet:
    """`rows()` reads the rows below the header anew each time, without the empty ones."""

    source: str
    unit: str  # what a row is called in messages
    columns: dict[str, int]
    rows: Callable[[], Iterator[Row]]
    header: list[Any]
    delimiter: str | None = None
    # The matches of a pattern in the text below any header, counted from below and only until
    # they exceed a number; much quicker than `rows`.
    fewest_rows: Callable[[str, int], int] = lambda pattern, most: 0
    # For a stream: whether the next row has yet to arrive.
    is_waiting: Callable[[], bool] | None = None
    line: int | None = None  # the header's, in a file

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

    def time_headings(self) -> list[str]:
        cells = [self.header[self.columns["scan"]]] if "scan" in self.columns else self.header
        return [str(cell) for cell in cells if is_time_heading(cell)]

    def unused(self) -> list[str]:
        """The headings of the columns that mean nothing to us."""
        used = set(self.columns.values())
        names = (cell_label(cell) for k, cell in enumerate(self.header) if k not in used)
        return [name for name in names if not is_unheaded(name)]

    def blocks(self) -> Iterator[Block]:
        """One flat list gathers a block, since a list for each row would wake the collector."""
        lines: list[int] = []
        flat: list[Any] = []
        is_waiting = self.is_waiting
        for line, cells in self.rows():
            lines.append(line)
            flat += cells
            if len(flat) >= _BLOCK or (is_waiting and is_waiting()):
                yield _block(lines, flat)
                lines, flat = [], []
        if lines:
            yield _block(lines, flat)


def _block(lines: list[int], flat: list[Any]) -> Block:
    return Block(np.array(lines), np.fromiter(flat, object, len(flat)).reshape(len(lines), -1))


def block_of(rows: list[Row]) -> Block:
    return _block([line for line, _ in rows], [cell for _, cells in rows for cell in cells])


def open_sheet(
    source: Any, encoding: str | None = None, sheet: str | None = None, header: Header = READINGS
) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return _frame_sheet("the table", lambda: [source], header)
    try:
        path = Path(source)
    except TypeError:
        raise InputError(
            f"readings are a path or a DataFrame, not a {type(source).__name__}"
        ) from None
    head = first_bytes(path)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: old .xls and encrypted workbooks are not read; save it as .xlsx")
    if head.startswith(b"PAR1\x15"):
        return _frame_sheet(str(path), partial(parquet_frames, path), header)
    if head.startswith(b"PK\x03\x04"):
        titles = [title for title in worksheet_titles(path) if sheet in (None, title)]
        found = [
            with_header(f"{path} [{t}]", "row", worksheet_rows(path, t), header) for t in titles
        ]
        if sum(map(bool, found)) > 1:
            raise InputError(
                f"{path}: several sheets hold such a table; name one of {titles} as sheet"
            )
    else:
        found = [_text_sheet(path, find_encoding(path, encoding), header)]
    for candidate in filter(None, found):
        return candidate
    raise no_header(str(path), header)


def no_header(source: str, header: Header) -> InputError:
    return InputError(
        f"{source}, line 1: no header that names the columns {header.wanted} "
        f"in the first {HEADER_WITHIN} rows"
        + "; a historian's export needs its meter list, as meters"
        * (header is READINGS)
    )


def _text_sheet(path: Path, codec: str, header: Header) -> Sheet | None:
    """With the wrong delimiter a wide line is one huge field, so a fault waits for the others."""

    def read(mark: str) -> Iterator[Row]:
        with open_text(path, codec, newline="") as stream:
            yield from text_rows(iter(partial(stream.readline, _MAX_LINE), ""), mark, str(path))

    faults = []
    for mark in DELIMITERS:
        try:
            if found := with_header(str(path), "line", partial(read, mark), header, mark):
                return replace(found, fewest_rows=partial(_plain_lines, path, codec))
        except InputError as fault:
            faults.append(fault)
    if faults:
        raise faults[0]
    return None


def text_rows(lines: Iterable[str], delimiter: str, source: str) -> Iterator[Row]:
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells and "\x1a" in cells[-1]:  # DOS ends a file with it
                cells[-1] = cells[-1].rstrip("\x1a")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}; is a quote left open?") from None


def with_header(
    source: str,
    unit: str,
    read: Callable[[], Iterator[Row]],
    wanted: Header,
    delimiter: str | None = None,
) -> Sheet | None:
    skip = 0
    for line, header in islice(read(), HEADER_WITHIN):
        skip += 1
        if columns := wanted.find(header, f"{source}, {unit} {line}"):
            break
    else:
        return None
    width, needed = len(header), max(columns.get(k, 0) for k in ("type", "value", "sigma")) + 1

    def rows() -> Iterator[Row]:
        for row in islice(read(), skip, None):
            line, cells = row
            # Most rows are whole, and start with a letter or a digit.
            if delimiter and len(cells) == width and cells[0][:1].isalnum():
                if cells != header:
                    yield row
                continue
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

    return Sheet(source, unit, columns, rows, header, delimiter, line=line)


def _plain_lines(path: Path, encoding: str, pattern: str, most: int) -> int:
    """Up to the first quote, which may join some lines."""
    count = -HEADER_WITHIN
    with open_text(path, encoding) as stream:
        while count <= most and (text := stream.read(1 << 22)) and '"' not in text:
            count += len(re.findall(pattern, text))
    return count


def _frame_sheet(source: str, read: Callable[[], Iterable[pd.DataFrame]], header: Header) -> Sheet:
    def frames() -> Iterator[pd.DataFrame]:
        return (with_index(frame, header is not READINGS) for frame in read())

    names = list(next(frames()).columns)
    if (columns := header.find(names, source)) is None:
        raise InputError(f"{source} has no columns {header.wanted}")
    return Sheet(source, "row", columns, lambda: frame_rows(frames()), names)
