"""Which flows the readings vouch for."""

import numpy as np
import pandas as pd
import pytest

import pyomo_grid as pg
from helpers import edited, spoiled

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_grid.InputWarning")


def flows(estimate):
    return estimate._state.flows[: len(estimate.network.branch)]


@pytest.mark.parametrize("seed", range(3))
def test_checked_is_what_one_error_at_a_time_shows(case30, compiled, seed):
    meters = pg.simulate(case30, "sparse", noise=0, seed=seed, sigma={"p_flow": 1.5, "p_inj": 1.5})
    base = pg.estimate(case30, meters, "wls")
    allowed, worst = 10 + 0.05 * np.abs(flows(base)), 0.0
    for row, sigma in enumerate(meters.sigma):
        moved = pg.estimate(case30, spoiled(meters, row, meters.value[row] + 0.1 * sigma), "wls")
        # The objective is the square of the normalised residual, which reaches the bar of 6 at:
        times = min(6 / np.sqrt(max(moved.objective, 1e-12)), 1e4 / sigma)
        worst = np.maximum(worst, times * np.abs(flows(moved) - flows(base)) / allowed)
    checked = base.branches["checked"].to_numpy()
    assert checked[worst < 0.7].all() and not checked[worst > 1.4].any()
    assert 0 < checked.sum() < len(checked)
    ends = base.branches.loc[~checked, ["from_bus", "to_bus"]].to_numpy().ravel()
    assert not base.buses["checked"][ends].any()


@pytest.mark.parametrize("method", ["robust", "wlav", "wls"])
def test_the_suggested_meters_mend_it(case118, method):
    meters = pg.simulate(case118, "sparse", seed=2)
    thin = pg.estimate(case118, meters, method)
    assert (
        thin.summary()["unchecked_branches"]
        == thin.branches.index[~thin.branches["checked"]].tolist()
        != []
    )
    more = pg.read_measurements(
        thin.suggested.assign(id=lambda t: "new" + t.index.astype(str), value=0, sigma=0.8), case118
    )
    mended = pg.estimate(case118, pg.simulate(case118, meters + more, seed=2), method)
    assert mended.branches["checked"][~thin.branches["checked"]].all()


def test_a_lone_voltmeter_checks_no_voltage(case14):
    frame = pg.simulate(case14, seed=1).to_frame()
    found = pg.estimate(case14, frame[(frame["type"] != "vm") | (frame["id"] == "m1")])
    assert (found.buses["rests_on"] == "one reading").all()
    assert pg.estimate(case14, frame).buses["checked"].all()


def test_it_is_worked_out_only_when_read(case14):
    found = pg.estimate(case14, pg.simulate(case14, seed=1))
    assert found.bad == [] and found.losses_mw > 0 and "verdict" not in vars(found._reliability)


def test_variances_stay_right_beside_very_short_lines(monkeypatch):
    net, found = pg.read_case("case2383wp"), []
    meters = pg.simulate(net, "sparse", seed=1)
    for path in ("never", "always"):
        monkeypatch.setenv("PYOMO_GRID_KERNELS", path)
        found.append(
            pg.estimate(net, meters, "wls", uncertainty=True).measurements["normalized_residual"]
        )
    assert found[1].to_numpy() == pytest.approx(found[0].to_numpy(), abs=0.05)


def dead_meters(true, row, seed, injections):
    """Flows everywhere, which read 0 on one branch, and injections at these buses."""
    frame = pg.simulate(true, seed=seed).to_frame().fillna({"branch": 0, "bus": 0})
    frame = frame[
        (frame["bus"].isin([0, *injections]) | (frame["type"] == "vm")) & (frame["branch"] != row)
    ]
    zeros = {
        "id": ["P", "Q"],
        "type": ["p_flow", "q_flow"],
        "branch": row,
        "side": "from",
        "value": 0.0,
    }
    return pd.concat([frame.replace({"bus": {0: None}}), pd.DataFrame(zeros | {"sigma": 0.8})])


@pytest.mark.parametrize("row", [5, 38, 51, 104, 141])
def test_an_open_line_is_told_from_its_dead_meters(case118, row):
    buses = [*case118.bus_numbers[::2], case118.branch[row - 1, 0]]
    opened = edited(case118, "branch", row - 1, 10, 0)
    found = pg.estimate(case118, dead_meters(opened, row, row, buses), check_model=True)
    assert found.model_errors["branch"].tolist() == [row] and not found.bad
    found = pg.estimate(case118, dead_meters(case118, row, row, buses), check_model=True)
    assert found.model_errors.empty and "P" in found.bad
