"""Makes docs/examples/export.csv: a day of the valley, as a historian logs it."""

import numpy as np
import pandas as pd

import pyomo_grid as pg
from helpers import EXAMPLES
from pyomo_grid._meters.positions import configured
from pyomo_grid._readers.readings.form import Form
from pyomo_grid._readers.readings.meter_list import read_meter_list

REVERSED, BREAKER, TAP = "HBR.RDG.P", "RDG.MIL.CB", "RDG.T1.TAP"
START, OPENS = pd.Timestamp("2026-01-15"), pd.Timestamp("2026-01-15 12:00")


def logged_day(minutes=15, deadband=1.5, heartbeat=8, seed=0):
    """A value is logged once it has moved by `deadband` sigmas, or after `heartbeat` polls."""
    net, rng = pg.read_case(EXAMPLES / "valley.raw"), np.random.default_rng(seed)
    meters = read_meter_list(EXAMPLES / "meters.csv", net, Form())
    table, analog = meters.table, ~meters.is_setting
    tags, factor = table.ids[analog], meters.scaling.factor[analog]
    table.value[analog] = 0.0
    band = deadband * table.sigma[analog] / np.abs(factor)
    last, since, rows = np.full(len(tags), np.inf), np.zeros(len(tags)), []
    for time in pd.date_range(START, periods=1440 // minutes, freq=f"{minutes}min"):
        hour = time.hour + time.minute / 60
        bus = net.bus.copy()
        bus[:, 2:4] *= (
            0.9 - 0.15 * np.cos((hour - 3) * np.pi / 12) - 0.05 * np.cos(hour * np.pi / 6)
        )
        table.value[~analog] = [float(time < OPENS), 8]
        now = configured(net.replace(bus=bus), table)
        read = pg.simulate(now, table[analog], noise=0.5, seed=int(rng.integers(1 << 30)))
        values = pd.Series(read.value, read.ids).reindex(tags, fill_value=0.0).to_numpy() / factor
        values = np.where(tags == REVERSED, -values, values)
        is_down = (tags == "QRY.KV") & (9 <= hour < 10)
        is_due = (np.abs(values - last) > band) | (since >= heartbeat - 1)
        is_due = np.where(is_down, np.isfinite(last), is_due)
        last, since = np.where(is_due, values, last), np.where(is_due, 0, since + 1)
        last[is_down] = np.inf
        for k in np.flatnonzero(is_due):
            stamp = time + pd.Timedelta(milliseconds=int(rng.integers(900)))
            rows.append((tags[k], stamp, *(("0", 24) if is_down[k] else (f"{values[k]:.2f}", 192))))
    rows += [(BREAKER, START, "Closed", 192), (TAP, START, "8", 192)]
    rows += [(BREAKER, OPENS + pd.Timedelta("140ms"), "Open", 192)]
    frame = pd.DataFrame(rows, columns=["Tag", "Timestamp", "Value", "Quality"])
    frame["Timestamp"] = frame["Timestamp"].dt.strftime("%Y-%m-%d %H:%M:%S.%f").str[:-3]
    return frame.sort_values(["Tag", "Timestamp"], ignore_index=True)


if __name__ == "__main__":
    logged_day().to_csv(EXAMPLES / "export.csv", index=False, lineterminator="\n")
