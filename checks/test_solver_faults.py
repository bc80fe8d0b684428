"""The scripts of the solvers' faults."""

import pyomo.environ as pyo
import pytest
from reference import FOLDER
from test_faults import run

from helpers import optimum

# One script asks for HiGHS's vertex of an LP with many optima; the last test takes its place.
SCRIPTS = [
    p for p in FOLDER.glob("faults/open/solvers/*.py") if p.stem != "model_large_constant_lp"
]


@pytest.mark.parametrize("script", sorted(SCRIPTS), ids=lambda path: path.stem)
def test_fault_is_fixed(script, tmp_path):
    run(tmp_path, script)


@pytest.mark.parametrize("solver", ["pc_pdipa", "pdipa"])
def test_a_large_constant_leaves_a_unique_vertex_where_it_is(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), bounds=(0, 10))
    m.rows = pyo.Constraint(
        range(5),
        rule=lambda m, k: sum((1 + (i * i + 3 * k * i) % 13) * m.x[i] for i in m.x) <= 80 + k,
    )
    profit = sum((3 + i) ** 0.5 * m.x[i] for i in m.x)
    m.objective = pyo.Objective(expr=profit - 1e11, sense=pyo.maximize)
    optimum(m, "highs")
    vertex = [v.value for v in m.x.values()]
    optimum(m, solver)
    assert [v.value for v in m.x.values()] == pytest.approx(vertex, abs=1e-5)
