"""Vector functions as data, and their derivatives."""

from ._calculus.evaluator import Evaluator
from ._calculus.rows import Rows, Terms, square, stack

__all__ = ["Evaluator", "Rows", "Terms", "square", "stack"]
