"""Which qualities are good, judged from all that a file has: 0 is bad to OPC DA, and good to UA."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ...solvers.arrays import Bools, Ints
from ..io.sheets import Block

_GOOD = re.compile(r"good|^(ok|valid|normal|true|yes|actual|measured|gut\b|g$)")
_BAD = re.compile(
    r"bad|uncertain|questionable|doubtful|suspect|substituted|invalid|fail|error|fault|stale|old"
    r"|time[d ]*out|shut|off|created|range|manual|estimated|configure|^(false|no(?!rmal))|no ?data"
)
# Columns of flags, and the value at which each spoils its row.
FLAGS = {"is_good": False, "questionable": True, "substituted": True, "is_bad": True}
_TRUTHS: dict[Any, bool] = dict.fromkeys(("true", "yes", "y", "t", "x", 1, -1), True)
_TRUTHS |= dict.fromkeys(("false", "no", "n", "f", 0), False)
_UA_SEVERITY = 3 << 30  # both bits are 0 in a good status code
_INITIAL = 133  # Wonderware's good first value of a query; its 0 is good, and 1 and 16 are not


def _is_da_good(code: float) -> bool:
    """The low byte is the quality. Above it a vendor, or OPC HDA, has bits of its own."""
    return 192 <= code < 256 or (code > 0 and int(code) & 0xFC in (0xC0, 0xD8))


_SCHEMES: dict[Any, Callable[[float], bool]] = {
    "opc_da": _is_da_good,
    "opc_ua": lambda code: not int(code) & _UA_SEVERITY,
    "percent": lambda code: code == 100,
}


def _word(cell: Any) -> Any:
    """A number, or text in lower case."""
    text = unicodedata.normalize("NFKC", str(cell)).strip().lower().replace("\u2212", "-")
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    if match := re.fullmatch(r"([-+]?[0-9]{1,12}([.,][0-9]*)?(e[-+]?0?[0-9])?) ?%?", text):
        number = float(match[1].replace(",", "."))
        return int(number) if number.is_integer() else number
    return text


def qualities_of(block: Block, columns: dict[str, int], at: Callable[[int], str]) -> Any:
    """Each row's quality, which is a bad word where a column of flags says so; or None."""
    qualities = block.cells[:, columns["quality"]] if "quality" in columns else None
    if qualities is not None and "opc_quality" in columns:
        # Wonderware's own quality is 0, which is good, for a value that is uncertain to OPC.
        codes, distinct = pd.factorize(
            block.cells[:, columns["opc_quality"]], use_na_sentinel=False
        )
        marks = np.array(
            [
                f"{'bad' if code < 64 else 'uncertain'} (opc {code})"
                if isinstance(code, int) and 0 < code < 128
                else ""
                for code in map(_word, distinct)
            ],
            object,
        )[codes]
        qualities = np.where(marks != "", marks, qualities)
    for name in (name for name in FLAGS if name in columns):
        codes, distinct = pd.factorize(block.cells[:, columns[name]], use_na_sentinel=False)
        words = [_word(cell) for cell in distinct]
        for k, word in enumerate(words):
            if word not in _TRUTHS and word != "":
                line = block.lines[np.argmax(codes == k)]
                raise InputError(f"{at(line)}: {name} is {str(word)[:40]!r}, not true or false")
        spoils = np.array([_TRUTHS.get(word) == FLAGS[name] for word in words], bool)[codes]
        qualities = np.full(len(codes), "", object) if qualities is None else qualities.copy()
        qualities[spoils] = "bad" if name.startswith("is_") else name
    return qualities


class Qualities:
    """Numbers each quality of a file; 0 is the empty one. `good` is what the user says."""

    def __init__(self, good: Any, at: Callable[[int], str]) -> None:
        if isinstance(good, str):
            good = good.split(",")
        given = good if isinstance(good, Iterable) else [good]
        self._given = None if good is None else {_word(cell) for cell in given}
        self._at, self._verdicts = at, np.zeros(0, bool)
        self._numbers: dict[Any, int] = {"": 0}
        self._lines = [0]

    def take(self, cells: Any, lines: Ints) -> Ints:
        codes, distinct = pd.factorize(np.asarray(cells, object), use_na_sentinel=False)
        numbers = []
        for k, word in enumerate(map(_word, distinct)):
            if word not in self._numbers:
                self._numbers[word] = len(self._numbers)
                self._lines.append(int(lines[np.argmax(codes == k)]))
            numbers.append(self._numbers[word])
        return np.array(numbers, np.int64)[codes]

    def verdicts(self) -> Bools:
        """Whether each number that `take` gave is good."""
        if len(before := self._verdicts) != len(self._numbers):
            words = list(self._numbers)[1:]
            is_good = self._as_told(words) if self._given is not None else self._judged(words)
            self._verdicts = np.array([True, *map(is_good, words)])
            if (self._verdicts[: len(before)] != before).any():  # only a stream asks twice
                warn(
                    f"{self._at(self._lines[-1])}: this quality shows that earlier rows "
                    "were misjudged; set good"
                )
        return self._verdicts

    @property
    def bad(self) -> list[Any]:
        return [word for word, good in zip(self._numbers, self.verdicts(), strict=True) if not good]

    def _as_told(self, words: list[Any]) -> Callable[[Any], bool]:
        given = self._given or set()
        schemes = [_SCHEMES[word] for word in given if word in _SCHEMES]

        def is_good(word: Any) -> bool:
            if isinstance(word, str):
                return word in given or bool(schemes and _is_good_word(word))
            return word in given or any(scheme(word) for scheme in schemes)

        if words and not any(map(is_good, words)):
            warn(f"{self._at(self._lines[1])}: good names none of the qualities {listed(words, 8)}")
        return is_good

    def _judged(self, words: list[Any]) -> Callable[[Any], bool]:
        codes = {word for word in words if not isinstance(word, str)}
        texts = [word for word in words if isinstance(word, str)]
        has_good_word = any(map(_is_good_word, texts))
        strange = [text for text in texts if not _GOOD.search(text) and not _BAD.search(text)]
        scheme = _scheme(codes)
        if scheme is None and len(codes) == 1 and codes <= {0, 1} and not has_good_word:
            scheme = codes.__contains__
            warn(
                f"{self._at(self._lines[self._numbers[min(codes)]])}: the only quality code is "
                f"{min(codes)}, so it is taken to be good; set good to confirm or change that"
            )
        unclear = sorted(codes) if scheme is None else []
        unclear += strange if not has_good_word and not codes else []
        if unclear:
            raise InputError(
                f"{self._at(self._lines[self._numbers[unclear[0]]])}: which of the qualities "
                f"{listed((str(word)[:20] for word in unclear), 8)} are good? Set good to those, "
                f"or to one of {', '.join(_SCHEMES)}"
            )
        is_good_code = scheme or _is_da_good
        return lambda word: _is_good_word(word) if isinstance(word, str) else is_good_code(word)


def _is_good_word(word: str) -> bool:
    """OPC's names start with their verdict: "Good, non-specific" is good, and "no good" is not."""
    good, bad = _GOOD.search(word), _BAD.search(word)
    is_flagged = "questionable" in word or "substituted" in word
    return bool(good and not is_flagged and (not bad or good.start() < bad.start()))


def _scheme(codes: set[float]) -> Callable[[float], bool] | None:
    """The one convention that these codes fit."""
    has_da = any(_is_da_good(code) and code < 1 << 24 for code in codes)
    if any(abs(code) >= 1 << 29 for code in codes):
        return None if has_da and 0 in codes else _SCHEMES["opc_ua"]
    if has_da:
        # DA has no 100 and no 128 to 191; to IEC 60870-5, 128 and 192 are both invalid.
        return None if any(code == 100 or 128 <= code < 192 for code in codes) else _is_da_good
    if 100 in codes and all(0 <= code <= 100 for code in codes):
        return _SCHEMES["percent"]
    if _INITIAL in codes and codes <= {0, 1, 16, _INITIAL}:
        return lambda code: code in (0, _INITIAL)
    if codes == {0, -1}:  # to Access and Visual Basic, -1 is true
        return None
    if len(codes) > 1 and max(codes) == 0:  # PI's status is 0, or a system state's negative code
        return lambda code: code == 0
    if len(codes) > 1 and all(code == 0 or code >= 1 << 10 for code in codes) and 0 in codes:
        return _SCHEMES["opc_ua"] if all(int(code) & 0x3E0 == 0 for code in codes) else None
    return None
