import json

import numpy as np
import pandas as pd
import pytest
from small_grids import pair

import pyomo_grid as pg
from helpers import edited
from pyomo_grid._cli import main

NET = pair()


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(text, name="p.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return name

    return save


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        (
            "time,2|2026-01-05 00:00,50|2026-01-05 00:15,60.5|2026-01-05 01:00,70",
            [0.25, 0.75, 0.75],
        ),
        (
            "Forecast||Datum;Uhrzeit;2 (kW)|25.01.2026;23:00;50000|"
            "25.01.2026;23:30;60500,0|26.01.2026;00:00;70000",
            [0.5] * 3,
        ),
        ("date,hour,2|2026-01-13,23,50|2026-01-13,24,60.5|2026-01-14,1,70", [1, 1, 1]),
        ("Year,Month,Day,Period,2|2020,1,1,95,50|2020,1,1,96,60.5|2020,1,2,1,70", [0.25] * 3),
        ("time (min),2|0,50|5,60.5|10,70", [1 / 12] * 3),
        ("Time [s],2|0,50|900,60.5|1800,70", [0.25] * 3),
        ("time (h),2|0,50|10,60.5|20,70", [10] * 3),
        (",bus 2 [MW],|1,50,|2,60.5,|3,70,", [1, 1, 1]),
        ("time\tload 2|23:00\t50|00:00\t60.5|01:00\t70", [1, 1, 1]),
        ("hour,total (%),hours (min)|0,50,30|1,60.5,60|2,70,6", [0.5, 1, 0.1]),
        (
            "time,area 1|2026-03-29T01:00+01:00,50|2026-03-29T03:00+02:00,60.5|"
            "2026-03-29T04:00+02:00,70",
            [1, 1, 1],
        ),
    ],
)
def test_files_as_people_save_them(saved, text, hours):
    plan = pg.schedule(NET, loads=saved(text))
    assert plan.periods["hours"].tolist() == pytest.approx(hours)
    assert plan.loads[2].tolist() == pytest.approx([50, 60.5, 70])


@pytest.mark.parametrize(("day", "count"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_a_day_with_a_clock_change(saved, day, count):
    times = pd.date_range(day, periods=count, freq="h", tz="Europe/Berlin")
    loads = pd.DataFrame({2: np.arange(count) + 1.0}, times)
    local = loads.tz_localize(None)
    local.to_csv("local.csv")
    local.to_excel("local.xlsx")
    loads.to_csv("offsets.csv")
    wind = pd.DataFrame({1: 100.0}, times.tz_convert("UTC"))
    for source in (loads, local, "local.csv", "local.xlsx", "offsets.csv"):
        plan = pg.schedule(NET, loads=source, availability=wind, timezone="Europe/Berlin")
        assert list(plan.outputs.index) == list(times) and (plan.periods["hours"] == 1).all()
    assert plan.network_at(f"{day} 23:00").load_mw == count
    with pytest.raises(pg.InputError, match=r"local.csv, line \d: .*set timezone"):
        pg.schedule(NET, loads="local.csv")


def test_days_and_months_have_their_own_lengths():
    days = pd.date_range("2026-03-27", periods=3, freq="D", tz="Europe/Berlin")
    months = pd.period_range("2026-01", periods=3, freq="M")
    for index, hours in ((days, [24, 24, 23]), (months, [744, 672, 744])):
        assert pg.schedule(NET, loads=pd.Series(50, index)).periods["hours"].tolist() == hours


def test_one_workbook_holds_every_table(saved):
    with pd.ExcelWriter("day.xlsx", engine="openpyxl") as book:
        pd.DataFrame({2: [40, 150]}).rename_axis("hour").to_excel(book, sheet_name="Loads")
        units = pd.DataFrame({"generator": [1], "ramp (MW/min)": [0.5]})
        units.to_excel(book, sheet_name="units", index=False)
        store = {"name": ["=cell"], "bus": 2, "power": 5, "energy": 9, "efficiency (%)": 100}
        pd.DataFrame(store).to_excel(book, sheet_name="storage", index=False)
        book.sheets["storage"]["A2"].data_type = "s"
    plan = pg.schedule(NET, loads="day.xlsx", units="day.xlsx", storage="day.xlsx")
    assert plan.outputs[1].tolist() == pytest.approx([45, 75])
    assert plan.storage["=cell"].tolist() == pytest.approx([-5, 5])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("loads", "time,2|0,50|1,|2,50", "line 3: the column '2' has a gap"),
        ("loads", "time,2|0,5|1,5|2,5|4,5|5,5|6,5|7,5", "line 5: there is a gap between 2 and 4"),
        ("loads", "time,2|0,50|1,much", "line 3: .*'much' is not a number"),
        ("loads", "time,2|01:00,50|01:00,50", "line 3: 01:00:00 does not come after 01:00:00"),
        ("loads", "time,2|1,50|0,50", "line 3: 0 does not come after 1"),
        ("loads", "time,2|2026-01-05 00:00,50|noon,50", "line 3: 'noon' is not a time"),
        ("loads", "note||time,7|0,50", "line 3: the case has no bus, load or area '7'"),
        ("loads", "time,2,bus 2|0,50,50", "line 1: the columns '2' and 'bus 2' stand for the same"),
        ("loads", "time,2 (Mvar)|0,50", "line 1: .* cannot be in Mvar"),
        ("loads", "time,2|0,50000", "line 2: .*if these are kW"),
        ("loads", "time,2,total|0,50,60", "line 1: 'total' cannot be shared out"),
        ("loads", "time,2", "there are no periods"),
        ("availability", "time,1|0,50|2,50", "line 3: there is no row for 1"),
        ("availability", "time,1|0,5|0.5,5|1,5", "line 3: 0.5 starts no period"),
        ("availability", "time,1|2026-01-05,50", "line 2: these times are dates"),
        ("availability", "time,1|0,5|1,-5", "line 3: the column '1' is below 0"),
        ("availability", "time,1|0,5|1,50000", "line 3: .*if these are kW"),
        ("availability", "time,area 1|0,5|1,5", "line 1: .*marked 'renewable'"),
        ("reserve", "time,west|0,5|1,5", "line 1: 'west' is no zone"),
        ("units", "generator,ramp|0,5", "line 2: .*rows count from 1 to 2"),
        ("units", "generator,ramp|1,5|gen 1,5", "line 3: this generator has an earlier row"),
        ("units", "generator,ramp|1,5|2,-5", "line 3: ramp cannot be below 0"),
        ("units", "generator,ramp (MWh)|1,5", "line 1: .* cannot be in MWh"),
        ("storage", "bus,power,energy,efficiency|2,5,9,90", "line 2: efficiency is a share"),
        ("storage", "bus,power,energy,initial|2,5,9,10", "line 2: .*cannot exceed energy"),
        ("storage", "bus,power|2,5", "line 2: energy is missing"),
    ],
)
def test_a_fault_is_named_with_its_line(saved, name, text, words):
    with pytest.raises(pg.InputError, match=f"^p.csv.*{words}"):
        pg.schedule(NET, **{"loads": [50, 60], name: saved(text)})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"loads": pd.Series(50, [0, 100, 200])}, "a period lasts 100 hours"),
        ({"loads": pd.Series(50, [0, 15, 30, 45, 100])}, "a period lasts 15 hours"),
        ({"loads": pd.DataFrame({"Period": range(1, 97), 2: 50})}, "96 periods last an hour each"),
        ({"loads": [0.5, 0.9]}, "shares of the case's load"),
        ({"units": pd.DataFrame({"rmap": [5]}, [1])}, "'rmap' is not used"),
        ({"units": {"min_up": 2}}, "min_up is not used without commit"),
        ({"units": {"reserve": 2}}, "no reserve is asked for"),
        ({"availability": pd.DataFrame({1: [120]})}, "cut to the maximum"),
        ({"availability": pd.DataFrame({1: [0.5]})}, "need '.pu.'"),
        ({"loads": [5], "availability": pd.DataFrame({1: [50, 50]})}, "outside the schedule"),
    ],
)
def test_what_is_not_honoured_is_named(given, words):
    with pytest.warns(pg.InputWarning, match=words):
        assert pg.schedule(NET, **given).converged


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("columns", "hours"),
    [
        ({"hour": [0, 24, 48]}, 24),
        ({"hour": range(48)}, 1),
        ({"period": range(96), "hours": 0.25}, 0.25),
    ],
)
def test_numbers_that_are_plainly_hours_raise_no_doubt(columns, hours):
    assert set(pg.schedule(NET, loads=pd.DataFrame(columns | {2: 50})).periods["hours"]) == {hours}


def test_a_status_gives_times_of_day_as_on_a_clock(saved):
    status = pg.schedule(NET, loads=saved("time,2|17:00,50|18:00,250")).status
    assert "at 18:00:00 these limits" in status and status.endswith("50 MW at 18:00:00")


def test_a_misspelt_column_for_all_units_is_named():
    with pytest.raises(pg.InputError, match="'rmp' is no column; those known are ramp,"):
        pg.schedule(NET, units={"min_p": 0, "rmp": 3})


def test_a_battery_of_the_case_is_no_silent_source_of_energy():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 110)
    pp.create_line(net, a, b, 10, "149-AL1/24-ST1A 110.0")
    pp.create_poly_cost(net, pp.create_ext_grid(net, a, min_p_mw=0, max_p_mw=99), "ext_grid", 10)
    pp.create_load(net, b, 30)
    pp.create_storage(net, b, 0, 40, name="cell", controllable=True, min_p_mw=-20, max_p_mw=20)
    net, _ = pg.from_pandapower(net)
    with pytest.warns(pg.InputWarning, match="generator 2 is the case's storage"):
        pg.schedule(net, loads=[30] * 3)
    store = {"bus": b, "power": 20, "energy": 40, "initial": 20, "final": 0}
    held = {"cell": {"min_p": 0, "max_p": 0}}
    plan = pg.schedule(net, loads=[30] * 3, units=held, storage=store)
    assert plan.objective == pytest.approx(10 * (90 - 20))


def test_an_areas_availability_is_shared_among_its_renewable_units(case14):
    net = edited(case14, "gencost", slice(2, None), slice(4, None), 0.0)
    available = pd.DataFrame({"area 1": [90.0], 5: [10.0]})
    plan = pg.schedule(net, availability=available, units={"renewable": {3: True, 4: 1, 5: "yes"}})
    assert plan.outputs.loc[0, 3:].tolist() == pytest.approx([40, 40, 10])


def test_the_command_writes_tables_and_a_report(saved, capfd):
    saved("time,2|2026-01-05 00:00,50|2026-01-05 01:00,150", "loads.csv")
    saved("name,bus,power,energy|=<b>,2,10,20", "storage.csv")
    pg.write_case(NET, "pair.m")

    def run(line, status=0):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        assert ended.value.code == status
        return capfd.readouterr().out

    line = "schedule pair.m --loads loads.csv --storage storage.csv"
    assert "Optimal at 3,600.00 $" in run(f"{line} --out out --report r.html --check-ac")
    assert pd.read_csv("out/prices.csv")["2"].tolist() == pytest.approx([10, 50])
    assert list(pd.read_csv("out/charge.csv")) == ["time", "'=<b>"]
    assert json.loads(run(f"{line} --commit --json --log"))["gap"] < 1e-6
    assert "reserve of the system" in run(f"{line} --reserve 90 --report r.html", 1)
    assert "2 of 2 solvers" in run("compare pair.m --loads loads.csv")


def test_the_plots_stack_up_to_the_load():
    plan = pg.schedule(NET, loads=[50, 150], storage={"bus": 2, "power": 10, "energy": 20})
    tops = [band.get_paths()[0].vertices[:, 1] for band in pg.plots.outputs(plan).collections]
    assert (min(map(min, tops)), max(map(max, tops))) == pytest.approx((-10, 150))
    assert pg.plots.prices(plan).lines[0].get_ydata() == pytest.approx([10, 10, 50, 50])
