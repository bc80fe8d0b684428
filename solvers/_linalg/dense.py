"""LDL' with pivoting, for small matrices."""

import numpy as np

from ..arrays import Floats
from .factor import Factorizer


class DenseLdl(Factorizer):
    """LAPACK's Bunch and Kaufman: stable, with the exact inertia, and cubic in the size."""

    def decompose(self) -> None:
        from scipy.linalg.lapack import dsytrf

        self._factors, self._swaps, _ = dsytrf(self.upper.toarray(), lwork=64 * self.size)

    def substitute(self, rhs: Floats) -> Floats:
        from scipy.linalg.lapack import dsytrs

        return dsytrs(self._factors, self._swaps, rhs)[0]

    def pivots(self) -> Floats:
        # A 2 by 2 block is chosen only where it has one eigenvalue of each sign.
        pivots, paired = self._factors.diagonal().copy(), np.flatnonzero(self._swaps < 0)
        pivots[paired] = np.resize([1.0, -1.0], len(paired))
        return pivots
