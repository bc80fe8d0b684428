import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import awkward, bus, case, edited, gen, line, pypower_flow, state_error
from pyomo_grid._meters.placed import Meters
from pyomo_grid._network.physics.ac import Physics
from pyomo_grid._network.physics.formulas import POLAR, RECTANGULAR
from pyomo_grid.solvers._calculus.evaluator import Evaluator
from pyomo_grid.solvers._calculus.rows import stack


def assert_matches_pypower(net):
    ours, theirs = pg.power_flow(net), pypower_flow(net)
    assert ours.converged
    assert ours.buses[["vm", "va"]].to_numpy() == pytest.approx(theirs["bus"][:, 7:9], abs=1e-7)
    assert ours.branches[["p_from", "q_from", "p_to", "q_to"]].to_numpy() == pytest.approx(
        theirs["branch"][:, 13:17], abs=1e-6
    )
    assert ours.generators["p"].sum() == pytest.approx(theirs["gen"][:, 1].sum())
    assert ours.generators["q"].sum() == pytest.approx(theirs["gen"][:, 2].sum())


@pytest.mark.parametrize("name", ["case14", "case_ieee30", "case57", "case118", None])
def test_power_flow_matches_pypower(name):
    assert_matches_pypower(pg.read_case(name) if name else awkward())


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["polar", "rectangular", "moving"]))
def test_derivatives_match_finite_differences(seed, form):
    net, random = awkward(), np.random.default_rng(seed)
    if form == "moving":
        physics = Physics(net._grid, taps=np.array([3, 5]), shunts=np.array([2]))
        rows = stack([physics.balances(), physics.loadings(np.arange(6))])
    else:
        physics = Physics(net._grid, POLAR if form == "polar" else RECTANGULAR)
        rows = Meters.place(
            net, pg.simulate(net, seed=0) + pg.simulate(net, "phasors", seed=0)
        ).function(physics)
    flow = pg.power_flow(net).buses
    x = np.append(
        physics.state(flow["vm"].to_numpy(), np.radians(flow["va"].to_numpy())),
        np.ones(physics.size - 10),
    )
    x, y = x + 1e-3 * random.normal(size=len(x)), random.normal(size=rows.count)
    function, hessian, steps = Evaluator(rows, x), np.zeros((len(x), len(x))), 1e-7 * np.eye(len(x))
    point = function.at(x, second=True)
    np.add.at(hessian, function.hessian_pattern, point.hessian(y))
    slopes = np.array([rows(x + h) - rows(x - h) for h in steps]).T / 2e-7
    bends = (
        np.array([rows.gradient(x + h, y)[0] - rows.gradient(x - h, y)[0] for h in steps]) / 2e-7
    )
    assert point.jacobian.toarray() == pytest.approx(slopes, rel=1e-5, abs=1e-5)
    assert hessian == pytest.approx(np.triu(bends), rel=1e-4, abs=1e-3)


def test_current_phasors_follow_from_the_powers():
    net = awkward()
    flow, readings = pg.power_flow(net), pg.simulate(net, "phasors", noise=0).to_frame()
    at_from = flow.buses.loc[flow.branches["from_bus"]]
    voltage = 138 * at_from["vm"].to_numpy() * np.exp(1j * np.radians(at_from["va"].to_numpy()))
    current = np.conj(
        (flow.branches["p_from"] + 1j * flow.branches["q_from"]).to_numpy() / (3**0.5 * voltage)
    )
    assert readings.loc[readings["type"] == "i_flow", "value"].to_numpy() == pytest.approx(
        np.abs(current)
    )
    assert readings.loc[readings["type"] == "ia_flow", "value"].to_numpy() == pytest.approx(
        np.angle(current, deg=True)
    )


@pytest.mark.parametrize("builder", ["wlav", "wls", "rpd", "opf"])
def test_pyomo_expressions_equal_the_arrays(builder, tmp_path):
    net = edited(awkward(), "branch", slice(None), 5, 150)
    meters = [pg.simulate(net, seed=0) + pg.simulate(net, "phasors", seed=0)] * builder.startswith(
        "w"
    )
    model = getattr(pg.models, builder)(net, *meters)
    assert model.objective() == pytest.approx(pyo.value(model.objective.expr))
    for block in model.component_objects(pyo.Constraint):
        x = np.concatenate([v.to_array() for v in block._variables])
        assert [pyo.value(row.body) for row in block.values()] == pytest.approx(
            block._rows(x), abs=1e-9
        )
    model.write(str(tmp_path / "model.nl"))
    assert (tmp_path / "model.nl").stat().st_size > 1000


def test_dead_equipment_is_left_out_and_keeps_its_rows():
    buses = [bus(1, 3), bus(2, 1, 50, 10), bus(3, 4, 30), bus(4, 1, 20)]
    lines = [line(1, 2, on=0), line(1, 2), line(2, 3), line(2, 4, on=0)]
    net = case(buses, [gen(1), gen(2, 99, on=0), gen(3, 40)], lines)
    with pytest.warns(pg.InputWarning, match="buses 4; they are dead"):
        flow = pg.power_flow(net)
    assert state_error(flow, pg.power_flow(case(buses[:2], [gen(1)], lines[1:2]))) < 1e-12
    assert flow.buses["energized"].tolist() == [True, True, False, False]
    assert flow.buses["vm"].isna().tolist() == [False, False, True, True]
    assert (flow.branches["p_from"] != 0).to_dict() == {1: False, 2: True, 3: False, 4: False}
    assert flow.generators["p"].tolist()[1:] == [0, 0]
    assert state_error(pg.estimate(net, pg.simulate(net, noise=0)), flow) < 1e-9


@pytest.mark.parametrize("kinds", [(2, 2), (3, 2), (3, 3)])
def test_each_island_is_solved(kinds):
    buses = [
        bus(1, 3),
        bus(2, 1, 50),
        bus(3, kinds[0], va=5),
        bus(4, kinds[1], 10, va=4),
        bus(5, 1, 40),
    ]
    net = case(
        buses, [gen(1), gen(3), gen(4, 20)], [line(1, 2), line(3, 4), line(4, 5), line(3, 5)]
    )
    if kinds == (2, 2):
        with pytest.warns(pg.InputWarning, match="bus 3 takes over"):
            pg.power_flow(net)
    flow = pg.power_flow(net)
    assert flow.buses.loc[3, "va"] == pytest.approx(5)
    assert flow.generators["p"].sum() == pytest.approx(100 + flow.losses_mw)
    assert state_error(pg.estimate(net, pg.simulate(net, noise=0)), flow) < 1e-9


def test_a_reference_without_a_generator_hands_over():
    net = edited(awkward(), "gen", 0, 7, 0)
    with pytest.warns(pg.InputWarning, match="bus 7 takes over"):
        assert pg.power_flow(net).buses.loc[7, "va"] == 0
    with pytest.raises(pg.InputError, match=r"island of buses 10, 7.*no running generator"):
        pg.power_flow(edited(net, "gen", slice(None), 7, 0))


@pytest.mark.parametrize("size", [0, 1e-8, 3e-7])
def test_a_branch_of_no_or_tiny_impedance_solves(size):
    with pytest.raises(pg.InputError, match=r"branch row 5: .*bus 4 has zero impedance"):
        edited(awkward(), "branch", 4, [2, 3, 8], [0, 0, 1.05])
    net = edited(awkward(), "branch", 4, [2, 3], [0, size])
    flow = pg.power_flow(net)
    assert flow.converged
    assert flow.buses.loc[4, "vm"] == pytest.approx(flow.buses.loc[5, "vm"], abs=size + 1e-12)
    for method in ("wlav", "wls"):
        for noise in (0, 1):
            estimate = pg.estimate(net, pg.simulate(net, noise=noise, seed=1), method)
            assert estimate.converged, (method, noise)
            assert state_error(estimate, flow) < (0.01 if noise else 1e-6)


def test_an_impossible_load_is_not_converged():
    flow = pg.power_flow(edited(awkward(), "bus", 2, 2, 1e4))
    assert not flow.converged
    assert "no solution" in flow.status


@pytest.mark.parametrize("row", [6, 15, 17, 18, 19])
def test_a_tiny_reactance_beside_stale_voltages(case14, row):
    net = edited(case14, "branch", row, [2, 3], [0, 1e-8])
    flow = pg.power_flow(net)
    assert flow.converged
    nearby = pg.power_flow(edited(case14, "branch", row, [2, 3], [0, 1e-3]))
    assert state_error(flow, nearby) < 1e-3
    for method in ("wlav", "wls"):
        estimate = pg.estimate(net, pg.simulate(net, seed=row), method)
        assert estimate.converged
        assert state_error(estimate, flow) < 0.02


@pytest.mark.parametrize(("row", "reactance"), [(0, 1e-7), (2, 1e-8)])
def test_a_huge_flow_through_a_tiny_reactance_is_no_absurd_reading(case14, row, reactance):
    net = edited(case14, "branch", row, [2, 3], [0, reactance])
    estimate = pg.estimate(net, pg.simulate(net, seed=1))
    assert estimate.converged and not estimate.bad
    assert state_error(estimate, pg.power_flow(net)) < 0.02


@given(st.integers(0, 10**6))
@settings(max_examples=10)
def test_whole_turns_in_a_start_do_not_reach_the_result(seed):
    net = awkward()
    truth, turns = pg.power_flow(net), np.random.default_rng(seed).integers(-3, 4, 5) * 360
    turns[0] = 0  # the reference
    wound = edited(net, "bus", slice(None), 8, truth.buses["va"] + turns)
    meters = pg.simulate(net, noise=0)
    assert state_error(pg.power_flow(wound), truth) < 1e-8
    for method in ("wlav", "wls"):
        assert state_error(pg.estimate(wound, meters, method, start="case"), truth) < 1e-6
    assert state_error(pg.dispatch(wound), pg.dispatch(net)) < 1e-5


def test_a_dc_angle_may_pass_half_a_turn():
    net = case([bus(1, 3), bus(2, p=100)], [gen(1)], [line(1, 2, x=4)], [[2, 0, 0, 2, 10, 0]])
    assert pg.dispatch(net, "dc").buses.loc[2, "va"] == pytest.approx(-np.degrees(4))


@pytest.mark.parametrize("load", [50, 300, 480])
def test_a_low_voltage_start_does_not_give_a_low_voltage_answer(load):
    # On a lossless line with no reactive load, V^2 = (1 +- sqrt(1 - 4 (P x)^2)) / 2.
    low, high = np.sqrt((1 + np.array([-1, 1]) * np.sqrt(1 - 4 * (load / 1000) ** 2)) / 2)
    net = case([bus(1, 3), bus(2, 1, load)], [gen(1)], [line(1, 2, 0, 0.1)])
    net = edited(net, "bus", 1, [7, 8], [low, -np.degrees(np.arccos(low))])
    with pytest.warns(pg.InputWarning, match="low-voltage solution"):
        assert pg.power_flow(net).buses["vm"][2] == pytest.approx(high)
    with pytest.warns(pg.InputWarning, match="low-voltage solution, at bus 2"):
        assert "low-voltage" in pg.power_flow(net, max_iterations=0).status
