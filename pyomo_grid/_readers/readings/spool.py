"""Records on disk, so that the rows of an export may come in any order and in any number."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..io.files import temporary_space

_AT_ONCE = 500_000  # records in memory
_MARKS = 256  # times kept in memory for each _AT_ONCE records, by which sorted runs are merged


class Spool:
    """With a `key`, each run is sorted by that field as it is written, and `merged` can be used."""

    def __init__(self, dtype: np.dtype, key: str | None = None) -> None:
        with temporary_space():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (closed with this object)
        weakref.finalize(self, self._file.close)
        self._dtype, self._key, self._stride = dtype, key, max(_AT_ONCE // _MARKS, 1)
        self._waiting: list[Any] = []
        self._runs: list[tuple[int, int, Any]] = []  # first record, length, and marks
        self._written = self._count = 0

    def add(self, records: Any) -> None:
        self._waiting.append(records)
        self._count += len(records)
        if self._count - self._written >= _AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        if self._count == self._written:
            return
        records, marks = np.concatenate(self._waiting), None
        if self._key:
            records = records.take(np.argsort(records[self._key], kind="stable"))
            marks = records[self._key][:: self._stride].copy()
        with temporary_space():
            self._file.seek(0, 2)
            data = records.view(np.uint8).data
            while data:
                data = data[self._file.write(data) :]
        self._runs.append((self._written, len(records), marks))
        self._waiting, self._written = [], self._count

    def _read(self, first: int, count: int) -> Any:
        self._file.seek(first * self._dtype.itemsize)
        return np.frombuffer(self._file.read(count * self._dtype.itemsize), self._dtype)

    def runs(self) -> Iterator[Any]:
        """All records, part by part."""
        self._flush()
        return (self._read(first, count) for first, count, _ in self._runs)

    def merged(self) -> Iterator[Any]:
        """All records by their key, part by part. Equals stay in their order, and in one part."""
        self._flush()
        marks = np.sort(np.concatenate([run[2] for run in self._runs]))
        starts = np.unique(marks[:: _AT_ONCE // self._stride]).tolist()
        for low, high in zip(starts, [*starts[1:], np.iinfo(np.int64).max], strict=True):
            parts = []
            for first, count, own in self._runs:
                start = max(int(own.searchsorted(low)) - 1, 0) * self._stride
                end = min(int(own.searchsorted(high)) * self._stride, count)
                part = self._read(first + start, max(end - start, 0))
                parts.append(part[slice(*part[self._key].searchsorted([low, high]))])
            records = np.concatenate(parts)
            yield records.take(np.argsort(records[self._key], kind="stable"))


def packed(dtype: np.dtype, **columns: Any) -> Any:
    records = np.empty(len(columns["value"]), dtype)
    for name, values in columns.items():
        records[name] = values
    return records
