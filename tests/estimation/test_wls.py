import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import bus, case, edited, gen, line, optimum, state_error, table


@pytest.mark.parametrize("system", ["normal", "hachtel", "qr"])
@pytest.mark.parametrize("algorithm", ["auto", "gauss_newton", 1, 2, 3])
def test_the_three_bus_example_of_abur_and_gomez_exposito(algorithm, system):
    net = case(
        [bus(1, 3), bus(2), bus(3)],
        [gen(1)],
        [line(1, 2, 0.01, 0.03), line(1, 3, 0.02, 0.05), line(2, 3, 0.03, 0.08)],
    )
    flows = [
        (f"{k}{b}", f"{k}_flow", (b, "from"), v, 0.8)
        for k, b, v in (("p", 1, 88.8), ("p", 2, 117.3), ("q", 1, 56.8), ("q", 2, 66.3))
    ]
    others = (
        ("p", "p_inj", 2, -50.1, 1),
        ("q", "q_inj", 2, -28.6, 1),
        ("u", "vm", 1, 1.006, 0.004),
        ("v", "vm", 2, 0.968, 0.004),
    )
    estimate = pg.estimate(
        net,
        table(*flows, *others),
        "wls",
        options={"algorithm": algorithm, "linear_system": system},
    )
    assert estimate.converged
    assert estimate.buses["vm"].tolist() == pytest.approx([0.999629, 0.974156, 0.943890], abs=1e-6)
    assert estimate.buses["va"].tolist() == pytest.approx([0, -1.24755, -2.74572], abs=1e-5)
    assert estimate.objective == pytest.approx(8.6382, abs=1e-4)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3]), st.sampled_from([None, "paper"]))
def test_the_objective_never_rises(case118, seed, algorithm, preset):
    meters = pg.simulate(case118, "sparse", bad=0.05, seed=seed)
    estimate = pg.estimate(
        case118, meters, "wls", options={"algorithm": algorithm}, start="flat", preset=preset
    )
    objectives = np.array([step.primal_objective for step in estimate.history])
    assert estimate.converged
    assert (np.diff(objectives) <= 1e-12 * objectives[1:]).all()


@pytest.mark.parametrize("solver", ["pc_pdipa", "cyipopt_direct"])
@pytest.mark.parametrize("zero_injection", [False, True])
def test_polar_solvers_agree(case30, solver, zero_injection):
    meters = pg.simulate(case30, bad=0.02, seed=1)
    ours, other = (
        pg.estimate(case30, meters, "wls", s, zero_injection=zero_injection) for s in (None, solver)
    )
    assert ours.converged
    assert other.converged
    assert state_error(ours, other) < 1e-7
    model = pg.models.wls(case30, meters, zero_injection=zero_injection)
    assert optimum(model, "least_squares") == pytest.approx(ours.objective)
    assert model.vm[30].value == pytest.approx(ours.buses.loc[30, "vm"])


def test_squared_magnitudes_are_close_but_another_objective(case30):
    meters = pg.simulate(case30, bad=0.05, seed=1)
    paper, default = (
        pg.estimate(case30, meters, "wls", preset=preset) for preset in ("paper", None)
    )
    assert default.objective < paper.objective < 1.01 * default.objective


@pytest.mark.parametrize("algorithm", [2, 3])
def test_exact_newton_steps_from_a_flat_start_avoid_a_false_optimum(case118, algorithm):
    meters = pg.simulate(case118, "sparse", seed=1)
    route = {"preset": "paper", "zero_injection": True, "start": "flat"}
    estimate = pg.estimate(case118, meters, "wls", options={"algorithm": algorithm}, **route)
    assert estimate.converged
    assert estimate.objective == pytest.approx(243.14, abs=0.1)


def test_a_false_optimum_of_unguarded_steps_is_not_believed(case118):
    meters = pg.simulate(case118, "sparse", seed=1)
    route = {"preset": "paper", "zero_injection": True, "start": "flat"}
    with pytest.warns(match="doubtful"):
        estimate = pg.estimate(case118, meters, "wls", options={"safeguards": False}, **route)
    assert not estimate.converged


def test_qr_states_its_limit():
    net = pg.read_case("case1354pegase")
    with pytest.raises(pg.InputError, match="20,000,000"):
        pg.estimate(net, pg.simulate(net, seed=0), "wls", options={"linear_system": "qr"})


def test_chi_square_and_removal(case118):
    assert pg.estimate(case118, pg.simulate(case118, seed=1), "wls").chi_square.passed
    meters = pg.simulate(case118, bad=0.02, seed=1)
    assert not pg.estimate(case118, meters, "wls").chi_square.passed
    cleaned = pg.estimate(case118, meters, "wls", remove_bad=True)
    assert cleaned.bad == meters.ids[meters.wrong].tolist()
    assert cleaned.chi_square.passed
    assert cleaned.chi_square.degrees_of_freedom == 726 - 235 - 15
    reference = pg.estimate(case118, meters[~meters.wrong], "wls")
    assert state_error(cleaned, reference) < 1e-8
    assert state_error(pg.estimate(case118, meters, refit=True), reference) < 1e-8


def test_standard_deviations_match_the_scatter(case14):
    net = edited(case14, "bus", 0, 8, 10)
    estimates = [
        pg.estimate(net, pg.simulate(net, seed=seed), "wls", uncertainty=True)
        for seed in range(150)
    ]
    for column in ("vm", "va"):
        scatter = np.std([e.buses[column] for e in estimates], axis=0)
        assert estimates[0].buses[f"{column}_std"].to_numpy() == pytest.approx(
            scatter, rel=0.2, abs=1e-12
        )
    assert np.mean(
        [e.measurements["normalized_residual"] ** 2 for e in estimates]
    ) == pytest.approx(1, abs=0.05)


def test_very_uneven_weights_need_no_more_steps():
    net = pg.read_case("case118")
    frame = pg.simulate(net, seed=1).to_frame()
    idle = (frame["bus"] == 68) & frame["type"].isin(["p_inj", "q_inj"])
    frame.loc[idle, ["value", "sigma"]] = 0.0, 1e-7
    estimate = pg.estimate(net, frame, "wls")
    by_qr = pg.estimate(net, frame, "wls", options={"linear_system": "qr"})
    assert estimate.converged
    assert estimate.iterations <= 8
    assert estimate.objective == pytest.approx(by_qr.objective, rel=1e-6)


def test_many_bad_readings_go_in_a_few_rounds(case118):
    meters = pg.simulate(case118, bad=0.05, seed=2)
    quick, textbook = (
        pg.estimate(case118, meters, "wls", remove_bad=True, set_aside=on) for on in (True, False)
    )
    wrong = set(meters.ids[meters.wrong])
    assert quick.converged and quick.chi_square.passed
    assert len(wrong ^ set(quick.bad)) <= len(wrong ^ set(textbook.bad))
    assert quick.factorizations < textbook.factorizations


def test_a_result_keeps_the_readings_as_they_were(case14):
    meters = pg.simulate(case14, seed=0)
    values, found = meters.value.copy(), pg.estimate(case14, meters, "wls")
    meters.value[:] = 0
    assert found.measurements["value"].tolist() == values.tolist()
