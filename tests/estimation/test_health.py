import numpy as np
import pytest

import pyomo_grid as pg


def test_each_kind_of_fault_is_named(case14):
    scans = []
    for k, level in enumerate(np.linspace(0.7, 1.3, 12)):
        bus = case14.bus.copy()
        bus[:, 2:4] *= level
        table = pg.simulate(case14.replace(bus=bus), seed=k).to_frame().set_index("id")
        sign, unit, frozen, offset, spike, silent = (
            table.index[(table["type"] == "p_flow") & (table["branch"] == row)][0]
            for row in (3, 7, 1, 13, 10, 17)
        )
        table.loc[[sign, unit], "value"] *= [-1, 1000]
        table.loc[frozen, "value"] = 100.0
        table.loc[[offset, spike], "value"] += [25, 47 * (k == 5) - 31 * (k == 8)]
        scans.append(table.drop([silent] * (k % 3 == 0)).reset_index())
    health = pg.meter_health(pg.estimate_many(case14, scans))
    found = health["fault"][health["fault"] != ""].to_dict()
    expected = {sign: "sign", unit: "unit", frozen: "frozen", offset: "offset", spike: "erratic"}
    assert found == expected
    assert health.loc[[unit, offset], "size"].tolist() == pytest.approx([1000, 25], abs=1)
    assert health.loc[silent, ["scans", "bad", "silent"]].tolist() == [8, 0, 4]
    assert health["bad"][[sign, spike]].tolist() == [12, 2]


def test_a_quiet_grid_has_no_frozen_meters(case14):
    health = pg.meter_health(pg.estimate_many(case14, [pg.simulate(case14, seed=1)] * 5))
    assert (health["fault"] == "").all() and (health["scans"] == 5).all()
    assert pg.meter_health([]).empty


def test_errors_beside_a_true_zero_are_no_wrong_unit(case14):
    scans = [pg.simulate(case14, seed=k).to_frame() for k in range(4)]
    at = ((scans[0]["type"] == "p_inj") & (scans[0]["bus"] == 7)).fillna(False)
    for table, error in zip(scans, (30, -45), strict=False):
        table.loc[at, "value"] += error
    health = pg.meter_health(pg.estimate_many(case14, scans))
    assert health["fault"][scans[0]["id"][at].item()] == "erratic"
