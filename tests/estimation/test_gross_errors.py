"""Wild readings, verdicts, and readings that cannot be told apart."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import bus, case, edited, gen, line, rebased, spoiled, state_error, table

ROUTES = [{}, {"refit": True}, {"method": "wls", "remove_bad": True}, {"solver": "highs"}]
seeds = st.integers(0, 10**6)


def checked_powers(net, meters):
    critical = np.isin(meters.ids, pg.observability(net, meters).critical)
    return np.flatnonzero(~critical & meters.to_frame()["type"].str.match("[pq]_"))


@pytest.mark.parametrize("route", ROUTES, ids=str)
@settings(max_examples=20)
@given(seeds, st.sampled_from(["sparse", "flows"]), st.sampled_from([3e3, -2e4, 999999, 3.4e38]))
def test_one_wild_reading_gives_the_estimate_without_it(case30, route, seed, layout, value):
    meters = pg.simulate(case30, layout, seed=seed)
    row = np.random.default_rng(seed).choice(checked_powers(case30, meters))
    found = pg.estimate(case30, spoiled(meters, row, value), **route)
    without = pg.estimate(case30, meters[meters.ids != meters.ids[row]], **route)
    assert found.converged and found.status == without.status  # noise alone can fail chi-square
    assert found.set_aside == [meters.ids[row]]
    assert found.objective == pytest.approx(without.objective, rel=1e-4, abs=1e-4)
    assert state_error(found, without) < 5e-3  # the WLAV optimum can be a flat face
    assert found.measurements["critical"].sum() == without.measurements["critical"].sum()
    if found.chi_square:
        assert found.chi_square.degrees_of_freedom == without.chi_square.degrees_of_freedom


@pytest.mark.parametrize("layout", ["sparse", "flows"])
def test_each_power_in_kilowatts_in_turn(case14, layout):
    meters, truth = pg.simulate(case14, layout, seed=0), pg.power_flow(case14)
    for row in checked_powers(case14, meters):
        found = pg.estimate(case14, spoiled(meters, row, 1000 * meters.value[row]))
        assert found.converged
        assert state_error(found, truth) < 0.02


@pytest.mark.parametrize("value", [0.0, 1.6, 132.0])
def test_a_wild_voltmeter(case30, value):
    meters = pg.simulate(case30, "sparse", seed=2)
    assert pg.estimate(case30, spoiled(meters, 3, value)).set_aside == [meters.ids[3]]


@pytest.mark.parametrize("kind", ["i_flow", "ia_flow", "va"])
def test_a_wild_phasor(case118, kind):
    meters = pg.simulate(case118, "phasors", seed=1)
    row = np.flatnonzero(meters.to_frame()["type"] == kind)[7]
    found = pg.estimate(case118, spoiled(meters, row, meters.value[row] + 90))
    assert found.set_aside == found.bad == [meters.ids[row]]
    assert abs(found.measurements["residual"].iloc[row]) == pytest.approx(90, abs=1)


def test_a_dead_meter_does_not_outvote_large_sound_readings(case118):
    meters = pg.simulate(case118, seed=1)
    row = np.argmax(np.abs(meters.value) * (meters.to_frame()["type"] == "p_flow"))
    assert pg.estimate(case118, spoiled(meters, row, 0.0)).set_aside == [meters.ids[row]]


@settings(max_examples=15)
@given(seeds, st.sampled_from(["full", "sparse", "flows"]))
def test_an_ordinary_scan_gets_the_plain_optimum(case118, seed, layout):
    meters = pg.simulate(case118, layout, bad=0.02, seed=seed)
    found, plain = (pg.estimate(case118, meters, set_aside=flag) for flag in (True, False))
    # On thin metering the search gives the start, so the two end within the solver's tolerance.
    assert (found.objective, found.set_aside) == (pytest.approx(plain.objective, rel=1e-6), [])
    assert layout != "full" or found.factorizations == plain.factorizations


def feeder(*rows):
    net = case([bus(1, 3), bus(2, 1, 30, 10)], [gen(1)], [line(1, 2, 0, 0.1)])
    usual = ("v", "vm", 1, 1.0, 0.004), ("q", "q_inj", 2, -10, 1)
    return net, table(*usual, *rows)


@pytest.mark.parametrize("route", ROUTES[:3], ids=str)
@pytest.mark.parametrize("sigmas", [(1, 0.8), (0.8, 1), (1, 1)])
def test_a_critical_pair_is_reported_together(route, sigmas):
    rows = ("a", "p_inj", 2, -30, sigmas[0]), ("b", "p_flow", (1, "from"), 70, sigmas[1])
    assert pg.estimate(*feeder(*rows), **route).ambiguous == [["a", "b"]]


@pytest.mark.parametrize("order", [1, -1])
def test_of_a_critical_pair_the_wild_one_is_the_one_that_strains_the_grid(order):
    rows = ("a", "p_inj", 2, -30, 1), ("b", "p_flow", (1, "from"), 600, 0.8)
    found = pg.estimate(*feeder(*rows[::order]))
    assert found.set_aside == ["b"]
    assert found.measurements["critical"]["a"]
    assert found.buses["p"][2] == pytest.approx(-30, abs=1e-3)


def test_groups_match_leaving_out_one_reading_at_a_time(case30):
    meters = pg.simulate(case30, "sparse", seed=5)
    before, seen = set(pg.observability(case30, meters).critical), 0
    for row in checked_powers(case30, meters):
        found = pg.estimate(case30, spoiled(meters, row, meters.value[row] + 40))
        if len(found.bad) == 1:
            after = set(pg.observability(case30, meters[meters.ids != found.bad[0]]).critical)
            expected = [(after - before) | {*found.bad}] if after - before else []
            assert [set(ids) for ids in found.ambiguous] == expected
            seen += len(expected)
    assert seen > 2


def of_kinds(meters, pattern):
    return meters.to_frame()["type"].str.match(pattern).to_numpy()


@pytest.mark.parametrize(
    ("pattern", "factor", "cause"),
    [("vm", 132, "kV"), ("[pq]_", 1e3, "kW"), ("p_inj", -1, "opposite sign")],
)
def test_a_fault_of_a_whole_kind_is_named(case118, pattern, factor, cause):
    meters = pg.simulate(case118, seed=1) + pg.simulate(case118, "flows", seed=2)
    rows = of_kinds(meters, pattern)
    with pytest.warns(pg.InputWarning, match=cause):
        found = pg.estimate(case118, spoiled(meters, rows, factor * meters.value[rows]))
    assert not found.converged
    assert found.status.startswith("doubtful") and cause in found.status


def test_sigmas_far_too_small_set_nothing_aside(case30):
    meters = pg.simulate(case30, seed=1)
    with pytest.warns(pg.InputWarning, match="sigmas are too small"):
        found = pg.estimate(case30, replace(meters, sigma=meters.sigma / 1000))
    assert found.set_aside == []
    assert state_error(found, pg.estimate(case30, meters)) < 1e-3


@pytest.mark.parametrize(
    ("value", "method", "words"),
    [
        (1400, "wlav", "reading p .* guess"),
        (999999, "wlav", "reading p .* guess"),
    ],
)
def test_a_wild_critical_reading_is_named(value, method, words):
    with pytest.warns(pg.InputWarning, match=words):
        found = pg.estimate(*feeder(("p", "p_flow", (1, "from"), value, 1)), method)
    assert not found.converged


def test_least_squares_does_not_call_a_wreck_optimal(case30):
    meters = pg.simulate(case30, seed=1)
    with pytest.warns(pg.InputWarning, match="m100"):
        found = pg.estimate(case30, spoiled(meters, 99, 5000), "wls")
    assert not (found.converged or found.chi_square.passed)


def test_with_no_reading_to_spare_a_misfit_fails_the_chi_square_test():
    with pytest.warns(pg.InputWarning):
        found = pg.estimate(*feeder(("p", "p_inj", 2, -1000, 1)), "wls")
    assert not found.chi_square.passed
    assert pg.estimate(*feeder(("p", "p_inj", 2, -30, 1)), "wls").chi_square.passed


@pytest.mark.filterwarnings("ignore::pyomo_grid.InputWarning")
@pytest.mark.parametrize("route", [*ROUTES[:3], {"method": "wls"}], ids=str)
def test_each_scan_of_a_faulty_day_is_as_if_alone(case118, route):
    layout = pg.simulate(case118, "sparse", seed=0)
    faults = dict.fromkeys(["unit", "sign", "frozen", "stuck", "both_ends"], 0.003)
    scans = [
        pg.simulate(case118, layout, seed=k, faults=faults if k % 3 else None) for k in range(7)
    ]
    day = list(pg.estimate_many(case118, scans, **route))
    assert sum(found.converged for found in day) >= (3 if route == {"method": "wls"} else 7)
    for found, meters in zip(day, scans, strict=True):
        alone = pg.estimate(case118, meters, **route)
        assert (found.converged, found.set_aside) == (alone.converged, alone.set_aside)
        assert not found.converged or found.objective == pytest.approx(alone.objective, rel=1e-5)


def test_a_start_must_be_of_this_network_and_may_be_a_wreck(case14, case30):
    meters, other = pg.simulate(case14, seed=1), pg.power_flow(case30)
    for start in (other, other.buses):
        with pytest.raises(pg.InputError, match="another network"):
            pg.estimate(case14, meters, start=start)
    wreck = pg.power_flow(edited(case14, "branch", 3, 10, 0)).buses.assign(
        vm=np.linspace(0.01, 9, 14)
    )
    assert state_error(pg.estimate(case14, meters, start=wreck), pg.estimate(case14, meters)) < 1e-3


@pytest.mark.parametrize("base", [1e-3, 1, 1e6])
@pytest.mark.parametrize(
    ("layout", "arguments"),
    [("sparse", {"zero_injection": True}), ("phasors", {}), ("phasors", {"method": "wls"})],
)
def test_the_base_does_not_matter(case118, base, layout, arguments):
    meters, net = pg.simulate(case118, layout, bad=0.02, seed=1), rebased(case118, base)
    assert pg.simulate(net, layout, bad=0.02, seed=1).value == pytest.approx(meters.value, abs=1e-5)
    found, usual = (pg.estimate(n, meters, **arguments) for n in (net, case118))
    assert found.converged and (found.status, found.bad) == (usual.status, usual.bad)
    assert found.objective == pytest.approx(usual.objective, rel=1e-6)


@pytest.mark.parametrize("method", ["wlav", "wls"])
@pytest.mark.parametrize("sigma", [1e-30, 1e-13, 1e-8, 1e-5])
def test_a_tiny_sigma_acts_like_an_exact_reading(case14, method, sigma):
    frame = pg.simulate(case14, seed=1).to_frame()
    idle = (frame["type"] == "p_flow") & frame["branch"].isin([14]) | frame["bus"].isin([7]) & (
        frame["type"] != "vm"
    )
    found = []
    for each in (sigma, 0.0):
        frame.loc[idle, ["value", "sigma"]] = 0.0, each
        found.append(pg.estimate(case14, frame, method))
    assert (found[0].status, found[0].bad) == ("optimal", [])
    assert found[0].objective == pytest.approx(found[1].objective, rel=1e-4)


@pytest.mark.parametrize("fault", ["unit", "sign", "frozen", "stuck", "both_ends"])
def test_simulated_faults(case14, fault):
    sound, meters = (pg.simulate(case14, seed=1, faults=f) for f in (None, {fault: 0.05}))
    own = meters[: len(sound)]
    assert meters.wrong.sum() == 4
    assert (own.wrong == (own.value != sound.value)).all()
    old, new = sound.value[own.wrong], own.value[own.wrong]
    if fault == "both_ends":
        assert new + meters.value[len(sound) :] == pytest.approx([0, 0], abs=10)
    elif fault == "stuck":
        assert set(new) <= {999999, -9999, 32767, 0}
    else:
        assert new == pytest.approx({"unit": 1e3, "sign": -1, "frozen": 0.7}[fault] * old)


def test_a_frozen_meter_shows_the_earlier_state(case14):
    earlier = pg.power_flow(edited(case14, "bus", slice(None), [2, 3], case14.bus[:, 2:4] / 2))
    meters = pg.simulate(case14, seed=1, faults={"frozen": 0.05}, before=earlier)
    then = pg.simulate(case14, noise=0, at=earlier)
    assert meters.value[meters.wrong] == pytest.approx(then.value[meters.wrong])


def test_currents_need_base_voltages(case14):
    with pytest.raises(pg.InputError, match=r"baseKV .* at bus 1, 2"):
        pg.simulate(case14, "phasors")


def test_an_ordinary_error_on_a_very_weak_branch_is_not_wild():
    lines = [line(1, 2), line(2, 3, 0, 20), line(1, 3)]
    net = case([bus(1, 3), bus(2, 1, 30, 10), bus(3, 1, 30, 10)], [gen(1)], lines)
    meters = pg.simulate(net, seed=1)
    found = pg.estimate(net, spoiled(meters, 10, 35))
    assert (found.bad, found.set_aside) == (["m11"], [])
