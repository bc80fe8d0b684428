"""Pieces that several models use."""

import numpy as np
import scipy.sparse as sp

from ..solvers.arrays import selection
from ..solvers.calculus import Rows


def with_slacks(rows: Rows, *signs: float) -> Rows:
    """For each sign, one new variable per row, added with that sign."""
    identities = [selection(np.arange(rows.count), rows.count, sign) for sign in signs]
    return Rows(sp.hstack([rows.linear, *identities], format="csr"), rows.terms)
