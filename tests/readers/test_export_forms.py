"""One known day, saved in any combination of forms, gives the same scans."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg

NET = pg.read_case("case14")
ANALOG = [f"BUS{k}.MW" for k in range(1, 7)]
START, EVERY, HOLD = pd.Timestamp("2026-01-15 23:00"), pd.Timedelta("5min"), pd.Timedelta("15min")
SCANS = pd.date_range(START, periods=24, freq=EVERY)  # in Berlin, and past midnight


def known_day():
    """Staggered, by exception, with bad values, a long silence, and a breaker that opens."""
    rng, rows = np.random.default_rng(1), []
    for k, time in enumerate(SCANS):
        for tag in ANALOG:
            if (k in (0, 23) or rng.random() < 0.6) and not (tag == ANALOG[0] and 8 < k < 15):
                stamp = time + pd.Timedelta(milliseconds=int(rng.integers(1, 900)))
                rows.append(
                    (tag, stamp, round(rng.normal(0, 40), 2), k == 0 or rng.random() > 0.08)
                )
    rows += [("CB", SCANS[k] + pd.Timedelta("250ms"), v, True) for k, v in ((0, 1), (15, 0))]
    return pd.DataFrame(rows, columns=["tag", "time", "value", "is_good"]).sort_values("time")


DAY = known_day()


def expected():
    """The definition, written out: the last value in the window, or an earlier one if young."""
    values, ages = np.full((2, len(SCANS), 7), np.nan)
    for k, time in enumerate(SCANS):
        for n, tag in enumerate([*ANALOG, "CB"]):
            last = DAY[(DAY["tag"] == tag) & (DAY["time"] < time + EVERY)].iloc[-1]
            if last["is_good"] and (tag == "CB" or time - last["time"] <= HOLD):
                values[k, n], ages[k, n] = (
                    last["value"],
                    max((time - last["time"]).total_seconds(), 0),
                )
    return values, np.nan_to_num(ages)


VALUES, AGES = expected()


def written(pattern, hours=0):
    def write(time):
        time += pd.Timedelta(hours=hours)
        return time.strftime(pattern.replace("%f", f"{time.microsecond // 1000:03}"))

    return write


def counted(unit, origin="1970-01-01 01:00"):
    return lambda time: repr((time - pd.Timestamp(origin)) / pd.Timedelta(unit)).removesuffix(".0")


ISO = "%Y-%m-%d %H:%M:%S.%f"
# How a stamp is written, and whether it is "local", has a "zone", or is a "clock" alone.
TIMES = [
    *((write, "local") for write in map(written, [
        ISO,
        "%Y/%m/%dT%H:%M:%S,%f",
        "%d.%m.%Y %H:%M:%S.%f",
        "%d/%m/%y %H:%M:%S:%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%y %H:%M:%S.%f0000",
        "%A, %B %d, %Y %I:%M:%S.%f%p",
        "%Y%m%dT%H%M%S.%f",
        "%Y-%m-%d-%H.%M.%S.%f",
        "%H:%M:%S.%f %d/%m/%Y",
    ])),
    (counted("1D", "1899-12-30"), "local"),
    (lambda time: time, "local"),
    *((written(ISO + tail, hours), "zone") for tail, hours in [
        ("Z", -1), (" UTC", -1), ("+01:00", 0), (" +0100", 0), ("+01", 0), (" UTC+1", 0),
        (" GMT-5", -6), (" (UTC+05:30)", 4.5), ("\u221203:30", -4.5), (" CET", 0), (" PST", -9),
        (" Europe/Berlin", 0), ("+01:00[Europe/Berlin]", 0), (" America/New_York", -6),
    ]),
    (written("%a %b %d %H:%M:%S.%f EST %Y", -6), "zone"),
    *((counted(unit), "zone") for unit in ("1s", "1ms", "1us")),
    (written("%H:%M:%S.%f"), "clock"),
    (written("%I:%M:%S.%f %p"), "clock"),
]  # fmt: skip
# The good code, the bad one, and whether the user has to say which is which.
QUALITIES = [
    (192, 0, False), (216, 64, False), ("0xC0", "0x18", False), (262336, 262168, False),
    (0, 2150694912, False), ("0x00000000", "0x40900000", False), (1024, -2147483648, False),
    (100, 0, False), ("100%", "50%", False), (0, -246, False), (133, 1, False),
    ("Good", "Bad"), ("Good, non-specific", "Uncertain: last usable"), ("TRUE", "FALSE"),
    ("OK", "Questionable"), ("", "Substituted"), (0, 1, True), (1, 0, True), (3, 0, True),
    ("A", "B", True), None,
]  # fmt: skip
STATUSES = [(0, 1), ("Open", "Closed"), ("OFF", "ON"), (1, 2), ("01", "10"), ("false", "true")]
LAYOUTS = ["long", "date apart", "wide", "unheaded times", "named times", "tags over times"]
ORDERS = ["time", "tag", "newest first", "tag, newest first", "shuffled"]
FILES = ["csv", "semicolons", "utf-16", "gzip", "xlsx", "parquet", "frame", "stream"]


def table(layout, order, write, quality, status, is_raw):
    day = DAY.sort_values("tag", kind="stable") if "tag" in order else DAY
    day = day.sample(frac=1, random_state=0) if order == "shuffled" else day
    day = day[::-1] if "newest" in order else day
    values = [
        status[int(value)] if tag == "CB" else round(-value * 100 - 400) if is_raw else value
        for tag, value in zip(day["tag"], day["value"], strict=True)
    ]
    long = pd.DataFrame(
        {"Time": [*map(write, day["time"])], "Tag": day["tag"].to_numpy()}, dtype=object
    )
    long["Value"] = pd.Series(values, dtype=object)
    if quality:
        long["Quality"] = pd.Series([quality[not good] for good in day["is_good"]], dtype=object)
    else:
        long.loc[~day["is_good"].to_numpy(), "Value"] = "I/O Timeout"
    if (
        layout == "date apart"
        and isinstance(long["Time"][0], str)
        and long["Time"][0][10:11] == " "
    ):
        return long.assign(Date=long["Time"].str[:10], Time=long["Time"].str[11:])
    if layout in ("long", "date apart"):
        return long
    parts = []
    for tag, own in long.groupby("Tag"):
        heads = {"named times": (f"{tag} Time", f"{tag}.Value"), "tags over times": (tag, "")}
        time, value = heads.get(layout, ("", tag))
        own = own.drop(columns="Tag").set_axis(
            [time, value, f"{tag}.quality"][: own.shape[1] - 1], axis=1
        )
        parts.append(own.iloc[:, 1:] if layout == "wide" else own.reset_index(drop=True))
    return pd.concat([long[["Time"]]] * (layout == "wide") + parts, axis=1).sort_index()


def saved(frame, form, path):
    if form == "frame":
        return frame
    if form == "stream":
        return io.BytesIO(frame.to_csv(index=False).encode())
    if form == "xlsx":
        frame.to_excel(path.with_suffix(".xlsx"), index=False, startrow=1)
        return path.with_suffix(".xlsx")
    if form == "parquet":
        frame = frame.set_axis([name or f"Unnamed: {k}" for k, name in enumerate(frame)], axis=1)
        frame.apply(lambda cells: cells.map(str, na_action="ignore")).to_parquet(path)
        return path
    if form == "semicolons":
        frame = frame.map(
            lambda cell: str(cell).replace(".", "," if type(cell) is float else "."), "ignore"
        )
    options = {
        "semicolons": {"sep": ";", "encoding": "utf-8-sig"},
        "utf-16": {"sep": "\t", "encoding": "utf-16", "lineterminator": "\r\n"},
        "gzip": {"compression": "gzip"},
    }
    frame.to_csv(path, index=False, **options.get(form, {}))
    return path


def meter_list(is_raw):
    meters = pd.DataFrame({"tag": ANALOG, "type": "p_inj", "bus": range(1, 7), "sigma": 1.0})
    meters = meters.assign(scale=0.01, offset=4, sign=-1) if is_raw else meters
    return pd.concat([meters, pd.DataFrame([{"tag": "CB", "type": "status", "branch": 3}])])


@settings(max_examples=300)
@given(
    *map(st.sampled_from, (LAYOUTS, ORDERS, TIMES, QUALITIES, STATUSES, FILES)),
    *(st.booleans() for _ in range(3)),
)
def test_any_form_of_one_day_gives_its_scans(
    tmp_path, layout, order, times, quality, status, form, is_raw, says_every, says_zone
):
    (write, kind), options = times, {"hold": HOLD}
    if form == "stream":
        layout, order, says_every = "wide" if "times" in layout else layout, "time", True
    if says_every:
        options["every"] = EVERY
    if says_zone and kind != "clock":
        options["timezone"] = "Europe/Berlin"
    frame = table(layout, order, write, quality, status, is_raw)

    def read(**more):
        source = saved(frame, form, tmp_path / "export")
        with warnings.catch_warnings(action="ignore", category=pg.InputWarning):
            return list(pg.read_scans(source, NET, meters=meter_list(is_raw), **options, **more))

    if quality and quality[2:] == (True,):
        with pytest.raises(pg.InputError, match=r"which of the qualities .* Set good"):
            read()
        options["good"] = [quality[0]]
    labels, scans = zip(*read(), strict=True)
    if kind == "clock":
        assert list(labels) == list(SCANS.strftime("%H:%M:%S"))
    else:
        is_zoned = kind == "zone" or says_zone
        assert list(labels) == list(SCANS.tz_localize("Europe/Berlin") if is_zoned else SCANS)
    np.testing.assert_allclose([scan.value for scan in scans], VALUES, atol=1e-9)
    np.testing.assert_allclose([scan.age for scan in scans], AGES, atol=1e-3)


def test_the_known_day_has_each_kind_of_value():
    assert np.isnan(VALUES[13, 0]) and (~DAY["is_good"]).sum() > 3 and (AGES[:, :6] > 0).sum() > 20
    assert VALUES[:, 6].tolist() == [1] * 15 + [0] * 9
