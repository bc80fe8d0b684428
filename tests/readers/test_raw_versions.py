"""One small case in each of RAW's layouts, and what becomes of each field."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg
from pyomo_grid._readers.raw.layouts import FIELDS, places_of, unmodelled_of
from pyomo_grid._readers.raw.records import _split, _tokens
from pyomo_grid._readers.raw.unmodelled import _MEANINGS

GENERATOR = "1,'1',0,0,99,-99,1.02"
LINE = "1,2,'1',0.01,0.1,0.02,80"
WINDING = "0.98,0,0,0,0,0"
LOAD = "3,'1',1,1,1,50,10"


def text(header, *sections):
    return f"{header}\ntitle\n\n" + "".join(f"{s}\n0\n" if s else "0\n" for s in sections) + "Q\n"


def transformer(winding=WINDING):
    return f"2,3,0,'1'\n0,0.05\n{winding}\n1"


def modern(version=33, header="", generator="", winding=WINDING, facts="", bank=None):
    buses = "1,'KING''S CROSS',220,3\n2,'O'HARE',220,1\n3,'C',110,2"
    bank = bank or f"2,0,{'0,1,' * (version > 31)}1,1,0,100,'',8,4,8"
    first = buses, LOAD, "3,'1',1,0,5", f"{GENERATOR}\n{generator}".strip(), LINE
    return text(f"0,100,{version}{header}", *first, transformer(winding), *[""] * 9, facts, bank)


def older(bank, comment=""):
    buses = "1,'A',220,3,0,0,1,1,1.0,0,1\n2,'B',220,1,0,0,1,1,1.0,0,1\n3,'C',110,1,0,5,1,1,1.0,0,1"
    return text(f"0,100{comment}", buses, LOAD, GENERATOR, LINE, transformer(), "", "", "", bank)


def oldest():
    buses = "1,3,0,0,0,0,1,1,0,'A',220\n2,1,0,0,0,0,1,1,0,'B',220\n3,1,50,10,0,5,1,1,0,'C',110"
    branches = f"{LINE}\n2,3,'1',0,0.05,0,0,0,0,0.98,0"
    return text("0 100.0", buses, GENERATOR, branches, "", "", "", "2,0,1,1,0,8,4,8")


def rawx(x=0.1):
    tables = {
        "caseid": ("sbase rev", [100, 35]),
        "bus": ("ide ibus baskv", [[3, 1, 220], [1, 2, 220], [1, 3, 110]]),
        "load": ("ibus loadid pl ql", [[3, "1", 50, 10]]),
        "fixshunt": ("ibus bl stat", [[3, 5, None]]),
        "generator": ("ibus vs", [[1, 1.02]]),
        "acline": ("ibus jbus rpu xpu bpu rate1", [[1, 2, 0.01, x, 0.02, 80]]),
        "transformer": ("ibus jbus x1_2 windv1", [[2, 3, 0.05, 0.98]]),
        "swshunt": ("ibus modsw binit s1 n1 b1", [[2, 0, 8, 1, 4, 8]]),
    }
    return json.dumps(
        {"network": {k: {"fields": f.split(), "data": d} for k, (f, d) in tables.items()}}
    )


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "case.raw").write_text(content)
        return pg.read_case(tmp_path / "case.raw")

    return read


@pytest.mark.parametrize(
    "content",
    [
        oldest(),
        older("2,0,1,1,0,'',8,4,8"),
        older("2,0,1,1,0,,8,4,8", " / PSS/E-29.5"),
        older("2,0,1,1,0,100,'',8,4,8"),
        modern(31),
        rawx(),
    ],
    ids=["23", "29", "29 by name", "30", "31", "rawx"],
)
def test_every_layout_gives_one_network(content, read, tmp_path):
    with warnings.catch_warnings(action="error"):
        net, right = read(content), read(modern())
    columns = ["p_from", "q_to", "loading"]
    assert pg.power_flow(net).branches[columns].equals(pg.power_flow(right).branches[columns])
    assert net.equipment.shunts["steps"].iloc[-1] == (0, 8, 16, 24, 32)
    if content[0] != "{":
        values = {"load 3-1": {"p": 30}, "2-3-1": {"tap": 1.01}, "2": {"p": 4}}
        edited = net.edit(open=["shunt 3-1"], values=values)
        with warnings.catch_warnings(action="error"):
            pg.write_case(edited, tmp_path / "out.raw")
        back = pg.power_flow(pg.read_case(tmp_path / "out.raw")).buses["vm"]
        assert back.to_numpy() == pytest.approx(pg.power_flow(edited).buses["vm"], abs=1e-7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (older("", " / PSS/E-26"), "version 26 is not read"),
        (older("").replace(LINE, LINE + ",0,0,0.0,0.0,0.0,0.0,0.0,0.0,1"), "versions 24 to 26"),
        (rawx("high"), "acline row 1: branch field X is 'high'"),
    ],
    ids=["named", "unnamed", "rawx"],
)
def test_refusals_name_the_version_or_the_row(content, message, read):
    with pytest.raises(pg.InputError, match=message):
        read(content)


def test_names_keep_their_apostrophes(read):
    assert read(modern()).equipment.buses["name"].tolist() == ["KING'S CROSS", "O'HARE", "C"]


def test_a_rating_may_be_a_current(read):
    by_power, by_current = (pg.power_flow(read(modern(header=f",0,{k}"))) for k in (0, 1))
    line, vm = by_power.branches.loc[1], by_power.buses["vm"]
    ends = np.hypot([line["p_from"], line["p_to"]], [line["q_from"], line["q_to"]]) / 80
    assert line["loading"] == pytest.approx(ends.max())
    assert by_current.branches["loading"][1] == pytest.approx((ends / vm[[1, 2]]).max())


@pytest.mark.parametrize(("mode", "factor", "q"), [(2, 0.8, 15), (3, -0.8, -15), (1, 0.8, 30)])
def test_a_wind_machines_power_factor(mode, factor, q, read):
    machine = f"3,'W',20,0,30,-30,1.2,0,100,0,1,0,0,1,1,100,60,0,1,1,0,1,0,1,0,1,{mode},{factor}"
    flow = pg.power_flow(read(modern(generator=machine)), q_limits=True)
    assert flow.generators["q"][2] == pytest.approx(q)


def test_a_statcom_holds_its_remote_bus(read):
    net = read(modern(facts="'S',2,0,1,0,0,1.01,200" + "," * 12 + "3"))
    assert pg.power_flow(net, controls=["generators"]).buses["vm"][3] == pytest.approx(1.01)


@pytest.mark.parametrize(
    ("control", "column", "low", "high"),
    [("2,0,1.1,0.9,-20,-30", "q_from", -30, -20), ("3,0,20,-20,12,8", "p_from", 8, 12)],
)
def test_a_winding_holds_its_flow(control, column, low, high, read):
    case = modern(winding=f"{WINDING},{control},81", generator="3,'1',0,0,999,-999,1.0")
    net = read(case.replace(LINE, f"{LINE}\n1,3,'1',0.01,0.1"))
    before, after = (pg.power_flow(net, controls=k).branches[column][3] for k in (False, True))
    assert low <= after <= high and not low <= before <= high


def test_an_idle_bank_is_dispatched(read):
    net = read(modern(bank="2,1,0,1,1,1,0,100,'',0,4,2"))
    assert pg.dispatch(net, "rpd", discrete=True).buses["shunt"][2] in (2, 4, 6, 8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"winding": WINDING + ",4,3"}, r"DC-line control \(COD 4\) of transformer 2-3-1"),
        ({"winding": WINDING + ",1,3,1.1,0.9,1.1,0.9,33,0,0,0.02"}, r"line-drop .*\(CX\)"),
        ({"bank": "2,5,0,1,1,1,0,100,'',0"}, r"\(MODSW 5\) of switched shunt 2"),
        ({"bank": "2,1,0,1,1,1,0,40,'',0"}, r"reactive share \(RMPCT\)"),
        ({"generator": "2,'1',5"}, "gen 2-1: in service at a bus of type 1"),
    ],
)
def test_what_is_not_modelled_is_named(change, message, read):
    with pytest.warns(pg.InputWarning, match=message):
        read(modern(**change))


def test_each_layout_has_its_number_of_fields_and_words_for_the_unmodelled():
    counts = {"bus": 13, "generator": 30, "branch": 34, "transformer": 22, "winding": 27}
    counts |= {"load": 18, "switching device": 21, "bridge": 18, "converter": 16, "FACTS": 22}
    assert {kind: len(places_of(kind, 35)) for kind in counts} == counts
    named = {name for kind in FIELDS for v in FIELDS[kind] for name in unmodelled_of(kind, v)}
    assert named == set(_MEANINGS)


@settings(max_examples=500, deadline=None, derandomize=True, database=None)
@given(st.text(",,,'' \t\"/a1", max_size=14))
def test_the_quick_split_gives_the_cells_of_the_tokens(line):
    assert _split(line) == _tokens(line)[0]
