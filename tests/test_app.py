"""The app, in a real browser. Set MUQ_SCREENSHOTS to a directory to keep pictures of it."""

import json
import os
import shlex
import shutil
import socket
import subprocess
import sys
import time

import openpyxl
import pytest
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.support.ui import Select, WebDriverWait

import muq
from tests.browser import chromium, clipped, resize

pytestmark = pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("chromedriver")),
    reason="needs chromium and chromedriver",
)


@pytest.fixture(scope="module")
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
    with chromium(tmp_path) as driver:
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


def choose(driver, control, value):
    Select(wait(driver, lambda d: d.find_element("id", control))).select_by_visible_text(value)


def unfold(driver, title):
    wait(driver, lambda d: d.find_element("xpath", f"//button[contains(., '{title}')]")).click()
    time.sleep(0.5)


def press_run(driver):
    time.sleep(0.4)  # what was typed is sent after a pause
    wait(driver, lambda d: d.find_element("id", "run").is_enabled())
    driver.execute_script("document.getElementById('run').click()")


def download(driver, button, path):
    wait(driver, lambda d: "download" in d.find_element("id", button).get_attribute("href"))
    driver.find_element("id", button).click()
    wait(driver, lambda _: path.exists() and path.stat().st_size)
    return path


def assert_repeats(driver, folder, run, monkeypatch):
    """The command and the Python that it shows give what it offers to download."""
    given = json.loads(download(driver, "data", folder / "muq-result.json").read_text())
    (folder / "muq-result.json").unlink()
    command, python = (driver.find_element("id", key).text for key in ("command", "python"))
    monkeypatch.chdir(folder)
    words = shlex.split(command.replace("\\\n", ""))
    exec(python, names := {})
    printed = json.loads(run(*words, "--json").stdout)
    assert given["inclusion"] == printed["inclusion"] == names["result"].to_dict()["inclusion"]
    return printed


def test_an_example_from_choice_to_download(browser, tmp_path, run, monkeypatch):
    photograph(browser, "start")
    choose(browser, "example", "airquality")
    wait_for_text(browser, "overview", "44 missing cells")
    unfold(browser, "Formula and family")
    browser.find_element("id", "formula").send_keys("log(Ozone) ~ Solar.R + Wind * Temp + Month")
    wait(browser, lambda d: not d.find_element("id", "covariates").is_displayed())
    browser.find_element("id", "heredity").click()
    choose(browser, "errors", "student")
    browser.find_element("id", "variance").send_keys("Temp, Wind")
    choose(browser, "changed", "Month")
    time.sleep(0.5)
    choose(browser, "kind", "categories")
    browser.find_element("id", "codes").send_keys("9")
    time.sleep(0.4)
    browser.find_element("id", "apply").click()
    wait_for_text(browser, "overview", "Month categorical 30")
    photograph(browser, "data")
    press_run(browser)
    wait_for_text(browser, "outcome", "almost surely help to explain log(Ozone)")
    photograph(browser, "result")
    command = browser.find_element("id", "command").text
    assert all(one in command for one in ("--heredity", "--errors student", "--variance Wind"))
    assert "Month[6]" in assert_repeats(browser, tmp_path, run, monkeypatch)["coefficients"]
    assert (
        "What deletion would" in download(browser, "page", tmp_path / "muq-report.html").read_text()
    )
    book = openpyxl.load_workbook(download(browser, "workbook", tmp_path / "muq-tables.xlsx"))
    assert "coefficients" in book.sheetnames
    choose(browser, "example", "ozone")
    wait_for_text(browser, "overview", "178 rows")
    browser.find_element("link text", "Result").click()
    wait_for_text(browser, "outcome", "press Run")


def test_a_remedy_is_a_button(browser, tmp_path, run, monkeypatch):
    choose(browser, "example", "ozone")
    wait_for_text(browser, "overview", "178 rows")
    unfold(browser, "Formula and family")
    browser.find_element("id", "formula").send_keys("log(y) ~ x6 * x7")
    press_run(browser)
    wait_for_text(browser, "outcome", "Run again with heredity=True")
    text = browser.find_element("id", "outcome").text
    assert text.index("to explain") < text.index("where zero is") < text.index("A bar is")
    photograph(browser, "remedy")
    browser.find_element("xpath", "//button[contains(., 'with heredity=True')]").click()
    wait_for_text(browser, "outcome", "This has the remedy heredity=True")
    assert "where zero is" not in browser.find_element("id", "outcome").text
    assert "--heredity" in browser.find_element("id", "command").text
    assert_repeats(browser, tmp_path, run, monkeypatch)
    unfold(browser, "All tables, plots")
    resize(browser, 390)
    time.sleep(1)
    photograph(browser, "narrow")
    assert clipped(browser, "#outcome") == []


def test_clusters_are_chosen_from_the_columns(browser):
    choose(browser, "example", "brandsma")
    wait_for_text(browser, "overview", "4,106 rows")
    unfold(browser, "Formula and family")
    browser.find_element("id", "formula").send_keys("lpo ~ min")
    choose(browser, "cluster", "sch")
    press_run(browser)
    wait_for_text(browser, "outcome", "Repeat this analysis")
    unfold(browser, "All tables, plots")
    wait_for_text(browser, "outcome", "Random intercepts: 211 clusters by sch")
    photograph(browser, "clusters")
    assert "--cluster sch" in browser.find_element("id", "command").text


def test_a_run_holds_up_no_other_tab_and_can_be_cancelled(browser, address):
    choose(browser, "example", "pima")
    wait_for_text(browser, "overview", "300 rows")
    choose(browser, "task", "What if cells are not missing at random?")
    browser.find_element("id", "shifts").send_keys(" ".join(map(str, range(1, 100))))
    press_run(browser)
    wait_for_text(browser, "outcome", "sweeps")
    photograph(browser, "running")
    first = browser.current_window_handle
    browser.switch_to.new_window()
    browser.get(address)
    wait_for_text(browser, "overview", "Upload a table")
    browser.switch_to.window(first)
    browser.find_element("id", "cancel").click()
    wait_for_text(browser, "outcome", "Cancelled")
    choose(browser, "task", "Which of my models is best?")
    press_run(browser)
    wait_for_text(browser, "outcome", "formula")


@pytest.mark.slow
def test_a_warning_about_the_data_shows_while_the_run_goes_on(browser, tmp_path):
    table = muq.datasets.masked_ozone()[["y", "x4", "x6"]]
    table.loc[:4, "x4"] = -9999
    table.to_csv(tmp_path / "coded.csv", index=False)
    browser.find_element("id", "upload").send_keys(str(tmp_path / "coded.csv"))
    wait_for_text(browser, "overview", "178 rows")
    choose(browser, "task", "What if cells are not missing at random?")
    browser.find_element("id", "shifts").send_keys(" ".join(map(str, range(1, 100))))
    press_run(browser)
    wait_for_text(browser, "outcome", "equal to -9999")
    photograph(browser, "early")
    browser.find_element("id", "cancel").click()
    wait_for_text(browser, "outcome", "Cancelled")


@pytest.mark.slow
def test_comparison_prediction_and_sensitivity(browser, tmp_path, run, monkeypatch):
    choose(browser, "example", "lung")
    wait_for_text(browser, "overview", "228 rows")
    choose(browser, "task", "Predict rows")
    muq.datasets.lung()[:3].to_csv(tmp_path / "new rows.csv", index=False)
    browser.find_element("id", "new").send_keys(str(tmp_path / "new rows.csv"))
    browser.find_element("id", "times").send_keys("180 365")
    browser.find_element("css selector", "#covariates input[value='0']").click()
    press_run(browser)
    wait_for_text(browser, "outcome", "All predictions")
    photograph(browser, "predict")
    printed = assert_repeats(browser, tmp_path, run, monkeypatch)["predictions"]
    given = muq.read_table(download(browser, "predictions", tmp_path / "muq-predictions.csv"))
    assert (
        list(given["mean"]) == pytest.approx([one["mean"] for one in printed]) and len(given) == 6
    )
    choose(browser, "example", "airquality")
    wait_for_text(browser, "overview", "153 rows")
    choose(browser, "task", "Which of my models is best?")
    browser.find_element("id", "models").send_keys("Ozone ~ Wind\nOzone ~ Wind + Solar.R")
    press_run(browser)
    wait_for_text(browser, "outcome", "The model “Wind + Solar.R”")
    photograph(browser, "compare")
    assert_repeats(browser, tmp_path, run, monkeypatch)
    choose(browser, "task", "What if cells are not missing at random?")
    browser.find_element("id", "shifts").send_keys("-200 200")
    press_run(browser)
    wait_for_text(browser, "outcome", "missing values of Solar.R")
    photograph(browser, "sensitivity")
    assert_repeats(browser, tmp_path, run, monkeypatch)


@pytest.mark.slow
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
    press_run(browser)
    wait_for_text(browser, "outcome", "has 'high'")
    browser.find_element("css selector", "#covariates input[value='5']").click()
    press_run(browser)
    wait_for_text(browser, "outcome", "=1+1")
    assert attack in browser.find_element("id", "question").text
    assert attack in browser.find_element("id", "outcome").get_attribute("textContent")
    assert browser.title != "hit"
