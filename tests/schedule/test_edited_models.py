"""Parameters of every dispatch model, and the way back from a model to a result."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from small_grids import pair

import pyomo_grid as pg
from helpers import edited, optimum

STORE = {"bus": 2, "power": 10, "energy": 15}


def given(load=150, rate=80, ramp=30, top=100, power=10, reserve=10, energy=500):
    return {
        "net": pair(rate),
        "loads": [40, load, 60],
        "availability": pd.DataFrame({1: [100, top, 100]}),
        "units": {1: {"ramp": ramp, "energy": energy, "curtailment_cost": 1}},
        "storage": STORE | {"power": power},
        "reserve": reserve,
        "shed_price": 400,
    }


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
@pytest.mark.parametrize(
    ("change", "names", "index"),
    [
        ({"load": 260}, ["p_load"], (2, 1)),
        ({"rate": 50}, ["rate"], ...),
        ({"ramp": 10}, ["ramp_up", "ramp_down"], ...),
        ({"top": 45}, ["pg_max"], (1, 1)),
        ({"power": 4}, ["storage_power"], ...),
        ({"reserve": 45}, ["reserve_needed"], ...),
        ({"energy": 120}, ["energy_budget"], 1),
    ],
)
def test_a_changed_parameter_is_a_changed_input(solver, change, names, index):
    model, again = pg.models.schedule(**given()), pyo.SolverFactory(solver)
    again.solve(model)
    before = pyo.value(model.objective)
    for name in names:
        model.component(name)[index] = next(iter(change.values())) / 100
    fresh = pg.schedule(**given(**change), solver=solver)
    assert abs(fresh.objective - before) > 1
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    plan = pg.result_of(model, again.solve(model))
    assert plan.converged and plan.objective == pytest.approx(fresh.objective)
    assert_allclose(plan.loads, fresh.loads)
    assert_allclose(plan.prices.iloc[1], fresh.prices.iloc[1], atol=1e-3)
    assert plan.violations.empty
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        assert pg.solve(copy, solver).objective == pytest.approx(fresh.objective)


def test_a_rewritten_balance_keeps_its_price():
    model = pg.models.schedule(pair(), loads=[50, 150])
    model.extra = pyo.Var(bounds=(0, 1))
    row = model.p_balance[2, 1]
    row.set_value(row.body - model.extra == row.upper)
    model.objective.expr += 3000 * model.extra
    plan = pg.solve(model)
    assert plan.objective == pytest.approx(3000) and plan.prices[2][1] == pytest.approx(30)
    assert pyo.value(sum(model.generation_cost[1, :])) == pytest.approx(1500)


def test_values_are_optimal_only_with_proof():
    model = pg.models.schedule(pair(), loads=[50, 150])
    assert "solve it as it now stands" in pg.result_of(model).status
    results = pyo.SolverFactory("highs").solve(model)
    assert "not known to be optimal" in pg.result_of(model).status
    with pytest.warns(pg.InputWarning, match="no prices"):
        assert pg.result_of(model, results).converged
    pyo.SolverFactory("pc_pdipa").solve(model)
    assert pg.result_of(model).prices[2].tolist() == pytest.approx([10, 50])
    model.pg_max[1, 1] = 2
    assert not pg.result_of(model).converged
    model.p_load[2, 0] = 0.6
    assert not pg.result_of(model, results).converged


def test_an_edit_that_cannot_be_met_is_named():
    model = pg.models.schedule(pair(), loads=[50, 150])
    model.own = pyo.Constraint(expr=model.pg[2, 1] <= 0.1)
    assert "edits cannot be met" in pg.solve(model).status
    model.p_load[2, 0] = 2.5
    assert "load of the system by 50 MW at 0" in pg.solve(model).status


def test_an_edited_commitment():
    model = pg.models.schedule(pair(p_min=30), loads=[50, 150], commit=True)
    model.on[2, 0].fix(1)
    model.pg_max[1, 1] = 0.9
    plan = pg.solve(model)
    assert plan.objective == pytest.approx(1700 + 3900) and plan.gap < 1e-6
    assert plan.prices[2].tolist() == pytest.approx([10, 50])
    assert model.on[2, 1].is_binary() and not model.on[2, 1].fixed
    with pytest.raises(ValueError, match="cannot be raised"):
        model.pg_max[1, 1] = 1.5


def test_curved_costs_reach_highs_as_they_are(case14):
    model = pg.models.schedule(case14, loads=[200, 300])
    assert pg.solve(model, "highs").objective == pytest.approx(pg.solve(model).objective)


def test_a_parameter_is_set_as_an_array():
    model = pg.models.schedule(pair(), loads=[50, 150])
    model.p_load.from_array(np.array([[0, 0.2], [0, 0.3]]))
    assert optimum(model) == pytest.approx(500) and not model.p_load.expanded


RATED = edited(pg.read_case("case14"), "branch", slice(None), [5, 11, 12], [120, -30, 30])
MODELS = {
    "dc": pg.models.dc_opf,
    "opf": pg.models.opf,
    "sced": pg.models.sced,
    "rpd": pg.models.rpd,
}
CHANGES = {
    "p_load": (3, 1.2, "bus", 2, 120),
    "q_load": (9, 0.3, "bus", 3, 30),
    "pg_max": (2, 0.2, "gen", 8, 20),
    "vm_max": (1, 1.03, "bus", 11, 1.03),
    "qg_max": (2, 0.1, "gen", 3, 10),
    "rate": (1, 0.9, "branch", 5, 90),
    "angle_max": (2, np.radians(6), "branch", 12, 6),
}


@pytest.mark.parametrize(
    ("problem", "name", "outages"),
    [
        *(("dc", name, None) for name in ("p_load", "pg_max", "rate", "angle_max")),
        *(("opf", name, None) for name in CHANGES),
        *((problem, name, [2]) for problem in ("dc", "opf") for name in ("p_load", "rate")),
        ("sced", "p_load", None),
        ("rpd", "q_load", None),
    ],
)
def test_a_dispatch_with_a_changed_parameter_is_that_of_the_changed_case(problem, name, outages):
    index, value, table, column, in_case = CHANGES[name]
    net = edited(RATED, "branch", slice(None), 5, 200) if problem == "rpd" else RATED
    model = MODELS[problem](net, contingencies=outages)
    before = pg.solve(model).objective
    model.component(name)[index] = value
    fresh = pg.dispatch(
        edited(net, table, index - 1, column, in_case), problem, contingencies=outages
    )
    assert fresh.objective != pytest.approx(before, rel=1e-5)
    plan = pg.solve(model)
    other = "highs" if problem == "dc" else "cyipopt_direct"
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for one in (plan, pg.result_of(model, pyo.SolverFactory(other).solve(model))):
        assert one.converged and one.objective == pytest.approx(
            fresh.objective, rel=1e-4 if outages else 1e-6
        )
        assert one.violations.empty and set(one.limits["limit"]) >= set(fresh.limits["limit"])
        assert_allclose(one.buses[["p", "price"]], fresh.buses[["p", "price"]], atol=0.2)
    assert_allclose(getattr(plan.network, table), getattr(fresh.network, table))


def test_piecewise_costs_are_read_in_money(tmp_path):
    net = pair().replace(
        gencost=[[1, 0, 0, 3, 0, 7, 50, 507, 100, 3507], [2, 0, 0, 2, 50, 3] + [0] * 4]
    )
    plan = pg.solve(model := pg.models.dc_opf(net))
    assert [pyo.value(model.generation_cost[g]) for g in (1, 2)] == pytest.approx([507, 2503])
    pg.write_report(plan, tmp_path / "plan.html")
    assert "3,010.00" in (tmp_path / "plan.html").read_text()


def test_limits_that_a_user_has_lifted_are_not_reported():
    model = pg.models.dc_opf(pair(rate=20, load=150))
    assert "rating of branch 1 by 30 MW" in pg.solve(model).status
    model.rating[1].deactivate()
    model.del_component(model.angle_limit)
    model.pg[1].setub(1.2)
    plan = pg.solve(model)
    assert (
        plan.converged and plan.violations.empty and plan.generators["p"][1] == pytest.approx(120)
    )


def test_a_schedule_does_not_report_them_either():
    model = pg.models.schedule(pair(rate=20), loads=[50, 150])
    model.rating.deactivate()
    plan = pg.solve(model)
    assert plan.converged and plan.violations.empty and plan.flows[1][1] == pytest.approx(100)


def test_a_constraint_that_a_dispatch_cannot_meet(case14):
    model = pg.models.dc_opf(case14)
    model.own = pyo.Constraint(expr=model.pg[1] >= 9)
    assert "edits cannot be met" in pg.solve(model, "highs").status


def test_a_schedule_with_curved_costs_is_compared(case14):
    plan = pg.schedule(case14, loads=[150, 250])
    assert pg.compare(plan)["objective"].tolist() == pytest.approx([plan.objective] * 2)


def test_a_linearisation_has_its_loads_as_parameters(case14):
    model = pg.models.sced_lp(case14)
    before = optimum(model)
    model.p_load[3] = model.p_load[3].value + 0.01
    assert 20 < optimum(model) - before < 60
    with pytest.raises(pg.InputError, match="a result needs a model from"):
        pg.solve(model)


def test_a_gap_that_the_tangents_leave_open_is_named():
    net = pair().replace(gencost=[[2, 0, 0, 3, 1, 0, 0]] * 2)
    model = pg.models.schedule(net, loads=[37.5], commit=True)  # midway between two tangents
    with pytest.warns(pg.InputWarning, match="within a gap of .*, not 0.001"):
        assert pg.solve(model).gap > 0.001
    assert pg.solve(model, gap=0.5).gap < 0.5


@pytest.mark.parametrize("commit", [False, True])
def test_integers_of_ones_own_beside_curved_costs(case14, commit):
    model = pg.models.schedule(case14, loads=[150, 250], commit=commit)
    model.hired = pyo.Var(within=pyo.Binary)
    model.own = pyo.Constraint(expr=model.pg[1, 0] <= model.hired)
    plan = pg.solve(model, gap=0.01)
    assert plan.converged == commit
    assert commit or "no integers together with curved costs" in plan.status
