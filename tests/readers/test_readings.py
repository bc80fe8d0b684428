import contextlib
import csv
import gzip
import io
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import awkward, edited
from pyomo_grid._readers.readings import limits

NET = awkward()
PLAIN = """id,type,bus,branch,side,value,sigma
007,vm,10,,,1.04,0.004
Süd,p_inj,9001,,,-60.25,1
c,q_flow,,3,to,-2.5,0.8
d,p_flow,,1,from,1234.5,0.8
"""


def read(tmp_path, content, net=NET, **arguments):
    (tmp_path / "r.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return pg.read_measurements(tmp_path / "r.csv", net, **arguments).to_frame()


def workbook(*sheets):
    import openpyxl

    book, data = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in [["Morning scan"], [], *rows]:
            sheet.append([float(c) if c[-1:].isdigit() and c != "007" else c or None for c in row])
    book.save(data)
    return data.getvalue()


ROWS = list(csv.reader(PLAIN.splitlines()))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        PLAIN.replace("1234.5", '"1,234.5"').replace("-60", "\u221260"),
        PLAIN.replace(",", " , ")
        .replace("type", "TYPE")
        .replace("q_flow", "Q_Flow")
        .replace("from", "FROM"),
        "Scan of Monday\n\n" + PLAIN.replace("\n", ",note\n,,,,,,,\n\n"),
        PLAIN.replace("sigma", "std_dev")
        .replace("vm", "v")
        .replace("p_inj", "p")
        .replace("p_flow", "P")
        .replace("value", "Value (MW)"),
        PLAIN.replace(",10,", ",10.0,").replace(",,3,to", ",9001,3,"),
        "id,type,bus,to_bus,circuit,value,sigma\n007,vm,10,,,1.04,.004\nSüd,p,9001,,,-60.25,1\nc,q,9001,7,2,-2.5,.8\nd,p,10,7,,1234.5,.8",
        gzip.compress(PLAIN.encode()),
        workbook(ROWS),
    ],
    ids=range(15),
)
def test_forms_of_one_table(content, tmp_path):
    pd.testing.assert_frame_equal(read(tmp_path, content), read(tmp_path, PLAIN))


def test_dataframes_and_code_pages(tmp_path):
    clean = read(tmp_path, PLAIN)
    assert clean["id"].tolist() == ["007", "Süd", "c", "d"]
    for frame in (clean, clean.set_index("id"), clean.astype({"bus": float, "branch": float})):
        pd.testing.assert_frame_equal(pg.read_measurements(frame, NET).to_frame(), clean)
    with pytest.warns(pg.InputWarning, match="line 3: not UTF-8"):
        pd.testing.assert_frame_equal(read(tmp_path, PLAIN.encode("cp1252")), clean)
    assert (
        read(tmp_path, PLAIN.replace("Süd", "Юг").encode("cp1251"), encoding="cp1251")["id"][1]
        == "Юг"
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("0.004", "-0.004"), "line 2: sigma -0.004 is negative"),
        (PLAIN.replace("0.004", ""), "line 2: .*no sigma"),
        (PLAIN.replace("9001", "9002"), "line 3: there is no bus 9002"),
        (PLAIN.replace(",3,to", ",7,to"), "line 4: there is no branch 7"),
        (PLAIN.replace(",3,to", ",3,"), "line 4: .*needs a side"),
        (PLAIN.replace(",3,to", ",3,up"), "line 4: side 'up'"),
        (PLAIN.replace(",,3,to", ",9001,3,from"), "line 4: .*disagree"),
        (PLAIN.replace("q_flow", "x_flow"), "line 4: unknown type 'x_flow'"),
        (PLAIN.replace("-2.5", "2.5 MW"), "line 4: value '2.5 mw' is not a number"),
        (PLAIN.replace("-2.5", "2_5"), "line 4: value"),
        (PLAIN.replace("-2.5", "inf"), "line 4: value inf"),
        (PLAIN.replace("-2.5", "-2,5"), "line 4: 8 fields"),
        (PLAIN.replace(",-2.5,0.8", ""), "line 4: 5 fields"),
        (PLAIN.replace("-2.5", '"-2,5"'), "line 4: .*different decimal marks"),
        (PLAIN.replace("-2.5", '"2,500"'), "line 4: '2,500' may hold"),
        (PLAIN.replace("sigma", "value"), "line 1: .*both mean 'value'"),
        ("type,bus,to_bus,value,sigma\np,7,9001,1,1", "line 2: .*need a circuit from 1 to 2"),
        ("time,type,bus,value,sigma\n1,vm,7,1,1\n2,vm,7,1,1", "line 3: a second scan"),
        ("type,bus,value,sigma,lower,upper\nvm,7,,,2,1", "line 2: lower is above upper"),
        (PLAIN.split("\n")[0], "no readings"),
        ("a,b\n1,2", "no header"),
        (workbook(ROWS, ROWS), "several sheets"),
        (workbook(ROWS)[:900], "not a readable .xlsx"),
    ],
    ids=range(23),
)
def test_faults_name_the_line(content, message, tmp_path):
    with pytest.raises(pg.InputError, match=f"r.csv.*{message}"):
        read(tmp_path, content)


def test_dropouts_and_dead_branches_are_skipped_with_a_warning(tmp_path):
    with pytest.warns(pg.InputWarning, match="skipped 2 readings with no value: line 2, 4"):
        assert len(read(tmp_path, PLAIN.replace("1.04", "").replace("-2.5", "NaN"))) == 2
    with pytest.warns(pg.InputWarning, match="dead bus or branch: line 4"):
        assert len(read(tmp_path, PLAIN, edited(NET, "branch", 2, 10, 0))) == 3


def test_too_many_readings(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_READINGS", 3)
    with pytest.raises(pg.InputError, match="over the limit"):
        read(tmp_path, PLAIN)


@pytest.mark.parametrize(
    ("kinds", "factor", "cause"),
    [("inj", -1, "opposite sign"), ("inj|flow", 0.01, "per unit"), ("vm", 138, "kV")],
)
def test_likely_mistakes_are_named(case118, kinds, factor, cause):
    frame = pg.simulate(case118, bad=0.02, seed=0).to_frame()
    with warnings.catch_warnings(action="error"):
        pg.read_measurements(frame, case118)
    frame.loc[frame["type"].str.contains(kinds), "value"] *= factor
    with pytest.warns(pg.InputWarning, match=cause):
        pg.read_measurements(frame, case118)


@given(
    st.lists(
        st.text("=+-@'a1,\"\n\r\t", min_size=1).map(lambda text: text.strip() or "x"),
        min_size=4,
        max_size=4,
    )
)
def test_written_ids_are_no_formulas_and_read_back(tmp_path, ids):
    meters = pg.read_measurements(read(tmp_path, PLAIN), NET)
    meters.ids[:] = ids
    pg.write_measurements(meters, tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="", encoding="utf-8") as stream:
        assert not any(row[0].startswith(tuple("=+-@\t\r")) for row in csv.reader(stream))
    assert pg.read_measurements(tmp_path / "out.csv", NET).ids.tolist() == ids


def test_a_failed_write_changes_nothing(tmp_path):
    from pyomo_grid._readers.io.drafts import write_files

    (tmp_path / "a.csv").write_text("old")
    (tmp_path / "b.csv").mkdir()
    with pytest.raises(pg.InputError, match=r"b\.csv: cannot be written"):
        write_files({tmp_path / "a.csv": "new", tmp_path / "b.csv": "new"})
    assert (tmp_path / "a.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.csv"]


PIECES = [
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"1e999",
    b"-",
    b".",
    b"nan",
    b"9" * 400,
    b"to_bus",
    b"\x1f\x8b",
    b"PK\x03\x04",
    b"",
    b"lower",
]


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.integers(0, len(PLAIN)), st.integers(0, 6), st.sampled_from(PIECES)),
        min_size=1,
        max_size=4,
    )
)
def test_fuzzed_tables_raise_only_input_errors(tmp_path, edits):
    data = PLAIN.encode()
    for at, length, piece in edits:
        data = data[:at] + piece + data[at + length :]
    with contextlib.suppress(pg.InputError), warnings.catch_warnings(action="ignore"):
        assert set(read(tmp_path, data)["type"]) <= {
            "vm",
            "p_inj",
            "q_inj",
            "p_flow",
            "q_flow",
            "i_flow",
        }
