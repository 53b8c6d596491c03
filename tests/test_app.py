"""The app, in a real browser. Set MUQ_SCREENSHOTS to a directory to keep pictures of it."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time

import openpyxl
import pytest
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.support.ui import Select, WebDriverWait

import muq

pytestmark = pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("chromedriver")),
    reason="needs chromium and chromedriver",
)


@pytest.fixture
def address():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with subprocess.Popen(
        [sys.executable, "-m", "muq", "app", "--port", str(port), "--no-browser"]
    ) as server:
        for _ in range(300):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
        server.terminate()


@pytest.fixture
def browser(address, tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    for flag in [
        *quiet.split(),
        "--window-size=1300,1100",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(flag)
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path)})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.get(address)
        wait_for_text(driver, "overview", "Upload a table")
        yield driver


def wait(driver, condition):
    return WebDriverWait(driver, 120, 0.1, [StaleElementReferenceException]).until(condition)


def wait_for_text(driver, element, text):
    wait(driver, lambda d: text in d.find_element("id", element).text)


def photograph(driver, name):
    if "MUQ_SCREENSHOTS" in os.environ:
        time.sleep(1)
        driver.save_screenshot(f"{os.environ['MUQ_SCREENSHOTS']}/{name}.png")


def test_an_example_from_choice_to_download(browser, tmp_path):
    Select(browser.find_element("id", "example")).select_by_value("airquality")
    wait_for_text(browser, "overview", "44 missing cells")
    photograph(browser, "data")
    wait(browser, lambda d: d.find_element("id", "run")).click()
    wait_for_text(browser, "outcome", "What deletion would have said")
    photograph(browser, "result")
    for button, name in (
        ("data", "muq-result.json"),
        ("page", "muq-report.html"),
        ("workbook", "muq-tables.xlsx"),
    ):
        wait(
            browser, lambda d, b=button: "download" in d.find_element("id", b).get_attribute("href")
        )
        browser.find_element("id", button).click()
        wait(browser, lambda _, n=name: (tmp_path / n).exists() and (tmp_path / n).stat().st_size)
    expected = muq.select(muq.datasets.airquality(), response="Ozone").to_dict()
    assert (
        json.loads((tmp_path / "muq-result.json").read_text())["inclusion"] == expected["inclusion"]
    )
    assert "coefficients" in openpyxl.load_workbook(tmp_path / "muq-tables.xlsx").sheetnames
    Select(browser.find_element("id", "example")).select_by_value("ozone")
    wait_for_text(browser, "overview", "178 rows")
    browser.find_element("link text", "Result").click()
    wait_for_text(browser, "outcome", "press Run")


def test_uploads_are_explained_and_their_names_stay_text(browser, tmp_path):
    attack = "<img src=x onerror=document.title='hit'>"
    frame = muq.datasets.masked_ozone().rename(
        columns={"x4": attack, "x5": "<script>document.title='hit'</script>", "x7": "=1+1"}
    )
    frame.astype(object).mask(frame == 5000, "high").to_csv(
        tmp_path / "mine.csv", sep=";", index=False
    )
    (tmp_path / "empty.csv").write_text("nothing")
    browser.find_element("id", "upload").send_keys(str(tmp_path / "empty.csv"))
    wait_for_text(browser, "overview", "empty.csv: The file holds no table")
    browser.find_element("id", "upload").send_keys(str(tmp_path / "mine.csv"))
    wait_for_text(browser, "overview", "has 'high'")
    photograph(browser, "upload")
    wait(browser, lambda d: d.find_element("id", "run")).click()
    wait_for_text(browser, "outcome", "has 'high'")
    browser.find_element("css selector", "#covariates input[value='5']").click()
    wait(browser, lambda d: d.find_element("id", "run").is_enabled())
    browser.find_element("id", "run").click()
    wait_for_text(browser, "outcome", attack)
    assert attack in browser.find_element("id", "roles").text
    assert browser.title != "hit"
