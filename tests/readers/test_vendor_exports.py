"""Exports as historians write them, with their own headings and codes."""

import warnings

import pandas as pd
import pytest

import pyomo_grid as pg

NET = pg.read_case("case14")
METERS = pd.DataFrame(
    [("A", "p_inj", 1, None, 1.0), ("B", "p_inj", 2, None, 1.0), ("CB", "status", None, 3, None)],
    columns=["tag", "type", "bus", "branch", "sigma"],
)
NOON, MILLISECONDS = "2026-01-15 12:00:00", 1768478400000


@pytest.fixture
def read(tmp_path):
    """Each scan's values by its label, and all the warnings."""

    def read(source, **options):
        if isinstance(source, str):
            (tmp_path / "export.csv").write_text(source)
            source = tmp_path / "export.csv"
        with warnings.catch_warnings(record=True, action="always") as said:
            scans = list(pg.read_scans(source, NET, meters=METERS, **options))
        values = {
            str(t): pd.Series(s.to_frame()["value"].array, s.ids).dropna().round(9).to_dict()
            for t, s in scans
        }
        return values, "\n".join(str(warning.message) for warning in said)

    return read


@pytest.mark.parametrize(
    "header",
    [
        "NodeId,SourceTimestamp,Value,StatusCode",
        "path,timestamp,value,quality",
        "FQN,DateTime,Value,QualityDetail",
        "Item ID,ServerTimestamp,Value,Quality",
    ],
)
def test_a_vendors_headings(read, header):
    assert read(f"{header}\nA,{NOON},5,192\nB,{NOON},6,24\n")[0] == {NOON: {"A": 5}}


def test_a_usual_heading_comes_before_a_vendors(read):
    assert read(f"Path,Name,Time,Value\nB,A,{NOON},5\n")[0] == {NOON: {"A": 5}}


@pytest.mark.parametrize(
    ("text", "hour"),
    [
        (f"TimestampUTC,Tag,Value\n{NOON},A,5\n", 13),
        (f"TimestampUTC,A,B\n{NOON},5,6\n", 13),
        (f"Date/Time GMT,A,B\n{NOON},5,6\n", 13),
        (f"Time UTC-2,A,B\n{NOON},5,6\n", 15),
        (f"Time,A,Sutcliffe Time\n{NOON},5,6\n", 12),
    ],
)
def test_a_zone_in_a_heading_without_brackets(read, text, hour):
    assert list(read(text, timezone="Europe/Berlin")[0]) == [f"2026-01-15 {hour}:00:00+01:00"]


@pytest.mark.parametrize("null", ["", "NULL"])
def test_ignitions_two_columns_of_values(read, null):
    rows = [f"A,{null},5.5,192", f"B,{null},6,600", f"CB,1,{null},192"]
    text = "tagpath,intvalue,floatvalue,dataintegrity,t_stamp\n"
    scans, _ = read(text + "".join(f"{row},{MILLISECONDS}\n" for row in rows))
    assert scans == {f"{NOON}+00:00": {"A": 5.5, "CB": 1}}


def test_a_row_with_a_counted_time_is_no_header(read):
    with pytest.raises(pg.InputError, match="no header"):
        read(f"what,much,when\nA,5,{MILLISECONDS}\nA,6,{MILLISECONDS + 1000}\n")


def test_datalinks_count_is_no_value(read):
    text = f"A,,B,\nNumber of Values:,1,Number of Values:,1\n{NOON},5,{NOON},6\n"
    assert read(text)[0] == {NOON: {"A": 5, "B": 6}}


def test_times_in_an_index_of_any_name(read):
    frame = pd.DataFrame({"A": [5], "B": [6]}, pd.DatetimeIndex([NOON], name="t"))
    assert read(frame)[0] == {NOON: {"A": 5, "B": 6}}


def test_file_times(read):
    ticks = MILLISECONDS * 10_000 + 116_444_736_000_000_000
    assert read(f"tag,time,value\nA,{ticks},5\n")[0] == {f"{NOON}+00:00": {"A": 5}}


def test_wonderwares_good_does_not_hide_opcs_uncertain(read):
    text = f"TagName,DateTime,Value,Quality,OPCQuality\nA,{NOON},5,133,192\nB,{NOON},6,0,68\n"
    for options in ({}, {"good": [0, 133]}):
        scans, said = read(text, **options)
        assert scans == {NOON: {"A": 5}}
        assert "uncertain (opc 68)" in said


def test_zero_is_good_beside_pis_states_but_not_beside_true(read):
    text = f"tag,time,value,quality\nA,{NOON},5,0\nB,{NOON},6,"
    assert read(text + "-246\n")[0] == {NOON: {"A": 5}}
    with pytest.raises(pg.InputError, match="which of the qualities -1, 0"):
        read(text + "-1\n")


def test_pis_digital_codes_are_named(read):
    assert "CB seems to have PI's" in read(f"tag,time,value\nA,{NOON},5\nCB,{NOON},-65537\n")[1]


def test_refusals_show_what_the_file_has(read):
    with pytest.raises(pg.InputError, match="it has SERVER/A"):
        read(f"tag,time,value\nSERVER/A,{NOON},5\n")
    with pytest.raises(pg.InputError, match="headed 'time'"):
        read(f"tag,when,value\nA,{NOON},5\n", every="1min")


@pytest.mark.parametrize(("again", "second"), [(2, {"B": 2}), (1, {})])
def test_a_tag_logged_at_the_same_second_of_both_autumn_hours(read, again, second):
    clocks = ["01:30:01", "02:00:01", "02:30:02", "02:00:03", "02:30:04", "03:00:01"]
    rows = [("A", clock, 9) for clock in clocks] + [("B", "02:00:07", 1), ("B", "02:00:07", again)]
    text = "tag,time,value\n" + "".join(f"{tag},2025-10-26 {t},{v}\n" for tag, t, v in rows)
    scans, _ = read(text, every="30min", hold=0, timezone="Europe/Berlin")
    assert scans["2025-10-26 02:00:00+02:00"] == {"A": 9, "B": 1}
    assert scans["2025-10-26 02:00:00+01:00"] == {"A": 9, **second}
