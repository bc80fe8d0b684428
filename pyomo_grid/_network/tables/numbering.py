"""Find the rows of numbered things."""

import numpy as np
import pandas as pd

from ...solvers.arrays import Floats, Ints

_SPARSEST = 64  # the largest number per row, beyond which a table costs more than hashing


class Numbering:
    """Gives the first row that has each number, or -1."""

    def __init__(self, numbers: Floats) -> None:
        self._hashed: pd.Index | None = None
        is_small = (
            (numbers >= 0) & (numbers < _SPARSEST * len(numbers)) & (numbers == numbers.round())
        )
        if is_small.all():
            self._rows = np.full(int(numbers.max(initial=0)) + 2, -1)
            self._rows[numbers[::-1].astype(int)] = np.arange(len(numbers))[::-1]
        else:
            first = np.flatnonzero(~pd.Index(numbers).duplicated())
            self._hashed, self._rows = pd.Index(numbers[first]), np.append(first, -1)

    def __call__(self, numbers: Floats) -> Ints:
        if self._hashed is not None:
            return self._rows[self._hashed.get_indexer(numbers)]
        is_known = (numbers >= 0) & (numbers < len(self._rows)) & (numbers == numbers.round())
        return self._rows[np.where(is_known, numbers, -1).astype(int)]
