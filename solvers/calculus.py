"""Vector functions as data, and their derivatives."""

from ._calculus.evaluator import Evaluator
from ._calculus.rows import Rows, Terms, Twin, square, stack

__all__ = ["Evaluator", "Rows", "Terms", "Twin", "square", "stack"]
