"""The public feeders, against OpenDSS."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from random_feeders import OpenDss
from reference import FOLDER

import pyomo_grid as pg

pytestmark = pytest.mark.filterwarnings("error::pyomo_grid.InputWarning")
HEADS = {
    "13Bus/IEEE13Nodeckt.dss": "Line.650632",
    "37Bus/ieee37.dss": "Line.l35",
    "123Bus/IEEE123Master.dss": "Line.l115",
    "LVTestCase/Master.dss": "Line.line1",
    "8500-Node/Master.dss": "Line.ln5815900-1",
    "8500-Node/Master-unbal.dss": "Line.ln5815900-1",
}


@cache
def read(master):
    return pg.read_case(FOLDER / "feeders" / master)


def both(master):
    return read(master), OpenDss(FOLDER / "feeders" / master)


@pytest.mark.parametrize("master", HEADS)
def test_flow(master):
    net, theirs = both(master)
    assert theirs.error(pg.power_flow(net)) < 1e-6


@pytest.mark.parametrize("master", HEADS)
def test_exactly_the_wrong_voltmeters_are_flagged(master, slow):
    net, theirs = both(master)
    for seed in range(10 if slow else 2):
        random = np.random.default_rng(seed)
        table, wrong = theirs.scale_loads(random).readings(random, 0.02)
        for method in ("robust", "wlav"):
            found = pg.estimate(net, table, method)
            assert found.converged and sorted(found.bad) == wrong, (seed, method)
            assert theirs.error(found) < 0.005, (seed, method)


@pytest.mark.parametrize("master", HEADS)
def test_the_head_and_a_tenth_of_the_customers(master):
    (net, theirs), random = both(master), np.random.default_rng(1)
    table, _ = theirs.scale_loads(random).readings(random)
    table = pd.concat([table[table.index // 3 % 10 == 0], theirs.head(HEADS[master])])
    for method in ("robust", "wlav", "wls"):
        found = pg.estimate(net, table, method, pseudo=True)
        errors = (found.nodes["vm"] - theirs.voltages().abs()).abs()
        assert found.converged and not found.bad and (found.nodes["rests_on"] == "forecast").any()
        assert (errors[found.nodes["checked"]] < 0.005).all()


def test_a_day_names_the_customers_on_the_wrong_phase(slow):
    named = blamed = moved = 0
    for seed in range(20 if slow else 2):
        (net, theirs), random = both("LVTestCase/Master.dss"), np.random.default_rng(seed)
        loads, true = pg.power_flow(net).loads, {}
        for name in random.choice(loads.index, 3, replace=False):
            true[name] = (int(loads["phases"][name]) + random.integers(2)) % 3 + 1
            theirs.run(f"{name}.bus1={loads['bus'][name]}.{true[name]}")
        folder = FOLDER / "feeders/LVTestCase/Daily_1min_100profiles"
        shapes = [np.loadtxt(folder / f"load_profile_{name[9:]}.txt") for name in loads.index]
        live = None
        for powers in np.reshape(shapes, (len(loads), 96, 15)).mean(axis=2).T:
            edits = (f"edit {n} kw={kw} pf=.95" for n, kw in zip(loads.index, powers, strict=True))
            table, _ = theirs.run(*edits, "solve").readings(random)
            table.loc[table["type"] == "vm", "phase"] = loads["phases"].astype(int).to_numpy()
            live = live or pg.Estimator(net, table.drop(columns="value"), check_model=True)
            errors = live.update(table["value"].to_numpy()).model_errors
        found = dict(zip(errors["name"], errors["estimated"], strict=True))
        named += sum(found.get(name) == phase for name, phase in true.items())
        moved, blamed = moved + len(true), max(blamed, len(found.keys() - true.keys()))
    print(f"named {named} of {moved}, and blamed at most {blamed} other")
    assert named >= 0.9 * moved and blamed <= 1


def test_taps_of_the_large_feeder_are_found():
    (net, theirs), random = both("8500-Node/Master.dss"), np.random.default_rng(1)
    true = net.taps["tap"].iloc[[0, 3, 10]] + 0.00625 * np.array([5, -2, -3])
    theirs.run(*(f"{name}.wdg=2 tap={tap}" for name, tap in true.items()))
    table, wrong = theirs.scale_loads(random).readings(random, 0.02)
    found = pg.estimate(net, table, "robust", check_model=True)
    errors = found.model_errors.set_index("name")["estimated"]
    assert errors.to_dict() == pytest.approx(true.to_dict()) and sorted(found.bad) == wrong
