import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_grid as pg
from helpers import edited, optimum


def written_out(net, outages):
    """One copy of the angles for the intact network, and one for each outage."""
    m, numbers = pyo.ConcreteModel(), net.bus_numbers.tolist()
    m.p = pyo.Var(range(len(net.gen)), bounds=lambda _, g: (net.gen[g, 9], net.gen[g, 8]))
    m.angle, m.rows = pyo.Var([0, *outages], numbers), pyo.ConstraintList()
    for lost in [0, *outages]:
        m.angle[lost, numbers[0]].fix(0)
        spare = {
            b: sum(m.p[g] for g in m.p if net.gen[g, 0] == b) - net.bus[k, 2] - net.bus[k, 4]
            for k, b in enumerate(numbers)
        }
        for row, (a, b, _, x, _, rate, _, _, tap, shift) in enumerate(
            net.branch[:, :10].tolist(), 1
        ):
            if row != lost:
                flow = (
                    net.base_mva
                    * (m.angle[lost, a] - m.angle[lost, b] - np.radians(shift))
                    / (x * (tap or 1))
                )
                m.rows.add((-rate, flow, rate))
                spare[a], spare[b] = spare[a] - flow, spare[b] + flow
        for balance in spare.values():
            m.rows.add(balance == 0)
    m.objective = pyo.Objective(
        expr=sum(c * m.p[g] ** k for g in m.p for k, c in enumerate(net.gencost[g, :3:-1].tolist()))
    )
    return m


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
@pytest.mark.parametrize("outages", ["all", [1, 3, 14]])
def test_added_limits_match_every_outage_written_out(case14, solver, outages):
    net = edited(edited(case14, "branch", slice(None), 5, 75), "branch", 7, 9, 2)
    plan = pg.dispatch(net, "dc", solver, contingencies=outages)
    assert plan.converged
    assert plan.splitting_outages == (14,)
    assert plan.objective > pg.dispatch(net, "dc").objective + 1
    assert "security" in set(plan.limits["limit"])
    secured = [k for k in (range(1, 21) if outages == "all" else outages) if k != 14]
    assert plan.objective == pytest.approx(optimum(written_out(net, secured), "highs"), rel=1e-6)
    assert plan.objective == pytest.approx(
        optimum(pg.models.dc_opf(net, contingencies=outages)), rel=1e-6
    )


def test_an_outage_that_cannot_be_secured_is_named(case14):
    plan = pg.dispatch(edited(case14, "branch", 19, 5, 10), "dc", contingencies="all")
    assert not plan.converged
    assert "branch 20 without branch 17 by 4.9 MW" in plan.status
