"""A file of readings as one scan, or as a series."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from ..._errors import InputError, choose, keeps_warnings
from ..._feeder.feeder import Feeder
from ..._meters.measurements import Measurements
from ..._network.tables.case import Network, expect_network
from ..io.headers import cell_label
from ..io.sheets import Row, Sheet, open_sheet
from .conventions import surveyed
from .exports import NoPeriod, read_export
from .feeder import parser_of
from .form import Form
from .layouts import stamps_of
from .limits import counted_rows, refuse_long_scan
from .scanner import Scan
from .streams import is_stream, stream_scans
from .tables import table_scans

_SEVERAL = "the export holds several scans; read it with read_scans"


class SeveralScans(InputError):
    """A series was given where one scan is wanted."""


@keeps_warnings
def read_measurements(
    source: Any,
    net: Network | Any,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    meters: Any = None,
    good: Any = None,
    status_bits: int | None = None,
) -> Measurements:
    """One scan of readings, from a CSV, TSV, gzip, xlsx or Parquet file or a DataFrame.

    With a list of `meters`, the source is a historian's export of their tags. `good` lists the
    qualities that are good, and `status_bits` is 1 or 2, where the file leaves either open.
    """
    _expect_any_network(net)
    form = Form(encoding, decimal, sheet, good=good, status_bits=status_bits)
    if meters is not None:
        try:
            scans = list(islice(read_export(source, net, meters, replace(form, dates="any")), 2))
        except NoPeriod:
            raise SeveralScans(_SEVERAL) from None
        if len(scans) > 1:
            raise SeveralScans(_SEVERAL)
        if isinstance(scans[0][1], InputError):
            raise scans[0][1]
        return scans[0][1]
    if isinstance(source, Measurements):
        return source
    table = open_sheet(source, encoding, sheet)
    rows = counted_rows(table)
    if table.has_scans:
        _refuse_several_scans(table, rows)
    return parser_of(table, rows, net, surveyed(table, rows, form)).measurements()


@keeps_warnings
def read_scans(
    source: Any,
    net: Network | Any,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    meters: Any = None,
    dates: str | None = None,
    timezone: Any = None,
    every: Any = None,
    hold: Any = None,
    good: Any = None,
    status_bits: int | None = None,
) -> Iterator[Scan]:
    """(label, readings) for each scan, in the order of their times.

    The source is a table of readings with a `scan` or `time` column, or with a list of `meters` a
    historian's export. An open stream of CSV in time order gives each scan as it completes. A scan
    with a bad row gives its error in place of readings.

    The scan at time t has each tag's last value in [t, t + `every`), or else an earlier one for up
    to `hold`; statuses and taps hold until they change. Both are durations such as "1min", and are
    found from the stamps if not given. `dates` is "dmy" or "mdy", and `timezone` serves stamps
    that have none. `good` and `status_bits` are those of `read_measurements`.
    """
    _expect_any_network(net)
    choose("dates", dates, (None, "dmy", "mdy"))
    form = Form(encoding, decimal, sheet, dates, timezone, every, hold, good, status_bits)
    if is_stream(source):
        return stream_scans(source, net, meters, form)
    if meters is not None:
        return read_export(source, net, meters, form)
    table = open_sheet(source, encoding, sheet)
    if not table.has_scans:
        raise InputError(f"{table.source}: there is no 'scan' or 'time' column")
    return table_scans(table, net, form)


def _expect_any_network(net: Any) -> None:
    if not isinstance(net, Feeder):
        expect_network(net)


def holds_several_scans(source: Any, encoding: str | None = None, sheet: str | None = None) -> bool:
    table, labels, count = open_sheet(source, encoding, sheet), set[Any](), 0
    for block in table.blocks() if table.has_scans else ():
        stamps = stamps_of(block, table.columns.get("date"), table.columns.get("scan"))
        labels.update(cell_label(stamp) for stamp in set(stamps))
        if len(labels) > 1:
            return True
        refuse_long_scan(table, min(labels), count, count := count + len(stamps))
    return False


def _refuse_several_scans(table: Sheet, rows: list[Row]) -> None:
    labels = [cell_label(table.scan_of(cells)) for _, cells in rows]
    for (line, _), label in zip(rows, labels, strict=True):
        if label != labels[0]:
            raise SeveralScans(
                f"{table.at(line)}: a second scan, {label!r}, starts here; only estimate_many "
                "and `pyomo-grid estimate` take a series. Without the time column, all rows are "
                "one scan"
            )
