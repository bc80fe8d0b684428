"""The redescending loss: its model, its solver, and what one scan's search finds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import awkward, edited, optimum, rebased, solve, spoiled, state_error, with_rows
from pyomo_grid.solvers._calculus import losses

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_grid.InputWarning")
seeds = st.integers(0, 10**6)


def with_ammeters(net, meters, step=2):
    rows = [(f"i{k}", "i_flow", (k, "from"), 0, 0.002) for k in range(1, len(net.branch), step)]
    return with_rows(net, meters, *rows)


def limited(net, meters):
    flow = "flow", "p_flow", (1, "from"), np.nan, np.nan, 100, 150
    return with_rows(net, meters, flow, ("exact", "vm", 12, 1.057, 0))


def state_of(model):
    return np.append(model.vm.to_array(), model.va.to_array())


@settings(max_examples=12)
@given(seeds, st.sampled_from(["full", "sparse", "flows", "injections", "phasors"]))
def test_it_is_least_squares_on_the_readings_that_it_keeps(case118, compiled, seed, layout):
    meters = pg.simulate(case118, layout, bad=0.01 * (layout == "full"), seed=seed)
    found = pg.estimate(case118, meters, "robust")
    assert found.converged and found.factorizations <= 25
    assert found.bad == meters.ids[meters.wrong].tolist()
    plain = pg.estimate(case118, meters[~meters.wrong], "wls")
    assert found.objective == pytest.approx(plain.objective + 25 * len(found.bad), abs=1.0)
    assert state_error(found, plain) < 1e-3


@pytest.mark.parametrize("solver", ["least_squares", "pc_pdipa"])
@pytest.mark.parametrize(
    "kind", ["plain", "phasors", "ammeters", "hard", "penalty", "fuzzy", "tap"]
)
def test_ipopt_stays_at_the_answer(case14, compiled, kind, solver):
    net = edited(case14, "bus", slice(None), 9, 110)
    layout = {"phasors": "phasors", "ammeters": with_ammeters(net, pg.simulate(net))}.get(
        kind, "full"
    )
    meters, arguments = pg.simulate(net, layout, bad=0.03, seed=2), {}
    if kind in ("hard", "penalty", "fuzzy"):
        meters, arguments = limited(net, meters), {"limits": kind, "zero_injection": True}
    arguments |= {"unknowns": {"tap": [8]}} if kind == "tap" else {}
    model = pg.models.robust(net, meters, **arguments)
    results = solve(model, solver)
    assert results.extra_info.path == "reweighted least squares"
    ours, state = results.incumbent_objective, state_of(model)
    assert optimum(model, "cyipopt_direct") == pytest.approx(ours, rel=1e-6)
    assert state_of(model) == pytest.approx(state, abs=2e-5)
    found = pg.estimate(net, meters, "robust", **arguments)
    assert found.converged and found.buses["vm"].to_numpy() == pytest.approx(state[:14], abs=2e-5)


def test_another_solver_has_the_last_word(case30):
    meters = pg.simulate(case30, bad=0.02, seed=4)
    ours, theirs = (pg.estimate(case30, meters, "robust", s) for s in (None, "cyipopt_direct"))
    assert (theirs.solver, theirs.bad) == ("least_squares+cyipopt_direct", ours.bad)
    assert theirs.converged and state_error(ours, theirs) < 1e-5


def test_limits_that_clash_are_no_optimum(case14):
    rows = ("a", "vm", 3, np.nan, np.nan, 1.05, 1.1), ("b", "vm", 3, np.nan, np.nan, 0.9, 1.0)
    assert not pg.estimate(
        case14, with_rows(case14, pg.simulate(case14), *rows), "robust"
    ).converged


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.add_component("own", pyo.Constraint(expr=m.vm[5] <= 1.015)),
        lambda m: m.add_component("own", pyo.Constraint(expr=m.estimate["m5"] <= 1.015)),
        lambda m: m.vm[5].fix(1.015),
        lambda m: m.vm[5].setub(1.015),
    ],
)
def test_a_users_constraint_is_held(case14, edit):
    model = pg.models.robust(case14, pg.simulate(case14, seed=1))
    free = optimum(model)
    edit(model)
    ours = optimum(model)
    assert ours > free + 1 and model.vm[5].value == pytest.approx(1.015, abs=1e-6)
    assert optimum(model, "cyipopt_direct") == pytest.approx(ours, rel=1e-6)


@given(seeds)
def test_the_weights_are_the_formulas_derivatives_on_both_paths(seed):
    from pyomo_grid.solvers._kernels import losses as fused

    random, rows = np.random.default_rng(seed), np.arange(40)
    v, factor, weight, limit = random.uniform(
        [[-9], [0.5], [0.1], [2]], [[9], [2], [3], [9]], (4, 40)
    )
    for formula, plain, twin, shape, data in (
        (losses.prior, losses.add_cauchy, fused.add_cauchy, losses.TAIL, (weight,)),
        (
            losses.redescending,
            losses.add_redescending,
            fused.add_redescending,
            losses.EDGE,
            (weight, limit),
        ),
    ):
        below, at, above = (
            factor * formula(np, v + h, 0 * v, *data, 0)[0] for h in (-1e-4, 0, 1e-4)
        )
        for add, first in ((plain, ()), (twin, (shape,))):
            total = add(*first, v, rows, factor, 0 * v, *data, out := np.zeros((3, 40)))
            assert total == pytest.approx(at.sum(), rel=1e-10)
            assert -2 * out[0] == pytest.approx((above - below) / 2e-4, abs=1e-3, rel=1e-4)
            assert 2 * out[2] == pytest.approx((above - 2 * at + below) / 1e-8, abs=1e-2, rel=1e-3)


@pytest.mark.parametrize("layout", ["full", "sparse"])
@pytest.mark.parametrize("factor", [0, 0.3, 1.5, 20])
def test_a_wrong_forecast_does_not_pull_what_is_metered(case118, layout, factor):
    meters = pg.simulate(case118, layout, noise=0, seed=1)
    stale = edited(case118, "bus", slice(None), [2, 3], factor * case118.bus[:, 2:4])
    found, truth = pg.estimate(stale, meters, "robust"), pg.power_flow(case118)
    assert found.converged and not found.bad
    error = (found.branches["p_from"] - truth.branches["p_from"]).abs()
    assert error[found.measurements["branch"].dropna()].max() < (0.02 if layout == "full" else 0.2)


@pytest.mark.parametrize("base", [1e-3, 1e6])
def test_the_base_does_not_matter(case118, base):
    meters = pg.simulate(case118, "sparse", seed=3, faults={"sign": 0.005, "stuck": 0.005})
    found, usual = (
        pg.estimate(n, meters, "robust", zero_injection=True)
        for n in (rebased(case118, base), case118)
    )
    assert found.converged and found.bad == usual.bad and state_error(found, usual) < 1e-5
    assert found.branches["checked"].equals(usual.branches["checked"])


def test_the_forecast_settles_which_of_a_pair_is_reversed(case118):
    meters = pg.simulate(case118, seed=1)
    frame = meters.to_frame().fillna({"bus": 0, "branch": 0})
    # Bus 117 hangs on one line, and only its own injection and that line's flow see its load.
    meters = meters[(frame["bus"] != 12).to_numpy()]
    for row in np.flatnonzero(
        (frame["type"].str[0] == "p") & ((frame["bus"] == 117) | (frame["branch"] == 184))
    ):
        at = np.flatnonzero(meters.ids == frame["id"][row])
        found = pg.estimate(case118, spoiled(meters, at, -meters.value[at]), "robust")
        assert found.bad == [frame["id"][row]] and len(found.ambiguous[0]) == 2
        assert not found.branches["checked"][184]


@pytest.mark.parametrize("method", ["robust", "wlav"])
def test_readings_that_agree_overrule_the_forecast_and_a_zero_injection(case118, method):
    true = edited(case118, "bus", 62, 2, -250)  # a plant at bus 63, where the case has nothing
    meters = pg.simulate(true, "flows", seed=1)
    with pytest.warns(pg.InputWarning, match="power at bus 63"):
        found = pg.estimate(
            case118,
            with_rows(true, meters, ("p", "p_inj", 63, 250, 1)),
            method,
            zero_injection=True,
        )
    assert found.converged and not found.bad and found.buses["p"][63] == pytest.approx(250, abs=3)
    assert found.buses["p"][64] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("factor", [0.4, 1e-3])
def test_sigmas_that_are_too_small_are_not_optimal(case30, factor):
    meters = pg.simulate(case30, seed=1)
    found = pg.estimate(case30, replace(meters, sigma=factor * meters.sigma), "robust")
    assert not found.converged and "sigmas are too small" in found.status


def test_a_failed_chi_square_test_is_in_the_status(case30):
    found = pg.estimate(case30, pg.simulate(case30, bad=0.02, seed=4), "wls")
    assert found.converged and found.status.startswith("optimal, but the chi-square test fails")


@pytest.mark.parametrize("method", ["robust", "wlav"])
@pytest.mark.parametrize("seed", range(3))
def test_ammeters_on_thin_metering_take_few_more_steps(method, seed, compiled):
    net = pg.read_case("case300")
    thin = pg.simulate(net, "sparse", seed=seed)
    without, found = (
        pg.estimate(net, pg.simulate(net, layout, bad=0.02, seed=seed), method)
        for layout in (thin, with_ammeters(net, thin, 3))
    )
    assert found.converged and found.factorizations <= 2.5 * without.factorizations


def test_a_tiny_sigma_and_a_huge_value_do_no_harm():
    net = awkward()
    frame = pg.simulate(net, noise=0).to_frame()
    frame.loc[[6, 7], "sigma"], frame.loc[16, "value"] = 1e-25, 1e29
    found = pg.estimate(net, frame, "robust")
    assert found.converged and found.bad == found.set_aside == ["m17"]
    assert state_error(found, pg.power_flow(net)) < 1e-6


@pytest.mark.parametrize(
    "arguments",
    [
        {"solver": "highs"},
        {"refit": True},
        {"scaling": "leverage"},
        {"set_aside": False},
        {"options": {"algorithm": 2}},
    ],
    ids=str,
)
def test_what_it_does_not_take_is_refused(case14, arguments):
    with pytest.raises(pg.InputError):
        pg.estimate(case14, pg.simulate(case14), "robust", **arguments)


def test_the_state_does_not_depend_on_the_order_of_the_readings(case118):
    frame = pg.simulate(case118, "sparse", bad=0.02, seed=5).to_frame()
    found, turned = (
        pg.estimate(case118, table, "robust") for table in (frame, pd.concat([frame[::-1]]))
    )
    assert sorted(found.bad) == sorted(turned.bad) and state_error(found, turned) < 1e-5
