"""Rows of cells from DataFrames and Parquet files."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ..._errors import InputError, missing_extra
from .files import refuse_unpacked
from .headers import COLUMNS, column_word, plain_word

_AT_ONCE = 100_000  # cells


def with_index(frame: pd.DataFrame, unnamed_times: bool) -> pd.DataFrame:
    """With the levels of the index that name a column of ours as columns."""
    if unnamed_times and isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    elif isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is not None:
        meanings = {COLUMNS.get(column_word(name)) for name in frame.columns}
        name = plain_word(frame.index.name)
        if name not in COLUMNS and not meanings & {"scan", "date", "type"}:
            frame = frame.rename_axis("time_utc" if "utc" in name else "time")
    named = [n for n in frame.index.names if plain_word(n) in COLUMNS and n not in frame.columns]
    return frame.reset_index(named) if named else frame


def frame_rows(frames: Iterable[pd.DataFrame]) -> Iterator[tuple[int, list[Any]]]:
    line = 0
    for frame in frames:
        step = 1 + _AT_ONCE // len(frame.columns)
        for start in range(0, len(frame), step):
            part = frame.iloc[start : start + step]
            table = part.astype(object).to_numpy(object, copy=True)
            table[part.isna().to_numpy()] = ""
            for cells in table.tolist():
                line += 1
                if cells.count("") < len(cells):
                    yield line, cells


def parquet_frames(path: Path) -> Iterator[pd.DataFrame]:
    """At least one, so that a file without rows has its columns."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise missing_extra(f"{path}: reading Parquet", "parquet") from None
    try:
        with path.open("rb") as stream, pyarrow.parquet.ParquetFile(stream) as file:
            sizes = file.metadata
            refuse_unpacked(
                path, sizes.num_rows * sizes.num_columns
            )  # as text, a byte or more each
            yield file.schema_arrow.empty_table().to_pandas()
            for batch in file.iter_batches(max(10 * _AT_ONCE // sizes.num_columns, 1)):
                yield batch.to_pandas(integer_object_nulls=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path}: not a readable Parquet file ({error})") from None
