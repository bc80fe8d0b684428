import json
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import EXAMPLES, edited, optimum, state_error
from pyomo_grid._cli import main


def with_loads(net, factors):
    return edited(net, "bus", slice(None), slice(2, 4), net.bus[:, 2:4] * np.c_[factors])


def near(net, meters, buses):
    """The readings at these buses, and on their branches."""
    frame = meters.to_frame()
    rows = np.flatnonzero(np.isin(net.branch[:, :2], buses).any(axis=1)) + 1
    return (frame["bus"].isin(buses) | frame["branch"].isin(rows)).to_numpy()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["cigre", "oberrhein"])
@pytest.mark.parametrize("off", ["high", "low", "mixed"])
def test_feeders_with_substation_meters_only(name, off):
    from pandapower import networks

    theirs = networks.create_cigre_network_mv() if name == "cigre" else networks.mv_oberrhein()
    net, zeros = pg.from_pandapower(theirs)
    mixed = np.random.default_rng(1).choice([0.7, 1.3], len(net.bus))
    true = with_loads(net, {"high": 1.3, "low": 0.7, "mixed": mixed}[off] * np.ones(len(net.bus)))
    stations = theirs.trafo[["hv_bus", "lv_bus"]].to_numpy().ravel()
    meters = pg.simulate(true, seed=1, sigma={"vm": 0.002})
    meters = meters[near(net, meters, stations)] + zeros
    with pytest.raises(pg.UnobservableError):
        pg.estimate(net, meters)
    estimate = pg.estimate(net, meters, pseudo=True)
    assert estimate.converged and not estimate.bad
    assert (estimate.buses["vm"] - pg.power_flow(true).buses["vm"]).abs().max() < 0.01


@pytest.mark.parametrize("method", ["wlav", "wls"])
def test_a_forecast_does_not_move_what_is_metered(case118, method):
    dark = [103, 104, 105, 106, 107, 108, 109, 110, 111, 112]
    meters = pg.simulate(case118, bad=0.01 * (method == "wlav"), seed=1)
    meters = meters[~near(case118, meters, dark) & (meters.ids != "m336") & (meters.ids != "m218")]
    alone = pg.estimate(case118, meters, method, islands=True)
    off = with_loads(case118, np.where(np.isin(case118.bus_numbers, dark), 1.5, 1.0))
    filled = pg.estimate(off, meters, method, pseudo=True)
    assert filled.objective == pytest.approx(alone.objective, rel=1e-5) and filled.bad == alone.bad
    assert set(filled.buses.index[filled.buses["pseudo"]]) == {100, *dark}
    guesses = filled.measurements[filled.measurements["pseudo"]]
    assert len(guesses) == 2 * len(dark) and guesses["critical"].all()


def test_an_observable_scan_gets_none(case14):
    meters = pg.simulate(case14, seed=1)
    filled = pg.estimate(case14, meters, pseudo=True)
    assert not filled.buses["pseudo"].any()
    assert filled.objective == pg.estimate(case14, meters).objective


def test_one_meter_on_a_network_with_switches():
    net = pg.read_case(EXAMPLES / "valley.raw")
    one = pd.DataFrame({"type": ["v"], "equipment": "DAM 220", "value": 1.03, "sigma": 0.004})
    assert state_error(pg.estimate(net, one, pseudo=True), pg.power_flow(net)) < 1e-5


def test_a_series_fills_from_the_last_scan_on_any_executor(case14):
    true = with_loads(case14, np.where(case14.bus_numbers == 14, 3.0, 1.0))
    whole = pg.simulate(true, noise=0)
    scans = [whole, *[whole[~near(true, whole, [9, 10, 13, 14])]] * 17]
    assert state_error(pg.estimate(case14, scans[1], pseudo=True), pg.power_flow(true)) > 0.01
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            results = list(pg.estimate_many(case14, scans, executor, pseudo=True))
            assert max(state_error(r, pg.power_flow(true)) for r in results) < 1e-5
            assert results[-1].buses["pseudo"][14] and not results[0].buses["pseudo"].any()


# From Xu and Abur, "Observability analysis and measurement placement for systems with PMUs", and
# Aminifar and others, "Contingency-constrained PMU placement in power networks".
@pytest.mark.parametrize(
    ("name", "counts"),
    [("case14", [4, 3]), ("case_ieee30", [10, 7]), ("case57", [17, 11]), ("case118", [32, 28])],
)
def test_the_published_numbers_of_phasor_units(name, counts):
    net = pg.read_case(name)
    models = (pg.models.phasor_placement(net, zero_injection=zero) for zero in (False, True))
    assert [round(optimum(model, "highs")) for model in models] == counts


def units_at(net, buses):
    rows = [(kind, bus, None, None) for bus in buses for kind in ("vm", "va")]
    for end, side in enumerate(("from", "to")):
        branches = np.flatnonzero(np.isin(net.branch[:, end], buses)) + 1
        rows += [(kind, None, row, side) for row in branches for kind in ("i_flow", "ia_flow")]
    frame = pd.DataFrame(rows, columns=["type", "bus", "branch", "side"])
    return pg.read_measurements(frame.assign(value=1.0, sigma=0.01), net)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([0.15, 0.3, 0.45]))
def test_the_placement_suffices_and_no_smaller_one_does(case14, seed, share):
    net = edited(case14, "bus", slice(None), 9, 110)
    meters = pg.simulate(net)
    meters = meters[np.random.default_rng(seed).random(len(meters)) < share]

    def suffices(buses):
        both = meters + units_at(net, buses) if buses else meters
        return pg.observability(net, both).observable

    optimum(model := pg.models.phasor_placement(net, meters), "highs")
    chosen = [bus for bus in model.buses if model.place[bus].value > 0.5]
    assert suffices(chosen)
    if 0 < len(chosen) < 3:
        assert not any(map(suffices, combinations(range(1, 15), len(chosen) - 1)))


def test_observe_offers_the_placement(case14, tmp_path, capsys):
    pg.write_measurements(pg.simulate(case14)[:1], tmp_path / "few.csv")
    with pytest.raises(SystemExit):
        main(["observe", "case14", str(tmp_path / "few.csv"), "--phasors", "--json"])
    assert len(json.loads(capsys.readouterr().out)["phasor_units"]) == 4
