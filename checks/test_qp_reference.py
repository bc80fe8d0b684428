"""Maros and Meszaros's convex QPs, as plain Pyomo models."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.io
import scipy.sparse as sp
from reference import FOLDER, rows

from helpers import solve


def read(name):
    data = scipy.io.loadmat(FOLDER / "qp" / f"{name}.mat")
    hessian, matrix = (sp.csr_array(data[key], dtype=float) for key in "PA")
    cost, constant, lower, upper = (data[key].ravel().astype(float) for key in "qrlu")
    lower[lower <= -1e20], upper[upper >= 1e20] = -np.inf, np.inf
    return hessian, cost, constant[0], matrix, lower, upper


def model_of(hessian, cost, constant, matrix, lower, upper):
    """The matrix's last rows are the variables' bounds."""
    m, count = pyo.ConcreteModel(), len(lower) - len(cost)
    m.x = pyo.Var(range(len(cost)), bounds=lambda _, j: (lower[count + j], upper[count + j]))
    x = list(m.x.values())

    def product(a, i):
        span = slice(a.indptr[i], a.indptr[i + 1])
        pairs = zip(a.data[span].tolist(), a.indices[span], strict=True)
        return pyo.quicksum(entry * x[j] for entry, j in pairs)

    filled = np.flatnonzero(np.diff(matrix.indptr)[:count]).tolist()
    m.rows = pyo.Constraint(filled, rule=lambda _, i: (lower[i], product(matrix, i), upper[i]))
    terms = (
        v * (c + product(hessian, j) / 2)
        for j, (v, c) in enumerate(zip(x, cost.tolist(), strict=True))
    )
    m.objective = pyo.Objective(expr=pyo.quicksum(terms) + constant)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("row", rows("qp/expected.csv"), ids=lambda row: row["name"])
def test_the_optimum_and_its_duals(row):
    hessian, cost, constant, matrix, lower, upper = data = read(row["name"])
    results = solve(model := model_of(*data))
    assert results.solution_status.name == "optimal"
    assert results.extra_info.iterations <= max(60, 2 * int(row["piqp_iterations"]))
    # The optimum of HS268, also listed as S268, is 0; the table has 2.7e-6.
    best = 0.0 if row["name"].endswith("S268") else float(row["objective"])
    assert results.incumbent_objective == pytest.approx(best, rel=1e-6, abs=1e-6)

    x = np.array([v.value or 0.0 for v in model.x.values()])
    y = np.zeros(len(lower))
    y[list(model.rows)] = [model.dual[r] for r in model.rows.values()]
    y[-len(x) :] = [model.rc.get(v, 0.0) for v in model.x.values()]
    slope, values = hessian @ x + cost, matrix @ x
    assert np.abs(slope - matrix.T @ y).max() <= 1e-8 * (1 + (abs(matrix.T) @ np.abs(y)).max())
    missed = np.abs(values - np.clip(values, lower, upper))
    assert (missed <= 1e-6 * (1 + abs(matrix) @ np.abs(x))).all()
    distance = np.abs(values - np.where(y > 0, lower, upper))
    held = np.isfinite(distance)
    assert np.abs(y[~held]).max(initial=0) <= 1e-6 * (1 + np.abs(slope).max())
    assert np.abs(y[held]) @ distance[held] <= 1e-6 * (1 + abs(best - constant))
