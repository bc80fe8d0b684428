"""A table of readings as one scan, or as a series."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import Any

from .._meters.measurements import Measurements
from .._network.case import Network, expect_network
from .._network.errors import InputError
from .parser import Parser, cell_label
from .sheets import Row, Sheet, open_sheet

MAX_READINGS = 10_000_000  # in one scan


def read_measurements(
    source: Any,
    net: Network,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Measurements:
    """One scan of readings, from a CSV, TSV, gzip or xlsx file or a DataFrame."""
    expect_network(net)
    if isinstance(source, Measurements):
        return source
    table = open_sheet(source, encoding, sheet)
    rows = _limited(table, table.rows())
    if "scan" in table.columns:
        _refuse_several_scans(table, rows)
    return Parser(table, rows, net, decimal).measurements()


def read_scans(
    source: Any,
    net: Network,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Iterator[tuple[Any, Measurements | InputError]]:
    """(label, readings) for each value of the `scan` or `time` column, in order of appearance.

    A scan with a bad row gives its error in place of readings. When each scan's rows stand
    together, only one scan is in memory at a time.
    """
    table = open_sheet(source, encoding, sheet)
    if "scan" not in table.columns:
        raise InputError(f"{table.source}: there is no 'scan' or 'time' column")

    def label(row: Row) -> Any:
        cell = cell_label(row[1][table.columns["scan"]], keep_numbers=True)
        if cell == "":
            raise InputError(f"{table.at(row[0])}: the scan or time is missing")
        return cell

    seen: set[Any] = set()
    groups: Iterable[tuple[Any, Iterable[Row]]] = groupby(table.rows(), label)
    for key, _ in groupby(table.rows(), label):
        if key in seen:
            gathered = defaultdict(list)
            for row in table.rows():
                gathered[label(row)].append(row)
            groups = gathered.items()
            break
        seen.add(key)

    def scans() -> Iterator[tuple[Any, Measurements | InputError]]:
        for key, group in groups:
            try:
                yield key, Parser(table, _limited(table, group), net, decimal).measurements()
            except InputError as error:
                yield key, error

    return scans()


def holds_several_scans(source: Any, encoding: str | None = None, sheet: str | None = None) -> bool:
    table = open_sheet(source, encoding, sheet)
    if "scan" not in table.columns:
        return False
    labels = groupby(cell_label(cells[table.columns["scan"]]) for _, cells in table.rows())
    return len(list(islice(labels, 2))) > 1


def _limited(table: Sheet, rows: Iterable[Row]) -> list[Row]:
    kept = list(islice(rows, MAX_READINGS + 1))
    if len(kept) > MAX_READINGS:
        raise InputError(f"{table.source}: over the limit of {MAX_READINGS:,} readings in one scan")
    if not kept:
        raise InputError(f"{table.source}: there are no readings below the header")
    return kept


def _refuse_several_scans(table: Sheet, rows: list[Row]) -> None:
    labels = [cell_label(cells[table.columns["scan"]]) for _, cells in rows]
    for (line, _), label in zip(rows, labels, strict=True):
        if label != labels[0]:
            raise InputError(
                f"{table.at(line)}: a second scan, {label!r}, starts here; only estimate_many "
                "and `pyomo-grid estimate` take a series. Without the time column, all rows are "
                "one scan"
            )
