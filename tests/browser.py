"""Pages in a real browser."""

import os
import shutil
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

from selenium import webdriver

_QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1300,1100"
)
# What scrolls sideways, spills out of a cell, or passes the window's edge.
_CLIPPED = """
const edge = document.documentElement.clientWidth + 1;
return [...document.querySelectorAll(`${arguments[0]} :is(div, p, td, th, img, pre, li, h1, h2)`)]
  .filter(e => e.checkVisibility() && e.clientWidth)
  .filter(e => e.scrollWidth > e.clientWidth + 1 || e.getBoundingClientRect().right > edge)
  .map(e => e.outerHTML.slice(0, 150));
"""
_EACH = "return [...document.querySelectorAll(arguments[0])].map(e => %s)"


def chromium(downloads=""):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in _QUIET.split() + (["--no-sandbox"] if os.geteuid() == 0 else []):
        options.add_argument(flag)
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def resize(driver, width, media="screen"):
    size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})


def clipped(driver, within="body"):
    return driver.execute_script(_CLIPPED, within)


def each(driver, selector, value):
    return driver.execute_script(_EACH % value, selector)


def assert_sound(driver, path):
    """Few rows in view, no caption twice, every link good, nothing fetched, nothing clipped."""
    resize(driver, 1280)
    driver.get(Path(path).absolute().as_uri())
    assert sum(each(driver, "tr", "e.checkVisibility()")) <= 200
    captions = each(driver, ".caption, figcaption", "e.textContent.split('Download:')[0]")
    assert [text for text, count in Counter(captions).items() if count > 1] == []
    assert not [one for one in each(driver, "h1, h2, h3, summary", "e.textContent") if "_" in one]
    assert all(one.startswith("data:") for one in each(driver, "[src], link", "e.src || e.href"))
    for link in map(urlsplit, each(driver, "a", "e.href")):
        assert link.scheme == "file" and Path(unquote(link.path)).is_file(), link
        assert not link.fragment or driver.find_elements("id", link.fragment), link
    each(driver, "details", "e.open = e.querySelectorAll('tr').length < 300")
    for width, media in ((1280, "screen"), (800, "screen"), (390, "screen"), (680, "print")):
        resize(driver, width, media)
        assert clipped(driver) == [], (path, width)
