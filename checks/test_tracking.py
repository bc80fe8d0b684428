"""Days of thin, faulty telemetry from an independent simulator, beside a prototype tracker."""

import sys

import numpy as np
import pytest
from reference import FOLDER

import pyomo_grid as pg
from helpers import benchmark

pytestmark = pytest.mark.filterwarnings("ignore")
QUICK = ["case1354pegase", "case1888rte", "case_ACTIVSg500", "case2383wp"]
CASES = [*QUICK, "case2869pegase", "case1951rte", "case2848rte", "case2746wop"]
CASES += ["case_ACTIVSg200", "case_ACTIVSg2000"]


@pytest.fixture(scope="module")
def tools(tmp_path_factory):
    """They have a module `reference` of their own, and compile kernels that must go elsewhere."""
    import numba

    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FOLDER / "tools")
        patch.delitem(sys.modules, "reference")
        patch.setattr(sys, "dont_write_bytecode", True)
        patch.setattr(numba.config, "CACHE_DIR", str(tmp_path_factory.mktemp("kernels")))
        import telemetry
        import tracking
    return telemetry, tracking


def voltages(estimate):
    buses = estimate.buses.fillna(0)
    return (buses["vm"] * np.exp(1j * np.radians(buses["va"]))).to_numpy()


def test_days_beside_the_prototype(tools, slow):
    telemetry, tracking = tools
    ours, theirs, checked = np.zeros(3), np.zeros(3), np.zeros(3)
    for case in CASES if slow else QUICK:
        net, grid = pg.read_case(case), telemetry.Grid.load(case)
        for seed in range(3 if slow else 1):
            scans = list(telemetry.day(case, seed, 24, onset=0.8, trips=(8, 16)))
            live = pg.Estimator(net, scans[0].readings.drop(columns="value"))
            prototype = tracking.Tracker(grid, scans[0].readings)
            for scan in scans:
                found = live.update(values := scan.readings["value"].to_numpy())
                assert found.converged, (case, seed, found.status)
                mine = voltages(found), scan.readings["id"].isin(found.bad).to_numpy()
                for total, (state, bad) in ((theirs, prototype.update(values)), (ours, mine)):
                    wrong = telemetry.wrong_flows(grid, state, scan.voltage)
                    caught, blamed = bad & (np.abs(scan.error) > 10), bad & (scan.fault == "")
                    total += wrong.sum(), caught.sum(), blamed.sum()
                is_checked = found.branches["checked"].to_numpy()
                checked += (is_checked & wrong).sum(), is_checked.sum(), len(wrong)
    print(
        "wrong, caught, blamed:",
        ours,
        "beside",
        theirs,
        "; wrong and checked, checked, all:",
        checked,
    )
    assert ours[0] <= theirs[0] and ours[1] >= theirs[1] and ours[2] <= theirs[2]
    assert 5 * checked[0] <= ours[0] and checked[1] >= 0.75 * checked[2]


@pytest.mark.parametrize("case", CASES)
def test_a_scan_from_nothing(tools, case, slow):
    net = pg.read_case(case)
    for seed in range(3 if slow else 1):
        (scan,) = tools[0].day(case, seed)
        for method, most in (("robust", 25), ("wlav", 40)):
            found = pg.estimate(net, scan.readings, method)
            assert found.converged and found.factorizations <= most, (seed, method)


def test_a_large_load_that_drops_beside_a_plant_blames_no_meter():
    """Annealing from the last estimate rejects three sound readings here, and ends at 1.39 pu."""
    net = pg.read_case("case2869pegase")
    scans = list(benchmark("telemetry").day(net, 3))[:17]
    live = pg.Estimator(net, scans[0].readings)
    for scan in scans:
        found = live.update(scan.readings.value)
    assert found.converged and set(found.bad) <= set(scan.readings.ids[scan.readings.wrong])
