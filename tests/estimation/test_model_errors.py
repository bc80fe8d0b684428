import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import EXAMPLES, awkward, by_equipment, edited, optimum, rebased, state_error, table
from pyomo_grid._cli import main

TAP, STATUS = 8, 10
VALLEY = pg.read_case(EXAMPLES / "valley.raw")


def found(estimate):
    return {(row.branch, row.kind): row.estimated for row in estimate.model_errors.itertuples()}


def test_errors_of_each_kind_are_found_together_among_wrong_readings(case118, compiled):
    true = edited(case118, "branch", 37, STATUS, 0)
    wrong = edited(edited(case118, "branch", 140, STATUS, 0), "branch", 92, TAP, 0.99)
    wrong = edited(wrong, "branch", 162, slice(2, 4), 3 * case118.branch[162, 2:4])
    meters = pg.simulate(true, bad=0.01, seed=3)
    with pytest.warns(pg.InputWarning, match="try check_model"):
        assert len(pg.estimate(wrong, meters).bad) > 2 * meters.wrong.sum()
    estimate = pg.estimate(wrong, meters, check_model=True)
    expected = {(38, "status"): 0, (141, "status"): 1, (93, "tap"): 0.96}
    expected[163, "impedance"] = case118.branch[162, 3]
    assert found(estimate) == pytest.approx(expected, abs=0.005)
    right = pg.estimate(true, meters)
    assert estimate.bad == right.bad and state_error(estimate, right) < 0.005
    assert all(len(ids) >= 2 for ids in estimate.model_errors["readings"])
    assert state_error(pg.power_flow(estimate.estimated), estimate) < 1e-6


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from(["full", "sparse"]), st.sampled_from(["unit", "sign"]))
def test_wrong_meters_are_not_blamed_on_a_right_model(case118, seed, layout, fault):
    meters = pg.simulate(case118, layout, bad=0.01, seed=seed, faults={fault: 0.005})
    checked = pg.estimate(case118, meters, check_model=True)
    assert checked.model_errors.empty and checked.network is case118
    assert checked.objective == pg.estimate(case118, meters).objective


@pytest.mark.parametrize(
    "arguments", [{"solver": "highs"}, {"method": "wls", "remove_bad": True}, {"refit": True}]
)
@pytest.mark.parametrize("base", [1.0, 1e4])
def test_any_method_on_any_base_gets_the_corrected_network(case14, arguments, base):
    meters = pg.simulate(edited(case14, "branch", 3, STATUS, 0), seed=1)
    estimate = pg.estimate(rebased(case14, base), meters, check_model=True, **arguments)
    assert found(estimate) == {(4, "status"): 0} and not estimate.bad
    assert estimate.solver.startswith("least_squares")


@pytest.mark.parametrize("degrees", [-30, 30, 4])
def test_a_wrong_phase_shift_is_found(case118, degrees):
    meters = pg.simulate(case118, seed=1)
    estimate = pg.estimate(edited(case118, "branch", 50, 9, degrees), meters, check_model=True)
    assert found(estimate) == pytest.approx({(51, "shift"): 0}, abs=0.3) and not estimate.bad


def test_twin_circuits_without_meters_are_both_named(case14):
    net = case14.replace(branch=np.vstack([case14.branch, case14.branch[2]]))
    meters = pg.simulate(edited(net, "branch", 20, STATUS, 0), seed=1)
    meters = meters[~meters.to_frame()["branch"].isin([3, 21]).to_numpy()]
    (row,) = pg.estimate(net, meters, check_model=True).model_errors.itertuples()
    assert {f"status of branch {row.branch}", *row.alternatives} == {
        "status of branch 3",
        "status of branch 21",
    }


def test_a_stale_status_reading_is_overruled_in_its_scans(case14, tmp_path, capsys):
    status = table(("cb", "status", (7, ""), 0, 0))
    scans = [
        pd.concat([pg.simulate(case14, seed=k).to_frame(), status.assign(value=k % 2)]).assign(
            scan=k
        )
        for k in range(3)
    ]
    results = list(pg.estimate_many(case14, pd.concat(scans), check_model=True))
    assert [found(r) for r in results] == [{(7, "status"): 1}, {}, {(7, "status"): 1}]
    scans[0].to_csv(tmp_path / "scan.csv", index=False)
    with pytest.raises(SystemExit):
        main(["estimate", "case14", str(tmp_path / "scan.csv"), "--check-model", "--json"])
    (error,) = json.loads(capsys.readouterr().out)["model_errors"]
    assert (error["branch"], error["given"], error["estimated"]) == (7, 0, 1)


def test_a_dead_bus_comes_back_with_the_branch_that_feeds_it(case14):
    with pytest.warns(pg.InputWarning, match="dead"):
        wrong = edited(case14, "branch", 13, STATUS, 0)
        estimate = pg.estimate(wrong, pg.simulate(case14, seed=1), check_model=True)
    assert found(estimate) == {(14, "status"): 1} and estimate.buses["energized"].all()


@pytest.mark.parametrize("switch", ["RIDGE COUPLER", "RIDGE CB MILL"])
@pytest.mark.parametrize("closed", [0, 1])
def test_a_wrong_switch_is_named(switch, closed):
    status = pd.DataFrame({"type": ["status"], "equipment": switch, "value": closed, "sigma": 0})
    exact = by_equipment(pg.power_flow(VALLEY))
    true = pg.estimate(VALLEY, pd.concat([exact, status])).network
    readings = by_equipment(truth := pg.power_flow(true))
    readings = readings[~readings["equipment"].str.contains(" part |^switch")]
    stale = pd.concat([readings, status.assign(value=1 - closed)])
    estimate = pg.estimate(VALLEY, stale, check_model=True)
    (row,) = estimate.model_errors.itertuples()
    assert f"status of {switch}" in [f"status of {row.name}", *row.alternatives]
    assert row.estimated == closed and not estimate.bad
    assert estimate.losses_mw == pytest.approx(truth.losses_mw, abs=0.01)


@pytest.mark.parametrize("layout", ["full", "phasors"])
@pytest.mark.parametrize("method", ["wlav", "wls"])
def test_named_unknowns_come_out_exactly(layout, method, compiled):
    true = awkward()
    wrong = edited(edited(true, "branch", 3, TAP, 1.0), "branch", 1, slice(2, 4), [0.03, 0.2])
    meters = pg.simulate(true, layout, noise=0)
    estimate = pg.estimate(wrong, meters, method, unknowns={"tap": [4], "impedance": "7-9001-1"})
    assert estimate.converged and estimate.parameters["given"].tolist() == [0.03, 0.2, 1.0]
    assert estimate.parameters["estimated"].tolist() == pytest.approx([0.02, 0.12, 0.96], abs=1e-5)
    assert estimate.network.branch == pytest.approx(true.branch, abs=1e-5)


def test_the_deviation_of_a_tap_is_its_scatter(case14):
    runs = [
        pg.estimate(case14, pg.simulate(case14, seed=k), "wls", unknowns={"tap": 10}).parameters
        for k in range(40)
    ]
    runs = pd.concat(runs)
    assert runs["estimated"].std() == pytest.approx(runs["std"].mean(), rel=0.3)


@pytest.mark.parametrize("build", [pg.models.wlav, pg.models.wls])
def test_unknowns_in_the_models_agree_with_ipopt(case14, build):
    meters = pg.simulate(edited(case14, "branch", 9, TAP, 0.97), seed=2)
    ours, theirs = (build(case14, meters, unknowns={"tap": [10], "x": [3]}) for _ in range(2))
    assert optimum(ours) == pytest.approx(optimum(theirs, "cyipopt_direct"), rel=1e-5)
    assert pyo.value(ours.tap[10]) == pytest.approx(0.97, abs=0.01) and ours.tap[3].fixed


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["wlav", "wls"])
def test_an_unknown_that_nothing_sees_is_no_optimum(case14, method):
    meters = pg.simulate(case14, seed=1)
    estimate = pg.estimate(case14, meters[meters.ids != "m8"], method, unknowns={"tap": [14]})
    assert not estimate.converged and "the readings do not determine" in estimate.status


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"unknowns": {"tap": [21]}}, "no branch 21"),
        ({"unknowns": {"shift": [1]}}, "a key of unknowns"),
        ({"unknowns": [8]}, "mapping"),
        ({"unknowns": {"tap": [8]}, "solver": "highs"}, "nonlinear"),
        ({"check_model": True, "islands": True}, "cannot be combined"),
    ],
)
def test_what_cannot_be_done_is_refused(case14, arguments, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.estimate(case14, pg.simulate(case14), **arguments)
