"""Each report in headless Chromium, with no network."""

import os
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import WebDriverWait

import pyomo_grid as pg

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (BROWSER and DRIVER), reason="needs chromium and chromedriver")

TEXT = "=A1</script><img src=x onerror=alert(1)>&amp; $$\\bad{$$ @c0 '\"`"
_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
_FLAGS += " disable-component-update disable-sync window-size=1300,1000"
_MODEL = "Bokeh.documents[0].get_model_by_name(arguments[0])"


class Page:
    def __init__(self, driver, result, path):
        self.driver = driver
        pg.write_report(result, path, name=TEXT)
        driver.get(path.as_uri())
        self.wait(lambda: driver.execute_script("return window.Bokeh?.documents[0]?.is_idle"))

    def wait(self, condition):
        return WebDriverWait(self.driver, 30, 0.05).until(lambda _: condition())

    def find(self, name, selector):
        view = f"Bokeh.index.get_one({_MODEL})"
        script = f"return [...{view}.shadow_el.querySelectorAll(arguments[1])]"
        return self.driver.execute_script(script, name, selector)

    def column(self, table, k):
        cells = self.find(table, f".slick-cell.l{k}")
        cells.sort(key=lambda cell: cell.location["y"])
        return [cell.get_attribute("textContent") for cell in cells]

    def search(self, text):
        (box,) = self.find("Search", "input")
        box.send_keys(Keys.CONTROL, "a", Keys.NULL, text)
        self.wait(lambda: self.find("Search", ".bk-menu div"))
        box.send_keys(Keys.ENTER)

    def sort(self, table, k):
        heading = self.find(table, ".slick-header-column")[k]
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", heading)
        heading.click()

    def centre(self):
        script = (
            f"const p = {_MODEL}; return [p.x_range, p.y_range].map(r => (r.start + r.end) / 2)"
        )
        return self.driver.execute_script(script, "Close-up")

    def is_clean(self):
        assert [e for e in self.driver.get_log("browser") if e["level"] != "INFO"] == []
        assert self.driver.execute_script("return performance.getEntriesByType('resource')") == []
        return TEXT in self.driver.find_element("tag name", "h1").text


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    flags = [*_FLAGS.split(), f"user-data-dir={tmp_path_factory.mktemp('browser')}"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as running:
        yield running


@pytest.fixture
def opened(driver, tmp_path):
    return lambda result: Page(driver, result, tmp_path / "report.html")


@pytest.fixture(scope="module")
def net(case14):
    branch = case14.branch.copy()
    branch[:, 5] = 170
    places = [[k, 1000 * (k % 4), 1000 * (k // 4)] for k in range(1, 15)]
    extras = {"bus_name": [[f"{TEXT} {k}"] for k in range(1, 15)], "bus_position": places}
    return case14.replace(name=TEXT, branch=branch, extras=extras)


def readings(net, seed=1):
    table = pg.simulate(net, seed=seed).to_frame()
    for bus, name, error in ((5, TEXT, 40), (12, "lesser", -25), (14, "wild", 1e30)):
        at = (table["type"] == "p_inj") & (table["bus"] == bus)
        table.loc[at.fillna(False), ["id", "value"]] = name, table["value"][at].item() + error
    return table


def test_an_estimate_is_searched_and_sorted(opened, net):
    page = opened(pg.estimate(net, readings(net)))
    assert page.column("Bad readings", 0) == ["wild", TEXT, "lesser"]
    page.sort("Bad readings", 4)
    assert page.column("Bad readings", 0) == ["lesser", TEXT, "wild"]
    assert page.column("Bad readings", 4)[-1] == "1e+30"

    origin = net._positions.mean(axis=0)
    for typed, name, bus in (("less", "lesser", 12), ("onerror", TEXT, 5)):
        page.search(typed)
        page.wait(lambda name=name: page.column("Found", 0) == [name])
        assert page.column("Found", 2) == [f"{TEXT} {bus} (bus {bus})"]
        page.wait(lambda bus=bus: np.allclose(page.centre(), net._positions[bus - 1] - origin))
    page.search("(branch 20)")
    page.wait(lambda: page.column("Found", 1) == ["p_flow", "q_flow"])
    assert page.is_clean()


def test_a_series_puts_the_worst_meters_first(opened, net):
    scans = {f"{TEXT} {k}": readings(net, k).head(None if k != 2 else 3) for k in range(5)}
    page = opened(pg.estimate_many(net, scans))
    assert set(page.column("Meters to repair first", 0)) == {TEXT, "lesser", "wild"}
    assert page.column("Failed or doubtful scans", 0) == [f"{TEXT} 2"]
    page.search("lesser")
    page.wait(lambda: page.column("Found", 0) == ["lesser"])
    assert page.column("Found", 4)[0].startswith("offset of -2")
    page.sort("Meters to repair first", 0)
    assert page.column("Meters to repair first", 0) == [TEXT, "lesser", "wild"]
    assert page.is_clean()


def test_outages_show_what_each_one_breaks(opened, net):
    page = opened(pg.contingency_analysis(net, generators=[2]))
    page.search("(branch 2)")
    page.wait(lambda: any(text.endswith("(branch 2)") for text in page.column("Found", 1)))
    page.sort("All outages", 2)
    loadings = [float(text) for text in page.column("All outages", 2)]
    assert loadings == sorted(loadings)
    assert page.is_clean()


@pytest.mark.parametrize(
    ("make", "table"),
    [
        (lambda net: pg.dispatch(net, "opf"), "Generators"),
        (lambda net: pg.dispatch(net, "dc", contingencies="all"), "Generators"),
        (pg.power_flow, "Buses"),
        (lambda net: pg.compare(pg.models.sced_lp(net), {TEXT: "pdipa", "a": "highs"}), "Results"),
    ],
)
def test_the_other_reports_open(opened, net, make, table):
    page = opened(make(net))
    assert any(TEXT in text for k in (0, 1) for text in page.column(table, k))
    assert page.is_clean()
