"""Edits of equipment that has several parts, against the tools whose formats have it."""

import copy

import numpy as np
import pytest

import pyomo_grid as pg

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def multivoltage():
    import pandapower.networks

    theirs = pandapower.networks.example_multivoltage()
    pandapower.create_ward(theirs, 33, 2.0, 1.0, 3.0, 4.0)
    pandapower.create_ward(theirs, 35, 1.0, 2.0, 4.0, 3.0, in_service=False)
    return theirs, pg.from_pandapower(theirs)[0]


def four_substations():
    from pypowsybl.network import create_four_substations_node_breaker_network

    return create_four_substations_node_breaker_network()


@pytest.mark.parametrize(
    ("edit", "cell"),
    [
        ({"open": ["xward 0"]}, ("xward", 0, "in_service", False)),
        ({"open": ["ward 0"]}, ("ward", 0, "in_service", False)),
        ({"close": ["ward 1"]}, ("ward", 1, "in_service", True)),
        ({"values": {"trafo3w 0": {"step": 2}}}, ("trafo3w", 0, "tap_pos", 2)),
        ({"values": {"sgen 0": {"p": -9}}}, ("sgen", 0, "p_mw", 9)),
    ],
)
def test_an_edit_is_pandapowers(multivoltage, edit, cell):
    import pandapower

    theirs, net = copy.deepcopy(multivoltage[0]), multivoltage[1].edit(**edit)
    theirs[cell[0]].loc[cell[1], cell[2]] = cell[3]
    pandapower.runpp(theirs, numba=False)
    vm = pg.power_flow(net).buses["vm"][theirs.bus.index]
    assert vm.to_numpy() == pytest.approx(theirs.res_bus["vm_pu"], abs=1e-8)
    readings = pg.simulate(net, noise=0).to_frame().query("type == 'p_inj'").set_index("bus")
    wards = [33, 34, 35]
    assert readings["value"][wards].to_numpy() == pytest.approx(
        -theirs.res_bus["p_mw"][wards], abs=1e-5
    )


def test_doubtful_edits_are_named(multivoltage):
    theirs, net = copy.deepcopy(multivoltage[0]), multivoltage[1]
    with pytest.warns(pg.InputWarning, match="is a plant, and now draws 9 MW; to give it, set -9"):
        net.edit(values={"sgen 0": {"p": 9}})
    with pytest.warns(pg.InputWarning, match="is 110 in kV"):
        net.edit(values={"gen 0": {"setpoint": 110}})
    with pytest.raises(pg.InputError, match="has no tap changer"):
        net.edit(values={"trafo 0": {"step": 1}})
    theirs.xward["in_service"] = False
    with pytest.raises(pg.InputError, match="without its source"):
        pg.from_pandapower(theirs)[0].edit(close=["xward 0"])


def test_a_file_without_ratings_says_so(multivoltage, tmp_path):
    import pandapower

    pandapower.to_json(multivoltage[0], str(tmp_path / "net.json"))
    with pytest.warns(pg.InputWarning, match="without max_loading_percent"):
        pg.read_case(tmp_path / "net.json")


@pytest.mark.parametrize(
    ("name", "breaker"),
    [(k, k) for k in ("S1VL2_VSC1_BREAKER", "S1VL2_LCC1_BREAKER", "S2VL1_VSC2_BREAKER")]
    + [("VSC1", "S1VL2_VSC1_BREAKER"), ("LCC1", "S1VL2_LCC1_BREAKER")],
)
def test_a_dc_link_stops_with_either_end(name, breaker):
    from pypowsybl import loadflow

    theirs = four_substations()
    net = pg.from_powsybl(theirs)
    other = net.edit(open=[name])
    theirs.update_switches(id=breaker, open=True)
    loadflow.run_ac(theirs)
    ours = pg.power_flow(other).loads["p"]
    for stations in (theirs.get_vsc_converter_stations(), theirs.get_lcc_converter_stations()):
        assert ours[stations.index].to_numpy() == pytest.approx(stations["p"].fillna(0), abs=1e-6)
    again = pg.power_flow(other.edit(close=[name])).loads["p"]
    assert again.to_numpy() == pytest.approx(pg.power_flow(net).loads["p"], abs=1e-6)


def test_a_dc_link_that_was_opened_stays_open():
    net = pg.from_powsybl(four_substations()).edit(open=["HVDC2", "S1VL2_LCC1_BREAKER"])
    flow = pg.power_flow(net.edit(close=["S1VL2_LCC1_BREAKER"]))
    assert not flow.loads["p"][["LCC1", "LCC2"]].any()


@pytest.mark.parametrize(
    "edit",
    [{"open": ["HVDC2"]}, {"values": {"HVDC1": {"p": 30}}}, {"values": {"HVDC2": {"p": -40}}}],
)
def test_cgmes_takes_a_dc_links_power(edit, tmp_path):
    data = four_substations().save_to_binary_buffer("CGMES").getvalue()
    (tmp_path / "net.zip").write_bytes(data)
    net = pg.read_case(tmp_path / "net.zip").edit(**edit)
    pg.write_case(net, tmp_path / "out.zip")
    ours, back = (pg.power_flow(n).loads["p"] for n in (net, pg.read_case(tmp_path / "out.zip")))
    assert back[ours.index].to_numpy() == pytest.approx(ours, abs=1e-3)


def test_a_plant_alone_with_a_dc_link_runs():
    theirs = four_substations()
    theirs.update_generators(id="GTH1", voltage_regulator_on=True)
    net = pg.from_powsybl(theirs)
    flow = pg.power_flow(net.edit(open=["LINE_S2S3"], values={"HVDC1": {"p": -50}}))
    assert flow.generators.set_index("id")["p"]["GTH1"] == pytest.approx(flow.loads["p"]["VSC2"])
    assert flow.loads["p"]["VSC2"] > 50


def test_a_boundary_line_takes_its_power():
    from pypowsybl.network import create_micro_grid_nl_network

    theirs = create_micro_grid_nl_network()
    name = theirs.get_boundary_lines().index[0]
    ours = pg.power_flow(pg.from_powsybl(theirs).edit(values={name: {"p": 33}}))
    theirs.update_boundary_lines(id=name, p0=33)
    right = pg.power_flow(pg.from_powsybl(theirs))
    assert ours.branches["p_from"].to_numpy() == pytest.approx(right.branches["p_from"], abs=1e-6)


def test_an_unsolved_export_keeps_its_loads(tmp_path):
    from pypowsybl.network import create_eurostag_tutorial_example1_network

    data = create_eurostag_tutorial_example1_network().save_to_binary_buffer("CGMES").getvalue()
    (tmp_path / "net.zip").write_bytes(data)
    net = pg.read_case(tmp_path / "net.zip")
    assert net.load_mw == 600 and net.gen[:, 1].tolist() == [607, 607]


def test_the_largest_float_in_raw_is_no_limit(tmp_path):
    from pypowsybl.network import create_ieee14

    create_ieee14().save(str(tmp_path / "net.raw"), "PSS/E")
    net = pg.read_case(tmp_path / "net.raw")
    assert net.gen[0, 3:5].tolist() == [np.inf, -np.inf]
    pg.write_case(net.edit(values={"gen 1-01": {"max_q": 70}}), tmp_path / "out.raw")
    assert pg.read_case(tmp_path / "out.raw").gen[0, 3:5].tolist() == [70, -np.inf]
