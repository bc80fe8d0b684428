"""Time stamps in bulk, each as a clock time and the text around it.

A day of ten million stamps has few such texts, and they are read once, when all are known.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...solvers.arrays import Ints
from .headers import cell_label

SECOND = 1_000_000  # times are whole microseconds
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND
NUMBER = 0  # the key of stamps that are numbers; their clock holds the float's bits
Key = tuple[str, str] | str | None  # the text before and after a clock, or a label without one

# The patterns see a stamp's shape, in which every digit is 0.
_ZEROS = str.maketrans("123456789", "0" * 9)
_NUMBER = re.compile(r"\s*[-+]?0+([.,]0*)?([eE][-+]?0+)?\s*")
_HALF = r"(?:\s*(?P<half>[ap])(?:\.?\s?m)?(?:\b|(?=Z\b))\.?)"
_FRACTION = r"(?:[.,:](?P<f>0+))?"
_CLOCKS = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"(?<![0+])(?P<h>00?):(?P<m>00?)(?::(?P<s>00?){_FRACTION})?(?!0){_HALF}?",
        rf"^\s*0{{8}}[T _-](?P<h>00)(?P<m>00)(?:(?P<s>00){_FRACTION})?(?!0)",
        rf"^\s*0+[-./]\w+[-./]0+[T _-]+(?P<h>00?)[.h-](?P<m>00)"
        rf"(?:[.-](?P<s>00){_FRACTION})?{_HALF}?",
        rf"(?<![0:.])(?P<h>00?){_HALF}",
    )
]
_LONGEST = 100  # letters in a stamp
_PLAIN_NUMBERS = 1_000_000  # scan numbers that keep their spelling


class Stamps:
    """Splits the stamps of one file. `cells` has the first cell of each label without a clock."""

    def __init__(self) -> None:
        self.keys: dict[Key, int] = {None: NUMBER}
        self.cells: dict[Any, Any] = {}
        self.has_seconds = False

    def split(self, cells: Any) -> tuple[Ints, Ints]:
        """Each cell's key, and its clock."""
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        texts = distinct
        if set(map(type, distinct)) != {str}:
            texts = np.array([cell_label(cell) for cell in distinct], object)
        keys, clocks = np.zeros(len(texts), np.int64), np.zeros(len(texts), np.int64)
        for shape, rows in _by_shape(texts):
            if _NUMBER.fullmatch(shape):
                clocks[rows] = self._numbers(texts[rows], distinct[rows]).view(np.int64)
                continue
            found = (pattern.search(shape) for pattern in _CLOCKS if len(shape) <= _LONGEST)
            if match := next(filter(None, found), None):
                keys[rows], clocks[rows] = self._clocks(texts[rows], match)
                rows = rows[keys[rows] < 0]
            for row in rows.tolist():
                label = cell_label(texts[row])
                keys[row], clocks[row] = self.keys.setdefault(label, len(self.keys)), 0
                self.cells.setdefault(label, cell_label(distinct[row], True))
        return keys[codes], clocks[codes]

    def _numbers(self, texts: Any, cells: Any) -> Any:
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        if len(self.cells) < _PLAIN_NUMBERS:
            small = np.flatnonzero(np.abs(numbers) < _PLAIN_NUMBERS)
            for number, cell in zip(numbers[small].tolist(), cells[small], strict=True):
                self.cells.setdefault(number, cell_label(cell, True))
        return numbers

    def _clocks(self, texts: Any, match: re.Match[str]) -> tuple[Ints, Ints]:
        """For stamps of one shape. The key is -1 where no clock shows such a time."""
        shape, fields = match.string, match.groupdict()
        letters = texts.astype(f"U{len(shape)}").view(np.uint32).reshape(len(texts), -1)

        def number(columns: Any) -> Ints:
            total = np.zeros(len(texts), np.int64)
            for column in columns:
                total = 10 * total + (letters[:, column] - ord("0"))
            return total

        hour, minute, second, fraction = (
            number(range(*match.span(name))[:6] if fields.get(name) else ()) for name in "hmsf"
        )
        self.has_seconds |= bool(fields.get("s"))
        is_valid = (minute < 60) & (second <= 60)
        if half := fields.get("half"):
            is_valid &= (hour <= 12) | (half in "pP")
            hour = np.where(hour <= 12, hour % 12 + 12 * (half in "pP"), hour)
        clocks = hour * HOUR + minute * MINUTE + second * SECOND
        clocks += fraction * 10 ** max(6 - len(fields.get("f") or ""), 0)
        is_valid &= clocks <= DAY + SECOND
        start, end = match.start("h"), match.end()
        around = [k for k, letter in enumerate(shape) if letter == "0" and not start <= k < end]
        _, firsts, which = np.unique(number(around), return_index=True, return_inverse=True)
        keys = [
            self.keys.setdefault((text[:start], text[end:]), len(self.keys))
            for text in texts[firsts]
        ]
        return np.where(is_valid, np.array(keys)[which], -1), clocks

    def clock_text(self, clock: int) -> str:
        minutes, rest = divmod(clock, MINUTE)
        seconds = f":{rest / SECOND:09.6f}".rstrip("0").rstrip(".")
        return f"{minutes // 60:02}:{minutes % 60:02}" + seconds * (self.has_seconds or rest > 0)

    def label(self, key: Key, clock: int) -> Any:
        """A stamp that is no time, as the file has it."""
        if key is None:
            number = float(np.int64(clock).view(float))
            return self.cells.get(number, cell_label(number, True))
        if isinstance(key, str):
            return self.cells[key]
        return f"{key[0]}{self.clock_text(clock)}{key[1]}".strip()


def _by_shape(texts: Any) -> Iterator[tuple[str, Ints]]:
    shapes = "\0".join(texts).translate(_ZEROS).split("\0")
    if len(shapes) != len(texts):
        shapes = [text.translate(_ZEROS) for text in texts]
    codes, distinct = pd.factorize(np.array(shapes, object))
    order = np.argsort(codes, kind="stable")
    return zip(distinct, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=False)
