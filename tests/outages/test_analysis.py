import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import pyomo_grid as pg
from helpers import EXAMPLES, awkward, bus, case, edited, gen, line, pypower_flow, rebased
from pyomo_grid._cli import main

FIGURES = ["max_loading", "min_vm", "max_vm"]


def rated(net, mva):
    return edited(net, "branch", slice(None), 5, mva)


def figures(flow):
    return [flow.branches["loading"].max(), flow.buses["vm"].min(), flow.buses["vm"].max()]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["case_ieee30", "awkward", "valley"])
def test_each_outage_is_its_own_power_flow(name, compiled):
    net = {"awkward": awkward, "valley": lambda: pg.read_case(EXAMPLES / "valley.raw")}.get(
        name, lambda: rebased(pg.read_case(name), 7.0)
    )()
    study = pg.contingency_analysis(net := rated(net, 60), "all", "all")
    compared = 0
    for row in study.outages.query("converged and lost_mw == 0").itertuples():
        where = ("branch", row.row - 1, 10) if row.kind == "branch" else ("gen", row.row - 1, 7)
        flow = pg.power_flow(edited(net, *where, 0))
        if len(flow.network._grid.reference) > 1:
            continue
        assert [getattr(row, k) for k in FIGURES] == pytest.approx(figures(flow), abs=1e-7)
        mine = study.violations.query("kind == @row.kind and row == @row.row and limit == 'rating'")
        assert set(mine["element"]) == set(flow.branches.query("loading > 1").index)
        compared += 1
    assert compared >= len(study.outages) - 2
    assert study.violations["severity"].round(9).is_monotonic_decreasing


def test_an_outage_agrees_with_pypower(case118):
    (row,) = pg.contingency_analysis(rated(case118, 200), [8]).outages.itertuples()
    theirs = pypower_flow(edited(case118, "branch", 7, 10, 0))
    sizes = np.hypot(theirs["branch"][:, [13, 15]], theirs["branch"][:, [14, 16]])
    assert (row.max_loading, row.min_vm) == pytest.approx(
        (sizes.max() / 200, theirs["bus"][:, 7].min())
    )


@pytest.mark.filterwarnings("ignore")
def test_what_is_cut_off_is_lost_and_what_has_no_flow_says_so():
    buses = [bus(1, 3), bus(2, 2, 10), bus(3, 1, 150), bus(4, 1, 20, 5), bus(5, 2, 7), bus(6)]
    lines = [line(1, 2), line(2, 3), line(2, 3, x=0.9), line(3, 4), line(4, 5), line(2, 6)]
    net = case(buses, [gen(1), gen(2, 50), gen(5, 5)], lines)
    table = pg.contingency_analysis(net).outages.set_index("row")
    assert table["lost_mw"].tolist() == [0, 0, 0, 27, 7, 0]
    assert table["converged"].tolist() == [True, False, True, True, True, True]
    rest = pg.power_flow(edited(net, "bus", [3, 4], 1, 4))
    assert table.loc[4, "min_vm"] == pytest.approx(rest.buses["vm"].min())
    assert table.loc[2, FIGURES].isna().all()


def test_the_emergency_rating_and_an_estimate(case14):
    net = edited(rated(case14, 100), "branch", 0, 6, 400)
    estimate = pg.estimate(net, pg.simulate(net, noise=0))
    usual, emergency = (pg.contingency_analysis(estimate, [2], rating=r) for r in "AB")
    overloads = usual.violations.query("limit == 'rating'")
    assert overloads["element"].iloc[0] == 1 and overloads["in_base"].iloc[0]
    assert 1 not in emergency.violations.query("limit == 'rating'")["element"].tolist()
    assert usual.outages["max_loading"][0] == pytest.approx(
        pg.contingency_analysis(net, [2]).outages["max_loading"][0]
    )


def test_processes_give_the_same_tables(case118):
    net = rated(case118, 150)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        theirs = pg.contingency_analysis(net, "all", "all", pool)
    for name, table in pg.contingency_analysis(net, "all", "all").tables().items():
        pd.testing.assert_frame_equal(table, getattr(theirs, name))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"branches": [21]}, "no branch 21"),
        ({"generators": "some"}, "'all'"),
        ({"rating": "D"}, "rating"),
    ],
)
def test_bad_arguments(case14, arguments, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.contingency_analysis(case14, **arguments)


def test_the_command_takes_names(tmp_path, capsys):
    options = ["--branches", "RIDGE-MILL,2", "--out", str(tmp_path), "--json"]
    with pytest.raises(SystemExit) as ended:
        main(["outages", str(EXAMPLES / "valley.raw"), *options])
    assert ended.value.code == 0 and json.loads(capsys.readouterr().out)["outages"] == 2
    assert pd.read_csv(tmp_path / "outages.csv")["name"].tolist() == ["DAM-RIDGE 2", "RIDGE-MILL"]
