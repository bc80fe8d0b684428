"""Periods, holds, times, qualities and statuses, each on a few rows."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from valley_day import BREAKER, REVERSED, logged_day

import pyomo_grid as pg
from helpers import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_grid.InputWarning")
NET = pg.read_case("case14")
TAGS = list("abcdefghijkl")
METERS = pd.DataFrame(
    [{"tag": tag, "type": "p_inj", "bus": k, "sigma": 1} for k, tag in enumerate(TAGS, 1)]
    + [{"tag": f"CB{k}", "type": "status", "branch": k} for k in (3, 4)]
)
NOON, NAN = pd.Timestamp("2026-01-15 12:00"), np.nan


def at(seconds, start=NOON):
    return str(start + pd.Timedelta(seconds=seconds))


def export(rows):
    return pd.DataFrame(rows, columns=["time", "tag", "value", "quality"][: len(rows[0])])


def read(rows, meters=METERS, **options):
    source = export(rows) if isinstance(rows, list) else rows
    return dict(pg.read_scans(source, NET, meters=meters, **options))


def column(scans, tag, field="value"):
    return [getattr(scan, field)[list(scan.ids).index(tag)] for scan in scans.values()]


def same(found, wanted):
    np.testing.assert_allclose(found, wanted)


def polls(period, count, spread=(0, 0.9), start=NOON):
    rng = np.random.default_rng(0)
    return [
        (at(round(k * period + rng.uniform(*spread), 3), start), tag, k)
        for k in range(count)
        for tag in TAGS
    ]


def test_the_main_job(capsys):
    net = pg.read_case(EXAMPLES / "valley.raw")
    assert logged_day()[["Tag", "Timestamp"]].equals(
        pd.read_csv(EXAMPLES / "export.csv").iloc[:, :2]
    )
    scans = pg.read_scans(EXAMPLES / "export.csv", net, meters=EXAMPLES / "meters.csv")
    day, log = list(pg.estimate_many(net, scans, tee=True)), capsys.readouterr().out
    assert log.count("L1 path,") == log.count("pc_pdipa: ") >= 96 and "general path" not in log
    assert [(r.status, r.bad) for r in day] == [("optimal", [REVERSED])] * 96
    assert all("pc_pdipa" in r.solver for r in day)
    assert [r.switches["closed"].all() for r in day] == [True] * 48 + [False] * 48
    assert pg.meter_health(day).query("fault != ''").index.tolist() == [REVERSED]
    assert (pd.read_csv(EXAMPLES / "export.csv")["Tag"] == BREAKER).sum() == 2


def test_a_scan_takes_the_last_value_and_holds_it_for_a_while():
    rows = [(at(s), "a", v) for s, v in ((0, 1), (59.9, 2), (60, 3), (360, 4), (400, "Shutdown"))]
    with pytest.warns(pg.InputWarning, match="a was silent for longer than the hold of 2min"):
        scans = read([*rows, (at(-86400), "CB3", 0), (at(420), "b", 5)], every="1min", hold=120)
    assert list(scans) == list(pd.date_range(NOON, periods=8, freq="1min"))
    same(column(scans, "a"), [2, 3, 3, 3, NAN, NAN, NAN, NAN])
    same(column(scans, "a", "age"), [0, 0, 60, 120, 0, 0, 0, 0])
    same(column(scans, "CB3"), [0] * 8)


@pytest.mark.parametrize("period", [2, 4, 7, 45, 60, 900])
@pytest.mark.parametrize("spread", [(0, 0.9), (-0.4, 0.4), (-0.02, 0.8)])
def test_the_period_is_found_and_stated(period, spread):
    with pytest.warns(pg.InputWarning, match=r"one scan every (\d+s|1min|15min);"):
        scans = read(polls(period, 30, spread))
    same([scan.value[:12] for scan in scans.values()], np.arange(30)[:, None] + np.zeros(12))
    assert period == 7 or list(scans) == list(pd.date_range(NOON, periods=30, freq=f"{period}s"))


def test_one_staggered_poll_is_one_scan():
    assert pg.read_measurements(export(polls(60, 1)), NET, meters=METERS).value[:12].sum() == 0


@pytest.mark.parametrize("decimals", [0, 3])
def test_stamps_without_a_period_ask_for_every(decimals):
    rng = np.random.default_rng(0)
    rows = [
        (at(round(s, decimals)), t, s)
        for t in TAGS
        for s in rng.choice(3600, 40, False) + rng.random()
    ]
    with pytest.raises(pg.InputError, match="no common period; set every"):
        read(rows)
    assert len(read(rows, every="5min")) == 12


def test_a_stray_date_makes_no_flood_of_scans():
    with pytest.warns(pg.InputWarning, match="no scans, from 1970-01-01 00:01:00 to"):
        assert len(read([("1970-01-01 00:00", "a", 0), *polls(60, 3)], every="1min")) == 4


def by_exception():
    """Tags move by 2 in some polls, and by 0.1 at their heartbeat of ten. Tag l dies early."""
    rng, rows = np.random.default_rng(0), []
    for tag in TAGS:
        value, since = 0.0, 10
        for k in range(20 if tag == "l" else 200):
            moves = rng.random() < 0.15
            if (since := since + 1) >= 10 or moves:
                value, since = value + (2 if moves else 0.1), 0
                rows.append((at(60 * k), tag, value))
    return rows


def test_hold_and_deadband_are_found_for_a_log_by_exception():
    with pytest.warns(pg.InputWarning, match="logged by exception, so each holds for up to 10min"):
        scans = read(by_exception())
    assert np.isfinite([scan.value[:11] for scan in scans.values()]).all()
    assert np.isnan(column(scans, "l")[30:]).all()
    same(next(iter(scans.values())).deadband[:11], 2)
    same(column(read(by_exception(), METERS.assign(deadband=500, unit="kW")), "a", "deadband"), 0.5)
    same(column(read(by_exception(), METERS.assign(sigma=0.01)), "a", "deadband"), 0.1)


def test_deadbands_of_a_quiet_tag_and_in_a_stream():
    quiet = [(at(600 * k), "l", value) for k, value in enumerate([0, 0.01, 0.8, 0.7])]
    rows = sorted([row for row in by_exception() if row[1] != "l"] + quiet)
    same(column(read(rows), "l", "deadband")[0], 0.79)
    stream = io.StringIO(export(rows).to_csv(index=False))
    same(column(read(stream, every=60, hold=600), "a", "deadband")[-1], 2)


def test_the_dropouts_of_a_polled_export_are_not_held():
    rows = [row for k, row in enumerate(polls(60, 20, (0, 0))) if k % 13]
    with pytest.warns(pg.InputWarning, match="left out 19 values .* set hold"):
        assert sum(np.isnan(scan.value[:12]).sum() for scan in read(rows).values()) == 19


def test_a_breaker_between_two_snapshots_counts_from_the_later():
    events = [(at(0.3), "CB3", 1), (at(90), "CB3", 0), (at(180.5), "CB3", 1)]
    same(column(read(polls(60, 5, (0, 0)) + events), "CB3"), [1, 1, 0, 1, 1])


@pytest.mark.parametrize("options", [{}, {"timezone": "Europe/Berlin"}], ids=["local", "zone"])
@pytest.mark.parametrize("order", ["time", "tag", "newest first", "stream"])
def test_a_staggered_autumn_night(order, options):
    rows = polls(600, 30, start=pd.Timestamp("2026-10-24 23:00"))
    day = export(rows).assign(
        time=lambda frame: pd.to_datetime(frame["time"], format="ISO8601", utc=True)
    )
    day = day.sort_values(
        ["tag", "time"] if order == "tag" else "time", ascending=order != "newest first"
    )
    day["time"] = day["time"].dt.tz_convert("Europe/Berlin").dt.tz_localize(None)
    source = io.StringIO(day.to_csv(index=False)) if order == "stream" else day
    scans = read(source, every="10min", **options)
    same(column(scans, "c"), range(30))
    assert str(list(scans)[12]) == "2026-10-25 02:00:00" + ("+01:00" if options else " (again)")


@pytest.mark.parametrize(
    ("stamps", "options", "first"),
    [
        (["2026-01-15 11:30 UTC+1", "2026-01-15 11:45 UTC+1"], {}, "2026-01-15 11:30:00+01:00"),
        (["1/15/2026 11:30 AM CST", "1/15/2026 1:15 PM CST"], {}, "2026-01-15 11:30:00"),
        (["2026-11-01 01:30 CDT", "2026-11-01 01:10 CST"], {}, "2026-11-01 01:30:00-05:00"),
        (
            ["2026-01-15 11:30 IST", "2026-01-15 11:45"],
            {"timezone": "Asia/Kolkata"},
            "2026-01-15 11:30:00+05:30",
        ),
        (
            ["2026-07-15 11:30", "2026-07-15 10:00Z"],
            {"timezone": "CET"},
            "2026-07-15 11:30:00+02:00",
        ),
        (
            ["2026-01-15 12:00 AM", "2026-01-15 24:00"],
            {"timezone": "UTC-3"},
            "2026-01-15 00:00:00-03:00",
        ),
        ([46037.47917, 46037.48958], {"every": "15min"}, "2026-01-15 11:30:00"),
        ([20260115113000, 20260115114500], {}, "2026-01-15 11:30:00"),
        ([1768476600000000000, 1768476660000000000], {}, "2026-01-15 11:30:00+00:00"),
        (["11:30 AM", "1:15 PM"], {}, "11:30"),
        (["11:30a", "1:15p"], {}, "11:30"),
        (["2026-01-15 11:30 01:00", "2026-01-15 10:00 02:00"], {}, "2026-01-15 11:30 01:00"),
        (
            ["1/15/2026 9:00 Pacific Standard Time", "7/15/2026 9:00 Pacific Daylight Time"],
            {"timezone": "US/Pacific"},
            "2026-01-15 09:00:00-08:00",
        ),
        (["23:45", "0:15"], {}, "23:45"),
        (["9", "10"], {}, "9"),
        (["noon", "evening"], {}, "noon"),
    ],
)
@pytest.mark.parametrize("has_list", [True, False])
def test_stamps_keep_their_order_and_meaning(stamps, options, first, has_list):
    rows = export([(stamp, "a", k) for k, stamp in enumerate(stamps)])
    scans = read(rows, **options) if has_list else read(rows.merge(METERS), None, **options)
    same(column(scans, "a"), [0, 1])
    assert str(next(iter(scans))) == (first if has_list or options else str(stamps[0]))


def test_a_zone_in_the_heading_and_a_row_of_units():
    wide = pd.DataFrame({"Time (UTC)": ["", at(0)], "a": ["kW", 1]})
    with pytest.warns(pg.InputWarning, match="no time and no number, from row 1; units come"):
        assert list(map(str, read(wide, timezone="Europe/Berlin"))) == ["2026-01-15 13:00:00+01:00"]


def test_days_without_dates():
    hours = [(f"{k % 24}:00", tag, k) for tag in "ab" for k in range(6, 56)]
    for rows in (hours, sorted(hours, key=lambda row: row[2])):
        same(column(scans := read(rows), "b"), range(6, 56))
        assert list(scans)[-1] == "07:00 (day 3)"
    late = [("23:58", "a", 0), ("00:02", "a", 2), ("00:01", "b", 1)]
    assert list(read(late, every="2min")) == ["23:58", "00:00", "00:02"]


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        (
            ["2026-03-29 01:30", "2026-03-29 02:30"],
            {"timezone": "Europe/Berlin"},
            "row 2: clocks in Europe/Berlin skip",
        ),
        (["2026-01-15 11:30Z", "2026-01-15 11:45"], {}, "row 2: some times have an offset"),
        (["2026-01-15 11:30 XST", "2026-01-15 11:45 XDT"], {}, "which zone is XDT, XST"),
        (["2026-01-15 11:30", "2026-01-15 25:70"], {}, "row 2: '2026-01-15 25:70' is not a time"),
        (["2026-01-15 11:30", ""], {}, "row 2: the time is missing"),
        (["15/01/2026 11:30"], {"dates": "mdy"}, "no date in the order mdy"),
        (["1", "2"], {"every": "1min"}, "every needs stamps with a time"),
        (["1"], {"every": "soon"}, "every must be a duration"),
        (["1"], {"every": 0}, "every must be a duration above 0"),
        (["1"], {"hold": "-1min"}, "hold must be a duration"),
        (["1"], {"timezone": "Mars/Olympus"}, "timezone must be"),
    ],
)
def test_times_that_cannot_be_used(stamps, options, message):
    with pytest.raises(pg.InputError, match=message):
        read([(stamp, "a", 1) for stamp in stamps], **options)


def test_labels_that_are_no_times_are_named():
    with pytest.warns(pg.InputWarning, match="'scan 10' are not read as times"):
        assert list(read([("scan 10", "a", 1), ("scan 2", "a", 2)])) == ["scan 10", "scan 2"]


def test_qualities_that_the_user_names_and_flags():
    rows = [(at(60 * k), "a", v, q) for k, (v, q) in enumerate([(1, 192), (2, 64), ("3 x", 0)])]
    same(column(read(rows), "a"), [1, NAN, NAN])
    same(column(read(rows, good="192, 64"), "a"), [1, 2, NAN])
    with pytest.raises(pg.InputError, match="row 3: value '3 x' is not a number"):
        read(rows, good="opc_ua")
    flags = export(polls(60, 3, (0, 0))).assign(Questionable=lambda frame: frame["value"] == 1)
    same(column(read(flags.assign(IsGood=1 * (flags["value"] < 2))), "a"), [0, NAN, NAN])


def statuses(*codes, **options):
    rows = [(at(60 * k), "CB3", code) for k, code in enumerate(codes)]
    return read(polls(60, len(codes), (0, 0)) + rows + options.pop("more", []), **options)


def test_an_unknown_position_has_no_value_and_moves_nothing():
    scans = statuses(2, 0, 1, 3, "Bad Input", "Closed", "I/O Timeout")
    same(column(scans, "CB3"), [1, NAN, 0, NAN, NAN, 1, 1])
    sound = pg.simulate(NET, noise=0)
    results = pg.estimate_many(NET, [sound + scan[12:] for scan in scans.values()])
    assert [r.branches["in_service"][3] for r in results] == [1, 1, 0, 0, 0, 1, 1]


def test_a_one_beside_double_bits_is_asked_about():
    more = [(at(0), "CB4", 1)]
    with pytest.raises(pg.InputError, match=r"Is that so of CB4\? Set status_bits"):
        statuses(2, 1, more=more)
    same(column(statuses(2, 1, more=more, status_bits=2), "CB4"), [0, 0])
    meters = METERS.assign(bits=[NAN] * 12 + [2, 1], sign=[1] * 12 + [-1, 1])
    scans = statuses(2, 1, more=more, meters=meters)
    same([column(scans, "CB3"), column(scans, "CB4")], [[0, 1], [1, 1]])


def test_a_table_of_readings_is_grouped_too_and_its_meters_follow_their_sites():
    table = export([*polls(60, 3), (at(0), "CB3", 0)]).merge(METERS).drop(columns="tag")
    scans = read(table, None)
    same([scan.value for scan in scans.values()], [[k] * 12 + [0] for k in range(3)])
    table = export([*polls(60, 2, (0, 0)), (at(0), "CB3", 0)]).merge(METERS).drop(columns="tag")
    with pytest.warns(pg.InputWarning, match="m13 has no value at .* with hold"):
        _, second = read(table.drop(index=12), None).values()
    assert second.ids.tolist() == [f"m{bus}" for bus in second.element] and len(second) == 11


class Trickle(io.RawIOBase):
    """Gives one line at a time, and counts them."""

    def __init__(self, text):
        self.lines, self.given = text.encode().splitlines(True), 0

    def read1(self, size):
        self.given += 1
        return b"".join(self.lines[self.given - 1 : self.given])


@pytest.mark.parametrize(
    ("layout", "options", "lines"),
    [("wide", {}, 2), ("long", {}, 14), ("long", {"every": 60}, 14), ("table", {}, 14)],
)
def test_a_stream_gives_each_scan_as_it_completes(layout, options, lines):
    rows = export(polls(60, 4, (0, 0.9 * bool(options))))
    frame = {
        "wide": rows.pivot(index="time", columns="tag", values="value").reset_index(),
        "table": rows.merge(METERS),
    }
    stream = Trickle(frame.get(layout, rows).to_csv(index=False))
    scans = pg.read_scans(stream, NET, meters=None if layout == "table" else METERS, **options)
    assert next(scans)[1].value[:12].tolist() == [0] * 12 and stream.given == lines
    assert [scan.value[:12].mean() for _, scan in scans] == [1, 2, 3]


def test_late_and_staggered_rows_in_a_stream():
    rows = [*polls(60, 2), (at(1), "a", 9), (at(2), "CB3", 0)]
    with warnings.catch_warnings(record=True, action="always") as said:
        scans = read(Trickle(export(rows).to_csv(index=False)), every=60)
    assert any("line 26: this row is older" in str(warning.message) for warning in said)
    same([column(scans, "a"), column(scans, "CB3")], [[0, 1], [NAN, 0]])
    with pytest.raises(pg.InputError, match="set every"):
        read(Trickle(export(sorted(rows)).to_csv(index=False)))


def test_typed_parquet_and_a_damaged_one(tmp_path):
    rows = export(polls(60, 3)).assign(
        time=lambda frame: pd.to_datetime(frame["time"], format="ISO8601", utc=True)
    )
    rows.astype({"tag": "category"}).set_index("time").to_parquet(path := tmp_path / "day.parquet")
    scans = read(path)
    assert next(iter(scans)) == NOON.tz_localize("UTC") and column(scans, "a") == [0, 1, 2]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(pg.InputError, match="not a readable Parquet file"):
        read(path)


@pytest.mark.parametrize(
    "text",
    [
        "Date,a,b,Time\n15.01.2026,1,2,12:00\n15.01.2026,3,4,12:01",
        "Date,Weekday,Time,a,b\n15.01.2026,Thu,12:00,1,2\n15.01.2026,Thu,12:01,3,4",
        "Date,Time,a,Time,b\n15.01.2026,12:00,1,12:01,4\n15.01.2026,12:01,3,12:00,2",
        "Date,Time,a (MW),b [MW]\n46037,0.5,1,2\n46037,0.500694,3,4",
        "a,Time,b,Time\n1,{0},4,{1}\n3,{1},2,{0}",
        ",time,a,,b\n0,{0},1,,2\n1,{1},3,,4",
        "Time,a,Time,other,Time,b\n{0},1,{0},9,{1},4\n{1},3,{1},9,{0},2",
        "a,,b,\nTime,Value,Time,Value\n{0},1,{1},4\n{1},3,{0},2",
        "Time,a,Quality,b,Quality\n{0},1,normal,2,1.92E+02\n{1},3,Good,4,\uff11\uff19\uff12",
        "From,{0},a\nepoch,timestamp,tag,value\n0,{0},a,1\n0,{0},b,2\n0,{1},a,3\n0,{1},b,\uff14",
    ],
)
def test_where_the_columns_stand(text, tmp_path):
    (tmp_path / "export.csv").write_text(text.format(at(0), at(60)), encoding="utf-8")
    scans = read(tmp_path / "export.csv")
    assert list(map(str, scans)) == [at(0), at(60)]
    same([scan.value[:2] for scan in scans.values()], [[1, 2], [3, 4]])


@pytest.mark.parametrize("codes", [(0, 128, 192), (0, 100, 192), (0, 192, 1 << 31), (0, 16), (24,)])
def test_codes_of_no_one_convention_are_asked_about(codes):
    with pytest.raises(pg.InputError, match="Set good"):
        read([(at(60 * k), "a", 1, code) for k, code in enumerate(codes)])


def test_bit_pairs_that_a_spreadsheet_made_numbers():
    same(column(statuses(10, 0, 1, 11), "CB3"), [1, NAN, 0, NAN])


def test_a_period_is_found_where_few_tags_move():
    rows = [(at(60 * k + (k * 37 % 90) / 100), TAGS[k % 12], k) for k in range(60)]
    assert len(read(rows)) == 60


def test_a_scan_past_the_limit_is_counted_ahead(tmp_path, monkeypatch):
    for name, value in {
        "readings.limits.MAX_READINGS": 900,
        "readings.limits._AHEAD": 50,
        "io.sheets._BLOCK": 50,
    }.items():
        monkeypatch.setattr(f"pyomo_grid._readers.{name}", value)
    rows = ["vm,1,7,1,1"] * 100 + ["a broken row"] + ["vm,1,7,1,1"] * 900
    (tmp_path / "day.csv").write_text("\n".join(["type,bus,scan,value,sigma", *rows]))
    with pytest.raises(pg.InputError, match="over the limit of 900"):
        read(tmp_path / "day.csv", None)
