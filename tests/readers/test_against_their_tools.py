"""Random networks and edits against pandapower and OpenLoadFlow, and through files."""

import re
import warnings

import numpy as np
import pytest
import random_grids as grids

import pyomo_grid as pg
from helpers import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("seed", range(2))
def test_pandapower(seed):
    grids.assert_agrees_with_pandapower(seed)


@pytest.mark.parametrize("seed", range(len(grids.ACTING)))
def test_openloadflow(seed):
    grids.assert_agrees_with_openloadflow(seed)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("suffix", [".m", ".raw", ".zip"])
def test_an_edit_survives_a_file(suffix, seed, tmp_path):
    grids.assert_survives(suffix, seed, tmp_path)


def test_what_a_file_cannot_take_is_named(tmp_path):
    net = grids.cgmes_case(0, tmp_path)[1]
    with pytest.warns(pg.InputWarning, match=r"out.zip: .* changes to L2 \(x\)"):
        pg.write_case(net.edit(values={"L2": {"x": 0.2}}), tmp_path / "out.zip")
    net = pg.read_case(EXAMPLES / "valley.raw")
    with pytest.warns(pg.InputWarning, match=r"out.raw: .* changes to the bus at .*\(shunt b\)"):
        pg.write_case(net.edit(values={"102": {"b": 5}}), tmp_path / "out.raw")
    with pytest.warns(pg.InputWarning, match=r"out.m: .*without the switches"):
        pg.write_case(net, tmp_path / "out.m")


def test_cgmes_gets_the_flows_of_the_state(tmp_path):
    from pypowsybl.network import load

    net = grids.cgmes_case(1, tmp_path)[1].edit(open=["L1"], values={"D4": {"p": 70}})
    found = pg.estimate(net, pg.simulate(net, noise=0))
    pg.write_case(found.estimated, tmp_path / "out.zip")
    theirs = load(str(tmp_path / "out.zip")).get_lines().drop(["L1", "L7"])
    ours = found.branches.set_index("id").loc[theirs.index]
    assert theirs[["p1", "q2"]].to_numpy() == pytest.approx(ours[["p_from", "q_to"]], abs=1e-3)


def test_outages_hold_each_limit_to_its_kind_and_set():
    theirs = grids.powsybl_grid(2)
    theirs.create_loading_limits(
        element_id=["L0"] * 3,
        side=["ONE"] * 3,
        name=["permanent", "long", "short"],
        type=["CURRENT"] * 3,
        value=[20.0, 25.0, 40.0],
        acceptable_duration=[-1, 900, 60],
    )
    net = pg.from_powsybl(theirs)
    rates = dict(zip(net.equipment.branches["id"], net.branch[:, 5], strict=True))
    net = net.edit(values={f"L{k}": {"rate_a": rates[f"L{k}"] / 999} for k in (1, 2, 5)})
    after = pg.power_flow(net.edit(open=["L3"])).branches["loading"]
    for rating, amperes in (("A", 20), ("B", 25), ("C", 40)):
        broken = pg.contingency_analysis(net, ["L3"], rating=rating).violations
        found = broken[broken["limit"] == "rating"].set_index("element")["severity"] + 1
        right = after[[1, 2, 3, 6]] * [20 / amperes, 1, 1, 1]
        assert found[right.index].to_numpy() == pytest.approx(right, rel=1e-5)


def test_edits_since_pypowsybls_flow_are_taken_and_its_controls_named():
    from pypowsybl import loadflow, network

    theirs = network.create_four_substations_node_breaker_network()
    loadflow.run_ac(theirs)
    theirs.update_loads(id="LD6", p0=200.0)
    theirs.update_generators(id="GTH2", target_p=10.0)
    theirs.create_extensions(
        "hvdcAngleDroopActivePowerControl", id="HVDC1", droop=40.0, p0=0.0, enabled=True
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        net = pg.from_powsybl(theirs)
    said = " ".join(str(w.message) for w in caught)
    assert net.equipment.loads.set_index("id")["p"]["LD6"] == 200
    assert "angle droop of DC line HVDC1" in said and re.search("in their place for .*GTH2", said)


def test_a_geographical_profile_leaves_cgmes_3_its_state(tmp_path):
    import zipfile

    net = grids.cgmes_case(1, tmp_path)[1]
    spaces = 'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
    spaces += ' xmlns:cim="http://iec.ch/TC57/CIM100#"'
    spaces += ' xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"'
    with zipfile.ZipFile(tmp_path / "in.zip", "a") as archive:
        archive.writestr(
            "in_GL.xml",
            f"""<rdf:RDF {spaces}><md:FullModel rdf:about="urn:uuid:1"><md:Model.profile
            >http://iec.ch/TC57/ns/CIM/GeographicalLocation-EU/3.0</md:Model.profile>
            </md:FullModel><cim:CoordinateSystem rdf:ID="_c"><cim:CoordinateSystem.crsUrn
            >urn:ogc:def:crs:EPSG::4326</cim:CoordinateSystem.crsUrn></cim:CoordinateSystem>
            <cim:Location rdf:ID="_l"><cim:Location.CoordinateSystem rdf:resource="#_c"/>
            <cim:Location.PowerSystemResources rdf:resource="#_S0"/></cim:Location>
            <cim:PositionPoint rdf:ID="_p"><cim:PositionPoint.Location rdf:resource="#_l"/>
            <cim:PositionPoint.xPosition>7</cim:PositionPoint.xPosition>
            <cim:PositionPoint.yPosition>46</cim:PositionPoint.yPosition>
            </cim:PositionPoint></rdf:RDF>""".replace("profile\n            >", "profile>"),
        )
    placed = pg.read_case(tmp_path / "in.zip")
    assert np.array_equal(placed.bus, net.bus) and net.load_mw > 0
    assert placed.extras["bus_position"][:, 1:].tolist() == [[7, 46]]
