from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import (
    awkward,
    bus,
    case,
    edited,
    gen,
    line,
    optimum,
    solve,
    state_error,
    table,
    with_rows,
)

both_methods = pytest.mark.parametrize("method", ["wlav", "wls"])


@both_methods
@pytest.mark.parametrize(
    "kinds",
    [
        "vm p_inj",
        "vm p_flow",
        "vm va",
        "vm p_flow q_flow",
        "vm p_inj q_inj",
        "vm va i_flow ia_flow",
        "vm p_inj q_inj i_flow",
        "vm p_flow ia_flow",
    ],
)
@pytest.mark.parametrize("side", ["from", "to"])
def test_exact_readings_give_the_power_flow(method, kinds, side):
    net = awkward()
    frame = (pg.simulate(net) + pg.simulate(net, "phasors")).to_frame().assign(side=side)
    meters = pg.simulate(
        net, pg.read_measurements(frame[frame["type"].isin(kinds.split())], net), noise=0
    )
    estimate = pg.estimate(net, meters, method)
    assert estimate.converged
    assert state_error(estimate, pg.power_flow(net)) < 1e-6
    assert estimate.bad == []


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["full", "sparse", "injections", "phasors"]))
def test_highs_finds_nothing_better_at_the_answer(case118, seed, layout):
    meters = pg.simulate(case118, layout, bad=0.02, seed=seed)
    estimate = pg.estimate(case118, meters)
    assert estimate.converged
    assert estimate.factorizations <= 35 or layout != "full"
    lp = pg.models.wlav_lp(
        case118, meters, at=estimate, radius=np.inf if layout == "full" else 1e-4
    )
    assert optimum(lp, "highs") == pytest.approx(estimate.objective, rel=1e-5)


@pytest.mark.parametrize(
    "arguments",
    [
        {"solver": "highs"},
        {"solver": "highs", "form": "primal"},
        {"solver": "appsi_highs"},
        {"solver": pyo.SolverFactory("highs")},
        {"solver": pyo.SolverFactory("pc_pdipa")},
        {"solver": "pdipa"},
        {"solver": "affine_scaling"},
        {"solver": "affine_scaling", "early_finish": True},
        {"solver": "log_barrier"},
        {"solver": "log_barrier", "lp_iterations": (4, 2)},
        {"solver": "log_barrier", "preset": "paper"},
        {"solver": "cyipopt_direct"},
        {"algorithm": "slp"},
        {"options": {"l1_path": False}},
        {"start": "flat"},
        {"start": "case"},
    ],
    ids=lambda arguments: str(arguments).split("<")[0],
)
def test_every_route_reaches_the_same_optimum(case30, arguments):
    meters = pg.simulate(case30, bad=0.02, seed=4)
    estimate = pg.estimate(case30, meters, **arguments)
    assert estimate.converged
    assert estimate.objective == pytest.approx(pg.estimate(case30, meters).objective, rel=1e-4)
    assert estimate.bad == meters.ids[meters.wrong].tolist()


@pytest.mark.parametrize(
    "arguments",
    [{"solver": "affine_scaling", "preset": "paper"}, {"solver": "highs", "decoupled": True}],
)
def test_shortcuts_report_their_gap(case30, arguments):
    meters = pg.simulate(case30, bad=0.02, seed=4)
    short, best = pg.estimate(case30, meters, **arguments), pg.estimate(case30, meters)
    assert short.gap == pytest.approx(short.objective / best.objective - 1, abs=2e-3)
    assert not short.converged
    assert "above the optimum" in short.status
    assert "preset" not in arguments or set(short.lp_iterations) == {2}


@pytest.mark.parametrize(
    "solver", ["log_barrier", "affine_scaling", "barrodale_roberts", "pdipa", "pc_pdipa"]
)
def test_a_papers_preset_converges_only_at_the_optimum(case14, solver):
    meters = pg.simulate(case14, "sparse", bad=0.02, seed=1)
    best = pg.estimate(case14, meters, zero_injection=True)
    paper = pg.estimate(
        case14, meters, solver=solver, preset="paper", zero_injection=True, start="flat"
    )
    excess = paper.objective / best.objective - 1
    assert excess < 1e-4 or not paper.converged
    assert excess <= paper.gap + 1e-6


def test_early_finish_lands_on_a_vertex_sooner(case118):
    meters = pg.simulate(case118, bad=0.02, seed=1)
    early, full = (
        pg.estimate(case118, meters, solver="affine_scaling", early_finish=flag)
        for flag in (True, False)
    )
    assert sum(early.lp_iterations) < sum(full.lp_iterations)
    assert (early.measurements["residual"].abs() < 1e-7).sum() >= 235


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_a_written_lp_has_the_same_optimum(case30, form, tmp_path):
    model = pg.models.wlav_lp(
        case30, pg.simulate(case30, bad=0.02, seed=1), at=pg.power_flow(case30), form=form
    )
    results = solve(model)
    assert results.extra_info.path == f"l1 {form}"
    model.write(str(tmp_path / "x.lp"))
    assert optimum(pg.read_lp(tmp_path / "x.lp"), "highs") == pytest.approx(
        results.incumbent_objective, rel=1e-7
    )


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.add_component("own", pyo.Constraint(expr=m.vm[5] <= 1.0)),
        lambda m: m.add_component("own", pyo.Constraint(expr=m.vm[5] == 1.0)),
        lambda m: m.add_component("own", pyo.Constraint(expr=m.vm[5] ** 2 <= 1.0)),
        lambda m: m.vm[5].fix(1.0),
        lambda m: m.vm[5].setub(1.0),
        lambda m: m.objective.set_value(m.objective.expr + 1e12 * (m.vm[5] - 1) ** 2),
    ],
)
def test_a_users_constraint_changes_the_answer(case14, edit):
    model = pg.models.wlav(case14, pg.simulate(case14, seed=1))
    free = optimum(model)
    assert model.vm[5].value > 1.01
    edit(model)
    twin = model.clone()
    assert optimum(model) > free + 1
    assert model.vm[5].value == pytest.approx(1.0, abs=1e-6)
    assert pyo.value(model.objective) == pytest.approx(optimum(twin, "cyipopt_direct"), rel=1e-6)


def test_the_cases_loads_and_voltages_are_not_read(case30):
    meters = pg.simulate(case30, bad=0.02, seed=2)
    blank = edited(
        edited(case30, "bus", slice(None), [2, 3, 7, 8], 0), "gen", slice(None), [1, 2, 5], 0
    )
    assert state_error(pg.estimate(blank, meters), pg.estimate(case30, meters)) == 0


@both_methods
def test_a_shift_of_150_degrees(method):
    lines = [line(1, 2), line(2, 3, tap=1, shift=150), line(3, 4), line(4, 5, tap=1, shift=150)]
    net = case([bus(1, 3), *(bus(k, 1, 15, 4) for k in range(2, 6))], [gen(1)], lines)
    flow = pg.power_flow(net)
    assert flow.buses["vm"].min() > 0.9
    for layout in ("full", "injections", "phasors"):
        assert state_error(pg.estimate(net, pg.simulate(net, layout, noise=0), method), flow) < 1e-6
    wrapped = pg.simulate(net, "phasors", noise=0).to_frame()
    wrapped.loc[wrapped["type"] == "va", "value"] = (wrapped["value"] + 180) % 360 - 180
    estimate = pg.estimate(net, wrapped, method)
    assert estimate.branches["p_from"].to_numpy() == pytest.approx(
        flow.branches["p_from"], abs=1e-4
    )


@both_methods
@pytest.mark.parametrize("start", ["readings", "flat"])
@pytest.mark.parametrize("seed", range(6))
def test_current_magnitudes_with_a_true_current_of_zero(method, start, seed):
    net = case([bus(1, 3), bus(2, 1, 50, 20), bus(3)], [gen(1)], [line(1, 2), line(2, 3)])
    layout = with_rows(
        net, pg.simulate(net), *((f"i{k}", "i_flow", (k, "from"), 0, 0.002) for k in (1, 2))
    )
    meters = pg.simulate(net, layout, noise=min(seed, 1), seed=seed)
    meters.value[-1] = max(meters.value[-1], 0) if seed else 0
    estimate = pg.estimate(net, meters, method, start=start)
    assert estimate.converged
    assert state_error(estimate, pg.power_flow(net)) < (0.01 if seed else 1e-6)


@both_methods
def test_an_angle_reading_frees_the_reference_and_twins_both_count(method):
    net = awkward()
    meters = with_rows(
        net,
        pg.simulate(net, noise=0),
        ("a", "va", 10, 30, 0.1),
        ("b", "va", 10, 31, 0.1),
        ("c", "va", 10, 35, 0.1),
    )
    assert pg.estimate(net, meters, method).buses.loc[10, "va"] == pytest.approx(
        31 if method == "wlav" else 32, abs=1e-4
    )


@pytest.mark.parametrize("size", [1e3, 1e5, 1e8])
def test_absurd_errors_are_rejected(case118, size):
    meters = pg.simulate(case118, "flows", seed=3) + pg.simulate(case118, seed=4)
    values, spoiled = meters.value.copy(), [20, 150, 400, 700, 900]
    values[spoiled] += size * meters.sigma[spoiled]
    estimate = pg.estimate(case118, replace(meters, value=values))
    assert estimate.converged
    assert set(estimate.bad) >= set(meters.ids[spoiled])
    assert state_error(estimate, pg.power_flow(case118)) < 0.01


@pytest.mark.parametrize("arguments", [{}, {"solver": "highs"}, {"algorithm": "slp"}])
@given(st.integers(0, 10**6), st.sampled_from([1e4, 999999, 1e9, 3.4e38]))
@settings(max_examples=8)
def test_plain_wlav_does_not_mind_the_size_of_what_it_rejects(case30, arguments, seed, size):
    meters = pg.simulate(case30, seed=seed) + pg.simulate(case30, "flows", seed=seed + 1)
    random = np.random.default_rng(seed)
    errors = np.zeros(len(meters))
    errors[random.choice(len(meters), 3, replace=False)] = random.choice([-1, 1], 3)
    moderate, absurd = (
        pg.estimate(
            case30, replace(meters, value=meters.value + errors * by), set_aside=False, **arguments
        )
        for by in (100 * meters.sigma, size)
    )
    assert absurd.converged and absurd.bad == moderate.bad
    # The optimum can be a flat face, so the two states are compared by what they cost.
    cost = np.abs(moderate.measurements["value"] - absurd.measurements["estimate"]) / meters.sigma
    assert cost.sum() == pytest.approx(moderate.objective, rel=1e-4)


def test_limits_on_the_solver_are_not_success(case30):
    estimate = pg.estimate(case30, pg.simulate(case30, seed=0), options={"max_iterations": 2})
    assert (estimate.converged, estimate.status) == (False, "iteration limit")


@pytest.mark.parametrize("scaling", [None, "normalize", "arithmetic", "geometric", "leverage"])
def test_scaling_rejects_an_error_on_a_short_line(scaling):
    lines = [line(1, 2, 0.02, 0.25), line(2, 3, 0.002, 0.02), line(1, 3, 0.02, 0.25)]
    net = case([bus(1, 3), bus(2, 1, 30, 15), bus(3, 1, 50, 20)], [gen(1)], lines)
    frame = pg.simulate(net, "flows", noise=0).to_frame()
    frame.loc[7, "value"] += 25
    assert pg.estimate(net, frame, scaling=scaling).measurements["bad"].iloc[7] == bool(scaling)


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "lav"},
        {"solver": "nope"},
        {"options": {"x": 1}},
        {"method": "wls", "solver": "highs"},
        {"scaling": "x"},
        {"start": 3},
    ],
)
def test_bad_arguments_are_input_errors(case14, arguments):
    with pytest.raises(pg.InputError):
        pg.estimate(case14, pg.simulate(case14, seed=0), **arguments)
    with pytest.raises(pg.UnobservableError):
        pg.estimate(case14, table(("v", "vm", 1, 1.0, 0.01)))


@pytest.mark.parametrize("case", ["case57", "case33bw"])
def test_decoupled_lps_settle_where_lines_are_resistive(case):
    net = pg.read_case(case)
    meters = pg.simulate(net, "sparse", noise=0.3, seed=1)
    found = pg.estimate(net, meters, solver="barrodale_roberts", decoupled=True, start="flat")
    assert found.termination in ("settled", "optimal")
    assert found.iterations <= 8
    assert found.buses["vm"].to_numpy() == pytest.approx(pg.power_flow(net).buses["vm"], abs=5e-3)
