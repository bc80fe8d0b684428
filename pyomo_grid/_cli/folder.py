"""The folder of `--out`: CSV tables, one workbook, and nothing left from an earlier run."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import InputError, warn
from .._readers.io.drafts import refuse_inputs, staged_files
from .._readers.io.workbooks import workbook_bytes
from .._readers.writers import csv_text

WORKBOOK = "tables.xlsx"
# Each file's hash. Only by it can an earlier table be told from a user's file of that name.
_RECORD = ".pyomo-grid.json"
_TABLES = "branches buses comparison critical generators history islands limits loads measurements"
_TABLES += " model_errors outages parameters phasor_units rows scans suggested switches variables"
_TABLES += " nodes violations periods outputs prices flows"


class Folder:
    """With no path, tables go nowhere. `write` takes any other file of the same run."""

    def __init__(self, path: Path | None, write: Callable[[Path, str | bytes], None]) -> None:
        self.path, self.write = path, write
        self._hashes: dict[str, Any] = {}
        self._sheets: dict[str, pd.DataFrame] = {}

    def append(self, name: str, rows: pd.DataFrame) -> None:
        """More rows of a table that is too long for the workbook."""
        name += ".csv"
        self._put(name, csv_text(rows, False, name not in self._hashes).encode("utf-8", "replace"))

    def add(self, name: str, table: pd.DataFrame) -> None:
        if self.path:
            self._sheets[name] = table if table.index.name in (None, "row") else table.reset_index()
            self.append(name, self._sheets[name])

    def _put(self, name: str, data: bytes) -> None:
        if self.path:
            self._hashes.setdefault(name, hashlib.sha256()).update(data)
            self.write(self.path / name, data)

    def _close(self) -> dict[str, str]:
        if self._sheets:
            self._put(WORKBOOK, workbook_bytes(self._sheets))
        hashes = {name: found.hexdigest() for name, found in self._hashes.items()}
        if self.path and (hashes or (self.path / _RECORD).exists()):
            self.write(self.path / _RECORD, json.dumps(hashes, indent=1))
        return hashes


def _earlier(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, AttributeError):
        record = json.loads((path / _RECORD).read_bytes())
        return {k: v for k, v in record.items() if re.fullmatch(r"[a-z_]+\.(csv|xlsx)", k)}
    return {}


def replaced_files(path: Path, tables: Iterable[str] = ()) -> list[Path]:
    """What a run that writes these tables replaces or deletes, with those of the run before."""
    names = [*_earlier(path), WORKBOOK, _RECORD, *(f"{name}.csv" for name in tables)]
    return [path / name for name in names]


def _clear(path: Path, earlier: dict[str, Any], written: dict[str, str]) -> None:
    names = {*earlier, WORKBOOK, *(f"{name}.csv" for name in _TABLES.split())} - set(written)
    for file in (path / name for name in sorted(names) if (path / name).is_file()):
        with suppress(OSError):
            with file.open("rb") as stream:
                digest = hashlib.file_digest(stream, "sha256").hexdigest()
            if digest == earlier.get(file.name):
                file.unlink()
                continue
        warn(f"{file} is not from this run; it may hold your work, so it was kept")


@contextmanager
def output_folder(
    path: Path | None, tables: Iterable[str] = (), files: Iterable[Path | None] = ()
) -> Iterator[Folder]:
    """Files appear together at a clean exit, and only then do the earlier tables go.

    `tables` and `files` are those known to come, so that a clash shows before anything is written.
    """
    own = replaced_files(path, tables) if path else []
    refuse_inputs([*own, *(others := list(filter(None, files)))])
    for other in others:
        if os.path.realpath(other) in map(os.path.realpath, own):
            raise InputError(f"{other}: that is a file of --out; choose another name")
    earlier = _earlier(path) if path else {}
    with staged_files() as write:
        yield (folder := Folder(path, write))
        written = folder._close()
    if path:
        _clear(path, earlier, written)
