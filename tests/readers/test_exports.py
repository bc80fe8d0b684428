import numpy as np
import pandas as pd
import pytest

import pyomo_grid as pg
from helpers import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore:.*left out")
NET = pg.read_case(EXAMPLES / "valley.raw")
METERS = EXAMPLES / "meters.csv"
WIDE = pd.read_csv(EXAMPLES / "wide.csv", dtype=str)
LONG = WIDE.melt("Timestamp", var_name="Tag", value_name="Value")


def values(source, meters=METERS, **form):
    scans = dict(pg.read_scans(source, NET, meters=meters, **form))
    for scan in scans.values():
        if isinstance(scan, Exception):
            raise scan
    return pd.DataFrame({k: pd.Series(scan.value, scan.ids) for k, scan in scans.items()})


def commas(frame):
    return frame.replace(r"^(-?\d+)\.(\d+)$", r"\1,\2", regex=True)


def apart(frame):
    times = pd.to_datetime(frame["Timestamp"]).dt
    return frame.drop(columns="Timestamp").assign(
        Date=times.strftime("%d/%m/%Y"), Time=times.strftime("%I:%M %p")
    )


@pytest.mark.parametrize("frame", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.sample(frac=1, random_state=0).to_csv(path, index=False),
        lambda frame, path: commas(frame).to_csv(path, sep=";", index=False, encoding="utf-8-sig"),
        lambda frame, path: frame.to_csv(
            path, sep="\t", index=False, encoding="utf-16", lineterminator="\r"
        ),
        lambda frame, path: path.write_text(
            "Export of 15 January\n\n" + apart(frame).to_csv(index=False)
        ),
        lambda frame, path: frame.assign(Timestamp=pd.to_datetime(frame["Timestamp"])).to_excel(
            path, startrow=2, index=False
        ),
    ],
)
def test_exports_as_people_save_them(frame, save, tmp_path):
    save(frame, tmp_path / "export.xlsx")
    pd.testing.assert_frame_equal(values(tmp_path / "export.xlsx"), values(EXAMPLES / "wide.csv"))


def test_units_signs_and_lost_values():
    with pytest.warns(pg.InputWarning, match="left out 1 values"):
        found = values(WIDE)
    given = WIDE.iloc[0]
    assert found.iloc[:, 0][
        ["DAM.KV", "QRY.LD.P", "DAM.G1.P", "RDG.MIL.CB"]
    ].tolist() == pytest.approx(
        [float(given["DAM.KV"]) / 220, -float(given["QRY.LD.P"]) / 1e3, float(given["DAM.G1.P"]), 1]
    )
    assert found.isna().sum().tolist() == [0, 1, 0, 0]
    marked = LONG.assign(Quality=np.where(LONG["Tag"] == "DAM.KV", 0, 192))
    assert values(marked).loc["DAM.KV"].isna().all() and values(marked).loc["MIL.KV"].notna().all()


def test_a_breaker_and_a_tap_change_the_network_for_their_scan():
    results = list(pg.estimate_many(NET, pg.read_scans(WIDE, NET, meters=METERS)))
    assert [(r.status, r.bad) for r in results] == [("optimal", ["HBR.RDG.P"])] * 4
    assert [len(r.buses) for r in results] == [6, 6, 7, 7]
    assert results[0].network is results[1].network and results[2].network is results[3].network
    assert results[0].branches["tap"][7] == pytest.approx(0.9875)
    assert results[0].measurements.loc["HBR.RDG.P", ["substation", "equipment"]].tolist() == [
        "HARBOUR 110",
        "RIDGE-HARBOUR",
    ]


@pytest.mark.parametrize("form", ["wide", "long", "by time", "newest first", "offsets"])
def test_the_repeated_autumn_hour_stays_two_hours(form):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    zones = ["+02:00"] * 3 + ["+01:00"] * 3 if form == "offsets" else [""] * 6
    times = [f"2026-10-25 {clock}{zone}" for clock, zone in zip(clocks, zones, strict=True)]
    wide = WIDE.iloc[[0] * 6].assign(Timestamp=times, **{"DAM.G1.P": range(6)})
    long = wide.melt("Timestamp", var_name="Tag", value_name="Value")
    by_time = long.iloc[np.argsort(np.arange(len(long)) % 6, kind="stable")]
    frame = {"long": long, "by time": by_time, "newest first": by_time[::-1]}.get(form, wide)
    with pytest.warns() if form != "offsets" else np.errstate():
        assert values(frame).loc["DAM.G1.P"].tolist() == list(range(6))
    if form == "long":
        with pytest.raises(pg.InputError, match="no order that tells"), pytest.warns():
            values(long.sample(frac=1, random_state=1))


def test_a_table_of_readings_is_ordered_and_keeps_both_hours(case14):
    scan = pg.simulate(case14, seed=0).to_frame()
    times = [
        f"2026-10-25 {clock}" for clock in ("02:00", "02:30", "02:00", "02:30", "03:00", "01:00")
    ]
    table = pd.concat(scan.assign(time=time, sigma=k + 1.0) for k, time in enumerate(times))
    with pytest.warns(pg.InputWarning, match="comes twice"):
        assert [set(m.sigma) for _, m in pg.read_scans(table, case14)] == [
            {k} for k in (6, 1, 2, 3, 4, 5)
        ]


def test_unclear_input_is_asked_about():
    unclear = WIDE.assign(Timestamp=[f"03/0{k}/2026 10:00" for k in (4, 5, 6, 7)])
    with pytest.raises(pg.InputError, match="day first or month first"):
        values(unclear)
    assert values(unclear, dates="mdy").columns[0] == pd.Timestamp("2026-03-04 10:00")
    with pytest.raises(pg.InputError, match=r"row 1, 161: the tag 'DAM\.KV' has different values"):
        values(pd.concat([LONG, LONG.head(1).assign(Value="1")]))
    with pytest.warns(pg.InputWarning, match="come twice"):
        values(pd.concat([LONG, LONG.head(1)]))
    with pytest.warns(pg.InputWarning, match="not in the meter list, so ignored: other"):
        values(WIDE.assign(other=1))
    listed = pd.read_csv(METERS)
    for change, message in (
        ({"equipment": "RIDGE-MIL"}, "no equipment 'RIDGE-MIL'"),
        ({"unit": "kA"}, "'kA' is no unit of a vm reading"),
        ({"tag": "A"}, "row 2: the tag 'A' is listed twice"),
        ({"side": ""}, "needs a side"),
    ):
        with pytest.raises(pg.InputError, match=message):
            values(WIDE, listed.assign(**change))


def test_a_spool_larger_than_memory_gives_the_same_scans(monkeypatch):
    expected = values(LONG)
    monkeypatch.setattr("pyomo_grid._readers.readings.spool._AT_ONCE", 50)
    monkeypatch.setattr("pyomo_grid._readers.io.sheets._BLOCK", 21)
    pd.testing.assert_frame_equal(values(LONG.sample(frac=1, random_state=0)), expected)


@pytest.mark.parametrize("mark", [",", ";", "\t"])
def test_a_line_of_very_many_tags(case14, tmp_path, mark):
    tags = [f"STATION.BUSBAR.VOLTAGE.{k}" for k in range(6000)]
    meters = pd.DataFrame({"tag": tags, "type": "vm", "bus": 1, "sigma": 0.01})
    rows = (["Time", *tags], ["2026-03-14 10:00", *["1"] * len(tags)])
    (tmp_path / "wide.csv").write_text("\n".join(map(mark.join, rows)))
    ((_, scan),) = pg.read_scans(tmp_path / "wide.csv", case14, meters=meters)
    assert scan.ids.tolist() == tags and (scan.value == 1).all()
