import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import EXAMPLES, edited, rebased, state_error

VALLEY = (EXAMPLES / "valley.raw").read_text()


def valley(tmp_path, *changes):
    text = VALLEY
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "case.raw").write_text(text)
    return pg.read_case(tmp_path / "case.raw")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["case_ieee30", "case39", "case118"])
def test_reactive_limits_agree_with_pandapower(name):
    import pandapower
    from pandapower import networks

    theirs = getattr(networks, name)()
    flow = pg.power_flow(pg.from_pandapower(theirs)[0], q_limits=True)
    pandapower.runpp(theirs, enforce_q_lims=True, numba=False)
    assert flow.generators["at_limit"].any()
    assert (flow.buses["vm"] - theirs.res_bus["vm_pu"]).abs().max() < 1e-6


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([1.0, 100.0, 1e4]))
def test_a_generator_holds_its_voltage_or_is_at_the_limit_that_prevents_it(case118, seed, base):
    random = np.random.default_rng(seed)
    net = edited(case118, "gen", slice(None), 5, case118.gen[:, 5] + random.normal(0, 0.02, 54))
    flow = pg.power_flow(rebased(net, base), q_limits=True)
    table, gen = flow.generators[net.gen[:, 0] != 69], net.gen[net.gen[:, 0] != 69]
    short = gen[:, 5] - flow.buses["vm"][table["bus"]].to_numpy()
    at_top, at_bottom = (np.isclose(table["q"], gen[:, k], atol=1e-4) for k in (3, 4))
    assert flow.converged and (table["q"].between(gen[:, 4] - 1e-4, gen[:, 3] + 1e-4)).all()
    assert ((short < 1e-6) | at_top).all() and ((short > -1e-6) | at_bottom).all()
    assert (table["at_limit"] == (at_top | at_bottom)).all()


def test_two_plants_share_a_remote_bus(tmp_path):
    second = "106,'1',5.0,0.0,50.0,-50.0,1.0,105,0,60.0,0,1,0,0,1,1,25,55.0,0.0\n0 / END OF GEN"
    net = valley(
        tmp_path,
        ("25.0,-15.0,1.02,0,", "25.0,-15.0,1.0,105,"),
        ("'QUARRY 110',110.0,1", "'QUARRY 110',110.0,2"),
        ("0 / END OF GEN", second),
    )
    flow = pg.power_flow(net, controls=["generators"])
    assert flow.buses["vm"][105] == pytest.approx(1.0, abs=1e-8)
    assert flow.generators["q"][2] == pytest.approx(4 * flow.generators["q"][3])
    tight = edited(net, "gen", 1, 3, flow.generators["q"][2] - 5)
    limited = pg.power_flow(tight, controls=["generators"], q_limits=True)
    assert limited.generators["at_limit"].tolist() == [False, True, False]
    assert limited.buses["vm"][105] == pytest.approx(1.0, abs=1e-8)


def test_taps_and_shunts_step_into_their_bands(tmp_path):
    net = valley(
        tmp_path,
        ("105,'1',1,1,1,45.0,12.0", "105,'1',1,1,1,45.0,16.0"),
        ("1.03,1.01,17", "1.04,1.02,17"),
    )
    plain, flow = pg.power_flow(net), pg.power_flow(net, controls=True)
    assert plain.buses["vm"][103] < 1.02 and plain.buses["vm"][105] < 1.0
    assert 1.02 <= flow.buses["vm"][103] <= 1.04 and 1.0 <= flow.buses["vm"][105] <= 1.03
    assert flow.branches["tap"][7] in net.equipment.tap_steps["ratio"].tolist()
    assert flow.buses["shunt"][105] in (0, 5, 10, 15, 20)
    assert state_error(pg.power_flow(flow.network), flow) < 1e-8
    assert pg.power_flow(net, controls=["shunts"]).branches["tap"][7] == 1
    with pytest.raises(pg.InputError, match="each of controls"):
        pg.power_flow(net, controls=["phase"])


def test_limits_that_leave_no_solution_are_named(case14):
    net = edited(edited(case14, "gen", slice(1, None), 3, 0), "gen", slice(1, None), 4, -1)
    flow = pg.power_flow(
        edited(net, "bus", slice(None), slice(2, 4), net.bus[:, 2:4] * 2), q_limits=True
    )
    assert not flow.converged and "reactive limits" in flow.status
