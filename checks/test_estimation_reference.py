import numpy as np
import pandas as pd
import pytest
from reference import FOLDER, rows

import pyomo_grid as pg
from pyomo_grid.solvers._plugins.extract import Extraction
from pyomo_grid.solvers._plugins.highs import to_highs
from pyomo_grid.solvers.compiling import SWITCH

DATA = FOLDER / "estimation"


@pytest.mark.parametrize("kernels", ["never", "always"])
@pytest.mark.parametrize("row", rows("estimation/expected.csv"), ids=lambda row: row["file"])
def test_optima_and_flags(row, kernels, monkeypatch):
    monkeypatch.setenv(SWITCH, kernels)
    net = pg.read_case(row["case"])
    meters = pg.read_measurements(DATA / row["file"], net)
    estimate = pg.estimate(net, meters)
    assert estimate.converged
    assert estimate.objective == pytest.approx(float(row["wlav"]), rel=1e-5)
    assert estimate.factorizations <= 35
    wrong = set((DATA / f"{row['file'].split('.')[0]}.bad.txt").read_text().split())
    assert len(wrong & set(estimate.bad)) >= int(row["caught"])
    assert len(set(estimate.bad) - wrong) <= int(row["false"]) + 2
    wls = pg.estimate(net, meters, "wls")
    assert wls.converged
    assert wls.objective == pytest.approx(float(row["wls"]), rel=1e-6)
    for solver, largest in (("highs", 300), ("affine_scaling", 1354), ("log_barrier", 1354)):
        if len(net.bus) <= largest and kernels == "never":
            other = pg.estimate(net, meters, solver=solver)
            assert other.converged
            assert other.objective == pytest.approx(float(row["wlav"]), rel=1e-4)


@pytest.mark.parametrize("name", ["case118", "case300", "case1354pegase"])
def test_fresh_seeds(name, slow):
    net = pg.read_case(name)
    for seed in range(100, 120 if slow else 105):
        meters = pg.simulate(net, bad=0.02, seed=seed)
        estimate = pg.estimate(net, meters)
        assert estimate.converged
        assert estimate.factorizations <= 35
        highs = to_highs(Extraction(pg.models.wlav_lp(net, meters, at=estimate)).problem)
        highs.setOptionValue("solver", "ipx")
        highs.run()
        assert -highs.getObjectiveValue() == pytest.approx(estimate.objective, rel=1e-5)


def test_table_3():
    net = pg.read_case("case14")
    published = pd.read_csv(DATA / "case14_table3.leverage.csv", index_col=0)
    meters = pg.read_measurements(DATA / "case14_table3.csv", net)
    plain, scaled = (
        pg.leverage(net, meters, scaling=s).loc[published.index] for s in (None, "normalize")
    )
    assert plain["leverage"].to_numpy() == pytest.approx(published["leverage"], abs=0.01)
    assert scaled["leverage"].to_numpy() == pytest.approx(published["leverage_scaled"], abs=0.01)
    assert plain.index[plain["suspect"]].tolist() == ["q7", "q24", "q26", "q28"]


def test_scalings():
    found = [
        pg.estimate(DATA / "short_line.m", DATA / "short_line.csv", scaling=s).bad
        for s in (None, "normalize", "leverage")
    ]
    assert found == [[], ["m8"], ["m8"]]
    truth, errors = pd.read_csv(DATA / "case1354pegase.state.csv", index_col=0), []
    for scaling in (None, "leverage"):
        buses = pg.estimate("case1354pegase", DATA / "case1354pegase.csv", scaling=scaling).buses
        errors.append(np.sqrt(((buses[["vm", "va"]] - truth) ** 2).mean()))
    assert (errors[1] <= 1.25 * errors[0]).all()


@pytest.mark.parametrize("row", rows("estimation/expected.csv"), ids=lambda row: row["file"])
def test_l1_simplex_beside_highs(row, slow):
    net = pg.read_case(row["case"])
    if len(net.bus) > (2869 if slow else 300):
        pytest.skip("a simplex takes minutes here")
    model = pg.models.wlav_lp(net, pg.read_measurements(DATA / row["file"], net), form="primal")
    table = pg.compare(model, ["barrodale_roberts", "highs_primal"])
    print(table)
    assert (table["status"] == "optimal").all() and table["gap"].max() < 1e-8
    assert table["iterations"].idxmin() == "barrodale_roberts"
