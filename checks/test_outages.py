"""Contingencies of several elements against OpenLoadFlow, and secure plans against PYPOWER."""

import numpy as np
import pytest
from outage_peers import errors_against_openloadflow

import pyomo_grid as pg
from helpers import edited, pypower_flow

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("slack", ["single", "distributed"])
@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("size", [30, 57, 118])
def test_voltages_agree_with_openloadflow(size, q_limits, slack):
    errors, missed = errors_against_openloadflow(size, 100, q_limits, slack)
    assert len(errors) >= 80 and errors.max() < 1e-5 and not missed


def test_the_loss_of_the_slacks_transformer_has_a_solution():
    (row,) = pg.contingency_analysis("case_ACTIVSg200", [243]).outages.itertuples()
    assert row.converged and row.min_vm > 1 and row.lost_generation_mw > 380


@pytest.mark.parametrize("name", ["118_ieee", "300_ieee"])
def test_what_a_plan_calls_secure_is(name):
    plan = pg.dispatch(f"pglib_opf_case{name}", "opf", contingencies="all")
    rows = np.flatnonzero(plan.contingencies["status"].isin(("secure", "binding")))
    assert plan.converged and len(rows) > 0.7 * len(plan.branches)
    for row in rows:
        flows = pypower_flow(edited(plan.dispatched, "branch", row, 10, 0))["branch"]
        sizes = np.hypot(flows[:, [13, 15]], flows[:, [14, 16]]).max(axis=1)
        assert (sizes <= flows[:, 5] * (1 + 2e-6)).all()
