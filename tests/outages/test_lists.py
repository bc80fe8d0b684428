"""Lists of contingencies and of what is monitored, as files."""

import json

import pandas as pd
import pytest
import random_grids as grids

import pyomo_grid as pg
from helpers import EXAMPLES
from pyomo_grid._cli import main

THREE_WINDINGS = """0,100,33,0,0,50


1,'A',220,3,1
2,'B',220,1,1
3,'C',20,1,2
0
2,'1',1,1,1,50,0
3,'1',1,1,1,30,0
0
0
1,'1',0,0,999,-999,1.02
0
1,2,'A1',0,0.01,0,100
0
1,2,3,'T',1,1,1,0,0,2,'T1',1
0,0.1,100,0,0.05,100,0,0.12,100
1
1
1
0
Q
"""
TOWER = {"tower": ["101-102-1", "RIDGE-MILL"], "unit": [("generator", 2)], "bus": [("bus", 106)]}


@pytest.fixture(scope="module")
def valley():
    return pg.read_case(EXAMPLES / "valley.raw")


@pytest.fixture
def write(tmp_path):
    def written(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return written


def lost(source, net, **options):
    listed = pg.read_contingencies(source, net, **options)
    return {one.name: sorted(listed._ids[part] for part in one.elements) for one in listed._items}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.csv",
            "contingency,kind,element\ntower,line,101-102-1\ntower,,RIDGE-MILL\nunit,gen,2\n"
            "bus,bus,106\n",
        ),
        (
            "b.csv",
            "List of May\r\nName;Type;From Bus;To Bus;Ckt\r\ntower;line;102;101;1\r\n"
            ";line;103;104;\r\nunit;unit;104;;1\r\nbus;bus;106;;\r\n",
        ),
        (
            "a.con",
            "/PSS(R)E 35\nCOM a list\ncontingency 'tower'\n"
            " trip line from bus 102 to bus 101 ckt '1 ' / both\n"
            "\tOPEN BRANCH FROM BUS 'RIDGE 110 110.00' TO BUS 104\nEND\nCONTINGENCY unit\n"
            "REMOVE MACHINE 1 FROM BUS 104\nEND\nCONTINGENCY bus\nDISCONNECT BUS 106\nEND\nEND\n",
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_form_gives_the_same_list(valley, write, name, text, encoding):
    assert lost(write(name, text, encoding), valley) == lost(TOWER, valley)


def test_a_workbook_and_a_frame(valley, tmp_path):
    frame = pd.DataFrame(
        {
            "contingency": ["tower", None, "unit", "bus"],
            "kind": ["branch", "branch", "generator", "bus"],
        }
    )
    frame["element"] = [1, "RIDGE-MILL", 2, 106]
    frame.to_excel(tmp_path / "list.xlsx", index=False)
    assert lost(frame, valley) == lost(tmp_path / "list.xlsx", valley) == lost(TOWER, valley)


def test_powsybls_json(write):
    net = pg.from_powsybl(grids.powsybl_grid(1))
    parts = [
        {"id": "L1", "type": "LINE"},
        {"id": "F4", "type": "GENERATOR"},
        {"id": "C", "type": "SHUNT_COMPENSATOR"},
    ]
    plain = {"type": "default", "contingencies": [{"id": "N-3", "elements": parts}]}
    by_id = {
        "type": "identifier",
        "identifiers": [{"type": "ID_BASED", "identifier": "T", "contingencyId": "T out"}],
    }
    text = json.dumps(
        {"type": "list", "contingencyLists": [plain, by_id, {"type": "lineCriterion"}]}, indent=1
    )
    with pytest.warns(
        pg.InputWarning, match=r"list.json, line 37: .*'lineCriterion' is not honoured"
    ):
        assert lost(write("list.json", text), net) == {"N-3": ["C", "F4", "L1"], "T out": ["T"]}
    with pytest.raises(pg.InputError, match=r"list.json, line 15: .* has no 'F9'"):
        lost(write("list.json", text.replace("F4", "F9")), net)


def test_every_fault_is_named_with_its_line(valley, write):
    path = write(
        "a.con",
        "CONTINGENCY a\nOPEN LINE FROM BUS 101 TO BUS 103\nEND\nCONTINGENCY b\n"
        "REMOVE UNIT 7 FROM BUS 104\nEND\nCONTINGENCY c\nDISCONNECT BUS 106\nEND\n",
    )
    with pytest.raises(
        pg.InputError, match=r"line 2: .*circuit 1 from bus 101 to 103\n.*line 5: .*generator 7"
    ):
        lost(path, valley)
    with pytest.warns(pg.InputWarning, match="line 5: .*'b' is left out"):
        listed = pg.read_contingencies(path, valley, skip_unknown=True)
    assert list(listed) == ["c"] and set(listed.skipped) == {"a", "b"}
    assert pg.contingency_analysis(valley, contingencies=listed).status.endswith("2 more left out")
    with pytest.warns(pg.InputWarning, match="not secure against a, b"):
        assert not pg.dispatch(valley, "rpd", contingencies=listed).secure
    with pytest.raises(pg.InputError, match="another network"):
        pg.contingency_analysis("case118", contingencies=listed)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "a.con",
            "CONTINGENCY a\nDISCONNECT BUS 106\nCONTINGENCY b\nEND\n",
            "line 1: .* has no END",
        ),
        ("a.con", "\nSINGLE BRANCH IN SUBSYSTEM 'X'\n", "line 2: there is no subsystem 'X'"),
        ("a.csv", "contingency,element\n", "lists no contingency"),
        ("a.csv", "contingency,kind,element\na,branch,0\n", "line 2: .*no branch 0"),
        ("a.csv", "contingency,from,to\na,101,102\n", "line 2: several circuits"),
        ("a.csv", "contingency,element\na,3\n", "line 2: 3 could be a row or a bus"),
        ("a.csv", "contingency,kind,element\na,pylon,3\n", "line 2: 'pylon' is no kind"),
        ("a.csv", "contingency,element\na,RIDGE-MIL\n", "line 2: .*is it 'RIDGE-MILL'"),
        ("a.json", '{"contingencies": [\n{"id": 1,}]}', "line 2: not valid JSON"),
        ("a.json", '{"contingencies": [{"id": "a"}]}', "lacks 'elements'"),
    ],
)
def test_bad_lists(valley, write, name, text, cause):
    with pytest.raises(pg.InputError, match=cause):
        lost(write(name, text), valley)


def test_a_statement_that_is_not_honoured_leaves_its_contingency_out(valley, write):
    text = (
        "CONTINGENCY a\nDISCONNECT BUS 106\nSET BUS 104 GENERATION TO 0 MW DISPATCH\n"
        "BUS 101 100\nEND\nEND\nCONTINGENCY b\nREMOVE LOAD FROM BUS 105\n"
        "REMOVE SWSHUNT FROM BUS 105\nEND\n"
    )
    with pytest.warns(
        pg.InputWarning, match=r"line 3: 'SET BUS .*' is not honoured, so contingency 'a'"
    ):
        assert lost(write("a.con", text), valley) == {
            "b": ["load 105-1", "load 105-2", "switched shunt 105-1"]
        }


def test_subsystems_choose_outages_and_limits(valley, write):
    write(
        "a.sub",
        "SUBSYSTEM 'LOW'\n JOIN\n  AREA 1\n  KVRANGE 100 120\n  BUSES 103 105\n END\nEND\n"
        "SYSTEM DAM BUS 101 END\nEND\n",
    )
    con = write(
        "a.con",
        "SKIP\n104 TO 103\nEND\nSINGLE BRANCH IN SUBSYSTEM 'low'\n"
        "DOUBLE TIE FROM SUBSYSTEM DAM\nSINGLE UNIT IN SUBSYSTEM LOW\nEND\n",
    )
    assert list(lost(con, valley).values()) == [
        ["103-105-1"],
        ["101-102-1", "101-102-2"],
        ["gen 104-1"],
    ]
    mon = write(
        "a.mon",
        "MONITOR TIES FROM SUBSYSTEM LOW\nMONITOR VOLTAGE RANGE BUS 105 0.97 1.05\n"
        "MONITOR VOLTAGE DEVIATION SUBSYSTEM LOW 0.03\n"
        "MONITOR INTERFACE 'IN' RATING 50 500 MW\n103 102 1\nEND\nMONITOR FLOWGATES\nEND\n",
    )
    with pytest.warns(pg.InputWarning, match="a.mon, line 7: 'MONITOR FLOWGATES' is not honoured"):
        study = pg.contingency_analysis(valley, ["RIDGE-HARBOUR"], monitor=mon)
    flow = study.flow("RIDGE-HARBOUR").branches
    assert set(zip(study.violations["limit"], study.violations["element"], strict=True)) == {
        ("rating", 5),
        ("vm", 105),
        ("vm_change", 105),
        ("interface", 1),
    }
    assert study.interfaces["IN"].iloc[1] == pytest.approx(flow["p_to"][7])


def test_a_three_winding_transformer_trips_whole_or_by_winding(write):
    net = pg.read_case(write("three.raw", THREE_WINDINGS))
    study = pg.contingency_analysis(net, ["1-2-3-T"])
    assert study.outages[["lost_mw", "max_loading"]].to_numpy().tolist() == [
        [30, pytest.approx(0.5, abs=1e-3)]
    ]
    assert "1-2-3-T" in set(pg.contingency_analysis(net).outages["contingency"])
    text = (
        "CONTINGENCY a\nTRIP BRANCH FROM BUS 2 TO BUS 3 TO BUS 1 CKT T\nEND\n"
        "CONTINGENCY b\nOPEN THREEWINDING AT BUS 3 TO BUS 1 TO BUS 2 CKT T\nEND\n"
        "SINGLE TIE FROM AREA 2\n"
    )
    windings = [f"1-2-3-T winding {k}" for k in (1, 2, 3)]
    assert lost(write("a.con", text), net) == {
        "a": windings,
        "b": windings[2:],
        "1-2-3-T": windings,
    }


def test_the_commands_take_lists_and_keep_names_as_text(write, tmp_path, capsys):
    path = write(
        "list.csv", "contingency,kind,element\n=<b>bus 999</b>,branch,1\n=<b>bus 999</b>,load,14\n"
    )
    page = [
        "--contingencies",
        str(path),
        "--report",
        str(tmp_path / "page.html"),
        "--out",
        str(tmp_path / "out"),
    ]
    edits = ["--set", "1-5-1.rate_a=100"]
    for command, more in (
        ("outages", ["--q-limits", "--slack", "distributed"]),
        ("dispatch", ["--corrective", "5"]),
    ):
        with pytest.raises(SystemExit) as ended:
            main([command, "case14", *page, *edits, *more])
        assert ended.value.code == 0 and "=<b>bus 999</b>" in capsys.readouterr().out
        assert (
            "<b>bus 999"
            not in (tmp_path / "page.html").read_text(encoding="utf-8").split("<script")[0]
        )
    assert "'=<b>bus 999" in (tmp_path / "out/contingencies.csv").read_text(encoding="utf-8")
    with pytest.raises(SystemExit) as ended:
        main(
            ["dispatch", "case14", "--contingencies", "17", "--set", "13-14-1.rate_a=10", "--json"]
        )
    assert ended.value.code == 1 and json.loads(capsys.readouterr().out)["secure"] is False
