"""The values of an export on disk, so that its rows may come in any order and in any number."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..solvers.arrays import Ints

RECORD = np.dtype([("label", "i4"), ("tag", "i4"), ("line", "i4"), ("value", "f8")])
_AT_ONCE = 500_000  # records in memory


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as this object)
        weakref.finalize(self, self._file.close)
        self._chunks: list[tuple[int, int, Ints, Ints]] = []

    def add(self, **columns: Any) -> None:
        records = np.empty(len(columns["value"]), RECORD)
        for name, values in columns.items():
            records[name] = values
        if len(records):
            labels, counts = np.unique(records["label"], return_counts=True)
            self._chunks.append(
                (self._file.seek(0, 2), records.nbytes, labels, counts.astype(np.int32))
            )
            self._file.write(records.tobytes())

    def scans(self, scan_of_label: Ints) -> Iterator[Any]:
        """The records of scans 0, 1, ..., each in the order of the file. Label -1 is left out."""
        sizes = np.zeros(scan_of_label.max(initial=-1) + 2, np.int64)
        for _, _, labels, counts in self._chunks:
            np.add.at(sizes, scan_of_label[labels], counts)
        spans = [(scan_of_label[c[2]].min(), scan_of_label[c[2]].max()) for c in self._chunks]
        blocks = np.cumsum(sizes[:-1]) // _AT_ONCE
        for block in np.unique(blocks):
            first, end = blocks.searchsorted([block, block + 1])
            parts = [np.empty(0, RECORD)]
            for (start, length, _, _), (low, high) in zip(self._chunks, spans, strict=True):
                if low < end and high >= first:
                    self._file.seek(start)
                    records = np.frombuffer(self._file.read(length), RECORD)
                    scans = scan_of_label[records["label"]]
                    parts.append(records[(scans >= first) & (scans < end)])
            records = np.concatenate(parts)
            records = records[np.argsort(scan_of_label[records["label"]], kind="stable")]
            yield from np.split(records, np.cumsum(sizes[first : end - 1]))
