"""Recognising a convex quadratic program."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._calculus.evaluator import Evaluator
from ..._calculus.rows import Rows, Terms
from ..._linalg.ldl import Ldl
from ...arrays import Floats, Sparse, magnitudes, scaled, selection, sparse
from ..problem import Problem

_ROUNDING = 1e-10  # an eigenvalue that counts as 0, beside a unit diagonal
_LARGEST = 2e7  # entries that writing out may add to Q


class Quadratic(NamedTuple):
    """The problem with its objective split into a linear part and x'Qx / 2."""

    linear: Problem
    hessian: Sparse | None = None
    duals: Callable[[Floats, Floats], Floats] = lambda x, y: y  # those of the problem as given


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
    offset = problem.offset + float(origin.values[0])
    found = Quadratic(replace(problem, objective=Rows(origin.jacobian), offset=offset), hessian)
    while simpler := _substituted(found):
        found = simpler
    assert found.hessian is not None
    return found if is_semidefinite(found.hessian[problem.free][:, problem.free]) else None


def _substituted(given: Quadratic) -> Quadratic | None:
    """With auxiliary variables written out where they hide convexity, as in x times a long sum."""
    problem, hessian, earlier = given
    assert hessian is not None
    (count, size), lengths = problem.rows.linear.shape, np.diff(hessian.indptr)
    columns = np.flatnonzero((hessian.diagonal() <= 0) & (lengths > 0))
    columns = columns[columns >= size - problem.auxiliaries]
    rows = columns + count - size
    definitions, place = problem.rows.linear[rows], selection(columns, size).T
    if not len(rows) or lengths[columns] @ np.diff(definitions.indptr).astype(float) > _LARGEST:
        return None
    change = sp.csr_array(sp.eye_array(size) + place @ definitions)
    slope = problem.cost + hessian @ (shift := -(place @ problem.row_lower[rows]))
    objective = Rows(sp.csr_array((change.T @ slope)[None]))
    offset = problem.offset + float((problem.cost + slope) @ shift) / 2
    written_out = sp.csr_array(change.T @ hessian @ change)
    written_out.eliminate_zeros()

    def duals(x: Floats, y: Floats) -> Floats:
        y = y.copy()
        y[rows] -= (problem.cost + hessian @ x)[columns]
        return earlier(x, y)

    return Quadratic(replace(problem, objective=objective, offset=offset), written_out, duals)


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
