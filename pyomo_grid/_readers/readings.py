"""A table of readings as one scan, or as a series."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import Any

import numpy as np

from .._meters.measurements import Measurements
from .._network.case import Network, expect_network
from .._network.errors import InputError, warn
from .exports import Export, Form, Scan
from .parser import Parser
from .sheets import Row, Sheet, cell_label, open_sheet
from .times import SECOND_PASS, UnclearDates, are_comparable, may_repeat, parse_times

MAX_READINGS = 10_000_000  # in one scan
_UNCOUNTED = 100_000  # rows that are kept before the rest is counted


def read_measurements(
    source: Any,
    net: Network,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    meters: Any = None,
) -> Measurements:
    """One scan of readings, from a CSV, TSV, gzip or xlsx file or a DataFrame.

    With a list of `meters`, the source is a historian's export of their tags.
    """
    expect_network(net)
    if meters is not None:
        export = Export(source, net, meters, Form(encoding, decimal, sheet, dates="dmy"))
        scans = list(islice(export.scans(), 2))
        if len(scans) > 1:
            raise InputError("the export holds several scans; read it with read_scans")
        if isinstance(scans[0][1], InputError):
            raise scans[0][1]
        return scans[0][1]
    if isinstance(source, Measurements):
        return source
    table = open_sheet(source, encoding, sheet)
    # Counting keeps nothing, so a file that is too long is refused before it fills the memory.
    if len(rows := list(islice(table.rows(), _UNCOUNTED))) == _UNCOUNTED:
        _refuse_too_many(table, max(table.fewest_rows(MAX_READINGS), _UNCOUNTED))
        _refuse_too_many(table, sum(1 for _ in islice(table.rows(), MAX_READINGS + 1)))
        rows = list(table.rows())
    _refuse_too_many(table, len(rows))
    if table.has_scans:
        _refuse_several_scans(table, rows)
    return Parser(table, rows, net, decimal).measurements()


def read_scans(
    source: Any,
    net: Network,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    meters: Any = None,
    dates: str | None = None,
) -> Iterator[Scan]:
    """(label, readings) for each scan, in the order of their times if they have dates.

    The source is a table of readings with a `scan` or `time` column, or with a list of `meters` a
    historian's export. `dates` is "dmy" or "mdy". A scan with a bad row gives its error in place
    of readings.
    """
    expect_network(net)
    if meters is not None:
        return Export(source, net, meters, Form(encoding, decimal, sheet, dates)).scans()
    table = open_sheet(source, encoding, sheet)
    if not table.has_scans:
        raise InputError(f"{table.source}: there is no 'scan' or 'time' column")

    def scans(groups: Iterable[tuple[Any, list[Row]]]) -> Iterator[Scan]:
        for key, rows in groups:
            try:
                yield key, Parser(table, rows, net, decimal).measurements()
            except InputError as error:
                yield key, error

    return scans(_in_order(table, dates))


def holds_several_scans(source: Any, encoding: str | None = None, sheet: str | None = None) -> bool:
    table = open_sheet(source, encoding, sheet)
    labels = groupby(table.scan_of(cells) for _, cells in islice(table.rows(), MAX_READINGS + 1))
    return table.has_scans and len(list(islice(labels, 2))) > 1


def _in_order(table: Sheet, dates: str | None) -> Iterator[tuple[Any, list[Row]]]:
    """If the scans stand in order, only one is in memory at a time."""

    def label(row: Row) -> Any:
        if (cell := table.scan_of(row[1])) == "":
            raise InputError(f"{table.at(row[0])}: the scan or time is missing")
        return cell

    runs: list[Any] = []
    sizes = Counter[Any]()
    for key, rows in groupby(table.rows(), label):
        sizes[key] += sum(1 for _ in islice(rows, MAX_READINGS + 1))
        _refuse_too_many(table, sizes[key])
        runs += [key] * (len(runs) <= 2 * len(sizes))
    times = dict(zip(sizes, _times(list(sizes), dates, table.source), strict=True))
    ordered = (
        sorted(times, key=times.__getitem__)
        if are_comparable(list(times.values()))
        else list(times)
    )
    groups: Iterable[tuple[Any, Iterable[Row]]] = groupby(table.rows(), label)
    if runs != ordered:
        gathered = defaultdict(list)
        for row in table.rows():
            gathered[label(row)].append(row)
        groups = ((key, gathered.pop(key)) for key in ordered)
    backwards = len(ordered) > 1 and runs[0] == ordered[-1]
    return _with_repeated_hour(table, groups, times, backwards)


def _times(labels: list[Any], dates: str | None, source: str) -> list[Any]:
    """The labels stay as they are, so it matters which is the day only if their order does."""
    try:
        return parse_times(labels, dates, source)
    except UnclearDates:
        both = [parse_times(labels, order, source) for order in ("dmy", "mdy")]
        if (
            all(map(are_comparable, both))
            and len({tuple(np.argsort(np.array(t), kind="stable")) for t in both}) > 1
        ):
            raise
        return both[0]


def _with_repeated_hour(
    table: Sheet,
    groups: Iterable[tuple[Any, Iterable[Row]]],
    times: dict[Any, Any],
    backwards: bool,
) -> Iterator[tuple[Any, list[Row]]]:
    """When the clocks go back, a time at which most meters come twice is two scans."""
    names = (
        ["id"]
        if "id" in table.columns
        else ["type", "bus", "to_bus", "circuit", "branch", "side", "equipment"]
    )
    places = [table.columns[name] for name in names if name in table.columns]
    for hour, scans in groupby(
        groups, lambda scan: may_repeat(times[scan[0]]) and times[scan[0]].hour + 1
    ):
        later = []
        for key, group in scans:
            rows, meters = list(group), defaultdict(list)
            for row in rows if hour else ():
                meters[tuple(cell_label(row[1][k]) for k in places)].append(row)
            if hour and 2 * sum(len(own) % 2 == 0 for own in meters.values()) > len(meters):
                middle = sorted(own[len(own) // 2][0] for own in meters.values() if len(own) > 1)[0]
                cuts = [len(own) // 2 or int(own[0][0] < middle) for own in meters.values()]
                passes = [
                    sorted(
                        row
                        for own, cut in zip(meters.values(), cuts, strict=True)
                        for row in (own[cut:] if k else own[:cut])
                    )
                    for k in (0, 1)
                ]
                rows, second = passes[::-1] if backwards else passes
                later.append((f"{key}{SECOND_PASS}", second))
            yield key, rows
        if later:
            first = later[0][0].removesuffix(SECOND_PASS)
            warn(
                f"{table.source}: the hour of {first} comes twice, as the clocks went back; "
                "both are kept"
            )
        yield from later


def _refuse_too_many(table: Sheet, count: int) -> None:
    if count > MAX_READINGS:
        raise InputError(f"{table.source}: over the limit of {MAX_READINGS:,} readings in one scan")
    if not count:
        raise InputError(f"{table.source}: there are no readings below the header")


def _refuse_several_scans(table: Sheet, rows: list[Row]) -> None:
    labels = [cell_label(table.scan_of(cells)) for _, cells in rows]
    for (line, _), label in zip(rows, labels, strict=True):
        if label != labels[0]:
            raise InputError(
                f"{table.at(line)}: a second scan, {label!r}, starts here; only estimate_many "
                "and `pyomo-grid estimate` take a series. Without the time column, all rows are "
                "one scan"
            )
