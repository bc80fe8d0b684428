"""Recognising a convex quadratic program."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._calculus.evaluator import Evaluator
from ..._calculus.rows import Rows, Terms
from ..._linalg.ldl import Ldl
from ...arrays import Sparse, magnitudes, scaled, sparse
from ..problem import Problem

_ROUNDING = 1e-10  # an eigenvalue that counts as 0, beside a unit diagonal


class Quadratic(NamedTuple):
    """The problem with its objective split into a linear part and x'Qx / 2."""

    linear: Problem
    hessian: Sparse | None = None


def convex_quadratic(problem: Problem) -> Quadratic | None:
    """None unless the rows are linear and the objective is a convex polynomial of degree 2."""
    if problem.rows.terms or not all(map(_is_quadratic, problem.objective.terms)):
        return None
    size = problem.rows.size
    function = Evaluator(problem.objective, np.zeros(size))
    origin = function.at(np.zeros(size), second=True)
    half = sparse(origin.hessian(np.ones(1)), *function.hessian_pattern, (size, size))
    hessian = sp.csr_array(half + sp.triu(half, 1).T)
    hessian.eliminate_zeros()
    if not np.isfinite(hessian.data.sum() + origin.jacobian.data.sum() + origin.values[0]):
        return None
    if not is_semidefinite(hessian[problem.free][:, problem.free]):
        return None
    offset = problem.offset + float(origin.values[0])
    return Quadratic(replace(problem, objective=Rows(origin.jacobian), offset=offset), hessian)


def is_semidefinite(matrix: Sparse) -> bool:
    used = np.flatnonzero(np.diff(matrix.indptr))
    diagonal = matrix.diagonal()[used]
    if not (diagonal > 0).all():
        return False
    unit = scaled(matrix[used][:, used], diagonal**-0.5, diagonal**-0.5)
    if (magnitudes(unit) @ np.ones(len(used)) <= 2).all():  # Gershgorin
        return True
    upper = sp.triu(unit + _ROUNDING * sp.eye_array(len(used)), format="csc")
    factor = Ldl(upper)
    factor.factor(upper.data)
    return factor.negative_pivots() == 0


class _Degree:
    """Stands for a polynomial in a formula. Any other operation on it fails."""

    __array_ufunc__ = None

    def __init__(self, degree: int) -> None:
        self.degree = degree

    def __add__(self, other: Any) -> _Degree:
        return _Degree(max(self.degree, getattr(other, "degree", 0)))

    def __mul__(self, other: Any) -> _Degree:
        return _Degree(self.degree + getattr(other, "degree", 0))

    def __truediv__(self, other: Any) -> _Degree:
        return NotImplemented if isinstance(other, _Degree) else self

    def __neg__(self) -> _Degree:
        return self

    def __eq__(self, other: object) -> bool:
        raise TypeError

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __mul__


def _is_quadratic(terms: Terms) -> bool:
    if not getattr(terms.formula, "is_smooth", True):
        return False
    try:
        outputs = terms.formula(None, *[_Degree(1)] * len(terms.columns), *terms.data)
        return all(output.degree <= 2 for output in outputs)
    except (TypeError, AttributeError):
        return False
