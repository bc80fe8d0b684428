"""AC security, steps, the parts of prices, and DC links."""

import numpy as np
import pytest

import pyomo_grid as pg
from helpers import EXAMPLES, confirm_dispatch, edited, optimum, pypower_flow, rebased, state_error


def rated(net, mva):
    return edited(net, "branch", slice(None), 5, mva)


def overloading(plan):
    """By PYPOWER: the outages that split nothing and overload a branch."""
    found = []
    for row in set(range(1, len(plan.branches) + 1)) - set(plan.splitting_outages):
        flows = pypower_flow(edited(plan.dispatched, "branch", row - 1, 10, 0))["branch"]
        sizes = np.hypot(flows[:, [13, 15]], flows[:, [14, 16]]).max(axis=1)
        found += [row] * bool((sizes > flows[:, 5] * (1 + 1e-5)).any())
    return tuple(sorted(found))


@pytest.mark.parametrize("solver", ["pc_pdipa", "cyipopt_direct", "highs"])
def test_the_secure_optimum_of_a_separate_formulation(case14, solver):
    plan = pg.dispatch(rebased(rated(case14, 110), 10.0), "sced", solver, contingencies="all")
    assert plan.converged and plan.objective == pytest.approx(8516.251, rel=1e-5)
    assert plan.splitting_outages == (14,) and overloading(plan) == plan.insecurable_outages == ()
    assert plan.limits["element"].str.contains("end. without branch").any()


def test_the_models_have_a_block_for_each_outage(case14):
    net = rated(case14, 110)
    model = pg.models.sced(net, contingencies="all")
    assert optimum(model) == pytest.approx(8516.251, rel=1e-6) and len(model.outage) == 19
    plan = pg.dispatch(net, contingencies="all")
    lp = pg.models.sced_lp(net, at=plan, form="coupled", step_mw=0.1, contingencies=[1, 2])
    assert optimum(lp, "highs") == pytest.approx(8516.251, rel=1e-5)
    assert optimum(pg.models.sced_lp(net, contingencies=[1, 2]), "highs") > 8300


@pytest.mark.filterwarnings("ignore:.*not secure")
@pytest.mark.parametrize("problem", ["sced", "opf", "rpd"])
def test_the_rest_is_secured_as_in_the_model_with_a_state_for_each_outage(case14, problem):
    # Bus 14 draws 15.7 MVA, which branch 20 alone cannot carry.
    net = edited(rated(case14, 130), "branch", 19, 5, 14)
    net = pg.dispatch(net, contingencies="all").dispatched if problem == "rpd" else net
    plan = pg.dispatch(net, problem, contingencies="all")
    assert plan.converged and not plan.secure and "not secure against" in plan.status
    assert 17 in plan.insecurable_outages and 1 not in plan.insecurable_outages
    assert overloading(plan) == plan.insecurable_outages
    rest = sorted(set(range(1, 21)) - set(plan.insecurable_outages))
    exact = optimum(getattr(pg.models, problem)(net, contingencies=rest))
    assert plan.objective == pytest.approx(exact, rel=2e-4 if problem == "rpd" else 2e-5)


@pytest.mark.parametrize("contingencies", [None, "all"])
def test_prices_are_slopes_and_their_parts_add_up(case14, contingencies):
    net = rated(case14, 110)
    plan, more = (
        pg.dispatch(edited(net, "bus", 9, 2, 9 + extra), contingencies=contingencies)
        for extra in (0, 0.1)
    )
    prices = plan.buses.filter(like="price")
    assert (more.objective - plan.objective) / 0.1 == pytest.approx(prices["price"][10], rel=1e-3)
    assert prices.iloc[:, 1:].sum(axis=1).to_numpy() == pytest.approx(prices["price"].to_numpy())
    slack = [pypower_flow(edited(plan.dispatched, "bus", 9, 2, p))["gen"][0, 1] for p in (8.9, 9.1)]
    loss = prices["price"][1] * (np.diff(slack)[0] / 0.2 - 1)
    assert prices["price_loss"][10] == pytest.approx(loss, rel=1e-4)


@pytest.mark.parametrize("problem", ["sced", "dc"])
def test_without_ratings_nothing_is_congested(case14, problem):
    assert pg.dispatch(case14, problem).buses["price_congestion"].abs().max() < 1e-5


@pytest.mark.parametrize(("name", "solver"), [("case57", "pc_pdipa"), ("case14", "highs")])
def test_taps_end_on_steps_near_the_bound(name, solver):
    net = pg.read_case(name)
    plan = pg.dispatch(net, "rpd", solver, discrete=True)
    steps = (plan.branches["tap"] - 1) / 0.00625
    assert plan.converged and np.allclose(steps, steps.round(), atol=1e-9)
    assert plan.bound * (1 - 2e-3) <= plan.objective <= 1.01 * plan.bound
    confirm_dispatch(net, plan)


def test_a_users_steps_and_a_limit_on_moves(case118):
    steps = {"taps": 0.0125, "shunts": {34: [0, 7, 14]}}
    plan = pg.dispatch(case118, "rpd", discrete=steps, max_moves=4)
    taps = plan.branches["tap"][plan.branches["tap"] != case118._ratios]
    shunts = plan.buses["shunt"][~np.isclose(plan.buses["shunt"], case118.bus[:, 5])]
    assert plan.converged and 0 < len(taps) + len(shunts) <= 4
    assert np.allclose((taps / 0.0125).round(), taps / 0.0125)
    assert round(plan.buses["shunt"][34], 9) in (0, 7, 14)
    for wrong, cause in (({"taps": {1: 0.01}}, "does not move"), ({"taps": -1}, "neither")):
        with pytest.raises(pg.InputError, match=cause):
            pg.dispatch(case118, "rpd", discrete=wrong)


def test_the_cases_own_steps_are_kept(tmp_path):
    net = pg.read_case(EXAMPLES / "valley.raw")
    plan = pg.dispatch(net, "rpd", taps=[7], discrete=True)
    assert np.isclose(net.equipment.tap_steps["ratio"], plan.branches["tap"][7]).any()
    assert round(plan.buses["shunt"][105], 9) in (10, 15, 20)
    pg.write_case(plan.dispatched, tmp_path / "plan.raw")
    assert state_error(pg.power_flow(pg.read_case(tmp_path / "plan.raw")), plan) < 1e-4


@pytest.mark.parametrize(
    ("problem", "solver"), [("opf", "pc_pdipa"), ("sced", "highs"), ("dc", "highs")]
)
def test_a_dc_link_moves_to_where_a_search_over_its_schedule_ends(case14, problem, solver):
    def linked(sent, low, high):
        row = [1, 3, 1, sent, 0, 0, 0, 1.06, 1.01, low, high, -5, 5, -5, 5, 1, 0.03]
        net = rated(case14, 70)
        tables = {name: getattr(net, name) for name in ("bus", "gen", "branch", "gencost")}
        return pg.read_case(tables | {"baseMVA": 100, "dcline": [row]}, dc_lines=True)

    plan = pg.dispatch(linked(10, 0, 200), problem, solver)
    sent = plan.loads["p"]["DC 1 end 1"]
    costs = [pg.dispatch(linked(p, p, p), problem).objective for p in (sent - 5, sent, sent + 5)]
    assert plan.converged and sent > 20 and np.argmin(costs) == 1
    assert plan.objective == pytest.approx(costs[1], rel=1e-5)
    assert pg.dispatch(linked(10, 0, 15), problem, solver).loads["p"][
        "DC 1 end 1"
    ] == pytest.approx(15)
    if problem != "dc":
        assert state_error(pg.power_flow(plan.dispatched), plan) < 1e-6
