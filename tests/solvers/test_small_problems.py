"""pc_pdipa beside Ipopt, on small problems as they are and rescaled."""

import pyomo.environ as pyo
import pytest
from small_problems import PROBLEMS, build

from helpers import solve


def ending(name, seed, solver):
    """Why a solver's answer is no local minimum of the unscaled problem; or "solved"."""
    model, plain = build(name, seed), build(name)
    condition = solve(model, solver).termination_condition.name
    if condition != "convergenceCriteriaSatisfied":
        return condition
    for v, scaled, unit in zip(plain.x.values(), model.x.values(), model.units, strict=True):
        v.set_value(scaled.value / unit, skip_validation=True)
    value = pyo.value(plain.objective)
    if min((row.slack() for row in plain.rows.values()), default=0) < -1e-4:
        return "false optimum"
    # Started there with hardly any barrier, Ipopt must find nothing better.
    near = {"mu_strategy": "monotone", "mu_init": 1e-8, "bound_push": 1e-9, "bound_frac": 1e-9}
    better = solve(plain, "cyipopt_direct", max_iter=100, **near).incumbent_objective
    return (
        "solved" if better is None or better > value - 1e-5 * (1 + abs(value)) else "false optimum"
    )


@pytest.mark.parametrize(("seed", "as_large"), [(None, False), (1, False), (2, False), (3, True)])
def test_we_solve_what_ipopt_solves_and_claim_nothing_false(seed, as_large, monkeypatch):
    if as_large:  # by the sparse factorisations that large models get
        monkeypatch.setattr("pyomo_grid.solvers._algorithms.nlp.kkt._MODERATE", 0)
    ours = {name: ending(name, seed, "pc_pdipa") for name in PROBLEMS}
    false = ("false optimum", "locallyInfeasible", "provenInfeasible", "unbounded")
    assert {name: end for name, end in ours.items() if end in false} == {}
    missed = [name for name, end in ours.items() if end != "solved"]
    missed = [name for name in missed if ending(name, seed, "cyipopt_direct") == "solved"]
    assert len(PROBLEMS) >= 60
    assert len(missed) <= (0 if seed is None else 1), missed
