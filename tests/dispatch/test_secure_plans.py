"""Secure plans against named contingencies: by flows after each, and by the whole problem."""

import numpy as np
import pyomo.environ as pyo
import pytest
import random_grids as grids
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import EXAMPLES, edited, optimum, pypower_flow, rebased

pytestmark = pytest.mark.filterwarnings("ignore")
LISTED = {
    "tower": [("branch", 1), ("branch", 7)],
    "line": [("branch", 2)],
    "unit": [("generator", 2)],
    "unit and line": [("generator", 4), ("branch", 3)],
    "spur": [("branch", 14)],
    "load": [("load", 9), ("branch", 4)],
}


def rated(net, mva):
    return edited(net, "branch", slice(None), 5, mva)


def without(net, elements):
    for kind, key in elements:
        where = {
            "branch": ("branch", key - 1, 10),
            "generator": ("gen", key - 1, 7),
            "load": ("bus", key - 1, [2, 3]),
        }
        net = edited(net, *where[kind], 0)
    return (
        edited(edited(net, "bus", 7, 1, 4), "gen", 4, 7, 0) if ("branch", 14) in elements else net
    )


def written_out(net, listed, ramp, shed_price=None):
    """The DC problem with angles and outputs of its own for each contingency."""
    m, buses = pyo.ConcreteModel(), range(len(net.bus))
    states = {None: net} | {name: without(net, elements) for name, elements in listed.items()}
    m.p = pyo.Var(list(states), range(len(net.gen)), bounds=lambda _, __, g: (0, net.gen[g, 8]))
    m.shed = pyo.Var(buses, bounds=(0, 1 if shed_price else 0))
    m.angle, m.rows = pyo.Var(list(states), buses), pyo.ConstraintList()
    for name, left in states.items():
        m.angle[name, 0].fix(0)
        spare = [-left.bus[b, 2] * (1 - m.shed[b]) for b in buses]
        loses = left.gen[:, 7].sum() < len(net.gen) or left.load_mw < net.load_mw
        for g in np.flatnonzero(left.gen[:, 7]).tolist():
            spare[int(net.gen[g, 0]) - 1] += m.p[name, g]
            if name and (g or not loses):
                m.rows.add((-ramp, m.p[name, g] - m.p[None, g], ramp))
        for a, b, _, x, _, rate, _, _, tap in left.branch[left.branch[:, 10] > 0, :9].tolist():
            a, b = int(a) - 1, int(b) - 1
            flow = 100 * (m.angle[name, a] - m.angle[name, b]) / (x * (tap or 1))
            m.rows.add((-rate, flow, rate))
            spare[a], spare[b] = spare[a] - flow, spare[b] + flow
        for b in np.flatnonzero(left.bus[:, 1] != 4):
            m.rows.add(spare[b] == 0)
    costs = (
        c * m.p[None, g] ** k
        for g in range(len(net.gen))
        for k, c in enumerate(net.gencost[g, :3:-1].tolist())
    )
    shed = sum((shed_price or 0) * net.bus[b, 2] * m.shed[b] for b in buses)
    m.objective = pyo.Objective(expr=sum(costs) + shed)
    return m


@pytest.mark.parametrize("solver", ["pc_pdipa", "highs"])
@pytest.mark.parametrize("shed_price", [None, 42])
def test_a_dc_plan_costs_what_the_whole_problem_does(case14, solver, shed_price):
    net, costs = rated(case14, 85), []
    net = edited(net, "gencost", slice(None), 4, 0) if solver == "highs" else net
    for ramp in (0, 5, 20):
        plan = pg.dispatch(
            rebased(net, 10),
            "dc",
            solver,
            contingencies=LISTED,
            corrective=ramp,
            shed_price=shed_price,
        )
        assert plan.secure and plan.binding_contingencies
        assert plan.objective == pytest.approx(
            optimum(
                written_out(net, LISTED, ramp, shed_price),
                "highs" if solver == "highs" else "cyipopt_direct",
            ),
            rel=1e-6,
        )
        assert plan.redispatch["move"].abs().max() <= ramp + 1e-6 if ramp else plan.redispatch.empty
        costs.append(plan.objective)
    assert costs[0] > costs[1] > costs[2]


def after(plan, name):
    moves = plan.redispatch.query("contingency == @name") if plan.redispatch is not None else None
    gen = plan.dispatched.gen.copy()
    if moves is not None:
        gen[moves["generator"] - 1, 1] += moves["move"]
    return plan.dispatched.replace(gen=gen)


@pytest.mark.parametrize(
    ("problem", "solver", "options"),
    [
        ("opf", "pc_pdipa", {}),
        ("sced", "highs", {}),
        ("opf", "pc_pdipa", {"corrective": 10, "vm_limits": (1.0, 1.07)}),
        ("sced", "cyipopt_direct", {"corrective": {2: 15, "gen 3": 15}, "shed_price": 41}),
    ],
)
def test_an_ac_plan_passes_pypowers_flow_of_each(case14, problem, solver, options):
    plan = pg.dispatch(rated(case14, 90), problem, solver, contingencies=LISTED, **options)
    assert plan.secure and plan.status == "optimal"
    low, high = options.get("vm_limits", (0, 2))
    loadings = []
    for name, elements in LISTED.items():
        flow = pypower_flow(without(after(plan, name), elements))
        loadings.append(
            np.hypot(flow["branch"][:, [13, 15]], flow["branch"][:, [14, 16]]).max() / 90
        )
        vm = flow["bus"][flow["bus"][:, 1] != 4, 7]
        assert low - 2e-6 < vm.min() and vm.max() < high + 2e-6
    assert 1 - 2e-4 < max(loadings) < 1 + 2e-6
    if "shed_price" in options:
        assert (
            plan.shed["shed"].sum() == pytest.approx(case14.load_mw - plan.dispatched.load_mw) != 0
        )


@pytest.mark.parametrize("slack", ["single", "distributed"])
@pytest.mark.parametrize("problem", ["dc", "opf"])
def test_prices_are_slopes_after_the_loss_of_units_too(case14, problem, slack):
    plan, less, more = (
        pg.dispatch(
            edited(rated(case14, 90), "bus", 4, 2, 7.6 + extra),
            problem,
            contingencies=LISTED,
            slack=slack,
            delta=1e-7,
        )
        for extra in (0, -1, 1)
    )
    assert plan.secure and plan.buses["price_congestion"][5] > 1
    assert plan.buses["price"][5] == pytest.approx((more.objective - less.objective) / 2, rel=3e-3)


@pytest.mark.parametrize("problem", ["dc", "sced"])
def test_the_slack_keeps_room_for_a_lost_unit(case14, problem):
    net = edited(case14, "gen", 0, 8, 200)
    plan = pg.dispatch(net, problem, contingencies={"unit": "gen 2"})
    taken = pypower_flow(edited(plan.dispatched, "gen", 1, 7, 0))["gen"][0, 1]
    assert (plan.generators["p"][:2].sum() if problem == "dc" else taken) == pytest.approx(
        200, abs=2e-3
    )
    shared = pg.dispatch(net, problem, contingencies={"unit": "gen 2"}, slack="distributed")
    assert shared.objective == pytest.approx(pg.dispatch(net, problem).objective) and shared.secure


def with_costs(net, random):
    costs = [[2, 0, 0, 3, 0.01, price, 0] for price in random.uniform(10, 40, len(net.gen))]
    return net.replace(gencost=np.array(costs))


@settings(max_examples=6)
@given(
    st.integers(0, 999),
    st.sampled_from(["dc", "sced", "opf"]),
    st.sampled_from(["single", "distributed"]),
)
def test_what_is_called_secure_is_so_with_any_equipment(seed, problem, slack):
    """With limits of each kind, breakers, buses, DC links and three-winding transformers."""
    random = np.random.default_rng(seed)
    net = (
        pg.from_powsybl(grids.powsybl_grid(seed, True))
        if seed % 2
        else pg.read_case(EXAMPLES / "valley.raw")
    )
    net = with_costs(net, random)
    flows = pg.dispatch(net, "sced").branches
    net = edited(
        net,
        "branch",
        slice(None),
        5,
        net.branch[:, 5] * np.nan_to_num(1.3 * flows["loading"] + 0.25),
    )
    equipment = net.equipment
    pool = [
        own
        for table in ("branches", "generators", "loads", "switches", "dc_links")
        for own in getattr(equipment, table)["id"]
    ]
    pool += [("bus", number) for number in net.bus_numbers[1:3].tolist()]
    listed = {str(k): [pool[j] for j in random.choice(len(pool), 1 + k % 2)] for k in range(8)}
    plan = pg.dispatch(net, problem, contingencies=listed, slack=slack)
    assert plan.converged
    study = pg.contingency_analysis(plan, contingencies=listed, slack=slack)
    broken = study.violations.query("limit != 'vm'").groupby("contingency")["severity"].max()
    broken = broken[broken > (0.25 if problem == "dc" else 1e-5)]
    assert set(broken.index) <= set(plan.insecure_contingencies)
    assert plan.secure == (not plan.insecure_contingencies)
    if problem != "dc":
        solved = plan.contingencies.query("status == 'insecure' and severity > 1e-4")
        assert set(solved.index) <= set(broken.index)


def test_a_distributed_slack_replaces_several_slack_buses(case14):
    net = edited(rated(case14, 110), "bus", 1, [1, 8], [3, -2])
    plan = pg.dispatch(net, "opf", contingencies=LISTED, slack="distributed")
    study = pg.contingency_analysis(plan, contingencies=LISTED, slack="distributed")
    solved = study.outages.set_index("contingency")["max_loading"]
    assert plan.converged and tuple(solved.index[solved > 1 + 1e-5]) == plan.insecure_contingencies


def test_limits_of_current_that_the_voltages_decide():
    """The DC model sees next to nothing of these outages, so their rough slopes mislead."""
    net = pg.read_case("case30")
    net = net.replace(extras={"branch_rating": np.ones((len(net.branch), 8))})
    plan = pg.dispatch(net, "opf", contingencies=[1, 2, 3])
    assert plan.secure and plan.status == "optimal"
    assert plan.objective == pytest.approx(
        optimum(pg.models.opf(net, contingencies=[1, 2, 3])), rel=5e-5
    )


def test_corrective_moves_count_with_the_losses_that_they_cause(case14):
    net = edited(edited(case14, "gen", 0, 8, 120), "gen", 0, 9, 100)
    plan = pg.dispatch(net, "opf", contingencies={"unit": "gen 3"}, corrective=3)
    assert plan.status == "optimal" and plan.binding_contingencies == ("unit",)
    flow = pypower_flow(edited(after(plan, "unit"), "gen", 2, 7, 0))
    assert flow["gen"][0, 1] == pytest.approx(120, abs=0.01)


def test_an_empty_bus_asks_nothing_of_the_slack(case14):
    net = edited(edited(case14, "gen", 0, 8, 120), "gen", 4, 7, 0)
    plan = pg.dispatch(net, "opf", contingencies={"star": ("bus", 7)})
    assert plan.secure and plan.objective == pytest.approx(pg.dispatch(net, "opf").objective)


def test_dc_gives_up_when_asked_to_or_given_names(case14):
    net = edited(rated(case14, 110), "branch", 19, 5, 10)
    with pytest.warns(pg.InputWarning, match="not secure against 9-14-1"):
        plan = pg.dispatch(net, "dc", contingencies="all", give_up=True)
    rest = pg.dispatch(net, "dc", contingencies=sorted(set(range(1, 21)) - {14, 17}))
    assert plan.converged and not plan.secure and plan.insecurable_outages == (17,)
    assert rest.secure and plan.objective == pytest.approx(rest.objective)
    row = plan.contingencies.loc["9-14-1"]
    assert (row["breaks"], row["severity"]) == (
        "rating of branch 20",
        pytest.approx(0.49, abs=1e-5),
    )
    assert pg.dispatch(net, "dc", contingencies={"a": 17}).insecure_contingencies == ("a",)
    shedding = pg.dispatch(net, "dc", contingencies=[17], shed_price=1000)
    assert shedding.secure and shedding.shed["shed"].to_dict() == {"load 14": pytest.approx(4.9)}


def test_the_emergency_rating_and_the_cases_ramps(case14):
    net = case14.replace(
        gen=np.hstack([case14.gen[:, :10], np.outer(np.ones(5), np.eye(11)[7] * 10)])
    )
    net = edited(rated(net, 110), "branch", slice(None), 6, 150)
    costs = [
        pg.dispatch(net, "dc", contingencies=[1], **more).objective
        for more in ({}, {"corrective": True}, {"rating": "B"})
    ]
    assert costs[0] > costs[1] > costs[2]
    assert costs[1] == pytest.approx(
        pg.dispatch(net, "dc", contingencies=[1], corrective=10).objective
    )


def test_successive_lps_do_not_cycle_at_their_tolerance():
    net = rated(pg.read_case("case30"), 0)
    rates = np.maximum(
        1.6 * np.hypot(*pg.power_flow(net).branches[["p_from", "q_from"]].to_numpy().T), 19.3
    )
    net = rated(net, rates)
    direct, by_lps = (
        pg.dispatch(net, "rpd", solver, contingencies=[9, 11, 26, 29])
        for solver in ("pc_pdipa", "highs")
    )
    assert by_lps.converged and by_lps.insecurable_outages == direct.insecurable_outages
    assert by_lps.objective == pytest.approx(direct.objective, rel=1e-2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"corrective": 5}, "needs contingencies"),
        ({"contingencies": [1], "corrective": True}, "RAMP_10"),
        ({"contingencies": [1], "corrective": -1}, "0 MW or more"),
        ({"contingencies": [1], "vm_limits": (90, 110)}, "per unit"),
        ({"contingencies": [1], "problem": "dc", "vm_limits": True}, "no voltages"),
        ({"problem": "rpd", "shed_price": 5}, "no costs"),
        ({"shed_price": -5}, "positive"),
    ],
)
def test_bad_arguments(case14, arguments, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.dispatch(case14, **arguments)
