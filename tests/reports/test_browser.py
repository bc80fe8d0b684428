"""What a reader does with each report, in Chromium and in Firefox."""

import re
import warnings
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd
import pytest
from browsing import PROGRAMS, Page, start
from selenium.webdriver import Keys

import pyomo_grid as pg
from pyomo_grid._cli import main

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
TEXT = "=A1</script><img src=x onerror=alert(1)>&amp; $$\\bad{$$ @c0 '\"`"
LONG = "NORTH_SUBSTATION_220KV_BAY_07_LINE_TO_HARBOUR_ACTIVE_POWER"


@cache
def network():
    """Branch 1 is overloaded, and branch 7 is open."""
    net = pg.read_case("case14")
    bus, branch = net.bus.copy(), net.branch.copy()
    bus[:, 11], branch[:, 5], branch[0, 5], branch[6, 10] = 1.1, 170, 140, 0
    places = [[k, 1000 * (k % 4) + 37 * k, 1000 * (k // 4) + k**2] for k in range(1, 15)]
    names = [[f"{TEXT} {k}" if k == 5 else f"Town {20 - k}"] for k in range(1, 15)]
    extras = {"bus_name": names, "bus_position": places}
    return net.replace(name=TEXT, bus=bus, branch=branch, extras=extras)


@cache
def sound():
    return network().replace(branch=pg.read_case("case14").branch)


def readings(seed=1, wrong=True):
    """One meter counts kW the other way round, and nothing checks the flow to bus 8."""
    table = pg.simulate(network(), seed=seed).to_frame().assign(unit="", sign=1)
    table["id"] = table["id"].where(table["id"] != "m2", "RTU 9")
    for bus, name, error in ((5, TEXT, 40), (12, LONG, -25), (14, "wild", 1e30)):
        at = ((table["type"] == "p_inj") & (table["bus"] == bus)).fillna(False)
        table.loc[at, ["id", "value"]] = name, table["value"][at].item() + error * wrong
    at = table["id"] == LONG
    table.loc[at, ["unit", "sign"]] = "kW", -1
    table.loc[at, ["value", "sigma"]] *= [-1000, 1000]
    is_near = (table["bus"] == 7) | (table["branch"] == 14)
    return table[~is_near.fillna(False) | (table["type"] == "vm")]


def day():
    table, times = readings(), pd.date_range("2026-03-02 08:00", periods=8, freq="15min")
    meters = table.drop(columns="value")
    meters = pd.concat([meters, meters[:1].assign(id="mute")])
    scans = [readings(k, wrong=2 <= k <= 5).assign(time=time) for k, time in enumerate(times)]
    export = pd.concat(scans)[["time", "id", "value"]]
    return pg.estimate_many(network(), pg.read_scans(export, network(), meters=meters))


def dense():
    """A city of 100 buses, a thousand times as close as the 400 in the country."""
    net = pg.generate_network(pg.read_case("case118"), 500, seed=1)
    xy = np.random.default_rng(0).uniform(-1e5, 1e5, (len(net.bus), 2))
    xy[:100] /= 1000
    return pg.power_flow(net.replace(extras={"bus_position": np.c_[net.bus_numbers, xy]}))


def misfit():
    table = pg.simulate(sound(), seed=1).to_frame()
    return pg.estimate(sound(), table.assign(sigma=table["sigma"] / 2), "wls", threshold=9)


def insecure():
    """Without branch 17, the 14.9 MW of bus 14 come through branch 20, which carries 10."""
    branch = sound().branch.copy()
    branch[19, 5:8] = 10
    return pg.dispatch(sound().replace(branch=branch), "dc", contingencies=[17], give_up=True)


def radial():
    net = pg.read_case("case33bw")
    return pg.contingency_analysis(net, [17, 21])


def compared():
    solvers = {TEXT: "pdipa", "again": "highs_dual_warm", "short": ("pdipa", {"max_iterations": 1})}
    return pg.compare(pg.models.sced_lp(sound()), solvers)


def feeder():
    net = pg.read_case(EXAMPLES / "feeder.dss")
    return pg.estimate(net, pg.simulate(net, bad=0.03, seed=1))


RESULTS = {
    "estimate": lambda: pg.estimate(network(), readings()),
    "day": day,
    "outages": lambda: pg.contingency_analysis(network(), generators=[2]),
    "dispatch": lambda: pg.dispatch(sound(), "dc", contingencies="all"),
    "flow": lambda: pg.power_flow(sound()),
    "comparison": compared,
    "schedule": lambda: pg.schedule(sound(), loads=pd.Series([200.0, 250.0, 220.0])),
    "feeder": feeder,
}
KINDS = list(RESULTS)
RESULTS |= {
    "dense": dense,
    "misfit": misfit,
    "radial": radial,
    "insecure": insecure,
    "high": lambda: pg.power_flow(pg.read_case("case14")),
}


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """By name, with its open pages. Only one runs at a time."""
    running, stack = {}, ExitStack()

    def started(name):
        if not all(PROGRAMS[name]):
            pytest.skip(f"needs {name} and its driver")
        if name not in running:
            stack.close()
            running.clear()
            running[name] = stack.enter_context(start(name, tmp_path_factory.mktemp(name))), {}
        return running[name]

    with stack:
        yield started


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    @cache
    def write(kind):
        path = tmp_path_factory.mktemp("report") / "report.html"
        with warnings.catch_warnings(action="ignore", category=pg.InputWarning):
            pg.write_report(RESULTS[kind](), path, name=TEXT)
        return path

    return write


@pytest.fixture
def opened(browser, written):
    """Each page stays open in a tab of its own, since drawing takes most of a test's time."""
    used = []

    def open_page(kind, name="chromium"):
        driver, pages = browser(name)
        if kind not in pages:
            pages[kind] = Page(driver, written(kind))
        used.append(pages[kind])
        return pages[kind].shown()

    yield open_page
    assert not used or used[-1].complaints() == []


def test_readings_are_in_the_meters_own_unit_and_sign(opened):
    rows = {row["id"]: row for row in opened("estimate").rows("Bad readings")}
    assert rows.keys() == {"wild", TEXT, LONG}
    given = readings().set_index("id")["value"][LONG]
    assert (rows[LONG]["value"], rows[LONG]["unit"]) == (f"{given:,.0f}", "kW")
    # The load is 6.1 MW.
    assert float(rows[LONG]["estimate"].replace(",", "")) == pytest.approx(6100, abs=1500)
    assert float(rows[LONG]["sigmas"]) > 0


def test_numbers_sort_as_numbers_and_blanks_last(opened):
    page = opened("estimate")
    assert page.sort("Bad readings", "value")[-1] == "1e+30"
    assert page.sort("Branches", "p from (MW)") == sorted(
        page.column("Branches", "p from (MW)"), key=float
    )
    assert page.sort("Buses", "bus")[1:6] == [f"Town {k} (bus {20 - k})" for k in range(6, 11)]
    for _ in ("rising", "falling"):
        notes = page.sort("All readings", "note")
        assert notes[0] and not notes[-1]


def test_a_search_finds_meters_and_a_failed_one_clears_the_answer(opened):
    page = opened("estimate")
    assert page.search("onerror") == f"{TEXT} 5 (bus 5)"
    assert TEXT in page.found("Readings", "id")
    assert page.search("bay_07") == LONG
    assert page.view("Close-up")[:2] == pytest.approx(page.place(11))
    assert page.search("branch 20").endswith("(branch 20)")
    assert page.found("Readings", "type") == ["p_flow", "q_flow"]
    assert page.search("bus 99") == "Nothing matches \u201cbus 99\u201d."
    assert (page.text("#found"), page.data("Ring")["x"]) == ("", [])
    assert not page.one("#close-up").is_displayed()


def test_a_row_leads_to_the_map_and_the_map_to_its_rows(opened):
    page = opened("estimate")
    row = page.column("Buses", "bus").index("Town 7 (bus 13)") + 1
    page.click(page.one(f'[data-title="Buses"] tbody tr:nth-child({row}) .number'))
    assert page.text("#matches") == "Town 7 (bus 13)"
    assert page.view("Close-up")[:2] == pytest.approx(page.place(12))
    assert 0 <= page.run("return search.getBoundingClientRect().top") < 200
    page.point("Network", page.place(2), click=True)
    assert page.found("Buses", "bus") == ["Town 17 (bus 3)"]


def test_a_contingencys_row_leads_to_its_branch(opened):
    page = opened("insecure")
    page.click(page.one('[data-title="Contingencies that are not secured"] td'))
    assert page.text("#matches").endswith("(branch 17)")


def test_open_and_unchecked_branches_look_so(opened):
    page = opened("estimate")
    dashes = page.run(
        "return Bokeh.documents[0].get_model_by_name('Close-up').renderers"
        ".filter((r) => r.glyph.x0 && !/^(solid)?$/.test(r.glyph.line_dash.value))"
        ".map((r) => [r.name, [...r.data_source.data.x0], [...r.data_source.data.x1]])"
    )
    ends = {name: [*near, *far] for name, near, far in dashes}
    x = page.data("Places")["x"]
    assert ends == {"Open branches": [x[3], x[4]], "Unchecked flows": [x[6], x[7]]}
    assert "Unchecked flows (1)Open branches (1)" in page.text("#key")
    assert page.text('[data-title="Branches"] .unchecked td').endswith("(branch 14)")


def test_a_tooltip_stands_beside_its_bus(opened):
    page = opened("estimate")
    for row in (2, 7, 10):
        x, y = page.point("Network", page.place(row))
        assert page.comes_true(lambda row=row: f"(bus {row + 1})" in page.one("#tip").text)
        box = page.run("return tip.getBoundingClientRect().toJSON()")
        assert max(box["left"] - x, x - box["right"], box["top"] - y, y - box["bottom"]) > 10
        assert 0 <= box["left"] < box["right"] <= 800


def test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl(opened):
    page = opened("estimate")
    spot = page.point("Network", page.place(5))
    top, width = page.run("return scrollY"), page.view("Network")[2]
    page.wheel(spot)
    assert page.comes_true(lambda: page.run("return scrollY") < top)
    assert page.view("Network")[2] == width
    width = page.view("Close-up")[2]
    page.wheel(page.point("Close-up", page.view("Close-up")[:2]), Keys.CONTROL)
    assert page.comes_true(lambda: page.view("Close-up")[2] < 0.95 * width)


@pytest.mark.parametrize("kind", ["estimate", "dispatch", "outages", "day", "flow"])
def test_a_bare_number_finds_its_bus(opened, kind):
    page = opened(kind)
    assert page.search("9") == "Town 11 (bus 9)"
    assert page.view("Close-up")[:2] == pytest.approx(page.place(8))
    assert len(page.found("Branches", "branch")) == 4
    assert page.text("#matches button").endswith("(branch 9)")


def test_a_tooltip_leaves_out_what_has_no_value(opened):
    page = opened("flow")  # whose branches have no ratings
    page.point("Network", np.average([page.place(0), page.place(1)], 0, [0.4, 0.6]).tolist())
    assert page.comes_true(lambda: "(branch 1)" in page.one("#tip").text)
    assert "p from (MW)" in page.text("#tip")
    assert not re.search("loading|NaN", page.text("#tip"))


def test_a_dense_area_can_be_read_and_zoomed(opened):
    page = opened("dense")
    number = page.search("50").removesuffix(")").split()[-1]
    assert page.comes_true(lambda: number in " ".join(page.data("Close-up labels")["text"]))
    labels, (x, y, width) = page.data("Close-up labels"), page.view("Close-up")
    places = np.c_[page.data("Places")["x"], page.data("Places")["y"]]
    in_view = (abs(places - [x, y]) < width / 2).all(axis=1).sum()
    assert 8 <= in_view <= min(40, len(labels["text"]) + 2)
    page.wheel(page.point("Close-up", [x, y]), Keys.CONTROL)
    assert page.comes_true(lambda: page.view("Close-up")[2] < 0.95 * width)


def test_an_outage_shows_the_overloads_of_the_base_case_too(opened):
    page = opened("outages")
    assert page.search("outage 19").endswith("(branch 19)")
    (row,) = page.rows("Limits broken after this outage", "found")
    assert (row["breaks"][-10:], row["broken"]) == ("(branch 1)", "before")
    page.search("outage 2")
    assert "before, and worse now" in page.found("Limits broken after this outage", "broken")
    page.search("branch 1")
    assert len(page.found("Outages that break it", "outage")) > 10
    assert page.search("generator 2") == page.found("Outages", "outage")[0] == "generator 2"


def test_a_day_lists_dead_meters_and_the_times_of_faults(opened):
    page = opened("day")
    rows = {row["id"]: row for row in page.rows("Meters to repair first")}
    assert rows.keys() == {TEXT, LONG, "wild", "mute"}
    assert (rows["mute"]["fault"], rows["mute"]["silent (scans)"]) == (
        "dead: it gave no value",
        "8",
    )
    assert rows[LONG]["wrong at"] == "08:30 to 09:15"
    assert re.fullmatch(r"offset of \+2[3-6],\d\d0 kW", rows[LONG]["fault"])
    ticks = page.run(
        "const [axis] = Bokeh.index.query((v) => v.model.formatter?.args?.times);"
        "return axis.compute_labels(axis.tick_coords.major[0]).items.map((box) => box.text)"
    )
    assert ticks == [f"{h:02}:{m:02}" for h in (8, 9) for m in (0, 15, 30, 45)]


def test_a_warm_start_is_labelled(opened):
    page = opened("comparison")
    assert page.column("Results", "start") == ["cold", "warm", "cold"]
    assert f"Fastest{TEXT}" in page.text("dl")
    assert "Fastest from a warm startagain" in page.text("dl")


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_cut_off_on_a_narrow_screen_or_on_paper(opened, kind):
    page = opened(kind)
    assert kind == "feeder" or TEXT in page.text("h1")
    assert not page.run(
        "return [document.documentElement, ...document.querySelectorAll('.table, td')]"
        ".filter((box) => box.scrollWidth > box.clientWidth + 1)"
        ".map((box) => [box.scrollWidth, box.textContent.slice(0, 200)])"
    )
    assert not re.search(r"\d{11}|NaN|\bnan\b", page.run("return document.body.innerText"))
    paper = page.printed()
    text = normalize("NFKC", "".join(sheet.extract_text() for sheet in paper))  # no ligatures
    text = re.sub(r"\s", "", text)
    tables = page.run(
        "return [...document.querySelectorAll('[data-sheet] .table')].map(({table}) =>"
        "table.columns.map(({cells}) => table.rows.map((row) => cells[row])))"
    )
    cells = {cell for columns in tables for column in columns for cell in column}
    assert cells and [cell for cell in cells if re.sub(r"\s", "", cell) not in text] == []
    assert page.run(
        "return [...document.querySelectorAll('.figure')].every((f) => f.querySelector('.printed'))"
    )


@pytest.mark.parametrize(
    ("kind", "tone", "words"),
    [
        ("flow", "good", "Converged"),
        ("high", "mixed", "3 voltages are out of limits"),
        ("misfit", "poor", "The chi-square test failed"),
        ("dispatch", "mixed", "leaves out 1 outage that would split"),
        ("insecure", "poor", "not secure against"),
        ("radial", "poor", "2 lost load"),
        ("outages", "poor", "Before any outage, the case breaks 1 limit"),
        ("comparison", "poor", "Iteration limit: short"),
    ],
)
def test_the_headline_follows_the_worst_finding(opened, kind, tone, words):
    headline = opened(kind).one(".verdict")
    assert words in headline.text
    assert headline.get_attribute("class") == f"verdict {tone}"


@pytest.mark.filterwarnings("default::pyomo_grid.InputWarning")
@pytest.mark.parametrize("by_command", [True, False])
def test_warnings_are_on_the_page(browser, tmp_path, capsys, by_command):
    net, path, report = pg.read_case("case9"), tmp_path / "a&b.csv", tmp_path / "r.html"
    table = pg.simulate(net, seed=1).to_frame()
    table.assign(value=table["value"].mask(table.index == 3)).to_csv(path, index=False)
    if by_command:
        with pytest.raises(SystemExit, match="0"):
            main(["estimate", "case9", str(path), "--report", str(report)])
        (shown,) = re.findall("warning: (.*)", capsys.readouterr().err)
    else:
        with pytest.warns(pg.InputWarning) as caught:
            meters = pg.read_measurements(path, net)
        pg.write_report(pg.estimate(net, meters), report)
        shown = str(caught[0].message)
    page = Page(browser("chromium")[0], report)
    assert page.text("#warnings") == shown
    assert "See the 1 warning below" in page.text(".verdict.mixed")


@pytest.mark.parametrize(
    "test",
    [
        test_numbers_sort_as_numbers_and_blanks_last,
        test_a_search_finds_meters_and_a_failed_one_clears_the_answer,
        test_a_row_leads_to_the_map_and_the_map_to_its_rows,
        test_a_tooltip_stands_beside_its_bus,
        test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl,
        partial(test_nothing_is_cut_off_on_a_narrow_screen_or_on_paper, kind="estimate"),
    ],
)
def test_in_firefox_too(opened, test):
    test(partial(opened, name="firefox"))
