"""Wild readings on thin metering, at sizes that take too long for the project's own tests."""

import json

import numpy as np
import pandas as pd
import pytest

import pyomo_grid as pg
from helpers import edited, spoiled
from pyomo_grid._cli import main

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("layout", ["sparse", "flows"])
@pytest.mark.parametrize("name", ["case14", "case_ieee30", "case118", "case1354pegase"])
def test_no_checked_power_reading_wrecks_an_estimate(name, layout, slow):
    net = pg.read_case(name)
    meters, truth = pg.simulate(net, layout, seed=0), pg.power_flow(net).buses[["vm", "va"]]
    critical = np.isin(meters.ids, pg.observability(net, meters).critical)
    rows = np.flatnonzero(~critical & meters.to_frame()["type"].str.match("[pq]_"))
    most = (200 if slow else 15) if len(net.bus) > 1000 else len(rows) if slow else 60
    rows = np.random.default_rng(0).choice(rows, min(most, len(rows)), replace=False)
    for row in rows:
        for value in (1000 * meters.value[row], 999999):
            found = pg.estimate(net, spoiled(meters, row, value))
            error = (found.buses[["vm", "va"]] - truth).abs().max()
            assert found.converged, (meters.ids[row], value)
            assert error["vm"] <= 0.1 and error["va"] <= 10, (meters.ids[row], value)


@pytest.mark.parametrize("layout", ["full", "sparse"])
def test_a_day_of_mixed_faults_from_the_command_line(layout, tmp_path, capsys, slow):
    net = pg.read_case("case2869pegase")
    meters, scans = pg.simulate(net, layout, seed=0), {}
    faults = dict.fromkeys(["unit", "sign", "frozen", "stuck", "both_ends"], 0.001)
    for hour in range(24 if slow else 4):
        level = 1 + 0.02 * np.sin(hour / 4)
        now = edited(net, "bus", slice(None), [2, 3], level * net.bus[:, 2:4])
        now = edited(now, "gen", slice(None), 1, level * net.gen[:, 1])
        chosen = faults if hour % 4 else None
        scans[f"{hour:02}:00"] = pg.simulate(now, meters, bad=0.005, seed=hour, faults=chosen)
    day = pd.concat(scan.to_frame().assign(time=time) for time, scan in scans.items())
    day.to_csv(tmp_path / "day.csv", index=False)
    with pytest.raises(SystemExit):
        main(["estimate", "case2869pegase", str(tmp_path / "day.csv"), "--json"])
    rows = json.loads(capsys.readouterr().out)["scans"]
    assert [row["scan"] for row in rows] == list(scans)
    for row in rows:
        alone = pg.estimate(net, scans[row["scan"]])
        assert row["status"] == alone.status
        assert row["status"].split(":")[0] in ("optimal", "doubtful")
        assert row["objective"] == pytest.approx(alone.objective, rel=1e-5)
