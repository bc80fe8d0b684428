"""Headless browsers with no network, and what a reader does and sees in a report."""

import base64
import io
import os
import shutil

from pypdf import PdfReader
from selenium import webdriver
from selenium.common import TimeoutException
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.ui import WebDriverWait

PROGRAMS = {
    "chromium": (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    ),
    "firefox": (
        shutil.which("firefox-esr") or shutil.which("firefox"),
        shutil.which("geckodriver"),
    ),
}
_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
_FLAGS += " disable-component-update disable-sync disable-smooth-scrolling"
_ROWS = """
const table = document.querySelector(arguments[0]);
const headings = [...table?.querySelectorAll("th") ?? []].map((cell) => cell.textContent);
return [...table?.querySelectorAll("tbody tr") ?? []].map(
    (row) => headings.map((heading, k) => [heading, row.cells[k].textContent]));
"""
_SPOT = """
const [plot, x, y] = [Bokeh.documents[0].get_model_by_name(arguments[0]), ...arguments[1]];
const view = Bokeh.index.get_one(plot);
view.el.scrollIntoView({block: "center"});
const {left, top} = view.el.getBoundingClientRect();
return [left + view.frame.x_scale.compute(x), top + view.frame.y_scale.compute(y)].map(Math.round);
"""


def start(name, folder):
    browser, driver = PROGRAMS[name]
    if name == "firefox":
        options = webdriver.FirefoxOptions()
        options.binary_location = browser
        options.add_argument("-headless")
        options.set_preference("network.dns.disabled", True)
        options.set_preference("general.smoothScroll", False)
        return webdriver.Firefox(options, webdriver.FirefoxService(driver))
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    flags = [*_FLAGS.split(), f"user-data-dir={folder}", "host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Page:
    def __init__(self, driver, path):
        self.driver, self.run = driver, driver.execute_script
        driver.switch_to.new_window("tab")
        driver.set_window_size(800, 1000)
        driver.get(path.as_uri())
        self._tab = driver.current_window_handle

    def shown(self):
        self.driver.switch_to.window(self._tab)
        is_ready = "Bokeh.documents[0]?.is_idle && !(window.search && !window.networkMap)"
        assert self.comes_true(lambda: self.run(f"return !window.Bokeh || {is_ready}"), 30)
        return self

    def comes_true(self, condition, seconds=10):
        try:
            return WebDriverWait(self.driver, seconds, 0.05).until(lambda _: condition())
        except TimeoutException:
            return False

    def one(self, selector):
        return self.driver.find_element("css selector", selector)

    def text(self, selector):
        return self.run("return document.querySelector(arguments[0]).textContent", selector)

    def click(self, element):
        self.run("arguments[0].scrollIntoView({block: 'center'})", element)
        element.click()

    def rows(self, title, where="title"):
        return [dict(row) for row in self.run(_ROWS, f'[data-{where}="{title}"]')]

    def column(self, title, heading, where="title"):
        return [row[heading] for row in self.rows(title, where)]

    def found(self, title, heading):
        return self.column(title, heading, "found")

    def sort(self, title, heading):
        path = f'//*[@data-title="{title}"]//th[.="{heading}"]'
        self.click(self.driver.find_element("xpath", path))
        return self.column(title, heading)

    def search(self, text):
        """What the page says that it found."""
        self.one("#search").clear()
        self.one("#search").send_keys(text)
        return self.text("#matches b")

    def data(self, name):
        columns = "Object.entries(Bokeh.documents[0].get_model_by_name(arguments[0]).data)"
        return dict(self.run(f"return {columns}.map(([k, v]) => [k, [...v]])", name))

    def place(self, row):
        return [values[row] for values in map(self.data("Places").get, "xy")]

    def view(self, plot):
        """Its centre's x and y, and its width."""
        return self.run(
            "const {x_range: x, y_range: y} = Bokeh.documents[0].get_model_by_name(arguments[0]);"
            "return [(x.start + x.end) / 2, (y.start + y.end) / 2, x.end - x.start]",
            plot,
        )

    def point(self, plot, place, click=False):
        spot, actions = self.run(_SPOT, plot, place), ActionBuilder(self.driver, duration=0)
        actions.pointer_action.move_to_location(*spot)
        if click:
            actions.pointer_action.click()
        actions.perform()
        return spot

    def wheel(self, spot, key=None):
        actions = ActionChains(self.driver, duration=0)
        actions = actions.key_down(key) if key else actions
        actions.scroll_from_origin(ScrollOrigin.from_viewport(*spot), 0, -120)
        (actions.key_up(key) if key else actions).perform()

    def printed(self):
        return PdfReader(io.BytesIO(base64.b64decode(self.driver.print_page()))).pages

    def complaints(self):
        """Errors and fetches. Only Chromium lets us read its console."""
        log = self.driver.get_log("browser") if self.driver.name == "chrome" else []
        fetched = self.run("return performance.getEntriesByType('resource').map((e) => e.name)")
        return [e for e in log if e["level"] != "INFO"] + [f for f in fetched if f[:5] != "data:"]
