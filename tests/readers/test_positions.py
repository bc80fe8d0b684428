import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import pyomo_grid as pg
from helpers import EXAMPLES
from pyomo_grid._network.edits.topology import with_switches

VALLEY = (EXAMPLES / "valley.raw").read_text()
LOCATIONS = """<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
  xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"
  xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">
<md:FullModel rdf:about="urn:uuid:places">
  <md:Model.profile>http://entsoe.eu/CIM/GeographicalLocation/2/1</md:Model.profile>
</md:FullModel>
<cim:CoordinateSystem rdf:ID="_system">
  <cim:IdentifiedObject.name>WGS84</cim:IdentifiedObject.name>
  <cim:CoordinateSystem.crsUrn>urn:ogc:def:crs:EPSG::{}</cim:CoordinateSystem.crsUrn>
</cim:CoordinateSystem>
<cim:Location rdf:ID="_place">
  <cim:Location.CoordinateSystem rdf:resource="#_system"/>
  <cim:Location.PowerSystemResources rdf:resource="#_S1"/>
</cim:Location>
<cim:PositionPoint rdf:ID="_point">
  <cim:PositionPoint.Location rdf:resource="#_place"/>
  <cim:PositionPoint.xPosition>4.5</cim:PositionPoint.xPosition>
  <cim:PositionPoint.yPosition>50.25</cim:PositionPoint.yPosition>
</cim:PositionPoint>
</rdf:RDF>
"""


def placed(net):
    pairs = zip(net.bus_numbers.tolist(), net._positions.tolist(), strict=True)
    return {number: tuple(xy) for number, xy in pairs if not np.isnan(xy).all()}


def with_places(net, table):
    tables = {name: getattr(net, name) for name in ("bus", "gen", "branch")}
    return pg.read_case(tables | {"baseMVA": net.base_mva, "bus_position": table})


def valley(tmp_path, place):
    (tmp_path / "a.raw").write_text(VALLEY.replace("'Ridge',0.0,0.0", f"'Ridge',{place}"))
    return pg.read_case(tmp_path / "a.raw")


@pytest.mark.parametrize("table", [[[3, -1.5, 0]], [[99, 7, 7], [3, -1.5, 0]]])
def test_a_matpower_case_keeps_its_places(case14, tmp_path, table):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        net = with_places(case14, table)
        pg.write_case(net, tmp_path / "a.m")
        assert placed(pg.read_case(tmp_path / "a.m")) == placed(net) == {3: (-1.5, 0)}
        pg.write_case(case14.replace(extras={"bus_position": table}), tmp_path / "b.m")
        assert placed(pg.read_case(tmp_path / "b.m")) == placed(net)
    assert case14._positions.shape == (14, 2)
    assert not placed(case14)


@pytest.mark.parametrize(
    "table",
    [[[1, 2]], [[1, 2, 3, 4]], "north", [[1, 2, np.inf]], [[1, 2, 3], [1, 4, 5]], [[1], []]],
)
def test_a_malformed_table_is_refused(case14, table):
    with pytest.raises(pg.InputError, match=r"bus_position (needs 3 columns|has bus 1 twice)"):
        with_places(case14, table)


def test_estimates_keep_places_and_generated_networks_do_not(case14):
    net = with_places(case14, [[3, 1, 2]])
    assert placed(pg.estimate(net, pg.simulate(net, seed=0)).estimated) == {3: (1, 2)}
    assert not placed(pg.generate_network(net, 28, seed=0))


@pytest.mark.parametrize(
    ("place", "expected"),
    [("50.25,4.5", {103: (4.5, 50.25)}), ("0,4.5", {103: (4.5, 0)}), ("0,0", {}), ("N,E", {})],
)
def test_raw_substations(tmp_path, place, expected):
    assert placed(valley(tmp_path, place)) == expected


def test_a_part_that_is_split_off_stays_at_its_buss_place(tmp_path):
    net = valley(tmp_path, "50.25,4.5")
    new = int(net.bus_numbers.max()) + 1
    stale = np.vstack([net.extras["bus_position"], [new, 9, 9]])
    split = with_switches(net.replace(extras={"bus_position": stale}), np.array([False, True]))
    assert placed(split) == {103: (4.5, 50.25), new: (4.5, 50.25)}


@pytest.mark.filterwarnings("ignore")
def test_pandapower_points_busbars_and_the_older_table():
    import pandapower as pp

    net = pp.create_empty_network()
    for index in (7, 2, 4, 5, 9):
        pp.create_bus(net, 20, index=index)
    pp.create_ext_grid(net, 2)
    pp.create_switch(net, 2, 7, "b")
    for bus in (4, 5, 9):
        pp.create_line(net, 2, bus, 1, "NAYY 4x50 SE")
    assert "bus_position" not in pg.from_pandapower(net)[0].extras
    net.bus.loc[7, "geo"] = '{"type": "Point", "coordinates": [4.5, 50.25, 100]}'
    net.bus.loc[4, "geo"] = '{"type": "LineString", "coordinates": [[0, 1], [2, 1]]}'
    net.bus.loc[9, "geo"] = "somewhere"
    net["bus_geodata"] = pd.DataFrame({"x": [3, 8, 1], "y": [6, 8, 1]}, index=[2, 7, 99])
    assert placed(pg.from_pandapower(net)[0]) == {2: (3, 6), 4: (1, 1), 7: (4.5, 50.25)}


@pytest.mark.parametrize("source", ["object", "XIIDM", "4326", "25832"])
def test_pypowsybl_substations(tmp_path, source):
    from pypowsybl import network

    theirs, path = network.create_four_substations_node_breaker_network(), tmp_path / "a.zip"
    theirs.create_extensions("substationPosition", id="S1", latitude=50.25, longitude=4.5)
    path.write_bytes(theirs.save_to_binary_buffer("CGMES" if source.isdigit() else "XIIDM").read())
    if source.isdigit():
        with zipfile.ZipFile(path, "a") as archive:
            archive.writestr("file_GL.xml", LOCATIONS.format(source))
    net = pg.from_powsybl(theirs) if source == "object" else pg.read_case(path)
    inside = net.equipment.buses.query("substation == 'S1'")["bus"]
    assert len(inside) == 2
    assert placed(net) == ({} if source == "25832" else dict.fromkeys(inside, (4.5, 50.25)))
