"""Public RAW, CGMES, XIIDM, UCTE and CDF files, against their stored states."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import random_grids
from reference import FOLDER, rows

import pyomo_grid as pg
from helpers import by_equipment, state_error

pytestmark = pytest.mark.filterwarnings("ignore")
FILES = rows("formats/expected.csv")
SOLVED = [row for row in FILES if row["solved"] == "yes"]


def each(chosen):
    return pytest.mark.parametrize("row", chosen, ids=lambda row: row["file"])


@cache
def case(name):
    return pg.read_case(FOLDER / "formats" / name)


@each(FILES)
def test_counts_and_load(row):
    net = case(row["file"])
    buses = net.equipment.buses
    own = ~buses["internal"] & ~buses["id"].str.endswith(" boundary")
    if row["format"] != "RAW":
        own &= ~buses["id"].str.contains(" part | open end")
    assert own.sum() == int(row["buses"])
    if row["load_mw"]:
        assert net.load_mw == pytest.approx(float(row["load_mw"]), abs=1e-3)
    if row["losses_mw"]:
        assert pg.power_flow(net).losses_mw == pytest.approx(
            float(row["losses_mw"]), rel=5e-3, abs=1e-4
        )


@each(SOLVED)
def test_the_flow_gives_the_stored_state(row):
    net = case(row["file"])
    buses = pg.power_flow(net).buses
    off = (buses[["vm", "va"]] - net.bus[:, 7:9]).abs().max()
    assert off["vm"] <= 1e-3 and off["va"] <= 0.1
    real = (
        buses["energized"].to_numpy()
        & ~net.equipment.buses["id"].str.endswith(("star", "boundary")).to_numpy()
    )
    stored = net.bus[real, 7]
    assert (stored.min(), stored.max()) == pytest.approx(
        (float(row["vmin_pu"]), float(row["vmax_pu"])), abs=2e-5
    )


@each(SOLVED)
def test_readings_by_equipment(row, tmp_path):
    net = case(row["file"])
    flow = pg.power_flow(net)
    table = by_equipment(flow)
    exact = pg.estimate(net, table)
    assert (exact.status, exact.bad) == ("optimal", [])
    assert state_error(exact, flow) < 1e-6
    assert exact.measurements["residual"].abs().max() < 1e-2

    noisy = pg.simulate(net, pg.read_measurements(table, net), bad=0.02, seed=1)
    found = pg.estimate(net, noisy)
    wrong = found.measurements.loc[noisy.ids[noisy.wrong]]
    wrong = wrong[~wrong["critical"]]
    assert (wrong["bad"] | (wrong["group"] > 0)).sum() >= np.floor(0.8 * len(wrong))
    assert (wrong[["substation", "equipment"]] != "").all(axis=None)
    assert state_error(pg.power_flow(found.estimated), found) < 1e-6

    if suffix := {"RAW": "raw", "CGMES": "zip"}.get(row["format"]):
        pg.write_case(found.estimated, path := tmp_path / f"solved.{suffix}")
        back = pg.read_case(path)
        own = (
            found.buses["energized"].to_numpy()
            & ~found.buses["id"].str.endswith(("star", "boundary")).to_numpy()
        )
        assert back.bus[own, 7:9] == pytest.approx(
            found.buses[["vm", "va"]].to_numpy()[own], abs=1e-6
        )
        if suffix == "raw":
            assert state_error(pg.power_flow(back), found) < 1e-4


@pytest.mark.parametrize("name", ["v33_kundur_cz2.raw", "v33_ieee14_isolated.raw"])
def test_pypowsybl_reads_a_written_raw_file(name, tmp_path):
    from pypowsybl.network import load

    net = case(f"raw/{name}")
    found = pg.estimate(net, pg.simulate(net, seed=1))
    pg.write_case(found.estimated, tmp_path / "solved.raw")
    theirs = load(str(tmp_path / "solved.raw")).get_bus_breaker_view_buses()
    angles = pd.Series(theirs["v_angle"].to_numpy(), theirs.index.str[1:].astype(int)).dropna()
    angles = angles[found.buses["energized"][angles.index]]
    assert angles.to_numpy() == pytest.approx(found.buses["va"][angles.index], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        # Its stored state has a generator beyond its reactive limit.
        ("v32_wecc240_zip_remote.raw", {"controls": True}),
        # Its stored state has the tap changer and the shunt outside their bands.
        ("v33_remote_control.raw", {"controls": ["generators"], "q_limits": True}),
        ("v32_texas2000.raw.gz", {"controls": True, "q_limits": True}),
        ("v35_substations_vsc_3w.raw", {"controls": True, "q_limits": True}),
    ],
)
def test_the_setpoints_give_the_stored_voltages(name, arguments):
    net = case(f"raw/{name}")
    bus, gen, table = net.bus.copy(), net.gen.copy(), net.equipment.generators
    gen[: len(table), 5] -= 0.01 * (table["regulated_bus"] > 0)
    flow = pg.power_flow(net.replace(gen=gen), **arguments)
    assert np.nanmax(np.abs(flow.buses["vm"] - bus[:, 7])) < 1e-4


@pytest.mark.parametrize(
    ("name", "buses", "load_mw"),
    [
        ("v23_ieee14.raw", 14, 259.0),
        ("v23_ieee145.raw", 145, None),
        ("ieee14_all_records.rawx", 14, 259.0),
        ("ieee14_node_breaker.rawx", 14, 259.0),
    ],
)
def test_the_oldest_and_the_newest_layout(name, buses, load_mw):
    net = case(f"more/{name}")
    if load_mw is None:
        lines = (FOLDER / "formats/more" / name).read_text().splitlines()[3 : 3 + buses]
        load_mw = sum(float(line.split(",")[2]) for line in lines)
    assert (len(net.bus), net.load_mw) == (buses, pytest.approx(load_mw))
    if "all_records" in name:
        twin = case("raw/v35_all_records.raw")
        assert all(
            np.array_equal(getattr(net, k), getattr(twin, k)) for k in ("bus", "gen", "branch")
        )
        # Its made-up DC line sends 280 MW between two weak buses, which take under 200 MW.
        # OpenLoadFlow finds no solution either.
        net = net.edit(open=["WATL P1"])
    assert pg.power_flow(net).converged


@pytest.mark.parametrize("seed", range(200))
@pytest.mark.parametrize("tool", ["pandapower", "openloadflow"])
def test_random_networks_agree_with(tool, seed, slow):
    if seed >= 40 and not slow:
        pytest.skip("needs --slow")
    getattr(random_grids, f"assert_agrees_with_{tool}")(seed)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("suffix", [".m", ".raw", ".zip"])
def test_random_edits_survive_a_file(suffix, seed, tmp_path):
    random_grids.assert_survives(suffix, seed, tmp_path)
