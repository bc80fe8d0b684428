"""Sparse symmetric systems on a fixed pattern."""

from ._linalg.factor import Factorizer, Work
from ._linalg.gain import normal_matrix
from ._linalg.inverse import variances
from ._linalg.ldl import Ldl
from ._linalg.many import ManySolves
from ._systems.gain import GainSystem
from ._systems.square import SquareSystem

__all__ = [
    "Factorizer",
    "GainSystem",
    "Ldl",
    "ManySolves",
    "SquareSystem",
    "Work",
    "normal_matrix",
    "variances",
]
