"""Vector functions as data, and their derivatives."""

from ._calculus.evaluator import Evaluator
from ._calculus.losses import cauchy_loss, prior, redescending
from ._calculus.rows import Rows, Terms, Twin, square, stack

__all__ = [
    "Evaluator",
    "Rows",
    "Terms",
    "Twin",
    "cauchy_loss",
    "prior",
    "redescending",
    "square",
    "stack",
]
