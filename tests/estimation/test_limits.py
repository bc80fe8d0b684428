import numpy as np
import pandas as pd
import pytest

import pyomo_grid as pg
from helpers import state_error, with_rows

solvers = pytest.mark.parametrize(
    "solver", ["pc_pdipa", "highs", "affine_scaling", "cyipopt_direct"]
)


@solvers
def test_zero_injections_and_exact_readings_hold_exactly(case30, solver):
    meters = with_rows(case30, pg.simulate(case30, bad=0.02, seed=1), ("exact", "vm", 12, 1.05, 0))
    estimate = pg.estimate(case30, meters, solver=solver, zero_injection=True)
    assert estimate.converged
    assert estimate.buses.loc[12, "vm"] == pytest.approx(1.05, abs=1e-7)
    assert estimate.buses.loc[[6, 9, 22, 25, 27, 28], ["p", "q"]].abs().max().max() < 1e-4
    assert estimate.measurements.index.tolist() == meters.ids.tolist()
    assert estimate.objective == pytest.approx(
        pg.estimate(case30, meters, zero_injection=True).objective, rel=1e-4
    )


def limited(net):
    rows = (
        ("flow", "p_flow", (1, "from"), np.nan, np.nan, 100, 150),
        ("volts", "vm", 14, np.nan, np.nan, 0.9, 1.1),
    )
    return with_rows(
        net, pg.simulate(net, seed=1), *rows, ("floor", "q_inj", 2, np.nan, np.nan, 34, np.nan)
    )


@solvers
@pytest.mark.parametrize("mode", ["penalty", "fuzzy"])
def test_soft_limits_yield_and_a_large_penalty_makes_them_hard(case14, solver, mode):
    meters = limited(case14)
    hard = pg.estimate(case14, meters, solver=solver)
    assert hard.limits["binding"].to_dict() == {"flow": True, "volts": False, "floor": True}
    assert hard.branches.loc[1, "p_from"] == pytest.approx(150, abs=1e-4)
    soft = pg.estimate(case14, meters, solver=solver, limits=mode, penalty=1)
    assert soft.converged
    assert soft.limits["overruled"].tolist() == [True, False, True]
    stiff = pg.estimate(case14, meters, solver=solver, limits=mode, penalty=1e4)
    assert stiff.converged
    assert not stiff.limits["overruled"].any()
    assert stiff.objective == pytest.approx(hard.objective, rel=1e-4)


def test_wls_keeps_hard_limits(case14):
    estimate = pg.estimate(case14, limited(case14), "wls")
    assert (estimate.converged, estimate.solver) == (True, "pc_pdipa")
    assert (
        state_error(estimate, pg.estimate(case14, limited(case14), "wls", "cyipopt_direct")) < 1e-7
    )
    assert pg.estimate(case14, limited(case14), refit=True).branches.loc[1, "p_from"] <= 150 + 1e-4


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
def test_contradictory_exact_readings_are_infeasible(case14, solver):
    meters = with_rows(
        case14, pg.simulate(case14, seed=1), ("a", "vm", 3, 1.0, 0), ("b", "vm", 3, 1.02, 0)
    )
    estimate = pg.estimate(case14, meters, solver=solver)
    assert not estimate.converged
    assert "infeasible" in estimate.status


@pytest.mark.parametrize("mode", ["penalty", "fuzzy"])
def test_a_refit_reports_the_limits_as_they_were_given(mode):
    net = pg.read_case("case14")
    limit = pd.DataFrame([{"id": "cap", "type": "vm", "bus": 5, "upper": 1.0}])
    readings = pd.concat([pg.simulate(net, bad=0.03, seed=1).to_frame(), limit])
    estimate = pg.estimate(net, readings, limits=mode, refit=True)
    row = estimate.limits.loc["cap"]
    assert (row["upper"], row["overruled"]) == (1.0, True)
    assert row["violation"] == pytest.approx(estimate.buses["vm"][5] - 1.0)
