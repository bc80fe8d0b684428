import contextlib
import gzip
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import EXAMPLES, state_error

VALLEY = (EXAMPLES / "valley.raw").read_text()
TRANSFORMER = VALLEY[VALLEY.index("102,103,0,") : VALLEY.index("0 / END OF TRANSFORMER")]


def read(tmp_path, text):
    (tmp_path / "case.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return pg.read_case(tmp_path / "case.txt")


def inserted(section, lines):
    return VALLEY.replace(f"0 / END OF {section} DATA", f"{lines}\n0 / END OF {section} DATA")


def test_the_flow_agrees_with_pypowsybl(tmp_path):
    from pypowsybl import loadflow, network

    # It takes voltage-dependent loads for constant ones.
    ours = pg.power_flow(read(tmp_path, VALLEY.replace(",5.0,1.0,5.0,-1.0", "")))
    theirs = network.load(str((tmp_path / "case.txt").rename(tmp_path / "case.raw")))
    plain = {"distributed_slack": False, "use_reactive_limits": False}
    # CIM has half of a transformer's magnetising branch at each end.
    loadflow.run_ac(theirs, loadflow.Parameters(twt_split_shunt_admittance=True, **plain))
    again = pg.from_powsybl(theirs)
    for column, values in (
        ("vm", again.bus[:, 7]),
        ("va", again.bus[:, 8] - again.bus[:, 8].max()),
    ):
        assert np.sort(values) == pytest.approx(np.sort(ours.buses[column]), abs=1e-4)
    assert pg.power_flow(again).losses_mw == pytest.approx(ours.losses_mw, abs=1e-4)


def test_loads_follow_their_voltage(tmp_path):
    flow = pg.power_flow(net := read(tmp_path, VALLEY))
    vm = flow.buses["vm"][105]
    assert flow.buses["p"][105] == pytest.approx(-(55 + 5 * vm + 5 * vm**2))
    assert flow.buses["q"][105] == pytest.approx(-(14 + vm + vm**2))
    pg.write_case(net, tmp_path / "case.m")
    assert state_error(pg.power_flow(pg.read_case(tmp_path / "case.m")), flow) < 1e-12
    plan = pg.dispatch(net, "rpd")
    assert plan.converged and state_error(pg.power_flow(plan.dispatched), plan) < 1e-6


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").replace("Valley", "Vall\xe9e").encode("cp1252"),
        lambda text: gzip.compress(b"\xef\xbb\xbf@! a comment\n" + text.encode() + b"\x1a"),
        lambda text: text.replace(",", "  ").replace("'", '"').encode(),
        lambda text: text.replace("0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA\n", "").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, saved):
    clean, net = read(tmp_path, VALLEY), read(tmp_path, saved(VALLEY))
    assert np.array_equal(net.bus, clean.bus) and np.array_equal(net.branch, clean.branch)


@pytest.mark.parametrize(
    "coded",
    [
        "102,103,0,'1',2,1,1\n0.0015,0.06\n231.0\n110.0\n",
        "102,103,0,'1',3,2,1\n0.003,0.12,200\n1.0,231.0\n1.0\n",
        f"102,103,0,'1',1,3,1\n600000,{np.hypot(0.003, 0.12)},200\n1.05\n1.0\n",
    ],
)
def test_each_code_gives_the_same_transformer(tmp_path, coded):
    row = read(tmp_path, VALLEY.replace(TRANSFORMER, coded)).branch[6]
    assert row[[2, 3, 8]] == pytest.approx([0.0015, 0.06, 1.05])


def test_dc_lines_carry_their_schedule_and_lose_their_resistance(tmp_path):
    line = "'LINK',1,10.0,20.0,200.0\n101,1,20,15,0,8,220,0.8,1\n106,1,20,17,0,8,110,1.6,1"
    flow = pg.power_flow(read(tmp_path, inserted("TWO-TERMINAL DC", line)))
    ends = flow.loads.query("kind == 'dc'")
    amperes = -ends["p"].iloc[1] / 200
    assert ends["p"].iloc[0] == pytest.approx(20) and (ends["q"] > 3).all()
    assert ends["p"].sum() == pytest.approx(10 * amperes**2)
    demand = flow.loads.query("kind == 'load'")["p"].sum()
    assert flow.generators["p"].sum() - demand == pytest.approx(flow.losses_mw)
    assert flow.network.load_mw == 120


@pytest.mark.filterwarnings("ignore:.*takes over")
@pytest.mark.parametrize("name", ["gen 101-1", "LINK", "DC LINK end 2", "FACTS SVC"])
def test_what_is_opened_stays_open_in_the_file(tmp_path, name):
    line = "'LINK',1,10.0,20.0,200.0\n101,1,20,15,0,8,220,0.8,1\n106,1,20,17,0,8,110,1.6,1"
    text = inserted("TWO-TERMINAL DC", line)
    text = text.replace("0 / END OF FACTS", "'SVC',106,0,1,0,0,1.01,50\n0 / END OF FACTS")
    net = read(tmp_path, text).edit(open=[name])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*cannot take")
        pg.write_case(net, tmp_path / "out.raw")
    ours, back = (pg.power_flow(n).branches for n in (net, pg.read_case(tmp_path / "out.raw")))
    flows = ["p_from", "q_from"]
    assert back[flows].to_numpy() == pytest.approx(ours[flows].to_numpy(), abs=1e-4)


def test_what_is_not_modelled_is_named_with_its_power(tmp_path):
    text = inserted("FACTS DEVICE", "'UPFC',103,105,1,35.0")
    text = text.replace(
        "0 / END OF INDUCTION", "106,'1',1,1,2,1,1,1,1,1,9,110,1,7.5\n0 / END OF INDUCTION"
    )
    with pytest.warns(pg.InputWarning, match=r"UPFC \(35 MW\).*106 \(7.5 MW\)") as caught:
        read(tmp_path, text)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100.00, 35", "100.00, 36", "line 1: RAW version 36"),
        ("105,'1',1,1,1,45.0", "105,'1',1,1,1,4x", "line 13: load field PL is '4x'"),
        ("104,106,", "104,107,", "line 25: there is no bus 107"),
        ("'MILL 110'", "'MILL 110", "line 8: a quote is left open"),
        (VALLEY[VALLEY.index("105,106,") :], "", "cut off"),
    ],
)
def test_faults_name_the_line(tmp_path, old, new, message):
    with pytest.raises(pg.InputError, match=message):
        read(tmp_path, VALLEY.replace(old, new))


def test_an_estimate_is_written_back_and_nothing_else_changes(tmp_path):
    net = read(tmp_path, VALLEY.replace("\n", "\r\n"))
    pg.write_case(net, tmp_path / "same.raw")
    assert (tmp_path / "same.raw").read_bytes() == (tmp_path / "case.txt").read_bytes()
    *_, (_, last) = pg.read_scans(EXAMPLES / "export.csv", net, meters=EXAMPLES / "meters.csv")
    found = pg.estimate(net, last)
    pg.write_case(found.estimated, tmp_path / "noon.raw")
    assert state_error(pg.power_flow(pg.read_case(tmp_path / "noon.raw")), found) < 1e-5
    written = (tmp_path / "noon.raw").read_text()
    assert "1,3,'1','RIDGE CB MILL',2,0,1" in written
    assert VALLEY[VALLEY.index("101,102,") : VALLEY.index("1.0,0.0,0.0,200")] in written
    with pytest.raises(pg.InputError, match="only a network that was read from CGMES"):
        pg.write_case(net, tmp_path / "noon.zip")


@pytest.mark.parametrize("kind", ["CGMES", "XIIDM"])
def test_formats_of_pypowsybl_are_known_by_their_content(tmp_path, kind):
    from pypowsybl import loadflow, network

    theirs = network.create_four_substations_node_breaker_network()
    plain = {"distributed_slack": False, "use_reactive_limits": False}
    split = kind == "CGMES"
    loadflow.run_ac(theirs, loadflow.Parameters(twt_split_shunt_admittance=split, **plain))
    with zipfile.ZipFile(theirs.save_to_binary_buffer(kind)) as archive:
        archive.extractall(tmp_path / "model")
    path = tmp_path / "model"
    net = pg.read_case(path if kind == "CGMES" else next(path.iterdir()).rename(tmp_path / "a.b"))
    flow = pg.power_flow(net)
    assert flow.buses["vm"].to_numpy() == pytest.approx(net.bus[:, 7], abs=1e-4)
    assert len(flow.switches) == len(theirs.get_switches())
    if kind == "CGMES":
        found = pg.estimate(net, pg.simulate(net, seed=0))
        pg.write_case(found.estimated, tmp_path / "solved.zip")
        assert pg.read_case(tmp_path / "solved.zip").bus[:, 7] == pytest.approx(found.buses["vm"])


def test_archives_have_the_limits_of_other_files(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("valley.raw", VALLEY + " " * 100_000)
    assert len(pg.read_case(tmp_path / "a.zip").bus) == 6
    monkeypatch.setattr("pyomo_grid._readers.io.files.MAX_UNPACKED_BYTES", 50_000)
    with pytest.raises(pg.InputError, match="unpacks to more than the limit"):
        pg.read_case(tmp_path / "a.zip")


PIECES = [",", "'", "\n", "0", "-1", "1e99", "Q", "/", "", "3", "nan", "\n0\n", "2", "999999", "."]


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, 10**4), st.integers(0, 4), st.sampled_from(PIECES)),
        min_size=1,
        max_size=3,
    )
)
def test_fuzzed_files_raise_only_input_errors(tmp_path, edits):
    text = "\n".join(line.split(" /")[0] for line in VALLEY.splitlines())
    for at, length, piece in edits:
        text = text[: at % len(text)] + piece + text[at % len(text) + length :]
    with contextlib.suppress(pg.InputError), warnings.catch_warnings(action="ignore"):
        net = read(tmp_path, text)
        assert len(pg.power_flow(net).tables()["buses"]) == len(net.bus)
