"""The position of a breaker, from words, from 0 and 1, or from a double-bit value.

IEC 60870-5, IEC 61850 and DNP3 agree on two bits: 0 is between, 1 open, 2 closed, and 3 faulty.
So a 1 is closed or open, and only the rest of the file or the user can say which.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errors import InputError, listed, warn
from ...solvers.arrays import Bools, Floats, Ints
from ..io.headers import plain_word

# Words become numbers that no file has, so that they stay apart from its 0 to 3.
_OPEN, _CLOSED, _NEITHER = -1e20, -2e20, -3e20
UNKNOWN = 0.5  # a position that is reported, and is neither open nor closed
_WORDS = {
    _CLOSED: "closed close on true in in_service determined_on ein geschlossen",
    _OPEN: "open opened off false out out_of_service tripped trip determined_off aus offen 01",
    _NEITHER: "intermediate intermediate_state indeterminate transit in_transit transition travel "
    "traveling travelling moving between faulty fault bad_state invalid unknown undefined 00",
}
_CODES = {word: code for code, words in _WORDS.items() for word in words.split()}
_CODES |= {"10": 2.0, "11": 3.0}  # a spreadsheet makes 1 of 01, and only these then show two bits


def status_code(cell: Any) -> Any:
    """A number for a word that names a position. Any other cell stays."""
    text = unicodedata.normalize("NFKC", str(cell)).strip().removesuffix(".")
    return cell if text[:1] == "-" else _CODES.get(plain_word(text), cell)


def is_pi_code(values: Floats) -> Bools:
    """PI's SQL gives -(65536 * set + state), and only the set says which state is open."""
    return (values <= -(1 << 16)) & (values > -(1 << 31))


class Statuses:
    """Learns from a whole file which of its meters have two bits."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._seen: set[tuple[int, int, int]] = set()
        self._double: set[int] = set()

    def take(self, meters: Ints, values: Floats, qualities: Ints) -> None:
        coded = np.isin(values, (0, 1, 2, 3))
        columns = (column[coded].astype(int).tolist() for column in (meters, values, qualities))
        self._seen.update(zip(*columns, strict=True))

    def settle(self, bits: Callable[[int], Any], names: Any, is_good: Bools) -> None:
        """`bits` gives what the user says of a meter, if anything. Only good values count."""
        codes = defaultdict(set)
        for meter, value, quality in sorted(self._seen):
            if is_good[quality]:
                codes[meter].add(value)
        untold = {meter: seen for meter, seen in codes.items() if not bits(meter)}
        found = {meter for meter, seen in untold.items() if 2 in seen}
        unclear = [meter for meter, seen in untold.items() if 2 not in seen and seen & {0, 1}]
        if unclear and any(seen & {2, 3} for seen in untold.values()):
            raise InputError(
                f"{self._source}: some statuses are 2 or 3, as with two bits, where 1 is open. Is "
                f"that so of {listed((names[k] for k in unclear), 4)}? Set status_bits to 1 or 2, "
                "or give each status its own in a column 'bits'"
            )
        if new := sorted(found - self._double):
            warn(
                f"{self._source}: {listed((names[k] for k in new), 4)} is read as a double-bit "
                "status, 1 open and 2 closed; set status_bits to confirm or change that"
            )
        self._double = found | {meter for meter in codes if bits(meter) == 2}

    def positions(self, meters: Ints, values: Floats) -> Floats:
        """1 for closed, 0 for open, UNKNOWN, or NaN where the value was lost."""
        single = values - np.isin(meters, list(self._double))
        is_open, is_closed = (single == 0) | (values == _OPEN), (single == 1) | (values == _CLOSED)
        return np.select([is_open, is_closed, np.isnan(values)], [0.0, 1.0, np.nan], UNKNOWN)
