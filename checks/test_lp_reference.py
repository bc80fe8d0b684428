import subprocess
import sys

import numpy as np
import pytest
from reference import FOLDER, rows

import pyomo_grid as pg
from helpers import solve

LPS = rows("lp/expected.csv")
SIZES = {row["name"]: (FOLDER / "lp" / f"{row['name']}.mps.gz").stat().st_size for row in LPS}
SMALLER = sorted((row["name"] for row in LPS if row["objective"]), key=SIZES.get)[:35]
VERDICTS = {
    "convergenceCriteriaSatisfied": "optimal",
    "provenInfeasible": "infeasible",
    "unbounded": "unbounded",
}


def attempt(row, solver, **options):
    """The model and its iterations, or None if the solver gave up. A wrong verdict fails."""
    model = pg.read_lp(FOLDER / "lp" / f"{row['name']}.mps.gz")
    results = solve(model, solver, **options)
    if results.termination_condition.name not in VERDICTS:
        return None
    assert VERDICTS[results.termination_condition.name] == row["status"], row["name"]
    if row["objective"]:
        assert model.objective() == pytest.approx(float(row["objective"]), rel=1e-6), row["name"]
    return model, results.extra_info.iterations


@pytest.mark.parametrize(
    "arguments", ["pc_pdipa", "pdipa", "affine_scaling --places 5", "log_barrier --places 5"]
)
def test_pyomos_own_cases(arguments):
    command = [sys.executable, FOLDER / "tools/pyomo_conformance.py", "--import", "pyomo_grid"]
    done = subprocess.run(command + arguments.split(), capture_output=True, text=True, check=False)
    assert "70 passed, 0 failed" in done.stdout


def test_pc_pdipa_solves_all_and_starts_warm(slow):
    iterations, savings = [], []
    for row in LPS:
        found = attempt(row, "pc_pdipa")
        assert found, row["name"]
        if row["objective"]:
            model, objective = found[0], found[0].objective
            iterations.append(found[1])
            if not (slow or row["name"] in SMALLER):
                continue
            costs = objective._row.linear.toarray()[0]
            objective.set_row(
                costs * np.random.default_rng(1).uniform(0.999, 1.001, len(costs)),
                objective._offset,
            )
            warm, cold = solve(model, warm_start=True), solve(model)
            assert warm.termination_condition == cold.termination_condition, row["name"]
            assert warm.incumbent_objective == pytest.approx(cold.incumbent_objective, rel=1e-6), (
                row["name"]
            )
            savings.append(1 - warm.extra_info.iterations / cold.extra_info.iterations)
    assert np.median(iterations) <= 20
    assert np.median(savings) >= 0.3


@pytest.mark.parametrize(
    ("solver", "least"), [("pdipa", 64), ("affine_scaling", 45), ("log_barrier", 45)]
)
def test_the_other_solvers(solver, least, slow):
    # The time limit only keeps the run short: a solve that it ends counts as unsolved.
    chosen = [row for row in LPS if slow or row["name"] in SMALLER]
    solved = [
        row for row in chosen if attempt(row, solver, time_limit=20 if solver == "pdipa" else 3)
    ]
    assert sum(bool(row["objective"]) for row in solved) >= least * len(chosen) / len(LPS)
